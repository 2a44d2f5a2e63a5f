"""What a project will cost, from its index alone.

Counts and disk follow from the layouts. Time and memory come from a model with a few constants, which
benchmarks/usarray_day.py compares with a real run. Times are scaled by this machine's speed at one transform.
"""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from math import log2, prod
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.archive.channels import rank
from ambient_dask.archive.index import Index, Mapper, copy_index
from ambient_dask.archive.selection import day_text
from ambient_dask.config.project import Project
from ambient_dask.config.table import DAY
from ambient_dask.errors import UsageError
from ambient_dask.runtime.causes import Cause, cause_lines, why_anew
from ambient_dask.runtime.losses import refuse_losses
from ambient_dask.runtime.planned import Planned
from ambient_dask.runtime.resume import to_do
from ambient_dask.runtime.runner import plan_project, require_inputs
from ambient_dask.runtime.upgrade import upgrade_ledgers
from ambient_dask.stages.correlate import Recipe
from ambient_dask.stages.stack_only import GROUP, SUMS
from ambient_dask.stages.step import station_indices
from ambient_dask.store import INDEX
from ambient_dask.store.axes import StoredAxes
from ambient_dask.store.ledger import Ledgers

# Costs in units of the time of a real transform, per sample and per doubling of its length.
PER_BLOCK = 2.2e8  # the graph, the scheduler and the files
PER_STORED_BYTE, PER_READ_BYTE = 11.0, 3.3
PER_RAW_SAMPLE, PER_RECORD_SAMPLE = 28.0, 165.0
PER_SPECTRUM, PER_PRODUCT, PER_INVERSE = 7.7, 1.3, 4.4  # per butterfly, complex multiplication, and butterfly
PER_INPUT_VALUE = 33.0  # of the stages that measure or filter
IDLE_WORKER = 0.3e9  # bytes
BLOCK_COPIES = 4  # that a worker holds: inputs, results on their way to the disk, and working arrays


def estimate_project(project: Project, mapper: Mapper = map) -> dict[str, Any]:
    """Sizes and costs, as values that JSON can hold. The scan goes into a copy of the project's index."""
    require_inputs(project)
    with tempfile.TemporaryDirectory(prefix="ambient-dask-") as scratch:
        copy_index(project.output / INDEX, copy := Path(scratch) / "index.sqlite")
        with closing(Index(copy)) as index:
            previous, ledgers = StoredAxes.load(project.output), Ledgers(project.output)
            pipeline, plan, notes = plan_project(project, index, previous, ledgers, mapper)
            skipped = len(pipeline.skipped) + len(pipeline.unreadable)
            return estimate_index(project, index, plan, skipped) | {"notes": notes}


def estimate_index(project: Project, index: Index, plan: Sequence[Planned], skipped: int = 0) -> dict[str, Any]:
    """`estimate_project`, for a plan that is already made."""
    axes, output, unit = plan[0].axes, project.output, _unit_seconds()
    upgrade_ledgers(plan, ledgers := Ledgers(output), write=False)
    model = _Model(project, index, plan)
    steps: dict[str, dict[str, Any]] = {}
    for planned in plan:
        blocks = int(np.count_nonzero(planned.blocks))
        left = int(to_do(planned, ledgers).sum())
        work, memory, tasks = model.cost(planned, blocks)
        steps[planned.step.name] = {
            "store": planned.step.store,
            "blocks": blocks,
            "blocks_to_do": left,
            "made_anew": [cause._asdict() for cause in why_anew(planned, ledgers)],
            "tasks": tasks,
            "files": blocks * len(planned.layout.arrays),
            "disk_bytes": round(model.size(planned)),
            "core_hours": work * unit / 3600,
            "core_hours_to_do": work * unit / 3600 * left / max(blocks, 1),
            "memory_per_worker_bytes": round(IDLE_WORKER + memory),
        }
    try:
        refuse_losses(plan, ledgers, StoredAxes.load(output))
        refusal = None
    except UsageError as error:
        refusal = str(error)
    added = ("blocks", "blocks_to_do", "tasks", "files", "disk_bytes", "core_hours", "core_hours_to_do")
    return {
        "stations": axes.stations.sizes["station"],
        "pairs": axes.pairs.sizes["pair"],
        "days": int(axes.live.any(axis=0).sum()),
        "first_day": day_text(axes.first_day),
        "last_day": day_text(axes.first_day + axes.live.shape[1] - 1),
        **{key: sum(step[key] for step in steps.values()) for key in added},
        "memory_per_worker_bytes": max(step["memory_per_worker_bytes"] for step in steps.values()),
        "skipped": skipped,
        "refusal": refusal,
        "steps": steps,
    }


def estimate_lines(estimate: dict[str, Any]) -> Iterator[str]:
    """`estimate_project`, for people."""
    yield (
        f"{estimate['stations']:,} stations, {estimate['pairs']:,} pairs, {estimate['days']:,} days with data "
        f"from {estimate['first_day']} to {estimate['last_day']}"
    )
    rows = [["", "blocks", "to do", "tasks", "files", "disk", "core-hours", "memory per worker"]]
    for name, own in [*estimate["steps"].items(), ("total", estimate)]:
        counts = [f"{own[key]:,}" for key in ("blocks", "blocks_to_do", "tasks", "files")]
        sizes = _size(own["disk_bytes"]), _size(own["memory_per_worker_bytes"])
        rows.append([name, *counts, sizes[0], _hours(own["core_hours"]), sizes[1]])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
    yield f"Left to do: {_hours(estimate['core_hours_to_do'])} core-hours. Times and memory are estimates."
    yield from estimate.get("notes", ())
    yield from cause_lines({name: [Cause(**c) for c in step["made_anew"]] for name, step in estimate["steps"].items()})
    if estimate["skipped"]:
        yield f"{estimate['skipped']:,} files or channels are skipped or in doubt. A run lists them in skipped.csv."
    if estimate["refusal"]:
        yield f"A run would be refused: {estimate['refusal']}"


class _Model:
    def __init__(self, project: Project, index: Index, plan: Sequence[Planned]) -> None:
        self._project, self._index, self._axes = project, index, plan[0].axes
        self._first = plan[0]
        self._counted: dict[tuple, int] = {}

    def cells(self, rows: str | None, days: int | None, lead: int = 0) -> int:
        """How many rows have data, summed over the spans of this many days."""
        if (rows, days, lead) not in self._counted:
            imported = rows == self._first.step.rows == "pair" and self._first.step.files
            live: NDArray[Any] = imported.fingerprints != 0 if imported else self._axes.live
            edges = np.arange(-lead, live.shape[1], days or 2**31).clip(0)
            live = np.logical_or.reduceat(live, edges, axis=1)
            if rows == "pair" and not imported:
                shared = live.astype(np.float32) @ live.T.astype(np.float32)
                live = shared[tuple(station_indices(self._axes.stations, self._axes.pairs))].astype(np.int64)
            self._counted[rows, days, lead] = int((live if rows else live.any(axis=0)).sum())
        return self._counted[rows, days, lead]

    def size(self, planned: Planned, variables: Sequence[str] | None = None) -> float:
        """Bytes on the disk. Rows without data compress to nothing."""
        lead = self._axes.first_day - planned.layout.first_day
        return self.cells(planned.step.rows, planned.step.days, lead) * _row_bytes(planned, variables)

    def cost(self, planned: Planned, blocks: int) -> tuple[float, float, int]:
        """The units of work, the bytes that a worker holds, and the tasks."""
        step, layout = planned.step, planned.layout
        sources = list(zip(step.needs, planned.inputs, strict=True))
        read = sum(self.size(source, need.variables) for need, source in sources)
        work = PER_BLOCK * blocks + PER_STORED_BYTE * self.size(planned) + PER_READ_BYTE * read
        memory: float = BLOCK_COPIES * (_block_bytes(planned) + sum(_block_bytes(source) for _, source in sources))
        reads = sum(np.count_nonzero(s.blocks) * len(need.variables or s.layout.arrays) for need, s in sources)
        if step.name == "records":
            raw = self._raw_samples()
            work += PER_RAW_SAMPLE * raw * self.cells("station", 1) + PER_RECORD_SAMPLE * self.size(planned) / 4
            memory += 8 * raw
        elif step.stage == "correlate" and self._project.correlate:
            own_work, own_memory = self._correlating(planned)
            work, memory = work + own_work, memory + own_memory
        elif any(source.step.rows != step.rows and source.step.rows for _, source in sources):
            work += PER_INPUT_VALUE * read / 4
            memory += 2 * max(self.size(s, need.variables) / s.layout.n_columns for need, s in sources)
        else:
            work += PER_INPUT_VALUE * read / 4
        return work, memory, int(blocks * (2 + len(layout.arrays)) + reads)

    def _correlating(self, planned: Planned) -> tuple[float, float]:
        assert self._project.correlate
        records = self._first.layout.template
        rate = records.sizes["sample"] / DAY
        recipe = Recipe(self._project.correlate.at_rate(rate), "".join(records.component.values), rate)
        windows, channels, components = recipe.windows, len(recipe.channels), len(recipe.settings.components)
        n_windows, bins = recipe.per_day * windows.per_interval, windows.bins.stop - windows.bins.start
        transform = windows.fft_length * log2(windows.fft_length)
        spectra = (
            PER_SPECTRUM * self.cells("station", 1) * channels * n_windows * min(transform, 4 * bins * log2(4 * bins))
        )
        each = PER_PRODUCT * channels**2 * bins * n_windows + PER_INVERSE * components * recipe.per_day * transform
        live, pair_days = int(self._axes.live.sum(axis=0).max()), self.cells("pair", 1)
        station, product = 8 * channels * n_windows * bins, 8 * bins * (channels * min(live, recipe.tile)) ** 2
        if planned.step.name != SUMS:
            return spectra + each * pair_days, live * station + product  # a worker comes to hold all of a day's spectra
        again = max(1.0, live / recipe.tile / 2 * (GROUP + 1) / GROUP)  # each group of pairs makes its own
        values = components * recipe.per_day * (2 * windows.max_lag + 1)
        group = min(GROUP, -(-planned.layout.n_rows // planned.layout.row_block)) * _block_bytes(planned)
        work = again * spectra + (each + PER_INPUT_VALUE * values) * pair_days
        return work, 2 * group + min(live, 4 * recipe.tile) * station + product

    def _raw_samples(self) -> float:
        """In the files of one station-day, on average."""
        channels = {
            k: c for k, c in self._index.channels().items() if rank(c.code, self._project.data.channels) is not None
        }
        return DAY * sum(c.rate for c in channels.values()) / max(1, len({c.station for c in channels.values()}))


def _row_bytes(planned: Planned, variables: Sequence[str] | None = None) -> int:
    layout = planned.layout
    specs = [spec for name, spec in layout.arrays.items() if name in (variables or layout.arrays)]
    return sum(prod(spec.shape(1, layout.per_column)) * spec.dtype.itemsize for spec in specs)


def _block_bytes(planned: Planned) -> int:
    return _row_bytes(planned) * min(planned.layout.row_block, planned.layout.n_rows)


def _unit_seconds() -> float:
    rows, times = np.ones((64, 4096), np.float32), []
    for _ in range(20):
        start = time.perf_counter()
        scipy.fft.rfft(rows)
        times.append(time.perf_counter() - start)
    return min(times) / (rows.size * log2(rows.shape[1]))


def _size(size: float) -> str:
    power = min(5, int(np.log10(max(size, 1000)) // 3))
    value = size / 1000**power
    return f"{value:.{1 if value < 100 else 0}f} {' kMGTP'[power]}B"


def _hours(hours: float) -> str:
    return f"{hours:,.0f}" if hours >= 10 else np.format_float_positional(hours, 2, fractional=False, trim="-")
