"""dv/v of correlations against their references, and its mean over a network (Hadziioannou et al., 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ambient_dask.methods.dvv.baseband import Baseband, Frames
from ambient_dask.methods.dvv.coda_fits import Fit, LineFitter, Template
from ambient_dask.methods.dvv.delay_search import DelaySearch
from ambient_dask.signal.traces import TINY, Signals, in_batches

BATCH_SAMPLES = 2**15  # traces are taken this many complex samples at a time, to stay in the cache
CELL = 16  # samples in a frame of the residual
LEAST_ERROR = 1e-8  # about what single precision resolves
CALIBRATION = {"stretching": 1.0, "mwcs": 1.07}  # true scatter over the first-order error: benchmarks/dvv_errors.py
QUANTITIES = ("dvv", "error", "coherence", "lag_shift", "lag_shift_error")


class Reason(IntEnum):
    """Why a value is there or not."""

    NO_DATA = 0
    ACCEPTED = 1
    EMPTY_REFERENCE = 2
    EDGE_OF_SEARCH = 3
    INCOHERENT = 4


@dataclass(frozen=True)
class Design:
    """A measurement in one band. Seconds and Hz."""

    rate: float
    n_lags: int
    band: tuple[float, float]
    reach: float
    """The latest lag of any coda."""
    techniques: tuple[str, ...]
    sides: str
    max_dvv: float
    max_shift: float
    mwcs_window: float
    mwcs_step: float
    min_coherence: float = 0
    weaver: bool = False
    """Whether the error is `weaver_error`, and not the one from the residual."""


class Mean(NamedTuple):
    """Means of correlations, with the windows in each. `ccf` has the shape of `windows`, and then lag."""

    ccf: NDArray
    windows: NDArray


def measure(current: Mean, shared: Mean, reference: Mean, coda: NDArray, design: Design) -> tuple[NDArray, NDArray]:
    """dv/v = -dt/t as a fraction, positive for a faster medium, and the shift in seconds, positive for a later one.

    Noise that a trace shares with its reference would pull dv/v towards zero. So the trace and the reference are
    both measured against the rest of the reference, and the second result is taken from the first.

    Parameters
    ----------
    current
        Shape (row, time).
    shared
        The part of each current trace that is also in its reference, shape (row, time).
    reference
        Shape (row,).
    coda
        The first and the last lag of each row, shape (row, 2).

    Returns
    -------
    The `QUANTITIES`, shape (quantity, technique, row, time), and a `Reason`, shape (technique, row, time).
    """
    grid = _tools(design)[1].grid
    values = np.full((len(QUANTITIES), len(design.techniques), *current.windows.shape), np.nan, np.float32)
    reasons = np.zeros(values.shape[1:], np.uint8)
    present = (current.windows > 0) & ~np.isnan(current.ccf[..., 0])
    reasons[:, present] = Reason.EMPTY_REFERENCE
    measurable = np.argwhere(present & (reference.windows > 0)[:, None])
    for rows, times in map(np.transpose, in_batches(measurable, max(4, BATCH_SAMPLES // grid.size))):
        distinct, which = np.unique(rows, return_inverse=True)
        spectra, whole = grid.spectra(current.ccf[rows, times]), grid.spectra(reference.ccf[distinct])[which]
        n_current, n_shared = current.windows[rows, times].astype(float), shared.windows[rows, times].astype(float)
        n_whole = reference.windows[rows].astype(float)

        # The rest is the reference without the windows that it shares with the trace.
        common = spectra.copy()
        if (partly := (n_shared > 0) & (n_shared < n_current)).any():
            common[partly] = grid.spectra(shared.ccf[rows[partly], times[partly]])
        share = np.where(n_shared < n_whole, n_shared / n_whole, 0)
        rest = (whole - share.astype(np.float32)[:, None] * common) * (1 / (1 - share)).astype(np.float32)[:, None]
        # For equal noise in every window, the variance of current - whole and that of current - rest:
        against_whole = 1 / n_current + (1 - 2 * share * n_whole / n_current) / n_whole
        against_rest = 1 / n_current + 1 / (n_whole * (1 - share))

        # To a size at which fourth powers stay within single precision.
        scale = 1 / np.maximum(np.abs(whole).sum(axis=1, keepdims=True), TINY)
        result, reason = _compare(
            spectra * scale, whole * scale, rest * scale, share, against_whole / against_rest, coda[rows], design
        )
        own_reference = (n_shared == n_whole) & (n_shared == n_current) & (reason == Reason.ACCEPTED)
        result[:, own_reference] = np.array([name == "coherence" for name in QUANTITIES])[:, None]
        reason[:, ~spectra.any(axis=1)] = Reason.NO_DATA
        reason[:, ~whole.any(axis=1)] = Reason.EMPTY_REFERENCE
        values[:, :, rows, times], reasons[:, rows, times] = result, reason
    return values, reasons


def weaver_error(coherence: ArrayLike, angular: float, period: float, first: ArrayLike, last: ArrayLike) -> NDArray:
    """The rms of dv/v that noise alone causes, after Weaver et al. (2011): eq. 7 of Hadziioannou et al.

    `angular` is the central frequency in rad/s, `period` the inverse of half the bandwidth in rad/s, and `first` and
    `last` are the lags of the coda.
    """
    x = np.clip(coherence, 1e-6, 1)
    span = np.asarray(last, float) ** 3 - np.asarray(first, float) ** 3
    return np.sqrt(1 - x * x) / (2 * x) * np.sqrt(6 * np.sqrt(np.pi / 2) * period / (angular**2 * span))


def network_sums(dvv: NDArray, error: NDArray, axis: tuple[int, ...]) -> Sequence[NDArray]:
    """Sums of w, w dvv and w dvv^2 with w = 1 / error^2, the count of their terms, and that of all values.

    An error of zero marks a trace that is its own reference. It says nothing of the medium, and has no weight.
    """
    used = error > 0
    weight, value = np.where(used, error, np.inf).astype(float) ** -2, np.where(used, dvv, 0).astype(float)
    terms = weight, weight * value, weight * value**2, used, ~np.isnan(dvv)
    return [term.sum(axis=axis, dtype=float) for term in terms]


def network_mean(weight: NDArray, first: NDArray, second: NDArray, used: NDArray, count: NDArray) -> Sequence[NDArray]:
    """The weighted mean, its error and its count of values, from `network_sums`.

    Where the values differ by more than their errors allow, the error grows by the root of the reduced chi-square,
    less the standard deviation that this has by chance.
    """
    variance = np.where(count > 0, 1 / np.where(used > 0, weight, np.inf), np.nan)
    mean = first * variance
    freedom = np.where(used > 1, used - 1, np.inf)
    excess = np.maximum(1, (second - first * mean) / freedom - np.sqrt(2 / freedom))
    return mean.astype(np.float32), np.sqrt(variance * excess).astype(np.float32), count.astype(np.int32)


@lru_cache(maxsize=16)
def _tools(design: Design) -> tuple[DelaySearch, LineFitter]:
    reach = design.reach
    grid = Baseband(design.rate, design.n_lags, design.band, reach, design.max_dvv * reach + design.max_shift)
    search = DelaySearch(grid, design.band[1], reach, design.max_dvv, design.max_shift)
    length, hop = 2 * max(2, round(design.mwcs_window / grid.step / 2)), max(1, round(design.mwcs_step / grid.step))
    windows, cells = Frames.over(grid, length, hop, reach), Frames.over(grid, CELL, CELL // 2, reach)
    return search, LineFitter(grid, reach, search.spacing, design.max_shift > 0, windows, cells)


def _compare(
    current: Signals, whole: Signals, rest: Signals, share: NDArray, narrowing: NDArray, coda: NDArray, design: Design
) -> tuple[NDArray, NDArray]:
    """A batch of spectra against the `rest` of their references, less the `whole` references against the same.

    `share` is the part of the whole that the rest lacks, and `narrowing` the factor on the variance that the second
    measurement brings. Returns the shapes (quantity, technique, trace) and (technique, trace).
    """
    search, fitter = _tools(design)
    grid, (low, high) = fitter.grid, design.band
    weight = _coda_window(grid.times, coda, design)
    derivatives = grid.signals(rest, 1), -grid.signals(rest, 2), grid.signals(rest * grid.drift)
    template = Template(weight, grid.signals(rest), *derivatives)
    oversampled, root = grid.oversampled(current), np.sqrt(weight)
    surface = search.surface(oversampled[:, :: oversampled.shape[1] // grid.size] * root, template.signal * root)
    start, inside = search.best(surface), np.flatnonzero(share)
    whole = grid.oversampled(whole[inside]) if len(inside) else whole
    values, reasons = [], []
    for technique in design.techniques:
        fit = fitter.fit(technique, oversampled, template, start)
        variance, curvature, sharpness = fitter.variance(fit, template)
        variance *= CALIBRATION[technique] ** 2
        variance = variance * narrowing[:, None] + search.rival_variance(surface, fit.line, curvature, sharpness)
        edge = (np.abs(fit.line) > [design.max_dvv * design.reach, design.max_shift]).any(axis=1)
        weak = np.isnan(variance[:, 0]) | (fit.coherence <= design.min_coherence)
        line = fit.line
        if len(inside):
            own_fit = Fit._make(array[inside] for array in fit)
            line[inside] -= fitter.pull(technique, whole, template.take(inside), own_fit, share[inside])
        error, shift_error = np.sqrt(variance.T)
        error = np.minimum(error / design.reach, design.max_dvv)
        if design.weaver:
            error = weaver_error(fit.coherence, np.pi * (low + high), 1 / (np.pi * (high - low)), *coda.T)
        reasons.append(np.select([edge, weak], [Reason.EDGE_OF_SEARCH, Reason.INCOHERENT], Reason.ACCEPTED))
        own = [line[:, 0] / design.reach, np.maximum(error, LEAST_ERROR), fit.coherence, line[:, 1], shift_error]
        values.append(np.where(edge | weak, np.nan, own))
        values[-1][QUANTITIES.index("coherence")] = np.where(fit.coherence == 0, np.nan, np.minimum(fit.coherence, 1))
    return np.stack(values, axis=1), np.array(reasons)


def _coda_window(times: NDArray[np.float32], coda: NDArray, design: Design) -> NDArray[np.float32]:
    """Ones between the lags of each trace, tapered inside them over two periods, or 15 % if that is less."""
    lags = {"both": np.abs(times), "causal": times, "acausal": -times}[design.sides]
    first, last = coda.astype(np.float32).T[..., None]
    taper = np.minimum(np.float32(4 / sum(design.band)), np.float32(0.15) * (last - first))
    return np.sin(np.float32(np.pi / 2) * np.clip(np.minimum(lags - first, last - lags) / taper, 0, 1)) ** 2
