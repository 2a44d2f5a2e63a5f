"""What both fits of the noise share: the coherence, the frequencies that it lets through, and the tilt of the sensor.

Matrices and transfers are laid out as in transfer.py. Equations are those of Tian and Ritzwoller (2017).
"""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ambient_dask.methods.obs.transfer import N_CHANNELS, PRESSURE, VERTICAL, Complex, Real, ratio, smooth
from ambient_dask.signal.tapers import ramp

GAUGE = np.eye(N_CHANNELS)[PRESSURE]  # the weights of the channels that give the pressure
LOWEST_BIN = 3  # the bins below hold the trend of a window
FADE_FROM = 0.95  # of its cutoff: there a correction begins to fade
GATE_BINS = 5  # frequency steps over which a coherence is smoothed before it is judged
GATE_RISE = 0.2  # of the way from the least coherence to 1: there a correction reaches its full strength
COARSE_STEP = 4.0  # degrees, of the search for the tilt around the circle
FINE_STEP = 0.1  # degrees, of the search around the best of those directions
LEAST_UNEXPLAINED = 1e-6  # share of the power: keeps a weight finite at a coherence of 1

Value = TypeVar("Value")


class ByNoise(NamedTuple, Generic[Value]):
    """One value for each kind of noise, in the order of the stored dimension `noise`."""

    tilt: Value
    compliance: Value


def below(frequencies: Real, cutoff: float) -> Real:
    """Weights of the frequencies of a window: one where a correction is allowed, and zero from `cutoff` Hz on."""
    weights = ramp(frequencies, zero=cutoff, one=FADE_FROM * cutoff).astype(float)
    weights[:LOWEST_BIN] = 0
    return weights


@dataclass(frozen=True)
class Limits:
    """The frequencies and the coherences at which a correction is allowed."""

    tilt: Real
    """Weights of the frequencies, as from `below`. All zero without horizontals."""
    compliance: Real
    """Likewise. All zero without a pressure gauge."""
    min_coherence: float
    windows: int
    """How many went into the matrix."""

    def gate(self, coherence: Real, sources: int = 1) -> Real:
        """The strength of a correction at each frequency. It rises from 0 to 1 as the coherence passes the minimum."""
        smoothed = smooth(np.maximum(coherence, 0), GATE_BINS)
        # A fit of q unrelated sources to n windows explains q / n of the power by chance. Take that bias off.
        chance = sources / self.windows
        unbiased_square = (smoothed**2 - chance) / (1 - chance)
        unbiased = np.sqrt(np.maximum(unbiased_square, 0))
        fully_open = self.min_coherence + GATE_RISE * (1 - self.min_coherence)
        return ramp(unbiased, zero=self.min_coherence, one=fully_open).astype(float)


@dataclass(frozen=True)
class Relation:
    """How a response channel R follows a source S, at each frequency."""

    coherence: Complex
    """gamma = G_RS / sqrt(G_RR G_SS), equation 4. Its phase is that by which the response leads."""
    admittance: Real
    """|G_RS| / G_SS, the modulus of equation 1, in the units of the response over those of the source."""

    @classmethod
    def of(cls, matrix: Complex, source: Real, response: int = VERTICAL) -> "Relation":
        """For the source S = sum_j w_j X_j. Real weights of the shape (..., 4) give the shape (..., frequency)."""
        # G_RS = sum_j w_j G_Rj
        cross_spectrum = source @ matrix[:, response].T
        # G_SS = sum_ij w_i w_j G_ij, in which the imaginary parts cancel.
        weight_products = source[..., :, None] * source[..., None, :]
        source_power = np.tensordot(weight_products, matrix.real, axes=((-2, -1), (1, 2)))
        response_power = matrix[:, response, response].real
        # Rounding can leave a power slightly negative after a subtraction.
        amplitudes = np.sqrt(np.abs(source_power * response_power))
        return cls(
            coherence=ratio(cross_spectrum, amplitudes),
            admittance=ratio(np.abs(cross_spectrum), source_power),
        )

    def down_weighted(self, expected_phase: float = 0.0) -> Real:
        """C = |gamma| cos(Phi - Phi_0), equation 5, for the expected phase Phi_0 in radians."""
        return (self.coherence * np.exp(-1j * expected_phase)).real


@dataclass(frozen=True)
class Fit:
    """A station's noise on one day."""

    transfer: Complex
    """Predicts both kinds of noise together. The gates are included."""
    relations: ByNoise[Relation]
    """Of the vertical, less the other noise, to the horizontal along the tilt and to the pressure."""
    gates: ByNoise[Real]
    """The strength with which each noise is corrected at each frequency, from 0 to 1."""
    direction: float
    """Degrees from the first horizontal towards the second, in which the vertical axis leans."""
    tilt_first: bool | None
    """Whether the tilt was removed before the compliance. None for a joint fit."""


def horizontal(direction: float | Real) -> Real:
    """The weights of the channels, shape (..., 4), that give the motion towards a direction in degrees."""
    angle = np.radians(direction)
    zero = np.zeros_like(angle)
    return np.stack([zero, np.cos(angle), np.sin(angle), zero], axis=-1)


def tilt_direction(matrix: Complex, band: Real) -> float:
    """The direction, from 0 to 360 degrees, whose horizontal motion the vertical follows best and in phase.

    Only the frequencies count at which the weights `band` are not zero.
    """
    bins = np.flatnonzero(band)
    # Every octave counts alike, because tilt is purest at the low end of the band.
    bin_weights = 1 / bins
    # The opposite direction is as coherent, but in antiphase, so the search covers the whole circle.
    coarse = np.arange(0, 360, COARSE_STEP)
    fine = np.arange(-COARSE_STEP, COARSE_STEP, FINE_STEP)
    best = 0.0
    for offsets in coarse, fine:
        relation = Relation.of(matrix[bins], horizontal(best + offsets))  # (direction, frequency)
        in_phase = np.maximum(relation.down_weighted(), 0)
        # -ln(1 - C^2) is the logarithm of the factor by which a correction would lower the power.
        log_reduction = np.log1p(precision(in_phase))
        best += offsets[np.argmax(log_reduction @ bin_weights)]
    return best % 360


def tilt_angle(tilt: Relation, limits: Limits) -> float:
    """Degrees by which the vertical axis leans. NaN if the vertical follows the horizontal at no frequency.

    A sensor that leans by theta records tan(theta) times the horizontal motion on its vertical, in phase.
    """
    weights = limits.tilt * limits.gate(tilt.down_weighted()) * precision(np.abs(tilt.coherence))
    if not weights.any():
        return np.nan
    in_phase = tilt.admittance * np.cos(np.angle(tilt.coherence))
    # The variance of an admittance A goes as A^2 / precision, and each counts by the inverse of that.
    tangent = np.average(in_phase, weights=ratio(weights, tilt.admittance**2))
    return float(np.degrees(np.arctan(tangent)))


def precision(coherence: Real) -> Real:
    """Explained over unexplained power. The variance of a transfer function's phase goes as the inverse of this."""
    return coherence**2 / np.maximum(1 - coherence**2, LEAST_UNEXPLAINED)
