"""Fans: the mean strength of the waves that leave a station through each sector of azimuth.

The equations are in docs/methods/directionality.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.signal.ftan import PHASE_OVER_GROUP
from ambient_dask.signal.means import binned, mean_of

ROUNDING = 1e-9  # a period that lies outside a band by this fraction lies on its edge


@dataclass(frozen=True)
class Layout:
    """The axes of the measurements and of the fans."""

    periods: NDArray[np.float64]
    """Seconds, of the measurements."""
    curve_periods: NDArray[np.float64]
    """Seconds, of the reference curves."""
    bands: NDArray[np.float64]
    """The shortest and the longest period of each band in seconds, shape (band, 2)."""
    n_stations: int
    n_sectors: int


@dataclass(frozen=True)
class Corrections:
    """What makes paths of different lengths and durations comparable."""

    reference_distance: float
    """r0, in km."""
    reference_days: float
    """d0."""
    min_wavelengths: float
    """Shorter paths are left out."""


class Fans(NamedTuple):
    """The fan of each station."""

    strength: NDArray[np.float32]
    """Shape (season, band, station, sector). NaN in a sector without paths."""
    paths: NDArray[np.int32]
    """Their number, in the same shape."""
    heading: NDArray[np.float32]
    """Where the waves travel to, in degrees clockwise from north. Shape (season, band, station)."""


def sector_of(azimuth: NDArray, n_sectors: int) -> NDArray[np.int_]:
    """The index of the sector of each azimuth in degrees. The first sector is centred on north."""
    nearest_centre = np.floor(azimuth * n_sectors / 360 + 0.5).astype(int)
    return nearest_centre % n_sectors


def sector_sums(
    ratios: NDArray,
    days: NDArray,
    distance: NDArray,
    bins: NDArray,
    types: NDArray,
    curves: NDArray,
    layout: Layout,
    corrections: Corrections,
) -> tuple[NDArray, NDArray]:
    """The sum and the count of the paths' strengths, each of shape (season, band, station, sector).

    Parameters
    ----------
    ratios
        Down-weighted signal-to-noise ratios, shape (pair, side, season, component, period), with one component.
    days
        Of data in each stack, shape (pair, season, component).
    distance
        Of each pair, in km.
    bins
        station * n_sectors + sector, through which each wave leaves. Shape (pair, side).
    types, curves
        The type of each pair, and the group velocities of each type in km/s, shape (type, component, curve period).
    """
    # Wavelengths follow from the reference curve, since the measured velocity of a weak wave means nothing.
    group_velocity = np.array([_at_periods(curve, layout) for curve in curves[:, 0]])[types]
    least_distance = corrections.min_wavelengths * PHASE_OVER_GROUP * group_velocity * layout.periods
    is_long_enough = distance[:, None] >= least_distance  # (pair, period)

    # S = DSNR sqrt(r / r0) sqrt(d0 / d): a surface wave falls off as the root of the distance r, and the noise of a
    # stack as the root of its days d.
    gain = np.sqrt(distance[:, None, None] / corrections.reference_distance * corrections.reference_days / days)
    corrected = ratios[:, :, :, 0] * gain[:, None]  # (pair, side, season, period)
    corrected = np.where(is_long_enough[:, None, None], corrected, np.nan)
    strength = _band_means(corrected, layout)

    n_seasons, n_bands = strength.shape[2:]
    by_wave = strength.reshape(-1, n_seasons, n_bands)
    total, count = binned(by_wave, bins.ravel(), layout.n_stations * layout.n_sectors)
    shape = (layout.n_stations, layout.n_sectors, n_seasons, n_bands)
    return total.reshape(shape).transpose(2, 3, 0, 1), count.reshape(shape).transpose(2, 3, 0, 1)


def fans_from_sums(total: NDArray, count: NDArray) -> Fans:
    """The mean in each sector and the mean direction of each fan, from `sector_sums` over all pairs."""
    strength = mean_of(total, count)
    n_sectors = count.shape[-1]

    # Only what exceeds the fan's mean pulls the heading. Otherwise it would point to where most stations lie.
    n_with_paths = np.maximum((count > 0).sum(axis=-1, keepdims=True), 1)
    fan_mean = np.nansum(strength, axis=-1, keepdims=True) / n_with_paths
    excess = np.nan_to_num(np.maximum(strength - fan_mean, 0))
    resultant = excess @ np.exp(2j * np.pi * np.arange(n_sectors) / n_sectors)  # north + i east

    # Rounded first, so that an angle just under zero does not become 360.
    degrees = np.round(np.degrees(np.angle(resultant)), 3) % 360
    heading = np.where(resultant != 0, degrees, np.nan)
    return Fans(strength=strength.astype(np.float32), paths=count, heading=heading.astype(np.float32))


def _at_periods(curve: NDArray, layout: Layout) -> NDArray:
    """A reference curve at the periods of the measurements, bridged across its gaps and constant beyond its ends."""
    known = np.isfinite(curve)
    if not known.any():
        return np.full(len(layout.periods), np.nan)
    return np.interp(layout.periods, layout.curve_periods[known], curve[known])


def _band_means(values: NDArray, layout: Layout) -> NDArray:
    """The mean of the finite values in each band. Shape (..., period) becomes (..., band)."""
    periods = layout.periods[:, None]
    shortest, longest = layout.bands.T
    in_band = (periods >= shortest * (1 - ROUNDING)) & (periods <= longest * (1 + ROUNDING))
    total = np.nan_to_num(values) @ in_band
    count = np.isfinite(values).astype(float) @ in_band
    return mean_of(total, count)
