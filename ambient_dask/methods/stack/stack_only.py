"""Records -> sums -> stacks, for a project that keeps no correlations of single intervals.

The sums over spans of days are stored in place of the correlations, so that such a run resumes and grows like
any other.
"""

import uuid
from collections.abc import Callable, Hashable, Sequence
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
from ambient_dask.engine.cost import Cost, Workload
from ambient_dask.engine.days import day_axis
from ambient_dask.engine.step import BlockSize, Need, Part, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.stack.settings import StackSettings
from ambient_dask.methods.stack.sums import refuse_robust, stack_sums, stacks_from_sums

SUMS = "sums"  # the name of the step
SPAN = 32  # days in one stored sum
SUMS_REVISION = 1  # of `stack_sums`. A correction of the correlations raises the step's revision too.
GROUP = 8  # blocks of pairs that one task carries through a span. They share each day's spectra.
TIME_AXIS = 2  # of a stored sum: after pair and component


def through_sums(daily: Step, stacks: Step, settings: StackSettings) -> list[Step]:
    """The step "sums", which makes the `daily` correlations and adds them up, and `stacks` made from those sums."""
    refuse_robust(settings)
    if daily.days != 1:
        raise UsageError(
            "correlate.interval is longer than a day, but correlate.stack_only keeps no intervals.\n"
            "Leave out correlate.interval."
        )
    # Of [stack], only these bear on the sums. So the strength of a filter can change without correlating again.
    summed = {
        "sums": sorted(set(settings.methods) - {"linear"}),
        "days summed": settings.model_dump(mode="json")["dates"],
    }
    sums = replace(
        daily,
        name=SUMS,
        store="sums.zarr",
        build=_SumsBuilder(correlate=daily.build, settings=settings),
        settings={**daily.settings, **summed},
        days=SPAN,
        revision=daily.revision + SUMS_REVISION - 1,  # rises with either, and is 1 while both are
        cost=partial(_cost_in_groups, daily.cost) if daily.cost else None,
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
class _SumsBuilder:
    """Builds the step "sums". One task takes its pairs through the days in turn, and holds one day at a time."""

    correlate: Callable[..., xr.Dataset]
    """Builds the step "correlations"."""
    settings: StackSettings

    def __call__(self, part: Part, *inputs: xr.Dataset) -> xr.Dataset:
        # The first day is never computed here. It gives the variables, the coordinates and the blocks of pairs.
        template = self._sums_of_day(part, part.days.start, inputs)
        block_sizes = template.chunksizes["pair"]
        block_rows = list(slices(block_sizes))

        # Spans are counted from 1970, so that they stay in place when earlier days join the project.
        span = part.block.days or SPAN
        span_starts = range(part.days.start // span * span, part.days.stop, span)

        token = uuid.uuid4().hex
        graph: dict[Any, Task] = {}
        block_keys = {}
        for column, start in enumerate(span_starts):
            days = range(max(start, part.days.start), min(start + span, part.days.stop))
            span_inputs = [_on_days(dataset, days) for dataset in inputs]
            for first in range(0, len(block_rows), GROUP):
                group = range(first, min(first + GROUP, len(block_rows)))
                pairs = part.rows.isel(pair=slice(block_rows[group[0]].start, block_rows[group[-1]].stop))
                group_part = Part(rows=pairs, days=days, block=part.block)
                sum_group = partial(self._sum_span, group_part, span_inputs, block_sizes[group.start : group.stop])
                group_key = (f"correlate-sums-{token}", first, column)
                graph[group_key] = Task(group_key, sum_group)

                # Each block is then picked from the result of its group.
                for block in group:
                    key = (f"correlate-{token}", block, column)
                    graph[key] = Task(key, getitem, TaskRef(group_key), block - first)
                    block_keys[block, column] = key

        outputs = {}
        for name, variable in template.data_vars.items():
            dims = [str(dim) for dim in variable.dims]
            dims.insert(TIME_AXIS, "time")
            outputs[str(name)] = Output(tuple(dims), variable.dtype, variable.attrs)
        chunks = {"pair": block_sizes, "time": (1,) * len(span_starts)}
        layers = HighLevelGraph.from_collections(f"correlate-{token}", graph)
        variables = unpack("correlate", token, layers, block_keys, chunks, template.sizes, outputs)
        return xr.Dataset(variables, coords={**template.coords, "time": day_axis(span_starts)}, attrs=template.attrs)

    def _sums_of_day(self, part: Part, day: int, inputs: Sequence[xr.Dataset]) -> xr.Dataset:
        """The sums over the intervals of one day, lazily."""
        days = range(day, day + 1)
        day_part = Part(rows=part.rows, days=days, block=BlockSize(rows=part.block.rows, days=1))
        day_inputs = [_on_days(dataset, days) for dataset in inputs]
        correlations = self.correlate(day_part, *day_inputs)
        dropped = correlations.dropped.sum("time", dtype=np.int32, keep_attrs=True)
        return stack_sums(correlations, self.settings).assign(dropped=dropped)

    def _sum_span(self, part: Part, inputs: Sequence[xr.Dataset], block_sizes: Sequence[int]) -> list[list[NDArray]]:
        """For each block of pairs, its variables with one `time`. Sums of no window are NaN, as if not stored."""
        totals: dict[Hashable, NDArray] = {}
        for day in part.days:
            self._add_day(totals, part, day, inputs)
        is_empty = totals["windows"] == 0
        for total in totals.values():
            if np.issubdtype(total.dtype, np.inexact):
                total[is_empty] = np.nan

        blocks = []
        for rows in slices(block_sizes):
            blocks.append([np.expand_dims(total[rows], TIME_AXIS) for total in totals.values()])
        return blocks

    def _add_day(self, totals: dict[Hashable, NDArray], part: Part, day: int, inputs: Sequence[xr.Dataset]) -> None:
        """Add a day's sums to the totals, in place. They are freed on return, before the next day is made."""
        # This already runs in a worker, which computes the day's graph by itself.
        sums = self._sums_of_day(part, day, inputs).compute(scheduler="synchronous")
        for name, variable in sums.data_vars.items():
            if name in totals:
                totals[name] += variable.values
            else:
                totals[name] = variable.values.copy()


def _cost_in_groups(correlating_cost: Callable[[Workload], Cost], load: Workload) -> Cost:
    return correlating_cost(load._replace(blocks_per_task=GROUP))


def _on_days(dataset: xr.Dataset, days: range) -> xr.Dataset:
    """The part of an input on these days. One without `time` is needed whole."""
    if "time" not in dataset.dims:
        return dataset
    limits = day_axis(range(days.start, days.stop + 1, len(days)))  # the first day, and the one after the last
    start, stop = dataset.time.values.searchsorted(limits)
    return dataset.isel(time=slice(start, stop))


def _add_spans(sums: xr.Dataset) -> xr.Dataset:
    """The stored sums, added up over all spans."""
    outputs = {}
    for name, variable in sums.data_vars.items():
        dims = tuple(str(dim) for dim in variable.dims if dim != "time")
        outputs[str(name)] = Output(dims, variable.dtype, variable.attrs)
    arrays = [sums[name] for name in outputs]
    total = map_blocks("stack", _add_block, arrays, over=["pair"], outputs=outputs, summed="time")
    return total.assign_attrs(sums.attrs)


def _add_block(*arrays: NDArray) -> list[NDArray]:
    return [np.nansum(array, axis=TIME_AXIS, dtype=array.dtype) for array in arrays]
