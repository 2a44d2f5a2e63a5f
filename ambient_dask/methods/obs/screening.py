"""The mean cross-spectral matrix of a day, without the windows that hold earthquakes or glitches."""

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.obs.transfer import HORIZONTALS, PRESSURE, VERTICAL, Complex, Real, ratio, regress, smooth

LEVEL_BINS = 21  # frequency steps over which a window's power is averaged: a single bin scatters too much to judge by
SCREENINGS = 3  # rounds of fitting, and weighting the windows by their residuals


def screened_matrix(spectra: Complex, judged_bins: int, reject: float) -> tuple[Complex, NDArray[np.bool_]]:
    """Average the cross-spectra over the windows, by iteratively reweighted least squares.

    A window is judged by its residual: the part of its vertical that the other channels do not predict. That finds
    earthquakes, and also transients that only a horizontal or the gauge has. It keeps the spells of strong current,
    which tell most about the tilt. The windows that stay are weighted by the inverse of their residual power, where
    that is above the median.

    Parameters
    ----------
    spectra
        Shape (4, window, frequency).
    judged_bins
        The residual is judged in this many frequency bins, from zero up.
    reject
        A window is left out if, in any of those, the amplitude of its residual is over this many times the median
        window's. The quieter half of the windows always stays.

    Returns
    -------
    matrix
        Shape (frequency, 4, 4).
    kept
        Whether each window went into it.
    """
    # In the layout (frequency, 4, window), a mean over the windows is one matrix product. Every round shares both.
    by_frequency = np.ascontiguousarray(spectra.transpose(2, 0, 1))
    conjugate = by_frequency.conj().mT

    def weighted_matrix(weights: Real) -> Complex:
        """For weights of the shape (frequency, window), on as many frequencies as they have."""
        n_bins = len(weights)
        shares = weights / weights.sum(axis=1, keepdims=True)
        return (by_frequency[:n_bins] * shares[:, None]) @ conjugate[:n_bins]

    judged = by_frequency[:judged_bins]
    # At first a window that is loud on any channel counts less, lest it dominate the fit and leave no residual.
    weights = 1 / _relative_power(judged).max(axis=1)
    for _ in range(SCREENINGS):
        transfer = regress(weighted_matrix(weights), [*HORIZONTALS, PRESSURE])
        predicted = transfer[:, None] @ judged
        residual_power = _relative_power(judged[:, VERTICAL] - predicted[:, 0])  # (frequency, window)
        worst = residual_power.max(axis=0)
        kept = worst <= max(reject**2, np.median(worst))
        weights = kept / residual_power

    # The higher frequencies take the weights of the last bin that was judged.
    higher_bins = len(by_frequency) - len(judged)
    weights = np.pad(weights, ((0, higher_bins), (0, 0)), mode="edge")
    return weighted_matrix(weights), kept


def _relative_power(spectra: Complex) -> Real:
    """Power over that of the median window, shape (frequency, ..., window): smoothed over frequency, and at least 1."""
    power = spectra.real**2 + spectra.imag**2
    # Flatten the spectrum first, so that all bins count alike in the running mean.
    flattened = ratio(power, _median_window(power))
    level = smooth(flattened.T, LEVEL_BINS).T
    return np.maximum(ratio(level, _median_window(level)), 1)


def _median_window(values: Real) -> Real:
    """The upper median along the last axis, which stays. Sorting short rows is quicker than `np.median`."""
    middle = values.shape[-1] // 2
    return np.sort(values, axis=-1)[..., middle, None]
