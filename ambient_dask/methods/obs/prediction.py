"""The noise on the vertical as a time series, from transfer functions and the records of the other channels."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.methods.obs.transfer import Complex, Real
from ambient_dask.signal.tapers import ramp

# Tapers of the impulse response: the lags, as fractions of a window, at which they are zero and up to which they are 1.
LONG_TAPER = {"zero": 0.3, "one": 0.1}
SHORT_TAPER = {"zero": 0.1, "one": 0.03}
CROSSOVER_BINS = (20, 80)  # between these frequency bins of a window, the short taper takes over from the long one


def predict(channels: Real, transfer: Complex, length: int) -> NDArray[np.float32]:
    """Filter whole records with their transfer functions, and add them up.

    Parameters
    ----------
    channels
        Shape (4, sample), without gaps.
    transfer
        Shape (frequency, 4), on the first frequencies of a window. It must not be all zeros.
    length
        Samples in that window.

    Returns
    -------
    The predicted vertical, shape (sample,).
    """
    used = np.flatnonzero(transfer.any(axis=0))
    # The FFT convolves in a circle. With its mirror image appended, a record has no step where its ends meet.
    n_samples = channels.shape[1]
    n_fft = 2 * n_samples
    mirrored = np.concatenate([channels[used], channels[used, ::-1]], axis=1, dtype=np.float32)
    filters = _impulse_responses(transfer.T[used], length, n_fft)
    spectrum = (scipy.fft.rfft(filters) * scipy.fft.rfft(mirrored)).sum(axis=0)

    # The tapers spread the transfer functions in frequency. Confine them to the corrected band again, so that they
    # reach neither the tides and drifts below it, nor the microseisms above it.
    corrected_bins = np.flatnonzero(transfer.any(axis=1))
    first, last = corrected_bins[0], corrected_bins[-1]
    bins = np.arange(len(spectrum)) * length / n_fft  # frequencies, in steps of a window
    high_pass = ramp(bins, zero=first - 2, one=first)
    low_pass = ramp(bins, zero=last + 1, one=last - 1)
    spectrum *= high_pass * low_pass
    return scipy.fft.irfft(spectrum, n_fft)[:n_samples]


def _impulse_responses(functions: Complex, length: int, n_fft: int) -> NDArray[np.float32]:
    """Tapered filters, shape (channel, n_fft), for transfer functions of the shape (channel, frequency).

    A taper bounds how far a transient rings. It also smooths the function over frequency: a rough one has fitted a
    little of the signal by chance, and would remove it. High frequencies get the shorter taper, and so more smoothing.
    """
    lags = np.arange(-(length // 2), length // 2)  # as indices, the negative ones lie at the end, as the FFT has them
    high_share = ramp(np.arange(functions.shape[1]), *CROSSOVER_BINS)
    filters = np.zeros((len(functions), n_fft), np.float32)
    for share, taper in (1 - high_share, LONG_TAPER), (high_share, SHORT_TAPER):
        response = scipy.fft.irfft(share * functions, length)[:, lags]
        filters[:, lags] += response * ramp(np.abs(lags) / length, **taper)
    return filters
