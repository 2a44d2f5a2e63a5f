"""Analytic signals in Gaussian bands, sampled only as densely as the band needs, and the peaks of their envelopes."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.peaks import summit
from ambient_dask.signal.traces import TINY, power

REACH = 3.0  # a band is cut where its gain is exp(-REACH^2)
OVERSAMPLING = 1.5  # of a band, so that three samples describe a peak


class Spectra(NamedTuple):
    """The transforms of padded traces, each of which was scaled to a peak of one."""

    values: NDArray[np.complex64]
    """Shape (trace, frequency)."""
    spacing: float
    """Hz."""
    duration: float
    """Seconds from the first sample of a trace to its last."""


class Peak(NamedTuple):
    """The peak of the envelope of each trace."""

    time: NDArray[np.float64]
    amplitude: NDArray[np.float64]
    phase: NDArray[np.float64]
    """Of e^(+i omega t), less the shift that a band of finite width gives to a dispersed wave."""
    omega: NDArray[np.float64]
    """The instantaneous angular frequency."""
    at_edge: NDArray[np.bool_]
    """Whether the envelope only rises to the end of the search."""


def transform(traces: NDArray, rate: float) -> Spectra:
    """Of traces, shape (trace, sample), that are finite and not all zero."""
    n = 2 * scipy.fft.next_fast_len(int(0.75 * traces.shape[-1]) + 1, real=True)
    scaled = (traces / np.abs(traces).max(axis=-1, keepdims=True)).astype(np.float32, copy=False)
    return Spectra(scipy.fft.rfft(scaled, n), rate / n, (traces.shape[-1] - 1) / rate)


def envelope_width(frequency: NDArray | float, alpha: NDArray | float) -> NDArray:
    """The standard deviation, in seconds, of the envelope of an impulse in a band."""
    return np.sqrt(alpha / 2) / (np.pi * frequency)


class NarrowBand:
    """Traces through exp(-alpha ((f - f0) / f0)^2).

    `alpha` is a number or one for each trace. The sampling follows from `lowest_alpha` alone, so that the result
    for a trace does not depend on the others.
    """

    def __init__(self, spectra: Spectra, frequency: float, alpha: NDArray | float, lowest_alpha: float) -> None:
        centre, half = frequency / spectra.spacing, REACH / np.sqrt(lowest_alpha)
        high = min(spectra.values.shape[-1], int(centre * (1 + half)) + 2)
        low = min(max(1, int(centre * (1 - half))), high - 1)
        size = scipy.fft.next_fast_len(max(32, int(OVERSAMPLING * (high - low))))
        offsets = ((np.arange(low, high) / centre - 1) ** 2).astype(np.float32)
        gain = np.exp(-np.asarray(alpha, np.float32)[..., None] * offsets)
        self._values = scipy.fft.ifft(spectra.values[:, low:high] * gain, size, norm="forward")
        self._carrier, self._omega = 2 * np.pi * low * spectra.spacing, 2 * np.pi * frequency
        self.step = 1 / (size * spectra.spacing)
        """Seconds between samples."""
        self.power = power(self._values[:, : int(spectra.duration / self.step) + 1])
        """The squared envelope, shape (trace, sample)."""

    def peak(self, start: NDArray, stop: NDArray, interior: bool = False) -> Peak:
        """The highest point between two times. With `interior`, a local maximum goes before any higher edge."""
        end = self.power.shape[-1] - 2
        first = np.clip(np.rint(start / self.step), 1, end).astype(np.int32)
        last = np.clip(np.rint(stop / self.step), first, end).astype(np.int32)
        low, high = first.min(), last.max() + 1
        heights, index = self.power[:, low:high], np.arange(low, high, dtype=np.int32)
        if interior:
            crest = (heights >= self.power[:, low - 1 : high - 1]) & (heights >= self.power[:, low + 1 : high + 1])
            heights = np.where(crest, heights, heights * np.float32(1e-12))
        best = low + np.where((index >= first[:, None]) & (index <= last[:, None]), heights, -1).argmax(axis=-1)

        around = np.take_along_axis(self._values, best[:, None] + np.arange(-1, 2), axis=-1)
        top = summit(around, (self._omega - self._carrier) * self.step)
        time = (best + top.offset) * self.step
        return Peak(
            time,
            top.amplitude,
            phase=top.phase + self._carrier * time - top.chirp,
            omega=self._carrier + top.advance / self.step,
            at_edge=~top.found | (time < start) | (time > stop),
        )

    def rms(self, start: NDArray, stop: NDArray | float) -> NDArray[np.float64]:
        """Of the real signal between two times. NaN where no sample lies between them."""
        times = np.arange(self.power.shape[-1], dtype=np.float32) * np.float32(self.step)
        inside = (times >= start.astype(np.float32)[:, None]) & (times <= np.asarray(stop, np.float32)[..., None])
        count = np.count_nonzero(inside, axis=-1)
        return np.sqrt((self.power * inside).sum(axis=-1) / np.where(count > 0, 2 * count, np.nan) + TINY)
