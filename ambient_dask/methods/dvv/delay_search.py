"""The coarse search for a stretch and a shift at once, which keeps both techniques on the right cycle."""

from math import ceil

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.methods.dvv.baseband import Baseband, evenness
from ambient_dask.signal.traces import TINY, Signals, phasor

GRID_PHASE = 1.0  # radians between trials, at the top of the band and the end of the coda
EVEN = 0.9999  # the `evenness` from which a trace is taken for an autocorrelation


class DelaySearch:
    """Correlates short pieces of the coda, and adds the results along each trial line of delay against lag.

    The sums are two matrix products whose matrices serve all pairs. A bank of stretched references would have to be
    made anew for each pair, which a run with one day in a block could not afford.
    """

    def __init__(self, grid: Baseband, top: float, reach: float, max_dvv: float, max_shift: float) -> None:
        """`top` is in Hz, `reach` and `max_shift` in seconds."""
        self.spacing = GRID_PHASE / (2 * np.pi * top)
        # A stretch is given as the advance that it causes at `reach`.
        self.advances, self.shifts = (
            np.linspace(-most, most, 2 * ceil(most / self.spacing) + 1, dtype=np.float32)
            for most in (max_dvv * reach, max_shift)
        )
        length = int(np.clip(1.5 / (max_dvv * grid.carrier * grid.step), 2, 32))
        extra = ceil((max_dvv * reach + max_shift) / grid.step) + 2
        n_fft = scipy.fft.next_fast_len(length + 2 * extra)
        count = ceil(reach / grid.step / length)
        starts = length * np.arange(-count, count + 1)
        self.samples = np.clip(grid.size // 2 + starts[:, None] + np.arange(n_fft) - extra, 0, grid.size - 1)
        self.piece = ((np.arange(n_fft) >= extra) & (np.arange(n_fft) < extra + length)).astype(np.float32)
        angular, centres = grid.angular(n_fft), (starts + (length - 1) / 2) * grid.step
        self.stretching = phasor(-angular[:, None, None] * centres[:, None] / reach * self.advances)
        shifting = phasor(angular[:, None] * self.shifts)
        self.shifting = np.stack([shifting.real, -shifting.imag], axis=1).reshape(2 * n_fft, -1)

    def surface(self, current: Signals, reference: Signals) -> NDArray[np.float32]:
        """The correlation, not normalised, of signals that are zero outside the coda: shape (trace, advance, shift).

        No clock shifts an autocorrelation, so there it is zero at every shift but none.
        """
        cross = scipy.fft.fft(current.take(self.samples, axis=1), overwrite_x=True)
        cross *= scipy.fft.fft(reference.take(self.samples, axis=1) * self.piece, overwrite_x=True).conj()
        stacked = np.ascontiguousarray(cross.transpose(2, 0, 1)) @ self.stretching
        parts = np.ascontiguousarray(stacked.reshape(len(stacked), -1).T).view(np.float32)
        surface = (parts @ self.shifting).reshape(len(current), len(self.advances), -1)
        if (even := (evenness(current) > EVEN) & (evenness(reference) > EVEN)).any():
            surface[even] *= np.arange(len(self.shifts)) == len(self.shifts) // 2
        return surface

    def best(self, surface: NDArray[np.float32]) -> NDArray[np.float64]:
        """The advance and the shift at the maximum, in seconds: shape (trace, 2)."""
        i, j = np.unravel_index(surface.reshape(len(surface), -1).argmax(axis=1), surface.shape[1:])
        return np.column_stack([self.advances[i], self.shifts[j]]).astype(float)

    def rival_variance(self, surface: NDArray, found: NDArray, curvature: NDArray, sharpness: NDArray) -> NDArray:
        """What the chance that another peak is the true one adds to the variances, shape (trace, 2).

        `curvature`, shape (trace, 2, 2), is that of the chosen peak over its height. The likelihood of a trial is
        exp(sharpness (X^2 / max X^2 - 1) / 2), with X the surface.
        """
        result = np.zeros((len(surface), 2))
        some = np.flatnonzero(sharpness < 400)  # beyond that, a rival of 95 % of the height has no chance
        surface, curvature, sharpness = surface[some], curvature[some], sharpness[some]
        ratio = np.maximum(surface, 0) / np.maximum(surface.max(axis=(1, 2), keepdims=True), TINY)
        chance = np.exp(np.maximum(sharpness.astype(np.float32)[:, None, None] / 2 * (ratio * ratio - 1), -50))
        x = (self.advances - found[some, :1]).astype(np.float32)[:, :, None]
        y = (self.shifts - found[some, 1:]).astype(np.float32)[:, None, :]
        (xx, xy), (_, yy) = curvature.astype(np.float32).transpose(1, 2, 0)[..., None, None]
        # Halved: the truth tends to lie in the middle of the search, and not as far out as a rival does.
        total = 2 * np.maximum(chance.sum(axis=(1, 2)), 1)
        chance *= xx * x * x + 2 * xy * x * y + yy * y * y > np.pi**2  # over half a cycle away
        result[some, 0] = (chance.sum(axis=2) * x[:, :, 0] ** 2).sum(axis=1) / total
        result[some, 1] = (chance.sum(axis=1) * y[:, 0] ** 2).sum(axis=1) / total
        return result
