"""The completion records of one step. An absent chunk reads as no data, so only these tell what is done.

A ledger is a file of JSON lines that only the driver appends to. The last line on a subject holds. Each ends in a
tab and its checksum, and one that was cut short or is damaged is ignored.
"""

import json
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from ambient_dask.engine.store import STATE
from ambient_dask.engine.store.files import replacing
from ambient_dask.version import __version__

Block = tuple[int, int]  # the block of rows, and the first day since 1970 (zero without a time axis)
Entry = dict[str, Any]
"""A line on one `block`, with the `release` that wrote it. Stored ledgers fix the names of its keys.

A block that is done has its fingerprint in `mark`, the size and the checksum of its `files`, its counts in `tally`,
and perhaps `notes`. One that failed has an `error`, and one that is being made has nothing more.
"""

OPEN = 0  # in place of a fingerprint: the block's files may hold anything


class Ledger:
    """The header that describes a step's arrays, and the fingerprint of each block that was started."""

    header: dict[str, Any]
    fingerprints: dict[Block, int]
    _last_line: dict[Block, int]

    def __init__(self, output: Path, step: str) -> None:
        self.path = output / STATE / "ledgers" / f"{step}.jsonl"
        self._unsynced = False
        self._load()

    @property
    def has_results(self) -> bool:
        """Whether any block is done."""
        return any(self.fingerprints.values())

    def entries(self) -> Iterator[Entry]:
        """The last entry of each block. They are read from the file, so that they take no memory."""
        for number, line in enumerate(self._read()):
            if "block" in line and self._last_line.get(tuple(line["block"])) == number:
                yield line

    def append(self, entries: Iterable[Entry], sync: bool = True) -> None:
        """Add entries. One with `gone` forgets its block."""
        self._append([entry | {"release": __version__} for entry in entries])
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
            self._append([{"header": header}])
            self.sync()

    def clear(self) -> None:
        """Forget everything."""
        self._rewrite([])

    def compact(self) -> None:
        """Drop the lines that later ones have replaced, once they are the greater part."""
        if self._n_lines > 1.5 * len(self.fingerprints) + 100:
            self._rewrite(chain([{"header": self.header}], self.entries()))

    def translate(self, header: dict[str, Any], change: Callable[[Entry], Entry], write: bool) -> None:
        """Give the ledger another header, and change each entry: in the file, all at once, or else only in memory."""
        entries = map(change, self.entries())
        if write:
            self._rewrite(chain([{"header": header}], entries))
        else:
            self.fingerprints = {tuple(entry["block"]): entry.get("mark", OPEN) for entry in entries}
            self.header = header

    def _append(self, lines: list[Entry]) -> None:
        if not lines:
            return
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab") as file:
            file.write(b"".join(map(_encode, lines)))
        self._unsynced = True
        for line in lines:
            self._take(line)

    def _rewrite(self, lines: Iterable[Entry]) -> None:
        with replacing(self.path) as file:
            file.writelines(map(_encode, lines))
        self._load()

    def _load(self) -> None:
        self.header, self.fingerprints, self._last_line = {}, {}, {}
        self._n_lines = 0
        for line in self._read():
            self._take(line)

    def _read(self) -> Iterator[Entry]:
        """The lines that are whole."""
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            for text in file:
                content, _, checksum = text.rstrip(b"\n").rpartition(b"\t")
                if checksum == b"%08x" % zlib.crc32(content):
                    yield json.loads(content)

    def _take(self, line: Entry) -> None:
        """Bring the state in memory up to date with the next line."""
        if "header" in line:
            self.header = line["header"]
        elif line.get("gone"):
            self.fingerprints.pop(tuple(line["block"]), None)
            self._last_line.pop(tuple(line["block"]), None)
        else:
            block = tuple(line["block"])
            self.fingerprints[block] = line.get("mark", OPEN)
            self._last_line[block] = self._n_lines
        self._n_lines += 1


class Ledgers:
    """The ledgers of an output folder, by step. Each is read at its first use."""

    def __init__(self, output: Path) -> None:
        self.output = output
        self._by_step: dict[str, Ledger] = {}

    def __getitem__(self, step: str) -> Ledger:
        if step not in self._by_step:
            self._by_step[step] = Ledger(self.output, step)
        return self._by_step[step]


def _encode(line: Entry) -> bytes:
    """It starts with its line break, so that it is apart from one that was cut short."""
    content = json.dumps(line).encode()
    return b"\n%s\t%08x" % (content, zlib.crc32(content))
