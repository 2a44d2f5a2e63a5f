"""Files that people type."""

import csv
from collections.abc import Sequence
from pathlib import Path

from ambient_dask.errors import UsageError


def read_text(path: Path) -> str:
    """The text of a typed file, with plain line ends. The message of an error does not name the file."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise UsageError(f"It cannot be read: {error}.\nGive the path of a text file.") from None


def read_numbers(path: Path, columns: Sequence[str]) -> list[tuple[float, ...]]:
    """The rows of a table of numbers, such as a phase curve, with these columns in this order."""
    rows = [row for row in csv.reader(read_text(path).splitlines()) if row]
    return [tuple(map(float, row[: len(columns)])) for row in rows if not row[0].strip()[:1].isalpha()]
