"""Dispersion of waves whose velocities and signal-to-noise ratios are known."""

import numpy as np
import pytest
from scipy.special import j0, j1, jv

from ambient_dask import UsageError, measure_dispersion, plot_frequency_time, stack
from tests.paths import LAG, both_ways, crust, crust_group, isotropic, noise, paths, plain_band, stacks_of


def measure(stacks, correlations=None, phase_matched=False, **settings):
    return measure_dispersion(stacks, correlations, phase_matched=phase_matched, **settings).squeeze().compute()


def flat(velocity, longest=30):
    return [(5, velocity), (longest, velocity)]


@pytest.mark.parametrize("reference", [None, [(5, 3.2), (40, 3.8)]])
def test_whole_cycles_are_followed_down_from_the_longest_period(reference):
    distance = np.array([40, 220, 450, 900])
    periods = np.array([6, 10, 20])
    stacks = stacks_of([isotropic(r, crust) for r in distance], distance)
    result = measure(stacks, periods=periods.tolist(), reference_phase=reference)
    np.testing.assert_allclose(result.phase_velocity[1:], [crust(1 / periods)] * 3, rtol=0.002)
    assert result.short_path.values.tolist() == [[True] * 3, *[[False] * 3] * 3]
    assert np.isfinite(result.group_velocity).all()


def test_velocities_belong_to_the_instantaneous_period_on_a_sloping_spectrum():
    periods = np.array([7, 10, 14, 20])
    trace = isotropic(600, crust, bessel=lambda kr: j0(kr) * kr**4)
    result = measure(stacks_of(trace, 600), periods=periods.tolist(), reference_phase=[(5, 3), (20, 3.37)])
    np.testing.assert_allclose(result.group_velocity, crust_group(1 / periods), rtol=0.006)
    np.testing.assert_allclose(result.phase_velocity, crust(1 / periods), rtol=3e-4)


def test_each_component_has_the_phase_of_its_bessel_function_even_on_a_short_path():
    def horizontal(kr):
        return j0(kr) - jv(2, kr)

    spectra = {"ZZ": j0, "PP": j0, "RR": horizontal, "TT": horizontal, "ZR": j1, "RZ": lambda kr: -j1(kr), "ZT": j0}
    stacks = stacks_of([isotropic(60, 3, bessel) for bessel in spectra.values()], 60, list(spectra))
    result = measure(stacks, periods=10, reference_phase=flat(3), min_wavelengths=1.9)
    np.testing.assert_allclose(result.phase_velocity, [3] * 6 + [np.nan], rtol=0.005)
    # The path has two wavelengths. Without a phase velocity, they are taken to be 10 % longer than the group's.
    assert result.short_path.values.tolist() == [False] * 6 + [True]


def test_love_waves_take_their_cycles_from_their_own_curve():
    stacks = stacks_of([isotropic(600, 3), isotropic(600, 3.6)], 600, ["ZZ", "TT"])
    rayleigh = flat(3, longest=12)
    both = measure(stacks, periods=10, reference_phase=rayleigh, reference_phase_love=flat(3.6, longest=12))
    np.testing.assert_allclose(both.phase_velocity, [3, 3.6], rtol=1e-3)
    # With one curve for both, the Love wave gets the three cycles more that bring it nearest to 3 km/s.
    shared = measure(stacks, periods=10, reference_phase=rayleigh)
    cycles = 600 / (10 * shared.phase_velocity)
    np.testing.assert_allclose(cycles, [600 / 30, 600 / 36 + 3], atol=0.02)


@pytest.mark.parametrize(
    ("distance", "arrival", "settings", "alpha", "noise_start"),
    [
        (300, 100, {}, 20, 210),  # one envelope width of 10 s after the slowest wave
        (300, 100, {"alpha": 45, "velocities": [1, 5]}, 45, 315),
        (300, 195, {}, 20, 225),  # three widths after the peak
        (900, 250, {}, 20, 375),  # the last quarter of the lags
        (1440, 300, {}, 24, 375),  # 20 sqrt(1.44)
    ],
)
def test_the_ratio_is_that_of_a_plain_filter(distance, arrival, settings, alpha, noise_start):
    # The noise fades with the lag, so its rms depends on where the window starts. The two sides differ.
    fading = np.exp(-np.maximum(abs(LAG) - noise_start, -15) / 60)
    traces = (abs(LAG) == arrival) + 0.004 * noise(8) * fading
    analytic = np.array([plain_band((trace + trace[::-1])[LAG >= 0], 10, alpha) for trace in traces])
    expected = np.abs(analytic).max(axis=1) / analytic.real[:, noise_start:].std(axis=1)
    result = measure(stacks_of(traces, distance), periods=10, **settings)
    # A band is sampled about once a period, so its window may start a few seconds later than the plain one.
    assert np.mean(result.snr.values / expected) == pytest.approx(1, abs=0.09)


def test_weak_signals_are_flagged_and_kept():
    # A steady tone sets the noise, so that the ratios are near 6 and 8. The third stack has no lags left for noise.
    peak = np.abs(plain_band(both_ways(100), 10, 20)).max()
    tone = np.sqrt(2) * np.cos(2 * np.pi * LAG / 10) * (abs(LAG) > 200)
    traces = [both_ways(100) + tone * peak / 6, both_ways(100) + tone * peak / 8, both_ways(465), np.nan * LAG]
    stacks = stacks_of(traces, [300, 300, 930, 300])
    result = measure(stacks, periods=10)
    np.testing.assert_allclose(result.snr, [6, 8, np.nan, np.nan], rtol=0.05)
    np.testing.assert_allclose(result.group_velocity, [3, 3, 2, np.nan], rtol=0.01)
    assert result.weak_signal.values.tolist() == [True, False, True, False]
    assert measure(stacks, periods=10, min_snr=5).weak_signal.values.tolist() == [False, False, True, False]


def test_less_than_a_period_of_noise_gives_no_ratio():
    # The noise starts three envelope widths, or 60 s, after the peak. That leaves 30 s and 15 s.
    stacks = stacks_of((abs(LAG) == np.array([[410], [425]])) + 1e-4 * noise(2), 900)
    assert measure(stacks, periods=20).snr.notnull().values.tolist() == [True, False]


def test_the_arrival_is_a_peak_between_the_velocities():
    # The wave at 6 km/s is higher at the edge of the search than the weak one is at its peak.
    stacks = stacks_of([both_ways(50), both_ways(50) + 0.3 * both_ways(120)], 300)
    result = measure(stacks, periods=10, velocities=[2.2, 5])
    assert result.at_edge.values.tolist() == [True, False]
    assert result.group_velocity[1] == pytest.approx(2.5, rel=0.01)
    np.testing.assert_allclose(measure(stacks, periods=10, velocities=[2, 8]).group_velocity, 6, rtol=0.01)


def test_the_phase_matched_pass_is_rid_of_a_second_arrival():
    stacks = stacks_of(isotropic(600, crust) + 0.4 * both_ways(165, 9), 600)
    periods = np.array([8, 9, 10])
    result = measure(stacks, periods=periods.tolist(), alpha=80, phase_matched=True)
    plain = abs(result.group_velocity / crust_group(1 / periods) - 1).max()
    matched = abs(result.matched_group_velocity / crust_group(1 / periods) - 1).max()
    assert matched < 0.003 < plain / 3
    np.testing.assert_allclose(result.matched_phase_velocity, crust(1 / periods), rtol=1e-3)
    assert "matched_group_velocity" not in measure_dispersion(stacks, phase_matched=False)


def test_the_errors_are_the_true_scatter():
    days = paths(isotropic(300, crust) + 0.15 * noise(80, 1, 10), 300)
    result = measure(stack(days, methods="linear"), days, periods=[10, 20])
    for kind in "group", "phase":
        ratio = np.sqrt((result[f"{kind}_error"] ** 2).mean("pair")) / result[f"{kind}_velocity"].std("pair")
        np.testing.assert_allclose(ratio, 1, atol=0.3)


@pytest.mark.parametrize(
    ("settings", "turns"),
    [
        ({}, [0, 1, 2, 3, 4, 0]),
        ({"substacks": 3}, [0, 1, 2, 0, 1, 2]),
        # 1 January 2024 is day 19723, so it is the second day of a turn.
        ({"substacks": 3, "substack_days": 2}, [0, 1, 1, 2, 2, 0]),
    ],
)
def test_the_errors_are_those_of_sub_stacks_that_take_turns_on_the_stacked_days(settings, turns):
    velocities = 3 + np.array([0, 0.03, -0.02, 0.01, -0.04])[: max(turns) + 1]
    ccf = [isotropic(300, velocities[turn]) for turn in turns] + [isotropic(300, 3.1)]
    days = paths([[ccf]], 300)
    stacks = stack(days, methods="linear", dates=["2024-01-01", "2024-01-06"])
    result = measure(stacks, days, periods=10, reference_phase=flat(3), **settings)
    expected = velocities.std(ddof=1) / np.sqrt(len(velocities))
    np.testing.assert_allclose([result.group_error, result.phase_error], expected, rtol=0.02)


def test_only_the_chosen_components_are_measured_and_errors_can_be_left_out():
    days = paths([[[isotropic(300, 3)], [isotropic(300, 3.5)]]], 300, ["ZZ", "TT"])
    stacks = stack(days, methods="linear")
    result = measure(stacks, days, periods=10, components="tt", substacks=0)
    assert result.group_velocity.item() == pytest.approx(3.5, rel=0.01)
    assert "group_error" not in result
    with pytest.raises(UsageError, match="gives no scatter"):
        measure_dispersion(stacks, days, substacks=2)


def test_each_type_of_path_has_its_own_curve_and_each_station_its_mean():
    traces = np.array([isotropic(300, velocity) for velocity in (3, 3, 2)])
    stacks = stacks_of(traces + 0.01 * noise(3), 300).chunk(pair=2)
    by_type = measure(stacks, periods=12, water_depth={"XX.B2": 2500})
    np.testing.assert_allclose(by_type.reference_velocity.sel(path_type=["land-land", "land-deep"]), [3, 2], rtol=0.01)
    np.testing.assert_allclose(by_type.weighted_snr, by_type.snr, rtol=0.01)
    given = measure(stacks, periods=12, reference_group=flat(3))
    np.testing.assert_allclose(given.weighted_snr / given.snr, [1, 1, 0], atol=0.01)
    np.testing.assert_allclose(given.station_snr, [given.weighted_snr.mean(), *given.weighted_snr], rtol=1e-5)


def test_flagged_measurements_stay_out_of_the_mean_curve():
    traces = np.array([isotropic(300, 3), isotropic(60, 2)]) + 0.01 * noise(2)
    result = measure(stacks_of(traces, [300, 60]), periods=12)
    np.testing.assert_allclose(result.reference_velocity, 3, rtol=0.01)


@pytest.mark.parametrize(
    ("settings", "sigmas_off"),
    [
        ({"reference_group": flat(3)}, [0, np.log(1.2) / 0.1]),
        ({"reference_group": flat(3), "sigma": 0.2}, [0, np.log(1.2) / 0.2]),
        ({"reference_group": flat(3), "reference_group_love": flat(4)}, [0, np.log(4 / 3.6) / 0.1]),
        ({"reference_group_love": flat(4)}, [0, np.log(4 / 3.6) / 0.1]),
    ],
)
def test_love_waves_are_weighted_against_their_own_curve(settings, sigmas_off):
    stacks = stacks_of([isotropic(600, 3), isotropic(600, 3.6)], 600, ["ZZ", "TT"])
    result = measure(stacks, periods=12, **settings)
    np.testing.assert_allclose(result.weighted_snr / result.snr, np.exp(-np.square(sigmas_off) / 2), rtol=0.01)


def test_the_frequency_time_image_peaks_at_the_group_velocity():
    mesh = plot_frequency_time(stacks_of(isotropic(600, crust), 600)).axes[0].collections[0]
    corners = mesh.get_coordinates()
    periods, velocities = np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], -1, 0) / 2
    crest = velocities[mesh.get_array().argmax(axis=0), 0]
    inside = (periods[0] > 6) & (periods[0] < 25)
    np.testing.assert_allclose(crest[inside], crust_group(1 / periods[0, inside]), rtol=0.02)
