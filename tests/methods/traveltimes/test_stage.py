"""Traveltimes of arrivals whose times and signal-to-noise ratios are known."""

import numpy as np
import pytest

from ambient_dask import UsageError, measure_traveltimes
from ambient_dask.methods.traveltimes.picking import Reason
from tests.paths import LAG, both_ways, crust, crust_group, isotropic, noise, plain_band, pulse, stacks_of


def measure(stacks, periods=10, **settings):
    return measure_traveltimes(stacks, periods=periods, **settings).squeeze().compute()


def test_each_rejected_traveltime_keeps_its_reason():
    cases = {
        Reason.ACCEPTED: (300, pulse(100.3) + pulse(-101.3)),
        Reason.NO_DATA: (300, np.nan * LAG),
        Reason.LAGS_TOO_SHORT: (990, both_ways(330)),
        Reason.LOW_SNR: (300, pulse(100)),
        Reason.PEAK_AT_EDGE: (300, both_ways(70)),
        Reason.SIDES_DISAGREE: (300, pulse(100) + pulse(-107)),
        Reason.TOO_FEW_CYCLES: (80, both_ways(28)),
    }
    distance, traces = map(np.array, zip(*cases.values(), strict=True))
    result = measure(stacks_of(traces + 0.003 * noise(7), distance))
    assert result.reason.sel(wave="rayleigh").values.tolist() == list(cases)
    np.testing.assert_allclose(result.traveltime.sel(wave="rayleigh"), [100.8, *[np.nan] * 6], atol=0.1)
    assert not result.reason.sel(wave="love").any()


def test_rayleigh_times_are_the_mean_of_the_components_that_pass():
    traces = np.array([both_ways(time) for time in (100, 104, 120, 85, 140)])
    traces[2, LAG < 0] = 0
    result = measure(stacks_of(traces + 0.003 * noise(5), 300, ["ZZ", "ZR", "RR", "TT", "ZT"]))
    np.testing.assert_allclose(result.traveltime, [102, 85], atol=0.1)


@pytest.mark.parametrize(("settings", "alpha"), [({}, 15), ({"alpha": 4}, 4)], ids=["default", "wide"])
def test_the_ratio_is_that_of_a_plain_filter(settings, alpha):
    trace = both_ways(100) + 0.1 * noise()
    analytic = plain_band(trace, 10, alpha)
    expected = [np.abs(analytic[side > 0]).max() / analytic.real[side > 150].std() for side in (LAG, -LAG)]
    np.testing.assert_allclose(measure(stacks_of(trace, 300), **settings).side_snr, expected, rtol=0.02)


def test_rayleigh_and_love_waves_each_have_their_limit_of_the_ratio():
    # A steady tone sets the noise, so that the ratios are near 6, 8.5 and 12.
    peak = np.abs(plain_band(pulse(100), 10, 15)).max()
    tone = np.sqrt(2) * np.cos(2 * np.pi * LAG / 10) * (abs(LAG) > 150)
    traces = [[both_ways(100) + tone * peak / snr] * 2 for snr in (6, 8.5, 12)]
    stacks = stacks_of(traces, 300, ["ZZ", "TT"])

    default = measure(stacks)
    assert default.traveltime.notnull().values.T.tolist() == [[False, True, True], [False, False, True]]
    assert default.accepted.values.tolist() == [2, 1]
    chosen = measure(stacks, min_rayleigh_snr=20, min_love_snr=3)
    assert chosen.reason.values.T.tolist() == [[Reason.LOW_SNR] * 3, [Reason.ACCEPTED] * 3]


@pytest.mark.parametrize(
    ("distance", "times", "reason", "settings"),
    [
        (300, (70, 70), Reason.PEAK_AT_EDGE, {"velocities": [2, 5]}),
        (300, (100, 160), Reason.PEAK_AT_EDGE, {"velocities": [1.5, 4], "max_asymmetry": 0.5}),
        (300, (100, 107), Reason.SIDES_DISAGREE, {"max_asymmetry": 0.07}),
        (80, (28, 28), Reason.TOO_FEW_CYCLES, {"min_cycles": 2.7}),
        (970, (330, 330), Reason.LAGS_TOO_SHORT, {"velocities": [970 / 475, 4]}),
    ],
)
def test_a_rejected_time_is_accepted_within_wider_limits(distance, times, reason, settings):
    stacks = stacks_of(pulse(times[0]) + pulse(-times[1]) + 0.003 * noise(), distance)
    assert measure(stacks, min_rayleigh_snr=3).component_reason == reason
    result = measure(stacks, **settings)
    np.testing.assert_allclose(result.side_time, times, atol=0.2)
    assert result.traveltime.sel(wave="rayleigh") == pytest.approx(np.mean(times), abs=0.2)


def test_the_time_is_that_of_the_group_at_any_sampling_rate():
    periods = np.array([8, 12, 16])
    # At ten times the rate, a tenth of the distance takes a tenth of the time.
    stacks = stacks_of(isotropic(600, crust), 60).assign_coords(lag=LAG / 10)
    result = measure(stacks, periods=(periods / 10).tolist()).sel(wave="rayleigh")
    np.testing.assert_allclose(result.traveltime, 60 / crust_group(1 / periods), rtol=0.01)


def test_the_periods_are_those_of_the_paper_that_the_band_holds():
    stacks = stacks_of([both_ways(100) + 0.003 * noise(), np.nan * LAG], 300).assign_attrs(band=(0.035, 0.15))
    assert measure_traveltimes(stacks).period.values.tolist() == [8, 16, 24]
    reasons = measure(stacks, periods=[5, 10, 40]).component_reason.values.tolist()
    assert reasons == [[Reason.OUTSIDE_BAND, Reason.ACCEPTED, Reason.OUTSIDE_BAND], [Reason.NO_DATA] * 3]


def test_components_without_a_surface_wave_are_refused():
    with pytest.raises(UsageError, match="hold only ZT, NE"):
        measure_traveltimes(stacks_of(noise(2), 300, ["ZT", "NE"]))


def test_a_wave_has_the_reason_of_the_component_that_passes_most_tests():
    traces = np.array([pulse(100), pulse(100) + pulse(-107), both_ways(70)])
    result = measure(stacks_of(traces + 0.003 * noise(3), 300, ["ZZ", "ZR", "RR"]))
    assert result.reason.sel(wave="rayleigh") == Reason.SIDES_DISAGREE
