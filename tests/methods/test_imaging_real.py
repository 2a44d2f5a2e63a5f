"""The measurements on real records and correlations."""

import numpy as np
import pytest
import scipy.signal
import xarray as xr

from ambient_dask import correlate, read_records, stack
from ambient_dask.methods.convergence.stage import measure_convergence, sweep_convergence
from ambient_dask.methods.dispersion.stage import measure_dispersion
from ambient_dask.methods.imported.stage import read_correlations
from ambient_dask.methods.traveltimes.picking import pick_sides
from ambient_dask.methods.traveltimes.stage import measure_traveltimes
from ambient_dask.signal.ftan import fold
from tests.support import band_passed

PERIODS = [8, 16, 24]
SETTINGS = {"band": [0.01, 0.3], "max_lag": 800}


@pytest.fixture(scope="module")
def records(data):
    return read_records(data / "california-2005" / "seed", sampling_rate=1).compute(scheduler="synchronous")


@pytest.fixture(scope="module")
def california(records):
    return correlate(records, **SETTINGS).compute(scheduler="synchronous")


def three_day_times(correlations):
    """Traveltimes of every run of three days, with the runs laid along `pair`."""
    runs = [correlations.isel(time=slice(i, i + 3)) for i in range(0, correlations.sizes["time"] - 2, 3)]
    joined = xr.concat([run.assign_coords(time=runs[0].time) for run in runs], "pair")
    return measure_traveltimes(stack(joined), periods=PERIODS).sel(wave="rayleigh").compute(), len(runs)


def test_velocities_match_aftan(data):
    name = data / "aftan-m14a-m17a" / "COR_TA.M14A_TA.M17A.SAC"
    periods, stacks = np.arange(8, 24.1, 0.5), stack(read_correlations(name), methods="linear")
    result = measure_dispersion(stacks, periods=periods.tolist(), reference_phase=f"{name}_PHP").squeeze().compute()
    aftan = np.loadtxt(f"{name}_1_DISP.1")
    group = abs(result.group_velocity / np.interp(periods, aftan[:, 2], aftan[:, 3]) - 1).max().item()
    phase = abs(result.phase_velocity / np.interp(periods, aftan[:, 2], aftan[:, 4]) - 1).max().item()
    print(f"group {group:.2%}, phase {phase:.2%}")
    assert group < 0.02
    assert phase < 0.01
    assert not result.weak_signal.any()


def test_the_amplitude_filter_doubles_the_accepted_times_and_they_are_true(california):
    times, n_runs = three_day_times(california)
    folded = fold(stack(california, methods="linear").ccf.values[0, :, 0])
    mirrored = np.concatenate([folded[:, :0:-1], folded], axis=-1)
    month, snr, at_edge = (
        own[:, 0] for own in pick_sides(mirrored, california.distance.values, 1, PERIODS, (2, 4), 15)
    )
    month = np.tile(np.where((snr > 7) & ~at_edge, month, np.nan), (n_runs, 1))
    errors = abs(times.traveltime.sel(stacking="amplitude").values / month - 1)
    errors, (plain, filtered) = errors[np.isfinite(errors)], times.accepted.sum("period").values
    print(f"{plain} without the filter, {filtered} with it; {np.sum(errors < 0.1)} of {len(errors)} true")
    assert filtered >= max(2 * plain, 20)
    assert len(errors) >= 20
    assert np.mean(errors < 0.1) >= 0.9


def test_independent_noise_gives_hardly_any_time(records):
    noise = records.waveform.copy(data=np.random.default_rng(0).standard_normal(records.waveform.shape, np.float32))
    times, _ = three_day_times(correlate(noise.to_dataset(), **SETTINGS).compute())
    accepted = times.accepted.sum("period").values
    print(f"{accepted} of {times.traveltime[0].size}")
    assert (times.reason > 0).all()
    assert (accepted < 0.01 * times.traveltime[0].size).all()


def test_welchs_recipe_converges_faster_than_day_long_windows(records, california):
    options = {"lengths": [1, 2, 3, 5], "band": [1 / 30, 1 / 7], "min_velocity": 2, "max_lag": 30}
    recipes = {"day": {"window": 86400, "overlap": 0, "reject": False}}
    # The few seconds that a day may lack would cost it its only window.
    whole = records.assign(waveform=records.waveform.where(records.waveform.isnull().mean("sample") < 0.01))
    filled = whole.assign(waveform=whole.waveform.fillna(0).where(whole.waveform.notnull().any("sample")))
    result = sweep_convergence(filled, recipes, correlate=SETTINGS, **options).likeness.compute()
    welch, day = result.where(result.notnull().all("recipe")).mean(["pair", "component"]).values
    print(welch, day)
    assert (welch > day + 0.03).all()
    assert (np.diff(measure_convergence(california, **options).likeness.mean(["pair", "component"])) > 0).all()


def test_the_stacking_methods_on_a_path_half_round_the_earth(data):
    correlations = read_correlations(data / "ech-can-daily")
    assert not correlations.skipped
    assert correlations.distance.item() == pytest.approx(16582, abs=5)
    methods = ["linear", "amplitude", "phase_weighted", "phase_coherence", "robust"]
    stacks = stack(correlations, methods=methods).compute()
    assert stacks.intervals.item() == 60
    traces = band_passed(fold(stacks.ccf.values[:, 0, 0]).astype(float), (0.004, 0.01), 0.25)
    lag, envelopes = 4.0 * np.arange(traces.shape[-1]), np.abs(scipy.signal.hilbert(traces))
    signal, noise = (lag > 16582 / 5) & (lag < 16582 / 3), lag > 8000
    snr = dict(zip(methods, envelopes[:, signal].max(axis=1) / traces[:, noise].std(axis=1), strict=True))
    arrivals = lag[signal][envelopes[:, signal].argmax(axis=1)]
    print({method: round(float(own), 1) for method, own in snr.items()}, arrivals)
    np.testing.assert_allclose(arrivals, 4492, rtol=0.03)
    assert min(snr["phase_weighted"], snr["phase_coherence"]) > 1.3 * snr["linear"]
    assert min(snr["amplitude"], snr["robust"]) > 0.8 * snr["linear"]  # neither gains on this path
