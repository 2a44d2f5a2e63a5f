"""The defaults of [dvv] are those of docs/project-file.md, and its keys reach the windows."""

import numpy as np
import pytest

from ambient_dask.errors import UsageError
from ambient_dask.methods.dvv.comparison import Comparison, coda_weight
from ambient_dask.methods.dvv.design import coda_windows, designs
from ambient_dask.methods.dvv.settings import DvvSettings
from tests.support import correlations_dataset

CORRELATIONS = correlations_dataset(np.ones((2, 1, 1, 1201)), rate=5).assign_coords(distance=("pair", [30.0, 90.0]))


def design(**keys):
    (only,) = designs(CORRELATIONS, CORRELATIONS, DvvSettings.parse(keys))
    return only


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [[20, 120], [20, 120]]),
        ({"coda": (5, 50)}, [[5, 50], [5, 50]]),
        ({"coda_velocity": 3}, [[10, 120], [30, 120]]),
        ({"coda_velocity": 3, "coda": (5, 50)}, [[15, 60], [35, 80]]),
    ],
)
def test_the_coda_of_each_pair(keys, expected):
    np.testing.assert_allclose(coda_windows(CORRELATIONS, DvvSettings.parse(keys), max_lag=120), expected)
    assert design(**keys).reach >= np.max(expected)


def test_the_shift_is_searched_over_the_central_period_and_at_least_a_second():
    assert design(band=(0.1, 0.3)).max_shift == pytest.approx(5)
    assert design(band=(1, 2)).max_shift == 1
    assert design(band=(1, 2), max_shift=3).max_shift == 3


@pytest.mark.parametrize(
    ("keys", "window", "step"),
    [
        ({}, 16, 8),
        ({"coda": (20, 40)}, 10, 5),
        ({"mwcs_window": 30}, 30, 15),
        ({"mwcs_step": 3}, 16, 3),
    ],
)
def test_the_windows_of_mwcs_have_their_length_and_step_to_a_sample(keys, window, step):
    comparison = Comparison(design(band=(0.5, 1.0), **keys))
    sample = comparison.baseband.step
    samples = comparison.mwcs_windows.samples
    middle = len(samples) // 2
    assert samples.shape[1] * sample == pytest.approx(window, abs=sample)
    assert (samples[middle + 1, 0] - samples[middle, 0]) * sample == pytest.approx(step, abs=sample / 2)


def test_mwcs_windows_must_resolve_the_band_and_overlap():
    with pytest.raises(UsageError, match=r"dvv\.mwcs_window lasts 3 s.* at least 4 s"):
        design(band=(0.5, 1.0), mwcs_window=3)
    with pytest.raises(UsageError, match=r"dvv\.mwcs_window is 16 s"):
        design(band=(0.5, 1.0), mwcs_step=17)


@pytest.mark.parametrize(("last", "taper"), [(110, 4), (20, 1.5)])
def test_the_coda_is_tapered_over_two_periods_or_15_percent(last, taper):
    lags = np.array([9, 10, 10 + taper / 3, 10 + taper, last - taper, last - taper / 2, last + 1], np.float32)
    weight = coda_weight(-lags, np.array([[10, last]]), band=(0.1, 0.9), sides="both")
    np.testing.assert_allclose(weight, [[0, 0, 0.25, 1, 1, 0.5, 0]], atol=1e-5)
