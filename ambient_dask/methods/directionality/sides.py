"""The arrival on each side of a correlation. The causal wave leaves A, and the acausal wave leaves B."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.signal.ftan import Analysis


class Sides(NamedTuple):
    """The result for a block of stacks."""

    velocity: NDArray[np.float32]
    """The group velocity in km/s, shape (pair, side, season, component, period). The causal side is the first."""
    snr: NDArray[np.float32]
    """In the same shape. Zero where the envelope has no peak between the velocities."""
    days: NDArray[np.float32]
    """Of data in each stack, shape (pair, season, component). NaN for none."""


def measure_both_sides(ccf: NDArray, days: NDArray, distance: NDArray, analysis: Analysis) -> Sides:
    """The arrival in one band around each period. Phases and instantaneous periods are not needed here.

    Parameters
    ----------
    ccf
        Shape (season, pair, component, lag), with one component and with zero lag at the centre.
    days
        Of data in each stack, shape (season, pair, component).
    distance
        Of each pair, in km.
    """
    n_seasons, n_pairs, _, n_lags = ccf.shape
    shape = (n_pairs, 2, n_seasons, 1, len(analysis.periods))
    velocity = np.full(shape, np.nan, np.float32)
    snr = np.full(shape, np.nan, np.float32)
    frequencies = 1 / np.array(analysis.periods)
    fastest = analysis.velocities[1]

    zero = n_lags // 2
    for season in range(n_seasons):
        causal = ccf[season, :, 0, zero:]
        acausal = ccf[season, :, 0, zero::-1]
        for side, traces in enumerate([causal, acausal]):
            for batch in analysis.batches(traces, distance):
                ridge = analysis.ridge(batch, frequencies)
                # No peak means that no wave leaves this way. That is a measurement of zero strength, and it needs
                # some velocity so that its weight is not NaN.
                place = (batch.rows, side, season, 0)
                velocity[place] = np.where(ridge.at_edge, fastest, batch.distance[:, None] / ridge.time)
                snr[place] = ridge.snr * ~ridge.at_edge

    days_or_nan = np.where(days > 0, days, np.nan)
    return Sides(velocity, snr, days=days_or_nan.swapaxes(0, 1).astype(np.float32))
