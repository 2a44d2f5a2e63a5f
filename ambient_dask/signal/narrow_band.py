"""Analytic signals in Gaussian bands, sampled only as densely as the band needs, and the peaks of their envelopes."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.peaks import summit
from ambient_dask.signal.traces import TINY, power

REACH = 3.0  # a band is cut where its gain is exp(-REACH^2), about 1e-4
OVERSAMPLING = 1.5  # of a band, so that three samples describe a peak
FEWEST_SAMPLES = 32  # of a band-passed trace, with its padding
BATCH_SAMPLES = 2**18  # of the traces that are filtered together, so that they stay in the processor's cache
FEWEST_TRACES = 16  # in a batch, however long they are
DEMOTED = np.float32(1e-12)  # times the power of a sample, puts it below every local maximum


class Spectra(NamedTuple):
    """The Fourier transforms of padded traces, each of which was scaled to a peak of one."""

    values: NDArray[np.complex64]
    """Shape (trace, frequency), from zero frequency up."""
    spacing: float
    """Hz between frequencies."""
    duration: float
    """Seconds from the first sample of a trace to its last, without the padding."""


class Peak(NamedTuple):
    """The peak of the envelope of each trace. Each field has the shape (trace,)."""

    time: NDArray[np.float64]
    """Seconds after the first sample."""
    amplitude: NDArray[np.float64]
    phase: NDArray[np.float64]
    """Radians, of e^(+i omega t), less the shift that a band of finite width gives to a dispersed wave."""
    omega: NDArray[np.float64]
    """The instantaneous angular frequency, in rad/s."""
    at_edge: NDArray[np.bool_]
    """Whether the envelope only rises to an end of the search window, and has no peak inside it."""


def batch_size(n_samples: int) -> int:
    """How many traces of this length to filter together."""
    return max(FEWEST_TRACES, BATCH_SAMPLES // n_samples)


def transform(traces: NDArray, rate: float) -> Spectra:
    """The spectra of traces, shape (trace, sample), that are finite and not all zero. `rate` is in Hz."""
    n_samples = traces.shape[-1]
    # Pad to an even length of 1.5 times the trace's, so that a filter does not ring from one end into the other.
    n_padded = 2 * scipy.fft.next_fast_len(int(0.75 * n_samples) + 1, real=True)
    # With a peak of one, squares stay within the range of float32 whatever the units.
    scaled = traces / np.abs(traces).max(axis=-1, keepdims=True)
    values = scipy.fft.rfft(scaled.astype(np.float32, copy=False), n_padded)
    return Spectra(values, spacing=rate / n_padded, duration=(n_samples - 1) / rate)


def envelope_width(frequency: NDArray | float, alpha: NDArray | float) -> NDArray:
    """The standard deviation, in seconds, of the envelope of an impulse in the band around `frequency` in Hz."""
    # sigma_t = 1 / (2 pi sigma_f), and the band has sigma_f = f0 / sqrt(2 alpha).
    return np.sqrt(alpha / 2) / (np.pi * frequency)


class NarrowBand:
    """The analytic signals of traces after the filter exp(-alpha ((f - f0) / f0)^2).

    For speed, only the frequencies within the band are transformed back. That gives the analytic signal on a coarse
    grid of times, divided by a carrier wave at the band's lowest frequency. The envelope is not changed by this.

    Parameters
    ----------
    spectra
        From `transform`.
    frequency
        f0, in Hz.
    alpha
        One number, or one for each trace.
    lowest_alpha
        No greater than any `alpha`. The sampling follows from it alone, so that the result for a trace does not depend
        on the other traces.
    """

    def __init__(self, spectra: Spectra, frequency: float, alpha: NDArray | float, lowest_alpha: float) -> None:
        # The band covers the bins from `low` up to `high`, and never the one at zero frequency.
        centre = frequency / spectra.spacing
        relative_half_width = REACH / np.sqrt(lowest_alpha)
        high = min(spectra.values.shape[-1], int(centre * (1 + relative_half_width)) + 2)
        low = max(1, int(centre * (1 - relative_half_width)))
        low = min(low, high - 1)

        squared_offsets = ((np.arange(low, high) / centre - 1) ** 2).astype(np.float32)
        gain = np.exp(-np.asarray(alpha, np.float32)[..., None] * squared_offsets)
        n_coarse = scipy.fft.next_fast_len(max(FEWEST_SAMPLES, int(OVERSAMPLING * (high - low))))
        self._demodulated = scipy.fft.ifft(spectra.values[:, low:high] * gain, n_coarse, norm="forward")
        self._carrier_omega = 2 * np.pi * low * spectra.spacing
        self._centre_omega = 2 * np.pi * frequency

        self.step = 1 / (n_coarse * spectra.spacing)
        """Seconds between samples."""
        n_unpadded = int(spectra.duration / self.step) + 1
        self.power = power(self._demodulated[:, :n_unpadded])
        """The squared envelope, shape (trace, sample)."""

    def peak(self, start: NDArray, stop: NDArray, interior: bool = False) -> Peak:
        """The highest point of each envelope between two times, which are in seconds and of shape (trace,).

        With `interior`, the highest local maximum is taken even if the envelope is higher at an end of the window.
        """
        highest = self._highest_sample(start, stop, interior)
        neighbours = highest[:, None] + np.arange(-1, 2)
        samples = np.take_along_axis(self._demodulated, neighbours, axis=-1)
        top = summit(samples, advance=(self._centre_omega - self._carrier_omega) * self.step)
        time = (highest + top.offset) * self.step
        # The carrier wave goes back into the phase and the frequency.
        return Peak(
            time=time,
            amplitude=top.amplitude,
            phase=top.phase + self._carrier_omega * time - top.chirp,
            omega=self._carrier_omega + top.advance / self.step,
            at_edge=~top.found | (time < start) | (time > stop),
        )

    def rms(self, start: NDArray, stop: NDArray | float) -> NDArray[np.float64]:
        """The rms of each real signal between two times in seconds. NaN where no sample lies between them."""
        times = np.arange(self.power.shape[-1], dtype=np.float32) * np.float32(self.step)
        after_start = times >= start.astype(np.float32)[:, None]
        before_stop = times <= np.asarray(stop, np.float32)[..., None]
        inside = after_start & before_stop
        count = np.count_nonzero(inside, axis=-1)
        # The mean square of a narrow-band signal is half that of its envelope.
        mean_square = (self.power * inside).sum(axis=-1) / np.where(count > 0, 2 * count, np.nan)
        return np.sqrt(mean_square + TINY)

    def _highest_sample(self, start: NDArray, stop: NDArray, interior: bool) -> NDArray[np.intp]:
        """The index of the highest sample in each trace's window. It always has a neighbour on both sides."""
        last_but_one = self.power.shape[-1] - 2
        first = np.clip(np.rint(start / self.step), 1, last_but_one).astype(np.int32)
        last = np.clip(np.rint(stop / self.step), first, last_but_one).astype(np.int32)

        # For speed, look only at the samples that lie in the window of some trace.
        low = first.min()
        high = last.max() + 1
        heights = self.power[:, low:high]
        if interior:
            previous = self.power[:, low - 1 : high - 1]
            following = self.power[:, low + 1 : high + 1]
            is_local_maximum = (heights >= previous) & (heights >= following)
            heights = np.where(is_local_maximum, heights, heights * DEMOTED)

        index = np.arange(low, high, dtype=np.int32)
        in_window = (index >= first[:, None]) & (index <= last[:, None])
        return low + np.where(in_window, heights, -1).argmax(axis=-1)
