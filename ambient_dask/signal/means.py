"""Means are carried as sums and counts, which add up over blocks, and are divided last."""

import numpy as np
from numpy.typing import NDArray


def usable(ccf: NDArray, windows: NDArray) -> NDArray[np.int32]:
    """The counts `windows`, shape (...), set to zero where their correlation, shape (..., lag), is NaN."""
    # A correlation is NaN at every lag or at none, so the first tells.
    return np.where(np.isnan(ccf[..., 0]), 0, windows).astype(np.int32)


def weighted_sums(ccf: NDArray, weights: NDArray) -> NDArray[np.float32]:
    """Sums over time of correlations, shape (..., time, lag), one for each row of `weights`, shape (..., sum, time).

    A correlation that no sum gives any weight may be NaN.
    """
    # Zero times NaN is NaN, so those are replaced. That takes a copy, which is spared if all are counted.
    counted = np.asarray(weights.any(axis=-2))
    terms = ccf if counted.all() else np.where(counted[..., None], ccf, 0)
    return weights.astype(np.float32) @ terms.astype(np.float32, copy=False)


def weighted_sum(ccf: NDArray, windows: NDArray) -> NDArray[np.float32]:
    """The sum of correlations, shape (..., time, lag), weighted by their `usable` windows, shape (..., time)."""
    return weighted_sums(ccf, windows[..., None, :])[..., 0, :]


def mean_of(total: NDArray, count: NDArray) -> NDArray:
    """A sum over its count, whose axes are the sum's first ones. NaN where the count is zero."""
    precision = np.result_type(total.real.dtype, np.float32)  # so that single precision stays single
    divisor = np.where(count > 0, count, np.nan).astype(precision)
    trailing_axes = (1,) * (total.ndim - divisor.ndim)
    return total / divisor.reshape(divisor.shape + trailing_axes)


def binned(values: NDArray, bins: NDArray, n_bins: int) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
    """The sum and the count of the finite values in each bin, both of shape (bin, ...).

    `bins` gives the bin of each entry along the first axis of the values.
    """
    finite = np.isfinite(values)
    shape = (n_bins, *values.shape[1:])
    total = np.zeros(shape)
    count = np.zeros(shape, np.int32)
    np.add.at(total, bins, np.where(finite, values, 0).astype(np.float64))
    np.add.at(count, bins, finite.astype(np.int32))
    return total, count
