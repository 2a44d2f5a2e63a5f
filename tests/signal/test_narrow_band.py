"""The envelope of an impulse in a Gaussian band, which is known."""

import numpy as np

from ambient_dask.signal.narrow_band import NarrowBand, transform


def impulses(*times):
    """In the band around 10 s, where their envelopes have a standard deviation of 10 s."""
    traces = np.arange(500) == np.array(times)[:, None]
    return NarrowBand(transform(traces.astype(float), rate=1), frequency=0.1, alpha=20, lowest_alpha=20)


def test_a_peak_just_outside_the_window_is_at_the_edge():
    peak = impulses(99, 101, 199, 201).peak(np.full(4, 100), np.full(4, 200))
    assert peak.at_edge.tolist() == [True, False, False, True]
    np.testing.assert_allclose(peak.time[1:3], [101, 199], atol=0.01)


def test_one_end_of_a_trace_does_not_ring_into_the_other():
    power = impulses(499).power[0]
    assert power[0] < 1e-6 * power.max()
