"""The errors of a line of delay: from the residual of its fit, from skipped cycles, and by the paper's formula.

The symbols are those of delay_line.py. See "Errors" in docs/methods/dvv.md.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ambient_dask.methods.dvv.baseband import evenness
from ambient_dask.methods.dvv.delay_line import ADVANCE, SHIFT, Fit, LineModel, Template
from ambient_dask.methods.dvv.delay_search import DelaySearch
from ambient_dask.methods.dvv.frames import LEAST_COVERAGE, Frames
from ambient_dask.signal.traces import TINY, inner, power

CALIBRATION = {"stretching": 1.0, "mwcs": 1.07}  # true scatter over the first-order error: benchmarks/dvv_errors.py
LEVERAGE = 2.5  # the fit takes up about this many cells' worth of the residual
LEAST_FREEDOM = 0.3  # the share of the residual that is taken to be left, however few the cells
CERTAIN = 400  # the sharpness from which another peak has no chance: at 95 % of the height, exp(-19.5)


class Peak(NamedTuple):
    """The peak of the correlation on which a fit has settled."""

    variance: NDArray[np.float64]
    """Of the advance and the shift in s^2, if this is the right peak. Shape (trace, 2). NaN if it is no peak."""
    curvature: NDArray
    """K = H over the height of the peak, shape (trace, 2, 2)."""
    sharpness: NDArray[np.float64]
    """The squared width of the peak over the variance, both of the advance. Shape (trace,)."""


def peak_of(fit: Fit, template: Template, model: LineModel, cells: Frames) -> Peak:
    """The variance of each fitted line to first order, with the residual of the fit as the noise.

    Noise n moves the line by dx = H^-1 sum of V b h0' n over time, where V is the weight of the fit. The variance is
    therefore the power of H^-1 V b h0' times that of n, summed over `cells` of lag and frequency that overlap by half.
    That holds for noise of any colour, and for noise that a filter has lowered only in some places.
    """
    weighted = fit.aligned * fit.weight
    height = np.maximum(inner(template.signal, weighted), TINY)
    hessian = model.hessian(template, weighted)
    inverse = model.inverse(hessian)

    # n = u - A h0. Its power has the shape (trace, cell, frequency), and is freed of the coda window. The cells' taper
    # halves it, and that half is wanted: only the part of a complex noise that is in phase with h0' moves the line.
    amplitude = height / (inner(template.signal, template.signal * fit.weight) + TINY)
    residual = (fit.aligned - amplitude[:, None] * template.signal) * np.sqrt(template.weight)
    coverage = cells.coverage(template.weight)
    noise = power(cells.spectra(residual)) / (coverage[..., None] + LEAST_COVERAGE)

    # The two sides of an autocorrelation hold the same noise. It counts twice in a stretch, and cancels in a shift.
    mirrored = evenness(residual)
    both_sides = {ADVANCE: 1 + mirrored, SHIFT: 1 - mirrored}

    variance = np.zeros((len(height), 2))
    for unknown in (ADVANCE, SHIFT) if model.fits_shift else (ADVANCE,):
        # This unknown's row of H^-1 b. The diagonal element is set aside, to stay within single precision.
        diagonal = inverse[:, unknown, unknown]
        row = np.nan_to_num(inverse[:, unknown] / diagonal[:, None])
        influence = row.astype(np.float32) @ model.basis
        sensitivity = power(cells.spectra(template.slope * (influence * fit.weight)))

        total = _sum_over_cells(sensitivity, noise) * diagonal**2
        variance[:, unknown] = total * np.maximum(both_sides[unknown], 0)
        variance[:, unknown] /= _share_left_in_residual(sensitivity)

    squared_width = inverse[:, ADVANCE, ADVANCE] * height
    sharpness = squared_width / (variance[:, ADVANCE] + 1e-30)
    return Peak(variance=variance, curvature=hessian / height[:, None, None], sharpness=sharpness)


def skipped_cycle_variance(search: DelaySearch, surface: NDArray, line: NDArray, peak: Peak) -> NDArray[np.float64]:
    """What the chance that another peak is the true one adds to the variances, in s^2. Shape (trace, 2).

    Parameters
    ----------
    search, surface
        The coarse search, and its correlation S of shape (trace, advance, shift).
    line, peak
        The fitted lines, shape (trace, 2), and their peaks.
    """
    variance = np.zeros((len(surface), 2))
    doubtful = np.flatnonzero(peak.sharpness < CERTAIN)  # for speed, only these are looked at
    surface = surface[doubtful]
    sharpness = peak.sharpness[doubtful].astype(np.float32)[:, None, None]
    curvature = peak.curvature[doubtful].astype(np.float32)[:, None, None]

    # The likelihood of a trial is p = exp(sharpness (S^2 / max S^2 - 1) / 2). Near the fitted peak, that is a Gaussian
    # with the first-order variance. The floor on the exponent keeps p from underflowing.
    highest = np.maximum(surface.max(axis=(1, 2), keepdims=True), TINY)
    ratio = np.maximum(surface, 0) / highest
    likelihood = np.exp(np.maximum(sharpness / 2 * (ratio * ratio - 1), -50))
    # The 2 halves the result: the truth tends to lie in the middle of the search, and not as far out as a rival does.
    normalisation = 2 * np.maximum(likelihood.sum(axis=(1, 2)), 1)

    # dx = (da, ds) leads from the fitted line to each trial, and dx^T K dx is the mean square of the phase between
    # the two. Trials within half a cycle belong to the fitted peak, whose variance is already counted.
    da = (search.advances - line[doubtful, ADVANCE, None]).astype(np.float32)[:, :, None]
    ds = (search.shifts - line[doubtful, SHIFT, None]).astype(np.float32)[:, None, :]
    squared_phase = (
        curvature[..., ADVANCE, ADVANCE] * da * da
        + 2 * curvature[..., ADVANCE, SHIFT] * da * ds
        + curvature[..., SHIFT, SHIFT] * ds * ds
    )
    likelihood *= squared_phase > np.pi**2

    # The sums of p da^2 and of p ds^2.
    by_advance = likelihood.sum(axis=2)
    by_shift = likelihood.sum(axis=1)
    variance[doubtful, ADVANCE] = (by_advance * da[:, :, 0] ** 2).sum(axis=1) / normalisation
    variance[doubtful, SHIFT] = (by_shift * ds[:, 0, :] ** 2).sum(axis=1) / normalisation
    return variance


def weaver_error(coherence: ArrayLike, angular: float, period: float, first: ArrayLike, last: ArrayLike) -> NDArray:
    """The rms of dv/v that noise alone causes, after Weaver et al. (2011): eq. 7 of Hadziioannou et al. (2011).

    Parameters
    ----------
    coherence
        The correlation coefficient X.
    angular
        The central frequency w, in rad/s.
    period
        T, in seconds: the inverse of half the bandwidth in rad/s.
    first, last
        The lags t1 and t2 of the coda, in seconds.
    """
    # sqrt(1 - X^2) / (2 X) * sqrt(6 sqrt(pi / 2) T / (w^2 (t2^3 - t1^3)))
    x = np.clip(coherence, 1e-6, 1)
    of_noise = np.sqrt(1 - x * x) / (2 * x)
    cubes = np.asarray(last, float) ** 3 - np.asarray(first, float) ** 3
    of_coda = np.sqrt(6 * np.sqrt(np.pi / 2) * period / (angular**2 * cubes))
    return of_noise * of_coda


def _share_left_in_residual(sensitivity: NDArray[np.float32]) -> NDArray[np.float64]:
    """1 - `LEVERAGE` / N: a fit to N cells absorbs some of their noise, as a mean of N values absorbs 1 / N of theirs.

    The effective number of cells is N = (sum of q)^2 / sum of q^2, with q of shape (trace, cell, frequency).
    """
    total = sensitivity.sum(axis=(1, 2), dtype=float) + 1e-30
    one_over_cells = _sum_over_cells(sensitivity, sensitivity) / total**2
    return np.maximum(1 - LEVERAGE * one_over_cells, LEAST_FREEDOM)


def _sum_over_cells(first: NDArray, second: NDArray) -> NDArray:
    """The sum of the product of two arrays of shape (trace, cell, frequency), for each trace."""
    return np.einsum("nkf,nkf->n", first, second)
