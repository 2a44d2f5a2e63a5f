"""Reference curves of group velocity, and the down-weighted signal-to-noise ratio of Tian and Ritzwoller (2017)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.signal.means import binned

Rows = Sequence[Sequence[float]]  # of period in seconds and velocity in km/s


class LogSums(NamedTuple):
    """Sums and counts of ln(velocity), which add up over blocks of pairs. Shape (path type, ..., component, period)."""

    good_total: NDArray[np.float64]
    good_count: NDArray[np.int32]
    all_total: NDArray[np.float64]
    all_count: NDArray[np.int32]


def log_sums(velocity: NDArray, good: NDArray, types: NDArray, n_types: int, side_axis: int | None) -> LogSums:
    """The sums for `mean_curves`, over the pairs of each type of path.

    Parameters
    ----------
    velocity, good
        In km/s, and whether each measurement passed its tests. Shape (pair, ..., component, period).
    types
        The type of each pair, from 0 to `n_types` - 1.
    side_axis
        An axis that is summed over too, if there is any.
    """
    logarithm = np.log(velocity.astype(float))
    good_total, good_count = binned(np.where(good, logarithm, np.nan), types, n_types)
    all_total, all_count = binned(logarithm, types, n_types)
    sums = LogSums(good_total, good_count, all_total, all_count)
    if side_axis is None:
        return sums
    return LogSums._make(field.sum(axis=side_axis, dtype=field.dtype) for field in sums)


def mean_curves(sums: LogSums, periods: NDArray, given: Sequence[Rows | None], curve_periods: NDArray) -> NDArray:
    """The reference curve of each type of path in km/s, shape (path type, ..., component, curve period).

    Parameters
    ----------
    sums, periods
        Over all pairs, and the periods of their last axis in seconds.
    given
        For each component, the user's curve. Where that is None, the geometric mean of the measurements is taken.
    curve_periods
        Seconds, to which the curves are interpolated. A curve is NaN beyond its ends.
    """
    # From the last resort to the first choice. Each replaces the one before, wherever it has any measurement.
    choices = [
        (sums.all_total.sum(axis=0), sums.all_count.sum(axis=0)),  # all measurements, on paths of any type
        (sums.good_total.sum(axis=0), sums.good_count.sum(axis=0)),  # the good ones, on paths of any type
        (sums.good_total, sums.good_count),  # the good ones, on paths of this type
    ]
    log_mean = np.full(sums.good_total.shape, np.nan)
    for total, count in choices:
        log_mean = np.where(count > 0, total / np.maximum(count, 1), log_mean)

    curves = np.empty((*log_mean.shape[:-1], len(curve_periods)), np.float32)
    for index in np.ndindex(*log_mean.shape[:-1]):
        component = index[-1]
        rows = given[component]
        if rows:
            log_periods, log_velocities = np.log(rows).T
        else:
            log_periods, log_velocities = np.log(periods), log_mean[index]
        log_curve = np.interp(np.log(curve_periods), log_periods, log_velocities, left=np.nan, right=np.nan)
        curves[index] = np.exp(log_curve)
    return curves


def down_weight(velocity: NDArray, periods: NDArray, curve: NDArray, curve_periods: NDArray, sigma: float) -> NDArray:
    """The weight exp(-D^2 / (2 sigma^2)) of each measurement, in the shape of `velocity`.

    D is the shortest distance to a curve, in the plane of x = ln(period) and y = ln(velocity). These are the paper's
    eqs. 8 and 9, but for the square of D, which the printed eq. 9 lacks.

    Parameters
    ----------
    velocity, periods
        In km/s, shape (..., period), and in seconds.
    curve, curve_periods
        Velocities of shape (..., point) at rising periods, joined by straight lines in that plane. NaN leaves a gap.
    """
    x = np.log(periods)
    y = np.log(velocity)
    curve_x = np.log(curve_periods)
    curve_y = np.log(curve)[..., None]

    least_squared_distance = np.full(velocity.shape, np.nan)
    for point in range(len(curve_x)):
        # From this point of the curve to each measurement.
        dx = x - curve_x[point]
        dy = y - curve_y[..., point, :]
        if point + 1 < len(curve_x):
            # Move to the nearest place on the segment that leads to the next point. Ahead of a gap, stay.
            run = curve_x[point + 1] - curve_x[point]
            rise = curve_y[..., point + 1, :] - curve_y[..., point, :]
            projection = (dx * run + dy * rise) / (run**2 + rise**2)
            fraction = np.nan_to_num(np.clip(projection, 0, 1))
            dx = dx - fraction * run
            dy = dy - fraction * np.nan_to_num(rise)
        least_squared_distance = np.fmin(least_squared_distance, dx**2 + dy**2)
    return np.exp(-least_squared_distance / (2 * sigma**2)).astype(np.float32)
