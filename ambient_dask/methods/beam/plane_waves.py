"""Conventional plane-wave beamforming over a band.

With U_jk(f) the spectrum of window k at station j, x_j its position and N_k the stations that have that window, the
power of a wave whose slowness vector s points to its source is

    P(s) = sum_k sum_f |sum_j U_jk(f) exp(-2 pi i f s.x_j)|^2 / sum_k N_k^2.

Multiplying out the square gives a constant, and one term for each pair of stations a < b:

    P(s) = P_0 + sum_ab Re sum_f C_ab(f) exp(2 pi i f s.(x_a - x_b)).

That term is the pair's correlation at the delay of the wave. docs/methods/beams.md has the derivation.
"""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.methods.beam.geometry import MIN_STATIONS, is_line
from ambient_dask.methods.beam.spectra import Windowing
from ambient_dask.signal.traces import TINY, phasor

SAMPLES_PER_PERIOD = 32  # of the correlations: linear interpolation is then off by 1 - cos(pi / 32) = 0.5 % at most
BATCH_VALUES = 2**20  # in an array over a batch of pairs, which bounds the memory
MAX_ITERATIONS = 20  # of the search for the peak
CONVERGED = 1e-5  # radians: the search ends with a step that changes no pair's phase by this much


@dataclass(frozen=True)
class Grid:
    """The plane waves for which the power is given."""

    back_azimuths: NDArray[np.float64]
    """Degrees clockwise from north, towards the source."""
    slownesses: NDArray[np.float64]
    """s/km, in even steps from zero."""

    @property
    def shape(self) -> tuple[int, int]:
        """(back_azimuth, slowness)."""
        return len(self.back_azimuths), len(self.slownesses)

    def vectors(self) -> NDArray[np.float64]:
        """East and north of each slowness vector in s/km, shape (back_azimuth * slowness, 2)."""
        angles = np.radians(self.back_azimuths)
        directions = np.stack([np.sin(angles), np.cos(angles)], axis=1)
        return (directions[:, None] * self.slownesses[:, None]).reshape(-1, 2)


class Beam(NamedTuple):
    """The beam of one interval. The fields are named as in beams.zarr."""

    power: NDArray[np.float64]
    """Shape (back_azimuth, slowness). It is 1 for one plane wave without noise."""
    peak_back_azimuth: float = np.nan
    """Degrees. NaN for a peak at zero slowness, or beyond the grid."""
    peak_velocity: float = np.nan
    """km/s. Infinite for a peak at zero slowness, and NaN for one beyond the grid."""
    peak_power: float = np.nan
    stations: int = 0
    """How many took part."""


class _Pairs(NamedTuple):
    """The terms of the power: see the top of this file."""

    auto_power: float
    """P_0, from each station with itself. It is the same for every slowness."""
    cross_spectra: NDArray[np.complex64]
    """C_ab, shape (pair, frequency)."""
    offsets: NDArray[np.float64]
    """x_a - x_b in km, shape (pair, 2)."""


def default_slowness_steps(max_slowness: float, highest_frequency: float, aperture: float) -> int:
    """The steps from zero to `max_slowness` in s/km, for an array of `aperture` km: from 40 to 200.

    A peak is about 1 / (frequency * aperture) wide, and gets three steps.
    """
    steps = ceil(3 * max_slowness * highest_frequency * aperture)
    return min(max(steps, 40), 200)


def beam(spectra: NDArray, positions: NDArray, windowing: Windowing, grid: Grid) -> Beam:
    """The power of one interval on a grid, and its peak, which is found between the points of the grid.

    Parameters
    ----------
    spectra
        From `window_spectra`, shape (station, window, frequency).
    positions
        East and north in km, shape (station, 2).
    """
    # A window counts only if enough stations have it. Shape (station, window).
    good = spectra.any(axis=2)
    good &= good.sum(axis=0) >= MIN_STATIONS
    used = np.flatnonzero(good.any(axis=1))
    if is_line(positions[used]):
        return Beam(power=np.full(grid.shape, np.nan))

    pairs = _pair_terms(spectra[used] * good[used, :, None], positions[used], stations_per_window=good.sum(axis=0))
    vectors = grid.vectors()
    power = pairs.auto_power + _cross_power(pairs, vectors, windowing).reshape(grid.shape)

    peak, cross_power = _refine_peak(pairs, start=vectors[power.argmax()], windowing=windowing)
    peak_power = pairs.auto_power + cross_power
    east, north = peak
    slowness = float(np.hypot(east, north))
    if slowness < grid.slownesses[1] / 2:
        # The wave reaches all stations at once, as from straight below.
        return Beam(power, peak_velocity=np.inf, peak_power=peak_power, stations=len(used))
    if slowness > grid.slownesses[-1]:
        # The grid holds only the flank of the peak.
        return Beam(power, peak_power=power.max(), stations=len(used))
    return Beam(
        power,
        peak_back_azimuth=np.degrees(np.arctan2(east, north)) % 360,
        peak_velocity=1 / slowness,
        peak_power=peak_power,
        stations=len(used),
    )


def correlation_with_mean(beams: NDArray, mean: NDArray) -> NDArray[np.float32]:
    """The correlation coefficient of each beam, shape (time, back_azimuth, slowness), with the mean beam."""
    rows = beams.reshape(len(beams), -1).astype(float)
    rows = rows - rows.mean(axis=1, keepdims=True)
    reference = mean.ravel() - mean.mean(dtype=float)
    norms = np.linalg.norm(rows, axis=1) * np.linalg.norm(reference)
    coefficient = rows @ reference / np.where(norms > 0, norms, np.nan)
    return coefficient.astype(np.float32)


def _pair_terms(spectra: NDArray, positions: NDArray, stations_per_window: NDArray) -> _Pairs:
    """From spectra of shape (station, window, frequency), which are zero in the windows that do not count."""
    # sum_k N_k^2 is the power of one plane wave without noise, since each window has unit energy.
    full_power = np.sum(stations_per_window**2)

    # C_ab = 2 sum_k conj(U_ak) U_bk / sum_k N_k^2, where the 2 stands for the pair (b, a).
    # For speed, the sum over windows is one matrix product for each frequency.
    matrices = np.ascontiguousarray(spectra.transpose(2, 0, 1))  # (frequency, station, window)
    a, b = np.triu_indices(len(positions), 1)
    products = (matrices.conj() @ matrices.transpose(0, 2, 1))[:, a, b]  # (frequency, pair)
    return _Pairs(
        auto_power=stations_per_window.sum() / full_power,
        cross_spectra=products.T * np.float32(2 / full_power),
        offsets=positions[a] - positions[b],
    )


def _cross_power(pairs: _Pairs, vectors: NDArray, windowing: Windowing) -> NDArray[np.float64]:
    """P - P_0 for slowness vectors of shape (vector, 2).

    For speed, each pair's correlation is made once by an inverse FFT, and is then interpolated at the delay of each
    vector. That spares a sum over frequencies for each point of the grid.
    """
    bins = windowing.bins
    # The last bin has that many periods in a window.
    n_lags = scipy.fft.next_fast_len(SAMPLES_PER_PERIOD * int(bins[-1]), real=True)
    lags_per_second = n_lags * windowing.rate / windowing.length
    batch = max(1, BATCH_VALUES // max(n_lags, len(vectors)))

    total = np.zeros(len(vectors))
    for start in range(0, len(pairs.offsets), batch):
        cross_spectra = pairs.cross_spectra[start : start + batch]
        offsets = pairs.offsets[start : start + batch]

        # irfft adds the negative frequencies, which doubles the real part.
        padded = np.zeros((len(cross_spectra), n_lags // 2 + 1), np.complex64)
        padded[:, bins] = cross_spectra / 2
        correlations = scipy.fft.irfft(padded, n_lags, norm="forward")

        # The delays in samples, shape (pair, vector). Negative ones lie at the end of a correlation.
        delays = offsets @ vectors.T * lags_per_second
        whole = np.floor(delays).astype(np.intp)
        before = np.take_along_axis(correlations, whole % n_lags, axis=1)
        after = np.take_along_axis(correlations, (whole + 1) % n_lags, axis=1)
        total += (before + (delays - whole) * (after - before)).sum(axis=0)
    return total


def _refine_peak(pairs: _Pairs, start: NDArray, windowing: Windowing) -> tuple[NDArray, float]:
    """The slowness vector at the top of the peak on which `start` lies, and P - P_0 there.

    This is Newton's method, with the exact sum over frequencies.
    """
    omega = windowing.angular_frequencies
    offsets = pairs.offsets
    vector = start
    for _ in range(MAX_ITERATIONS):
        # With d = x_a - x_b and Z = C_ab exp(i omega s.d), of shape (pair, frequency): P - P_0 = sum Re Z,
        # its gradient is -sum omega Im(Z) d, and minus its Hessian is sum omega^2 Re(Z) d d^T.
        steered = pairs.cross_spectra * phasor(np.outer(offsets @ vector, omega))
        gradient = -(steered.imag @ omega) @ offsets
        minus_hessian = (offsets.T * (steered.real @ omega**2)) @ offsets

        # Taking the curvatures as positive makes the step lead uphill, even on the flank of a peak.
        curvatures, axes = np.linalg.eigh(minus_hessian)
        step = axes @ (axes.T @ gradient / (np.abs(curvatures) + TINY))

        # No step turns the phase of any pair by more than a radian, so that none jumps to another peak.
        phase_change = np.abs(offsets @ step).max() * omega[-1]
        vector = vector + step / max(1, phase_change)
        if phase_change < CONVERGED:
            break
    return vector, float(steered.real.sum())
