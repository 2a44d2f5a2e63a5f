"""How symmetric arrivals emerge from the noise as the averaging time grows (Sabra et al., 2006, figure 3)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.symmetry.sides import Analysis, analytic_derivative, batches_with_data, noise_level, symmetry
from ambient_dask.units import DAY


class Sums(NamedTuple):
    """Over the stacks of each length. They add up over blocks of days."""

    symmetry: NDArray[np.float32]
    """Of R, shape (..., length, lag from zero up)."""
    noise: NDArray[np.float32]
    """Of the standard deviation in the noise window, shape (..., length)."""
    stacks: NDArray[np.int32]
    """Their count, shape (..., length)."""


def stack_lengths(interval: int) -> tuple[int, ...]:
    """How many intervals of this many seconds are stacked. Each length divides a day, and is at least twice the last.

    Hourly correlations give 1, 2, 4, 8 and 24.
    """
    if DAY % interval:
        return (1,)
    per_day = DAY // interval
    lengths = [1]
    for length in range(2, per_day + 1):
        if per_day % length == 0 and length >= 2 * lengths[-1]:
            lengths.append(length)
    return tuple(lengths)


def predicted_noise(band: tuple[float, float], averaging: NDArray) -> NDArray[np.float64]:
    """1 / sqrt(2 B T): the standard deviation of the correlation coefficient of two independent noises.

    In `averaging` seconds T, noise with a bandwidth of B Hz has 2 B T independent samples.
    """
    low, high = band
    return (2 * (high - low) * averaging) ** -0.5


def emergence_sums(ccf: NDArray, interval_numbers: NDArray, lengths: Sequence[int], analysis: Analysis) -> Sums:
    """Sums of R and of the noise over the stacks of each length. Stacks do not overlap, and lack no interval.

    Parameters
    ----------
    ccf
        Correlations, shape (..., time, lag).
    interval_numbers
        Of each time, counted from 1970, so that the stacks are the same however the times are cut into blocks.
    lengths
        In intervals.
    """
    *leading_shape, n_times, n_lags = ccf.shape
    series = ccf.reshape(-1, n_times, n_lags)
    shape = (len(series), len(lengths))
    sums = Sums(
        symmetry=np.zeros((*shape, n_lags // 2 + 1), np.float32),
        noise=np.zeros(shape, np.float32),
        stacks=np.zeros(shape, np.int32),
    )
    for column, length in enumerate(lengths):
        _, starts, sizes = np.unique(interval_numbers // length, return_index=True, return_counts=True)
        for start in starts[sizes == length]:
            # One interval without data makes its stack NaN, which is then left out.
            stacks = series[:, start : start + length].mean(axis=1)
            for rows in batches_with_data(stacks):
                derivative = analytic_derivative(stacks[rows], analysis).real
                sums.symmetry[rows, column] += np.nan_to_num(symmetry(derivative, analysis.half_width))
                sums.noise[rows, column] += noise_level(derivative, analysis)
                sums.stacks[rows, column] += 1
    return Sums._make(array.reshape(*leading_shape, *array.shape[1:]) for array in sums)
