"""The symmetry of the two sides against the paper's formula, summed directly."""

import numpy as np
import pytest

from ambient_dask.methods.symmetry.sides import Analysis, symmetry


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
