"""The robust stack of Pavlis and Vernon (2010), which weighs each trace by how well it fits the stack."""

import numpy as np
from numpy.typing import NDArray

ROUNDS = 12  # a fixed number, so that no result hangs on a threshold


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
    result = np.full((*traces.shape[:-2], traces.shape[-1]), np.nan, np.float32)
    for index in np.ndindex(*traces.shape[:-2]):
        if (live := weights[index] > 0).any():
            result[index] = _stack(traces[index][live].astype(np.float64), weights[index][live])
    return result


def _stack(traces: NDArray[np.float64], prior: NDArray) -> NDArray[np.float64]:
    lengths = np.linalg.norm(traces, axis=-1)
    lengths[lengths == 0] = np.inf
    stack = np.median(traces, axis=0)
    for _ in range(ROUNDS):
        cosine = np.clip(traces @ stack / (lengths * (np.linalg.norm(stack) or 1)), 0, 1)
        fit = cosine / np.sqrt(1 + 1e-12 - cosine**2)
        weights = prior * np.minimum(fit, np.median(fit)) / lengths
        if not weights.any():
            return prior @ traces / prior.sum()
        stack = weights @ traces / weights.sum()
    return stack
