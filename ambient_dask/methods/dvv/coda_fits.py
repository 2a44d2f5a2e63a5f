"""The line of delay against lag between a coda and its reference, by stretching or MWCS, and its error.

A line is two numbers in seconds: the advance at the end of the coda, and the shift. What arrives in the reference at
lag t arrives in the current trace at t - advance t / reach + shift. Both techniques read the current trace along a
trial line and measure what delay is left, until none is. So neither is biased by its windows' tapers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.dvv.baseband import Baseband, Frames, evenness
from ambient_dask.signal.traces import TINY, Signals, inner, power

MAX_STEPS = 12
SETTLED = 0.005  # of the search's spacing: the step that follows would be some 50 times smaller still
LEVERAGE = 2.5  # the fit takes up about this many cells' worth of the residual


class Template(NamedTuple):
    """References, each of shape (trace, time)."""

    weight: NDArray[np.float32]
    """The coda window."""
    signal: Signals
    slope: Signals
    bend: Signals
    """Minus the second derivative."""
    drift: Signals
    """What the band-pass, which is not stretched, adds to an aligned trace per unit of dv/v."""

    def take(self, rows: NDArray[np.intp]) -> "Template":
        return self if len(rows) == len(self.weight) else Template._make(array[rows] for array in self)


class Fit(NamedTuple):
    """The result of `LineFitter.fit`, by trace."""

    line: NDArray[np.float64]
    coherence: NDArray[np.float32]
    aligned: Signals
    weight: NDArray[np.float32]
    """That the technique gave each lag."""


@dataclass(frozen=True, eq=False)
class LineFitter:
    """Refines lines from the coarse search."""

    grid: Baseband
    reach: float
    spacing: float
    """Of the search, in seconds. No step is longer."""
    shifted: bool
    """Whether the shift is fitted."""
    windows: Frames
    """Of MWCS."""
    cells: Frames
    """In which the residual's spectrum is taken, at 50 % overlap."""

    @property
    def basis(self) -> NDArray[np.float32]:
        """The delay that each of a line's two numbers causes, shape (2, time)."""
        return np.array([-self.grid.times / self.reach, np.full(self.grid.size, self.shifted)], np.float32)

    def fit(self, technique: str, oversampled: Signals, template: Template, start: NDArray[np.float64]) -> Fit:
        """Newton's method from `start`, shape (trace, 2). Each trace stops when it has settled."""
        measure = {"stretching": self._stretching, "mwcs": self._mwcs}[technique]
        rows, basis = np.arange(len(start)), self.basis
        fit = Fit(
            start.copy(), np.empty(len(start), np.float32), np.empty_like(template.signal), template.weight.copy()
        )
        for _ in range(MAX_STEPS):
            own, line = template.take(rows), fit.line[rows].astype(np.float32)
            aligned, reference = self.grid.delayed(oversampled, rows, line @ basis), own.signal * own.weight
            amplitude = inner(reference, aligned) / (inner(reference, own.signal) + TINY)
            aligned -= (amplitude * line[:, 0] / self.reach)[:, None] * own.drift
            fit.aligned[rows] = aligned
            score, hessian, fit.coherence[rows], fit.weight[rows] = measure(aligned, own)
            step = np.nan_to_num((self.inverse(hessian) @ score[..., None])[..., 0])
            size = np.abs(step).max(axis=1) / self.spacing
            fit.line[rows] -= step / np.maximum(size, 1)[:, None]
            if not len(rows := rows[size > SETTLED]):
                break
        return fit

    def variance(self, fit: Fit, template: Template) -> tuple[NDArray, NDArray, NDArray]:
        """The variances of a line, shape (trace, 2), from the residual. NaN where the fit is not at a maximum.

        To first order the line's error is a sum of the noise times the reference's slope. Its variance is therefore
        the product of their powers, summed over cells of lag and frequency. That holds for noise of any colour, and
        for noise that a filter has lowered only in some places. Also returns the `curvature` and the `sharpness`
        of the peak, for `DelaySearch.rival_variance`.
        """
        weighted = fit.aligned * fit.weight
        height = np.maximum(inner(template.signal, weighted), TINY)
        hessian = self._hessian(template, weighted)
        inverse = self.inverse(hessian)
        amplitude = height / (inner(template.signal, template.signal * fit.weight) + TINY)
        residual = (fit.aligned - amplitude[:, None] * template.signal) * np.sqrt(template.weight)
        noise = power(self.cells.spectra(residual)) / (self.cells.coverage(template.weight)[..., None] + 1e-6)
        # The two sides of an autocorrelation hold the same noise, which counts twice in a stretch and not in a shift.
        mirrored = evenness(residual)
        variance = np.zeros((len(height), 2))
        for i, sign in enumerate([1, -1][: 1 + self.shifted]):
            scale = inverse[:, i, i]
            influence = np.nan_to_num(inverse[:, i] / scale[:, None]).astype(np.float32) @ self.basis
            gain = power(self.cells.spectra(template.slope * (influence * fit.weight)))
            total = gain.sum(axis=(1, 2), dtype=float) + 1e-30
            concentration = np.einsum("nkf,nkf->n", gain, gain) / total**2
            variance[:, i] = np.einsum("nkf,nkf->n", gain, noise) * scale**2 * np.maximum(1 + sign * mirrored, 0)
            variance[:, i] /= np.maximum(1 - LEVERAGE * concentration, 0.3)
        return variance, hessian / height[:, None, None], inverse[:, 0, 0] * height / (variance[:, 0] + 1e-30)

    def pull(self, technique: str, whole: Signals, template: Template, fit: Fit, share: NDArray) -> NDArray:
        """The line of a whole reference against the template, which is all of it but a `share`.

        `fit` is that of the share's own trace, and `whole` is oversampled. The noise that the whole and the template
        have in common stiffens their peak. The trace has none of it, so its peak tells by how much.
        """
        line = self.fit(technique, whole, template, share[:, None] * fit.line).line
        stiff, true = (self._hessian(template, signal * fit.weight) for signal in (template.signal, fit.aligned))
        return share[:, None] * line + (1 - share[:, None]) * (self.inverse(true) @ stiff @ line[..., None])[..., 0]

    def inverse(self, hessian: NDArray) -> NDArray[np.float64]:
        """Of matrices of shape (trace, 2, 2). NaN where one is not positive definite."""
        (xx, xy), (_, yy) = hessian.astype(float).transpose(1, 2, 0)
        yy = yy if self.shifted else xx
        determinant = xx * yy - xy * xy
        determinant[(determinant <= 0) | (xx <= 0)] = np.nan
        return (np.array([[yy, -xy], [-xy, xx]]) / determinant).transpose(2, 0, 1)

    def _hessian(self, template: Template, weighted: Signals) -> NDArray[np.float32]:
        products = (self.basis[:, None] * self.basis).reshape(4, -1)
        return (_real_product(template.bend, weighted) @ products.T).reshape(-1, 2, 2)

    def _stretching(self, aligned: Signals, template: Template) -> tuple[NDArray, ...]:
        """The slope and the curvature of the correlation coefficient (eq. 6), the coefficient, and the weights."""
        weighted, reference = aligned * template.weight, template.signal * template.weight
        height, energy = inner(template.signal, weighted), inner(template.signal, reference) + TINY
        score = _real_product(template.slope, weighted - (height / energy)[:, None] * reference) @ self.basis.T
        coherence = height / (np.sqrt(energy) * np.sqrt(inner(aligned, weighted)) + TINY)
        return score, self._hessian(template, weighted), coherence, template.weight

    def _mwcs(self, aligned: Signals, template: Template) -> tuple[NDArray, ...]:
        """The normal equations of a line through the windows' delays, their mean coherence, and the weights.

        A window's delay is the slope of its cross-spectrum's phase against frequency. After the alignment the phase
        needs no unwrapping, and a frequency loses its weight as it nears half a cycle.
        """
        windows, root = self.windows, np.sqrt(template.weight)
        current, reference = windows.spectra(aligned * root), windows.spectra(template.signal * root)
        cross = current * reference.conj()
        modulus, phase = np.abs(cross), np.arctan2(cross.imag.copy(), cross.real.copy())
        trust = (modulus + cross.real) / 2
        moment = (trust * phase) @ windows.angular
        stiffness = (trust - phase * cross.imag / 2) @ windows.angular**2

        total, energy = cross.sum(axis=2), inner(reference, reference)
        amplitude = total.real.sum(axis=1) / (energy.sum(axis=1) + TINY)
        residual = current - amplitude[:, None, None] * reference
        coverage = windows.coverage(template.weight)
        shares = coverage / (coverage.sum(axis=1, keepdims=True) + TINY)
        noise = inner(residual, residual) / (coverage + 1e-6)
        # One window says little about its own noise, so that is averaged with the mean of all.
        weights = 1 / (1 + noise / ((noise * shares).sum(axis=1, keepdims=True) + 1e-12))

        density = power(template.slope) * template.weight
        centres = (density * self.basis[0]) @ windows.shares / (density @ windows.shares + TINY)
        basis = np.stack([centres, np.full_like(centres, self.shifted)], axis=1)
        score = (basis @ (weights * moment)[..., None])[..., 0]
        hessian = (basis * (weights * stiffness)[:, None]) @ basis.transpose(0, 2, 1)
        coherence = np.abs(total) / (np.sqrt(energy) * np.sqrt(inner(current, current)) + TINY)
        return score, hessian, (coherence * shares).sum(axis=1), template.weight * (weights @ windows.shares.T)


def _real_product(first: Signals, second: Signals) -> NDArray[np.float32]:
    return first.real * second.real + first.imag * second.imag
