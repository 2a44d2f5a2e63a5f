"""The depth of water above each station, from the project file or else the station's elevation."""

import difflib
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.errors import UsageError

DEEPEST = 11  # km of ocean: fewer metres than this may be kilometres
SHALLOWEST = 1  # m: a smaller stated depth is taken for kilometres
MISMATCH = 100  # so is a small one where the elevation puts the station this many times deeper
MOST_NAMED = 8  # stations in a message


def stated_depths(names: Sequence[str], given: Mapping[str, float], key: str) -> NDArray[np.float64]:
    """The metres that the setting `key` gives each station, or NaN. A depth for NET.STA holds for all its locations."""
    sites = [".".join(name.split(".")[:2]) for name in names]
    unknown = set(given) - {*names, *sites}
    if unknown:
        name = min(unknown)
        close = difflib.get_close_matches(name, names, n=3, cutoff=0)
        raise UsageError(
            f"{key} names {name}, which has no records.\n"
            f"Correct or remove it. Stations are named like {', '.join(close)}."
        )
    site_depths = [given.get(site, np.nan) for site in sites]
    return np.array([given.get(name, site_depth) for name, site_depth in zip(names, site_depths, strict=True)])


def water_depths(stations: xr.Dataset | xr.DataArray, given: Mapping[str, float]) -> xr.DataArray:
    """Metres along `station`, as given or else from the elevation: zero on land, NaN where unknown."""
    names = stations.station.values.tolist()
    elevation = stations.elevation.values if "elevation" in stations.coords else np.full(len(names), np.nan)
    stated = stated_depths(names, given, "obs.water_depth")
    from_elevation = np.maximum(0.0 - elevation, 0.0)  # a plain minus sign would turn 0 into -0
    depths = np.where(np.isnan(stated), from_elevation, stated)
    _refuse_kilometres(names, depths, elevation, is_stated=~np.isnan(stated))
    return xr.DataArray(
        depths,
        coords={"station": stations.station.variable},
        dims="station",
        name="water_depth",
        attrs={"units": "m", "comment": "0 on land, NaN where unknown"},
    )


def describe_sites(depths: xr.DataArray) -> tuple[str, ...]:
    """A line each on the stations under water, on land and of unknown elevation, where there are any."""
    sites = list(zip(depths.station.values.tolist(), depths.values.tolist(), strict=True))
    groups = {
        "under water": [f"{name} ({depth:g} m)" for name, depth in sites if depth > 0],
        "on land, passed through": [name for name, depth in sites if depth == 0],
        "of unknown elevation, passed through": [name for name, depth in sites if np.isnan(depth)],
    }
    return tuple(f"{kind}: {_first_names(names)}" for kind, names in groups.items() if names)


def _refuse_kilometres(names: Sequence[str], depths: NDArray, elevation: NDArray, is_stated: NDArray[np.bool_]) -> None:
    """Raise a UsageError if a depth seems to be in kilometres, which would put the compliance's cutoff far too high."""
    small = (depths > 0) & (depths < DEEPEST)

    doubtful = np.flatnonzero(small & ~is_stated)
    if len(doubtful):
        first = doubtful[0]
        problem = f"The elevation of {names[first]}, {elevation[first]:g} m, looks like kilometres where metres belong."
        if len(doubtful) > 1:
            others = ", ".join(names[station] for station in doubtful[1:MOST_NAMED])
            problem += f" So do those of {len(doubtful) - 1} more: {others}."
        raise UsageError(
            f"{problem}\nGive the depth in metres under [obs], or 0 for a station on land: "
            f'obs.water_depth = {{ "{names[first]}" = {1000 * depths[first]:g} }}.'
        )

    # A few metres that the user states are believed, unless the metadata put the station far deeper.
    far_deeper = -elevation > MISMATCH * depths
    doubtful = np.flatnonzero(small & ((depths < SHALLOWEST) | far_deeper))
    if len(doubtful):
        first = doubtful[0]
        raise UsageError(
            f"obs.water_depth of {names[first]}, {depths[first]:g}, looks like kilometres where metres belong.\n"
            f"Write {1000 * depths[first]:g}, or 0 for a station on land."
        )


def _first_names(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    text = ", ".join(names[:MOST_NAMED])
    if len(names) > MOST_NAMED:
        text += f" and {len(names) - MOST_NAMED} more"
    return text
