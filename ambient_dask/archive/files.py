"""Finding files, and opening them whatever their packing."""

import glob
import mmap
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import cast

from ambient_dask.archive.formats import HEAD, Format, check_size, detect
from ambient_dask.archive.packing import Member, Unpacker
from ambient_dask.errors import UnusableFileError, UsageError

MAPPED = 2**28  # bytes, past which miniSEED is left on the disk and paged in


def members(path: str) -> Iterator[Member]:
    """A file unpacked, or each file of a bundle. An `OSError` is left to the caller: it may pass."""
    with Path(path).open("rb") as file:
        kind, size = detect(file.read(HEAD)), os.fstat(file.fileno()).st_size
        check_size(kind, size)
        file.seek(0)
        if kind == "mseed" and size > MAPPED:
            content = cast(bytes, mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ))
        else:
            content = file.read(size)
    return Unpacker(size).members(Member("", None, content), kind)


def load(path: str) -> tuple[Format, bytes]:
    """The format and the content of one file, which may be compressed."""
    found = members(path)
    first = next(found, Member("", None, b"", "empty file"))
    if first.name and next(found, None):
        raise UnusableFileError("a bundle of several files: unpack it")
    if first.kind is None:
        raise UnusableFileError(first.fault)
    return first.kind, first.content


def expand(patterns: Iterable[Path], key: str) -> list[Path]:
    """The folders and files that the setting `key` names. Each of its entries must name something."""
    found = []
    for pattern in patterns:
        matches = [pattern] if pattern.exists() else _glob(pattern)
        if not matches:
            raise UsageError(
                f"{key} names {pattern}, but there is no such folder or file.\n"
                "Correct the path: it is relative to the project file."
            )
        found += matches
    return found


def _glob(pattern: Path) -> list[Path]:
    """Matches of a pattern whose leading folders may themselves hold brackets or stars."""
    base = next(parent for parent in pattern.parents if parent.exists())
    names = glob.glob(str(pattern.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
    return [base / name for name in sorted(names)]


def walk(roots: Iterable[Path], exclude: Path | None = None) -> Iterator[tuple[str, os.stat_result | OSError]]:
    """Every file under `roots`, through links, with its status or with the error that hides it."""
    seen = {(status.st_dev, status.st_ino) for status in ([exclude.stat()] if exclude and exclude.exists() else [])}
    pending = [os.path.normpath(root) for root in roots]
    while pending:
        path = Path(name := pending.pop())
        try:
            status = path.stat()
            if path.is_file():
                yield name, status
            elif path.is_dir() and (status.st_dev, status.st_ino) not in seen:
                seen.add((status.st_dev, status.st_ino))
                pending += sorted((str(p) for p in path.iterdir() if not p.name.startswith(".")), reverse=True)
        except OSError as error:
            yield name, error
