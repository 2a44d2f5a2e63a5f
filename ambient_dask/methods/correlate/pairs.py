"""Which stations are correlated, and in which order."""

import difflib

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.pairs import pair_table, require_positions
from ambient_dask.errors import UsageError
from ambient_dask.methods.correlate.settings import CorrelateSettings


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


def _find(name: str, names: list[str]) -> int:
    if name.upper() in names:
        return names.index(name.upper())
    close = difflib.get_close_matches(name.upper(), names, n=3, cutoff=0)
    raise UsageError(
        f"correlate.pairs names {name}, which has no records.\nStations are named like {', '.join(close)}."
    )
