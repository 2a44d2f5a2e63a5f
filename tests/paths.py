"""Correlations with known arrivals, for the tests of the measurements on paths. All are sampled at 1 Hz."""

import numpy as np
import scipy.fft
import scipy.special

from ambient_dask.signal.tapers import band_taper
from tests.support import correlations_dataset

LAG = np.arange(-500, 501)
PADDED = 4096  # samples


def pulse(arrival, period=10):
    """A wave packet that peaks at the lag `arrival`."""
    return np.exp(-(((LAG - arrival) / 12) ** 2)) * np.cos(2 * np.pi * (LAG - arrival) / period)


def both_ways(arrival, period=10):
    return pulse(arrival, period) + pulse(-arrival, period)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, len(LAG)))


def crust(frequency):
    """A phase velocity in km/s that falls from 4 to 3 with the frequency."""
    return 3 + np.exp(-frequency / 0.05)


def crust_group(frequency):
    """Its group velocity, c / (1 - f c' / c)."""
    slope = -np.exp(-frequency / 0.05) / 0.05
    return crust(frequency) / (1 - frequency * slope / crust(frequency))


def isotropic(distance, velocity, bessel=scipy.special.j0):
    """The correlation of waves from all sides. The phase velocity is a number, or a function of the frequency."""
    frequency = scipy.fft.rfftfreq(PADDED)
    kr = 2 * np.pi * frequency * distance / (velocity(frequency) if callable(velocity) else velocity)
    spectrum = bessel(kr) * band_taper(frequency, (0.015, 0.25))
    trace = np.roll(scipy.fft.irfft(spectrum), 500)[: len(LAG)]
    return trace / trace.max()


def plain_band(trace, period, alpha):
    """The analytic signal in a Gaussian band, at every sample."""
    gain = np.exp(-alpha * (scipy.fft.rfftfreq(PADDED) * period - 1) ** 2)
    return scipy.fft.ifft(2 * scipy.fft.rfft(trace, PADDED) * gain, PADDED)[: len(trace)]


def paths(ccf, distance, components=("ZZ",), azimuth=0):
    """Correlations from XX.A to XX.B0, XX.B1 and so on, from an array (pair, component, day, lag)."""
    count = len(ccf)
    azimuth = np.broadcast_to(azimuth, count).astype(float)
    coords = {
        "station_a": ["XX.A"] * count,
        "station_b": [f"XX.B{i}" for i in range(count)],
        "distance": np.broadcast_to(distance, count).astype(float),
        "azimuth": azimuth,
        "back_azimuth": (azimuth + 180) % 360,
    }
    correlations = correlations_dataset(np.asarray(ccf), components=components)
    return correlations.assign_coords({name: ("pair", values) for name, values in coords.items()})


def stacks_of(traces, distance, components=("ZZ",), azimuth=0):
    """The same as linear stacks of one day, from traces in the order (pair, component)."""
    ccf = np.reshape(traces, (-1, len(components), 1, len(LAG)))
    stacks = paths(ccf, distance, components, azimuth).isel(time=0, drop=True)
    return stacks.assign(ccf=stacks.ccf.expand_dims(stacking=["linear"])).assign_attrs(windows_per_day=189)
