"""Tilt and compliance noise with known transfer functions, as an ocean-bottom station records it."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.tapers import band_taper
from ambient_dask.signal.water_waves import compliance_cutoff

LOWEST = 0.003  # Hz, of both noises
CURRENTS_TOP = 0.09  # Hz
PRESSURE_RMS = 100.0  # Pa


@dataclass(frozen=True)
class SeaFloor:
    """A site. Sizes are rms values on the vertical, in the units of the ground motion that they are added to."""

    depth: float = 150
    """Of the water, in metres."""
    tilt: float = 30
    compliance: float = 30
    direction: float = 60
    """Degrees from north in which the vertical axis leans."""
    angle: float = 1
    """Degrees by which it leans."""
    velocity: bool = True
    """Whether the records are velocity. The compliance is in phase with the pressure only in displacement."""

    def record(self, ground: NDArray[np.float32], rate: float, seed: int) -> NDArray[np.float32]:
        """Z, N, E and P from the motion of the ground in Z, N and E, shape (3, sample)."""
        n = ground.shape[-1]
        frequencies = scipy.fft.rfftfreq(n, 1 / rate)
        random = np.random.default_rng(seed)

        def red(top: float) -> NDArray[np.complex128]:
            shape = band_taper(frequencies, (LOWEST, top)) / np.sqrt(np.maximum(frequencies, LOWEST))
            return random.standard_normal(2 * len(frequencies)).view(complex) * shape

        def scaled(spectrum: NDArray[np.complex128], rms: float) -> NDArray[np.float64]:
            samples = scipy.fft.irfft(spectrum, n)
            return samples * (rms / samples.std())

        slope, azimuth = np.tan(np.radians(self.angle)), np.radians(self.direction)
        north, east = (own + scaled(red(CURRENTS_TOP), self.tilt / slope) for own in ground[1:])
        waves = red(0.8 * compliance_cutoff(self.depth))
        # The ground gives way less under shorter waves, and sinks as the pressure rises.
        sinking = -waves / np.sqrt(np.maximum(frequencies, LOWEST))
        vertical = ground[0] + scaled(sinking * (1j * frequencies if self.velocity else 1), self.compliance)
        vertical += slope * (np.cos(azimuth) * north + np.sin(azimuth) * east)
        pressure = scaled(waves, PRESSURE_RMS) + 1e-3 * PRESSURE_RMS * random.standard_normal(n)
        return np.array([vertical, north, east, pressure], np.float32)
