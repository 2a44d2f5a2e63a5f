"""Sectors and headings, on numbers that can be checked in the head."""

import numpy as np

from ambient_dask.methods.directionality.sectors import fans_from_sums, sector_of


def test_a_sector_reaches_half_its_width_to_each_side():
    assert sector_of(np.array([0, 14, 16, 344, 346]), 12).tolist() == [0, 0, 1, 11, 0]


def test_only_strength_above_the_mean_of_the_sectors_with_paths_sets_the_heading():
    # North, east, south and west. The first fan has a mean of 4, which north exceeds by 1 and west by 2.
    count = np.array([[1, 0, 1, 2], [1, 1, 0, 0], [0, 0, 0, 0]])
    total = np.array([[5, 0, 1, 12], [3, 3, 0, 0], [0, 0, 0, 0]], float)
    fans = fans_from_sums(total, count)
    np.testing.assert_array_equal(fans.strength[0], [5, np.nan, 1, 6])
    np.testing.assert_allclose(fans.heading, [360 - np.degrees(np.arctan(2)), np.nan, np.nan], atol=1e-2)
