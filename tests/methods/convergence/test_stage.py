"""Convergence against plain stacks and NumPy's correlation coefficient."""

import numpy as np
import pytest
import xarray as xr

from ambient_dask import UsageError, correlate, measure_convergence, sweep_convergence
from tests.support import computing_nothing, correlations_dataset, records_dataset

RATE = 2.0
LAGS = np.arange(-200, 201) / RATE
COEFFICIENTS = ["likeness", "lowest_likeness", "highest_likeness", "independent_likeness"]


def pulse(lag, frequency):
    return np.exp(-(((LAGS - lag) / 10) ** 2)) * np.cos(2 * np.pi * frequency * (LAGS - lag))


def noisy(n_days, n_pairs=1):
    """Shape (pair, component, day, lag), with a mean that is not zero."""
    noise = np.random.default_rng(0).standard_normal((n_pairs, 1, n_days, len(LAGS)))
    return pulse(20, 0.1) + 0.3 * noise + 0.5


def plain_coefficients(traces, length):
    """As `COEFFICIENTS`, of traces (interval, lag) that are already weighted."""
    long = traces.sum(axis=0)
    stacks = [traces[start : start + length].sum(axis=0) for start in range(0, len(traces) - length + 1, length)]
    with_all = [np.corrcoef(stack, long)[0, 1] for stack in stacks]
    with_others = [np.corrcoef(stack, long - stack)[0, 1] for stack in stacks]
    return np.mean(with_all), min(with_all), max(with_all), np.mean(with_others)


@pytest.mark.parametrize("level", [0.9, 0.7])
def test_the_coefficients_are_those_of_plain_stacks(level):
    ccf = noisy(41)
    ccf[0, 0, 5] = np.nan
    correlations = correlations_dataset(ccf, RATE)
    weights = np.random.default_rng(1).integers(50, 190, 41)
    correlations["windows"][:] = weights
    result = measure_convergence(correlations, lengths=[1, 3, 10, 20, 50], level=level).squeeze().compute()

    traces = np.delete(ccf[0, 0] * weights[:, None], 5, axis=0)
    for length in 1, 3, 10, 20:
        ours = result[COEFFICIENTS].sel(length=length).to_array()
        np.testing.assert_allclose(ours, plain_coefficients(traces, length), atol=1e-5)
    assert np.isnan(result.likeness[-1])
    assert result.days == 40
    assert np.interp(result.days_needed, result.length[:4], result.likeness[:4]) == pytest.approx(level, abs=1e-5)


def test_noise_resembles_the_stack_that_it_is_part_of_but_never_reaches_the_level():
    noise = np.random.default_rng(0).standard_normal((1, 1, 16, 4001))
    result = measure_convergence(correlations_dataset(noise), lengths=[1, 4, 16]).squeeze().compute()
    np.testing.assert_allclose(result.likeness, np.sqrt([1 / 16, 4 / 16, 1]), atol=0.02)
    np.testing.assert_allclose(result.independent_likeness, [0, 0, np.nan], atol=0.03)
    assert np.isnan(result.days_needed)


def test_lengths_are_in_days_whatever_the_interval():
    ccf = noisy(24)
    times = np.datetime64("2024-01-01", "ns") + np.arange(24) * np.timedelta64(8, "h")
    correlations = correlations_dataset(ccf, RATE).assign_coords(time=times)
    result = measure_convergence(correlations, lengths=[0.333, 0.5, 2], level=0.1).squeeze().compute()
    expected = [plain_coefficients(ccf[0, 0], 1)[0], np.nan, plain_coefficients(ccf[0, 0], 6)[0]]
    np.testing.assert_allclose(result.likeness, expected, atol=1e-5)
    assert result.days == 8
    assert result.days_needed == pytest.approx(0.333)


@pytest.mark.parametrize(
    ("settings", "last_lags"),
    [
        ({"max_lag": 30}, [30, 30]),
        ({"min_velocity": 2}, [25, 100]),
        ({"min_velocity": 4, "max_lag": 10}, [22.5, 85]),
    ],
)
def test_only_the_chosen_lags_are_compared(settings, last_lags):
    ccf = noisy(6, n_pairs=2)
    correlations = correlations_dataset(ccf, RATE).assign_coords(distance=("pair", [50.0, 300.0]))
    with computing_nothing():
        result = measure_convergence(correlations.chunk(pair=1, time=4), lengths=2, **settings)
    for ours, traces, last in zip(result.likeness.values.ravel(), ccf[:, 0], last_lags, strict=True):
        assert ours == pytest.approx(plain_coefficients(traces[:, np.abs(LAGS) <= last], 2)[0], abs=1e-5)


@pytest.mark.parametrize(("band", "expected"), [((0.1, 0.4), 1), (None, np.sqrt(1 / 2))])
def test_only_the_chosen_band_is_compared(band, expected):
    # The pulse at 0.7 Hz has the energy of the steady one, and cancels in the long stack.
    days = [pulse(20, 0.25) + sign * pulse(20, 0.7) for sign in (1, -1)]
    result = measure_convergence(correlations_dataset(np.array([[days]]), RATE), lengths=1, band=band)
    assert result.likeness.values.item() == pytest.approx(expected, abs=1e-4)


def test_each_recipe_is_measured_on_its_correlations_with_the_band_and_lags_of_the_project():
    records = records_dataset(np.random.default_rng(0).standard_normal((2, 1, 3, 8640)))
    recipes = {"one_bit": {"time_norm": "onebit"}, "long": {"window": 6000}}
    base = {"window": 3000, "overlap": 0}
    result = sweep_convergence(records, recipes, correlate=base, lengths=1).compute()

    # A window of 3000 s at 0.1 Hz gives these by default, and one of 6000 s would give longer lags.
    shared = {"max_lag": 1000, "band": (0.001, 0.04)}
    for name, changes in ({"project": {}} | recipes).items():
        expected = measure_convergence(correlate(records, **base | shared | changes), lengths=1)
        xr.testing.assert_allclose(result.sel(recipe=name, drop=True), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"band": (0.5, 1.5)}, "convergence.band goes up to 1.5 Hz"),
        ({"lengths": [0.5, 1.5]}, "no whole number of intervals"),
        ({"min_velocity": 2}, "needs the coordinate `distance`"),
        ({"recipes": {"short": {"window": 600}}}, "Call sweep_convergence"),
        ({"recipes": {"short": {"max_lag": 60}}}, "short.max_lag is not a key of a recipe"),
        ({"recipes": {"Project": {}}}, "has a name twice"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        measure_convergence(correlations_dataset(noisy(2), RATE), **settings)
