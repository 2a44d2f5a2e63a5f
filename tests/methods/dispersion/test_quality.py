"""The errors from sub-stacks."""

import numpy as np

from ambient_dask.methods.dispersion.quality import standard_errors
from ambient_dask.methods.dispersion.velocities import Curves


def errors_of(velocities):
    """Of sub-stacks with these group and phase velocities, at 10 s on a path of 300 km."""
    values = np.reshape(velocities, (-1, 1, 1, 1))
    curves = Curves.blank(values.shape)._replace(group=values, phase=values)
    return standard_errors(curves, np.array([300.0]), [10])


def test_a_skipped_cycle_is_no_scatter_of_the_phase():
    cycles = np.array([10.02, 9.97, 10.0, 10.01, np.nan])
    expected = np.nanstd(30 / cycles, ddof=1) / 2
    skipped = cycles + np.array([0, 0, 0, 1, 0])
    np.testing.assert_allclose(errors_of(30 / skipped).phase, expected, rtol=0.01)


def test_two_sub_stacks_give_no_error():
    assert np.isnan(errors_of([3, 3.01, np.nan])).all()
    np.testing.assert_allclose(errors_of([3, 3.01, 2.99]), 0.01 / np.sqrt(3), rtol=0.01)
