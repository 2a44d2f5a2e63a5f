"""Coordinates for correlations whose headers lack them."""

from ambient_dask.archive.correlations.collection import Collection
from ambient_dask.archive.files import expand
from ambient_dask.archive.index import Index
from ambient_dask.archive.scan import check_inventories
from ambient_dask.archive.settings import DataSettings


def locate(collection: Collection, data: DataSettings, index: Index) -> None:
    """Take the coordinates that the headers lack from data.inventory."""
    index.update(inventories := expand(data.inventory, "data.inventory"), ())
    check_inventories(index, inventories)
    known = {
        epoch.station: (epoch.latitude, epoch.longitude)
        for epoch in reversed(index.epochs())
        if epoch.latitude is not None and epoch.longitude is not None
    }
    for name in {name for pair in collection.sources for name in pair}:
        without_location = ".".join(name.split(".")[:2])
        if position := known.get(name) or known.get(without_location):
            collection.positions.setdefault(name, position)
