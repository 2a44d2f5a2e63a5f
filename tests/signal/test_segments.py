"""Segments of a channel: which samples are kept, and at what times."""

import numpy as np
import pytest

from ambient_dask.signal.segments import Segment, drop_bad_samples, merge, to_grid
from tests.support import Tones


def layout(segments):
    return [(segment.start, len(segment.samples)) for segment in segments]


@pytest.mark.parametrize(("rate", "shortest"), [(1, 100), (50, 500)])
def test_a_flat_span_lasts_both_100_samples_and_10_seconds(rate, shortest):
    samples = np.arange(3000)
    samples[100 : 100 + shortest - 1] = -1
    samples[1000 : 1000 + shortest] = -1
    kept, lost = drop_bad_samples([Segment(samples, 0, rate)])
    assert layout(kept) == [(0, 1000), ((1000 + shortest) / rate, 2000 - shortest)]
    assert lost == {"flat": shortest / rate}


def test_a_fill_value_is_no_sample():
    kept, lost = drop_bad_samples([Segment(np.array([1, 1e16, -9.97e36, 2], "f4"), 0, 2)])
    assert layout(kept) == [(0, 2), (1.5, 1)]
    assert lost == {"not a number": 0.5}


def test_only_the_part_of_an_overlap_that_disagrees_is_cut():
    samples = np.arange(100)
    copy = samples[40:].copy()
    copy[[5, 9]] = -1
    merged, seconds = merge([Segment(copy, 40, 1), Segment(samples[:70], 0, 1)])
    assert (layout(merged), seconds) == ([(0, 45), (50, 50)], 5)
    np.testing.assert_array_equal(merged[1].samples, samples[50:])


def test_an_overlap_at_another_rate_is_cut_whole():
    merged, seconds = merge([Segment(np.zeros(100), 0, 1), Segment(np.zeros(20), 39.75, 2)])
    assert (layout(merged), seconds) == ([(0, 40), (50, 50)], 10)


@pytest.mark.parametrize(("late", "n_segments"), [(0.4, 1), (-0.4, 1), (0.6, 2)])
def test_segments_within_half_a_sample_are_joined_and_keep_their_times(late, n_segments):
    merged, _ = merge([Segment(np.arange(10), 0, 1), Segment(np.arange(10), 10 + late, 1)])
    assert len(merged) == n_segments
    times = np.concatenate([segment.time(np.arange(len(segment.samples))) for segment in merged])
    np.testing.assert_allclose(times, [*range(10), *(10 + late + np.arange(10))], atol=1e-9)


def test_a_drift_of_a_fiftieth_of_a_sample_is_followed():
    ground = Tones((0.2, 0.35))
    times = np.arange(2000) * (1 + 1e-5)
    segment = Segment(ground(times), 0, 1, knots=np.array([0.0, 2000]), drift=np.array([0, 0.02]))
    error = (to_grid([segment], 1, 0, 2000) - ground(np.arange(2000)))[50:-50]
    assert np.ptp(error) < 0.01  # an offset is taken off
