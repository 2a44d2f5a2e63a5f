"""The phase-matched filter, which keeps one dispersed wave and removes the noise and other arrivals around it."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ambient_dask.signal.narrow_band import Spectra
from ambient_dask.signal.tapers import ramp
from ambient_dask.signal.traces import phasor

# The window around the compressed pulse, in units of the longest period asked for.
WINDOW_FLAT = 1.25  # it is one up to this time from the pulse
WINDOW_END = 2.5  # and zero from this time on
MEDIAN_BANDS = 5  # of the running median, which keeps single wrong group times out of the filter


def phase_matched(spectra: Spectra, group_times: NDArray, frequencies: NDArray, longest_period: float) -> Spectra:
    """Compress the wave to a pulse at time zero, cut the pulse out, and disperse it again.

    Parameters
    ----------
    spectra
        Of the traces.
    group_times
        Of the wave in seconds, shape (trace, band).
    frequencies
        The rising centres of those bands, in Hz.
    longest_period
        In seconds. It sets the length of the window.
    """
    n_frequencies = spectra.values.shape[-1]
    # The wave's spectrum is A exp(-i psi), and its group time is d(psi)/d(omega).
    weights = _integration_weights(frequencies, n_frequencies, spectra.spacing)
    psi = _running_median(group_times) @ weights
    compression = phasor(psi)

    n_samples = 2 * (n_frequencies - 1)
    time_from_pulse = np.abs(scipy.fft.fftfreq(n_samples, spectra.spacing))  # negative times wrap to the end
    window = ramp(time_from_pulse / longest_period, zero=WINDOW_END, one=WINDOW_FLAT)
    pulse = scipy.fft.ifft(spectra.values * compression, n_samples) * window

    cleaned = scipy.fft.fft(pulse)[:, :n_frequencies] * compression.conj()
    return spectra._replace(values=cleaned)


def _running_median(times: NDArray) -> NDArray:
    """Along the bands, shape (trace, band)."""
    half = MEDIAN_BANDS // 2
    padded = np.pad(times, [(0, 0), (half, half)], mode="edge")
    return np.median(sliding_window_view(padded, MEDIAN_BANDS, axis=-1), axis=-1)


def _integration_weights(frequencies: NDArray, n_frequencies: int, spacing: float) -> NDArray:
    """The matrix (band, frequency) that turns times in the bands into their integral over omega, up to each frequency.

    For speed, one product with it interpolates and integrates all traces.
    """
    bands = np.arange(len(frequencies))
    fractional_band = np.interp(np.arange(n_frequencies) * spacing, frequencies, bands)
    # Linear interpolation shares each frequency between its two nearest bands.
    shares = np.maximum(0, 1 - np.abs(fractional_band - bands[:, None]))
    # The trapezoidal rule, but for a constant.
    return 2 * np.pi * spacing * (shares.cumsum(axis=-1) - shares / 2)
