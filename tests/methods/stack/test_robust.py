import numpy as np

from ambient_dask import stack
from ambient_dask.methods.stack.robust import robust_stack
from tests.pulses import noise, pulse, uneven_days
from tests.support import correlations_dataset


def test_the_robust_stack_ignores_bad_days_and_costs_little_without_them():
    ccf = pulse() + 0.1 * noise(2, 1, 20)
    ccf[1, 0, :2] = 30 * noise(2, seed=1)
    ccf[1, 0, 2] = -pulse()
    ccf[1, 0, 3] = np.nan
    stacks = stack(correlations_dataset(ccf), methods=["linear", "robust"])
    linear, robust = (stacks.ccf - pulse()).std("lag").values
    assert robust[0] < 1.05 * linear[0]
    assert robust[1] < 1.25 * linear[0] < 0.1 * linear[1]


def test_the_robust_stack_is_the_mean_under_the_weights_that_it_implies():
    """The weights are written with the residual, as in the paper, and have the two documented limits."""
    correlations = uneven_days()
    scales = np.array([1, 1, 3, 1, 0.5, 1, 2, 1])[:, None]
    days = scales * (pulse() + np.linspace(0.05, 0.4, 8)[:, None] * noise(8))
    days[4] *= -1
    correlations.ccf[1, 0] = days
    result = stack(correlations, methods="robust").ccf.values[0, 1, 0].astype(float)

    beam = result / np.linalg.norm(result)
    projections = days @ beam
    residuals = np.linalg.norm(days - projections[:, None] * beam, axis=1)
    fit = np.maximum(projections, 0) / residuals
    weights = correlations.windows.values[1, 0] * np.minimum(fit, np.median(fit)) / np.linalg.norm(days, axis=1)
    np.testing.assert_allclose(result, np.average(days, axis=0, weights=weights), atol=1e-4)


def test_traces_that_share_nothing_get_their_linear_stack():
    spikes = np.eye(3, dtype="f4")
    np.testing.assert_allclose(robust_stack(spikes, np.array([1, 2, 5])), [1 / 8, 2 / 8, 5 / 8])
