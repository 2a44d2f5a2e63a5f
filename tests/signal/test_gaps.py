"""Trends, flat spans and bridges, against SciPy and against answers that can be seen by eye."""

import numpy as np
import pytest
import scipy.signal

from ambient_dask.signal.gaps import PIECE, any_finite, bridge, detrend, fill, flat_runs, is_whole


def with_gaps(samples, *gaps):
    record = np.array(samples, "f4")
    for start, stop in gaps:
        record[start:stop] = np.nan
    return record


@pytest.mark.parametrize("count", [1, 2, 3, PIECE, PIECE + 1, 1_728_000])
def test_detrending_leaves_the_noise(count):
    samples = (np.random.default_rng(0).standard_normal(count) + np.linspace(1e5, 1.01e5, count)).astype("f4")
    expected = scipy.signal.detrend(samples.astype(float))
    detrend(samples)
    np.testing.assert_allclose(samples, expected, atol=2e-3)


@pytest.mark.parametrize("start", [0, 1, 26, 49, 200])
def test_a_flat_run_is_found_from_its_shortest_length_on(start):
    samples = np.arange(300)
    samples[start : start + 99] = -1
    assert flat_runs(samples, 100) == []
    samples[start : start + 100] = -1
    assert flat_runs(samples, 100) == [(start, start + 100)]


def test_a_bridge_is_a_line_and_an_end_holds_its_value():
    line = np.arange(1000.0)
    record = with_gaps(line, (0, 3), (300, 305), (600, 606), (998, 1000))
    expected = with_gaps(np.clip(line, 3, 997), (600, 606))
    np.testing.assert_allclose(bridge(record, longest=5), expected, rtol=1e-6)
    assert np.isnan(record[300]), "The input must stay as it was."


@pytest.mark.parametrize(("offset", "is_levelled"), [(8, False), (12, True), (-12, True)])
def test_only_a_jump_of_ten_times_the_usual_change_is_levelled(offset, is_levelled):
    # Across a gap of two samples this changes by 1 everywhere, except at the gap itself, where it changes by `offset`.
    samples = np.arange(1000) % 2.0
    samples[503:] += offset - 1
    bridged = bridge(with_gaps(samples, (501, 503)), longest=5)
    np.testing.assert_array_equal(bridged[503:], samples[503:] - (offset if is_levelled else 0))


@pytest.mark.parametrize(("period", "is_bridged"), [(4, False), (6, True)])
def test_a_record_that_is_over_a_fifth_gaps_is_not_bridged(period, is_bridged):
    record = np.arange(1000, dtype="f4")
    record[1::period] = np.nan
    assert np.isfinite(bridge(record, longest=5)[100:-100]).all() == is_bridged


def test_filling_draws_a_line_across_any_gap():
    np.testing.assert_array_equal(fill(with_gaps(np.arange(9), (0, 1), (2, 7))), [1, 1, 2, 3, 4, 5, 6, 7, 8])
    np.testing.assert_array_equal(fill(with_gaps(np.arange(3), (0, 3))), [0, 0, 0])


def test_the_quick_tests_are_not_misled():
    assert is_whole(np.full(10, 1e30, "f4"))
    assert not is_whole(with_gaps(np.ones(10), (4, 5)))
    assert any_finite(with_gaps(np.ones(5000), (0, 5), (6, 5000)))
