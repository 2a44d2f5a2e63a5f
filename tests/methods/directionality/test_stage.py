"""Fans of waves whose directions and strengths are known."""

import numpy as np
import pytest
import xarray as xr

from ambient_dask import UsageError, correlate, measure_directionality, plot_fans, stack
from ambient_dask.synthetic.wavefield import PlaneWaves
from tests.paths import LAG, isotropic, noise, paths, plain_band, pulse, stacks_of
from tests.support import records_dataset


def measure(source, period_bands=(12, 20), **settings):
    return measure_directionality(source, period_bands=period_bands, **settings).squeeze().compute()


def flat(velocity):
    return [(5, velocity), (30, velocity)]


def spike(arrival):
    """An arrival at all periods, with a little noise."""
    return (arrival == LAG) + 0.002 * noise()


@pytest.mark.parametrize("heading", [60, 270])
def test_the_fan_points_the_way_that_the_waves_travel(heading):
    angles = np.radians(np.arange(0, 360, 30))
    ring = 200 * np.column_stack([np.sin(angles), np.cos(angles)])
    positions = np.insert(ring, 6, 0, axis=0)  # the station in the middle is A of some pairs, and B of others
    waves = PlaneWaves((0.03, 0.1), headings=heading + np.arange(-20, 21, 4.0))
    day = next(waves.days(positions, 0.25, 0))[:, :, None]
    day += np.random.default_rng(0).standard_normal(day.shape, np.float32)
    stacks = stack(correlate(records_dataset(day, "Z", positions), max_lag=600), methods="linear")
    fan = measure(stacks).sel(station="XX.S06")
    assert (fan.paths == 1).all()
    assert fan.heading == pytest.approx(heading, abs=10)
    assert fan.strength.sel(sector=heading) > 5 * fan.strength.sel(sector=(heading + 180) % 360)


def test_fans_are_corrected_for_distance_and_stack_length():
    distance = np.array([200, 400, 200])
    ccf = np.array([pulse(r / 3, 15) / np.sqrt(r) for r in distance])[:, None, None] + 0.002 * noise(3, 1, 16)
    ccf[2, 0, 4:] = np.nan
    result = measure(paths(ccf, distance, azimuth=[0, 90, 180]), sectors=4)
    plain = result.side_snr.sel(side="causal").mean("period").values
    gain = result.strength.sel(station="XX.A").values[:3] / plain
    np.testing.assert_allclose(gain / gain[0], [1, np.sqrt(2), 2], rtol=0.01)


@pytest.mark.parametrize(
    ("settings", "gain"),
    [
        ({}, np.sqrt(3 * 30)),
        ({"reference_distance": 150, "reference_days": 9}, 2 * 3),
        ({"reference_group": flat(3 * np.exp(0.1))}, np.sqrt(3 * 30) * np.exp(-1 / 2)),
        ({"reference_group": flat(3 * np.exp(0.1)), "sigma": 0.2}, np.sqrt(3 * 30) * np.exp(-1 / 8)),
        ({"reference_group": flat(2), "reference_group_love": flat(3)}, np.sqrt(3 * 30)),
    ],
)
def test_the_strength_is_the_corrected_and_weighted_mean_ratio_of_its_band(settings, gain):
    stacks = stacks_of([noise(), spike(200)], 600, ["ZZ", "TT"])
    result = measure(stacks, period_bands=[[6, 9], [12, 20]], component="TT", **settings)
    ratios = result.side_snr.sel(side="causal").values.reshape(2, 5)
    np.testing.assert_allclose(result.strength.sel(station="XX.A", sector=0), gain * ratios.mean(axis=1), rtol=0.01)


@pytest.mark.parametrize(("settings", "alpha"), [({}, 20), ({"alpha": 60}, 60)])
def test_each_side_has_the_velocity_and_the_ratio_of_a_plain_filter(settings, alpha):
    trace = spike(100) + 0.5 * (LAG == -120)
    result = measure(stacks_of(trace, 300), period_bands=[10, 12], **settings).sel(period=10)
    np.testing.assert_allclose(result.side_velocity, [3, 2.5], rtol=0.01)
    sides = [plain_band(side, 10, alpha) for side in (trace[500:], trace[500::-1])]
    expected = [np.abs(side).max() / side.real[215:].std() for side in sides]
    np.testing.assert_allclose(result.side_snr, expected, rtol=0.04)


def test_a_wave_outside_the_velocities_has_no_strength():
    stacks = stacks_of(spike(100), 300)
    result = measure(stacks, velocities=[3.3, 5], reference_group=flat(3)).sel(side="causal", station="XX.A", sector=0)
    assert not result.side_snr.any()
    assert result.strength == 0
    assert result.paths == 1


@pytest.mark.parametrize(("settings", "counted"), [({}, [0, 1, 1]), ({"min_wavelengths": 3}, [0, 0, 1])])
def test_short_paths_are_left_out(settings, counted):
    # At 12 s, and 1.1 times 3 km/s, a wavelength is 39.6 km.
    distance = [75, 84, 123]
    stacks = stacks_of([spike(r // 3) for r in distance], distance, azimuth=[0, 120, 240])
    result = measure(stacks, sectors=3, reference_group=flat(3), **settings)
    assert result.paths.sel(station="XX.A").values.tolist() == counted


@pytest.mark.parametrize(
    ("settings", "on_land"),
    [
        ({}, 3),
        ({"min_snr": 1e-3}, (3 * 3 * 3 * 2) ** (1 / 4)),
        ({"min_wavelengths": 0.1}, (3 * 3 * 3 * 4 * 4) ** (1 / 5)),
    ],
)
def test_the_mean_curve_is_that_of_strong_arrivals_on_long_paths_of_one_type(settings, on_land):
    loud_noise = 0.2 * noise() * (LAG < -440)
    traces = [
        spike(100) + spike(-100),
        spike(200) + 0.2 * spike(-300) + 2 * loud_noise,  # the acausal wave is weak
        spike(24) + spike(-24),  # the path is short
        spike(150) + spike(-150),  # it ends under water
    ]
    stacks = stacks_of(traces, [300, 600, 96, 300])
    curves = measure(stacks, period_bands=[12, 13], water_depth={"XX.B3": 200}, **settings).reference_velocity
    np.testing.assert_allclose(curves.sel(path_type="land-land"), on_land, rtol=0.02)
    np.testing.assert_allclose(curves.sel(path_type="land-shallow"), 2, rtol=0.02)


def test_each_season_is_the_stack_of_its_months():
    months = np.array(["2024-02-29", "2024-03-01", "2024-05-31", "2024-12-01"], "datetime64[ns]")
    days = paths([[[spike(100), spike(-100), spike(-100), spike(100)]]], 300).assign_coords(time=months)
    days = days.assign_attrs(windows_per_day=189)
    result = measure(days, seasons=True)
    np.testing.assert_array_equal(result.days, [4, 2, 2, np.nan, np.nan])
    leaving_a, leaving_b = result.side_snr.sel(season=["DJF", "MAM"]).min("period").values > 50
    assert leaving_a.tolist() == [True, False]
    assert leaving_b.tolist() == [False, True]
    assert measure(days, seasons={"spring": [2, 3, 5]}).days.values.tolist() == [4, 3]


def test_the_chosen_stack_is_measured():
    layers = [stacks_of(isotropic(300, velocity), 300) for velocity in (3, 2)]
    stacks = xr.concat(layers, "stacking", data_vars="minimal").assign_coords(stacking=["linear", "robust"])
    np.testing.assert_allclose(measure(stacks, stacking="robust").side_velocity, 2, rtol=0.01)
    with pytest.raises(UsageError, match="stacked linearly"):
        measure(stacks, stacking="robust", seasons=True)


@pytest.mark.parametrize(("band", "labels"), [((0.035, 0.3), ["5-10 s", "12-20 s"]), ((0.1, 0.2), ["6-8 s"])])
def test_the_bands_are_those_of_the_paper_that_the_correlations_hold(band, labels):
    stacks = stacks_of(noise(), 300).assign_attrs(band=band)
    assert measure_directionality(stacks).band.values.tolist() == labels


def test_a_sector_is_drawn_towards_its_azimuth():
    fans = measure_directionality(stacks_of(spike(100), 300, azimuth=120), period_bands=[12, 20])
    (wedge,) = plot_fans(fans, station="XX.A").axes[0].collections[0].get_paths()
    east, north = wedge.vertices.mean(axis=0)
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(120)


def test_wavelengths_follow_from_the_curve_of_the_type_of_path():
    # At 12 s, 66 km are two wavelengths of the slow wave to the sea floor, but not of the one on land.
    stacks = stacks_of([spike(100), spike(150), spike(22), spike(33)], [300, 300, 66, 66], azimuth=[0, 90, 180, 270])
    result = measure(stacks, sectors=4, water_depth={"XX.B1": 200, "XX.B3": 200})
    assert result.paths.sel(station="XX.A").values.tolist() == [1, 1, 0, 1]
