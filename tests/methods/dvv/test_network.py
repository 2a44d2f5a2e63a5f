"""The network's mean, against sums that are done by hand."""

import numpy as np
import pytest

from ambient_dask.methods.dvv.network import network_mean, network_sums


def mean_of(dvv, error):
    return network_mean(network_sums(np.array(dvv, float), np.array(error, float), axis=(0,)))


def test_values_that_agree_keep_the_error_of_a_weighted_mean():
    # The weights are 1/9 and 1/16, which add up to 1 / 2.4^2.
    mean = mean_of([1, 2], [3, 4])
    assert mean.dvv == pytest.approx(1.36)
    assert mean.error == pytest.approx(2.4)


def test_values_that_disagree_widen_the_error_by_their_chi_square():
    # The weights are 4, 1 and 1, so the mean is 12 / 6. Then chi^2 = 4 * 4 + 1 + 49 = 66, with 2 degrees of freedom.
    # Chance explains sqrt(2 / 2) of the reduced chi^2 of 33.
    mean = mean_of([0, 3, 9], [0.5, 1, 1])
    assert mean.dvv == pytest.approx(2)
    assert mean.error == pytest.approx(np.sqrt(32 / 6))
    # Nine values with chi^2 = 32: 32 / 8 - sqrt(2 / 8) = 3.5.
    assert mean_of([5] + [3, 7] * 4, [1] * 9).error == pytest.approx(np.sqrt(3.5 / 9))


@pytest.mark.parametrize("understated", [1, 3])
def test_the_error_is_the_scatter_of_the_mean_even_if_the_errors_of_the_pairs_are_too_small(understated):
    random = np.random.default_rng(0)
    true_error = random.uniform(1, 3, (30, 1)) * np.ones(4000)
    mean = mean_of(random.normal(5, true_error), true_error / understated)
    assert np.sqrt(np.mean(mean.error**2)) == pytest.approx(mean.dvv.std(), rel=0.05)


def test_a_trace_that_is_its_own_reference_is_counted_but_has_no_weight():
    assert mean_of([0, 3, np.nan], [0, 2, np.nan]) == (3, 2, 2)
    assert mean_of([0, 0], [0, 0]) == (0, 0, 2)
    np.testing.assert_equal(tuple(mean_of([np.nan], [np.nan])), (np.nan, np.nan, 0))
