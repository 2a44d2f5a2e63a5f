"""Records -> sums -> stacks, for a project that keeps no correlations of single intervals.

The sums over spans of days are stored in place of the correlations, so that such a run resumes and grows like
any other.
"""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import getitem
from typing import Any

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from ambient_dask.engine.blocks import Output, map_blocks, slices, unpack
from ambient_dask.engine.days import day_axis
from ambient_dask.engine.step import BlockSize, Need, Part, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.stack.settings import StackSettings
from ambient_dask.methods.stack.sums import refuse_robust, stack_sums, stacks_from_sums

SUMS = "sums"  # the name of the step
SPAN = 32  # days in one stored sum
SUMS_REVISION = 1  # of `stack_sums`. A correction of the correlations raises the step's revision too.
GROUP = 8  # blocks of pairs that one task carries through a span. They share each day's spectra.


def through_sums(daily: Step, stacks: Step, settings: StackSettings) -> list[Step]:
    """The step "sums", which makes the `daily` correlations and adds them up, and `stacks` made from those sums."""
    refuse_robust(settings)
    if daily.days != 1:
        raise UsageError(
            "correlate.interval is longer than a day, but correlate.stack_only keeps no intervals.\n"
            "Leave out correlate.interval."
        )
    summed = {
        "sums": sorted(set(settings.methods) - {"linear"}),
        "days summed": settings.model_dump(mode="json")["dates"],
    }
    cost = daily.cost
    sums = replace(
        daily,
        name=SUMS,
        store="sums.zarr",
        build=_Sums(daily.build, settings),
        settings={**daily.settings, **summed},
        days=SPAN,
        revision=daily.revision + SUMS_REVISION - 1,
        cost=cost and (lambda load: cost(load._replace(blocks_per_task=GROUP))),
        calendar=True,
        why_not_stored="",
    )
    stacks = replace(
        stacks,
        build=lambda _, spans: stacks_from_sums(_add_spans(spans.drop_vars("dropped")), settings),
        needs=(Need(SUMS, dates=settings.dates, sparse=True),),
    )
    return [sums, stacks]


@dataclass(frozen=True)
class _Sums:
    """Builds the step "sums". One task takes its pairs through the days in turn, so it never holds more than one."""

    correlate: Callable[..., xr.Dataset]
    settings: StackSettings

    def __call__(self, part: Part, *inputs: xr.Dataset) -> xr.Dataset:
        like, span = self._day(part, part.days.start, inputs), part.block.days or SPAN
        starts = range(part.days.start // span * span, part.days.stop, span)
        chunks = {"pair": like.chunksizes["pair"], "time": (1,) * len(starts)}
        outputs = {
            str(name): Output((*map(str, own.dims[:2]), "time", *map(str, own.dims[2:])), own.dtype, own.attrs)
            for name, own in like.data_vars.items()
        }
        token, blocks = uuid.uuid4().hex, list(slices(chunks["pair"]))
        graph: dict[Any, Task] = {}
        keys = {}
        for column, start in enumerate(starts):
            days = range(max(start, part.days.start), min(start + span, part.days.stop))
            own = [_on_days(dataset, days) for dataset in inputs]
            for first in range(0, len(blocks), GROUP):
                group = blocks[first : first + GROUP]
                rows = part.rows.isel(pair=slice(group[0].start, group[-1].stop))
                shared = (f"correlate-sums-{token}", first, column)
                graph[shared] = Task(
                    shared,
                    partial(self._span, Part(rows, days, part.block), own, chunks["pair"][first : first + GROUP]),
                )
                for i in range(len(group)):
                    keys[first + i, column] = key = (f"correlate-{token}", first + i, column)
                    graph[key] = Task(key, getitem, TaskRef(shared), i)
        layers = HighLevelGraph.from_collections(f"correlate-{token}", graph)
        variables = unpack("correlate", token, layers, keys, chunks, like.sizes, outputs)
        return xr.Dataset(variables, {**like.coords, "time": day_axis(starts)}, like.attrs)

    def _day(self, part: Part, day: int, inputs: Sequence[xr.Dataset]) -> xr.Dataset:
        days = range(day, day + 1)
        correlations = self.correlate(
            Part(part.rows, days, BlockSize(part.block.rows, 1)), *(_on_days(dataset, days) for dataset in inputs)
        )
        sums = stack_sums(correlations, self.settings)
        return sums.assign(dropped=correlations.dropped.sum("time", dtype=np.int32, keep_attrs=True))

    def _span(self, part: Part, inputs: Sequence[xr.Dataset], blocks: Sequence[int]) -> list[list[NDArray]]:
        """For each block of pairs, its variables with one `time`. Sums of no window are NaN, as if not stored."""
        totals: dict[Any, NDArray] = {}
        for day in part.days:
            lazy = self._day(part, day, inputs)
            for name, own in lazy.compute(scheduler="synchronous").data_vars.items():
                totals[name] = (
                    np.add(totals[name], own.values, out=totals[name]) if name in totals else own.values.copy()
                )
        for total in totals.values():
            if total.dtype.kind in "fc":
                total[totals["windows"] == 0] = np.nan
        return [[total[rows, :, None] for total in totals.values()] for rows in slices(blocks)]


def _on_days(dataset: xr.Dataset, days: range) -> xr.Dataset:
    if "time" not in dataset.dims:
        return dataset
    start, stop = dataset.time.values.searchsorted(day_axis(range(days.start, days.stop + 1, len(days))))
    return dataset.isel(time=slice(start, stop))


def _add_spans(sums: xr.Dataset) -> xr.Dataset:
    outputs = {
        str(name): Output(tuple(str(dim) for dim in own.dims if dim != "time"), own.dtype, own.attrs)
        for name, own in sums.data_vars.items()
    }
    total = map_blocks("stack", _add, [sums[name] for name in outputs], ["pair"], outputs, summed="time")
    return total.assign_attrs(sums.attrs)


def _add(*arrays: NDArray) -> list[NDArray]:
    return [np.nansum(array, axis=2, dtype=array.dtype) for array in arrays]
