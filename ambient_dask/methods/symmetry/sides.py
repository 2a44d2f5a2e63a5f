"""How alike the causal and the acausal side of a correlation are, lag by lag (Sabra et al., 2006)."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.tapers import band_taper
from ambient_dask.signal.traces import in_batches

BATCH_SAMPLES = 2**17  # in the traces that are worked on at once, so that they stay in the cache
PADDING = 8  # times 1 / bandwidth of zeros, so that little of the band-pass's ringing wraps round to the other side


@dataclass(frozen=True)
class Analysis:
    """The band and the lags in which correlations are examined."""

    rate: float
    """Samples per second."""
    band: tuple[float, float]
    """Hz."""
    noise_window: tuple[float, float]
    """Seconds of lag, on both sides."""

    @property
    def half_width(self) -> int:
        """Half the sliding window, in samples: 1 / bandwidth, which is about the duration of an arrival."""
        low, high = self.band
        return round(self.rate / (high - low))


def analytic_derivative(ccf: NDArray, analysis: Analysis) -> NDArray[np.complex64]:
    """The analytic signal of the time derivative in the band, of correlations of shape (trace, lag).

    Its real part is the paper's D. It is divided by the rms angular frequency of the band, so that it has the units
    of the correlation, and about its size.
    """
    n_lags = ccf.shape[-1]
    n_padded = scipy.fft.next_fast_len(n_lags + PADDING * analysis.half_width)
    frequencies = scipy.fft.rfftfreq(n_padded, 1 / analysis.rate)

    # The mean of f^2 over the band is (high^3 - low^3) / (3 (high - low)).
    low, high = analysis.band
    rms_frequency = np.sqrt((low * low + low * high + high * high) / 3)
    # The derivative is i omega. The analytic signal has twice the positive frequencies, and none of the negative.
    gain = 2j * frequencies * band_taper(frequencies, analysis.band) / rms_frequency

    spectra = scipy.fft.rfft(ccf.astype(np.float32), n_padded) * gain.astype(np.complex64)
    return scipy.fft.ifft(spectra, n_padded)[:, :n_lags]


def symmetry(derivative: NDArray[np.floating], half_width: int) -> NDArray[np.float32]:
    """Sliding correlation coefficient of the causal and acausal sides, from -1 to 1: the paper's R.

    Parameters
    ----------
    derivative
        Time derivative D of correlations, shape (..., 2 * n + 1), with zero lag at the centre.
    half_width
        Half the sliding window, in samples.

    Returns
    -------
    Shape (..., n + 1), for lags from zero up. NaN where either side has no energy.
    """
    # The sliding sums are differences of running sums, which would lose a weak coda to rounding in float32.
    values = derivative.astype(float)
    zero_lag = values.shape[-1] // 2

    # R(t) = -sum D(u) D(-u) / sqrt(sum D(u)^2 sum D(-u)^2), for u within half_width of t.
    # The minus sign is there because a symmetric correlation has an odd derivative.
    product = _sliding_sum(values * values[..., ::-1], half_width)[..., zero_lag:]
    energy = _sliding_sum(values * values, half_width)
    causal_energy = energy[..., zero_lag:]
    acausal_energy = energy[..., zero_lag::-1]
    norm = np.sqrt(causal_energy * acausal_energy)
    coefficient = -product / np.where(norm > 0, norm, np.nan)
    return np.clip(coefficient, -1, 1).astype(np.float32)


def noise_level(derivative: NDArray[np.floating], analysis: Analysis) -> NDArray[np.float32]:
    """The standard deviation of each trace, shape (trace, lag), in the noise window of both sides."""
    n_lags = derivative.shape[1]
    lags = np.abs(np.arange(n_lags) - n_lags // 2) / analysis.rate
    first, last = analysis.noise_window
    inside = (lags >= first) & (lags <= last)
    return derivative[:, inside].std(axis=1, dtype=float).astype(np.float32)


def batches_with_data(traces: NDArray) -> list[NDArray[np.intp]]:
    """The indices of the traces, shape (trace, lag), that are not NaN, a few at a time."""
    rows = np.flatnonzero(~np.isnan(traces[:, 0]))
    return in_batches(rows, size=max(1, BATCH_SAMPLES // traces.shape[1]))


def _sliding_sum(terms: NDArray, half_width: int) -> NDArray:
    """The sum over `half_width` samples to either side, along the last axis. Beyond the ends lie zeros."""
    width = 2 * half_width + 1
    padding = [(0, 0)] * terms.ndim
    padding[-1] = (half_width + 1, half_width)  # one more in front, for the empty sum
    running = np.cumsum(np.pad(terms, padding), axis=-1)
    return running[..., width:] - running[..., :-width]
