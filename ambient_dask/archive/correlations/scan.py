"""The headers of all files, read once and noted for the next run."""

import json
from collections.abc import Callable, Iterable
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from ambient_dask.archive.correlations.file import End, Entry, inspect_correlations
from ambient_dask.archive.files import expand, walk
from ambient_dask.archive.settings import DataSettings
from ambient_dask.errors import UnusableFileError

VERSION = 1  # of what `inspect_correlations` finds; notes of another version are ignored
GROUP = 20  # files in one task of the mapper, since a correlation is far smaller than a record


class Scan(NamedTuple):
    """What was found under data.correlations, by path."""

    files: dict[str, Entry | str]
    """What each file holds, or why it cannot be used."""
    stamps: dict[str, str]
    """The size and the times of each file, which show whether it has changed."""
    unreadable: dict[str, str]
    """The error of each file or folder that could not be read just now."""

    @classmethod
    def empty(cls) -> "Scan":
        """One that has found nothing yet."""
        return cls(files={}, stamps={}, unreadable={})

    @classmethod
    def from_notes(cls, notes: bytes) -> "Scan":
        """The scan that wrote these `notes`, or an empty one if they are damaged or of another version."""
        scan = cls.empty()
        try:
            version, files = json.loads(notes)
        except ValueError:
            return scan
        if version == VERSION:
            for path, (stamp, noted) in files.items():
                scan.add(path, stamp, noted if isinstance(noted, str) else _entry_from_json(noted))
        return scan

    def add(self, path: str, stamp: str, found: Entry | str) -> None:
        """Record what a file holds, or why it cannot be used."""
        self.files[path] = found
        self.stamps[path] = stamp

    def notes(self) -> bytes:
        """JSON that spares the next scan the reading of unchanged files."""
        files = {path: [self.stamps[path], found] for path, found in self.files.items()}
        return json.dumps([VERSION, files]).encode()


def scan_correlations(
    data: DataSettings, exclude: Path | None = None, notes: bytes = b"", mapper: Callable[..., Iterable[Any]] = map
) -> Scan:
    """Inspect the files of data.correlations, except those that the `notes` of an earlier scan still describe.

    The folder `exclude` is passed over. `mapper` works like `map`, and may spread the reading over workers.
    """
    earlier = Scan.from_notes(notes)
    scan = Scan.empty()
    changed_stamps = {}
    for path, status in walk(expand(data.correlations, "data.correlations"), exclude):
        if isinstance(status, OSError):
            scan.unreadable[path] = status.strerror or str(status)
            continue
        stamp = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
        if earlier.stamps.get(path) == stamp:
            scan.add(path, stamp, earlier.files[path])
        else:
            changed_stamps[path] = stamp

    paths = list(changed_stamps)
    groups = [paths[start : start + GROUP] for start in range(0, len(paths), GROUP)]
    results = chain.from_iterable(mapper(inspect_correlations, groups))
    for path, result in zip(paths, results, strict=True):
        if isinstance(result, OSError):
            scan.unreadable[path] = result.strerror or str(result)
        elif isinstance(result, UnusableFileError):
            scan.add(path, changed_stamps[path], str(result))
        else:
            scan.add(path, changed_stamps[path], result)

    # A file that cannot be read just now, or whose folder cannot, is not gone: what was known of it stays.
    unreadable_prefixes = tuple(f"{path}/" for path in scan.unreadable)
    if unreadable_prefixes:
        for path, found in earlier.files.items():
            if f"{path}/".startswith(unreadable_prefixes):
                scan.add(path, earlier.stamps[path], found)
    return scan


def _entry_from_json(fields: list[Any]) -> Entry:
    """JSON holds each named tuple as a list."""
    source, receiver, *others = fields
    return Entry(End(*source), End(*receiver), *others)
