"""Conventional plane-wave beamforming over a band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.tapers import window_taper
from ambient_dask.signal.traces import TINY, phasor, power

FEWEST = 3  # stations that can tell a direction
SAMPLES_PER_PERIOD = 32  # of the correlations from which the map is read
BATCH_VALUES = 2**20


@dataclass(frozen=True)
class Windowing:
    """Half-overlapping Hann windows of `length` samples, in each of the `intervals` of a day."""

    rate: float
    band: tuple[float, float]
    length: int
    intervals: int

    @property
    def bins(self) -> NDArray[np.intp]:
        """Of a window's FFT that lie in the band."""
        low, high = np.array(self.band) * self.length / self.rate
        return np.arange(np.ceil(low - 1e-6), np.floor(high + 1e-6) + 1).astype(np.intp)

    def starts(self, samples: int) -> NDArray[np.intp]:
        """The first sample of each window in a day of this many, shape (interval, window)."""
        each = samples // self.intervals
        return each * np.arange(self.intervals)[:, None] + np.arange(0, each - self.length + 1, self.length // 2)


def window_spectra(records: NDArray, windowing: Windowing) -> NDArray[np.complex64]:
    """The spectra in the band, shape (..., interval, window, frequency), of days of shape (..., sample).

    Each window is scaled to unit energy, so that neither a gain nor an earthquake rules the beam. One that holds a
    gap or is flat is zero.
    """
    starts, bins = windowing.starts(records.shape[-1]), windowing.bins
    taper = window_taper(windowing.length, 0.5)
    result = np.zeros((*records.shape[:-1], *starts.shape, len(bins)), np.complex64)
    for index in np.ndindex(records.shape[:-1]):
        windows = np.lib.stride_tricks.sliding_window_view(records[index], windowing.length)[starts]
        extent = np.ptp(windows, axis=-1)
        good = np.isfinite(extent) & (extent > 0)
        windows = windows[good]
        windows = (windows - windows.mean(axis=1, keepdims=True)) / extent[good, None] * taper
        spectra = scipy.fft.rfft(windows.astype(np.float32, copy=False))[:, bins]
        result[index][good] = spectra / np.sqrt(power(spectra).sum(axis=1, keepdims=True) + TINY)
    return result


def beam(
    spectra: NDArray, positions: NDArray, windowing: Windowing, back_azimuths: NDArray, slownesses: NDArray
) -> Sequence[NDArray | float]:
    """The beam of one interval.

    Parameters
    ----------
    spectra
        From `window_spectra`, shape (station, window, frequency).
    positions
        East and north in km, shape (station, 2).
    back_azimuths, slownesses
        The grid, in degrees from north towards the source, and in s/km from zero up.

    Returns
    -------
    The power, shape (back_azimuth, slowness), which is 1 for one plane wave without noise; the back-azimuth, the
    velocity in km/s and the power of its peak, found between the grid's points; and the stations that took part. A peak
    at zero slowness has no direction and an infinite velocity. One beyond the grid has neither.
    """
    good = spectra.any(axis=2)
    good &= good.sum(axis=0) >= FEWEST
    used = np.flatnonzero(good.any(axis=1))
    if not len(used) or is_line(positions[used]):
        return np.full((len(back_azimuths), len(slownesses)), np.nan), np.nan, np.nan, np.nan, 0
    matrices = np.ascontiguousarray((spectra[used] * good[used, :, None]).transpose(2, 0, 1))
    a, b = np.triu_indices(len(used), 1)
    counts = good.sum(axis=0)
    # The power is the stations' own, and the sum over pairs of the correlation at the wave's delay.
    own, scale = counts.sum() / np.sum(counts**2), np.float32(2 / np.sum(counts**2))
    cross = (matrices.conj() @ matrices.transpose(0, 2, 1))[:, a, b].T * scale
    offsets = positions[used[a]] - positions[used[b]]
    angles = np.radians(back_azimuths)
    vectors = np.stack([np.sin(angles), np.cos(angles)], axis=1)[:, None] * slownesses[:, None]
    grid = own + _map(cross, offsets, vectors.reshape(-1, 2), windowing).reshape(vectors.shape[:2])
    vector, height = _climb(cross, offsets, vectors.reshape(-1, 2)[grid.argmax()], windowing)
    slowness, direction = float(np.hypot(*vector)), np.degrees(np.arctan2(*vector)) % 360
    if slowness < slownesses[1] / 2:
        return grid, np.nan, np.inf, own + height, len(used)
    if slowness > slownesses[-1]:
        return grid, np.nan, np.nan, grid.max(), len(used)
    return grid, direction, 1 / slowness, own + height, len(used)


def is_line(positions: NDArray) -> bool:
    """Whether stations, shape (station, 2), are too few or too nearly in line to tell a direction."""
    if len(positions) < FEWEST:
        return True
    long, short = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    return bool(short <= 1e-3 * long)


def likeness_to_mean(beams: NDArray, mean: NDArray) -> NDArray[np.float32]:
    """The correlation coefficient of each beam, shape (time, back_azimuth, slowness), with the mean beam."""
    each = beams.reshape(len(beams), -1).astype(float)
    each, centred = each - each.mean(axis=1, keepdims=True), mean.ravel() - mean.mean(dtype=float)
    scale = np.linalg.norm(each, axis=1) * np.linalg.norm(centred)
    return (each @ centred / np.where(scale > 0, scale, np.nan)).astype(np.float32)


def _map(cross: NDArray, offsets: NDArray, vectors: NDArray, windowing: Windowing) -> NDArray:
    """Reads each pair's correlation at the delay of each slowness vector. That costs no sum over frequencies."""
    bins = windowing.bins
    n = scipy.fft.next_fast_len(SAMPLES_PER_PERIOD * int(bins[-1]), real=True)
    total, batch = np.zeros(len(vectors)), max(1, BATCH_VALUES // max(n, len(vectors)))
    for start in range(0, len(cross), batch):
        padded = np.zeros((len(cross[start : start + batch]), n // 2 + 1), np.complex64)
        padded[:, bins] = cross[start : start + batch] / 2
        correlations = scipy.fft.irfft(padded, n, norm="forward")
        samples = offsets[start : start + batch] @ vectors.T * (n * windowing.rate / windowing.length)
        whole = np.floor(samples).astype(np.intp)
        lower, upper = (np.take_along_axis(correlations, (whole + i) % n, axis=1) for i in (0, 1))
        total += (lower + (samples - whole) * (upper - lower)).sum(axis=0)
    return total


def _climb(cross: NDArray, offsets: NDArray, vector: NDArray, windowing: Windowing) -> tuple[NDArray, float]:
    """From a slowness vector to the top of its peak by Newton's method, with the exact sum over frequencies."""
    angular = 2 * np.pi * windowing.bins * windowing.rate / windowing.length
    for _ in range(20):
        steered = cross * phasor(np.outer(offsets @ vector, angular))
        slope, bend = -(steered.imag @ angular) @ offsets, (offsets.T * (steered.real @ angular**2)) @ offsets
        curvatures, axes = np.linalg.eigh(bend)
        step = axes @ (axes.T @ slope / (np.abs(curvatures) + TINY))
        turn = np.abs(offsets @ step).max() * angular[-1]
        vector = vector + step / max(1, turn)
        if turn < 1e-5:
            break
    return vector, float(steered.real.sum())
