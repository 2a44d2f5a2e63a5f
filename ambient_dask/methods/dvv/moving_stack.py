"""The dask graph of a moving stack: trailing means of correlations over time."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize
from numpy.typing import NDArray

from ambient_dask.common.correlations import CORRELATIONS
from ambient_dask.engine.blocks import chunks_of, rechunked, slices, unpack
from ambient_dask.methods.dvv.trailing_sums import add_chunk, mean_and_windows


def moving_mean(
    ccf: xr.DataArray,
    windows: xr.DataArray,
    *,
    starts: NDArray[np.int64],
    counted: NDArray[np.bool_],
    span: int,
    first: int,
) -> tuple[xr.DataArray, xr.DataArray]:
    """For each interval, the mean of those that start less than `span` seconds before it, weighted by their windows.

    Chunks are added one at a time, so that a task holds two of them however long the span is.

    Parameters
    ----------
    ccf, windows
        Over (pair, component, time, lag) and (pair, component, time).
    starts, counted
        The start of each interval in seconds, and whether that interval takes part.
    span
        The length of a stack, in seconds.
    first
        The index along `time` of the first stack that is wanted.

    Returns
    -------
    The stacks and their windows, lazy and without coordinates.
    """
    chunks = {dim: chunks_of(ccf, dim) for dim in ("pair", "time")}
    lazy_ccf = rechunked(ccf, chunks)
    lazy_windows = rechunked(windows, chunks)
    input_times = list(slices(chunks["time"]))
    output_times = [slice(max(times.start, first), times.stop) for times in input_times if times.stop > first]
    chunk_starts = np.array([times.start for times in input_times])

    token = tokenize(lazy_ccf.name, lazy_windows.name, starts, counted, span, first)
    graph: dict[Any, Task] = {}
    keys = {}
    for column, stacks in enumerate(output_times):
        # The input chunks that these stacks reach into. The last is always read, since it gives the sums their shape.
        earliest = np.searchsorted(starts, starts[stacks.start] - span, side="right")
        first_chunk, last_chunk = np.searchsorted(chunk_starts, [earliest, stacks.start], side="right") - 1
        needed = [chunk for chunk in range(first_chunk, last_chunk) if counted[input_times[chunk]].any()]
        needed.append(int(last_chunk))

        for row in range(len(chunks["pair"])):
            # A chain of tasks, each of which takes the sums of the one before.
            sums = None
            for chunk in needed:
                times = input_times[chunk]
                add = partial(
                    add_chunk, starts=starts[times], counted=counted[times], stack_dates=starts[stacks], span=span
                )
                ccf_block = TaskRef((lazy_ccf.name, row, 0, chunk, 0))
                windows_block = TaskRef((lazy_windows.name, row, 0, chunk))
                sum_key = (f"dvv-moving-sum-{token}", row, column, chunk)
                graph[sum_key] = Task(sum_key, add, sums, ccf_block, windows_block)
                sums = TaskRef(sum_key)
            mean_key = (f"dvv-moving-{token}", row, column)
            graph[mean_key] = Task(mean_key, mean_and_windows, sums)
            keys[row, column] = mean_key

    layers = HighLevelGraph.from_collections(f"dvv-moving-{token}", graph, dependencies=[lazy_ccf, lazy_windows])
    chunks["time"] = tuple(stacks.stop - stacks.start for stacks in output_times)
    variables = unpack("dvv-moving", token, layers, keys, chunks, ccf.sizes, CORRELATIONS)
    return xr.DataArray(variables["ccf"]), xr.DataArray(variables["windows"])
