import numpy as np
import scipy.ndimage
from hypothesis import given, settings
from hypothesis import strategies as st

from ambient_dask.methods.correlate.running_mean import running_mean


@settings(deadline=None)
@given(st.integers(1, 80), st.integers(0, 100))
def test_the_running_mean_is_mirrored_at_the_ends(count, half_width):
    values = np.random.default_rng(count).random((2, 3, count), np.float32)
    expected = scipy.ndimage.uniform_filter1d(values.astype(float), 2 * half_width + 1, mode="mirror")
    np.testing.assert_allclose(running_mean(values, half_width), expected, rtol=1e-5)


def test_a_huge_value_leaves_no_trace_beyond_the_width():
    values = np.ones(100, np.float32)
    values[10] = 1e20
    np.testing.assert_allclose(running_mean(values, 5)[16:], 1, rtol=1e-6)
