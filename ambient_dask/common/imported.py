"""The stations and pairs of correlations that were made elsewhere."""

import numpy as np
import xarray as xr

from ambient_dask.archive.correlations.collection import Collection
from ambient_dask.common.pairs import pair_table


def imported_tables(collection: Collection) -> tuple[xr.Dataset, xr.Dataset]:
    """The coordinates along `station` and along `pair`. Without positions, the distance is that of the header."""
    pair_names = sorted(collection.files)
    names, indices = np.unique(np.array(pair_names, object), return_inverse=True)
    index_a, index_b = indices.reshape(-1, 2).T
    positions = [collection.positions.get(name, (np.nan, np.nan)) for name in names]
    latitude, longitude = np.array(positions).T
    stations = xr.Dataset(
        coords={
            "station": names,
            "latitude": ("station", latitude, {"units": "degrees_north"}),
            "longitude": ("station", longitude, {"units": "degrees_east"}),
            "elevation": ("station", np.full(len(names), np.nan), {"units": "m"}),
        }
    )
    pairs = pair_table(stations, index_a, index_b)
    for row in np.flatnonzero(np.isnan(pairs.distance.values)):
        pairs.distance.values[row] = _header_distance(collection, pair_names[row])
    return stations, pairs


def _header_distance(collection: Collection, pair: tuple[str, str]) -> float:
    """The shortest `dist` in the files of a pair, in km. Zero counts as not given."""
    distances = []
    for day_files in collection.files[pair].values():
        distances += [file.entry.distance for file in day_files.values() if file.entry.distance]
    return min(distances, default=np.nan)
