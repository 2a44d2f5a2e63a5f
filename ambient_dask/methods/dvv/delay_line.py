"""The straight line of delay against lag between a coda and its reference, and Newton's method that fits it.

What arrives in the reference h0 at lag t arrives in the current trace h at t + d(t), with

    d(t) = -a t / L + s = x . b(t),    x = (a, s),    b(t) = (-t / L, 1).

L is the `reach`, the latest lag of any coda. The advance a = L dv/v and the shift s are both in seconds, so that one
step length serves both. An array of lines has the shape (trace, 2).

Stretching and MWCS both read h along a trial line, and measure the delay that is left, until none is. So neither is
biased by the tapers of its windows. See "Fitting the line" in docs/methods/dvv.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.dvv.baseband import Baseband, real_product
from ambient_dask.signal.traces import TINY, Signals, inner

ADVANCE = 0  # the columns of an array of lines
SHIFT = 1

MAX_STEPS = 12  # of Newton's method, for the traces that do not settle
SETTLED = 0.005  # a step of this fraction of the longest ends the fit: the next would be some 50 times smaller still


class Template(NamedTuple):
    """The references of a batch of traces, with all that the fit needs of them. Each has the shape (trace, time)."""

    weight: NDArray[np.float32]
    """The coda window W."""
    signal: Signals
    """h0."""
    slope: Signals
    """Its derivative h0'."""
    bend: Signals
    """Minus its second derivative, -h0''."""
    drift: Signals
    """What the band-pass adds to an aligned trace per unit of dv/v. See `Baseband.drift`."""

    @classmethod
    def from_spectra(cls, baseband: Baseband, spectra: Signals, weight: NDArray[np.float32]) -> "Template":
        """From the `Baseband.spectra` of the references, and their coda windows."""
        return cls(
            weight=weight,
            signal=baseband.signals(spectra),
            slope=baseband.signals(spectra, derivative=1),
            bend=-baseband.signals(spectra, derivative=2),
            drift=baseband.signals(spectra * baseband.drift),
        )

    def take(self, rows: NDArray[np.intp]) -> "Template":
        """Some of the traces, by rising indices. Taking all of them copies nothing."""
        if len(rows) == len(self.weight):
            return self
        return Template._make(array[rows] for array in self)


class NormalEquations(NamedTuple):
    """What a technique finds on aligned traces. The trial line is too large by the dx of `hessian` dx = `score`."""

    score: NDArray
    """Shape (trace, 2)."""
    hessian: NDArray
    """Shape (trace, 2, 2)."""
    coherence: NDArray[np.float32]
    """Of the aligned trace and the reference, shape (trace,)."""
    weight: NDArray[np.float32]
    """The weight that the technique has given each lag, shape (trace, time)."""


class Fit(NamedTuple):
    """The fitted lines, and the `coherence`, the `aligned` traces and the `weight` of their last step."""

    line: NDArray[np.float64]
    coherence: NDArray[np.float32]
    aligned: Signals
    weight: NDArray[np.float32]

    def take(self, rows: NDArray[np.intp]) -> "Fit":
        """Some of the traces."""
        return Fit._make(array[rows] for array in self)


@dataclass(frozen=True, eq=False)
class LineModel:
    """How a line delays a baseband signal."""

    baseband: Baseband
    reach: float
    """L, in seconds."""
    fits_shift: bool
    """If not, the shift stays zero."""

    @cached_property
    def basis(self) -> NDArray[np.float32]:
        """b(t): the delay that a unit of advance and a unit of shift cause, shape (2, time)."""
        of_advance = -self.baseband.times / self.reach
        of_shift = np.full(self.baseband.size, 1 if self.fits_shift else 0)
        return np.array([of_advance, of_shift], np.float32)

    def align(self, oversampled: Signals, rows: NDArray[np.intp], line: NDArray, template: Template) -> Signals:
        """u(t) = h(t + d(t)) for some `rows` of the traces. `line` and `template` hold only those rows."""
        line = line.astype(np.float32)
        aligned = self.baseband.delayed(oversampled, rows, line @ self.basis)

        # Undoing the stretch has also stretched the flanks of the band-pass. Take that out, to first order in dv/v.
        windowed = template.signal * template.weight
        amplitude = inner(windowed, aligned) / (inner(windowed, template.signal) + TINY)
        aligned -= (amplitude * line[:, ADVANCE] / self.reach)[:, None] * template.drift
        return aligned

    def hessian(self, template: Template, weighted: Signals) -> NDArray[np.float32]:
        """H = -sum of W u h0'' b b^T over time: the curvature of the correlation's peak, shape (trace, 2, 2).

        `weighted` is W u, shape (trace, time).
        """
        outer_products = (self.basis[:, None] * self.basis).reshape(4, -1)
        return (real_product(template.bend, weighted) @ outer_products.T).reshape(-1, 2, 2)

    def inverse(self, hessian: NDArray) -> NDArray[np.float64]:
        """The inverses of matrices of shape (trace, 2, 2). NaN where one is not positive definite: not at a peak."""
        hessian = hessian.astype(float)
        aa = hessian[:, ADVANCE, ADVANCE]
        cross = hessian[:, ADVANCE, SHIFT]
        # Without a shift, its row and column are zero. Any positive number on the diagonal then leaves 1 / aa.
        ss = hessian[:, SHIFT, SHIFT] if self.fits_shift else aa

        determinant = aa * ss - cross * cross
        determinant[(determinant <= 0) | (aa <= 0)] = np.nan
        adjugate = np.array([[ss, -cross], [-cross, aa]])
        return (adjugate / determinant).transpose(2, 0, 1)


@dataclass(frozen=True, eq=False)
class LineFitter:
    """Refines the lines of the coarse search with one technique."""

    model: LineModel
    technique: Callable[[Signals, Template, LineModel], NormalEquations]
    """Takes the aligned traces, and measures the delay that is left."""
    longest_step: float
    """In seconds. It is short enough to keep the fit on the cycle that it starts on."""

    def fit(self, oversampled: Signals, template: Template, start: NDArray[np.float64]) -> Fit:
        """Newton's method, from the lines `start`, for traces from `Baseband.oversampled`."""
        fit = Fit(
            line=start.copy(),
            coherence=np.empty(len(start), np.float32),
            aligned=np.empty_like(template.signal),
            weight=template.weight.copy(),
        )
        # For speed, each trace drops out as soon as it has settled.
        unsettled = np.arange(len(start))
        for _ in range(MAX_STEPS):
            references = template.take(unsettled)
            aligned = self.model.align(oversampled, unsettled, fit.line[unsettled], references)
            equations = self.technique(aligned, references, self.model)
            fit.aligned[unsettled] = aligned
            fit.coherence[unsettled] = equations.coherence
            fit.weight[unsettled] = equations.weight

            # x <- x - H^-1 g. A trace that is not near a peak has no inverse, and stays where it is.
            step = self.model.inverse(equations.hessian) @ equations.score[..., None]
            step = np.nan_to_num(step[..., 0])
            relative_length = np.abs(step).max(axis=1) / self.longest_step
            fit.line[unsettled] -= step / np.maximum(relative_length, 1)[:, None]

            unsettled = unsettled[relative_length > SETTLED]
            if len(unsettled) == 0:
                break
        return fit
