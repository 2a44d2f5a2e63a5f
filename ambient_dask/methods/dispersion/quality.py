"""How good the velocities are: their flags, their errors from sub-stacks, and the mean ratio of each station."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.dispersion.velocities import Curves
from ambient_dask.signal.ftan import PHASE_OVER_GROUP
from ambient_dask.signal.means import binned

FEWEST_SUBSTACKS = 3  # with a measurement, for their scatter to give an error


class Errors(NamedTuple):
    """Standard errors in km/s, each of shape (pair, component, period)."""

    group: NDArray[np.float32]
    phase: NDArray[np.float32]


def is_short_path(curves: Curves, distance: NDArray, periods: Sequence[float], min_wavelengths: float) -> NDArray:
    """Whether the path has too few wavelengths. The curves have the shape (..., pair, component, period)."""
    phase_velocity = np.where(np.isnan(curves.phase), PHASE_OVER_GROUP * curves.group, curves.phase)
    wavelength = phase_velocity * np.array(periods)
    return distance[:, None, None] < min_wavelengths * wavelength


def is_weak_signal(curves: Curves, min_snr: float) -> NDArray:
    """Whether a velocity was measured, but with a signal-to-noise ratio that is too low or unknown."""
    is_strong = curves.snr >= min_snr
    return np.isfinite(curves.group) & ~is_strong


def standard_errors(curves: Curves, distance: NDArray, periods: Sequence[float]) -> Errors:
    """The errors of the mean velocities of sub-stacks, from their scatter.

    The curves have the shape (sub-stack, pair, component, period). `distance` is in km, and `periods` in seconds.
    """
    path_length = np.where(distance > 0, distance, np.nan)
    omega_r = 2 * np.pi * path_length[:, None, None] / np.array(periods)

    # A sub-stack may be off by whole cycles, which is no random error. So the delays k r = omega r / c are compared
    # within one cycle, as angles from their circular mean.
    delay = omega_r / curves.phase
    measured = np.isfinite(delay)
    phasors = np.exp(1j * np.nan_to_num(delay)) * measured
    angle_from_mean = np.angle(phasors * phasors.sum(axis=0).conj())
    delay_error = _standard_error(np.where(measured, angle_from_mean, np.nan))

    # |dc| = c^2 / (omega r) |d(k r)|
    phase_error = delay_error * _lower_median(curves.phase) ** 2 / omega_r
    group_error = _standard_error(curves.group)
    return Errors(group=group_error.astype(np.float32), phase=phase_error.astype(np.float32))


def station_sums(ratios: NDArray, ends: NDArray, n_stations: int) -> tuple[NDArray, NDArray]:
    """The sum and the count of the ratios on each station's paths, shape (stacking, station, component, period).

    `ratios` has the shape (stacking, pair, component, period). `ends` holds the index of A and of B, shape (pair, 2).
    """
    by_pair = ratios.swapaxes(0, 1)
    total_as_a, count_as_a = binned(by_pair, ends[:, 0], n_stations)
    total_as_b, count_as_b = binned(by_pair, ends[:, 1], n_stations)
    total = total_as_a + total_as_b
    count = count_as_a + count_as_b
    return total.swapaxes(0, 1), count.swapaxes(0, 1)


def _standard_error(values: NDArray) -> NDArray:
    """Of the mean of the finite values along the first axis."""
    count = np.isfinite(values).sum(axis=0)
    count = np.where(count >= FEWEST_SUBSTACKS, count, np.nan)
    mean = np.nansum(values, axis=0) / count
    sum_of_squares = np.nansum((values - mean) ** 2, axis=0)
    return np.sqrt(sum_of_squares / (count * (count - 1)))


def _lower_median(values: NDArray) -> NDArray:
    """Of the finite values along the first axis. Of an even number, the lower of the middle two."""
    count = np.isfinite(values).sum(axis=0)
    middle = np.maximum(count - 1, 0) // 2
    ordered = np.sort(values, axis=0)  # NaN goes last
    return np.take_along_axis(ordered, middle[None], axis=0)[0]
