"""The table of pairs: which stations are correlated, in which order, and the geometry of each path."""

import difflib

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.config.correlations import CorrelateSettings
from ambient_dask.errors import UsageError


def choose_pairs(
    stations: xr.Dataset, settings: CorrelateSettings, tile: int, live: NDArray[np.bool_] | None = None
) -> xr.Dataset:
    """The pairs that pass the limits, tile by tile, so that a run of them needs few stations.

    `live`, shape (station, day), leaves out the pairs that never have data on the same day.
    """
    names = np.array(stations.station.values.tolist(), object)
    wanted = np.triu(np.ones((len(names), len(names)), bool), 1)
    removed = {}
    if settings.pairs:
        listed = np.zeros_like(wanted)
        for pair in settings.pairs:
            listed[tuple(sorted(_find(name, names.tolist()) for name in pair))] = True
        removed["are not in correlate.pairs"] = np.count_nonzero(wanted & ~listed)
        wanted = listed
    wanted |= np.eye(len(names), dtype=bool) & settings.autocorrelations
    if live is not None:
        share_a_day = live.astype(np.float32) @ live.T.astype(np.float32) > 0
        removed["never have data on the same day"] = np.count_nonzero(wanted & ~share_a_day)
        wanted &= share_a_day
    first, second = np.nonzero(wanted)
    order = np.lexsort((second, first, first // tile, second // tile))
    table = pair_table(stations, first[order], second[order])

    limited = settings.min_distance is not None or settings.max_distance is not None
    if limited or set("RT") & set("".join(settings.components)):
        require_positions(table, "A limit on distance" if limited else "Rotation to R and T")
    if limited:
        distance = table.distance.values
        inside = (distance >= (settings.min_distance or 0)) & (distance <= (settings.max_distance or np.inf))
        inside |= first[order] == second[order]
        removed["are outside correlate.min_distance to correlate.max_distance"] = np.count_nonzero(~inside)
        table = table.isel(pair=inside)
    if not table.sizes["pair"]:
        causes = "; ".join(f"{count} {cause}" for cause, count in removed.items() if count)
        raise UsageError(
            f"No pairs are left to correlate among {len(names)} stations: {causes}.\nWiden the limits or the dates."
            if causes
            else f"There is no pair to correlate: {names[0]} is the only station.\n"
            "Add stations, or set correlate.autocorrelations = true."
        )
    return table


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


def _find(name: str, names: list[str]) -> int:
    if name.upper() in names:
        return names.index(name.upper())
    close = difflib.get_close_matches(name.upper(), names, n=3, cutoff=0)
    raise UsageError(
        f"correlate.pairs names {name}, which has no records.\nStations are named like {', '.join(close)}."
    )
