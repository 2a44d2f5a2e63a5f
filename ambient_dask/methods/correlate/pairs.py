"""Which stations are correlated, and in which order."""

import difflib
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.pairs import pair_table, require_positions
from ambient_dask.errors import UsageError
from ambient_dask.methods.correlate.settings import CorrelateSettings


def choose_pairs(
    stations: xr.Dataset, settings: CorrelateSettings, tile_size: int, has_data: NDArray[np.bool_] | None = None
) -> xr.Dataset:
    """The table of the pairs that pass the limits of the settings.

    They are ordered tile by tile, so that a block of consecutive pairs needs the spectra of few stations.
    `has_data`, shape (station, day), leaves out the pairs that never have data on the same day.
    """
    names = stations.station.values.tolist()
    removed = {}  # the number of pairs by cause, for the message if none is left

    # A matrix of station against station, of which only the upper triangle is used.
    wanted = np.triu(np.ones((len(names), len(names)), bool), 1)
    if settings.pairs:
        listed = _listed_pairs(settings.pairs, names)
        removed["are not in correlate.pairs"] = int(np.count_nonzero(wanted & ~listed))
        wanted = listed
    if settings.autocorrelations:
        np.fill_diagonal(wanted, True)
    if has_data is not None:
        # In floats, because only they get a fast matrix product.
        days_in_common = has_data.astype(np.float32) @ has_data.T.astype(np.float32)
        share_a_day = days_in_common > 0
        removed["never have data on the same day"] = int(np.count_nonzero(wanted & ~share_a_day))
        wanted &= share_a_day

    first, second = np.nonzero(wanted)
    order = np.lexsort((second, first, first // tile_size, second // tile_size))  # the last key decides first
    first = first[order]
    second = second[order]
    table = pair_table(stations, first, second)

    if settings.min_distance is not None or settings.max_distance is not None:
        require_positions(table, "A limit on distance")
        far_enough = table.distance.values >= (settings.min_distance or 0)
        near_enough = table.distance.values <= (settings.max_distance or np.inf)
        kept = (far_enough & near_enough) | (first == second)  # the limits spare autocorrelations
        removed["are outside correlate.min_distance to correlate.max_distance"] = int(np.count_nonzero(~kept))
        table = table.isel(pair=kept)
    elif settings.rotates:
        require_positions(table, "Rotation to R and T")

    if not table.sizes["pair"]:
        raise UsageError(_why_no_pairs(names, removed))
    return table


def _listed_pairs(pairs: Sequence[tuple[str, str]], names: list[str]) -> NDArray[np.bool_]:
    """A matrix of station against station that is True at these pairs, in its upper triangle."""
    listed = np.zeros((len(names), len(names)), bool)
    for pair in pairs:
        first, second = sorted(_station_index(name, names) for name in pair)
        listed[first, second] = True
    return listed


def _station_index(name: str, names: list[str]) -> int:
    if name.upper() in names:
        return names.index(name.upper())
    similar = difflib.get_close_matches(name.upper(), names, n=3, cutoff=0)
    raise UsageError(
        f"correlate.pairs names {name}, which has no records.\nStations are named like {', '.join(similar)}."
    )


def _why_no_pairs(names: Sequence[str], removed: Mapping[str, int]) -> str:
    causes = "; ".join(f"{count} {cause}" for cause, count in removed.items() if count)
    if causes:
        return f"No pairs are left to correlate among {len(names)} stations: {causes}.\nWiden the limits or the dates."
    return (
        f"There is no pair to correlate: {names[0]} is the only station.\n"
        "Add stations, or set correlate.autocorrelations = true."
    )
