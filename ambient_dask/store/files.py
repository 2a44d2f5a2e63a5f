"""Files that are either whole or as they were, whenever the writer dies."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

PARTIAL = ".partial-"


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside the file, flush to the disk, then rename."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL}{path.name}-{uuid.uuid4().hex}")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


def write_file(path: Path, content: bytes) -> None:
    """Write a file through `replacing`."""
    with replacing(path) as file:
        file.write(content)


def update_file(path: Path, content: bytes) -> None:
    """`write_file`, unless the file already holds this."""
    if not path.is_file() or path.read_bytes() != content:
        write_file(path, content)


def sweep_partial(path: Path) -> None:
    """Remove what dead writers of this file left beside it."""
    for partial in path.parent.glob(f"{PARTIAL}{path.name}-*"):
        partial.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Flush a folder's names to the disk, where the system can."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
