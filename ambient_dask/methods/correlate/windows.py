"""The windows into which a day is cut for its correlations, and the frequencies of their transforms."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import gcd

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.tapers import BAND_SKIRTS, band_taper, window_taper


@dataclass(frozen=True)
class Windows:
    """How a day is cut and transformed. Lengths are in samples at `rate` Hz."""

    rate: float
    band: tuple[float, float]
    length: int
    step: int
    interval: int
    max_lag: int
    may_decimate: bool = True

    @cached_property
    def decimation(self) -> int:
        """The factor by which a day can be decimated before it is cut, with the band left untouched."""
        room = int(0.9 * self.rate / 2 / (BAND_SKIRTS[1] * self.band[1])) if self.may_decimate else 1
        common = gcd(self.length, self.step, self.interval)
        return max(factor for factor in range(1, max(room, 1) + 1) if common % factor == 0)

    @cached_property
    def fft_length(self) -> int:
        """Long enough that no lag wraps round."""
        needed = -(-(self.length + self.max_lag + 1) // self.decimation)
        return self.decimation * scipy.fft.next_fast_len(needed, real=True)

    @cached_property
    def frequencies(self) -> NDArray[np.floating]:
        """Of the transform of a decimated window."""
        return np.arange(self.fft_length // self.decimation // 2 + 1) * (self.rate / self.fft_length)

    @cached_property
    def bins(self) -> slice:
        """The frequencies that are kept: the band with its skirts."""
        first, stop = np.searchsorted(self.frequencies, np.multiply(self.band, BAND_SKIRTS))
        return slice(int(first), int(stop))

    @cached_property
    def taper(self) -> NDArray[np.float32]:
        """Of a decimated window."""
        return window_taper(self.length // self.decimation)

    @cached_property
    def lines(self) -> NDArray[np.float32]:
        """An orthonormal basis of the straight lines through a decimated window, shape (2, sample)."""
        lines = np.array([np.ones(len(self.taper)), np.linspace(-1, 1, len(self.taper))])
        return (lines / np.linalg.norm(lines, axis=1, keepdims=True)).astype(np.float32)

    def band_pass(self, band: tuple[float, float]) -> NDArray[np.float32]:
        """The taper of a band, at `frequencies`."""
        return _band_pass(self, band)

    @property
    def per_interval(self) -> int:
        """Windows in each interval. None crosses into the next."""
        return (self.interval - self.length) // self.step + 1

    def starts(self, n_samples: int) -> NDArray[np.intp]:
        """First sample of each window of a day, shape (interval, window)."""
        return np.arange(0, n_samples, self.interval)[:, None] + self.step * np.arange(self.per_interval)


@lru_cache(maxsize=4)
def _band_pass(windows: Windows, band: tuple[float, float]) -> NDArray[np.float32]:
    return band_taper(windows.frequencies, band)
