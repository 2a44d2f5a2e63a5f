"""Reference curves, and the weights of Tian and Ritzwoller (2017)."""

import numpy as np

from ambient_dask.signal.down_weighting import down_weight, log_sums, mean_curves


def test_the_weight_is_a_gaussian_of_the_distance_to_the_curve():
    periods = np.array([10.0])
    velocity = 3 * np.exp([[0], [0.1], [-0.2]])
    flat = down_weight(velocity, periods, np.array([3.0, 3.0]), np.array([5.0, 20.0]), 0.1)
    np.testing.assert_allclose(flat.ravel(), np.exp([0, -0.5, -2]), rtol=1e-5)
    diagonal = down_weight(velocity, periods, np.array([1.5, 6.0]), np.array([5.0, 20.0]), 0.1)
    np.testing.assert_allclose(diagonal.ravel(), np.exp([0, -0.25, -1]), rtol=1e-5)


def test_a_curve_is_not_continued_past_its_ends_or_across_a_gap():
    curve_periods = np.exp([1.0, 2.0, 3.0, 4.0])
    periods = np.exp([0.9, 1.5, 2.2, 4.1])
    weight = down_weight(np.full(4, 3.0), periods, np.array([3, 3, np.nan, 3]), curve_periods, 0.1)
    np.testing.assert_allclose(weight, np.exp([-0.5, 0, -2, -0.5]), rtol=1e-5)


def test_a_type_without_good_measurements_takes_those_of_all_types_or_else_any():
    periods = np.array([10.0, 20.0])
    velocity = np.array([[2.0, 1.0], [8.0, 1.0], [0.5, 1.0], [9.0, 16.0]])[:, None]
    good = np.array([[True, False], [True, False], [True, False], [False, False]])[:, None]
    sums = log_sums(velocity, good, types=np.array([0, 0, 1, 2]), n_types=3, side_axis=None)
    curves = mean_curves(sums, periods, given=[None], curve_periods=periods)
    np.testing.assert_allclose(curves[:, 0], [[4, 2], [0.5, 2], [2, 2]], rtol=1e-6)
    given = mean_curves(sums, periods, given=[[(5, 1), (20, 4)]], curve_periods=np.array([4.0, 10.0, 30.0]))
    np.testing.assert_allclose(given[0, 0], [np.nan, 2, np.nan], rtol=1e-6)
