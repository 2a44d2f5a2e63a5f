"""What the measurements on paths share."""

import json

import numpy as np
import pytest
import xarray as xr

from ambient_dask import UsageError, measure_directionality, measure_dispersion, measure_traveltimes
from ambient_dask.common.paths import round_periods, windows_per_day
from tests.paths import LAG, noise, stacks_of


@pytest.mark.parametrize("measure", [measure_traveltimes, measure_dispersion, measure_directionality])
def test_paths_of_unknown_length_are_refused_by_name(measure):
    with pytest.raises(UsageError, match=r"coordinates.*XX\.B1"):
        measure(stacks_of(noise(2), [100, np.nan]))


@pytest.mark.parametrize(
    ("attrs", "first", "last"),
    [
        ({}, 4, 50),  # four samples, and a tenth of the lags
        ({"band": (0.04, 0.125)}, 10, 20),  # inside 8 to 25 s
    ],
)
def test_the_default_periods_keep_clear_of_the_limits(attrs, first, last):
    periods = round_periods(xr.Dataset(coords={"lag": LAG}, attrs=attrs), rate=1)
    assert (periods[0], periods[-1]) == (first, last)


@pytest.mark.parametrize(("interval", "expected"), [(86400, 189), (172800, 189), (3600, 24 * 5)])
def test_a_whole_day_has_the_windows_that_fit_its_intervals(interval, expected):
    settings = {"correlate": {"interval": interval, "window": 1800, "overlap": 0.75}}
    assert windows_per_day(xr.Dataset(attrs={"settings": json.dumps(settings)})) == expected
