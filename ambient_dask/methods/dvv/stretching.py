"""Stretching: the line of delay that maximises the correlation coefficient of a coda and its reference.

With the aligned trace u, the reference h0 and <p, q> for the sum of W p q over the coda, eq. 6 of Hadziioannou et al.
(2011) is

    X = <u, h0> / sqrt(<u, u> <h0, h0>).

See "Stretching" in docs/methods/dvv.md.
"""

import numpy as np

from ambient_dask.methods.dvv.baseband import real_product
from ambient_dask.methods.dvv.delay_line import LineModel, NormalEquations, Template
from ambient_dask.signal.traces import TINY, Signals, inner


def normal_equations(aligned: Signals, template: Template, model: LineModel) -> NormalEquations:
    """The gradient and the curvature of X, up to a common factor, and X itself. `aligned` has shape (trace, time)."""
    weighted = aligned * template.weight
    weighted_reference = template.signal * template.weight
    correlation = inner(template.signal, weighted)  # <u, h0>
    reference_energy = inner(template.signal, weighted_reference) + TINY  # <h0, h0>
    aligned_energy = inner(aligned, weighted)  # <u, u>
    coefficient = correlation / (np.sqrt(reference_energy) * np.sqrt(aligned_energy) + TINY)

    # If the trial line is too large by dx, then u = A (h0 + dx . b h0') to first order, with A = <u, h0> / <h0, h0>.
    # So the residual u - A h0, projected on b h0', gives g = <b h0', u - A h0> = H dx.
    amplitude = correlation / reference_energy
    weighted_residual = weighted - amplitude[:, None] * weighted_reference
    score = real_product(template.slope, weighted_residual) @ model.basis.T

    return NormalEquations(
        score=score,
        hessian=model.hessian(template, weighted),
        coherence=coefficient,
        weight=template.weight,
    )
