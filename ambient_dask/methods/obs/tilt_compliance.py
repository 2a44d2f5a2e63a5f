"""The tilt and compliance noise on a sea-floor vertical, fitted in turn (Tian and Ritzwoller, 2017) or jointly.

Matrices and transfers are laid out as in `kernels.transfer`.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.obs.transfer import (
    HORIZONTALS,
    PRESSURE,
    VERTICAL,
    Complex,
    Real,
    explained,
    ratio,
    regress,
    smooth,
    subtract,
    without,
)
from ambient_dask.signal.tapers import ramp

GAUGE = np.eye(4)[PRESSURE]  # the weights of the channels that give the pressure
LOWEST_BIN = 3  # the bins below hold the trend of a window
GATE_BINS = 5  # frequency steps over which a coherence is smoothed before it is judged
GATE_RISE = 0.2  # of the way from the least coherence to 1: there a correction reaches its full strength
LEAK = 0.1  # vertical over horizontal motion, out of phase, up to which it is taken for noise


def below(frequencies: Real, cutoff: float) -> Real:
    """Weights of the frequencies of a window: one where a correction is allowed, and zero from `cutoff` on."""
    return ramp(frequencies, cutoff, 0.95 * cutoff) * (np.arange(len(frequencies)) >= LOWEST_BIN).astype(float)


@dataclass(frozen=True)
class Limits:
    """Where a correction is allowed."""

    tilt: Real
    """As from `below`. All zero without horizontals."""
    compliance: Real
    min_coherence: float
    windows: int
    """That went into the matrix."""

    def gate(self, coherence: Real, sources: int = 1) -> Real:
        """From 0 to 1, as a coherence passes the least that is asked. What chance gives few windows is taken off."""
        chance = sources / self.windows
        square = (smooth(np.maximum(coherence, 0), GATE_BINS) ** 2 - chance) / (1 - chance)
        full = self.min_coherence + GATE_RISE * (1 - self.min_coherence)
        return ramp(np.sqrt(np.maximum(square, 0)), self.min_coherence, full).astype(float)


@dataclass(frozen=True)
class Relation:
    """How one channel follows another, at each frequency."""

    coherence: Complex
    admittance: Real

    @classmethod
    def of(cls, matrix: Complex, source: NDArray, response: int = VERTICAL) -> "Relation":
        """For a source that is a sum of the channels with real weights, shape (..., 4)."""
        cross = source @ matrix[:, response].T
        power = np.tensordot(source[..., :, None] * source[..., None, :], matrix.real, ((-2, -1), (1, 2)))
        both = np.sqrt(np.abs(power * matrix[:, response, response].real))
        return cls(ratio(cross, both), ratio(np.abs(cross), power))

    def down_weighted(self, phase: float | Real = 0.0) -> Real:
        """The coherence times the cosine of its departure from an expected phase (equation 5)."""
        return (self.coherence * np.exp(-1j * phase)).real

    def transfer(self, gate: Real, phase: float = 0.0) -> Complex:
        """The measured admittance with a parabola fitted to the phase, which lies near `phase`, times the gate."""
        if not gate.any():
            return np.zeros(len(gate), complex)
        root = np.sqrt(gate * _precision(np.abs(self.coherence)))
        powers = np.vander(np.linspace(0, 1, len(gate)), 3)
        departure = np.angle(self.coherence * np.exp(-1j * phase))
        parabola = powers @ np.linalg.lstsq(powers * root[:, None], departure * root)[0]
        return gate * self.admittance * np.exp(1j * (phase + parabola))


@dataclass(frozen=True)
class Fit:
    """A station's noise on one day. Each pair holds the tilt and then the compliance."""

    transfer: Complex
    relations: tuple[Relation, Relation]
    """Of the vertical, less the other noise, to the horizontal along the tilt and to the pressure."""
    gates: tuple[Real, Real]
    """The strength with which each is corrected, from 0 to 1."""
    direction: float
    """Degrees from the first horizontal towards the second, in which the vertical axis leans."""
    tilt_first: bool | None
    """None for a joint fit."""

    def angle(self, limits: Limits) -> float:
        """Degrees by which the vertical axis leans. NaN if the tilt is coherent nowhere."""
        tilt = self.relations[0]
        weights = limits.tilt * limits.gate(tilt.down_weighted()) * _precision(np.abs(tilt.coherence))
        if not weights.any():
            return np.nan
        in_phase = tilt.admittance * np.cos(np.angle(tilt.coherence))
        # Each admittance counts by the inverse of its variance.
        return float(np.degrees(np.arctan(np.average(in_phase, weights=ratio(weights, tilt.admittance**2)))))


def horizontal(direction: float | Real) -> Real:
    """The weights of the channels, shape (..., 4), that give the motion towards a direction in degrees."""
    angle = np.radians(direction)
    return np.stack([0 * angle, np.cos(angle), np.sin(angle), 0 * angle], axis=-1)


def tilt_direction(matrix: Complex, band: Real) -> float:
    """The direction, on the whole circle, whose horizontal motion the vertical follows best and in phase.

    Every octave of the band counts alike, because tilt is purest at its low end.
    """
    bins = np.flatnonzero(band)
    best = 0.0
    for offsets in (np.arange(0, 360, 4.0), np.arange(-4, 4, 0.1)):
        coherence = np.maximum(Relation.of(matrix[bins], horizontal(best + offsets)).down_weighted(), 0)
        best += offsets[(np.log1p(_precision(coherence)) @ (1 / bins)).argmax()]
    return best % 360


def fit_in_turn(matrix: Complex, limits: Limits, iterations: int) -> Fit:
    """The paper's method: the stronger noise first, then the other.

    Each later iteration fits one noise anew on the vertical less the other, so that the test of the phase still
    applies. When the compliance goes first, the waves' share of the horizontals is taken out with it.
    """
    tilt, compliance = _tilt(matrix, limits), _compliance(matrix, limits)
    tilt_first = tilt.strength > compliance.strength
    waves = np.zeros((len(matrix), 4), complex)  # the pressure's share of each channel that is taken out first
    if not tilt_first:
        for channel in HORIZONTALS:
            relation = Relation.of(matrix, GAUGE, channel)
            # A quarter of a cycle from the compliance, ahead or behind as the waves travel.
            quadrature = np.abs(relation.down_weighted(compliance.phase + np.pi / 2))
            gate = limits.compliance * limits.gate(quadrature)
            waves[:, channel] = gate * relation.admittance * np.exp(1j * np.angle(relation.coherence))
            matrix = subtract(matrix, waves[:, channel, None] * GAUGE, channel)
    for turn in range(1, 2 * iterations):
        if tilt_first == (turn % 2 == 0):
            tilt = _tilt(subtract(matrix, compliance.transfer), limits)
        else:
            compliance = _compliance(subtract(matrix, tilt.transfer), limits)
    transfer = tilt.transfer + compliance.transfer - (tilt.transfer * waves).sum(axis=1, keepdims=True) * GAUGE
    return Fit(transfer, (tilt.relation, compliance.relation), (tilt.gate, compliance.gate), tilt.direction, tilt_first)


def fit_jointly(matrix: Complex, limits: Limits) -> Fit:
    """One least-squares fit per frequency, on all the channels whose cutoff lies above it.

    It is applied where their joint coherence with the vertical is high enough. A kind of noise that adds to that
    coherence nowhere is left out, so that a dead sensor and its gaps do no harm.
    """
    given_pressure, given_horizontals = without(matrix, [PRESSURE]), without(matrix, HORIZONTALS)
    for_tilt = np.where(limits.compliance[:, None, None] > 0, given_pressure, matrix)
    for_compliance = np.where(limits.tilt[:, None, None] > 0, given_horizontals, matrix)
    direction = tilt_direction(for_tilt, limits.tilt)
    relations = Relation.of(for_tilt, horizontal(direction)), Relation.of(for_compliance, GAUGE)
    tilt = limits.tilt * np.any(limits.tilt * limits.gate(np.sqrt(explained(for_tilt, _leaning(for_tilt))), 2))
    compliance = limits.compliance * np.any(limits.compliance * limits.gate(np.abs(relations[1].coherence)))

    leaning = _leaning(given_pressure)
    models = [
        (tilt * compliance, leaning + regress(subtract(matrix, leaning), [PRESSURE]), 3),
        (tilt * (1 - compliance), _leaning(matrix), 2),
        ((1 - tilt) * compliance, regress(matrix, [PRESSURE]), 1),
    ]
    gates = [share * limits.gate(np.sqrt(explained(matrix, model)), sources) for share, model, sources in models]
    transfer = np.sum([gate[:, None] * model for gate, (_, model, _) in zip(gates, models, strict=True)], axis=0)
    return Fit(transfer, relations, (gates[0] + gates[1], gates[0] + gates[2]), direction, None)


def _leaning(matrix: Complex) -> Complex:
    """The transfer from both horizontals.

    A Rayleigh wave from one side is coherent with them too, but a quarter of a cycle away and about as large on
    the vertical, where tilt leaks only a small part. Such a fit is held in phase, so that the wave stays.
    """
    free, in_phase = regress(matrix, HORIZONTALS), regress(matrix.real, HORIZONTALS)
    real, imaginary = (smooth(np.linalg.norm(part, axis=1), GATE_BINS) for part in (free.real, free.imag))
    return in_phase + ramp(imaginary / np.maximum(real, LEAK), 2, 1)[:, None] * (free - in_phase)


@dataclass(frozen=True)
class _Noise:
    """One kind of noise, as the paper fits it."""

    relation: Relation
    gate: Real
    transfer: Complex
    strength: float
    """The mean down-weighted coherence below the cutoff."""
    phase: float
    direction: float = np.nan

    @classmethod
    def of(cls, relation: Relation, source: Real, band: Real, limits: Limits, phase: float) -> "_Noise":
        coherence = relation.down_weighted(phase)
        gate = band * limits.gate(coherence)
        strength = float(ratio(band @ coherence, band.sum()))
        return cls(relation, gate, relation.transfer(gate, phase)[:, None] * source, strength, phase)


def _tilt(matrix: Complex, limits: Limits) -> _Noise:
    source = horizontal(direction := tilt_direction(matrix, limits.tilt))
    return replace(_Noise.of(Relation.of(matrix, source), source, limits.tilt, limits, 0.0), direction=direction)


def _compliance(matrix: Complex, limits: Limits) -> _Noise:
    """Its phase is zero only on displacement, and at one polarity: the nearest quarter of a cycle is expected."""
    relation = Relation.of(matrix, GAUGE)
    phase = np.pi / 2 * round(float(np.angle(limits.compliance @ relation.coherence)) / (np.pi / 2))
    return _Noise.of(relation, GAUGE, limits.compliance, limits, phase)


def _precision(coherence: Real) -> Real:
    """Explained over unexplained power, which is how well a transfer function is known."""
    return coherence**2 / np.maximum(1 - coherence**2, 1e-6)
