"""The table of pairs, with the geometry of each path."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.errors import UsageError

MOST_NAMED = 10  # stations in a message


def pair_table(stations: xr.Dataset, first: NDArray[np.intp], second: NDArray[np.intp]) -> xr.Dataset:
    """The coordinates along `pair`, for stations given by their indices in either order. Paths are on WGS84.

    Distances and azimuths are NaN for a station without coordinates.
    """
    from pyproj import Geod  # slow to import, and workers do not need it

    names = np.array(stations.station.values.tolist(), object)
    latitude = station_coordinate(stations, "latitude")
    longitude = station_coordinate(stations, "longitude")

    # A is the station whose name sorts first.
    in_order = names[first] <= names[second]
    a = np.where(in_order, first, second)
    b = np.where(in_order, second, first)

    geodesics = Geod(ellps="WGS84").inv(
        lons1=longitude[a].tolist(),
        lats1=latitude[a].tolist(),
        lons2=longitude[b].tolist(),
        lats2=latitude[b].tolist(),
    )
    azimuth, back_azimuth, metres = np.array(geodesics)
    metres[a == b] = 0  # even without coordinates

    # A path of no length has no direction.
    azimuth[metres == 0] = np.nan
    back_azimuth[metres == 0] = np.nan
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
        is_unplaced = unknown
        if f"latitude_{end}" in pairs.coords:
            is_unplaced = unknown & np.isnan(pairs[f"latitude_{end}"].values)
        lacking |= set(pairs[f"station_{end}"].values[is_unplaced].tolist())
    raise UsageError(
        f"{purpose} needs coordinates, and there are none for {', '.join(sorted(lacking)[:MOST_NAMED])}.\n"
        "Give them in data.inventory, or leave those stations out with data.stations."
    )


def station_coordinate(stations: xr.Dataset, name: str) -> NDArray[np.float64]:
    """The latitudes or the longitudes, in degrees. NaN if the stations have none."""
    if name not in stations.coords:
        return np.full(stations.station.size, np.nan)
    return stations[name].values.astype(float)
