import numpy as np
import pytest

from ambient_dask import UsageError
from ambient_dask.common.correlations import band_of, interval_of, require_correlations, require_lags
from tests.support import DAY, correlations_dataset


@pytest.fixture
def correlations():
    return correlations_dataset(np.ones((1, 1, 5, 11)), rate=4)


def test_the_lags_give_the_rate_and_must_be_regular(correlations):
    assert require_lags(correlations, "stack") == pytest.approx(4)
    with pytest.raises(UsageError, match="zero at the centre"):
        require_lags(correlations.assign_coords(lag=correlations.lag + 0.025), "stack")


def test_without_counts_each_interval_with_data_counts_once(correlations):
    correlations.ccf[0, 0, 1] = np.nan
    _, windows = require_correlations(correlations.drop_vars("windows"), "stack")
    assert windows.values.ravel().tolist() == [1, 0, 1, 1, 1]


def test_the_interval_is_the_stated_one_or_else_the_least_step(correlations):
    with_gaps = correlations.isel(time=[0, 3, 4])
    assert interval_of(with_gaps, "dvv") == DAY
    assert interval_of(with_gaps.assign_attrs(interval=3600), "dvv") == 3600


def test_a_band_defaults_to_that_of_the_correlations_and_must_overlap_it(correlations):
    assert band_of(correlations, "dvv.band", None, rate=4) == pytest.approx((0.04, 1.6))
    limited = correlations.assign_attrs(band=[0.5, 1])
    assert band_of(limited, "dvv.band", None, rate=4) == (0.5, 1)
    assert band_of(limited, "dvv.band", (0.8, 2), rate=4) == (0.8, 2)
    with pytest.raises(UsageError, match=r"hold only 0\.5 to 1 Hz"):
        band_of(limited, "dvv.band", (1, 2), rate=4)
    with pytest.raises(UsageError, match="hold only 2 Hz"):
        band_of(limited, "dvv.band", (0.8, 2.1), rate=4)
