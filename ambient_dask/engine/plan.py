"""From a project's steps to their layouts, and to the fingerprint that each block must have to be up to date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from ambient_dask.engine.cells import cell_fingerprints
from ambient_dask.engine.planned import Planned
from ambient_dask.engine.resume import made_alike
from ambient_dask.engine.skipped import Skipped
from ambient_dask.engine.step import Axes, BlockSize, Step
from ambient_dask.engine.store.axes import StoredAxes
from ambient_dask.engine.store.layout import Layout
from ambient_dask.engine.store.ledger import Ledgers
from ambient_dask.engine.store.metadata import stored_blocks
from ambient_dask.engine.template import make_template


@dataclass(frozen=True)
class Work:
    """A plan, with the output folder that it is for."""

    plan: Sequence[Planned]
    ledgers: Ledgers
    previous: StoredAxes
    """The axes of the last run."""
    digest: str = ""
    """Of the project file."""
    skipped: Sequence[Skipped] = ()
    unreadable: Mapping[str, str] = field(default_factory=dict)
    """Files that could not be read just now, with the reason."""
    notes: Sequence[str] = ()
    """What the user is told before the work."""


def make_plan(axes: Axes, steps: Sequence[Step], ledgers: Ledgers | None = None) -> list[Planned]:
    """Plan each step. This builds its graph once on empty inputs, so wrong settings are refused here.

    With the `ledgers` of an output folder, results that are kept keep the blocks that they were made with, whatever
    size this release would choose.
    """
    plan: dict[str, Planned] = {}
    # A block reads the same block of rows of its inputs, so the first step with rows of a kind settles it for all.
    row_blocks: dict[str | None, int] = {None: 1}
    for step in steps:
        inputs = tuple(plan[need.step] for need in step.needs)
        usual = axes.station_block if step.rows == "station" else axes.pair_block
        size = BlockSize(row_blocks.get(step.rows, usual), step.days)
        draft = _draft(step, axes, inputs, size)
        chunks = {}
        if ledgers and made_alike(draft, ledgers[step.name]):
            header = ledgers[step.name].header
            if stored := stored_blocks(ledgers.output / step.store, header, step.rows):
                size = BlockSize(row_blocks.get(step.rows, stored.rows), header["days"])
                draft = _draft(step, axes, inputs, size)
                chunks = stored.rows_in_chunk if size.rows == stored.rows else {}
        row_blocks[step.rows] = size.rows
        layout = replace(draft.layout, template=make_template(draft), rows_in_chunk=chunks)
        cells = cell_fingerprints(draft, [source.cells for source in inputs])
        plan[step.name] = replace(draft, layout=layout, cells=cells)
    return list(plan.values())


def _draft(step: Step, axes: Axes, inputs: tuple[Planned, ...], size: BlockSize) -> Planned:
    """A plan that has the shape of its blocks, but neither variables nor fingerprints yet."""
    days_early = axes.first_day % size.days if size.days and step.calendar else 0
    n_columns = -(-(days_early + axes.n_days) // size.days) if size.days else 1
    labels = axes.rows(step.rows) if step.rows else xr.Dataset()
    layout = Layout(labels, step.rows, size.rows, axes.first_day - days_early, size.days, n_columns)
    n_cells = layout.n_rows if step.rows == "station" else layout.n_row_blocks
    return Planned(step, axes, inputs, layout, np.zeros((n_cells, n_columns), np.uint64))
