"""How soon short stacks resemble the long one (Seats et al., 2012)."""

import numpy as np
from numpy.typing import NDArray


def likeness(traces: NDArray, weights: NDArray, lengths: NDArray[np.intp]) -> NDArray[np.float32]:
    """Pearson's correlation of stacks of consecutive traces with the stack of all.

    Parameters
    ----------
    traces
        Shape (interval, lag), all with data. They are cut into as many whole runs of each length as they hold.
    weights
        Of each trace.
    lengths
        In intervals.

    Returns
    -------
    Shape (4, length): the mean, the lowest and the highest over the runs, and the mean correlation with the stack
    of all the other traces. NaN for a length of zero, or of more than there are traces.
    """
    result = np.full((4, len(lengths)), np.nan, np.float32)
    columns = np.flatnonzero((lengths > 0) & (lengths <= len(traces)))
    if not len(columns):
        return result
    running = np.zeros((len(traces) + 1, traces.shape[-1]))
    np.cumsum((traces - traces.mean(axis=-1, keepdims=True)) * weights[:, None], axis=0, out=running[1:])
    runs = len(traces) // lengths[columns]
    first = np.cumsum(runs) - runs
    size = np.repeat(lengths[columns], runs)
    start = (np.arange(runs.sum()) - np.repeat(first, runs)) * size
    short, whole = running[start + size] - running[start], running[-1]
    shared, own, energy = short @ whole, np.einsum("ij,ij->i", short, short), whole @ whole
    rest = np.where(size < len(traces), energy - 2 * shared + own, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        with_all, with_rest = shared / np.sqrt(own * energy), (shared - own) / np.sqrt(own * rest)
    result[:, columns] = [
        np.add.reduceat(with_all, first) / runs,
        np.minimum.reduceat(with_all, first),
        np.maximum.reduceat(with_all, first),
        np.add.reduceat(with_rest, first) / runs,
    ]
    return result


def length_needed(curve: NDArray, lengths: NDArray, level: float) -> float:
    """The length at which a curve first reaches a level, linearly between two lengths. NaN if it never does."""
    curve, lengths = curve[np.isfinite(curve)], lengths[np.isfinite(curve)]
    reached = np.flatnonzero(curve >= level)
    if not len(reached):
        return np.nan
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.interp(level, curve[around], lengths[around]))
