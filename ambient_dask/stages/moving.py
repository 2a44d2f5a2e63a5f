"""Trailing means of correlations over time, and what the monitoring stages ask of the axes of correlations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize
from numpy.typing import NDArray

from ambient_dask.config.table import DAY
from ambient_dask.errors import UsageError
from ambient_dask.stages.blocks import chunks_of, rechunked, slices, unpack
from ambient_dask.stages.correlate import OUTPUTS


def seconds_of(dataset: xr.Dataset | xr.DataArray, stage: str) -> NDArray[np.int64]:
    """The start of each interval, in seconds since 1970."""
    time = dataset.time.values
    if time.dtype.kind != "M" or (np.diff(time) <= np.timedelta64(0, "s")).any():
        raise UsageError(f"{stage} needs a `time` of rising dates.\nAssign dates to it, and use sortby('time').")
    return time.astype("datetime64[s]").astype(np.int64)


def interval_of(correlations: xr.Dataset, stage: str) -> int:
    """The seconds in an interval: as the attributes say, or else the least step of `time`."""
    steps = np.diff(seconds_of(correlations, stage))
    return int(correlations.attrs.get("interval") or (steps.min() if len(steps) else DAY))


def band_of(correlations: xr.Dataset, key: str, band: tuple[float, float] | None, rate: float) -> tuple[float, float]:
    """The band of the setting `key`, checked. By default that of the correlations, or 0.01 to 0.4 times their rate."""
    held = correlations.attrs.get("band")
    low, high = band or ((0.01 * rate, 0.4 * rate) if held is None else held)
    if high > rate / 2 * (1 + 1e-9):
        raise UsageError(
            f"{key} goes up to {high:g} Hz, but correlations with a sampling rate of {rate:g} Hz hold only "
            f"{rate / 2:g} Hz.\nLower the band, or raise records.sampling_rate."
        )
    if held is not None and (low >= held[1] or high <= held[0]):
        raise UsageError(
            f"{key} is {low:g} to {high:g} Hz, but the correlations hold only {held[0]:g} to {held[1]:g} Hz.\n"
            "Move the band, or widen correlate.band."
        )
    return float(low), float(high)


def moving_mean(
    ccf: xr.DataArray, windows: xr.DataArray, counted: NDArray[np.bool_], span: int, first: int
) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean of the intervals that start less than `span` seconds before each, by their windows, and those windows.

    Only the `counted` intervals take part, and the result starts at the index `first` of `time`. Chunks are added one
    at a time, so a task holds two of them however long the span is.
    """
    chunks = {dim: chunks_of(ccf, dim) for dim in ("pair", "time")}
    data, counts = rechunked(ccf, chunks), rechunked(windows, chunks)
    seconds, parts = seconds_of(ccf, "dvv"), list(slices(chunks["time"]))
    targets = [slice(max(part.start, first), part.stop) for part in parts if part.stop > first]
    starts = np.array([part.start for part in parts])
    token = tokenize(data, counts, seconds, counted, span, first)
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
    outputs = {name: OUTPUTS[name] for name in ("ccf", "windows")}
    variables = unpack("dvv-moving", token, layers, keys, chunks, ccf.sizes, outputs)
    result = ccf.coords.to_dataset().isel(time=slice(first, None)).assign(variables)
    return result.ccf, result.windows


def _add(
    sums: Sequence[NDArray] | None,
    ccf: NDArray,
    windows: NDArray,
    targets: NDArray,
    sources: NDArray,
    counted: NDArray,
    span: int,
) -> Sequence[NDArray]:
    weights = np.where(np.isnan(ccf[..., 0]), 0, windows * counted).astype(np.int32)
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
    return total / np.where(count > 0, count, np.nan).astype(np.float32)[..., None], count
