"""Means are carried as sums and counts, which add up over blocks, and are divided last."""

import numpy as np
from numpy.typing import NDArray


def usable(ccf: NDArray, windows: NDArray) -> NDArray[np.int32]:
    """The windows of correlations, shape (..., lag), with zero where a correlation is NaN."""
    return np.where(np.isnan(ccf[..., 0]), 0, windows).astype(np.int32)


def weighted_sums(ccf: NDArray, weights: NDArray) -> NDArray[np.float32]:
    """Sums over time of correlations, shape (..., time, lag), one for each row of `weights`, shape (..., sum, time).

    A correlation that no sum gives any weight may be NaN.
    """
    counted = np.asarray(weights.any(axis=-2))
    terms = ccf if counted.all() else np.where(counted[..., None], ccf, 0)
    return weights.astype(np.float32) @ terms.astype(np.float32, copy=False)


def weighted_sum(ccf: NDArray, windows: NDArray) -> NDArray[np.float32]:
    """The sum of correlations, shape (..., time, lag), weighted by their `usable` windows, shape (..., time)."""
    return weighted_sums(ccf, windows[..., None, :])[..., 0, :]


def mean_of(total: NDArray, count: NDArray) -> NDArray:
    """A sum over its count, whose axes are the sum's first ones. NaN where the count is zero."""
    divisor = np.where(count > 0, count, np.nan).astype(np.result_type(total.real.dtype, np.float32))
    return total / divisor.reshape(divisor.shape + (1,) * (total.ndim - divisor.ndim))


def binned(values: NDArray, bins: NDArray, n_bins: int) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
    """The sum and the count of the finite values in each bin of their first axis, shape (bin, ...)."""
    finite = np.isfinite(values)
    total, count = np.zeros((n_bins, *values.shape[1:])), np.zeros((n_bins, *values.shape[1:]), np.int32)
    np.add.at(total, bins, np.where(finite, values, 0).astype(np.float64))
    np.add.at(count, bins, finite.astype(np.int32))
    return total, count
