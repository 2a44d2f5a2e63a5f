"""The mean of dv/v over a network, weighted by w = 1 / error^2.

It is carried as sums, which add up over blocks of pairs. See "The network's mean" in docs/methods/dvv.md.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class NetworkSums(NamedTuple):
    """Sums over pairs and components."""

    weight: NDArray[np.float64]
    """Of w."""
    weighted_dvv: NDArray[np.float64]
    """Of w dvv."""
    weighted_square: NDArray[np.float64]
    """Of w dvv^2."""
    n_weighted: NDArray[np.float64]
    """The number n of values that have a weight."""
    n_values: NDArray[np.float64]
    """The number of all values."""


class NetworkMean(NamedTuple):
    """dv/v and its standard error, as fractions, and the number of values. NaN where there are none."""

    dvv: NDArray[np.float32]
    error: NDArray[np.float32]
    n_values: NDArray[np.int32]


def network_sums(dvv: NDArray, error: NDArray, axis: tuple[int, ...]) -> NetworkSums:
    """The sums along `axis` of values and errors of one shape, which are NaN where nothing was measured."""
    # An error of zero stands for a trace that is its own reference. It says nothing of the medium, and has no weight.
    has_weight = error > 0
    weight = np.where(has_weight, error, np.inf).astype(float) ** -2
    value = np.where(has_weight, dvv, 0).astype(float)
    return NetworkSums(
        weight=weight.sum(axis=axis),
        weighted_dvv=(weight * value).sum(axis=axis),
        weighted_square=(weight * value**2).sum(axis=axis),
        n_weighted=has_weight.sum(axis=axis, dtype=float),
        n_values=(~np.isnan(dvv)).sum(axis=axis, dtype=float),
    )


def network_mean(sums: NetworkSums) -> NetworkMean:
    """The weighted mean. Its error grows where the values differ by more than their errors allow."""
    # If the errors are right, the variance of the mean is 1 / sum of w. Where every trace is its own reference, the
    # mean and its error are zero.
    variance = 1 / np.where(sums.n_weighted > 0, sums.weight, np.inf)
    variance = np.where(sums.n_values > 0, variance, np.nan)
    mean = sums.weighted_dvv * variance

    # chi^2 = sum of w (dvv - mean)^2 has n - 1 degrees of freedom. A single value has none, and keeps its error.
    chi_square = sums.weighted_square - sums.weighted_dvv * mean
    freedom = np.where(sums.n_weighted > 1, sums.n_weighted - 1, np.inf)
    # By chance alone, the reduced chi^2 scatters about 1 by sqrt(2 / (n - 1)). Only what lies beyond that counts.
    inflation = np.maximum(1, chi_square / freedom - np.sqrt(2 / freedom))

    return NetworkMean(
        dvv=mean.astype(np.float32),
        error=np.sqrt(variance * inflation).astype(np.float32),
        n_values=sums.n_values.astype(np.int32),
    )
