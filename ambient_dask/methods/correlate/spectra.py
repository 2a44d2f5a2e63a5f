"""The normalised spectra of a record's windows: each station's half of Welch's coherency (Seats et al., 2012)."""

from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from typing import Literal

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ambient_dask.methods.correlate.running_mean import running_mean
from ambient_dask.methods.correlate.windows import Windows
from ambient_dask.signal.gaps import fill, is_whole
from ambient_dask.signal.resampling import resample
from ambient_dask.signal.traces import TINY

Gain = NDArray[np.float32] | float

FLAT = 1e-6  # of a window's largest value: what is left of a line after detrending in single precision
BATCH_SAMPLES = 2**17  # windows are taken this many samples at a time, to stay in the cache
LANES = 4  # transforms that SciPy makes at once; one that is left over takes nearly as long


class Verdict(IntEnum):
    """Why a window is dropped, in the order in which the tests are made."""

    GAP = 0
    FLAT = 1
    TRANSIENT = 2
    GOOD = 3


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
    factor, cuts = windows.decimation, []
    for verdict, record in zip(verdicts, records, strict=True):
        if not is_whole(record):
            missing = np.flatnonzero(~np.isfinite(record))
            verdict[missing.searchsorted(starts) < missing.searchsorted(starts + windows.length)] = Verdict.GAP
            record = fill(record)
        slow = resample(record, 0, Fraction(factor), len(record) // factor, 1.0)
        cuts.append(sliding_window_view(slow, windows.length // factor))

    weights = _band_weights(windows, normalisation)
    spectra = np.empty((len(records), *starts.shape, len(weights)), np.complex64)
    batch = LANES * max(1, BATCH_SAMPLES // (LANES * len(records) * len(windows.taper)))
    padded = np.zeros((len(records), batch, windows.fft_length // factor), np.float32)
    # Intervals make no difference here: their windows are taken as one row.
    firsts, row = starts.ravel() // factor, spectra.reshape(len(records), starts.size, -1)
    for part in (slice(first, first + batch) for first in range(0, starts.size, batch)):
        verdict = verdicts.reshape(len(records), -1)[:, part]
        if (verdict == Verdict.GAP).all():
            row[:, part] = 0
            continue
        own = padded[:, : verdict.shape[1]]
        samples = own[..., : len(windows.taper)]
        for channel, target in zip(cuts, samples, strict=True):
            target[:] = channel[firsts[part]]
        share = _screen(samples, verdict, windows.lines, normalisation.reject)
        samples *= windows.taper
        spectrum, gain = _transform(own, share, windows, normalisation)
        np.multiply(spectrum, gain * weights, out=row[:, part])
    return spectra, verdicts


def _screen(
    samples: NDArray[np.float32], verdicts: NDArray[np.uint8], lines: NDArray[np.float32], reject: float | None
) -> NDArray[np.float32]:
    """Detrend windows, shape (channel, window, sample), in place. Zero the bad ones, and enter them in `verdicts`.

    Returns each window's share: one over the number of its good channels, shape (window, 1).
    """
    level = np.maximum(np.abs(samples[..., 0]), np.abs(samples[..., -1]))
    samples -= samples[..., :1].copy()  # so that an offset does not swamp the sums
    samples -= np.vecdot(samples[..., None, :], lines) @ lines
    deviation = np.sqrt(np.vecdot(samples, samples) / samples.shape[-1])
    verdicts[(verdicts == Verdict.GOOD) & (deviation <= FLAT * level)] = Verdict.FLAT
    good = verdicts == Verdict.GOOD
    samples[~good] = 0
    if reject is not None:
        # Against the deviation of the whole vector, so that noise along one azimuth is judged like a vertical.
        peak = _length(samples).max(axis=-1)
        verdicts[good & (peak > reject * np.linalg.norm(deviation * good, axis=0))] = Verdict.TRANSIENT
        samples[verdicts == Verdict.TRANSIENT] = 0
    return (1 / np.maximum(good.sum(axis=0), 1)).astype(np.float32)[:, None]


def _transform(
    padded: NDArray[np.float32], share: NDArray[np.float32], windows: Windows, normalisation: Normalisation
) -> tuple[NDArray[np.complex64], Gain]:
    """The kept bins of tapered windows that are normalised in time, and the whitening that is still to be applied."""
    spectrum = scipy.fft.rfft(padded)
    if normalisation.time != "none":
        if normalisation.whiten_first:
            spectrum *= _whitening(spectrum, share, slice(0, spectrum.shape[-1]), windows, normalisation)

        def band_passed(band: tuple[float, float]) -> NDArray[np.float32]:
            return scipy.fft.irfft(spectrum * windows.band_pass(band), padded.shape[-1])[..., : len(windows.taper)]

        samples = band_passed(windows.band)
        if normalisation.time == "onebit":
            size = _length(samples)
        else:
            guide = samples if normalisation.running_band == windows.band else band_passed(normalisation.running_band)
            size = running_mean(_length(guide), normalisation.running_samples // 2)
        np.multiply(samples, _reciprocal(size, share) * windows.taper, out=padded[..., : len(windows.taper)])
        spectrum = scipy.fft.rfft(padded)
        if normalisation.whiten_first:
            return spectrum[..., windows.bins], 1.0
    return spectrum[..., windows.bins], _whitening(spectrum, share, windows.bins, windows, normalisation)


def _whitening(
    spectrum: NDArray[np.complex64],
    share: NDArray[np.float32],
    bins: slice,
    windows: Windows,
    normalisation: Normalisation,
) -> Gain:
    """One over the amplitude that the channels share, in `bins` of the spectrum."""
    if normalisation.whitening == "none":
        return 1.0
    if normalisation.whitening == "level":
        power = windows.band_pass(windows.band)[windows.bins] ** 2
        size = np.sqrt(_length(spectrum[..., windows.bins]) ** 2 @ (power / power.sum()))[:, None]
    elif normalisation.whitening == "plain":
        size = _length(spectrum[..., bins])
    else:
        half = round(normalisation.smoothing * windows.fft_length / windows.length) // 2
        first = max(0, bins.start - half)
        size = running_mean(_length(spectrum[..., first : bins.stop + half]), half)
        size = size[..., bins.start - first : bins.stop - first]
    return _reciprocal(size, share)


def _band_weights(windows: Windows, normalisation: Normalisation) -> NDArray[np.float32]:
    """The band's taper on the kept bins, times the scale of the result."""
    weights = windows.band_pass(windows.band)[windows.bins]
    ends_white = normalisation.whitening != "none" and (normalisation.time == "none" or not normalisation.whiten_first)
    if ends_white:
        return weights * np.float32(np.sqrt(windows.fft_length / (2 * np.sum(weights**2))))
    return weights * np.float32(np.sqrt(windows.decimation / np.sum(windows.taper**2)))


def _length(vectors: NDArray) -> NDArray[np.float32]:
    """Length of real or complex vectors along the first axis."""
    sizes = np.abs(vectors)
    return sizes[0] if len(sizes) == 1 else np.sqrt(np.einsum("i...,i...->...", sizes, sizes))


def _reciprocal(size: NDArray[np.float32], share: NDArray[np.float32]) -> NDArray[np.float32]:
    """One over a channel's part of a size. It stays finite where the size is zero, so that zeros stay zeros."""
    return share**-0.5 / (size + TINY)
