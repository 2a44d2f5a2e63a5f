"""The symmetry of the two sides against the paper's formula, summed directly."""

import numpy as np
import pytest

from ambient_dask.methods.symmetry.sides import Analysis, analytic_derivative, symmetry


def test_symmetry_is_the_papers_formula():
    values, half = np.random.default_rng(0).standard_normal(101), 4
    for t in (0, 2, 20, 46):
        u = np.arange(t - half, t + half + 1)
        ahead, behind = values[50 + u], values[50 - u]
        expected = -np.sum(ahead * behind) / np.sqrt(np.sum(ahead**2) * np.sum(behind**2))
        assert symmetry(values, half)[t] == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(symmetry(values - values[::-1], half), 1, atol=1e-6)
    assert np.isnan(symmetry(values * (np.arange(101) > 50), half)[10:]).all()


def test_the_window_reaches_the_inverse_of_the_bandwidth_to_either_side():
    assert Analysis(rate=20, band=(1, 1.5), noise_window=(70, 100)).half_width == 2 * 20


def test_a_pulse_at_the_end_of_one_side_does_not_wrap_round_to_the_other():
    ccf = np.zeros((1, 1125))  # a length that the FFT takes as it is
    ccf[0, -1] = 1
    envelope = np.abs(analytic_derivative(ccf, Analysis(rate=10, band=(0.8, 2.2), noise_window=(40, 50))))[0]
    assert envelope[:500].max() < 0.02 * envelope[-1]
