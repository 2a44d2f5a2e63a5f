"""Finding files, and opening them whatever their packing."""

import glob
import mmap
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import cast

from ambient_dask.archive.formats import HEAD, MIB, Format, check_size, detect
from ambient_dask.archive.packing import Member, Unpacker
from ambient_dask.errors import UnusableFileError, UsageError

MAPPED = 256 * MIB  # bytes, past which miniSEED is left on the disk and paged in


def members(path: str) -> Iterator[Member]:
    """A file unpacked, or each file of a bundle. An `OSError` is left to the caller, since it may be temporary."""
    with Path(path).open("rb") as file:
        kind = detect(file.read(HEAD))
        size = os.fstat(file.fileno()).st_size
        check_size(kind, size)
        file.seek(0)
        if kind == "mseed" and size > MAPPED:
            content = cast(bytes, mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ))
        else:
            content = file.read(size)
    return Unpacker(size).members(Member(name="", kind=None, content=content), kind)


def load(path: str) -> tuple[Format, bytes]:
    """The format and the content of one file, which may be compressed."""
    found = members(path)
    first = next(found, Member.unusable(name="", fault="empty file"))
    is_in_bundle = bool(first.name)
    if is_in_bundle and next(found, None):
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


def existing_parent(path: Path) -> Path:
    """The nearest folder above a path that exists."""
    return next(parent for parent in path.parents if parent.exists())


def _glob(pattern: Path) -> list[Path]:
    """Matches of a pattern whose leading folders may themselves hold brackets or stars."""
    base = existing_parent(pattern)
    names = glob.glob(str(pattern.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
    return [base / name for name in sorted(names)]


def walk(roots: Iterable[Path], exclude: Path | None = None) -> Iterator[tuple[str, os.stat_result | OSError]]:
    """Every file under `roots`, through links, with its status or with the error that hides it.

    Hidden files and folders are passed over, and so is the folder `exclude`.
    """
    # Links may form a loop, so each folder is entered once, by whichever path reaches it first.
    visited = set()
    if exclude and exclude.exists():
        visited.add(_identity(exclude.stat()))
    pending = [os.path.normpath(root) for root in roots]
    while pending:
        name = pending.pop()
        path = Path(name)
        try:
            status = path.stat()
            if path.is_file():
                yield name, status
            elif path.is_dir() and _identity(status) not in visited:
                visited.add(_identity(status))
                children = [str(child) for child in path.iterdir() if not child.name.startswith(".")]
                pending += sorted(children, reverse=True)  # they are taken from the end
        except OSError as error:
            yield name, error


def _identity(status: os.stat_result) -> tuple[int, int]:
    """What all paths to one folder share: the device and the inode."""
    return status.st_dev, status.st_ino
