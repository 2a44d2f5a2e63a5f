"""The completion records of one step. An absent chunk reads as no data, so only these tell what is done.

A ledger is a file of JSON lines that only the driver appends to. The last line on a subject holds. Each ends in a
tab and its checksum, and one that was cut short or is damaged is ignored.
"""

import json
import os
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from ambient_dask.store import STATE
from ambient_dask.store.files import replacing

Block = tuple[int, int]  # the block of rows, and the first day since 1970 (zero without a time axis)
Entry = dict[str, Any]
"""`block`, and either `mark`, `files`, `tally` and `notes` if it is done, or `error`, or nothing while it runs."""

OPEN = 0  # in place of a mark: the block's files may hold anything


class Ledger:
    """The header that describes a step's arrays, and the mark of each block that was started."""

    def __init__(self, output: Path, step: str) -> None:
        self.path = output / STATE / "ledgers" / f"{step}.jsonl"
        self.header: dict[str, Any] = {}
        self.marks: dict[Block, int] = {}
        self._lines: dict[Block, int] = {}
        self._n_lines = 0
        self._unsynced = False
        for number, line in self._read():
            self._take(number, line)

    def entries(self) -> Iterator[Entry]:
        """The last entry of each block. They are read from the file, so that they take no memory."""
        for number, line in self._read():
            if "block" in line and self._lines.get(tuple(line["block"])) == number:
                yield line

    def append(self, lines: Iterable[Entry], sync: bool = True) -> None:
        """Add entries. One with `gone` forgets its block."""
        lines = list(lines)
        if not lines:
            return
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab") as file:
            file.write(b"".join(map(_encode, lines)))
        self._unsynced = True
        for line in lines:
            self._take(self._n_lines, line)
        if sync:
            self.sync()

    def sync(self) -> None:
        """Flush what was appended to the disk."""
        if self._unsynced:
            with self.path.open("ab") as file:
                os.fsync(file.fileno())
            self._unsynced = False

    def set_header(self, header: dict[str, Any]) -> None:
        """Describe the arrays anew, and keep the entries."""
        if header != self.header:
            self.append([{"header": header}])

    def clear(self) -> None:
        """Forget everything."""
        self._rewrite([])

    def compact(self) -> None:
        """Drop the lines that later ones have replaced, once they are the greater part."""
        if self._n_lines > 1.5 * len(self.marks) + 100:
            self._rewrite(chain([{"header": self.header}], self.entries()))

    def _rewrite(self, lines: Iterable[Entry]) -> None:
        with replacing(self.path) as file:
            file.writelines(map(_encode, lines))
        self.header, self.marks, self._lines, self._n_lines = {}, {}, {}, 0
        for number, line in self._read():
            self._take(number, line)

    def _read(self) -> Iterator[tuple[int, Entry]]:
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            number = 0
            for text in file:
                content, _, checksum = text.rstrip(b"\n").rpartition(b"\t")
                if checksum == b"%08x" % zlib.crc32(content):
                    yield number, json.loads(content)
                    number += 1

    def _take(self, number: int, line: Entry) -> None:
        self._n_lines = number + 1
        if "header" in line:
            self.header = line["header"]
        elif line.get("gone"):
            self.marks.pop(tuple(line["block"]), None)
            self._lines.pop(tuple(line["block"]), None)
        else:
            block = tuple(line["block"])
            self.marks[block], self._lines[block] = line.get("mark", OPEN), number


def _encode(line: Entry) -> bytes:
    """It starts with its line break, so that it is apart from one that was cut short."""
    content = json.dumps(line).encode()
    return b"\n%s\t%08x" % (content, zlib.crc32(content))
