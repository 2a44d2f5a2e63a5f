"""Spectra of an ocean-bottom station's channels, and the transfer functions that follow from them.

The channels X_j are always the vertical Z, two horizontals and the pressure, in that order. An absent one is all zeros.

- A cross-spectral `matrix` has the shape (frequency, 4, 4), and holds G_ij = mean(X_i conj(X_j)) over the windows.
- A `transfer` has the shape (frequency, 4), and predicts the vertical as the sum of H_j X_j.

For one source S, H = G_ZS / G_SS. That is the conjugate of equations 1 and 2 of Tian and Ritzwoller (2017) as they are
printed. The algebra is set out in docs/methods/ocean-bottom.md, under "The cross-spectral matrix".
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ambient_dask.signal.tapers import window_taper

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

VERTICAL = 0
HORIZONTALS = [1, 2]
PRESSURE = 3
N_CHANNELS = 4
RIDGE = 1e-10  # of a channel's power: keeps the fit defined where a channel is absent, or a copy of another


def half_overlapped(samples: NDArray, length: int) -> NDArray:
    """Windows of `length` samples that overlap by half: a view of (..., sample) in the shape (..., window, length)."""
    return sliding_window_view(samples, length, axis=-1)[..., :: length // 2, :]


def tapered_spectra(windows: Real) -> Complex:
    """Spectra along the last axis after detrending and a Hann taper. White noise of variance 1 has power 1."""
    length = windows.shape[-1]
    # The line has zero mean, so the least-squares offset and slope can be removed one after the other.
    line = np.linspace(-1, 1, length)
    detrended = windows - windows.mean(axis=-1, keepdims=True)
    slope = detrended @ line / (line @ line)
    detrended -= slope[..., None] * line

    hann = window_taper(length, fraction=0.5).astype(float)
    detrended *= hann / np.linalg.norm(hann)
    return scipy.fft.rfft(detrended, overwrite_x=True)


def regress(matrix: NDArray, sources: Sequence[int]) -> Complex:
    """The transfer that best predicts the vertical from the channels `sources`, by least squares at each frequency.

    It solves the normal equations sum_j H_j G_jk = G_Zk, for j and k among the sources. Given only the real part of
    a matrix, it finds the best transfer that has no shift in phase.
    """
    among_sources = matrix[:, sources][:, :, sources]
    # Scale each source to unit power, so that one ridge suits channels in m/s, Pa and counts alike.
    power = np.abs(np.einsum("fii->fi", among_sources))
    scale = ratio(1.0, np.sqrt(power))
    normal_matrix = among_sources * scale[:, :, None] * scale[:, None, :]
    normal_matrix += RIDGE * np.eye(len(sources))
    with_vertical = scale * matrix[:, VERTICAL, sources]
    solution = np.linalg.solve(normal_matrix.mT, with_vertical[..., None])

    transfer = np.zeros(matrix.shape[:2], complex)
    transfer[:, sources] = scale * solution[..., 0]
    return transfer


def subtract(matrix: Complex, transfer: Complex, channel: int = VERTICAL) -> Complex:
    """The matrix after the prediction by `transfer` is taken from one channel."""
    # The new channels are M X, where M is the identity less the transfer in one row. Their matrix is M G M^H.
    mixing = np.tile(np.eye(N_CHANNELS, dtype=complex), (len(matrix), 1, 1))
    mixing[:, channel] -= transfer
    return mixing @ matrix @ mixing.conj().mT


def conditioned_on(matrix: Complex, channels: Sequence[int]) -> Complex:
    """The matrix after all that is coherent with `channels` is taken from every channel."""
    for channel in channels:
        # G_ij - G_ic G_cj / G_cc, for the channel c.
        power = matrix[:, channel, channel].real
        row = ratio(matrix[:, channel], power[:, None])
        column = matrix[:, :, channel]
        matrix = matrix - column[:, :, None] * row[:, None, :]
        # Only rounding error is left of the channel itself, and a later fit would scale that up.
        matrix[:, channel, :] = 0
        matrix[:, :, channel] = 0
    return matrix


def multiple_coherence(matrix: Complex, transfer: Complex) -> Real:
    """The square root of the share of the vertical's power that a transfer removes: from 0 to 1, shape (frequency,)."""
    before = matrix[:, VERTICAL, VERTICAL].real
    after = subtract(matrix, transfer)[:, VERTICAL, VERTICAL].real
    share = ratio(before - after, before)
    return np.sqrt(np.clip(share, 0, 1))


def smooth(values: Real, width: int) -> Real:
    """The running mean over `width` values of the last axis, which is mirrored at its ends."""
    from scipy.ndimage import uniform_filter1d  # imported at first use, to keep the start of a run short

    return uniform_filter1d(values, width, mode="mirror")


def ratio(numerator: NDArray | float, denominator: NDArray) -> NDArray:
    """A quotient that is zero where the denominator is not positive, as for the power of an absent channel."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
