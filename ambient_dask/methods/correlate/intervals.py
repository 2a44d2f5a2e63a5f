"""From the correlations of single days to those of the stored intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.signal.means import mean_of, weighted_sum


class Intervals(NamedTuple):
    """Correlations, or their sums, with the windows that are in them and those that are not."""

    ccf: NDArray[np.float32]
    """Shape (..., lag)."""
    windows: NDArray[np.int32]
    """The good ones, shape (...)."""
    dropped: NDArray[np.int32]
    """Shape (..., reason)."""


def blank_sparse(intervals: Intervals, min_windows: int) -> Intervals:
    """Give NaN and a count of zero to the intervals with too few good windows. `ccf` is changed in place."""
    too_few = intervals.windows < min_windows
    # Those without any window are NaN already.
    intervals.ccf[too_few & (intervals.windows > 0)] = np.nan
    return intervals._replace(windows=np.where(too_few, 0, intervals.windows))


def sum_days(ccf: NDArray[np.float32], windows: NDArray[np.int32], dropped: NDArray[np.int32]) -> Intervals:
    """Sums over the days of correlations, shape (pair, component, day, lag), each weighted by its good windows."""
    return Intervals(
        ccf=weighted_sum(ccf, windows),
        windows=windows.sum(axis=2, dtype=np.int32),
        dropped=dropped.sum(axis=2, dtype=np.int32),
    )


def mean_of_days(
    total: NDArray[np.float32], windows: NDArray[np.int32], dropped: NDArray[np.int32], min_windows: int
) -> Intervals:
    """The mean over all good windows of several days, from `sum_days`."""
    return blank_sparse(Intervals(ccf=mean_of(total, windows), windows=windows, dropped=dropped), min_windows)
