"""The table [data]."""

from collections.abc import Sequence
from datetime import date
from os import PathLike
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from ambient_dask.errors import UsageError
from ambient_dask.settings.table import Table
from ambient_dask.settings.values import Many, ProjectPath, Some

Paths = str | PathLike[str] | Sequence[str | PathLike[str]]


def _split_at_commas(entries: tuple[str, ...]) -> tuple[str, ...]:
    """Data centres take "BH?,LH?" for two patterns, and so people type it."""
    patterns = [part.strip() for entry in entries for part in entry.split(",")]
    return tuple(dict.fromkeys(patterns))  # without repeats


Patterns = Annotated[Some[str], AfterValidator(_split_at_commas)]


class DataSettings(Table):
    """Which files, and which part of them."""

    paths: Many[ProjectPath] = ()
    """Folders, files or globs."""
    correlations: Many[ProjectPath] = ()
    """In place of `paths`: SAC correlations that were made elsewhere."""
    reverse_lag: bool = False
    """For `correlations` in which a wave that leaves the event arrives at negative lag."""
    inventory: Many[ProjectPath] = ()
    """Station metadata, or a station list. Those found under `paths` are used too."""
    stations: Patterns = ("*",)
    """Patterns for NET.STA or NET.STA.LOC."""
    channels: Patterns = ("*",)
    """Patterns for channel codes. Where a station has several sensors, the earlier pattern wins."""
    start: date | None = None
    """The first day."""
    end: date | None = None
    """The last day, which is included."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.paths) == bool(self.correlations):
            raise UsageError("[data] needs either data.paths or data.correlations.\nGive one of the two.")
        if self.reverse_lag and self.paths:
            raise UsageError("data.reverse_lag is for data.correlations, and does nothing to records.\nRemove it.")
        if self.start and self.end and self.end < self.start:
            raise UsageError(f"data.end = {self.end} lies before data.start = {self.start}.\nSwap or correct them.")
        return self
