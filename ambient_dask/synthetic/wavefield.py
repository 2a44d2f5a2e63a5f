"""Noise as a sum of plane surface waves, each with its own random spectrum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from ambient_dask.signal.tapers import band_taper

Velocity = float | Callable[[NDArray[np.float64]], NDArray[np.float64]]  # km/s, or that as a function of Hz

ELLIPTICITY = 0.7  # of a Rayleigh wave: horizontal over vertical amplitude


class _WaveType(NamedTuple):
    """How the Rayleigh or the Love waves from each direction reach the stations."""

    polarisation: NDArray[np.complex64]
    """The motion of each component for a wave of unit amplitude, shape (component, direction)."""
    propagation: NDArray[np.complex64]
    """exp(-i k x), with x the station's distance along the direction, shape (station, direction, frequency)."""


@dataclass(frozen=True)
class PlaneWaves:
    """Rayleigh and Love waves of unit variance in a band, in a flat medium."""

    band: tuple[float, float]
    """In Hz."""
    rayleigh: Velocity = 3.0
    """Phase velocity."""
    love: Velocity | None = None
    """Phase velocity. None for no Love waves."""
    headings: ArrayLike = tuple(np.arange(0, 360, 5.0))
    """The directions in which the waves travel, in degrees from north."""

    def days(
        self, positions: ArrayLike, rate: float, seed: int, components: str = "Z", seconds: float = 86400
    ) -> Iterator[NDArray[np.float32]]:
        """One independent day after another, each of shape (station, component, sample).

        `positions` are east and north in km, shape (station, 2), and `components` any of Z, N and E.
        """
        n_samples = round(seconds * rate)
        frequencies = scipy.fft.rfftfreq(n_samples, 1 / rate)
        taper = band_taper(frequencies, self.band)
        bins = np.flatnonzero(taper)

        azimuths = np.radians(np.atleast_1d(np.asarray(self.headings, float)))
        east, north = np.sin(azimuths), np.cos(azimuths)
        distances = np.asarray(positions, float) @ np.array([east, north])  # km, shape (station, direction)

        def wave_type(velocity: Velocity, motion: dict[str, NDArray]) -> _WaveType:
            polarisation = np.array([motion[letter] for letter in components], np.complex64)
            return _WaveType(polarisation, _propagation(distances, frequencies[bins], velocity))

        # A Rayleigh wave is retrograde: its radial motion leads the upward one by a quarter of a cycle.
        radial = 1j * ELLIPTICITY
        waves = [wave_type(self.rayleigh, {"Z": np.ones_like(azimuths), "N": radial * north, "E": radial * east})]
        if self.love is not None:
            # A Love wave moves the ground at 90 degrees clockwise from its direction.
            waves.append(wave_type(self.love, {"Z": np.zeros_like(azimuths), "N": -east, "E": north}))

        # By Parseval's theorem the variance is 2 sum(|X|^2) / n^2, and each direction adds 2 amplitude^2 to |X|^2:
        # one for the real part, and one for the imaginary. This scale makes it 1.
        amplitude = taper[bins] * np.float32(n_samples / np.sqrt(4 * len(azimuths) * np.sum(taper**2)))

        random = np.random.default_rng(seed)
        while True:
            spectra = np.zeros((len(distances), len(components), len(frequencies)), np.complex64)
            for wave in waves:
                gaussian = random.standard_normal((len(azimuths), 2 * len(bins)), np.float32).view(np.complex64)
                sources = gaussian * amplitude
                spectra[..., bins] += wave.polarisation @ (wave.propagation * sources)
            yield scipy.fft.irfft(spectra, n_samples)


def _propagation(distances: NDArray, frequencies: NDArray, velocity: Velocity) -> NDArray[np.complex64]:
    """exp(-i k x) for distances x in km and frequencies in Hz, shape (*distances.shape, frequency)."""
    phase_velocity = velocity(frequencies) if callable(velocity) else velocity
    wavenumber = 2 * np.pi * frequencies / phase_velocity
    phase = (distances[:, :, None] * wavenumber).astype(np.float32)
    return np.cos(phase) - np.complex64(1j) * np.sin(phase)
