"""Noise as a sum of plane surface waves, each with its own random spectrum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from ambient_dask.signal.tapers import band_taper

Velocity = float | Callable[[NDArray[np.float64]], NDArray[np.float64]]  # km/s, or that as a function of Hz

ELLIPTICITY = 0.7  # of a Rayleigh wave: horizontal over vertical amplitude


@dataclass(frozen=True)
class PlaneWaves:
    """Rayleigh and Love waves of unit variance in a band, in a flat medium."""

    band: tuple[float, float]
    rayleigh: Velocity = 3.0
    """Phase velocity."""
    love: Velocity | None = None
    headings: ArrayLike = tuple(np.arange(0, 360, 5.0))
    """The directions in which the waves travel, in degrees from north."""

    def days(
        self, positions: ArrayLike, rate: float, seed: int, components: str = "Z", seconds: float = 86400
    ) -> Iterator[NDArray[np.float32]]:
        """One independent day after another, each of shape (station, component, sample).

        `positions` are east and north in km, shape (station, 2), and `components` any of Z, N and E.
        """
        n = round(seconds * rate)
        frequencies = scipy.fft.rfftfreq(n, 1 / rate)
        shape = band_taper(frequencies, self.band)
        bins = np.flatnonzero(shape)
        angle = np.radians(np.atleast_1d(np.asarray(self.headings, float)))
        along = np.asarray(positions, float) @ np.array([np.sin(angle), np.cos(angle)])
        gain = shape[bins] * np.float32(n / np.sqrt(4 * len(angle) * np.sum(shape**2)))
        # Retrograde: the radial motion leads the upward one by a quarter of a cycle.
        radial = 1j * ELLIPTICITY
        motions = [(self.rayleigh, {"Z": 1 + 0 * angle, "N": radial * np.cos(angle), "E": radial * np.sin(angle)})]
        if self.love is not None:
            motions.append((self.love, {"Z": 0 * angle, "N": -np.sin(angle), "E": np.cos(angle)}))
        waves = []
        for velocity, motion in motions:
            wavenumber = (
                2 * np.pi * frequencies[bins] / (velocity(frequencies[bins]) if callable(velocity) else velocity)
            )
            phase = (along[:, :, None] * wavenumber).astype(np.float32)
            polarisation = np.array([motion[letter] for letter in components], np.complex64)
            waves.append((polarisation, np.cos(phase) - np.complex64(1j) * np.sin(phase)))

        random = np.random.default_rng(seed)
        while True:
            spectra = np.zeros((len(along), len(components), len(frequencies)), np.complex64)
            for polarisation, delays in waves:
                sources = random.standard_normal((len(angle), 2 * len(bins)), np.float32).view(np.complex64) * gain
                spectra[..., bins] += polarisation @ (delays * sources)
            yield scipy.fft.irfft(spectra, n)
