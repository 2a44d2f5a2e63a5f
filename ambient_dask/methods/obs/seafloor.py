"""One day of an ocean-bottom station: fit its tilt and compliance noise, subtract it, and mask where that harms."""

from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction
from math import gcd
from typing import Literal, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.methods.obs.joint import fit_jointly
from ambient_dask.methods.obs.masks import Mask, find_transients, with_margin
from ambient_dask.methods.obs.prediction import predict
from ambient_dask.methods.obs.screening import screened_matrix
from ambient_dask.methods.obs.sequential import fit_in_turn
from ambient_dask.methods.obs.tilt_compliance import LOWEST_BIN, ByNoise, Fit, Limits, below, tilt_angle
from ambient_dask.methods.obs.transfer import (
    HORIZONTALS,
    N_CHANNELS,
    PRESSURE,
    VERTICAL,
    Real,
    half_overlapped,
    ratio,
    tapered_spectra,
)
from ambient_dask.signal.gaps import fill
from ambient_dask.signal.resampling import resample
from ambient_dask.signal.water_waves import compliance_cutoff

BANDS = ((0.01, 0.05), (0.05, 0.1), (0.1, 0.2))  # Hz, those of Table 1 of Tian and Ritzwoller (2017)
HIGHEST_STORED = 0.25  # Hz, up to which spectra are kept for inspection
PASSBAND = 0.84  # of the new Nyquist frequency, up to which `resample` leaves a record as it is
ROUNDING = 1e-6  # lets a frequency that lies exactly on a limit count as within it
FEWEST_WINDOWS = 12  # without gaps, that a channel must share with the others
LEAST_COVERAGE = 0.25  # of the best of the other channels: the gaps of a poorer one would cost more than it gains


class Flag(IntEnum):
    """What became of a sample of the vertical."""

    NO_DATA = 0
    KEPT = 1
    GAP_ON_OTHER_CHANNEL = 2
    TRANSIENT_ON_OTHER_CHANNEL = 3


@dataclass(frozen=True)
class Cleaning:
    """How records at `rate` Hz are cleaned. The fields from `method` on are the keys of [obs]."""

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
        """Those of a window in Hz, up to `HIGHEST_STORED` or the Nyquist frequency."""
        step = self.rate / self.length
        last_bin = min(int(HIGHEST_STORED / step + ROUNDING), self.length // 2)
        return np.arange(last_bin + 1) * step


class NoiseLevels(NamedTuple):
    """The vertical before and after the correction, in the median of the windows that have no gap and no mask."""

    psd_before: Real
    """Power per Hz, on `Cleaning.frequencies`."""
    psd_after: Real
    reduction: Real
    """rms before / rms after, in each of `BANDS`. NaN past the Nyquist frequency."""


@dataclass
class Cleaned:
    """The corrected vertical, and how it came about."""

    waveform: NDArray[np.float32]
    flags: NDArray[np.uint8]
    """A `Flag` for each sample."""
    usable: list[int] = field(default_factory=list)
    """The channels, other than the vertical, that had enough data."""
    fit: Fit | None = None
    """On the frequencies of a window. They may go on past `Cleaning.frequencies`."""
    angle: float = np.nan
    """Degrees by which the vertical axis leans."""
    windows: int = 0
    """How many went into the fit."""
    levels: NoiseLevels | None = None

    @classmethod
    def untouched(cls, vertical: NDArray[np.float32]) -> "Cleaned":
        """The vertical as it was recorded. Its flags are KEPT (1) where it has data, and else NO_DATA (0)."""
        return cls(waveform=vertical, flags=np.isfinite(vertical).astype(np.uint8))


class _Decimated(NamedTuple):
    """The four channels at a lower rate."""

    samples: Real
    """Shape (4, sample), with a line drawn across each gap."""
    missing: Mask
    """Where those gaps are."""
    factor: int
    """Recorded samples in one of these."""
    rate: float
    length: int
    """Of a window, in these samples."""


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
    cutoffs = ByNoise(tilt=cleaning.tilt_cutoff, compliance=compliance_cutoff(depth))
    highest_frequency = max(HIGHEST_STORED, *cutoffs)
    # For speed, all is done at the lowest rate that holds the noise. Only its prediction returns to the full rate.
    decimated = _decimate(channels, cleaning, highest_frequency)

    result = Cleaned.untouched(channels[VERTICAL])
    result.usable, shared_windows = _usable_channels(decimated)
    if not result.usable:
        return result

    frequencies = scipy.fft.rfftfreq(decimated.length, 1 / decimated.rate)
    frequencies = frequencies[frequencies <= highest_frequency * (1 + ROUNDING)]
    spectra = np.zeros((N_CHANNELS, shared_windows.sum(), len(frequencies)), complex)
    for channel in VERTICAL, *result.usable:
        windows = half_overlapped(decimated.samples[channel], decimated.length)[shared_windows]
        spectra[channel] = tapered_spectra(windows)[:, : len(frequencies)]

    bands = _corrected_bands(frequencies, cutoffs, result.usable)
    judged_bins = LOWEST_BIN + int(np.count_nonzero(bands.tilt + bands.compliance))  # up to the higher cutoff
    matrix, kept = screened_matrix(spectra, judged_bins, cleaning.reject)
    result.windows = int(kept.sum())

    limits = Limits(bands.tilt, bands.compliance, cleaning.min_coherence, result.windows)
    if cleaning.method == "joint":
        result.fit = fit_jointly(matrix, limits)
    else:
        result.fit = fit_in_turn(matrix, limits, cleaning.iterations)
    result.angle = tilt_angle(result.fit.relations.tilt, limits)

    raw = decimated.samples[VERTICAL]
    corrected = raw
    lost = decimated.missing[VERTICAL]
    used = [channel for channel in result.usable if result.fit.transfer[:, channel].any()]
    if used:
        noise = predict(decimated.samples, result.fit.transfer, decimated.length)
        corrected = raw - noise
        missing_on_any = decimated.missing[used].max(axis=0)
        gaps = with_margin(missing_on_any, decimated.rate)
        transients = find_transients(raw, corrected, lost | gaps, decimated.rate, highest_cutoff=max(cutoffs))
        lost = lost | gaps | transients

        full_rate_noise = resample(noise, first=0, step=Fraction(1, decimated.factor), count=channels.shape[1])
        result.waveform = result.waveform - full_rate_noise
        # A gap is flagged last, so that it is named where both apply.
        _set_flag(result.flags, transients, Flag.TRANSIENT_ON_OTHER_CHANNEL, decimated.factor)
        _set_flag(result.flags, gaps, Flag.GAP_ON_OTHER_CHANNEL, decimated.factor)
        result.waveform[result.flags != Flag.KEPT] = np.nan

    result.levels = _noise_levels(raw, corrected, lost, decimated, cleaning.frequencies)
    return result


def _decimate(channels: NDArray[np.float32], cleaning: Cleaning, highest_frequency: float) -> _Decimated:
    """The channels at the lowest rate that holds `highest_frequency` Hz."""
    n_samples = channels.shape[1]
    # The factor must divide both the day and the window, so that the frequencies of a window stay the same.
    greatest_factor = max(1, int(PASSBAND * cleaning.rate / 2 / highest_frequency))
    common_divisor = gcd(cleaning.length, n_samples)
    factor = max(factor for factor in range(1, greatest_factor + 1) if common_divisor % factor == 0)

    samples = np.zeros((N_CHANNELS, n_samples // factor))
    missing = np.zeros(samples.shape, bool)
    for channel, record in enumerate(channels):
        in_gaps = np.flatnonzero(~np.isfinite(record))
        missing[channel, in_gaps // factor] = True
        if missing[channel].all():
            continue
        filled = fill(record)
        # An offset, such as the weight of the water on a gauge, would use up the digits of single precision.
        samples[channel] = resample(filled - filled[0], first=0, step=Fraction(factor), count=samples.shape[1])
    return _Decimated(samples, missing, factor, rate=cleaning.rate / factor, length=cleaning.length // factor)


def _usable_channels(decimated: _Decimated) -> tuple[list[int], Mask]:
    """The channels that share enough good windows with the vertical and with each other, and those windows."""
    has_gap = half_overlapped(decimated.missing, decimated.length).any(axis=-1)
    varies = np.ptp(half_overlapped(decimated.samples, decimated.length), axis=-1) > 0
    good = varies & ~has_gap  # (4, window)

    shared = good[VERTICAL]
    counts = {channel: (shared & good[channel]).sum() for channel in (*HORIZONTALS, PRESSURE)}
    fewest = max(FEWEST_WINDOWS, LEAST_COVERAGE * max(counts.values()))
    # The most complete channel goes first, so that a poor one cannot shut it out.
    usable = []
    for channel in sorted(counts, key=lambda channel: -counts[channel]):
        still_shared = shared & good[channel]
        if still_shared.sum() >= fewest:
            shared = still_shared
            usable.append(channel)
    return sorted(usable), shared


def _corrected_bands(frequencies: Real, cutoffs: ByNoise[float], usable: list[int]) -> ByNoise[Real]:
    """The weights of the frequencies at which each noise may be corrected. All zero where its sensor is lacking."""
    nowhere = np.zeros(len(frequencies))
    has_horizontal = any(channel in usable for channel in HORIZONTALS)
    return ByNoise(
        tilt=below(frequencies, cutoffs.tilt) if has_horizontal else nowhere,
        compliance=below(frequencies, cutoffs.compliance) if PRESSURE in usable else nowhere,
    )


def _set_flag(flags: NDArray[np.uint8], mask: Mask, flag: Flag, factor: int) -> None:
    """Flag, in place, the samples with data under a mask that is sampled `factor` times more slowly."""
    flags[np.repeat(mask, factor) & (flags != Flag.NO_DATA)] = flag


def _noise_levels(
    raw: Real, corrected: Real, lost: Mask, decimated: _Decimated, frequencies: NDArray[np.floating]
) -> NoiseLevels | None:
    """Of the decimated vertical. None if every window has lost samples."""
    intact = ~half_overlapped(lost, decimated.length).any(axis=-1)
    if not intact.any():
        return None
    windows = half_overlapped(np.array([raw, corrected]), decimated.length)[:, intact]
    spectra = tapered_spectra(windows)[..., : len(frequencies)]
    power = np.abs(spectra) ** 2  # (2, window, frequency)

    # 2 / rate makes a one-sided density. The power of Gaussian noise in one bin has an exponential distribution,
    # whose median is ln 2 times its mean.
    psd_before, psd_after = np.median(power, axis=1) * (2 / decimated.rate / np.log(2))
    reduction = np.array([_reduction(power, frequencies, band) for band in BANDS])
    return NoiseLevels(psd_before, psd_after, reduction)


def _reduction(power: Real, frequencies: NDArray[np.floating], band: tuple[float, float]) -> float:
    """The median of rms before / rms after in a band, from power of the shape (2, window, frequency)."""
    low, high = band
    if high > frequencies[-1]:
        return np.nan
    in_band = (frequencies >= low) & (frequencies < high)
    before, after = power[..., in_band].sum(axis=-1)
    return float(np.sqrt(np.median(ratio(before, after))))
