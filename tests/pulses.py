"""Daily correlations with one known arrival on each side, for the tests of stacks and filters."""

import numpy as np
import pytest

from tests.support import band_passed, correlations_dataset, peak_lag

LAG = np.arange(-400, 401)
ARRIVAL = 83.0


def pulse(arrival=ARRIVAL, frequency=0.09):
    delay = np.abs(LAG) - arrival
    return np.exp(-((delay / 10) ** 2)) * np.cos(2 * np.pi * frequency * delay)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, len(LAG)))


def noisy_days():
    """Six pairs on 30 days. The first lacks its fourth day, and the last has no data at all."""
    ccf = pulse() + 0.5 * band_passed(noise(6, 1, 30), (0.03, 0.25), 1)
    ccf[0, 0, 3] = np.nan
    ccf[5] = np.nan
    return correlations_dataset(ccf)


def uneven_days():
    """Two pairs on eight days, each day with another number of windows."""
    days = correlations_dataset(pulse() + noise(2, 1, 8))
    windows = np.array([1, 189, 20, 3, 90, 7, 150, 40], "i4")
    return days.assign(windows=days.windows * 0 + windows)


def signal_to_noise(ccf):
    return abs(ccf.sel(lag=slice(60, 110))).max("lag") / ccf.sel(lag=slice(150, 400)).std("lag")


def assert_on_time(ccf, envelope=2.5):
    causal = ccf.sel(lag=slice(0, None))
    assert peak_lag(causal) == pytest.approx(ARRIVAL, abs=0.4)
    assert peak_lag(causal, envelope=True) == pytest.approx(ARRIVAL, abs=envelope)
