"""The table of pairs, with the geometry of each path."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.errors import UsageError


def pair_table(stations: xr.Dataset, first: NDArray[np.intp], second: NDArray[np.intp]) -> xr.Dataset:
    """The coordinates along `pair`, for stations given by their indices in either order. Paths are on WGS84."""
    from pyproj import Geod

    names = np.array(stations.station.values.tolist(), object)
    a, b = np.where(names[first] <= names[second], [first, second], [second, first])
    latitude, longitude = (
        stations[key].values.astype(float) if key in stations.coords else np.full(len(names), np.nan)
        for key in ("latitude", "longitude")
    )
    azimuth, back_azimuth, metres = np.array(
        Geod(ellps="WGS84").inv(*(v.tolist() for v in (longitude[a], latitude[a], longitude[b], latitude[b])))
    )
    metres[a == b] = 0
    azimuth[metres == 0] = back_azimuth[metres == 0] = np.nan
    return xr.Dataset(
        coords={
            "pair": names[a] + "-" + names[b],
            "station_a": ("pair", names[a]),
            "station_b": ("pair", names[b]),
            "distance": ("pair", metres / 1000, {"units": "km"}),
            "azimuth": ("pair", azimuth % 360, {"units": "degrees", "long_name": "from north at A, towards B"}),
            "back_azimuth": ("pair", back_azimuth % 360, {"units": "degrees", "long_name": "at B, towards A"}),
            "latitude_a": ("pair", latitude[a], {"units": "degrees_north"}),
            "longitude_a": ("pair", longitude[a], {"units": "degrees_east"}),
            "latitude_b": ("pair", latitude[b], {"units": "degrees_north"}),
            "longitude_b": ("pair", longitude[b], {"units": "degrees_east"}),
        }
    )


def require_positions(pairs: xr.Dataset, purpose: str) -> None:
    """Refuse pairs of unknown distance, and name the stations that lack coordinates."""
    unknown = np.isnan(pairs.distance.values)
    if not unknown.any():
        return
    lacking = set()
    for end in "ab":
        own = np.isnan(pairs[f"latitude_{end}"].values) if f"latitude_{end}" in pairs.coords else unknown
        lacking |= set(pairs[f"station_{end}"].values[own & unknown].tolist())
    raise UsageError(
        f"{purpose} needs coordinates, and there are none for {', '.join(sorted(lacking)[:10])}.\n"
        "Give them in data.inventory, or leave those stations out with data.stations."
    )
