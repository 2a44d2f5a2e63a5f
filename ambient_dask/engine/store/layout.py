"""How a step's variables lie in a zarr store: one file for each variable and block."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.engine.fingerprints import fingerprint_of
from ambient_dask.engine.store.ledger import Block

CHUNK_VALUES = 2**18  # in the chunks inside a file, which is the least that a reader decodes


@dataclass(frozen=True)
class ArraySpec:
    """All that is needed to encode a block of one variable."""

    dims: tuple[str, ...]
    dtype: np.dtype
    block: tuple[int, ...]
    chunk: tuple[int, ...]
    """The block, or a whole part of its rows."""
    row_axis: int | None = None
    time_axis: int | None = None

    @property
    def is_text(self) -> bool:
        return self.dtype.kind in "OUT"

    @property
    def fill(self) -> Any:
        """What an absent block reads as."""
        if self.is_text:
            return ""
        return np.nan if self.dtype.kind in "fc" else self.dtype.type(0)

    @property
    def rows_in_block(self) -> int:
        return 1 if self.row_axis is None else self.block[self.row_axis]

    @property
    def rows_in_chunk(self) -> int:
        return 1 if self.row_axis is None else self.chunk[self.row_axis]

    def along(self, rows: Any, times: Any, others: Sequence[Any]) -> tuple[Any, ...]:
        """One item for each dimension: these two along the rows and `time`, and those of `others` along the rest."""
        given = {self.row_axis: rows, self.time_axis: times}
        return tuple(given.get(axis, other) for axis, other in enumerate(others))

    def shape(self, rows: int, times: int) -> tuple[int, ...]:
        """Of a part with this many rows and times."""
        return self.along(rows, times, self.block)

    def index(self, row: Any, column: Any) -> tuple[Any, ...]:
        """Of a block, among the variable's blocks."""
        return self.along(row, column, [0] * len(self.dims))

    def selection(self, rows: Any, times: Any = slice(None)) -> tuple[Any, ...]:
        """The subscript that takes these rows and times of an array, and all of its other dimensions."""
        return self.along(rows, times, [slice(None)] * len(self.dims))


@dataclass(frozen=True, eq=False)
class Layout:
    """The arrays of one step. A block is `row_block` rows over `days` days; a column is those days."""

    template: xr.Dataset
    """With all coordinates and attributes. Its variables are never computed."""
    rows: str | None
    row_block: int
    first_day: int
    days: int | None
    n_columns: int
    rows_in_chunk: Mapping[str, int] = field(default_factory=dict)
    """Of the variables that are already stored. The others get chunks of about `CHUNK_VALUES`."""

    @cached_property
    def n_rows(self) -> int:
        """Stations or pairs, or one."""
        return self.template.sizes[self.rows] if self.rows else 1

    @cached_property
    def n_row_blocks(self) -> int:
        return -(-self.n_rows // self.row_block)

    @property
    def per_column(self) -> int:
        """Steps of `time` in a block."""
        return self.template.sizes["time"] // self.n_columns if self.days else 1

    @cached_property
    def arrays(self) -> dict[str, ArraySpec]:
        """By variable."""
        return {str(name): self._spec(str(name), variable) for name, variable in self.template.data_vars.items()}

    def grows_along(self, dims: Collection[Hashable]) -> bool:
        """Whether one of these dimensions is cut into blocks, and so may get longer."""
        return self.rows in dims or (bool(self.days) and "time" in dims)

    def row_indices(self, row_blocks: Sequence[int]) -> NDArray[np.intp]:
        """The rows in these blocks."""
        rows = np.asarray(row_blocks)[:, None] * self.row_block + np.arange(self.row_block)
        return rows[rows < self.n_rows]

    def block(self, row: int, column: int) -> Block:
        """The name of a block in the ledger, which stays the same when earlier days are added."""
        first_day = self.first_day + column * self.days if self.days else 0
        return int(row), int(first_day)

    def position(self, block: Block) -> tuple[int, int]:
        """The row and the column of a block, which may lie outside the layout."""
        row, first_day = block
        return row, (first_day - self.first_day) // self.days if self.days else 0

    def place(self, block: Block) -> tuple[int, int] | None:
        """The `position` of a block, or None if it lies outside the layout."""
        row, column = self.position(block)
        return (row, column) if row < self.n_row_blocks and 0 <= column < self.n_columns else None

    def file(self, variable: str, row: int, column: int) -> str:
        """The path, within the store, of a variable's file for a block."""
        return "/".join([variable, "c", *map(str, self.arrays[variable].index(row, column))])

    def labels(self, count: int | None = None) -> int:
        """A fingerprint of the first `count` labels along the rows."""
        return int(fingerprint_of(self.template[self.rows].values[:count].tolist())) if self.rows else 0

    def header(self) -> dict[str, Any]:
        """What a ledger keeps of the layout. Stored blocks stay valid while `shape` and the labels so far do."""
        patterns = {name: ["c", *map(str, spec.index("{row}", "{column}"))] for name, spec in self.arrays.items()}
        return {
            "files": {name: "/".join(parts) for name, parts in patterns.items()},
            "first_day": self.first_day,
            "days": self.days,
            "row_block": self.row_block,
            "rows_in_chunk": {name: spec.rows_in_chunk for name, spec in self.arrays.items()},
            "shape": self._shape,
            "n_rows": self.n_rows,
            "labels": self.labels(),
        }

    def continues(self, header: dict[str, Any]) -> bool:
        """Whether the blocks that were stored under a header keep their places and their meaning."""
        return header["shape"] == self._shape and header["labels"] == self.labels(header["n_rows"])

    @cached_property
    def _shape(self) -> int:
        """A fingerprint of the arrays, of the coordinates that cannot grow, and of the days on which blocks start."""
        arrays = {name: [spec.dims, spec.dtype.str, spec.block, spec.chunk] for name, spec in self.arrays.items()}
        fixed = {
            str(name): coordinate.values.tolist()
            for name, coordinate in self.template.coords.variables.items()
            if not self.grows_along(coordinate.dims)
        }
        phase = self.first_day % self.days if self.days else None
        return int(fingerprint_of([arrays, fixed, self.days, phase]))

    def _spec(self, name: str, variable: xr.DataArray) -> ArraySpec:
        dims, block = tuple(map(str, variable.dims)), list(variable.shape)
        for dim in filter(None, [self.rows, "time" if self.days else None]):
            if dim not in dims:
                raise ValueError(f"{name} needs the dimension `{dim}`: two blocks would write one file of it")
        row_axis = dims.index(self.rows) if self.rows else None
        time_axis = dims.index("time") if self.days else None
        if time_axis is not None:
            block[time_axis] = self.per_column
        chunk = list(block)
        if row_axis is not None:
            block[row_axis] = chunk[row_axis] = self.row_block
            while chunk[row_axis] % 2 == 0 and prod(chunk) > CHUNK_VALUES:
                chunk[row_axis] //= 2
            chunk[row_axis] = self.rows_in_chunk.get(name, chunk[row_axis])
        return ArraySpec(dims, variable.dtype, tuple(block), tuple(chunk), row_axis, time_axis)
