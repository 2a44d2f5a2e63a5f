"""The stacks that follow from sums over time: all but the robust one. See docs/methods/stacks.md.

The sums of separate spans of time can be added. So a stack never needs all its intervals in memory.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ambient_dask.signal import dost_filters
from ambient_dask.signal.means import mean_of, usable, weighted_sum

# The sum that a method needs beside that of the correlations. It goes by the method's name.
METHOD_SUMS = {
    "amplitude": dost_filters.amplitude_sum,
    "phase_weighted": dost_filters.phasor_sum,
    "phase_coherence": dost_filters.phase_sum,
}


def sum_intervals(ccf: NDArray[np.float32], windows: NDArray, methods: Sequence[str]) -> dict[str, NDArray]:
    """The sums over time that these methods need, by name.

    Parameters
    ----------
    ccf
        Shape (..., time, lag). An interval of NaN is left out.
    windows
        The good windows of each interval, shape (..., time).

    Returns
    -------
    `total`, the sum of the correlations times their windows; the counts `windows` and `intervals`; and the entry of
    `METHOD_SUMS` for each method that has one.
    """
    windows = usable(ccf, windows)
    sums: dict[str, NDArray] = {
        "total": weighted_sum(ccf, windows),
        "windows": windows.sum(axis=-1, dtype=np.int32),
        "intervals": (windows > 0).sum(axis=-1, dtype=np.int32),
    }
    for method, method_sum in METHOD_SUMS.items():
        if method in methods:
            sums[method] = method_sum(ccf, windows)
    return sums


def finish_stacks(
    sums: Mapping[str, NDArray], methods: Sequence[str], nu: float, phase_power: float
) -> NDArray[np.float32]:
    """The stacks from `sum_intervals`, shape (method, ..., lag), in the units of the correlations. NaN without data.

    The robust stack follows from no sum. If it is asked for, it must be among the `sums`, already made.
    """
    linear = mean_of(sums["total"], sums["windows"])
    n_lags = linear.shape[-1]
    stacks = np.empty((len(methods), *linear.shape), np.float32)
    for i, method in enumerate(methods):
        if method == "linear":
            stacks[i] = linear
        elif method == "robust":
            stacks[i] = sums["robust"]
        elif method == "phase_weighted":
            # Schimmel and Paulssen (1997): the linear stack times |mean of exp(i phi)|^nu.
            coherence = mean_of(np.abs(sums["phase_weighted"]), sums["intervals"])
            stacks[i] = linear * coherence**phase_power
        elif method == "amplitude":
            weights = dost_filters.amplitude_filter(sums["amplitude"], n_lags, nu)
            stacks[i] = _filtered(linear, weights)
        else:
            weights = dost_filters.phase_filter(sums["phase_coherence"], sums["intervals"], phase_power)
            stacks[i] = _filtered(linear, weights)
    return stacks


def _filtered(stack: NDArray[np.float32], weights: NDArray[np.float32]) -> NDArray[np.float32]:
    """A stack, shape (..., lag), through a filter on its DOST."""
    as_one_day = stack[..., None, :]
    return dost_filters.apply_filter(as_one_day, weights)[..., 0, :]
