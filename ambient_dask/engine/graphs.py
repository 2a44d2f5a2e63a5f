"""The dask graph of a batch of blocks: read the inputs, call the stage, write each block."""

import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from distributed import secede
from numpy.typing import NDArray

from ambient_dask.engine.blocks import Key, even_chunks, lazy_array, rechunked
from ambient_dask.engine.planned import Planned
from ambient_dask.engine.step import Counting, Need
from ambient_dask.engine.store.blocks import read_block, write_block
from ambient_dask.engine.store.layout import ArraySpec, Layout
from ambient_dask.engine.template import coordinates_of, with_data

BATCH_BLOCKS = 16  # days are joined into one batch up to this many blocks
FEWEST_BATCHES = 16  # of a step whose batches are best made by one worker each, so that there are enough to go round
READ_VALUES = 2**23  # a step that takes many days reads this many at a time

_DISK = threading.Lock()  # held by the one write that a process has under way


@dataclass(frozen=True)
class Batch:
    """A rectangle of blocks that are made by one graph, and so share their inputs."""

    rows: tuple[int, ...]
    columns: range

    @property
    def blocks(self) -> list[tuple[int, int]]:
        return list(product(self.rows, self.columns))


def batches(planned: Planned, pending: NDArray[np.bool_]) -> Iterator[Batch]:
    """Cover the pending blocks, shape (row, column), in order of time."""
    if not planned.layout.days:
        yield from (Batch((row,), range(1)) for row in np.flatnonzero(pending).tolist())
        return
    most_blocks = min(BATCH_BLOCKS, pending.sum() // FEWEST_BATCHES) if planned.mixes_rows else BATCH_BLOCKS
    batch = None
    for column in np.flatnonzero(pending.any(axis=0)).tolist():
        rows = tuple(np.flatnonzero(pending[:, column]).tolist())
        if batch and batch.rows == rows and batch.columns.stop == column and len(batch.blocks) < most_blocks:
            batch = Batch(rows, range(batch.columns.start, column + 1))
            continue
        if batch:
            yield batch
        batch = Batch(rows, range(column, column + 1))
    if batch:
        yield batch


def batch_graph(planned: Planned, batch: Batch, output: Path) -> tuple[HighLevelGraph, list[Key]]:
    """A graph, and the key of the task that writes each of the batch's blocks and returns its ledger entry."""
    step, layout = planned.step, planned.layout
    inputs = [_read(planned, batch, need, source, output) for need, source in planned.sources]
    result = step.build(planned.part(batch.rows, batch.columns), *inputs)
    arrays = _cut_into_blocks(result, layout, batch)

    graph: dict[Key, Any] = {}
    for array in arrays.values():
        graph |= array.dask
    name = f"{step.stage}-write-{uuid.uuid4().hex}"
    keys = []
    for (i, row), (j, column) in product(enumerate(batch.rows), enumerate(batch.columns)):
        files = {variable: layout.file(variable, row, column) for variable in arrays}
        blocks = [TaskRef((array.name, *layout.arrays[variable].index(i, j))) for variable, array in arrays.items()]
        key = (name, row, column)
        graph[key] = Task(key, _write, output / step.store, files, layout.arrays, step.counts, *blocks)
        keys.append(key)
    # dask hashes every task of a plain dictionary, which takes longer than all else that the driver does.
    return HighLevelGraph.from_collections(name, graph), keys


def _cut_into_blocks(result: xr.Dataset, layout: Layout, batch: Batch) -> dict[str, da.Array]:
    """The variables of a batch's result, without extra days, and with one chunk for each block."""
    wanted = coordinates_of(layout, layout.row_indices(batch.rows), np.array(batch.columns))
    chunks = {}
    if layout.rows:
        chunks[layout.rows] = even_chunks(wanted.sizes[layout.rows], layout.row_block)
    if layout.days:
        chunks["time"] = even_chunks(wanted.sizes["time"], layout.per_column)
        if not np.array_equal(result.time.values, wanted.time.values):
            result = result.sel(time=wanted.time.values)
    return {name: rechunked(result[name].transpose(*spec.dims), chunks) for name, spec in layout.arrays.items()}


def _read(planned: Planned, batch: Batch, need: Need, source: Planned, output: Path) -> xr.Dataset:
    """The slice of a stored input that a batch needs. It is sliced first and chunked second, which stays cheap."""
    layout = source.layout
    rows = planned.input_rows(need, source, batch.rows)
    columns = _columns_to_read(planned, batch, need, source)
    specs = {name: layout.arrays[name] for name in need.variables or layout.arrays}

    row_parts = _split(rows, need.row_chunk or layout.row_block)
    values_in_column = sum(prod(spec.shape(len(row_parts[0]), layout.per_column)) for spec in specs.values())
    columns_at_once = 1 if planned.layout.days else max(1, READ_VALUES // values_in_column)
    column_parts = _split(columns, columns_at_once)

    arrays = {}
    for variable, spec in specs.items():
        name = f"{planned.step.stage}-read-{uuid.uuid4().hex}"
        folder = output / source.step.store / variable
        graph = {}
        for (i, part_rows), (j, part_columns) in product(enumerate(row_parts), enumerate(column_parts)):
            key = (name, *spec.index(i, j))
            graph[key] = Task(key, read_block, folder, spec, part_rows, part_columns)
        row_chunks = tuple(map(len, row_parts))
        time_chunks = tuple(len(part) * layout.per_column for part in column_parts)
        chunks = spec.along(row_chunks, time_chunks, [(size,) for size in spec.block])
        arrays[variable] = lazy_array(graph, name, chunks, spec.dtype)
    return with_data(planned.declared(coordinates_of(layout, rows, columns)), layout.template, arrays)


def _columns_to_read(planned: Planned, batch: Batch, need: Need, source: Planned) -> NDArray[np.intp]:
    start, stop = planned.input_columns(need, source)[:, batch.columns]
    columns = np.arange(start.min(), stop.max())
    if not need.sparse:
        return columns
    blocks = source.blocks[list(batch.rows)] if source.layout.rows == planned.layout.rows else source.blocks
    with_blocks = blocks[:, columns].any(axis=0)
    return columns[with_blocks] if with_blocks.any() else columns[:1]


def _split(indices: NDArray[np.intp], size: int) -> list[NDArray[np.intp]]:
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def _write(
    store: Path, files: dict[str, str], specs: dict[str, ArraySpec], counts: Counting | None, *arrays: NDArray
) -> dict[str, Any]:
    """Store one block, and return what its ledger entry says of it."""
    block = dict(zip(specs, arrays, strict=True))
    entry: dict[str, Any] = {"tally": counts(block) if counts else {}}
    with _beside_the_next_task():
        entry["files"] = write_block(store, files, specs, block)
    if "notes" in block:
        entry["notes"] = [[*index, str(note)] for index, note in np.ndenumerate(block["notes"]) if note]
    return entry


@contextmanager
def _beside_the_next_task() -> Iterator[None]:
    """Let the worker compute while this task waits for the disk. A second write waits its turn, so none pile up."""
    with _DISK:
        secede()
        yield
