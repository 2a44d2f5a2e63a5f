"""Finding files, and telling their format from their first bytes."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

from ambient_dask.errors import UnusableFileError, UsageError

Format = Literal["mseed", "seed", "sac", "stationxml"]

HEAD = 4096  # bytes that tell the format
MSEED = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03")
SEED = re.compile(rb"[0-9 ]{6}V ")
SAC_VERSIONS = {version.to_bytes(4, order) for version in (6, 7) for order in ("little", "big")}


def detect(head: bytes) -> Format:
    """The format of a file that starts with these bytes. Only these formats are ever parsed."""
    if not head:
        raise UnusableFileError("empty file")
    if MSEED.match(head):
        return "mseed"
    if SEED.match(head):
        return "seed"
    if head[304:308] in SAC_VERSIONS:
        return "sac"
    if b"FDSNStationXML" in head:
        return "stationxml"
    raise UnusableFileError("not miniSEED, SEED, SAC or StationXML")


def load(path: str) -> tuple[Format, bytes]:
    """The format and the content of a file. An `OSError` is left to the caller: it may pass."""
    with Path(path).open("rb") as file:
        kind = detect(file.read(HEAD))
        file.seek(0)
        return kind, file.read()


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
