import numpy as np

from ambient_dask.signal.means import binned


def test_bins_add_up_and_count_only_finite_values():
    values = np.array([[1, np.nan], [2, 5], [4, np.inf], [8, 7]])
    total, count = binned(values, np.array([2, 0, 2, 2]), n_bins=3)
    assert total.tolist() == [[2, 5], [0, 0], [13, 7]]
    assert count.tolist() == [[1, 1], [0, 0], [3, 1]]
