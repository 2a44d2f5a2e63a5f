"""The depth of water above each station, from the project file or else the station's elevation."""

import difflib
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.errors import UsageError

DEEPEST = 11  # km of ocean: fewer metres than this may be kilometres
SHOWN = 8  # stations in a message


def stated_depths(names: Sequence[str], given: Mapping[str, float], key: str) -> NDArray[np.float64]:
    """The metres that the setting `key` gives each station, or NaN. A depth for NET.STA holds for all its locations."""
    sites = [".".join(name.split(".")[:2]) for name in names]
    for name in sorted(set(given) - {*names, *sites}):
        close = difflib.get_close_matches(name, names, n=3, cutoff=0)
        raise UsageError(
            f"{key} names {name}, which has no records.\n"
            f"Correct or remove it. Stations are named like {', '.join(close)}."
        )
    return np.array([given.get(name, given.get(site, np.nan)) for name, site in zip(names, sites, strict=True)])


def water_depths(stations: xr.Dataset | xr.DataArray, given: Mapping[str, float]) -> xr.DataArray:
    """Metres along `station`, as given or else from the elevation: zero on land, NaN where unknown."""
    names = stations.station.values.tolist()
    elevation = stations.elevation.values if "elevation" in stations.coords else np.full(len(names), np.nan)
    stated = stated_depths(names, given, "obs.water_depth")
    depths = np.where(np.isnan(stated), np.maximum(0.0 - elevation, 0.0), stated)

    small = (depths > 0) & (depths < DEEPEST)
    if len(wrong := np.flatnonzero(small & np.isnan(stated))):
        first = wrong[0]
        more = f" So do those of {len(wrong) - 1} more: {', '.join(names[i] for i in wrong[1:SHOWN])}."
        raise UsageError(
            f"The elevation of {names[first]}, {elevation[first]:g} m, looks like kilometres where metres belong."
            f"{more * (len(wrong) > 1)}\nGive the depth in metres under [obs], or 0 for a station on land: "
            f'obs.water_depth = {{ "{names[first]}" = {1000 * depths[first]:g} }}.'
        )
    # A few metres that the user states are believed, unless the station lies far deeper by its own metadata.
    for first in np.flatnonzero(small & ((depths < 1) | (-elevation > 100 * depths))):
        raise UsageError(
            f"obs.water_depth of {names[first]}, {depths[first]:g}, looks like kilometres where metres belong.\n"
            f"Write {1000 * depths[first]:g}, or 0 for a station on land."
        )
    attrs = {"units": "m", "comment": "0 on land, NaN where unknown"}
    return xr.DataArray(depths, {"station": stations.station.variable}, "station", "water_depth", attrs)


def describe_sites(depths: xr.DataArray) -> tuple[str, ...]:
    """A line on the stations that lie under water, and one on those that pass through."""
    sites = list(zip(depths.station.values.tolist(), depths.values.tolist(), strict=True))
    groups = {
        "under water": [f"{name} ({depth:g} m)" for name, depth in sites if depth > 0],
        "on land, passed through": [name for name, depth in sites if depth == 0],
        "of unknown elevation, passed through": [name for name, depth in sites if np.isnan(depth)],
    }
    return tuple(
        f"{kind}: {', '.join(names[:SHOWN])}{f' and {len(names) - SHOWN} more' * (len(names) > SHOWN)}"
        for kind, names in groups.items()
        if names
    )
