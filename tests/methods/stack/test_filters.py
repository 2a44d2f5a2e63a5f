"""The stacks and the two DOST filters."""

import numpy as np
import pytest
import scipy.signal
import xarray as xr

from ambient_dask import UsageError, denoise, dost, inverse_dost, stack
from tests.support import band_passed, correlations_dataset, peak_lag

LAG, ARRIVAL = np.arange(-400, 401), 83.0
PULSE = np.exp(-(((np.abs(LAG) - ARRIVAL) / 10) ** 2)) * np.cos(2 * np.pi * 0.09 * (np.abs(LAG) - ARRIVAL))
PULL = 16 / 5  # s: the stated limit is a fifth of the time between the coefficients of the pulse's octave


@pytest.fixture(scope="module")
def noisy():
    noise = band_passed(np.random.default_rng(0).standard_normal((6, 1, 30, len(LAG))), (0.03, 0.25), 1)
    ccf = PULSE + 0.5 * noise
    ccf[0, 0, 3] = ccf[5] = np.nan
    return correlations_dataset(ccf)


def signal_to_noise(ccf):
    return abs(ccf.sel(lag=slice(60, 110))).max("lag") / ccf.sel(lag=slice(150, 400)).std("lag")


def assert_on_time(ccf, envelope=2.5):
    causal = ccf.sel(lag=slice(0, None))
    assert peak_lag(causal) == pytest.approx(ARRIVAL, abs=0.4)
    assert peak_lag(causal, envelope=True) == pytest.approx(ARRIVAL, abs=envelope)


def test_the_linear_stack_is_the_mean_of_all_windows(noisy):
    weighted = noisy.assign(windows=noisy.windows * (1 + np.arange(30) % 3))
    result = stack(weighted, methods="linear").compute()
    np.testing.assert_allclose(result.ccf[0], weighted.ccf.weighted(weighted.windows).mean("time"), atol=1e-6)
    assert result.intervals.values.ravel().tolist() == [29, 30, 30, 30, 30, 0]


def test_the_amplitude_filter_raises_the_ratio_and_keeps_the_time(noisy):
    ccf = stack(noisy).ccf.compute().isel(component=0)
    assert np.isnan(ccf[:, 5]).all()
    assert (signal_to_noise(ccf[1, :5]) > 1.2 * signal_to_noise(ccf[0, :5])).all()
    for trace, linear in zip(ccf[1, :5], ccf[0, :5], strict=True):
        scatter = abs(peak_lag(linear.sel(lag=slice(0, None)), envelope=True) - ARRIVAL)
        assert_on_time(trace, envelope=scatter + PULL)


@pytest.mark.parametrize("frequency", [0.0625, 0.09, 0.11])
def test_the_amplitude_filter_pulls_an_envelope_to_the_nearest_coefficient_without_a_bias(frequency):
    arrivals = np.arange(80, 96.0)  # from one coefficient to the next
    delay = np.abs(LAG) - arrivals[:, None, None, None]
    pulses = correlations_dataset(np.exp(-((delay / 10) ** 2)) * np.cos(2 * np.pi * frequency * delay))
    filtered = stack(pulses, methods="amplitude").ccf[0, :, 0].sel(lag=slice(0, None)).compute()
    pull = np.array([peak_lag(trace, envelope=True, oversampling=50) for trace in filtered]) - arrivals
    assert pull[3] < 0 < pull[13]
    assert np.abs(pull).max() < PULL
    assert abs(pull[0]) < 0.2
    assert abs(pull.mean()) < 0.3


def test_the_phase_filter_raises_each_days_ratio_and_keeps_the_time(noisy):
    result = denoise(noisy).compute()
    np.testing.assert_array_equal(np.isnan(result.ccf), np.isnan(noisy.ccf))
    before, after = (signal_to_noise(own.ccf[1:5, 0]) for own in (noisy, result))
    assert (after > before).all()
    assert (after / before).mean() > 1.3
    for trace in result.ccf[:5, 0].mean("time"):
        assert_on_time(trace)


def test_both_filters_follow_the_papers_equations(noisy):
    days = np.pad(noisy.ccf.values[1, 0].astype(float), [(0, 0), (112, 111)])
    phases = dost(days / np.abs(scipy.signal.hilbert(days)))
    coherence, total = np.abs(np.mean(phases / np.abs(phases), axis=0)) ** 0.5, np.abs(dost(days)).sum(axis=0)
    amplitude = np.ones(513)
    for width in 2 ** np.arange(9):
        octave, times = slice(width, 2 * width), (np.arange(width) / width - 0.5) * 1024
        if np.count_nonzero((times > 0) & (times <= 400)) >= 4:
            sides = []
            for side in (-times, times):
                own = total[octave][(side >= 0) & (side <= 400)]
                sides.append(np.where(side >= 0, np.clip((total[octave] - own.min()) / np.ptp(own), 0, 1) ** 2, np.nan))
            amplitude[octave] = np.nanmean(sides, axis=0)
        for weights in (coherence, amplitude):
            weights[octave] = np.convolve(np.pad(weights[octave], 1, "wrap"), [0.25, 0.5, 0.25], "valid")
    expected = inverse_dost(dost(days) * coherence)[:, 112:-111]
    np.testing.assert_allclose(denoise(noisy).ccf[1, 0], expected, atol=1e-4)
    expected = inverse_dost(dost(days.mean(axis=0)) * amplitude)[112:-111]
    np.testing.assert_allclose(stack(noisy, methods="amplitude").ccf[0, 1, 0], expected, atol=1e-4)


@pytest.mark.parametrize("function", [stack, denoise])
def test_neither_chunks_nor_units_matter(noisy, function):
    expected = function(noisy).compute()
    xr.testing.assert_allclose(function(noisy.chunk(pair=4, time=1, lag=300)).compute(), expected, atol=1e-5)
    tiny = function(noisy.assign(ccf=noisy.ccf * 1e-20)).ccf * 1e20
    xr.testing.assert_allclose(tiny.compute(), expected.ccf, atol=1e-4)


def test_a_reference_freezes_the_phase_filter(noisy):
    frozen = denoise(noisy, reference=["2024-01-01", "2024-01-10"]).isel(time=slice(10))
    xr.testing.assert_allclose(frozen.compute(), denoise(noisy.isel(time=slice(10))).compute(), atol=1e-7)
    with pytest.raises(UsageError, match=r"denoise\.reference"):
        denoise(noisy, reference=["2020-01-01", "2020-01-10"])


def test_wrong_inputs_are_refused(noisy):
    with pytest.raises(UsageError, match="zero at the centre"):
        stack(noisy.sel(lag=slice(0, None)))
    with pytest.raises(UsageError, match="Select with a list"):
        denoise(noisy.isel(pair=0))
