"""The windows into which a day is cut for its correlations, and the frequencies of their transforms."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil, gcd

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.tapers import BAND_SKIRTS, band_taper, window_taper

USABLE_FRACTION = 0.9  # of the Nyquist frequency after decimation: the anti-alias filter falls off above it


@dataclass(frozen=True)
class Windows:
    """How a day is cut and transformed. Lengths are in samples of the records, before any decimation."""

    rate: float
    """Of the records, in Hz."""
    band: tuple[float, float]
    """In Hz."""
    length: int
    step: int
    """From the start of one window to the start of the next."""
    interval: int
    """The span whose windows are averaged: a day, or a whole part of one."""
    max_lag: int
    may_decimate: bool = True

    @cached_property
    def decimation(self) -> int:
        """The factor by which a day can be decimated before it is cut, with the band left untouched."""
        if not self.may_decimate:
            return 1
        highest_frequency = BAND_SKIRTS[1] * self.band[1]
        largest = max(1, int(USABLE_FRACTION * self.rate / 2 / highest_frequency))
        # Every window must still start and end on a sample.
        common_divisor = gcd(self.length, self.step, self.interval)
        return max(factor for factor in range(1, largest + 1) if common_divisor % factor == 0)

    @cached_property
    def fft_length(self) -> int:
        """A window with its zero padding. The FFT correlates circularly, so the padding exceeds the greatest lag."""
        decimated_length = ceil((self.length + self.max_lag + 1) / self.decimation)
        return self.decimation * scipy.fft.next_fast_len(decimated_length, real=True)

    @cached_property
    def frequencies(self) -> NDArray[np.floating]:
        """Of the transform of a decimated window, in Hz. Decimation cuts the axis short and keeps its spacing."""
        n_frequencies = self.fft_length // self.decimation // 2 + 1
        return np.arange(n_frequencies) * (self.rate / self.fft_length)

    @cached_property
    def bins(self) -> slice:
        """The `frequencies` that are kept: the band with its cosine skirts."""
        first, stop = np.searchsorted(self.frequencies, np.multiply(self.band, BAND_SKIRTS))
        return slice(int(first), int(stop))

    @property
    def n_bins(self) -> int:
        """The number of frequencies that are kept."""
        return self.bins.stop - self.bins.start

    @property
    def n_lags(self) -> int:
        """The length of a correlation: both sides, and zero lag."""
        return 2 * self.max_lag + 1

    @cached_property
    def taper(self) -> NDArray[np.float32]:
        """The cosine taper of a decimated window."""
        return window_taper(self.length // self.decimation)

    @cached_property
    def trend_basis(self) -> NDArray[np.float32]:
        """A constant and a slope over a decimated window, orthonormal, shape (2, sample)."""
        n_samples = len(self.taper)
        lines = np.array([np.ones(n_samples), np.linspace(-1, 1, n_samples)])
        norms = np.linalg.norm(lines, axis=1, keepdims=True)
        return (lines / norms).astype(np.float32)

    def band_pass(self, band: tuple[float, float]) -> NDArray[np.float32]:
        """The taper of a band in Hz, at `frequencies`."""
        return _band_pass(self, band)

    @property
    def per_interval(self) -> int:
        """The number of windows in each interval. None crosses into the next."""
        return (self.interval - self.length) // self.step + 1

    def starts(self, n_samples: int) -> NDArray[np.intp]:
        """The first sample of each window of a day of `n_samples`, shape (interval, window)."""
        interval_starts = np.arange(0, n_samples, self.interval)
        offsets = self.step * np.arange(self.per_interval)
        return interval_starts[:, None] + offsets


@lru_cache(maxsize=4)  # every batch of windows asks for the same one or two bands
def _band_pass(windows: Windows, band: tuple[float, float]) -> NDArray[np.float32]:
    return band_taper(windows.frequencies, band)
