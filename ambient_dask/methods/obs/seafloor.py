"""One day of an ocean-bottom station: fit its tilt and compliance noise, subtract it, and mask where that harms."""

from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction
from functools import lru_cache
from math import gcd
from typing import Literal

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.methods.obs.tilt_compliance import LOWEST_BIN, Fit, Limits, below, fit_in_turn, fit_jointly
from ambient_dask.methods.obs.transfer import (
    HORIZONTALS,
    PRESSURE,
    VERTICAL,
    Real,
    cut,
    predict,
    ratio,
    screened_matrix,
    smooth,
    tapered_spectra,
)
from ambient_dask.signal.gaps import fill
from ambient_dask.signal.resampling import resample
from ambient_dask.signal.tapers import ramp
from ambient_dask.signal.water_waves import compliance_cutoff

BANDS = ((0.01, 0.05), (0.05, 0.1), (0.1, 0.2))  # Hz, those of Table 1 of Tian and Ritzwoller (2017)
SHOWN = 0.25  # Hz, up to which spectra are kept for inspection
FEWEST_SEGMENTS = 12
LEAST_COVERAGE = 0.25  # of the best of the other channels: the gaps of a poorer one would cost more than it gains
SKIRT = 0.002  # Hz on each side of a band's edge; steeper filters would ring, and widen the masks
CYCLES = 8  # bandwidth times duration of the short running mean in which a transient is sought
LONGER = 5  # the long running mean, in short ones
WORSE = (1.5, 1.2)  # corrected over raw rms, in the short and the long running mean, from which a span is masked
MARGIN = 200  # s masked on each side of a gap or a transient


class Flag(IntEnum):
    """What became of a sample of the vertical."""

    NO_DATA = 0
    KEPT = 1
    GAP_ON_OTHER_CHANNEL = 2
    TRANSIENT_ON_OTHER_CHANNEL = 3


@dataclass(frozen=True)
class Cleaning:
    """How records at `rate` Hz are cleaned."""

    rate: float
    length: int
    """Samples in a window."""
    method: Literal["joint", "sequential"]
    tilt_cutoff: float
    min_coherence: float
    iterations: int
    reject: float

    @property
    def frequencies(self) -> NDArray[np.floating]:
        """Those of a window, up to `SHOWN`."""
        step = self.rate / self.length
        return np.arange(min(int(SHOWN / step + 1e-6), self.length // 2) + 1) * step


@dataclass
class Cleaned:
    """The corrected vertical, and how it came about. Spectra lie on `Cleaning.frequencies`."""

    waveform: NDArray[np.float32]
    flags: NDArray[np.uint8]
    usable: list[int] = field(default_factory=list)
    """The channels, other than the vertical, that had enough data."""
    fit: Fit | None = None
    """On the frequencies of a window. They may go on past `Cleaning.frequencies`."""
    angle: float = np.nan
    windows: int = 0
    """That went into the fit."""
    densities: Real | None = None
    """Median power spectral density of the vertical before and after, shape (2, frequency)."""
    reduction: Real | None = None
    """Median over the windows of rms before / rms after, in each of `BANDS`. NaN past the Nyquist frequency."""

    @classmethod
    def untouched(cls, vertical: NDArray[np.float32]) -> "Cleaned":
        return cls(vertical, np.isfinite(vertical).astype(np.uint8))


def clean_day(channels: NDArray[np.float32], depth: float, cleaning: Cleaning) -> Cleaned:
    """Take the tilt and compliance noise from a vertical.

    Parameters
    ----------
    channels
        The vertical, two horizontals at right angles and the pressure, shape (4, sample), in any units. NaN in
        gaps, and throughout for a channel that is absent.
    depth
        Of the water, in metres.
    """
    result = Cleaned.untouched(channels[VERTICAL])
    cutoffs = cleaning.tilt_cutoff, compliance_cutoff(depth)
    top = max(SHOWN, *cutoffs)
    # All the work is done at the lowest rate that holds the noise. Only its prediction returns to the full rate.
    common, room = gcd(cleaning.length, channels.shape[1]), max(1, int(0.84 * cleaning.rate / 2 / top))
    factor = max(factor for factor in range(1, room + 1) if common % factor == 0)
    rate, length = cleaning.rate / factor, cleaning.length // factor
    slow, missing = _decimate(channels, factor)

    whole = ~cut(missing, length).any(axis=-1) & (np.ptp(cut(slow, length), axis=-1) > 0)
    result.usable = _usable(whole)
    if not result.usable:
        return result
    present = [VERTICAL, *result.usable]
    frequencies = scipy.fft.rfftfreq(length, 1 / rate)
    frequencies = frequencies[frequencies <= top * (1 + 1e-6)]
    shared = whole[present].all(axis=0)
    spectra = np.zeros((4, shared.sum(), len(frequencies)), complex)
    for channel in present:
        spectra[channel] = tapered_spectra(cut(slow[channel], length)[shared])[:, : len(frequencies)]

    tilt = below(frequencies, cutoffs[0]) * any(channel in present for channel in HORIZONTALS)
    compliance = below(frequencies, cutoffs[1]) * (PRESSURE in present)
    matrix, kept = screened_matrix(spectra, LOWEST_BIN + int(np.count_nonzero(tilt + compliance)), cleaning.reject)
    result.windows = int(kept.sum())
    limits = Limits(tilt, compliance, cleaning.min_coherence, result.windows)
    joint = cleaning.method == "joint"
    result.fit = fit_jointly(matrix, limits) if joint else fit_in_turn(matrix, limits, cleaning.iterations)
    result.angle = result.fit.angle(limits)

    before = after = slow[VERTICAL]
    lost = missing[VERTICAL]
    if used := [channel for channel in result.usable if result.fit.transfer[:, channel].any()]:
        noise = predict(slow, result.fit.transfer, length)
        after = before - noise
        gaps = _widen(missing[used].max(axis=0), rate)
        transients = _worsened(before, after, lost | gaps, rate, max(cutoffs))
        lost = lost | gaps | transients
        result.waveform = result.waveform - resample(noise, 0, Fraction(1, factor), len(channels[0]))
        for mask, flag in (transients, Flag.TRANSIENT_ON_OTHER_CHANNEL), (gaps, Flag.GAP_ON_OTHER_CHANNEL):
            result.flags[np.repeat(mask, factor) & (result.flags != Flag.NO_DATA)] = flag
        result.waveform[result.flags != Flag.KEPT] = np.nan

    if (intact := ~cut(lost, length).any(axis=-1)).any():
        shown = cleaning.frequencies
        power = np.abs(tapered_spectra(cut(np.array([before, after]), length)[:, intact])[..., : len(shown)]) ** 2
        result.densities = np.median(power, axis=1) * (2 / rate / np.log(2))  # ln 2: a median of noise power to a mean
        result.reduction = np.array([_reduction(power, shown, band) for band in BANDS])
    return result


def _decimate(channels: NDArray[np.float32], factor: int) -> tuple[Real, NDArray[np.bool_]]:
    """The channels at a lower rate, with lines across their gaps; and where those are."""
    slow = np.zeros((4, channels.shape[1] // factor))
    missing = np.zeros(slow.shape, bool)
    for own, gaps, samples in zip(slow, missing, channels, strict=True):
        gaps[np.flatnonzero(~np.isfinite(samples)) // factor] = True
        if not gaps.all():
            filled = fill(samples)
            own[:] = resample(filled - filled[0], 0, Fraction(factor), len(own))
    return slow, missing


def _usable(whole: NDArray[np.bool_]) -> list[int]:
    """The channels that share enough whole windows, shape (4, window), with the vertical and with each other."""
    counts = (whole & whole[VERTICAL]).sum(axis=1)[1:]
    shared, usable = whole[VERTICAL], []
    for channel in (1 + np.argsort(-counts, kind="stable")).tolist():
        if (shared & whole[channel]).sum() >= max(FEWEST_SEGMENTS, LEAST_COVERAGE * counts.max()):
            shared = shared & whole[channel]
            usable.append(channel)
    return sorted(usable)


def _worsened(before: Real, after: Real, ignored: NDArray[np.bool_], rate: float, top: float) -> NDArray[np.bool_]:
    """Where the correction has made the vertical louder in some band, as it does when it copies in a transient."""
    bands = [(SKIRT, BANDS[0][0]), *BANDS[:-1], (BANDS[-1][0], max(BANDS[-1][1], top))]
    n = len(before)
    # The cosine transform mirrors the ends, so that the two ends of a day do not meet.
    traces = np.array([fill(np.where(ignored, np.nan, trace)) for trace in (before, after)])
    spectra = scipy.fft.dct(ratio(traces, traces.std()).astype(np.float32))
    powers = []
    for low, high in bands:
        passed = scipy.fft.idct(spectra * _band(n, rate, low, high))
        powers.append((passed**2, max(1, round(CYCLES * rate / (high - low)))))

    masked = np.zeros(n, bool)
    for long, worse in enumerate(WORSE):
        # The second look is at what the first has left, so that one sharp transient does not cost a long span.
        counted = ~ignored & ~masked
        found = np.zeros(n, bool)
        for power, width in powers:
            raw, corrected = smooth(power * counted, width * LONGER**long)
            # A lull in the raw record is no reason to mask.
            usual = 0 if long else smooth(power[0] * counted, width * LONGER)
            found |= counted & (corrected > worse**2 * np.maximum(raw, usual))
        masked |= _widen(found, rate)
    return masked


@lru_cache(maxsize=16)
def _band(n: int, rate: float, low: float, high: float) -> NDArray[np.float32]:
    """Weights of a cosine transform that pass a band."""
    frequencies = np.arange(n) * rate / (2 * n)
    return ramp(frequencies, low - SKIRT, low + SKIRT) * ramp(frequencies, high + SKIRT, high - SKIRT)


def _widen(mask: NDArray[np.bool_], rate: float) -> NDArray[np.bool_]:
    """With `MARGIN` on both sides of each span."""
    from scipy.ndimage import maximum_filter1d

    return maximum_filter1d(mask, 2 * round(MARGIN * rate) + 1) if mask.any() else mask


def _reduction(power: Real, frequencies: NDArray[np.floating], band: tuple[float, float]) -> float:
    if band[1] > frequencies[-1]:
        return np.nan
    before, after = power[..., (frequencies >= band[0]) & (frequencies < band[1])].sum(axis=-1)
    return float(np.sqrt(np.median(ratio(before, after))))
