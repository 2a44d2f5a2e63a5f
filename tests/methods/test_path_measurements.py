"""The stacks and the measurements on paths, against answers that are known."""

import numpy as np
import pytest
import scipy.fft
import scipy.signal
import scipy.special
import xarray as xr

from ambient_dask import UsageError, correlate, denoise, stack
from ambient_dask.methods.convergence.stage import measure_convergence
from ambient_dask.methods.directionality.stage import measure_directionality
from ambient_dask.methods.dispersion.stage import measure_dispersion
from ambient_dask.methods.stack.plots import plot_record_section
from ambient_dask.methods.stack.settings import StackSettings
from ambient_dask.methods.stack.stage import stack_sums, stacks_from_sums
from ambient_dask.methods.traveltimes.picking import Reason
from ambient_dask.methods.traveltimes.stage import measure_traveltimes
from ambient_dask.signal.down_weighting import down_weight
from ambient_dask.signal.tapers import band_taper
from ambient_dask.synthetic.wavefield import PlaneWaves
from tests.support import correlations_dataset, records_dataset

LAG = np.arange(-500, 501)


def pulse(arrival, period=10):
    return np.exp(-(((LAG - arrival) / 12) ** 2)) * np.cos(2 * np.pi * (LAG - arrival) / period)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, len(LAG)))


def paths(ccf, distance, components=("ZZ",)):
    """Correlations from XX.A to other stations, from an array (pair, component, day, lag)."""
    count = len(ccf)
    ends = {"station_a": ["XX.A"] * count, "station_b": [f"XX.B{i}" for i in range(count)]}
    coords = ends | {"distance": np.broadcast_to(distance, count).astype(float)}
    return correlations_dataset(ccf, components=components).assign_coords({k: ("pair", v) for k, v in coords.items()})


def isotropic(distance, velocity):
    """The correlation of waves from all sides, for a phase velocity that is a function of Hz."""
    f = scipy.fft.rfftfreq(4096)
    spectrum = scipy.special.j0(2 * np.pi * f * distance / velocity(f)) * band_taper(f, (0.015, 0.25))
    trace = np.roll(scipy.fft.irfft(spectrum), 500)[: len(LAG)]
    return trace / trace.max()


def crust(f):
    return 3 + np.exp(-f / 0.05)


def test_the_phase_stacks_follow_their_definitions():
    days = correlations_dataset(pulse(80) + noise(2, 1, 8))
    result = stack(days, methods=["phase_weighted", "phase_coherence"], phase_power=1.5).ccf.compute()
    analytic = scipy.signal.hilbert(np.pad(days.ccf.values, [(0, 0)] * 3 + [(12, 11)]))[..., 12:-11]
    weight = np.abs(np.mean(analytic / np.abs(analytic), axis=2)) ** 1.5
    np.testing.assert_allclose(result[0], days.ccf.mean("time") * weight, atol=1e-4)
    np.testing.assert_allclose(result[1], denoise(days, nu=1.5).ccf.mean("time"), atol=1e-4)


def test_the_robust_stack_ignores_bad_days_and_costs_little_without_them():
    ccf = pulse(80) + 0.1 * noise(2, 1, 20)
    ccf[1, 0, :2], ccf[1, 0, 2], ccf[1, 0, 3] = 30 * noise(2, seed=1), -pulse(80), np.nan
    linear, robust = (stack(correlations_dataset(ccf), methods=["linear", "robust"]).ccf - pulse(80)).std("lag").values
    assert robust[0] < 1.05 * linear[0]
    assert robust[1] < 1.25 * linear[0] < 0.1 * linear[1]


def test_dates_and_sums_over_spans_give_the_stack_of_those_days():
    days = correlations_dataset(pulse(80) + noise(2, 1, 8))
    keys = {"methods": ["linear", "amplitude", "phase_weighted", "phase_coherence"]}
    settings = StackSettings.parse(keys | {"dates": ["2024-01-02", "2024-01-05"]})
    expected = stack(days.isel(time=slice(1, 5)), **keys).compute()
    xr.testing.assert_allclose(stack(days, **settings.model_dump()).compute(), expected, atol=1e-5)
    sums = sum(stack_sums(days.isel(time=slice(i, i + 3)), settings) for i in (0, 3, 6))
    xr.testing.assert_allclose(stacks_from_sums(sums, settings).compute(), expected, atol=1e-5)


def test_each_rejected_traveltime_keeps_its_reason():
    cases = {
        Reason.ACCEPTED: (300, pulse(100.3) + pulse(-101.3)),
        Reason.NO_DATA: (300, np.nan * LAG),
        Reason.LAGS_TOO_SHORT: (990, pulse(330) + pulse(-330)),
        Reason.LOW_SNR: (300, pulse(100)),
        Reason.PEAK_AT_EDGE: (300, pulse(70) + pulse(-70)),
        Reason.SIDES_DISAGREE: (300, pulse(100) + pulse(-107)),
        Reason.TOO_FEW_CYCLES: (80, pulse(28) + pulse(-28)),
    }
    distance, traces = map(np.array, zip(*cases.values(), strict=True))
    stacks = stack(paths(traces[:, None, None] + 0.003 * noise(7, 1, 1), distance), methods="linear")
    result = measure_traveltimes(stacks, periods=10).squeeze().compute()
    assert result.reason.sel(wave="rayleigh").values.tolist() == list(cases)
    np.testing.assert_allclose(result.traveltime.sel(wave="rayleigh"), [100.8, *[np.nan] * 6], atol=0.1)
    assert not result.reason.sel(wave="love").any()


def test_rayleigh_times_are_the_mean_of_the_components_that_pass():
    traces = np.array([pulse(t) + pulse(-t) for t in (100, 104, 120, 85, 140)])
    traces[2, :500] = 0
    days = paths(traces[None, :, None] + 0.003 * noise(1, 5, 1), 300, ["ZZ", "ZR", "RR", "TT", "ZT"])
    result = measure_traveltimes(stack(days, methods="linear"), periods=10)
    np.testing.assert_allclose(result.traveltime.squeeze(), [102, 85], atol=0.1)


def test_the_ratio_is_that_of_a_plain_filter():
    trace = pulse(100) + pulse(-100) + 0.1 * noise()
    gain = np.exp(-15 * (scipy.fft.rfftfreq(4096) * 10 - 1) ** 2)
    analytic = scipy.fft.ifft(scipy.fft.rfft(trace, 4096) * gain, 4096)[: len(LAG)]
    expected = [np.abs(analytic[side > 0]).max() / analytic.real[side > 150].std() for side in (LAG, -LAG)]
    result = measure_traveltimes(stack(paths(trace[None, None, None], 300), methods="linear"), periods=10)
    np.testing.assert_allclose(result.side_snr.squeeze(), expected, rtol=0.02)


@pytest.mark.parametrize("reference", [None, [(5, 3.2), (40, 3.8)]])
def test_whole_cycles_are_followed_down_from_the_longest_period(reference):
    distance, periods = np.array([40, 220, 450, 900]), np.array([6, 10, 20])
    days = paths(np.array([isotropic(r, crust) for r in distance])[:, None, None], distance)
    result = measure_dispersion(stack(days, methods="linear"), periods=periods.tolist(), reference_phase=reference)
    result = result.squeeze().compute()
    np.testing.assert_allclose(result.phase_velocity[1:], [crust(1 / periods)] * 3, rtol=0.002)
    assert result.short_path.values.tolist() == [[True] * 3, *[[False] * 3] * 3]
    assert np.isfinite(result.group_velocity).all()


def test_the_errors_are_the_true_scatter():
    days = paths(isotropic(300, crust) + 0.15 * noise(80, 1, 10), 300)
    result = measure_dispersion(stack(days, methods="linear"), days, periods=[10, 20], phase_matched=False).compute()
    for kind in "group", "phase":
        ratio = np.sqrt((result[f"{kind}_error"] ** 2).mean("pair")) / result[f"{kind}_velocity"].std("pair")
        np.testing.assert_allclose(ratio, 1, atol=0.3)


def test_the_weight_is_a_gaussian_of_the_distance_to_the_curve():
    periods, velocity = np.array([10.0]), np.array([[3.0], [3 * np.exp(0.1)], [3 * np.exp(-0.2)]])
    flat = down_weight(velocity, periods, np.array([3.0, 3.0]), np.array([5.0, 20.0]), 0.1)
    np.testing.assert_allclose(flat.ravel(), np.exp([0, -0.5, -2]), rtol=1e-5)
    diagonal = down_weight(velocity, periods, np.array([1.5, 6.0]), np.array([5.0, 20.0]), 0.1)
    np.testing.assert_allclose(diagonal.ravel(), np.exp([0, -0.25, -1]), rtol=1e-5)


def test_each_type_of_path_has_its_own_curve_and_each_station_its_mean():
    traces = np.array([isotropic(300, lambda _, c=c: c) for c in (3, 3, 2)])[:, None, None]
    stacks = stack(paths(traces + 0.01 * noise(3, 1, 1), 300), methods="linear").chunk(pair=2)
    own = measure_dispersion(stacks, periods=12, water_depth={"XX.B2": 2500}).squeeze().compute()
    np.testing.assert_allclose(own.reference_velocity.sel(path_type=["land-land", "land-deep"]), [3, 2], rtol=0.01)
    np.testing.assert_allclose(own.weighted_snr, own.snr, rtol=0.01)
    given = measure_dispersion(stacks, periods=12, reference_group=[(5, 3), (30, 3)]).squeeze().compute()
    np.testing.assert_allclose(given.weighted_snr / given.snr, [1, 1, 0], atol=0.01)
    np.testing.assert_allclose(given.station_snr, [given.weighted_snr.mean(), *given.weighted_snr], rtol=1e-5)


@pytest.mark.parametrize("heading", [60, 270])
def test_the_fan_points_the_way_that_the_waves_travel(heading):
    angles = np.radians(np.arange(0, 360, 30))
    positions = np.insert(200 * np.column_stack([np.sin(angles), np.cos(angles)]), 6, 0, axis=0)  # it is A and B
    waves = PlaneWaves((0.03, 0.1), headings=heading + np.arange(-20, 21, 4.0))
    day = next(waves.days(positions, 0.25, 0))[:, :, None]
    day += np.random.default_rng(0).standard_normal(day.shape, np.float32)
    stacks = stack(correlate(records_dataset(day, "Z", positions), max_lag=600), methods="linear")
    fan = measure_directionality(stacks, period_bands=[12, 20]).sel(station="XX.S06").squeeze().compute()
    assert (fan.paths == 1).all()
    assert fan.heading == pytest.approx(heading, abs=10)
    assert fan.strength.sel(sector=heading) > 5 * fan.strength.sel(sector=(heading + 180) % 360)


def test_fans_are_corrected_for_distance_and_stack_length():
    distance = np.array([200, 400, 200])
    ccf = np.array([pulse(r / 3, 15) / np.sqrt(r) for r in distance])[:, None, None] + 0.002 * noise(3, 1, 16)
    ccf[2, 0, 4:] = np.nan
    days = paths(ccf, distance).assign_coords(azimuth=("pair", [0, 90, 180]), back_azimuth=("pair", [180, 270, 0]))
    result = measure_directionality(days, period_bands=[12, 20], sectors=4).squeeze().compute()
    plain = result.side_snr.sel(side="causal").mean("period").values
    gain = result.strength.sel(station="XX.A").values[:3] / plain
    np.testing.assert_allclose(gain / gain[0], [1, np.sqrt(2), 2], rtol=0.01)


def test_the_likeness_is_that_of_plain_stacks():
    ccf = pulse(80) + 0.2 * noise(1, 1, 41)
    ccf[0, 0, 5] = np.nan
    result = measure_convergence(correlations_dataset(ccf), lengths=[1, 3, 10, 20, 50]).squeeze().compute()
    days = np.delete(ccf[0, 0], 5, axis=0)
    for length in 1, 3, 10, 20:
        runs = [days[i : i + length].sum(axis=0) for i in range(0, 41 - length, length)]
        own = [np.corrcoef(run, days.sum(axis=0))[0, 1] for run in runs]
        rest = np.mean([np.corrcoef(run, days.sum(axis=0) - run)[0, 1] for run in runs])
        names = ["likeness", "lowest_likeness", "highest_likeness", "independent_likeness"]
        np.testing.assert_allclose(
            result[names].sel(length=length).to_array(), [np.mean(own), min(own), max(own), rest], atol=1e-5
        )
    assert np.isnan(result.likeness[-1])
    assert np.interp(result.days_needed, result.length[:4], result.likeness[:4]) == pytest.approx(0.9, abs=1e-5)


def test_paths_of_unknown_length_are_refused_by_name():
    stacks = stack(paths(noise(2, 1, 1), [100, np.nan]))
    for measure in measure_traveltimes, measure_dispersion, measure_directionality:
        with pytest.raises(UsageError, match=r"coordinates.*XX\.B1"):
            measure(stacks)


def test_a_record_section_of_many_pairs_shows_the_moveout():
    distance = np.linspace(50, 1000, 900)
    stacks = stack(paths(np.array([pulse(r / 3) for r in distance])[:, None, None], distance), methods="linear")
    image = plot_record_section(stacks.compute()).axes[0].images[0].get_array()
    np.testing.assert_allclose(LAG[image.argmax(axis=1)], np.linspace(50, 1000, len(image)) / 3, atol=2)
    assert len(plot_record_section(stack(paths(noise(1, 1, 1), np.nan))).axes[0].lines) == 1
