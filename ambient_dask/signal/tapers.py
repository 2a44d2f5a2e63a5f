"""Cosine tapers in time and in frequency."""

import numpy as np
from numpy.typing import NDArray

BAND_SKIRTS = (0.8, 1.1)  # a band falls to zero at these multiples of its two edges


def ramp(x: NDArray, zero: float, one: float) -> NDArray[np.float32]:
    """Half a cosine that is 0 at `zero` and 1 at `one`, and constant beyond both."""
    return (np.sin(np.pi / 2 * np.clip((x - zero) / (one - zero), 0, 1)) ** 2).astype(np.float32)


def window_taper(length: int, fraction: float = 0.05) -> NDArray[np.float32]:
    """Ones, with `fraction` of the length tapered at each end."""
    x = np.arange(length) / length
    return ramp(x, 0, fraction) * ramp(x, 1, 1 - fraction)


def band_taper(frequencies: NDArray, band: tuple[float, float]) -> NDArray[np.float32]:
    """One inside the band, falling to zero just outside it."""
    low, high = band
    return ramp(frequencies, BAND_SKIRTS[0] * low, low) * ramp(frequencies, BAND_SKIRTS[1] * high, high)
