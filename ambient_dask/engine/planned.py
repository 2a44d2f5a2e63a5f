"""A step with its place in a project: how its result is cut into blocks, and what each block reads.

A *column* is the days of one block. A *cell* is what has a fingerprint of its own: one station in one column, or
one block of pairs in one column. Stations are kept apart because a block of pairs reads only some of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.engine.fingerprints import Fingerprints
from ambient_dask.engine.step import Axes, BlockSize, Need, Part, Step
from ambient_dask.engine.store.layout import Layout


@dataclass(frozen=True, eq=False)
class Planned:
    """A step, the plans of its inputs, and the layout of its arrays."""

    step: Step
    axes: Axes
    inputs: tuple["Planned", ...]
    layout: Layout
    cells: Fingerprints
    """The fingerprint of each cell, shape (station or block of pairs, column)."""

    @cached_property
    def blocks(self) -> Fingerprints:
        """The fingerprint of each block, shape (row, column). Zero where there is nothing to compute or to store."""
        return self.by_block(self.cells)

    @cached_property
    def lineage(self) -> list["Planned"]:
        """All steps that this one rests on, and then itself."""
        earlier = [ancestor for source in self.inputs for ancestor in source.lineage]
        return [*dict.fromkeys(earlier), self]

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Of the whole lineage, by "table.key"."""
        steps = [planned.step for planned in self.lineage]
        return {f"{step.stage}.{key}": value for step in steps for key, value in step.settings.items()}

    @cached_property
    def revisions(self) -> dict[str, int]:
        """Of the whole lineage, by step. Revision 1 is left out, as it is of the fingerprints."""
        return {planned.step.name: planned.step.revision for planned in self.lineage if planned.step.revision > 1}

    @property
    def sources(self) -> list[tuple[Need, "Planned"]]:
        """Each of the step's needs, with the plan of that input."""
        return list(zip(self.step.needs, self.inputs, strict=True))

    @property
    def mixes_rows(self) -> bool:
        """Whether a block is made from many blocks of rows of an input, as pairs are from stations."""
        return any(source.layout.rows not in (None, self.layout.rows) for source in self.inputs)

    def by_block(self, cells: Fingerprints) -> Fingerprints:
        """Fingerprints by cell, added up to fingerprints by block."""
        return add_rows(cells, self.layout.row_block) if self.step.rows == "station" else cells

    def part(self, row_blocks: Sequence[int], columns: range) -> Part:
        """What the step is asked for, to make these blocks."""
        layout = self.layout
        rows = xr.Dataset()
        if layout.rows:
            rows = self.axes.rows(layout.rows).isel({layout.rows: layout.row_indices(row_blocks)})
        days_each = layout.days or self.axes.n_days
        start = max(layout.first_day + columns.start * days_each, self.axes.days.start)
        stop = min(layout.first_day + columns.stop * days_each, self.axes.days.stop)
        return Part(self.declared(rows), range(start, stop), BlockSize(layout.row_block, layout.days))

    def declared(self, dataset: xr.Dataset) -> xr.Dataset:
        """Without the coordinates that the step has not declared, so that none can bear on its values unnoticed."""
        numbers = [
            name
            for table in (self.axes.stations, self.axes.pairs)
            for name, coordinate in table.coords.variables.items()
            if coordinate.dtype.kind == "f"
        ]
        return dataset.drop_vars(set(numbers) - set(self.step.coordinates), errors="ignore")

    def input_rows(self, need: Need, source: "Planned", row_blocks: Sequence[int]) -> NDArray[np.intp]:
        """The rows of an input that these blocks of rows read."""
        if source.layout.rows == self.layout.rows:
            return source.layout.row_indices(row_blocks)
        if need.stations is not None:
            return np.flatnonzero(self.axes.stations.station.isin(need.stations).values)
        return np.arange(source.layout.n_rows)

    def input_columns(self, need: Need, source: "Planned") -> NDArray[np.intp]:
        """For each column, the start and the stop of the columns of an input that it reads, shape (2, column)."""
        theirs = source.layout
        if not theirs.days:
            return np.tile([[0], [1]], self.layout.n_columns)
        # First in days, counted from the input's first.
        start, stop = self.column_days() - theirs.first_day
        start, stop = start - need.before, stop + need.after
        if need.dates:
            first, last = np.array(need.dates, "datetime64[D]").astype(int) - theirs.first_day
            start, stop = np.maximum(start, first), np.minimum(stop, last + 1)
        start = np.clip(start // theirs.days, 0, theirs.n_columns)
        stop = np.clip(-(-stop // theirs.days), start, theirs.n_columns)
        return np.array([start, stop])

    def column_days(self) -> NDArray[np.intp]:
        """The start and the stop of each column in days since 1970, shape (2, column)."""
        days_each = self.layout.days or self.axes.n_days
        start = self.layout.first_day + np.arange(self.layout.n_columns) * days_each
        return np.array([start, start + days_each])


def add_rows(fingerprints: Fingerprints, row_block: int) -> Fingerprints:
    """The sum over each block of rows."""
    return np.add.reduceat(fingerprints, np.arange(0, len(fingerprints), row_block), axis=0)
