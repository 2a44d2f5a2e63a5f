"""Codas that stretch with the velocity of their medium: as records, and as ready correlations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ambient_dask.signal.tapers import band_taper
from ambient_dask.units import DAY

OVERSAMPLING = 64  # by FFT, after which linear interpolation is accurate enough to stretch a trace


def stretched(trace: NDArray, rate: float, dvv: ArrayLike, shift: ArrayLike = 0) -> NDArray[np.float64]:
    """A correlation in which what arrived at lag t arrives at t (1 - dvv) + shift seconds.

    Takes shape (lag,) with zero lag at the centre, and returns the shape of `dvv` and `shift`, and then lag.
    """
    # A little zero padding keeps the two ends of the trace apart.
    n_fft = scipy.fft.next_fast_len(len(trace) + 32, real=True)
    spectrum = scipy.fft.rfft(trace.astype(float), n_fft)
    fine = scipy.fft.irfft(spectrum, OVERSAMPLING * n_fft) * OVERSAMPLING

    # The new trace at lag t is the old one at (t - shift) / (1 - dvv). All of these are in samples.
    lags = np.arange(len(trace)) - len(trace) // 2
    shift_samples = rate * np.asarray(shift)[..., None]
    old_lags = (lags - shift_samples) / (1 - np.asarray(dvv)[..., None])
    positions = (old_lags - lags[0]) * OVERSAMPLING
    return np.interp(positions, np.arange(len(fine)), fine, left=0, right=0)


def band_noise(random: np.random.Generator, shape: tuple[int, ...], rate: float, band: tuple[float, float]) -> NDArray:
    """Gaussian noise of unit variance in a band, along the last axis."""
    n_samples = shape[-1]
    n_fft = scipy.fft.next_fast_len(n_samples, real=True)
    gain = band_taper(scipy.fft.rfftfreq(n_fft, 1 / rate), band)
    spectra = random.standard_normal((*shape[:-1], 2 * len(gain)), np.float32).view(np.complex64)
    # By Parseval the variance is 4 sum(gain^2) / n_fft^2: each bin has two parts, and a twin at negative frequency.
    scale = np.float32(n_fft / np.sqrt(4 * np.sum(gain**2)))
    return scipy.fft.irfft(spectra * gain * scale, n_fft)[..., :n_samples]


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
    """Hz."""
    decay: float = 100
    """Seconds in which a coda's amplitude falls by e."""
    sources: int = 4

    def days(self, n_stations: int, rate: float, dvv: ArrayLike, seed: int) -> Iterator[NDArray[np.float32]]:
        """A day of shape (station, sample) for each of `dvv`, which scales all traveltimes by 1 - dvv."""
        n_samples = round(DAY * rate)
        random = np.random.default_rng(seed)
        codas = self._codas(random, n_stations, rate)
        zero_lag = codas.shape[1] // 2

        previous_change = None
        for change in np.atleast_1d(dvv).tolist():
            # The transfer functions, shape (station, source, frequency), are made anew only when the medium changes.
            if change != previous_change:
                responses = np.array([stretched(coda, rate, change)[zero_lag:] for coda in codas], np.float32)
                transfer = scipy.fft.rfft(responses, n_samples).reshape(n_stations, self.sources, -1)
                previous_change = change
            # Each source emits new white noise every day, and each station records the sum over the sources.
            emitted = scipy.fft.rfft(random.standard_normal((self.sources, n_samples), np.float32))
            yield scipy.fft.irfft((transfer * emitted).sum(axis=1), n_samples)

    def _codas(self, random: np.random.Generator, n_stations: int, rate: float) -> NDArray:
        """The impulse responses, shape (station * source, lag), with zero lag at the centre as `stretched` needs."""
        half = round(4 * self.decay * rate)  # by then the amplitude has fallen to 2 %
        lags = np.arange(-half, half + 1) / rate
        codas = band_noise(random, (n_stations * self.sources, len(lags)), rate, self.band)

        # The envelope is causal, and rises ten times as fast as it decays.
        rise = 1 - np.exp(-10 * np.abs(lags) / self.decay)
        fall = np.exp(-np.abs(lags) / self.decay)
        codas *= np.where(lags > 0, rise * fall, 0)
        # Each source brings an equal share of the unit variance.
        codas /= np.sqrt(self.sources * np.sum(codas**2, axis=1, keepdims=True))
        return codas
