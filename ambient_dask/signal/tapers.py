"""Cosine tapers in time and in frequency."""

import numpy as np
from numpy.typing import NDArray

BAND_SKIRTS = (0.8, 1.1)  # a band falls to zero at these multiples of its two edges


def ramp(x: NDArray, zero: float, one: float) -> NDArray[np.float32]:
    """Half a cosine that is 0 at `zero` and 1 at `one`, and constant beyond both."""
    progress = np.clip((x - zero) / (one - zero), 0, 1)
    return (np.sin(np.pi / 2 * progress) ** 2).astype(np.float32)


def window_taper(length: int, fraction: float = 0.05) -> NDArray[np.float32]:
    """A Tukey window of `length` samples: ones, with `fraction` of the length tapered at each end."""
    position = np.arange(length) / length
    return ramp(position, zero=0, one=fraction) * ramp(position, zero=1, one=1 - fraction)


def band_taper(frequencies: NDArray, band: tuple[float, float]) -> NDArray[np.float32]:
    """One inside the band, and falling to zero over the `BAND_SKIRTS` outside it. Both are in the same unit."""
    low, high = band
    high_pass = ramp(frequencies, zero=BAND_SKIRTS[0] * low, one=low)
    low_pass = ramp(frequencies, zero=BAND_SKIRTS[1] * high, one=high)
    return high_pass * low_pass
