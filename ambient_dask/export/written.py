"""What an export tells the user."""

from pathlib import Path
from typing import NamedTuple


class Written(NamedTuple):
    """A file or a folder, and how much data went into it, such as 12 "rows"."""

    path: Path
    amount: int
    unit: str
