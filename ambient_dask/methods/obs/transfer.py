"""Cross-spectra of an ocean-bottom station's channels, and the transfer functions that follow from them.

The channels are always the vertical, two horizontals and the pressure, in that order; an absent one is all zeros.
A cross-spectral `matrix` has the shape (frequency, 4, 4) and holds mean(X_i conj(X_j)). A `transfer` has the shape
(frequency, 4), and predicts the vertical as the sum of transfer_j X_j. That is the conjugate of equations 1 and 2
of Tian and Ritzwoller (2017) as they are printed.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ambient_dask.signal.tapers import ramp, window_taper

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

VERTICAL, HORIZONTALS, PRESSURE = 0, [1, 2], 3
RIDGE = 1e-10  # of a channel's power: keeps the fit defined where two channels are copies of each other
LEVEL_BINS = 21  # frequency steps over which the loudness of a window is judged
SCREENINGS = 3
# Lags, as parts of a window, at which the impulse response of a transfer function is tapered to 0 and still whole:
LONG_FILTER, SHORT_FILTER = (0.3, 0.1), (0.1, 0.03)
SHORT_FROM = (20, 80)  # frequency steps over which the short filter takes over from the long one


def cut(samples: NDArray, length: int) -> NDArray:
    """Half-overlapped windows of the last axis, as a view of the shape (..., window, length)."""
    return sliding_window_view(samples, length, axis=-1)[..., :: length // 2, :]


def tapered_spectra(windows: Real) -> Complex:
    """Spectra along the last axis after detrending and a Hann taper. White noise of variance 1 has power 1."""
    length = windows.shape[-1]
    line = np.linspace(-1, 1, length)
    level = windows - windows.mean(axis=-1, keepdims=True)
    level -= (level @ line / (line @ line))[..., None] * line
    taper = window_taper(length, 0.5).astype(float)
    level *= taper / np.linalg.norm(taper)
    return scipy.fft.rfft(level, overwrite_x=True)


def screened_matrix(spectra: Complex, judged: int, reject: float) -> tuple[Complex, NDArray[np.bool_]]:
    """The cross-spectral matrix of spectra, shape (4, window, frequency), and which windows went into it.

    A window is judged by what the other channels leave unexplained on its vertical. That finds earthquakes, and
    also transients that only a horizontal or the gauge has, while it keeps the spells of strong current, which tell
    most about the tilt. A window is left out if that residual passes `reject` times the median window's, in
    amplitude, anywhere in the first `judged` bins; but the quieter half always stays. Those that stay count by the
    inverse of their residual power, where that is above the median.
    """
    by_frequency = np.ascontiguousarray(spectra.transpose(2, 0, 1))
    conjugate = by_frequency.conj().mT
    low = by_frequency[:judged]

    def average(weights: Real) -> Complex:
        shares = weights / weights.sum(axis=1, keepdims=True)
        return (by_frequency[: len(weights)] * shares[:, None]) @ conjugate[: len(weights)]

    # At first every loud window is held down, so that none can bend the fit to itself and hide.
    weights = 1 / _loudness(low).max(axis=1)
    for _ in range(SCREENINGS):
        predicted = regress(average(weights), [*HORIZONTALS, PRESSURE])[:, None] @ low
        loudness = _loudness(low[:, VERTICAL] - predicted[:, 0])
        worst = loudness.max(axis=0)
        kept = worst <= max(reject**2, np.median(worst))
        weights = kept / loudness
    return average(np.pad(weights, ((0, len(by_frequency) - len(low)), (0, 0)), mode="edge")), kept


def _loudness(spectra: Complex) -> Real:
    """Power, shape (frequency, ..., window), over the median window's: smoothed over frequency, and at least 1."""
    power = spectra.real**2 + spectra.imag**2
    level = smooth(ratio(power, _middle(power)).T, LEVEL_BINS).T
    return np.maximum(ratio(level, _middle(level)), 1)


def _middle(values: Real) -> Real:
    """The median along the last axis, which stays. Sorting short rows is quicker than `np.median`."""
    return np.sort(values, axis=-1)[..., values.shape[-1] // 2, None]


def regress(matrix: NDArray, sources: Sequence[int]) -> Complex:
    """The transfer that best predicts the vertical from these channels. A real matrix allows no shift in phase."""
    among = matrix[:, sources][:, :, sources]
    scale = ratio(1.0, np.sqrt(np.abs(np.einsum("fii->fi", among))))
    normal = among * scale[:, :, None] * scale[:, None, :] + RIDGE * np.eye(len(sources))
    transfer = np.zeros(matrix.shape[:2], complex)
    transfer[:, sources] = scale * np.linalg.solve(normal.mT, (scale * matrix[:, VERTICAL, sources])[..., None])[..., 0]
    return transfer


def subtract(matrix: Complex, transfer: Complex, channel: int = VERTICAL) -> Complex:
    """The matrix after a prediction is taken from one channel."""
    mixing = np.tile(np.eye(4, dtype=complex), (len(matrix), 1, 1))
    mixing[:, channel] -= transfer
    return mixing @ matrix @ mixing.conj().mT


def without(matrix: Complex, channels: Sequence[int]) -> Complex:
    """The matrix after all that is coherent with these channels is taken from every channel."""
    for channel in channels:
        power = matrix[:, channel, channel].real
        matrix = matrix - matrix[:, :, channel, None] * ratio(matrix[:, channel], power[:, None])[:, None]
        matrix[:, channel] = matrix[:, :, channel] = 0
    return matrix


def explained(matrix: Complex, transfer: Complex) -> Real:
    """The share of the vertical's power that a transfer removes: the square of a coherence."""
    before, after = (m[:, VERTICAL, VERTICAL].real for m in (matrix, subtract(matrix, transfer)))
    return np.clip(ratio(before - after, before), 0, 1)


def predict(channels: Real, transfer: Complex, length: int) -> NDArray[np.float32]:
    """The vertical that a transfer, on the frequencies of a window of `length` samples, predicts from whole records.

    `channels` has the shape (4, sample), without gaps. Each transfer function becomes a filter no longer than a
    window. That bounds how far a transient rings, and smooths the function without bending it, more so at high
    frequencies: a rough one has fitted a little of the signal by chance, and would remove it.
    """
    used = np.flatnonzero(transfer.any(axis=0))
    n = channels.shape[1]
    lags = np.arange(-(length // 2), length // 2)
    filters = np.zeros((len(used), 2 * n), np.float32)
    short = ramp(np.arange(len(transfer)), *SHORT_FROM)
    for share, taper in (1 - short, LONG_FILTER), (short, SHORT_FILTER):
        response = scipy.fft.irfft(share * transfer.T[used], length)[:, lags]
        filters[:, lags] += response * ramp(np.abs(lags) / length, *taper)
    mirrored = np.concatenate([channels[used], channels[used, ::-1]], axis=1, dtype=np.float32)
    spectrum = (scipy.fft.rfft(filters) * scipy.fft.rfft(mirrored)).sum(axis=0)
    # The smoothing must not reach the tides and drifts below the corrected band, nor the microseisms above it.
    bins, active = np.arange(len(spectrum)) * length / (2 * n), np.flatnonzero(transfer.any(axis=1))
    spectrum *= ramp(bins, active[0] - 2, active[0]) * ramp(bins, active[-1] + 1, active[-1] - 1)
    return scipy.fft.irfft(spectrum, 2 * n)[:n]


def smooth(values: Real, width: int) -> Real:
    """The running mean along the last axis."""
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(values, width, mode="mirror")


def ratio(above: NDArray | float, below: NDArray) -> NDArray:
    """A quotient that is zero where the divisor is not positive."""
    return above / np.where(below > 0, below, np.inf)
