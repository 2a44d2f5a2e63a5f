"""Traveltimes on a month of real records from California."""

import numpy as np
import pytest
import xarray as xr

from ambient_dask import correlate, measure_traveltimes, read_records, stack
from ambient_dask.methods.traveltimes.picking import Search, pick_sides
from ambient_dask.signal.ftan import fold

PERIODS = (8, 16, 24)
SETTINGS = {"band": [0.01, 0.3], "max_lag": 800}


@pytest.fixture(scope="module")
def records(data):
    return read_records(data / "california-2005" / "seed", sampling_rate=1).compute(scheduler="synchronous")


def three_day_times(correlations):
    """Traveltimes of every run of three days, with the runs laid along `pair`, and the number of runs."""
    runs = [correlations.isel(time=slice(i, i + 3)) for i in range(0, correlations.sizes["time"] - 2, 3)]
    joined = xr.concat([run.assign_coords(time=runs[0].time) for run in runs], "pair")
    return measure_traveltimes(stack(joined), periods=PERIODS).sel(wave="rayleigh").compute(), len(runs)


def clear_times(correlations):
    """Of the folded linear stack of all days, shape (pair, period). NaN where it has no clear arrival."""
    folded = fold(stack(correlations, methods="linear").ccf.values[0, :, 0])
    mirrored = np.concatenate([folded[:, :0:-1], folded], axis=-1)
    search = Search(rate=1, periods=PERIODS, velocities=(2, 4), alpha=15)
    picks = pick_sides(mirrored, correlations.distance.values, search)
    return np.where((picks.snr > 7) & ~picks.at_edge, picks.time, np.nan)[:, 0]


def test_the_amplitude_filter_doubles_the_accepted_times_and_they_are_true(records):
    correlations = correlate(records, **SETTINGS).compute()
    times, n_runs = three_day_times(correlations)
    month = np.tile(clear_times(correlations), (n_runs, 1))
    errors = abs(times.traveltime.sel(stacking="amplitude").values / month - 1)
    errors = errors[np.isfinite(errors)]
    plain, filtered = times.accepted.sum("period").values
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
