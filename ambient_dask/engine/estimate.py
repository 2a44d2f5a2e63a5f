"""What a plan will cost, before any of it is computed.

Counts and disk follow from the layouts. Time and memory come from the model of `cost.py`, and times are scaled by
this machine's speed at one transform.
"""

import time
from collections.abc import Iterator, Sequence
from math import log2, prod
from typing import Any

import numpy as np
import scipy.fft

from ambient_dask.engine.causes import Cause, cause_lines, why_anew
from ambient_dask.engine.cost import PER_INPUT_VALUE, Cost, Workload
from ambient_dask.engine.days import day_text
from ambient_dask.engine.losses import refuse_losses
from ambient_dask.engine.plan import Work
from ambient_dask.engine.planned import Planned
from ambient_dask.engine.resume import to_do
from ambient_dask.engine.step import station_indices
from ambient_dask.engine.store.ledger import Ledgers
from ambient_dask.engine.upgrade import upgrade_ledgers
from ambient_dask.errors import UsageError

PER_BLOCK = 2.2e8  # units of work for the graph, the scheduler and the files
PER_STORED_BYTE = 11.0
PER_READ_BYTE = 3.3
IDLE_WORKER = 0.3e9  # bytes
BLOCK_COPIES = 4  # that a worker holds: inputs, results on their way to the disk, and working arrays
ADDED_UP = ("blocks", "blocks_to_do", "tasks", "files", "disk_bytes", "core_hours", "core_hours_to_do")


def estimate_work(work: Work) -> dict[str, Any]:
    """Sizes and costs, as values that JSON can hold. Nothing is written."""
    plan, ledgers, axes = work.plan, work.ledgers, work.plan[0].axes
    try:
        refuse_losses(plan, ledgers, work.previous)
        refusal = None
    except UsageError as error:
        refusal = str(error)
    upgrade_ledgers(plan, ledgers, write=False)
    model = _Model(plan[0])
    steps = {planned.step.name: model.estimate(planned, ledgers) for planned in plan}
    return {
        "stations": axes.stations.sizes["station"],
        "pairs": axes.pairs.sizes["pair"],
        "days": int(axes.live.any(axis=0).sum()),
        "first_day": day_text(axes.days[0]),
        "last_day": day_text(axes.days[-1]),
        **{key: sum(step[key] for step in steps.values()) for key in ADDED_UP},
        "memory_per_worker_bytes": max(step["memory_per_worker_bytes"] for step in steps.values()),
        "skipped": len(work.skipped) + len(work.unreadable),
        "refusal": refusal,
        "notes": list(work.notes),
        "steps": steps,
    }


def estimate_lines(estimate: dict[str, Any]) -> Iterator[str]:
    """`estimate_work`, for people."""
    yield (
        f"{estimate['stations']:,} stations, {estimate['pairs']:,} pairs, {estimate['days']:,} days with data "
        f"from {estimate['first_day']} to {estimate['last_day']}"
    )
    rows = [["", "blocks", "to do", "tasks", "files", "disk", "core-hours", "memory per worker"]]
    for name, step in [*estimate["steps"].items(), ("total", estimate)]:
        counts = [f"{step[key]:,}" for key in ("blocks", "blocks_to_do", "tasks", "files")]
        disk, memory = _size_text(step["disk_bytes"]), _size_text(step["memory_per_worker_bytes"])
        rows.append([name, *counts, disk, _hours_text(step["core_hours"]), memory])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
    yield f"Left to do: {_hours_text(estimate['core_hours_to_do'])} core-hours. Times and memory are estimates."
    yield from estimate["notes"]
    causes = {name: [Cause(**cause) for cause in step["made_anew"]] for name, step in estimate["steps"].items()}
    yield from cause_lines(causes)
    if estimate["skipped"]:
        yield f"{estimate['skipped']:,} files or channels are skipped or in doubt. A run lists them in skipped.csv."
    if estimate["refusal"]:
        yield f"A run would be refused: {estimate['refusal']}"


class _Model:
    """Sizes and costs in a project whose files are read by the step `first`."""

    def __init__(self, first: Planned) -> None:
        self._first, self._axes = first.step, first.axes
        self._unit_hours = _unit_seconds() / 3600
        self._counted: dict[tuple, int] = {}

    def estimate(self, planned: Planned, ledgers: Ledgers) -> dict[str, Any]:
        """Of one step."""
        blocks = int(np.count_nonzero(planned.blocks))
        left = int(to_do(planned, ledgers).sum())
        n_variables = len(planned.layout.arrays)
        reads = sum(
            np.count_nonzero(source.blocks) * len(need.variables or source.layout.arrays)
            for need, source in planned.sources
        )
        cost = self._cost(planned, blocks)
        return {
            "store": planned.step.store,
            "blocks": blocks,
            "blocks_to_do": left,
            "made_anew": [cause._asdict() for cause in why_anew(planned, ledgers)],
            "tasks": int(blocks * (2 + n_variables) + reads),  # to compute, to unpack each variable, and to write
            "files": blocks * n_variables,
            "disk_bytes": round(self._bytes(planned)),
            "core_hours": cost.work * self._unit_hours,
            "core_hours_to_do": cost.work * self._unit_hours * left / max(blocks, 1),
            "memory_per_worker_bytes": round(IDLE_WORKER + cost.memory),
        }

    def _cost(self, planned: Planned, blocks: int) -> Cost:
        read = [self._bytes(source, need.variables) for need, source in planned.sources]
        if planned.step.cost:
            computing = planned.step.cost(self._workload(planned))
        else:
            # A step that reads all rows of its input holds a whole column of it.
            columns = [size / source.layout.n_columns for size, source in zip(read, planned.inputs, strict=True)]
            computing = Cost(PER_INPUT_VALUE * sum(read) / 4, 2 * max(columns) if planned.mixes_rows else 0)
        moving = PER_BLOCK * blocks + PER_STORED_BYTE * self._bytes(planned) + PER_READ_BYTE * sum(read)
        held = BLOCK_COPIES * sum(map(_block_bytes, [planned, *planned.inputs]))
        return Cost(moving + computing.work, held + computing.memory)

    def _workload(self, planned: Planned) -> Workload:
        return Workload(
            station_days=self._rows_with_data("station", 1),
            pair_days=self._rows_with_data("pair", 1) if self._axes.pairs.sizes["pair"] else 0,
            most_stations=int(self._axes.live.sum(axis=0).max()),
            stored_bytes=self._bytes(planned),
            block_bytes=_block_bytes(planned),
            n_row_blocks=planned.layout.n_row_blocks,
        )

    def _bytes(self, planned: Planned, variables: Sequence[str] | None = None) -> float:
        """On the disk. Rows without data compress to nothing."""
        layout = planned.layout
        days_early = self._axes.first_day - layout.first_day
        return self._rows_with_data(layout.rows, layout.days, days_early) * _row_bytes(planned, variables)

    def _rows_with_data(self, rows: str | None, days: int | None, days_early: int = 0) -> int:
        """Their number, summed over the columns of this many days."""
        key = rows, days, days_early
        if key not in self._counted:
            self._counted[key] = self._count(*key)
        return self._counted[key]

    def _count(self, rows: str | None, days: int | None, days_early: int) -> int:
        axes, files = self._axes, self._first.files
        starts = np.arange(-days_early, axes.n_days, days or axes.n_days + days_early).clip(0)
        if files and rows == self._first.rows:
            return int(np.logical_or.reduceat(files.fingerprints != 0, starts, axis=1).sum())
        live = np.logical_or.reduceat(axes.live, starts, axis=1)
        if rows != "pair":
            return int(live.sum() if rows else live.any(axis=0).sum())
        shared_columns = live.astype(np.float32) @ live.T.astype(np.float32)
        a, b = station_indices(axes.stations, axes.pairs)
        return int(shared_columns[a, b].astype(np.int64).sum())


def _row_bytes(planned: Planned, variables: Sequence[str] | None = None) -> int:
    """Of one row in one column."""
    layout = planned.layout
    specs = [layout.arrays[name] for name in variables or layout.arrays]
    return sum(prod(spec.shape(1, layout.per_column)) * spec.dtype.itemsize for spec in specs)


def _block_bytes(planned: Planned) -> int:
    return _row_bytes(planned) * min(planned.layout.row_block, planned.layout.n_rows)


def _unit_seconds() -> float:
    """The unit of work on this machine."""
    rows = np.ones((64, 4096), np.float32)
    seconds = []
    for _ in range(20):
        start = time.perf_counter()
        scipy.fft.rfft(rows)
        seconds.append(time.perf_counter() - start)
    return min(seconds) / (rows.size * log2(rows.shape[1]))


def _size_text(size: float) -> str:
    thousands = min(5, int(np.log10(max(size, 1000)) // 3))
    value = size / 1000**thousands
    digits = 1 if value < 100 else 0
    return f"{value:.{digits}f} {' kMGTP'[thousands]}B"


def _hours_text(hours: float) -> str:
    return f"{hours:,.0f}" if hours >= 10 else np.format_float_positional(hours, 2, fractional=False, trim="-")
