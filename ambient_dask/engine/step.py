"""What a method declares, so that the engine can store its result, resume it and spread it over a cluster."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.engine.cost import Cost, Workload
from ambient_dask.engine.fingerprints import Fingerprints

Counting = Callable[[Mapping[str, NDArray]], dict[str, int]]
Rows = Literal["station", "pair"]

KEPT = "kept"  # the entry of a block's counts that counts usable results


@dataclass(frozen=True)
class Axes:
    """The stations, pairs and days of a project, in their stored order."""

    stations: xr.Dataset
    """The coordinates along `station`."""
    pairs: xr.Dataset
    """The coordinates along `pair`, with the two ends in `station_a` and `station_b`."""
    first_day: int
    """In days since 1970."""
    live: NDArray[np.bool_]
    """Whether each station has data on each day."""
    station_block: int
    """The stations in a block of a new store."""
    pair_block: int
    """The pairs in a block of a new store."""

    @property
    def n_days(self) -> int:
        """From the first day to the last, with or without data."""
        return self.live.shape[1]

    @property
    def days(self) -> range:
        """From the first day to the last, in days since 1970."""
        return range(self.first_day, self.first_day + self.n_days)

    def rows(self, kind: str) -> xr.Dataset:
        """The coordinates along "station" or "pair"."""
        return self.stations if kind == "station" else self.pairs


class BlockSize(NamedTuple):
    """Of the blocks of a store."""

    rows: int
    days: int | None


@dataclass(frozen=True)
class Part:
    """The piece of a step's result that is asked for."""

    rows: xr.Dataset
    """The labels of its stations or pairs, with the coordinates that the step declares."""
    days: range
    """In days since 1970."""
    block: BlockSize
    """How the result will be cut. A step that chunks its graph like this is spared a rechunk."""


@dataclass(frozen=True)
class Need:
    """The result of an earlier step, as an input.

    A block gets the input's rows of the same kind, or else all of them; and its own days, or else all days.
    """

    step: str
    variables: tuple[str, ...] | None = None
    """By default, all."""
    before: int = 0
    """More days ahead of the block's own, as for a moving stack."""
    after: int = 0
    dates: tuple[date, date] | None = None
    """Only these days, inclusive."""
    stations: tuple[str, ...] | None = None
    """Only these stations, for a step without rows."""
    sparse: bool = False
    """Days on which none of the rows has data may be left out, as for a sum."""
    row_chunk: int | None = None
    """Rows in each chunk, where that is not the stored block."""


@dataclass(frozen=True)
class Files:
    """The input of a step that reads no other step."""

    what: str
    """In the plural, for the sentence "... have changed"."""
    fingerprints: Fingerprints = field(repr=False)
    """Of what each row reads on each of the project's days, and zero where there is nothing."""
    fingerprints_in_0_1_0: Callable[[xr.Dataset], Fingerprints] | None = None
    """Where that release took coordinates into them: what it made of these coordinates along the rows."""


@dataclass(frozen=True)
class Step:
    """One pass over the data. A stage is one step or several, which may share a store.

    A block of the result is a run of rows over `days` days. It is made where its first input has data. It is made
    anew when its settings, its revision or its coordinates change, or any cell of any input that it was given.
    """

    name: str
    stage: str
    """The table of the project file."""
    store: str
    """Its path in the output folder."""
    build: Callable[..., xr.Dataset]
    """Takes a `Part` and the slice of each of `needs`, and returns the lazy result. Extra days are cut off.

    Every variable has the step's rows, and `time` if it has days. It is first called on empty inputs, to find the
    layout of the store and to refuse wrong settings before any work.
    """
    settings: Mapping[str, Any]
    """All keys that bear on the values, from `Table.for_fingerprint`."""
    rows: Rows | None
    days: int | None
    """In a block. None for one block over all days: it has no `time`, or has all and is made anew when that grows."""
    needs: tuple[Need, ...] = ()
    files: Files | None = None
    """In place of `needs`."""
    coordinates: tuple[str, ...] = ()
    """The numbers along `station` or `pair` that bear on the values, such as `distance`. `build` sees no others."""
    revision: int = 1
    """Raise it when the same input and settings come to give other numbers."""
    correction: str = ""
    """What the latest revision has corrected, in a few words."""
    cost: Callable[[Workload], Cost] | None = None
    """For `plan`. By default it follows from the size of the inputs."""
    counts: Counting | None = None
    """For the closing account, from the arrays of one block. A run fails if no block counts any `KEPT`.

    A text variable called `notes` needs none: its entries are listed among what was skipped.
    """
    advice: str = ""
    """What to try when nothing is kept."""
    remarks: tuple[str, ...] = ()
    """Lines for the closing account, printed under the step."""
    costly: bool = False
    """Whether stored results are replaced only on request."""
    calendar: bool = False
    """Whether blocks start on the days since 1970 that `days` divides, so that earlier days leave them as they are."""
    why_not_stored: str = ""
    """For a step that only runs inside a later one: the end of the sentence "[table] needs ...", for the others."""


def station_indices(stations: xr.Dataset | xr.DataArray, pairs: xr.Dataset) -> NDArray[np.intp]:
    """Where A and B of each pair lie along `station`, shape (2, pair)."""
    names = stations.indexes["station"]
    return np.array([names.get_indexer(pairs[end].values) for end in ("station_a", "station_b")])
