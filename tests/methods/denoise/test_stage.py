"""The phase coherence filter on single intervals."""

import numpy as np
import pytest
import xarray as xr

from ambient_dask import UsageError, denoise
from tests import reference
from tests.pulses import assert_on_time, noisy_days, signal_to_noise, uneven_days


@pytest.fixture(scope="module")
def noisy():
    return noisy_days()


def test_the_phase_filter_follows_the_papers_equations(noisy):
    days = noisy.ccf.values[1, 0]
    expected = reference.filtered(days, reference.phase_coherence_filter(days, nu=0.5))
    np.testing.assert_allclose(denoise(noisy).ccf[1, 0], expected, atol=1e-4)


def test_the_filter_counts_each_day_with_data_once_at_any_strength():
    correlations = uneven_days()
    correlations.ccf[1, 0, 0] = np.nan
    expected = reference.phase_coherence_filter(correlations.ccf.values[1, 0, 1:], nu=1.5)
    np.testing.assert_allclose(denoise(correlations, nu=1.5)["filter"][1, 0], expected, atol=1e-4)


def test_the_phase_filter_raises_each_days_ratio_and_keeps_the_time(noisy):
    result = denoise(noisy).compute()
    np.testing.assert_array_equal(np.isnan(result.ccf), np.isnan(noisy.ccf))
    gain = signal_to_noise(result.ccf[1:5, 0]) / signal_to_noise(noisy.ccf[1:5, 0])
    assert (gain > 1).all()
    assert gain.mean() > 1.3
    for trace in result.ccf[:5, 0].mean("time"):
        assert_on_time(trace)


def test_neither_chunks_nor_units_matter(noisy):
    expected = denoise(noisy).compute()
    xr.testing.assert_allclose(denoise(noisy.chunk(pair=4, time=1, lag=300)).compute(), expected, atol=1e-5)
    tiny = denoise(noisy.assign(ccf=noisy.ccf * 1e-20)).ccf * 1e20
    xr.testing.assert_allclose(tiny.compute(), expected.ccf, atol=1e-4)


def test_a_reference_freezes_the_phase_filter(noisy):
    frozen = denoise(noisy, reference=["2024-01-01", "2024-01-10"]).isel(time=slice(10))
    xr.testing.assert_allclose(frozen.compute(), denoise(noisy.isel(time=slice(10))).compute(), atol=1e-7)
    with pytest.raises(UsageError, match=r"denoise\.reference"):
        denoise(noisy, reference=["2020-01-01", "2020-01-10"])


def test_a_pair_without_data_in_the_reference_is_nan_with_a_count_of_zero(noisy):
    result = denoise(noisy, reference=["2024-01-04", "2024-01-04"]).compute()
    assert np.isnan(result.ccf[0]).all()
    assert not result.windows[0].any()
    np.testing.assert_array_equal(result.windows[1], noisy.windows[1])


def test_a_lost_dimension_is_refused(noisy):
    with pytest.raises(UsageError, match="Select with a list"):
        denoise(noisy.isel(pair=0))
