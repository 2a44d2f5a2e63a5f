"""Symmetric arrivals on hourly correlations with known wavelets."""

import numpy as np
import pytest
import xarray as xr

from ambient_dask.errors import UsageError
from ambient_dask.methods.correlate.stage import correlate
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
        ({"band": BAND, "noise_window": (70, 70.6)}, "must last 0.714 s"),
        ({"band": (1, 1.035)}, "needs lags of 114 s"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        measure_symmetry(hourly([9.0]), **settings)


def one_interval(ccf):
    return correlations_dataset(np.reshape(ccf, (1, 1, 1, -1)), RATE)


def picked(correlations, **settings):
    """The times of the picks of the first interval, to the nearest second."""
    times = measure_symmetry(correlations, band=BAND, **settings).pick_time.values[0, 0, 0]
    return np.round(times[np.isfinite(times)]).tolist()


def tone(amplitude):
    """A steady, antisymmetric wave at the rms frequency of the band, which the derivative leaves at its size."""
    return amplitude * np.sin(2 * np.pi * np.sqrt(np.mean(np.linspace(*BAND, 1000) ** 2)) * LAGS)


def test_a_pick_has_the_time_phase_and_frequency_of_the_derivative():
    offset = np.abs(LAGS) - 20.03
    ccf = np.exp(-((offset / 1.5) ** 2)) * np.cos(2 * np.pi * 1.7 * offset + np.radians(120))
    pick = measure_symmetry(one_interval(ccf), band=BAND).isel(pick=0).squeeze().compute()
    assert pick.pick_time == pytest.approx(20.03, abs=0.002)
    assert pick.pick_phase == pytest.approx(120 + 90 - 360, abs=2)
    assert pick.pick_frequency == pytest.approx(1.7, rel=0.02)


def test_the_strongest_arrivals_come_first_and_none_is_near_zero_lag_or_under_a_hundredth():
    amplitudes = {0.5: 1.0, 10: 0.3, 20: 1.0, 30: 0.6, 40: 0.02, 50: 0.005}
    ccf = one_interval(sum(amplitude * wavelet(np.abs(LAGS), lag) for lag, amplitude in amplitudes.items()))
    assert picked(ccf, min_snr=0) == [20, 30, 10, 40]
    assert picked(ccf, max_arrivals=2) == [20, 30]


def test_an_arrival_must_exceed_min_symmetry():
    # Two sides that differ by a phase have its cosine as their correlation coefficient.
    offset = np.abs(LAGS) - 20
    phase = np.where(LAGS < 0, np.arccos(0.8), 0)
    ccf = one_interval(np.exp(-((offset / 1.5) ** 2)) * np.cos(2 * np.pi * 1.5 * offset + phase))
    assert picked(ccf, min_symmetry=0.75) == [20]
    assert picked(ccf, min_symmetry=0.85) == []


def test_the_snr_is_the_weaker_envelope_over_the_noise_of_both_sides_in_the_noise_window():
    arrival = np.exp(-(((np.abs(LAGS) - 20) / 3) ** 2)) * np.where(LAGS > 0, 3, 1) * np.sign(LAGS)
    noise = 0.3 * (np.abs(np.abs(LAGS) - 55) < 14) + np.where(LAGS > 0, 0.1, 0.2) * (np.abs(LAGS) > 69)
    ccf = one_interval(tone(arrival + noise))
    for window, deviation in [(None, np.sqrt((0.1**2 + 0.2**2) / 4)), ((45, 65), 0.3 / np.sqrt(2))]:
        result = measure_symmetry(ccf, band=BAND, noise_window=window).squeeze().compute()
        assert result.snr.sel(lag=20) == pytest.approx(1 / deviation, rel=0.02)
        assert result.noise == pytest.approx(deviation, rel=0.02)
    assert picked(ccf, noise_window=(45, 65), min_snr=4.5) == [20]
    assert picked(ccf, noise_window=(45, 65), min_snr=5) == []


def test_what_lies_outside_the_band_is_ignored():
    one_sided = 5 * np.exp(-(((LAGS - 20) / 2) ** 2)) * np.cos(2 * np.pi * 3.5 * LAGS)
    result = measure_symmetry(one_interval(wavelet(np.abs(LAGS), 20) + one_sided), band=BAND)
    assert result.symmetry.sel(lag=20).values.item() > 0.999


@pytest.mark.parametrize(("jump", "max_jump", "n_tracks"), [(0.6, None, 2), (0.8, None, 3), (0.6, 0.5, 3), (2, 3, 2)])
def test_an_arrival_that_jumps_too_far_opens_a_new_track(jump, max_jump, n_tracks):
    result = measure_symmetry(hourly([9, 9 + jump], noise=0), band=BAND, max_jump=max_jump)  # 1 / bandwidth = 0.71 s
    assert result.arrival_time.notnull().any("time").sum().compute() == n_tracks


def test_stacks_start_on_whole_hours_of_their_length_and_lack_no_interval():
    correlations = hourly(np.full(12, 9.0)).isel(time=slice(1, None))  # from 01:00 to 12:00
    correlations["ccf"][:, :, 4] = np.nan  # 05:00
    result = measure_symmetry(correlations, band=BAND).squeeze().compute()
    np.testing.assert_array_equal(result.stacks, [10, 4, 1, 0, 0])
    # The one stack of four hours is from 08:00.
    stack = measure_symmetry(one_interval(correlations.ccf.values[0, 0, 7:].mean(axis=0)), band=BAND).squeeze()
    np.testing.assert_allclose(result.mean_symmetry[2], stack.symmetry, atol=1e-3)
    np.testing.assert_allclose(result.mean_symmetry[0], result.symmetry.mean("time"), atol=1e-5)
