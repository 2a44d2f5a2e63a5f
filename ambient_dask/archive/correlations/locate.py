"""Coordinates for correlations whose headers lack them."""

from ambient_dask.archive.correlations.collection import Collection
from ambient_dask.archive.files import expand
from ambient_dask.archive.index import Index
from ambient_dask.archive.scan import check_inventories
from ambient_dask.archive.settings import DataSettings


def locate(collection: Collection, data: DataSettings, index: Index) -> None:
    """Take the coordinates that the headers lack from data.inventory."""
    inventories = expand(data.inventory, "data.inventory")
    index.update(inventories, ())  # no responses are needed
    check_inventories(index, inventories)
    listed: dict[str, tuple[float, float]] = {}
    for epoch in index.epochs():
        if epoch.latitude is not None and epoch.longitude is not None:
            listed.setdefault(epoch.station, (epoch.latitude, epoch.longitude))

    stations = {name for pair in collection.files for name in pair}
    for name in stations:
        without_location = ".".join(name.split(".")[:2])
        position = listed.get(name) or listed.get(without_location)
        if position:
            collection.positions.setdefault(name, position)
