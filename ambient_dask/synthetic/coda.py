"""Codas that stretch with the velocity of their medium: as records, and as ready correlations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ambient_dask.signal.tapers import band_taper


def stretched(trace: NDArray, rate: float, dvv: ArrayLike, shift: ArrayLike = 0) -> NDArray[np.float64]:
    """A correlation in which what arrived at lag t arrives at t (1 - dvv) + shift seconds.

    Takes shape (lag,) with zero lag at the centre, and returns the shape of `dvv` and `shift`, and then lag.
    """
    oversampling, n = 64, scipy.fft.next_fast_len(len(trace) + 32, real=True)
    fine = scipy.fft.irfft(scipy.fft.rfft(trace.astype(float), n), oversampling * n) * oversampling
    lags = np.arange(len(trace)) - len(trace) // 2
    source = (lags - rate * np.asarray(shift)[..., None]) / (1 - np.asarray(dvv)[..., None]) - lags[0]
    return np.interp(source * oversampling, np.arange(len(fine)), fine, left=0, right=0)


def band_noise(random: np.random.Generator, shape: tuple[int, ...], rate: float, band: tuple[float, float]) -> NDArray:
    """Gaussian noise of unit variance in a band, along the last axis."""
    n = scipy.fft.next_fast_len(shape[-1], real=True)
    gain = band_taper(scipy.fft.rfftfreq(n, 1 / rate), band)
    spectra = random.standard_normal((*shape[:-1], 2 * len(gain)), np.float32).view(np.complex64)
    return scipy.fft.irfft(spectra * gain * np.float32(n / np.sqrt(4 * np.sum(gain**2))), n)[..., : shape[-1]]


def daily_correlations(ccf: NDArray, rate: float) -> xr.Dataset:
    """Correlations of shape (pair, day, lag) as a Dataset that the stages take, from 1 January 2024 on."""
    n_pairs, n_days, n_lags = ccf.shape
    coords = {
        "pair": [f"XX.A-XX.B{i:03}" for i in range(n_pairs)],
        "component": ["ZZ"],
        "time": np.datetime64("2024-01-01", "ns") + np.arange(n_days) * np.timedelta64(1, "D"),
        "lag": (np.arange(n_lags) - n_lags // 2) / rate,
    }
    return xr.Dataset({"ccf": (tuple(coords), ccf[:, None].astype(np.float32))}, coords)


@dataclass(frozen=True)
class ScatteredWaves:
    """Noise of unit variance from a few sources, each of which reaches each station as a long random coda."""

    band: tuple[float, float]
    decay: float = 100
    """Seconds in which a coda's amplitude falls by e."""
    sources: int = 4

    def days(self, n_stations: int, rate: float, dvv: ArrayLike, seed: int) -> Iterator[NDArray[np.float32]]:
        """A day of shape (station, sample) for each of `dvv`, which scales all traveltimes by 1 - dvv."""
        n, half = round(86400 * rate), round(4 * self.decay * rate)
        random = np.random.default_rng(seed)
        lags = np.arange(-half, half + 1) / rate
        codas = band_noise(random, (n_stations * self.sources, len(lags)), rate, self.band)
        codas *= (lags > 0) * (1 - np.exp(-10 * np.abs(lags) / self.decay)) * np.exp(-np.abs(lags) / self.decay)
        codas /= np.sqrt(self.sources * np.sum(codas**2, axis=1, keepdims=True))
        paths = {}
        for change in np.atleast_1d(dvv).tolist():
            if change not in paths:
                responses = np.array([stretched(coda, rate, change)[half:] for coda in codas], np.float32)
                paths = {change: scipy.fft.rfft(responses, n).reshape(n_stations, self.sources, -1)}
            sources = scipy.fft.rfft(random.standard_normal((self.sources, n), np.float32))
            yield scipy.fft.irfft((paths[change] * sources).sum(axis=1), n)
