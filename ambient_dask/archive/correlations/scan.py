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
GROUP = 20  # files that the mapper takes for one, since a correlation is far smaller than a record


class Scan(NamedTuple):
    """What each file holds, or why it cannot be used; and the files that could not be read just now."""

    files: dict[str, Entry | str]
    stamps: dict[str, str]
    unreadable: dict[str, str]

    def notes(self) -> bytes:
        """What spares the next scan the reading of unchanged files."""
        return json.dumps([VERSION, {path: [self.stamps[path], own] for path, own in self.files.items()}]).encode()


def scan_correlations(
    data: DataSettings, exclude: Path | None = None, notes: bytes = b"", mapper: Callable[..., Iterable[Any]] = map
) -> Scan:
    """Inspect the files of data.correlations, except those that the `notes` of an earlier scan still describe."""
    known, scan, changed = _from_notes(notes), Scan({}, {}, {}), {}
    for path, status in walk(expand(data.correlations, "data.correlations"), exclude):
        if isinstance(status, OSError):
            scan.unreadable[path] = status.strerror or str(status)
        elif known.stamps.get(path) == (stamp := f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"):
            scan.files[path], scan.stamps[path] = known.files[path], stamp
        else:
            changed[path] = stamp
    paths = list(changed)
    results = mapper(inspect_correlations, [paths[start : start + GROUP] for start in range(0, len(paths), GROUP)])
    for path, result in zip(paths, chain.from_iterable(results), strict=True):
        if isinstance(result, OSError):
            scan.unreadable[path] = result.strerror or str(result)
        else:
            scan.files[path] = str(result) if isinstance(result, UnusableFileError) else result
            scan.stamps[path] = changed[path]
    if hidden := tuple(f"{path}/" for path in scan.unreadable):  # what was known of them stays
        for path in known.files:
            if f"{path}/".startswith(hidden):
                scan.files[path], scan.stamps[path] = known.files[path], known.stamps[path]
    return scan


def _from_notes(notes: bytes) -> Scan:
    scan = Scan({}, {}, {})
    try:
        version, files = json.loads(notes)
    except ValueError:
        return scan
    for path, (stamp, own) in files.items() if version == VERSION else ():
        scan.files[path] = own if isinstance(own, str) else Entry(End(*own[0]), End(*own[1]), *own[2:])
        scan.stamps[path] = stamp
    return scan
