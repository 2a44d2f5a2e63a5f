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

from ambient_dask.engine.blocks import even_chunks, rechunked, slices
from ambient_dask.engine.planned import Planned
from ambient_dask.engine.step import Counting, Need
from ambient_dask.engine.store.blocks import read_block, write_block
from ambient_dask.engine.store.layout import ArraySpec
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
    if not planned.step.days:
        yield from (Batch((row,), range(1)) for row in np.flatnonzero(pending).tolist())
        return
    batch = None
    most = min(BATCH_BLOCKS, pending.sum() // FEWEST_BATCHES) if planned.mixes_rows else BATCH_BLOCKS
    for column in np.flatnonzero(pending.any(axis=0)).tolist():
        rows = tuple(np.flatnonzero(pending[:, column]).tolist())
        if batch and (batch.rows, batch.columns.stop) == (rows, column) and len(batch.blocks) < most:
            batch = Batch(rows, range(batch.columns.start, column + 1))
            continue
        if batch:
            yield batch
        batch = Batch(rows, range(column, column + 1))
    if batch:
        yield batch


def batch_graph(planned: Planned, batch: Batch, output: Path) -> tuple[HighLevelGraph, list[Any]]:
    """A graph, and the key of the task that writes each of the batch's blocks and returns its ledger entry."""
    step, layout = planned.step, planned.layout
    inputs = [_read(planned, batch, *each, output) for each in planned.sources]
    result = step.build(planned.part(batch.rows, batch.columns), *inputs)
    wanted = coordinates_of(layout, layout.row_indices(batch.rows), np.array(batch.columns))
    chunks = {}
    if layout.rows:
        chunks[layout.rows] = even_chunks(wanted.sizes[layout.rows], layout.row_block)
    if layout.days:
        chunks["time"] = even_chunks(wanted.sizes["time"], layout.per_column)
        if not np.array_equal(result.time.values, wanted.time.values):
            result = result.sel(time=wanted.time.values)
    arrays = {name: rechunked(result[name].transpose(*spec.dims), chunks) for name, spec in layout.arrays.items()}

    graph: dict[Any, Any] = {}
    for array in arrays.values():
        graph |= array.dask
    name, keys = f"{step.stage}-write-{uuid.uuid4().hex}", []
    for (i, row), (j, column) in product(enumerate(batch.rows), enumerate(batch.columns)):
        files = {variable: layout.file(variable, row, column) for variable in arrays}
        blocks = [TaskRef((array.name, *layout.arrays[variable].index(i, j))) for variable, array in arrays.items()]
        keys.append(key := (name, row, column))
        graph[key] = Task(key, _write, output / step.store, files, layout.arrays, step.counts, *blocks)
    # dask hashes every task of a plain dictionary, which takes longer than all else that the driver does.
    return HighLevelGraph.from_collections(name, graph), keys


def _read(planned: Planned, batch: Batch, need: Need, source: Planned, output: Path) -> xr.Dataset:
    """The slice of a stored input that a batch needs. It is sliced first and chunked second, which stays cheap."""
    layout = source.layout
    rows = batch.rows if layout.rows == planned.layout.rows else None
    start, stop = planned.input_columns(need, source)[:, batch.columns]
    columns = np.arange(start.min(), stop.max())
    if need.sparse:
        live = source.blocks[slice(None) if rows is None else list(rows)][:, columns]
        columns = columns[live.any(axis=0)] if live.any() else columns[:1]
    names = need.variables or tuple(layout.arrays)

    rows_read = planned.input_rows(need, source, batch.rows)
    row_parts = [rows_read[part] for part in slices(even_chunks(len(rows_read), need.row_chunk or layout.row_block))]
    each = sum(prod(layout.arrays[name].shape(len(row_parts[0]), layout.per_column)) for name in names)
    at_once = 1 if planned.step.days else max(1, READ_VALUES // each)
    column_parts = [columns[part] for part in slices(even_chunks(len(columns), at_once))]

    arrays = {}
    for variable in names:
        spec, name = layout.arrays[variable], f"{planned.step.stage}-read-{uuid.uuid4().hex}"
        graph = {}
        for (i, own_rows), (j, own_columns) in product(enumerate(row_parts), enumerate(column_parts)):
            key = (name, *spec.index(i, j))
            graph[key] = Task(key, read_block, output / source.step.store / variable, spec, own_rows, own_columns)
        split = {
            spec.row_axis: tuple(map(len, row_parts)),
            spec.time_axis: tuple(len(part) * layout.per_column for part in column_parts),
        }
        chunks = tuple(split.get(axis, (size,)) for axis, size in enumerate(spec.block))
        arrays[variable] = da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), spec.dtype))
    return with_data(planned.declared(coordinates_of(layout, rows_read, columns)), layout.template, arrays)


def _write(
    store: Path, files: dict[str, str], specs: dict[str, ArraySpec], tally: Counting | None, *arrays: NDArray
) -> dict[str, Any]:
    block = dict(zip(specs, arrays, strict=True))
    entry: dict[str, Any] = {"tally": tally(block) if tally else {}}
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
