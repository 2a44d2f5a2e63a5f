"""The synthetic codas, against exact tones and their stated variances."""

import numpy as np
import pytest

from ambient_dask.synthetic.coda import ScatteredWaves, band_noise, stretched
from tests.support import Tones


def test_a_stretched_trace_is_the_trace_at_other_lags():
    def trace(times):
        return Tones((0.2, 1.2))(times) * np.exp(-((times / 20) ** 2))

    lags = np.arange(-400, 401) / 5
    np.testing.assert_allclose(stretched(trace(lags), 5, dvv=0.01, shift=0.3), trace((lags - 0.3) / 0.99), atol=1e-3)


def test_noise_and_scattered_waves_have_unit_variance():
    assert band_noise(np.random.default_rng(0), (20, 4000), 5, (0.2, 1.2)).var() == pytest.approx(1, rel=0.05)
    (day,) = ScatteredWaves((0.1, 0.4), decay=30).days(n_stations=2, rate=1, dvv=[0], seed=0)
    np.testing.assert_allclose(day.var(axis=1), 1, rtol=0.05)
