import numpy as np

from ambient_dask.signal.traces import has_data, inner, phasor, power


def test_the_fast_complex_arithmetic_equals_numpys():
    angles = np.random.default_rng(0).uniform(-4, 4, (2, 3, 50))
    first, second = 2 * phasor(angles)
    np.testing.assert_allclose(first, 2 * np.exp(1j * angles[0]), atol=1e-5)
    np.testing.assert_allclose(power(first), 4, atol=1e-5)
    np.testing.assert_allclose(inner(first, second), 4 * np.cos(angles[0] - angles[1]).sum(axis=-1), atol=1e-3)


def test_a_trace_has_data_if_it_is_finite_and_not_all_zero():
    traces = np.array([[0, -1], [0, 0], [1, np.nan], [1, np.inf]])
    assert has_data(traces).tolist() == [True, False, False, False]
