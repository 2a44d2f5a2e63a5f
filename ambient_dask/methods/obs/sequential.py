"""Tilt and compliance noise fitted one after the other, as in section 2 of Tian and Ritzwoller (2017)."""

from dataclasses import dataclass, replace

import numpy as np

from ambient_dask.methods.obs.tilt_compliance import (
    GAUGE,
    ByNoise,
    Fit,
    Limits,
    Relation,
    horizontal,
    precision,
    tilt_direction,
)
from ambient_dask.methods.obs.transfer import HORIZONTALS, N_CHANNELS, Complex, Real, ratio, subtract

QUARTER_CYCLE = np.pi / 2


@dataclass(frozen=True)
class _Noise:
    """The fit of one kind of noise."""

    relation: Relation
    gate: Real
    transfer: Complex
    mean_coherence: float
    """Down-weighted, over the frequencies below the cutoff."""
    expected_phase: float
    """Phi_0 of equation 5, in radians."""
    direction: float = np.nan
    """Of the tilt, in degrees."""


def fit_in_turn(matrix: Complex, limits: Limits, iterations: int) -> Fit:
    """Fit the more coherent noise first, and then the other to what is left.

    Each later iteration fits both anew, each on the vertical less the other noise, so that the test of the phase
    still applies.
    """
    tilt = _fit_tilt(matrix, limits)
    compliance = _fit_compliance(matrix, limits)
    tilt_first = tilt.mean_coherence > compliance.mean_coherence

    # Ocean waves move the horizontals too. If the compliance goes first, it is taken from them as well.
    pressure_to_channel = np.zeros((len(matrix), N_CHANNELS), complex)
    if not tilt_first:
        for channel in HORIZONTALS:
            function = _pressure_to_horizontal(matrix, channel, limits, compliance.expected_phase)
            pressure_to_channel[:, channel] = function
            matrix = subtract(matrix, function[:, None] * GAUGE, channel)

    # An iteration is two fits. The very first, of the more coherent noise on the raw vertical, was made above.
    tilt_is_next = not tilt_first
    for _ in range(2 * iterations - 1):
        if tilt_is_next:
            tilt = _fit_tilt(subtract(matrix, compliance.transfer), limits)
        else:
            compliance = _fit_compliance(subtract(matrix, tilt.transfer), limits)
        tilt_is_next = not tilt_is_next

    # The tilt T_j was fitted to the cleaned horizontals X_j - W_j P, but will be applied to the recorded ones.
    # So the pressure's transfer function takes the term -sum_j T_j W_j.
    through_horizontals = (tilt.transfer * pressure_to_channel).sum(axis=1, keepdims=True)
    return Fit(
        transfer=tilt.transfer + compliance.transfer - through_horizontals * GAUGE,
        relations=ByNoise(tilt.relation, compliance.relation),
        gates=ByNoise(tilt.gate, compliance.gate),
        direction=tilt.direction,
        tilt_first=tilt_first,
    )


def _fit_tilt(matrix: Complex, limits: Limits) -> _Noise:
    """From the horizontal motion in the direction of the tilt, with which the vertical is in phase."""
    direction = tilt_direction(matrix, limits.tilt)
    source = horizontal(direction)
    relation = Relation.of(matrix, source)
    noise = _fit_source(relation, source, limits.tilt, limits, expected_phase=0.0)
    return replace(noise, direction=direction)


def _fit_compliance(matrix: Complex, limits: Limits) -> _Noise:
    """From the pressure."""
    relation = Relation.of(matrix, GAUGE)
    # The paper's Phi_0 = 0 holds only for displacement, and at one polarity. Expect the nearest quarter of a cycle.
    mean_phase = float(np.angle(limits.compliance @ relation.coherence))
    expected_phase = QUARTER_CYCLE * round(mean_phase / QUARTER_CYCLE)
    return _fit_source(relation, GAUGE, limits.compliance, limits, expected_phase)


def _fit_source(relation: Relation, source: Real, band: Real, limits: Limits, expected_phase: float) -> _Noise:
    """The noise from one source, given as weights of the channels, at the frequencies with weight in `band`."""
    coherence = relation.down_weighted(expected_phase)
    gate = band * limits.gate(coherence)
    function = _with_fitted_phase(relation, gate, expected_phase)
    return _Noise(
        relation=relation,
        gate=gate,
        transfer=function[:, None] * source,
        mean_coherence=float(ratio(band @ coherence, band.sum())),
        expected_phase=expected_phase,
    )


def _with_fitted_phase(relation: Relation, gate: Real, expected_phase: float) -> Complex:
    """A transfer function, shape (frequency,): the gate times the measured admittance, with a parabolic phase."""
    if not gate.any():
        return np.zeros(len(gate), complex)
    # The departure from the expected phase is small, so it needs no unwrapping.
    departure = np.angle(relation.coherence * np.exp(-1j * expected_phase))
    # Weighted least squares: each equation is multiplied by the root of its weight.
    root_weights = np.sqrt(gate * precision(np.abs(relation.coherence)))
    design = np.vander(np.linspace(0, 1, len(gate)), 3)  # the columns f^2, f and 1
    coefficients, *_ = np.linalg.lstsq(design * root_weights[:, None], departure * root_weights)
    phase = expected_phase + design @ coefficients
    return gate * relation.admittance * np.exp(1j * phase)


def _pressure_to_horizontal(matrix: Complex, channel: int, limits: Limits, compliance_phase: float) -> Complex:
    """The gated transfer function from the pressure to one horizontal, shape (frequency,)."""
    relation = Relation.of(matrix, GAUGE, response=channel)
    # It is expected a quarter of a cycle from the compliance: ahead or behind, by the direction in which waves travel.
    in_quadrature = np.abs(relation.down_weighted(compliance_phase + QUARTER_CYCLE))
    gate = limits.compliance * limits.gate(in_quadrature)
    return gate * relation.admittance * np.exp(1j * np.angle(relation.coherence))
