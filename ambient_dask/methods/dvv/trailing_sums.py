"""The sums behind a moving stack, to which one chunk of time is added after another."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.signal.means import mean_of, usable


class TrailingSums(NamedTuple):
    """For each stack, the sum of correlations weighted by their windows, and the sum of those windows."""

    total: NDArray[np.float32]
    """Shape (pair, component, stack, lag)."""
    windows: NDArray[np.int32]
    """Shape (pair, component, stack)."""


def add_chunk(
    sums: TrailingSums | None,
    ccf: NDArray,
    windows: NDArray,
    *,
    starts: NDArray[np.int64],
    counted: NDArray[np.bool_],
    stack_dates: NDArray[np.int64],
    span: int,
) -> TrailingSums:
    """New sums, with one more chunk of correlations in them.

    Parameters
    ----------
    sums
        Those so far, or None before the first chunk.
    ccf, windows
        The chunk, shape (pair, component, time, lag) and (pair, component, time).
    starts, counted
        The start of each of its intervals in seconds, and whether that interval takes part.
    stack_dates, span
        In seconds. A stack holds the intervals with date - span < start <= date.
    """
    weights = usable(ccf, windows * counted)
    terms = np.where(weights[..., None] > 0, ccf, 0).astype(np.float32, copy=False)
    terms *= weights[..., None].astype(np.float32)

    if sums is None:
        n_pairs, n_components, _, n_lags = ccf.shape
        shape = (n_pairs, n_components, len(stack_dates))
        sums = TrailingSums(np.zeros((*shape, n_lags), np.float32), np.zeros(shape, np.int32))
    else:
        # A task may run twice, so it must leave its input as it is.
        sums = TrailingSums(sums.total.copy(), sums.windows.copy())

    firsts = np.searchsorted(starts, stack_dates - span, side="right")
    stops = np.searchsorted(starts, stack_dates, side="right")
    for stack, (first, stop) in enumerate(zip(firsts, stops, strict=True)):
        sums.total[:, :, stack] += terms[:, :, first:stop].sum(axis=2)
        sums.windows[:, :, stack] += weights[:, :, first:stop].sum(axis=2)
    return sums


def mean_and_windows(sums: TrailingSums) -> tuple[NDArray, NDArray]:
    """The stacks, which are NaN where they have no windows, and their windows."""
    return mean_of(sums.total, sums.windows), sums.windows
