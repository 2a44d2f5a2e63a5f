"""The comparison of Seats et al. (2012), on a month of records from California."""

import numpy as np

from ambient_dask import correlate, measure_convergence, read_records, sweep_convergence

CORRELATE = {"band": [0.01, 0.3], "max_lag": 800}
CONVERGENCE = {"lengths": [1, 2, 3, 5], "band": [1 / 30, 1 / 7], "min_velocity": 2, "max_lag": 30}


def test_welchs_recipe_converges_faster_than_day_long_windows(data):
    records = read_records(data / "california-2005" / "seed", sampling_rate=1).compute()
    # The few seconds that a day may lack would cost it its only window, so they are filled with zeros.
    nearly_whole = records.waveform.isnull().mean("sample") < 0.01
    filled = records.assign(waveform=records.waveform.fillna(0).where(nearly_whole))

    recipes = {"day": {"window": 86400, "overlap": 0, "reject": False}}
    result = sweep_convergence(filled, recipes, correlate=CORRELATE, **CONVERGENCE).likeness.compute()
    welch, day_long = result.where(result.notnull().all("recipe")).mean(["pair", "component"]).values
    print(welch, day_long)
    assert (welch > day_long + 0.03).all()

    unfilled = measure_convergence(correlate(records, **CORRELATE), **CONVERGENCE)
    assert (np.diff(unfilled.likeness.mean(["pair", "component"])) > 0).all()
