"""From the directions in which sensors point to Z, N, E, and from those to Z, R, T."""

import numpy as np
from numpy.typing import NDArray

LEVEL = 1.0  # degrees: a dip this near to level or to plumb is taken as exact
ALIGNED = 5.0  # degrees: an axis this near to what the sensors span can be recovered from them


def direction(azimuth: float, dip: float) -> NDArray[np.float64]:
    """Unit vector (up, north, east) of a sensor. As in SEED, the dip counts down from the horizontal."""
    if abs(dip - 90 * round(dip / 90)) <= LEVEL:
        dip = 90 * round(dip / 90)
    a, d = np.radians([azimuth, dip])
    return np.array([-np.sin(d), np.cos(d) * np.cos(a), np.cos(d) * np.sin(a)]).round(12)


def independent(directions: NDArray[np.float64]) -> bool:
    """Whether each of these sensors, shape (sensor, 3), tells something that the others do not."""
    return bool(np.linalg.matrix_rank(directions, tol=0.2) == len(directions))


def to_zne(directions: NDArray[np.float64]) -> NDArray[np.floating]:
    """Weights, shape (3, sensor), that give Z, N and E from independent sensors, orthogonal or not.

    The row of an axis that the sensors do not span is NaN. A sensor that an axis does not need has a weight
    of exactly zero.
    """
    weights = np.linalg.pinv(directions).round(9)
    missed = np.linalg.norm(weights @ directions - np.eye(3), axis=1) > np.sin(np.radians(ALIGNED))
    weights[missed] = np.nan
    return weights


def path_weights(letter: str, heading: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights of N and E, shape (..., 2), in R or T, where the path runs towards `heading` degrees."""
    angle = np.radians(heading + {"R": 0, "T": 90}[letter])
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)
