"""The stations and pairs of correlations that were made elsewhere."""

import numpy as np
import xarray as xr

from ambient_dask.archive.correlations.collection import Collection
from ambient_dask.common.pairs import pair_table


def imported_tables(collection: Collection) -> tuple[xr.Dataset, xr.Dataset]:
    """The coordinates along `station` and along `pair`. Without positions, the distance is that of the header."""
    ends = sorted(collection.sources)
    names, indices = np.unique(np.array(ends, object), return_inverse=True)
    latitude, longitude = np.array([collection.positions.get(name, (np.nan, np.nan)) for name in names]).T
    stations = xr.Dataset(
        coords={
            "station": names,
            "latitude": ("station", latitude, {"units": "degrees_north"}),
            "longitude": ("station", longitude, {"units": "degrees_east"}),
            "elevation": ("station", np.full(len(names), np.nan), {"units": "m"}),
        }
    )
    pairs = pair_table(stations, *indices.reshape(-1, 2).T)
    for row in np.flatnonzero(np.isnan(pairs.distance.values)):
        given = (source.entry.distance for day in collection.sources[ends[row]].values() for source in day.values())
        pairs.distance.values[row] = min((distance for distance in given if distance), default=np.nan)
    return stations, pairs
