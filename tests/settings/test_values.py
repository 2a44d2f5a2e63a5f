"""Checks of a key against the sampling rate."""

import pytest

from ambient_dask import UsageError
from ambient_dask.settings.values import check_below_nyquist, whole_samples


def test_a_band_may_reach_the_nyquist_frequency_and_no_further():
    check_below_nyquist("correlate.band", (0.1, 2.5), sampling_rate=5)
    with pytest.raises(UsageError, match=r"correlate\.band goes up to 2\.51 Hz.* only 2\.5 Hz"):
        check_below_nyquist("correlate.band", (0.1, 2.51), sampling_rate=5)


def test_a_length_must_be_whole_samples_to_within_rounding():
    assert whole_samples("correlate.max_lag", 0.29, sampling_rate=100) == 29  # the product is just under 29
    for seconds in (0.295, 0):
        with pytest.raises(UsageError, match="whole number of samples"):
            whole_samples("correlate.max_lag", seconds, sampling_rate=100)
