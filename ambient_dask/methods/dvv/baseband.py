"""One band of a correlation as a complex signal at the lowest rate that holds it.

The analytic signal is divided by a carrier in the middle of the band. From 0.1 to 0.9 Hz, 4,801 samples at 20 Hz
become 300, and whatever follows costs that much less.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.tapers import ramp
from ambient_dask.signal.traces import TINY, Signals, inner, phasor

OVERSAMPLING = 4  # before cubic interpolation
HEADROOM = 1.1  # of the sampling over the width of the band with its skirts


class Baseband:
    """The lags from -`reach` to `reach` seconds, in a band, with room for delays of `margin` seconds.

    The band's edges are at half amplitude. Its skirts are wide, so that direct waves do not ring into the coda.
    """

    def __init__(self, rate: float, n_lags: int, band: tuple[float, float], reach: float, margin: float) -> None:
        low, high = band
        below, above = min(0.3 * low, 0.4 * (high - low)), min(0.2 * high, 0.4 * (high - low))
        top = min(high + above, rate / 2)
        spare = margin + 4 / (high - low)
        half = min(n_lags // 2, ceil((reach + spare) * rate))
        self.lags = slice(n_lags // 2 - half, n_lags // 2 + half + 1)
        self.n_fft = scipy.fft.next_fast_len(2 * half + 1 + ceil(2 * spare * rate), real=True)
        self.size = 2 * scipy.fft.next_fast_len(ceil(HEADROOM * (top - low + below) * self.n_fft / rate / 2))
        self.step = self.n_fft / rate / self.size
        self.times = ((np.arange(self.size) - self.size // 2) * self.step).astype(np.float32)

        centre = round((top + low - below) / 2 * self.n_fft / rate)
        offsets = scipy.fft.ifftshift(np.arange(self.size) - self.size // 2)
        hertz = (centre + offsets) * rate / self.n_fft
        self.carrier = 2 * np.pi * centre * rate / self.n_fft
        self.bins = np.clip(centre + offsets, 0, self.n_fft // 2)
        lower, gain, higher = (
            ramp(own, low - below, low + below) * ramp(own, top, high - above)
            for own in np.outer([0.999, 1, 1.001], hertz)
        )
        # How the filtered spectrum changes, per unit of dv/v, when the filter is stretched along with the trace.
        self.drift = ((higher - lower) / 0.002 / np.maximum(gain, 1e-4)).astype(np.float32)
        self.gain = (gain * np.exp(2j * np.pi * hertz * half / rate) * (-1.0) ** offsets).astype(np.complex64)
        self.ends = ramp(np.abs(np.arange(-half, half + 1)), half + 1, half - min(half / 10, 2 * rate / (low + high)))

    def angular(self, length: int) -> NDArray[np.float32]:
        """The frequency, in rad/s, of each bin of the FFT of this many samples."""
        return (self.carrier + 2 * np.pi * scipy.fft.fftfreq(length, self.step)).astype(np.float32)

    def spectra(self, traces: NDArray) -> Signals:
        """The FFT of the complex signals, from correlations of shape (trace, lag)."""
        padded = np.zeros((len(traces), self.n_fft), np.float32)
        np.multiply(traces[:, self.lags], self.ends, out=padded[:, : len(self.ends)])
        return scipy.fft.rfft(padded, overwrite_x=True).take(self.bins, axis=1) * self.gain

    def signals(self, spectra: Signals, derivative: int = 0) -> Signals:
        """The signals at `times`, or their derivatives with the carrier's share included."""
        factor = (1j * self.angular(self.size)) ** derivative
        return scipy.fft.ifft(spectra * factor.astype(np.complex64) if derivative else spectra, norm="forward")

    def oversampled(self, spectra: Signals) -> Signals:
        """What `delayed` reads from."""
        half = self.size // 2
        padded = np.zeros((len(spectra), OVERSAMPLING * self.size), np.complex64)
        padded[:, :half], padded[:, -half:] = spectra[:, :half], spectra[:, half:]
        return scipy.fft.ifft(padded, norm="forward", overwrite_x=True)

    def delayed(self, oversampled: Signals, rows: NDArray[np.intp], delays: NDArray[np.float32]) -> Signals:
        """These rows of the signals at `times` + `delays`, which has shape (row, time), in seconds."""
        length = oversampled.shape[1]
        samples = delays * np.float32(OVERSAMPLING / self.step)
        whole = np.floor(samples)
        x = samples - whole
        first = np.clip(whole.astype(np.intp) + np.arange(-1, length - 1, OVERSAMPLING), 0, length - 4)
        first += length * rows[:, None]
        flat = oversampled.ravel()
        inner, outer = (x + 1) * (x - 2) / 2, x * (x - 1) / 6
        values = flat.take(first) * (outer * (2 - x))
        for tap, weight in enumerate([inner * (x - 1), inner * -x, outer * (x + 1)], start=1):
            values += flat[tap:].take(first) * weight
        values *= phasor(delays * np.float32(self.carrier))
        return values


@dataclass(frozen=True, eq=False)
class Frames:
    """Sliding sine windows over a `Baseband`, placed alike on both sides of zero lag."""

    samples: NDArray[np.intp]
    """Shape (frame, length)."""
    transform: Signals
    """The taper and the orthonormal DFT, shape (length, frequency)."""
    shares: NDArray[np.float32]
    """The squared taper of each frame, shape (time, frame). They add up to one at 50 % overlap."""
    angular: NDArray[np.float32]

    @classmethod
    def over(cls, grid: Baseband, length: int, hop: int, reach: float) -> "Frames":
        """Frames of an even `length`, every `hop` samples, out to `reach` seconds."""
        count = ceil(reach / grid.step / hop)
        centres = grid.size // 2 + hop * np.arange(-count, count + 1)
        samples = np.clip(centres[:, None] + np.arange(length) - length // 2, 0, grid.size - 1)
        taper = np.sin(np.pi * np.arange(length) / length)
        shares = np.zeros((grid.size, len(centres)), np.float32)
        shares[samples, np.arange(len(centres))[:, None]] = taper**2
        transform = scipy.fft.fft(np.diag(taper), norm="ortho").astype(np.complex64)
        return cls(samples, transform, shares, grid.angular(length))

    def spectra(self, signals: Signals) -> Signals:
        """Shape (trace, frame, frequency), from (trace, time)."""
        cut = signals.take(self.samples.ravel(), axis=1).reshape(-1, len(self.transform))
        return (cut @ self.transform).reshape(len(signals), *self.samples.shape)

    def coverage(self, weights: NDArray[np.float32]) -> NDArray[np.float32]:
        """The mean of weights, shape (trace, time), in each frame."""
        return weights @ self.shares * np.float32(2 / len(self.transform))


def evenness(signals: Signals) -> NDArray[np.float32]:
    """The correlation of `Baseband` signals with their mirror images about zero lag. One for an autocorrelation."""
    lags = signals[:, 1:]
    return inner(lags, signals[:, :0:-1].conj()) / (inner(lags, lags) + TINY)
