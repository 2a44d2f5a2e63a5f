"""The correction for the noise that a trace shares with its reference.

A day that is part of the reference correlates with its own noise there, at zero delay, which pulls dv/v towards zero.
So the reference R is split into the part C that it shares with the trace, and the rest R':

    R = f C + (1 - f) R',

where f is the share of the reference's windows that are also in the trace. The trace and R are both measured against
R', and the second line is subtracted from the first. See "Noise shared with the reference" in docs/methods/dvv.md.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.dvv.delay_line import Fit, LineFitter, Template
from ambient_dask.signal.traces import Signals


class WindowCounts(NamedTuple):
    """The windows in each current trace, in its reference, and in both. Each has the shape (trace,)."""

    current: NDArray[np.float64]
    reference: NDArray[np.float64]
    shared: NDArray[np.float64]

    @property
    def share(self) -> NDArray[np.float64]:
        """f. It is zero where the trace holds the whole reference, which leaves no rest to measure against."""
        return np.where(self.shared < self.reference, self.shared / self.reference, 0)

    @property
    def is_own_reference(self) -> NDArray[np.bool_]:
        """Whether the trace and its reference consist of the same windows."""
        return (self.shared == self.reference) & (self.shared == self.current)

    @property
    def variance_ratio(self) -> NDArray[np.float64]:
        """The variance of the corrected line over that of the line against the rest.

        With noise of unit variance in every window, a mean of n windows has the variance 1 / n, and the covariance of
        the trace and the reference is f / n_current.
        """
        share = self.share
        against_whole = 1 / self.current + (1 - 2 * share * self.reference / self.current) / self.reference
        against_rest = 1 / self.current + 1 / (self.reference * (1 - share))
        return against_whole / against_rest


def rest_of_reference(reference: Signals, shared: Signals, share: NDArray) -> Signals:
    """R' = (R - f C) / (1 - f), for spectra R and C of shape (trace, frequency), and f of shape (trace,)."""
    gain = (1 / (1 - share)).astype(np.float32)
    return (reference - share.astype(np.float32)[:, None] * shared) * gain[:, None]


def line_of_reference(fitter: LineFitter, reference: Signals, rest: Template, fit: Fit, share: NDArray) -> NDArray:
    """The line of the whole reference R against the rest R', in seconds: shape (trace, 2).

    Parameters
    ----------
    fitter
        That of the technique.
    reference
        R, from `Baseband.oversampled`.
    rest
        R'.
    fit
        Of the current trace against R'.
    share
        f, shape (trace,).
    """
    # If C has the line x_C, the answer is f x_C. The current trace holds C, so its line gives the start.
    share = share[:, None]
    measured = fitter.fit(reference, rest, start=share * fit.line).line

    # The measured line x falls short of that, because R holds all the noise of R', which stiffens their peak:
    #     f H_C (x - x_C) + (1 - f) H_R' x = 0,    and so    f x_C = f x + (1 - f) H_C^-1 H_R' x.
    # H_R' is the curvature of R' against itself. The current trace shares no noise with R', and gives H_C.
    with_noise = fitter.model.hessian(rest, rest.signal * fit.weight)
    without_noise = fitter.model.hessian(rest, fit.aligned * fit.weight)
    enlarged = fitter.model.inverse(without_noise) @ with_noise @ measured[..., None]
    return share * measured + (1 - share) * enlarged[..., 0]
