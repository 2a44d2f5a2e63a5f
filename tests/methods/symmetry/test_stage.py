"""Symmetric arrivals on hourly correlations with known wavelets."""

import numpy as np
import pytest
import xarray as xr

from ambient_dask.errors import UsageError
from ambient_dask.methods.correlate.stage import correlate
from ambient_dask.methods.symmetry.arrivals import symmetry
from ambient_dask.methods.symmetry.stage import measure_symmetry
from ambient_dask.synthetic.coda import band_noise
from tests.support import computing_nothing, correlations_dataset, records_dataset

RATE, BAND = 10.0, (0.8, 2.2)
LAGS = np.arange(-1000, 1001) / RATE


def wavelet(lags, at):
    offset = lags - np.reshape(at, (-1, 1))
    return np.exp(-((offset / 0.45) ** 2)) * np.cos(2 * np.pi * 1.5 * offset + 0.7)


def hourly(moving, noise=0.03, n_pairs=1):
    """A steady arrival at 5.4 s and a moving one on both sides, and stronger ones at -13.5 and 16.2 s on one side."""
    ccf = wavelet(np.abs(LAGS), 5.4) + wavelet(np.abs(LAGS), moving) + 2 * wavelet(LAGS, [-13.5, 16.2]).sum(axis=0)
    ccf = ccf + noise * band_noise(np.random.default_rng(0), (n_pairs, 1, *ccf.shape), RATE, BAND)
    hours = np.datetime64("2024-01-01", "ns") + np.arange(len(moving)) * np.timedelta64(1, "h")
    return correlations_dataset(ccf, RATE).assign_coords(time=hours)


def test_symmetry_is_the_papers_formula():
    values, half = np.random.default_rng(0).standard_normal(101), 4
    for t in (0, 2, 20, 46):
        u = np.arange(t - half, t + half + 1)
        ahead, behind = values[50 + u], values[50 - u]
        expected = -np.sum(ahead * behind) / np.sqrt(np.sum(ahead**2) * np.sum(behind**2))
        assert symmetry(values, half)[t] == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(symmetry(values - values[::-1], half), 1, atol=1e-6)
    assert np.isnan(symmetry(values * (np.arange(101) > 50), half)[10:]).all()


@pytest.mark.parametrize(
    ("path", "noise"),
    [(np.linspace(9.23, 8.86, 144), 0.03), (np.repeat([9.23, 8.86], 10), 0.03), (np.array([9.23, 9.0, 8.86]), 0)],
    ids=["drift", "jump", "no noise"],
)
def test_a_symmetric_arrival_is_tracked_and_a_one_sided_one_is_not_picked(path, noise):
    correlations = hourly(path, noise)
    if len(path) > 100:
        correlations["ccf"][:, :, 50:70] = np.nan
        path = np.where(correlations.ccf[0, 0, :, 0].isnull(), np.nan, path)
    result = measure_symmetry(correlations, band=BAND).compute().squeeze()
    tracks = result.arrival_time.dropna("arrival", how="all")
    assert tracks.sizes["arrival"] == 2
    np.testing.assert_allclose(tracks[:, 0].dropna("time"), 5.4, atol=0.03)
    np.testing.assert_allclose(tracks[:, 1], path, atol=0.03)
    assert result.dvv[-1, 1] == pytest.approx((9.23 - 8.86) / 9.23, abs=0.001)
    assert np.abs(result.dvv[:, 0]).max() < 0.003
    assert result.pick_time.max() < 10


def test_the_noise_falls_as_the_paper_predicts_and_yields_no_arrivals():
    records = records_dataset(np.random.default_rng(0).standard_normal((2, 1, 1, 86400 * 2)))
    correlations = correlate(records, band=(0.2, 0.8), interval=3600, window=600, max_lag=100)
    result = measure_symmetry(correlations, noise_window=(10, 100)).compute().squeeze()
    np.testing.assert_array_equal(result.averaging / 3600, [1, 2, 4, 8, 24])
    np.testing.assert_array_equal(result.stacks, [24, 12, 6, 3, 1])
    np.testing.assert_allclose(result.predicted_noise, (2 * 0.6 * result.averaging) ** -0.5)
    np.testing.assert_allclose(result.noise, result.predicted_noise, rtol=0.2)
    assert (result.symmetry > 0.9).any()
    assert result.pick_time.isnull().all()


def test_a_weak_arrival_emerges_whatever_the_chunks():
    correlations = hourly(np.full(48, 9.23), noise=0.7, n_pairs=2)
    with computing_nothing():
        lazy = measure_symmetry(correlations.chunk(pair=1, time=7), band=BAND)
    whole = measure_symmetry(correlations, band=BAND).compute()
    xr.testing.assert_allclose(lazy, whole, atol=1e-5)
    rising = whole.mean_symmetry.sel(lag=9.2, method="nearest").mean(["pair", "component"]).values
    assert (np.diff(rising) > 0).all()
    assert rising[0] < 0.5 < 0.8 < rising[-1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"band": (1, 6)}, "symmetry.band goes up to 6 Hz"),
        ({"band": (1, 1.01)}, "needs lags of 400 s"),
        ({"noise_window": (70, 120)}, "symmetry.noise_window is 70 to 120 s"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        measure_symmetry(hourly([9.0]), **settings)
