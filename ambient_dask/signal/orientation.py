"""From the directions in which sensors point to Z, N, E, and from those to Z, R, T."""

import numpy as np
from numpy.typing import NDArray

LEVEL = 1.0  # degrees: a dip this near to level or to plumb is taken as exact
ALIGNED = 5.0  # degrees: an axis this near to what the sensors span can be recovered from them
LEAST_SINGULAR_VALUE = 0.2  # of the sensors' unit vectors; two sensors reach it when they lie 16 degrees apart
FROM_PATH = {"R": 0, "T": 90}  # degrees clockwise


def direction(azimuth: float, dip: float) -> NDArray[np.float64]:
    """Unit vector (up, north, east) of a sensor, from degrees. As in SEED, the dip counts down from the horizontal."""
    right_angle = 90 * round(dip / 90)
    if abs(dip - right_angle) <= LEVEL:
        dip = right_angle
    azimuth, dip = np.radians([azimuth, dip])
    up = -np.sin(dip)
    north = np.cos(dip) * np.cos(azimuth)
    east = np.cos(dip) * np.sin(azimuth)
    return np.array([up, north, east]).round(12)  # so that cos(90 degrees) is exactly zero


def independent(directions: NDArray[np.float64]) -> bool:
    """Whether each of these sensors, shape (sensor, 3), tells something that the others do not."""
    return bool(np.linalg.matrix_rank(directions, tol=LEAST_SINGULAR_VALUE) == len(directions))


def to_zne(directions: NDArray[np.float64]) -> NDArray[np.floating]:
    """Weights, shape (3, sensor), that give Z, N and E from independent sensors, orthogonal or not.

    The row of an axis that the sensors do not span is NaN. A sensor that an axis does not need has a weight
    of exactly zero.
    """
    # The sensors record s = D u of the ground motion u, so the weights W are the pseudo-inverse of D.
    weights = np.linalg.pinv(directions).round(9)
    # W D projects onto what the sensors span. Each axis differs from its projection by the sine of the angle between.
    sines = np.linalg.norm(weights @ directions - np.eye(3), axis=1)
    weights[sines > np.sin(np.radians(ALIGNED))] = np.nan
    return weights


def path_weights(letter: str, heading: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights of N and E, shape (..., 2), in R or T, where the path runs towards the azimuth `heading` in degrees."""
    azimuth = np.radians(heading + FROM_PATH[letter])
    return np.stack([np.cos(azimuth), np.sin(azimuth)], axis=-1)
