"""Tilt and compliance noise fitted together, by least squares on both horizontals and the pressure.

The models and their weights are set out in docs/methods/ocean-bottom.md, under "The joint fit".
"""

import numpy as np

from ambient_dask.methods.obs.tilt_compliance import (
    GATE_BINS,
    GAUGE,
    ByNoise,
    Fit,
    Limits,
    Relation,
    horizontal,
    tilt_direction,
)
from ambient_dask.methods.obs.transfer import (
    HORIZONTALS,
    PRESSURE,
    Complex,
    Real,
    conditioned_on,
    multiple_coherence,
    regress,
    smooth,
    subtract,
)
from ambient_dask.signal.tapers import ramp

LEAK = 0.1  # vertical over horizontal motion, out of phase, up to which it is always taken for noise


def fit_jointly(matrix: Complex, limits: Limits) -> Fit:
    """One least-squares fit per frequency, on all the channels whose cutoff lies above that frequency.

    It is applied where their multiple coherence with the vertical is high enough.
    """
    # Each noise is measured with the other taken out, at the frequencies at which that one may be corrected.
    without_pressure = conditioned_on(matrix, [PRESSURE])
    without_horizontals = conditioned_on(matrix, HORIZONTALS)
    for_tilt = np.where(limits.compliance[:, None, None] > 0, without_pressure, matrix)
    for_compliance = np.where(limits.tilt[:, None, None] > 0, without_horizontals, matrix)
    direction = tilt_direction(for_tilt, limits.tilt)
    relations = ByNoise(
        tilt=Relation.of(for_tilt, horizontal(direction)),
        compliance=Relation.of(for_compliance, GAUGE),
    )

    # A sensor that adds to the coherence nowhere is left out, so that a dead one and its gaps do no harm.
    tilt_coherence = multiple_coherence(for_tilt, _from_horizontals(for_tilt))
    compliance_coherence = np.abs(relations.compliance.coherence)
    tilt_band = _band_if_coherent(limits.tilt, limits.gate(tilt_coherence, sources=2))
    compliance_band = _band_if_coherent(limits.compliance, limits.gate(compliance_coherence))

    # Three models. That of both noises is solved in two stages, so that its horizontal part can be held in phase.
    tilt_model = _from_horizontals(matrix)
    compliance_model = regress(matrix, [PRESSURE])
    horizontal_part = _from_horizontals(without_pressure)
    both_model = horizontal_part + regress(subtract(matrix, horizontal_part), [PRESSURE])

    def gate_of(model: Complex, sources: int) -> Real:
        return limits.gate(multiple_coherence(matrix, model), sources)

    # The model of both holds below both cutoffs. Between the cutoffs it gives way to that of one noise.
    both_gate = tilt_band * compliance_band * gate_of(both_model, sources=3)
    tilt_gate = tilt_band * (1 - compliance_band) * gate_of(tilt_model, sources=2)
    compliance_gate = (1 - tilt_band) * compliance_band * gate_of(compliance_model, sources=1)
    transfer = both_gate[:, None] * both_model
    transfer += tilt_gate[:, None] * tilt_model
    transfer += compliance_gate[:, None] * compliance_model
    return Fit(
        transfer=transfer,
        relations=relations,
        gates=ByNoise(tilt=both_gate + tilt_gate, compliance=both_gate + compliance_gate),
        direction=direction,
        tilt_first=None,
    )


def _band_if_coherent(band: Real, gate: Real) -> Real:
    """The weights `band` if the gate opens anywhere within them, and else zeros."""
    return band if np.any(band * gate) else np.zeros_like(band)


def _from_horizontals(matrix: Complex) -> Complex:
    """The transfer from both horizontals, which spares Rayleigh waves.

    A Rayleigh wave from one side is coherent with the horizontals too. But it is a quarter of a cycle away, and about
    as large on the vertical, whereas tilt leaks only a small part. Such a fit is held in phase, so that the wave stays.
    """
    free = regress(matrix, HORIZONTALS)
    in_phase = regress(matrix.real, HORIZONTALS)
    real_size = smooth(np.linalg.norm(free.real, axis=1), GATE_BINS)
    imaginary_size = smooth(np.linalg.norm(free.imag, axis=1), GATE_BINS)
    # The free fit is taken up to a ratio of 1, and the fit in phase from a ratio of 2.
    out_of_phase = imaginary_size / np.maximum(real_size, LEAK)
    free_share = ramp(out_of_phase, zero=2, one=1)
    return in_phase + free_share[:, None] * (free - in_phase)
