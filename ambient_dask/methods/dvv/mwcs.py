"""The moving-window cross-spectrum (MWCS, or doublet) technique, on traces that are already aligned.

In the window j, a delay e_j that is left turns the phase of the cross-spectrum of the aligned trace and the reference
by phi_j(w) = w e_j. A line is fitted through the delays of all windows. After the alignment the phases are small, and
need no unwrapping. See "MWCS" in docs/methods/dvv.md.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.dvv.delay_line import ADVANCE, LineModel, NormalEquations, Template
from ambient_dask.methods.dvv.frames import LEAST_COVERAGE, Frames
from ambient_dask.signal.traces import TINY, Signals, inner, power


class PhaseSlopes(NamedTuple):
    """The regression of phase on frequency in each window, shape (trace, window). Its delay is m_j / k_j."""

    moment: NDArray
    """m_j."""
    stiffness: NDArray
    """k_j, the derivative of m_j by the delay."""


def normal_equations(aligned: Signals, template: Template, model: LineModel, windows: Frames) -> NormalEquations:
    """The weighted least squares of a line through the windows' delays, and their mean coherence.

    `aligned` has the shape (trace, time).
    """
    # Each of the two traces takes the root of the coda window W, so that their product has W.
    # The spectra have the shape (trace, window, frequency).
    root = np.sqrt(template.weight)
    current = windows.spectra(aligned * root)
    reference = windows.spectra(template.signal * root)
    cross = current * reference.conj()
    slopes = _phase_slopes(cross, windows.angular)

    # These have the shape (trace, window). A window counts in a mean by how much of it lies in the coda.
    correlation = cross.sum(axis=2)
    reference_energy = inner(reference, reference)
    coverage = windows.coverage(template.weight)
    share_of_coda = coverage / (coverage.sum(axis=1, keepdims=True) + TINY)
    coherence = np.abs(correlation) / (np.sqrt(reference_energy) * np.sqrt(inner(current, current)) + TINY)

    # The noise N_j of a window is the power of what the scaled reference does not explain.
    amplitude = correlation.real.sum(axis=1) / (reference_energy.sum(axis=1) + TINY)
    residual = current - amplitude[:, None, None] * reference
    noise = inner(residual, residual) / (coverage + LEAST_COVERAGE)
    # One window says little about its noise, so that is averaged with the mean of all: v_j = 1 / (1 + N_j / mean N).
    # The floor gives equal weights to the windows of a trace without noise.
    mean_noise = (noise * share_of_coda).sum(axis=1, keepdims=True)
    weights = 1 / (1 + noise / (mean_noise + 1e-12))

    # g = sum of v_j m_j b_j, and H = sum of v_j k_j b_j b_j^T.
    basis = _basis_at_centroids(template, model, windows)
    score = (basis @ (weights * slopes.moment)[..., None])[..., 0]
    hessian = (basis * (weights * slopes.stiffness)[:, None]) @ basis.transpose(0, 2, 1)

    return NormalEquations(
        score=score,
        hessian=hessian,
        coherence=(coherence * share_of_coda).sum(axis=1),
        weight=template.weight * (weights @ windows.squared_tapers.T),
    )


def _phase_slopes(cross: Signals, angular: NDArray[np.float32]) -> PhaseSlopes:
    """From cross-spectra C of shape (trace, window, frequency), at the frequencies w in rad/s."""
    modulus = np.abs(cross)
    phase = np.arctan2(cross.imag.copy(), cross.real.copy())  # arctan2 is faster on contiguous arrays

    # A frequency weighs c = |C| (1 + cos phi) / 2. That falls to zero at half a cycle, where the phase wraps around.
    weight = (modulus + cross.real) / 2
    # m = sum of c phi w, and k = dm/de = sum of (c + phi dc/dphi) w^2, with dc/dphi = -|C| sin(phi) / 2.
    moment = (weight * phase) @ angular
    stiffness = (weight - phase * cross.imag / 2) @ angular**2
    return PhaseSlopes(moment, stiffness)


def _basis_at_centroids(template: Template, model: LineModel, windows: Frames) -> NDArray[np.float32]:
    """b_j = b(t_j), shape (trace, 2, window).

    A window's delay belongs to the lag t_j at which the energy of the reference's slope is centred. In a decaying coda
    that is earlier than the middle of the window.
    """
    energy = power(template.slope) * template.weight
    window_energy = energy @ windows.squared_tapers + TINY
    of_advance = (energy * model.basis[ADVANCE]) @ windows.squared_tapers / window_energy
    of_shift = np.full_like(of_advance, 1 if model.fits_shift else 0)
    return np.stack([of_advance, of_shift], axis=1)
