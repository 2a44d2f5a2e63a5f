"""A project's work as the methods lay it out, one after another."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ambient_dask.archive.index import Index, Mapper
from ambient_dask.archive.settings import DataSettings
from ambient_dask.common.method import Tables
from ambient_dask.engine.skipped import Skipped
from ambient_dask.engine.step import Axes, Step
from ambient_dask.engine.store.axes import StoredAxes


@dataclass(frozen=True)
class Archive:
    """The files of a project, and how to look at them."""

    index: Index
    mapper: Mapper = map
    """Spreads the inspection of files over the workers."""
    is_scanned: bool = False
    """Whether the index is already up to date."""


@dataclass
class Pipeline:
    """What the `steps` of each method get. The methods that read files and that choose pairs fill in the axes."""

    tables: Tables
    output: Path
    archive: Archive
    stored: StoredAxes
    """The order of the stations and pairs that are already stored. New ones join the end."""
    lowest_frequency: float
    """Hz: the lowest that any method asks of the records."""
    steps: list[Step] = field(default_factory=list)
    """Those of the methods so far, in the order in which they run."""
    skipped: list[Skipped] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)
    """Files that could not be read just now, with the reason."""
    axes: Axes = field(init=False)
    components: str = field(init=False)
    """The letters that the records have."""
    sampling_rate: float = field(init=False)
    """Of the records, in Hz."""

    @property
    def data(self) -> DataSettings:
        return self.tables["data"]

    def table(self, name: str) -> Any:
        """A table of the project, or None if it has no such table."""
        return self.tables.get(name)

    def has(self, name: str) -> bool:
        """Whether an earlier method stores a step of this name."""
        return any(step.name == name and not step.why_not_stored for step in self.steps)

    def step(self, name: str) -> Step:
        """A step of an earlier method."""
        return {step.name: step for step in self.steps}[name]


def stored_first(labels: NDArray, stored: Sequence[str]) -> NDArray[np.intp]:
    """The indices that put the stored labels first, in their stored order, and leave the others in theirs."""
    place = pd.Index(stored, dtype=object).get_indexer(pd.Index(labels, dtype=object))
    place[place < 0] = len(stored)
    return np.argsort(place, kind="stable")
