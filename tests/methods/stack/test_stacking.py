"""The stacks that follow from sums, against their definitions and known arrivals."""

import numpy as np
import pytest
import scipy.signal

from ambient_dask import stack
from tests import reference
from tests.pulses import ARRIVAL, LAG, assert_on_time, noise, noisy_days, pulse, signal_to_noise, uneven_days
from tests.support import correlations_dataset, peak_lag

PULL = 16 / 5  # s: the stated limit is a fifth of the time between the coefficients of the pulse's octave


@pytest.fixture(scope="module")
def noisy():
    return noisy_days()


def test_the_linear_stack_is_the_mean_of_all_windows(noisy):
    weighted = noisy.assign(windows=noisy.windows * (1 + np.arange(30) % 3))
    result = stack(weighted, methods="linear").compute()
    np.testing.assert_allclose(result.ccf[0], weighted.ccf.weighted(weighted.windows).mean("time"), atol=1e-6)
    assert result.intervals.values.ravel().tolist() == [29, 30, 30, 30, 30, 0]


def test_the_amplitude_filter_follows_the_papers_equations(noisy):
    days = noisy.ccf.values[1, 0]
    weights = reference.amplitude_filter(days, np.ones(len(days)), nu=2)
    expected = reference.filtered(days.mean(axis=0), weights)
    np.testing.assert_allclose(stack(noisy, methods="amplitude").ccf[0, 1, 0], expected, atol=1e-4)


@pytest.mark.parametrize("nu", [0.7, 3])
def test_the_amplitude_filter_weighs_each_day_by_its_windows_at_any_strength(nu):
    correlations = uneven_days()
    days = correlations.ccf.values[1, 0]
    windows = correlations.windows.values[1, 0]
    linear = np.average(days, axis=0, weights=windows)
    expected = reference.filtered(linear, reference.amplitude_filter(days, windows, nu))
    np.testing.assert_allclose(stack(correlations, methods="amplitude", nu=nu).ccf[0, 1, 0], expected, atol=1e-4)


def test_the_amplitude_filter_raises_the_ratio_and_keeps_the_time(noisy):
    linear, filtered = stack(noisy).ccf.compute().isel(component=0)
    assert np.isnan([linear[5], filtered[5]]).all()
    assert (signal_to_noise(filtered[:5]) > 1.2 * signal_to_noise(linear[:5])).all()
    for before, after in zip(linear[:5], filtered[:5], strict=True):
        scatter = abs(peak_lag(before.sel(lag=slice(0, None)), envelope=True) - ARRIVAL)
        assert_on_time(after, envelope=scatter + PULL)


@pytest.mark.parametrize("frequency", [0.0625, 0.09, 0.11])
def test_the_amplitude_filter_pulls_an_envelope_to_the_nearest_coefficient_without_a_bias(frequency):
    arrivals = np.arange(80, 96.0)  # from one coefficient to the next
    pulses = correlations_dataset(pulse(arrivals[:, None, None, None], frequency))
    filtered = stack(pulses, methods="amplitude").ccf[0, :, 0].sel(lag=slice(0, None)).compute()
    pull = np.array([peak_lag(trace, envelope=True, oversampling=50) for trace in filtered]) - arrivals
    assert pull[3] < 0 < pull[13]
    assert np.abs(pull).max() < PULL
    assert abs(pull[0]) < 0.2
    assert abs(pull.mean()) < 0.3


def assert_phase_stacks_follow_their_definitions(correlations):
    stacks = stack(correlations, methods=["phase_weighted", "phase_coherence"], phase_power=1.5).compute()
    phase_weighted, phase_coherence = stacks.ccf[:, 1, 0]
    days = correlations.ccf.values[1, 0]
    linear = np.average(days, axis=0, weights=correlations.windows.values[1, 0])

    analytic = reference.cropped(scipy.signal.hilbert(reference.padded(days)), len(LAG))
    coherence = np.abs(np.mean(analytic / np.abs(analytic), axis=0))
    np.testing.assert_allclose(phase_weighted, linear * coherence**1.5, atol=1e-4)

    expected = reference.filtered(linear, reference.phase_coherence_filter(days, nu=1.5))
    np.testing.assert_allclose(phase_coherence, expected, atol=1e-4)


def test_the_phase_stacks_follow_their_definitions():
    assert_phase_stacks_follow_their_definitions(correlations_dataset(pulse() + noise(2, 1, 8)))


def test_in_the_phase_coherence_every_day_counts_once_whatever_its_windows():
    assert_phase_stacks_follow_their_definitions(uneven_days())
