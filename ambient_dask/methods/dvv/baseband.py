"""One band of a correlation as a complex signal, at the lowest sampling rate that holds it.

The baseband signal z(t) is the analytic signal of the band-passed correlation, divided by a carrier exp(i w_c t) in the
middle of the band. It varies only as fast as the band is wide. From 0.1 to 0.9 Hz, 4,801 samples at 20 Hz become about
300, and whatever follows costs that much less. See "The baseband signal" in docs/methods/dvv.md.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.tapers import ramp
from ambient_dask.signal.traces import TINY, Signals, inner, phasor

OVERSAMPLING = 4  # by FFT, after which cubic interpolation is accurate enough to delay a signal
HEADROOM = 1.1  # the sampling rate over the width of the pass band, which keeps its two ends apart


class PassBand(NamedTuple):
    """The four corners of a band-pass with cosine flanks, in Hz."""

    bottom: float
    flat_from: float
    flat_to: float
    top: float

    def gain(self, frequencies: NDArray) -> NDArray[np.float32]:
        """G(f): zero outside `bottom` and `top`, and one on the flat part."""
        return ramp(frequencies, self.bottom, self.flat_from) * ramp(frequencies, self.top, self.flat_to)

    def relative_slope(self, frequencies: NDArray) -> NDArray[np.float32]:
        """f G'(f) / G(f), by a central difference."""
        change = self.gain(1.001 * frequencies) - self.gain(0.999 * frequencies)
        # The floor keeps the ratio finite where the filter passes nothing.
        return (change / 0.002 / np.maximum(self.gain(frequencies), 1e-4)).astype(np.float32)


class Baseband:
    """Turns correlations into baseband signals, and differentiates and delays those.

    Parameters
    ----------
    rate
        The sampling rate of the correlations, in Hz.
    n_lags
        Their length, which is odd, with zero lag at the centre.
    band
        In Hz. The band-pass has half its gain at these two frequencies.
    reach
        The lags from -`reach` to `reach` seconds are kept.
    margin
        The longest delay that will be asked for, in seconds.

    Attributes
    ----------
    size, step, times
        The number of samples of a baseband signal, their spacing and their lags, in seconds. Zero lag is at size // 2.
    carrier
        w_c, in rad/s.
    drift
        f G'(f) / G(f) at each bin of `spectra`. The band-pass G is not stretched along with a trace. So a trace that
        is filtered, and then freed of a stretch e, has the spectrum of the filtered reference times 1 + e `drift`.
    """

    def __init__(self, rate: float, n_lags: int, band: tuple[float, float], reach: float, margin: float) -> None:
        low, high = band
        bandwidth = high - low

        # The flanks are wide, so that the direct waves do not ring into the coda. Each takes up at most 40 % of the
        # band, which leaves a flat part between them.
        lower_flank = min(0.3 * low, 0.4 * bandwidth)
        upper_flank = min(0.2 * high, 0.4 * bandwidth)
        top = min(high + upper_flank, rate / 2)
        pass_band = PassBand(low - lower_flank, low + lower_flank, high - upper_flank, top)

        # Beyond the coda, leave room for the delay and for the ringing of the filter.
        spare = margin + 4 / bandwidth
        half = min(n_lags // 2, ceil((reach + spare) * rate))
        self.lags = slice(n_lags // 2 - half, n_lags // 2 + half + 1)
        # The cut is tapered over the central period, or over a tenth of a side if that is less.
        taper_samples = min(half / 10, 2 * rate / (low + high))
        self.taper = ramp(np.abs(np.arange(-half, half + 1)), half + 1, half - taper_samples)
        # Zero padding keeps one end from wrapping around into the other.
        self.n_fft = scipy.fft.next_fast_len(2 * half + 1 + ceil(2 * spare * rate), real=True)

        # Keeping `size` bins of the FFT, an even number, leaves as many samples over the same span of lags.
        pass_width = top - low + lower_flank
        self.size = 2 * scipy.fft.next_fast_len(ceil(HEADROOM * pass_width * self.n_fft / rate / 2))
        self.step = self.n_fft / rate / self.size
        self.times = ((np.arange(self.size) - self.size // 2) * self.step).astype(np.float32)

        # Moving the bin of the carrier to index zero divides the signal by exp(i w_c t).
        carrier_bin = round((top + low - lower_flank) / 2 * self.n_fft / rate)
        offsets = scipy.fft.ifftshift(np.arange(self.size) - self.size // 2)
        frequencies = (carrier_bin + offsets) * rate / self.n_fft
        self.carrier = 2 * np.pi * carrier_bin * rate / self.n_fft
        self.bins = np.clip(carrier_bin + offsets, 0, self.n_fft // 2)  # where this clips, the gain is zero

        # Two shifts in time ride on the gain: zero lag goes from sample `half` to the first, and on to the middle.
        to_first = np.exp(2j * np.pi * frequencies * half / rate)
        to_middle = (-1.0) ** offsets
        self.gain = (pass_band.gain(frequencies) * to_first * to_middle).astype(np.complex64)
        self.drift = pass_band.relative_slope(frequencies)

    def angular(self, length: int) -> NDArray[np.float32]:
        """The true frequency, in rad/s, of each bin of the FFT of `length` baseband samples."""
        return (self.carrier + 2 * np.pi * scipy.fft.fftfreq(length, self.step)).astype(np.float32)

    def spectra(self, traces: NDArray) -> Signals:
        """The spectra of the baseband signals, shape (trace, size), from correlations of shape (trace, lag)."""
        padded = np.zeros((len(traces), self.n_fft), np.float32)
        np.multiply(traces[:, self.lags], self.taper, out=padded[:, : len(self.taper)])
        return scipy.fft.rfft(padded, overwrite_x=True).take(self.bins, axis=1) * self.gain

    def signals(self, spectra: Signals, derivative: int = 0) -> Signals:
        """The baseband signals of correlations at `times`, or those of a derivative of them. Shape (trace, time)."""
        if derivative:
            # d/dt is a factor of i w, with the true frequency w: the carrier is differentiated too.
            factor = (1j * self.angular(self.size)) ** derivative
            spectra = spectra * factor.astype(np.complex64)
        return scipy.fft.ifft(spectra, norm="forward")

    def oversampled(self, spectra: Signals) -> Signals:
        """The signals with `OVERSAMPLING` times as many samples, for `delayed`."""
        half = self.size // 2
        padded = np.zeros((len(spectra), OVERSAMPLING * self.size), np.complex64)
        padded[:, :half] = spectra[:, :half]
        padded[:, -half:] = spectra[:, half:]
        return scipy.fft.ifft(padded, norm="forward", overwrite_x=True)

    def delayed(self, oversampled: Signals, rows: NDArray[np.intp], delays: NDArray[np.float32]) -> Signals:
        """The baseband signal of h(t + d(t)), which is z(t + d) exp(i w_c d). Shape (row, time).

        Parameters
        ----------
        oversampled
            z, from `oversampled`.
        rows
            Which of its traces to read.
        delays
            d at `times`, in seconds, shape (row, time).
        """
        length = oversampled.shape[1]
        samples = delays * np.float32(OVERSAMPLING / self.step)
        whole = np.floor(samples)
        x = samples - whole

        # The index of the first of four neighbours. It is one into the flattened array, for which `take` is fastest.
        undelayed = np.arange(-1, length - 1, OVERSAMPLING)
        first = np.clip(whole.astype(np.intp) + undelayed, 0, length - 4)
        first += length * rows[:, None]
        flat = oversampled.ravel()

        # Lagrange's cubic through the samples at -1, 0, 1 and 2, evaluated at x. Its weights share two factors.
        of_middle = (x + 1) * (x - 2) / 2
        of_ends = x * (x - 1) / 6
        values = flat.take(first) * (of_ends * (2 - x))
        values += flat[1:].take(first) * (of_middle * (x - 1))
        values += flat[2:].take(first) * (of_middle * -x)
        values += flat[3:].take(first) * (of_ends * (x + 1))

        values *= phasor(delays * np.float32(self.carrier))
        return values


def evenness(signals: Signals) -> NDArray[np.float32]:
    """The correlation coefficient of h(t) and h(-t), which is 1 for an autocorrelation.

    Takes baseband signals of shape (trace, time), and returns shape (trace,).
    """
    # The first sample has no mirror image, since the length is even.
    forward = signals[:, 1:]
    # The baseband signal of h(-t) is conj(z(-t)).
    mirrored = signals[:, :0:-1].conj()
    return inner(forward, mirrored) / (inner(forward, forward) + TINY)


def real_product(first: Signals, second: Signals) -> NDArray[np.float32]:
    """Re(conj(first) second) at each sample: the product of the two real traces, averaged over a cycle."""
    return first.real * second.real + first.imag * second.imag
