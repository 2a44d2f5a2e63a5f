"""Tilt and compliance noise with known transfer functions, as an ocean-bottom station records it."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.tapers import band_taper
from ambient_dask.signal.water_waves import compliance_cutoff

LOWEST = 0.003  # Hz, of both noises
CURRENTS_TOP = 0.09  # Hz: below the default cutoff of the tilt
WAVES_TOP = 0.8  # of the cutoff of the compliance
PRESSURE_RMS = 100.0  # Pa
GAUGE_NOISE = 1e-3  # of that: white noise which only the gauge has


@dataclass(frozen=True)
class SeaFloor:
    """A site. Sizes are rms values on the vertical, in the units of the ground motion that they are added to."""

    depth: float = 150
    """Of the water, in metres."""
    tilt: float = 30
    """Size of the noise that currents cause on the horizontals, and that leaks into the vertical."""
    compliance: float = 30
    """Size of the motion of the ground under ocean waves."""
    direction: float = 60
    """Degrees from north in which the vertical axis leans."""
    angle: float = 1
    """Degrees by which it leans."""
    velocity: bool = True
    """Whether the records are velocity. The compliance is in phase with the pressure only in displacement."""

    def record(self, ground: NDArray[np.float32], rate: float, seed: int) -> NDArray[np.float32]:
        """Z, N, E and P, shape (4, sample), from the motion of the ground in Z, N and E, sampled at `rate` Hz."""
        ground_up, ground_north, ground_east = ground
        n_samples = ground.shape[-1]
        frequencies = scipy.fft.rfftfreq(n_samples, 1 / rate)
        root_frequency = np.sqrt(np.maximum(frequencies, LOWEST))
        random = np.random.default_rng(seed)

        def random_spectrum(top: float) -> NDArray[np.complex128]:
            """Of Gaussian noise whose power falls as 1 / f, from `LOWEST` to `top` Hz."""
            amplitude = band_taper(frequencies, (LOWEST, top)) / root_frequency
            white = random.standard_normal(2 * len(frequencies)).view(complex)
            return white * amplitude

        def with_rms(spectrum: NDArray[np.complex128], rms: float) -> NDArray[np.float64]:
            """The time series of a spectrum, scaled to this rms."""
            samples = scipy.fft.irfft(spectrum, n_samples)
            return samples * (rms / samples.std())

        # Currents shake both horizontals, so strongly that the part which leaks into the vertical has the size `tilt`.
        leak = np.tan(np.radians(self.angle))
        north = ground_north + with_rms(random_spectrum(CURRENTS_TOP), self.tilt / leak)
        east = ground_east + with_rms(random_spectrum(CURRENTS_TOP), self.tilt / leak)
        azimuth = np.radians(self.direction)
        along_tilt = np.cos(azimuth) * north + np.sin(azimuth) * east

        waves = random_spectrum(WAVES_TOP * compliance_cutoff(self.depth))
        gauge_noise = GAUGE_NOISE * PRESSURE_RMS * random.standard_normal(n_samples)
        pressure = with_rms(waves, PRESSURE_RMS) + gauge_noise
        # The ground gives way less under shorter waves, and sinks as the pressure rises.
        sinking = -waves / root_frequency
        if self.velocity:
            sinking = sinking * (1j * frequencies)  # the time derivative, but for a constant factor

        vertical = ground_up + with_rms(sinking, self.compliance)
        vertical += leak * along_tilt
        return np.array([vertical, north, east, pressure], np.float32)
