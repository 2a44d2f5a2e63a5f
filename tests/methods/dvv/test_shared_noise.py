"""The correction for noise that a trace shares with its reference."""

import numpy as np
import pytest

from ambient_dask.methods.dvv.shared_noise import WindowCounts
from ambient_dask.methods.dvv.stage import measure_dvv
from ambient_dask.synthetic.coda import band_noise
from tests.support import Tones, correlations_dataset

RATE, BAND = 4.0, (0.2, 1.2)
LAGS = np.arange(-300, 301) / RATE


def test_the_variance_ratio_is_that_of_means_of_independent_windows():
    """Of 12 windows, the trace is the mean of the first 5, and the reference that of the last 9."""
    window = np.arange(12)
    trace = (window < 5) / 5
    reference = (window >= 3) / 9
    rest = (window >= 5) / 7
    counts = WindowCounts(current=np.array([5.0]), reference=np.array([9.0]), shared=np.array([2.0]))
    assert counts.variance_ratio == pytest.approx(np.sum((trace - reference) ** 2) / np.sum((trace - rest) ** 2))


def test_a_noisy_stack_that_straddles_the_end_of_the_reference_keeps_its_change():
    """The reference is days 1 to 3, and the last stack days 3 and 4. Only day 4 has changed."""
    true = np.array([0, 0, 0, 0.002])
    coda = Tones(BAND, 150)(LAGS / (1 - true[:, None]))
    ccf = coda + band_noise(np.random.default_rng(0), (150, 1, 4, len(LAGS)), RATE, BAND)
    result = measure_dvv(
        correlations_dataset(ccf, RATE),
        band=BAND,
        coda=(10, 60),
        moving_stack=2,
        reference=["2024-01-01", "2024-01-03"],
    )
    np.testing.assert_allclose(result.dvv.isel(time=-1).mean("pair").squeeze(), 0.001, rtol=0.06)


def test_only_the_shared_day_of_a_stack_is_taken_out_of_the_reference():
    """The noise of day 3 cancels that of day 4. So their stack is clean, and so is the reference without day 3."""
    noise = band_noise(np.random.default_rng(0), LAGS.shape, RATE, BAND)
    ccf = Tones(BAND, 150)(LAGS) + np.outer([0, 0, 1, -1], noise)
    result = measure_dvv(
        correlations_dataset(ccf[None, None], RATE),
        band=BAND,
        coda=(10, 60),
        moving_stack=2,
        reference=["2024-01-01", "2024-01-03"],
    )
    np.testing.assert_allclose(result.coherence.isel(time=-1), 1, atol=1e-3)
