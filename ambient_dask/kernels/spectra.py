"""The normalised spectra of a record's windows: each station's half of Welch's coherency (Seats et al., 2012)."""

from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from functools import cached_property
from math import gcd
from typing import Literal

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ambient_dask.kernels.gaps import detrend, fill
from ambient_dask.kernels.resampling import resample
from ambient_dask.kernels.tapers import BAND_SKIRTS, band_taper, window_taper

FLAT = 1e-6  # of a window's largest value: what is left of a line after detrending in single precision
BATCH_SAMPLES = 2**17  # windows are taken this many samples at a time, to stay in the cache


class Verdict(IntEnum):
    """Why a window is dropped, in the order in which the tests are made."""

    GAP = 0
    FLAT = 1
    TRANSIENT = 2
    GOOD = 3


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

    @property
    def per_interval(self) -> int:
        """Windows in each interval. None crosses into the next."""
        return (self.interval - self.length) // self.step + 1

    def starts(self, n_samples: int) -> NDArray[np.intp]:
        """First sample of each window of a day, shape (interval, window)."""
        return np.arange(0, n_samples, self.interval)[:, None] + self.step * np.arange(self.per_interval)


@dataclass(frozen=True)
class Normalisation:
    """What is done to each window, in time and in frequency."""

    reject: float | None
    """Standard deviations that a window's largest value may reach."""
    time: Literal["none", "onebit", "running_mean"]
    running_band: tuple[float, float]
    running_samples: int
    whitening: Literal["smoothed", "plain", "none", "level"]
    """"level" keeps the shape of the spectrum and gives each window the power of a whitened one."""
    smoothing: int
    """Width of the running mean, in frequency steps of the unpadded window."""
    whiten_first: bool


def window_spectra(
    records: NDArray[np.float32], windows: Windows, normalisation: Normalisation
) -> tuple[NDArray[np.complex64], NDArray[np.uint8]]:
    """Normalised spectra of the windows of one day.

    Parameters
    ----------
    records
        Shape (channel, sample), with NaN in gaps: one channel, or two horizontals. Those share every weight
        and every rejection wherever both have data, so that the result does not depend on their azimuth.

    Returns
    -------
    spectra
        Shape (channel, interval, window, frequency), zero for a dropped window. They are scaled so that the
        inverse FFT of a product is the mean lagged product, and 1 at zero lag for a whitened record with itself.
    verdicts
        Shape (channel, interval, window), as `Verdict`.
    """
    starts = windows.starts(records.shape[-1])
    verdicts = np.full((len(records), *starts.shape), Verdict.GOOD, np.uint8)
    factor = windows.decimation
    slow = np.empty((len(records), records.shape[-1] // factor), np.float32)
    for verdict, record, decimated in zip(verdicts, records, slow, strict=True):
        missing = np.flatnonzero(~np.isfinite(record))
        decimated[:] = resample(fill(record) if len(missing) else record, 0, Fraction(factor), len(decimated), 1.0)
        verdict[np.searchsorted(missing, starts) < np.searchsorted(missing, starts + windows.length)] = Verdict.GAP

    cuts = sliding_window_view(slow, windows.length // factor, axis=-1)
    taper = window_taper(cuts.shape[-1])
    weights = _band_weights(windows, normalisation, taper)
    spectra = np.zeros((len(records), *starts.shape, len(weights)), np.complex64)
    batch = max(1, BATCH_SAMPLES // cuts.shape[-1])
    for interval in range(len(starts)):
        for first in range(0, starts.shape[1], batch):
            part = slice(first, first + batch)
            verdict = verdicts[:, interval, part]
            if (verdict == Verdict.GAP).all():
                continue
            samples, share = _screen(cuts[:, starts[interval, part] // factor], verdict, normalisation.reject)
            samples *= taper
            spectrum = _transform(samples, share, taper, windows, normalisation)
            np.multiply(spectrum, weights, out=spectra[:, interval, part])
    return spectra, verdicts


def _screen(
    raw: NDArray[np.float32], verdicts: NDArray[np.uint8], reject: float | None
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Detrend windows, shape (channel, window, sample), zero the bad ones and enter them in `verdicts`.

    Also returns each window's share: one over the number of its good channels, shape (window, 1).
    """
    samples = detrend(raw)
    deviation = np.sqrt(np.vecdot(samples, samples) / samples.shape[-1])
    level = np.maximum(np.abs(raw[..., 0]), np.abs(raw[..., -1]))
    verdicts[(verdicts == Verdict.GOOD) & (deviation <= FLAT * level)] = Verdict.FLAT
    good = verdicts == Verdict.GOOD
    samples[~good] = 0
    if reject is not None:
        # Against the deviation of the whole vector, so that noise along one azimuth is judged like a vertical.
        peak = _length(samples).max(axis=-1)
        verdicts[good & (peak > reject * np.linalg.norm(deviation * good, axis=0))] = Verdict.TRANSIENT
        samples[verdicts == Verdict.TRANSIENT] = 0
    return samples, (1 / np.maximum(good.sum(axis=0), 1)).astype(np.float32)[:, None]


def _transform(
    samples: NDArray[np.float32],
    share: NDArray[np.float32],
    taper: NDArray[np.float32],
    windows: Windows,
    normalisation: Normalisation,
) -> NDArray[np.complex64]:
    """The kept bins of tapered windows, normalised in time and whitened in the order asked for."""
    n = windows.fft_length // windows.decimation
    spectrum = scipy.fft.rfft(samples, n)
    if normalisation.time == "none":
        return _whiten(spectrum, share, windows.bins, windows, normalisation)

    def band_passed(band: tuple[float, float]) -> NDArray[np.float32]:
        return scipy.fft.irfft(spectrum * band_taper(windows.frequencies, band), n)[..., : len(taper)]

    if normalisation.whiten_first:
        spectrum = _whiten(spectrum, share, slice(0, spectrum.shape[-1]), windows, normalisation)
    samples = band_passed(windows.band)
    if normalisation.time == "onebit":
        size = _length(samples)
    else:
        guide = samples if normalisation.running_band == windows.band else band_passed(normalisation.running_band)
        size = uniform_filter1d(_length(guide), normalisation.running_samples, mode="mirror")
    spectrum = scipy.fft.rfft(samples * (_reciprocal(size * np.sqrt(share)) * taper), n)
    if normalisation.whiten_first:
        return spectrum[..., windows.bins]
    return _whiten(spectrum, share, windows.bins, windows, normalisation)


def _whiten(
    spectrum: NDArray[np.complex64],
    share: NDArray[np.float32],
    bins: slice,
    windows: Windows,
    normalisation: Normalisation,
) -> NDArray[np.complex64]:
    """`bins` of the spectrum, over the amplitude that the channels share."""
    if normalisation.whitening == "none":
        return spectrum[..., bins]
    if normalisation.whitening == "level":
        power = band_taper(windows.frequencies[windows.bins], windows.band) ** 2
        size = np.sqrt(_length(spectrum[..., windows.bins]) ** 2 @ (power / power.sum()))[:, None]
    elif normalisation.whitening == "plain":
        size = _length(spectrum[..., bins])
    else:
        half = round(normalisation.smoothing * windows.fft_length / windows.length) // 2
        first = max(0, bins.start - half)
        size = uniform_filter1d(_length(spectrum[..., first : bins.stop + half]), 2 * half + 1, mode="mirror")
        size = size[..., bins.start - first : bins.stop - first]
    return spectrum[..., bins] * _reciprocal(size * np.sqrt(share))


def _band_weights(windows: Windows, normalisation: Normalisation, taper: NDArray[np.float32]) -> NDArray[np.float32]:
    """The band's taper on the kept bins, times the scale of the result."""
    weights = band_taper(windows.frequencies[windows.bins], windows.band)
    ends_white = normalisation.whitening != "none" and (normalisation.time == "none" or not normalisation.whiten_first)
    if ends_white:
        return weights * np.float32(np.sqrt(windows.fft_length / (2 * np.sum(weights**2))))
    return weights * np.float32(np.sqrt(windows.decimation / np.sum(taper**2)))


def _length(vectors: NDArray) -> NDArray[np.float32]:
    """Length of real or complex vectors along the first axis."""
    sizes = np.abs(vectors)
    return sizes[0] if len(sizes) == 1 else np.sqrt(np.einsum("i...,i...->...", sizes, sizes))


def _reciprocal(size: NDArray[np.float32]) -> NDArray[np.float32]:
    """One over a size. It stays finite where the size is zero, so that zeros stay zeros."""
    return np.reciprocal(np.maximum(size, np.float32(1e-30)))
