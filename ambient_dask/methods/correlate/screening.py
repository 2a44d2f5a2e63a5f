"""Detrending of windows, and the tests that drop those with a gap, no signal or a transient."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.correlate.normalisation import vector_length

FLAT_LIMIT = 1e-6  # of a straight line's largest value: what rounding leaves of it after detrending in single precision


class Verdict(IntEnum):
    """Why a window is dropped, in the order in which the tests are made. The lower of two verdicts is the worse."""

    GAP = 0
    FLAT = 1
    TRANSIENT = 2
    GOOD = 3


def has_gap(record: NDArray[np.float32], starts: NDArray[np.intp], length: int) -> NDArray[np.bool_]:
    """Whether each window of `length` samples, from each of `starts`, lacks a sample of the record."""
    missing = np.flatnonzero(~np.isfinite(record))
    missing_before_start = missing.searchsorted(starts)
    missing_before_end = missing.searchsorted(starts + length)
    return missing_before_start < missing_before_end


def detrend_and_screen(
    samples: NDArray[np.float32], verdicts: NDArray[np.uint8], trend_basis: NDArray[np.float32], reject: float | None
) -> NDArray[np.float32]:
    """Detrend windows, and set the bad ones to zero. For speed, `samples` and `verdicts` are changed in place.

    Parameters
    ----------
    samples
        Shape (channel, window, sample): one channel, or two horizontals.
    verdicts
        Shape (channel, window). They come with the gaps entered, and leave with flat windows and transients too.
    trend_basis
        An orthonormal constant and slope, shape (2, sample).
    reject
        The standard deviations that a window's largest value may reach. None keeps every transient.

    Returns
    -------
    The share of one channel in each window, shape (window, 1): one over the number of channels with a signal.
    """
    # A straight line has its largest value at one of its ends.
    level = np.maximum(np.abs(samples[..., 0]), np.abs(samples[..., -1]))

    # The least-squares line is the projection on the basis. An offset would swamp those sums, so it goes first.
    samples -= samples[..., :1].copy()
    samples -= np.vecdot(samples[..., None, :], trend_basis) @ trend_basis
    deviation = np.sqrt(np.vecdot(samples, samples) / samples.shape[-1])

    is_flat = deviation <= FLAT_LIMIT * level
    verdicts[(verdicts == Verdict.GOOD) & is_flat] = Verdict.FLAT
    has_signal = verdicts == Verdict.GOOD
    samples[~has_signal] = 0

    if reject is not None:
        # Two horizontals are judged as one vector, so that the verdict does not depend on the sensor's azimuth.
        peak = vector_length(samples).max(axis=-1)
        vector_deviation = np.linalg.norm(deviation * has_signal, axis=0)
        verdicts[has_signal & (peak > reject * vector_deviation)] = Verdict.TRANSIENT
        samples[verdicts == Verdict.TRANSIENT] = 0

    n_channels = np.maximum(has_signal.sum(axis=0), 1)
    return (1 / n_channels).astype(np.float32)[:, None]
