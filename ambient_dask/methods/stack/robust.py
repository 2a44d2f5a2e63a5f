"""The robust stack of Pavlis and Vernon (2010), which weighs each trace by how well it fits the stack."""

import numpy as np
from numpy.typing import NDArray

ROUNDS = 12  # a fixed number, so that no result depends on a threshold of convergence
LEAST_MISFIT = 1e-12  # added to sin^2, so that a trace that equals the stack has a finite weight


def robust_stack(traces: NDArray[np.float32], weights: NDArray) -> NDArray[np.float32]:
    """An iterated mean, from the median on, in which a trace d weighs (b . d) / (|d| |d - (b . d) b|).

    Here b is the last stack at unit length. A trace that is anticorrelated with it weighs nothing, and none counts
    as fitting better than the median one: otherwise the stack of a few noisy traces closes in on one of them.

    Parameters
    ----------
    traces
        Shape (..., day, lag).
    weights
        Shape (..., day): a factor on each trace's weight, and zero where it has no data.

    Returns
    -------
    Shape (..., lag), in the units of the traces. NaN without data.
    """
    leading_shape = traces.shape[:-2]
    result = np.full((*leading_shape, traces.shape[-1]), np.nan, np.float32)
    for index in np.ndindex(*leading_shape):
        has_data = weights[index] > 0
        if has_data.any():
            result[index] = _iterate(traces[index][has_data].astype(np.float64), weights[index][has_data])
    return result


def _iterate(traces: NDArray[np.float64], prior_weights: NDArray) -> NDArray[np.float64]:
    """The robust stack of traces that all have data, shape (day, lag)."""
    norms = np.linalg.norm(traces, axis=-1)
    norms[norms == 0] = np.inf  # so that a trace of zeros gets no weight
    stack = np.median(traces, axis=0)
    for _ in range(ROUNDS):
        # With theta the angle between d and b, b . d = |d| cos(theta) and the residual has the length |d| sin(theta).
        # So the weight is cot(theta) / |d|.
        stack_norm = np.linalg.norm(stack) or 1
        cosine = np.clip(traces @ stack / (norms * stack_norm), 0, 1)
        cotangent = cosine / np.sqrt(1 + LEAST_MISFIT - cosine**2)
        fit = np.minimum(cotangent, np.median(cotangent))
        weights = prior_weights * fit / norms
        if not weights.any():
            # Most traces do not correlate with the stack, so there is nothing to prefer: take the linear stack.
            return prior_weights @ traces / prior_weights.sum()
        stack = weights @ traces / weights.sum()
    return stack
