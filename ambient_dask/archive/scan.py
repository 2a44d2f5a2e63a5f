"""Bringing the index up to date with the files of a project."""

import os
from collections.abc import Sequence
from pathlib import Path

from ambient_dask.archive.files import expand
from ambient_dask.archive.index import Index, Mapper
from ambient_dask.archive.settings import DataSettings
from ambient_dask.errors import AmbientDaskError, UsageError


def scan(
    index: Index, data: DataSettings, with_responses: bool, exclude: Path | None = None, mapper: Mapper = map
) -> None:
    """Bring an index up to date with the files that [data] names, apart from those in the folder `exclude`."""
    paths = expand(data.paths, "data.paths")
    inventories = expand(data.inventory, "data.inventory")
    responses_of = data.channels if with_responses else ()  # evaluating a response is slow
    index.update([*paths, *inventories], responses_of, exclude, mapper)
    check_inventories(index, inventories)


def check_inventories(index: Index, inventories: Sequence[Path]) -> None:
    """Refuse an entry of data.inventory in which the index has found no metadata."""
    for path in inventories:
        name = os.path.normpath(path)
        if reason := index.unreadable.get(name):
            raise AmbientDaskError(f"{path} cannot be read: {reason}.\nMend that and run again.")
        if not index.has_metadata(path):
            fault = index.faults().get(name, "no station metadata")
            raise UsageError(
                f"data.inventory names {path}: {fault}.\n"
                "Correct it, or give StationXML, dataless SEED, RESP, SAC poles and zeros, or a station list."
            )
