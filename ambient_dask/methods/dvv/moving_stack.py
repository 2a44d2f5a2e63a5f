"""Trailing means of correlations over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize
from numpy.typing import NDArray

from ambient_dask.common.correlations import CORRELATIONS
from ambient_dask.engine.blocks import chunks_of, rechunked, slices, unpack
from ambient_dask.signal.means import mean_of, usable


def moving_mean(
    ccf: xr.DataArray,
    windows: xr.DataArray,
    seconds: NDArray[np.int64],
    counted: NDArray[np.bool_],
    span: int,
    first: int,
) -> list[xr.DataArray]:
    """The mean of the intervals that start less than `span` seconds before each, by their windows, and those windows.

    The intervals start at `seconds`, and only the `counted` ones take part. The result starts at the index `first` of
    `time`, and has no coordinates. Chunks are added one at a time, so a task holds two however long the span is.
    """
    chunks = {dim: chunks_of(ccf, dim) for dim in ("pair", "time")}
    data, counts = rechunked(ccf, chunks), rechunked(windows, chunks)
    parts = list(slices(chunks["time"]))
    targets = [slice(max(part.start, first), part.stop) for part in parts if part.stop > first]
    starts = np.array([part.start for part in parts])
    token = tokenize(data.name, counts.name, seconds, counted, span, first)
    graph: dict[Any, Task] = {}
    keys = {}
    for column, target in enumerate(targets):
        earliest = np.searchsorted(seconds, seconds[target.start] - span, side="right")
        lowest, highest = np.searchsorted(starts, [earliest, target.start], side="right") - 1
        sources = [j for j in range(lowest, highest) if counted[parts[j]].any()] + [highest]
        for row in range(len(chunks["pair"])):
            sums = None
            for j in sources:
                blocks = TaskRef((data.name, row, 0, j, 0)), TaskRef((counts.name, row, 0, j))
                times = seconds[target], seconds[parts[j]], counted[parts[j]], span
                key: tuple = (f"dvv-moving-sum-{token}", row, column, int(j))
                graph[key] = Task(key, _add, sums, *blocks, *times)
                sums = TaskRef(key)
            keys[row, column] = key = (f"dvv-moving-{token}", row, column)
            graph[key] = Task(key, _mean, sums)
    layers = HighLevelGraph.from_collections(f"dvv-moving-{token}", graph, dependencies=[data, counts])
    chunks["time"] = tuple(target.stop - target.start for target in targets)
    outputs = CORRELATIONS
    variables = unpack("dvv-moving", token, layers, keys, chunks, ccf.sizes, outputs)
    return [xr.DataArray(variable) for variable in variables.values()]


def _add(
    sums: Sequence[NDArray] | None,
    ccf: NDArray,
    windows: NDArray,
    targets: NDArray,
    sources: NDArray,
    counted: NDArray,
    span: int,
) -> Sequence[NDArray]:
    """The sums and counts of the `targets` so far, with one more chunk of `sources`. Both are in seconds."""
    weights = usable(ccf, windows * counted)
    terms = np.where(weights[..., None] > 0, ccf, 0).astype(np.float32, copy=False)
    terms *= weights[..., None].astype(np.float32)
    if sums is None:
        shape = (*ccf.shape[:2], len(targets))
        total, count = np.zeros((*shape, ccf.shape[3]), np.float32), np.zeros(shape, np.int32)
    else:
        total, count = (array.copy() for array in sums)
    bounds = np.searchsorted(sources, [targets - span, targets], side="right")
    for i, (start, stop) in enumerate(bounds.T):
        total[:, :, i] += terms[:, :, start:stop].sum(axis=2)
        count[:, :, i] += weights[:, :, start:stop].sum(axis=2)
    return total, count


def _mean(sums: Sequence[NDArray]) -> Sequence[NDArray]:
    total, count = sums
    return mean_of(total, count), count
