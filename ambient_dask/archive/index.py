"""An index of the archive by channel and day. It is an SQLite file, so that a rerun reads only new files."""

import json
import os
import shutil
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.channels import Channel
from ambient_dask.archive.contents import Contents, inspect_file
from ambient_dask.archive.files import walk
from ambient_dask.archive.metadata import Epoch
from ambient_dask.signal.response import Response

# Like the built-in `map`, for `inspect_file` over paths. A run's spreads the files over its workers.
Mapper = Callable[[Callable[[str], Contents | OSError], Sequence[str]], Iterable[Contents | OSError]]

VERSION = 1  # of the tables, and of what `inspect_file` finds; an index of another version is rebuilt
BATCH = 5000  # files between commits
COPY_ATTEMPTS = 3
COVERAGE = np.dtype([("channel", "i4"), ("day", "i4"), ("seconds", "f4"), ("digest", "u8")])
# files: `stamp` holds the size and the times by which a change is seen. `responses_of` holds the patterns of the
#     channels whose responses were evaluated, and is NULL for a file without metadata. Paths are bytes, since a name
#     need not be UTF-8.
# spans: the seconds of data that a file has of a channel on a day.
# channels, epochs: the fields of a Channel or an Epoch, as JSON. A response is stored once, however many share it.
# seen: the paths that the current update has come across.
TABLES = """
CREATE TABLE IF NOT EXISTS files (
    id INTEGER PRIMARY KEY, path BLOB UNIQUE, stamp TEXT, responses_of TEXT, digest INTEGER, faults TEXT);
CREATE TABLE IF NOT EXISTS channels (id INTEGER PRIMARY KEY, channel TEXT UNIQUE);
CREATE TABLE IF NOT EXISTS spans (
    day INTEGER, channel INTEGER, file INTEGER REFERENCES files ON DELETE CASCADE, seconds REAL,
    PRIMARY KEY (day, channel, file)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS responses (id INTEGER PRIMARY KEY, response BLOB UNIQUE);
CREATE TABLE IF NOT EXISTS epochs (file INTEGER REFERENCES files ON DELETE CASCADE, epoch TEXT, response INTEGER);
CREATE INDEX IF NOT EXISTS spans_of_file ON spans (file);
CREATE INDEX IF NOT EXISTS epochs_of_file ON epochs (file);
CREATE TEMP TABLE seen (path BLOB PRIMARY KEY) WITHOUT ROWID;
"""
AT_OR_UNDER = "path = ? OR path BETWEEN ? AND ?"  # takes the values of `_at_or_under`


class Index:
    """What each file of an archive holds. Without a `path` it lives in memory."""

    def __init__(self, path: Path | None = None) -> None:
        self._db = _connect(path)
        self.unreadable: dict[str, str] = {}
        """Files and folders that the last `update` could not read, with the reason. What was known of them stays."""

    def close(self) -> None:
        self._db.close()

    def update(
        self, roots: Sequence[Path], responses_of: tuple[str, ...], exclude: Path | None = None, mapper: Mapper = map
    ) -> None:
        """Inspect the new and changed files under `roots`, and forget those that are gone.

        Responses are evaluated for the channels that match the patterns `responses_of`.
        """
        self.unreadable = {}
        self._db.execute("DELETE FROM seen")
        patterns = json.dumps(responses_of)
        changed = self._changed(walk(roots, exclude), patterns)
        inspect = partial(inspect_file, responses_of=responses_of)
        # Each batch is committed, so that a scan that is stopped need not start again.
        while stamps := dict(islice(changed, BATCH)):
            results = mapper(inspect, list(stamps))
            for (path, stamp), result in zip(stamps.items(), results, strict=True):
                if isinstance(result, OSError):
                    self.unreadable[path] = result.strerror or str(result)
                else:
                    self._enter(path, stamp, patterns if result.epochs else None, result)
            self._db.commit()
        # A file that cannot be read just now is not gone, and nor are those in such a folder.
        for path in self.unreadable:
            query = f"INSERT OR IGNORE INTO seen SELECT path FROM files WHERE {AT_OR_UNDER}"
            self._db.execute(query, _at_or_under(path))
        self._db.execute("DELETE FROM files WHERE path NOT IN seen")
        self._db.commit()

    def channels(self) -> dict[int, Channel]:
        """Every channel that a file has ever held, by its number in the index."""
        rows = self._db.execute("SELECT * FROM channels")
        return {key: Channel(*json.loads(text)) for key, text in rows}

    def coverage(self) -> NDArray[np.void]:
        """For each channel and day with data: the seconds of it, and a digest of the files that hold it."""
        rows = self._db.execute(
            "SELECT channel, day, sum(seconds), sum(digest) FROM spans JOIN files ON file = id GROUP BY day, channel"
        )
        return np.fromiter(rows, COVERAGE)

    def files_on(self, day: int) -> Iterator[tuple[int, str, int, float]]:
        """Channel, path, digest and seconds of each file's data on a day."""
        query = "SELECT channel, path, digest, seconds FROM spans JOIN files ON file = id WHERE day = ? ORDER BY path"
        for channel, path, digest, seconds in self._db.execute(query, (day,)).fetchall():
            yield channel, os.fsdecode(path), digest, seconds

    def epochs(self) -> list[Epoch]:
        """Every distinct channel epoch."""
        responses = {key: Response(table) for key, table in self._db.execute("SELECT * FROM responses")}
        epochs = []
        for text, response_key in self._db.execute("SELECT DISTINCT epoch, response FROM epochs"):
            epoch = Epoch(*json.loads(text))
            epochs.append(replace(epoch, response=responses.get(response_key)))
        return epochs

    def faults(self) -> dict[str, str]:
        """What is wrong with each file that could not be used in full."""
        rows = self._db.execute("SELECT path, faults FROM files WHERE faults != '' ORDER BY path")
        return {os.fsdecode(path): faults for path, faults in rows}

    def has_metadata(self, path: Path) -> bool:
        """Whether this file, or a file in this folder, holds channel epochs."""
        query = f"SELECT 1 FROM epochs JOIN files ON file = id WHERE {AT_OR_UNDER}"
        return self._db.execute(query, _at_or_under(os.path.normpath(path))).fetchone() is not None

    def _changed(
        self, files: Iterable[tuple[str, os.stat_result | OSError]], responses_of: str
    ) -> Iterator[tuple[str, str]]:
        """The path and the stamp of each file that must be inspected. All are entered as seen."""
        for path, status in files:
            if isinstance(status, OSError):
                self.unreadable[path] = status.strerror or str(status)
                continue
            name = os.fsencode(path)
            is_first_visit = self._db.execute("INSERT OR IGNORE INTO seen VALUES (?)", (name,)).rowcount
            if not is_first_visit:  # two roots overlap
                continue
            # The time of the last change of status catches a file that is rewritten under its old date.
            stamp = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
            # Metadata are also read again when the responses of other channels are wanted.
            query = "SELECT 1 FROM files WHERE path = ? AND stamp = ? AND coalesce(responses_of = ?, 1)"
            if not self._db.execute(query, (name, stamp, responses_of)).fetchone():
                yield path, stamp

    def _enter(self, path: str, stamp: str, responses_of: str | None, contents: Contents) -> None:
        """Replace what is known of a file."""
        name = os.fsencode(path)
        faults = "; ".join(dict.fromkeys(contents.faults))
        self._db.execute("DELETE FROM files WHERE path = ?", (name,))  # which takes its spans and epochs along
        row = (name, stamp, responses_of, contents.digest, faults)
        file = self._db.execute("INSERT INTO files VALUES (NULL, ?, ?, ?, ?, ?)", row).lastrowid
        for (channel, day), seconds in contents.seconds.items():
            channel_key = self._number("channel", json.dumps(channel))
            self._db.execute("INSERT INTO spans VALUES (?, ?, ?, ?)", (day, channel_key, file, seconds))
        for epoch in contents.epochs:
            response_key = self._number("response", epoch.response.table) if epoch.response else None
            text = json.dumps(astuple(replace(epoch, response=None)))
            self._db.execute("INSERT INTO epochs VALUES (?, ?, ?)", (file, text, response_key))

    def _number(self, kind: str, value: str | bytes) -> int:
        """The number of a channel or a response, which is entered if it is new."""
        self._db.execute(f"INSERT OR IGNORE INTO {kind}s VALUES (NULL, ?)", (value,))
        return self._db.execute(f"SELECT id FROM {kind}s WHERE {kind} = ?", (value,)).fetchone()[0]


def copy_index(path: Path, target: Path) -> None:
    """Copy an index that a driver may be writing. To open it in place would undo that driver's transaction.

    If it does not hold still, or does not exist, there is no copy.
    """
    for _ in range(COPY_ATTEMPTS):
        with suppress(FileNotFoundError):
            before = _sizes_and_times(path)
            shutil.copyfile(path, target)
            has_journal = len(before) > 1
            if has_journal:  # with which SQLite undoes, in the copy, the transaction that is under way
                shutil.copyfile(_journal(path), _journal(target))
            if _sizes_and_times(path) == before:
                return
        _delete(target)


def _at_or_under(path: str) -> tuple[bytes, bytes, bytes]:
    """The values for AT_OR_UNDER. "0" follows "/" in ASCII, so the range holds all that starts with "path/"."""
    name = os.fsencode(path)
    return name, name + b"/", name + b"0"


def _journal(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")


def _sizes_and_times(path: Path) -> list[tuple[int, int]]:
    """Of an index and of its journal, as far as they exist."""
    statuses = [file.stat() for file in (path, _journal(path)) if file.exists()]
    return [(status.st_size, status.st_mtime_ns) for status in statuses]


def _delete(path: Path) -> None:
    """An index with its journal."""
    path.unlink(missing_ok=True)
    _journal(path).unlink(missing_ok=True)


def _connect(path: Path | None) -> sqlite3.Connection:
    """Open an index. One that is damaged or of another version is deleted: a scan makes it anew."""
    # Without file locks, which parallel file systems often lack. Only the driver opens the file.
    address = f"{path.absolute().as_uri()}?nolock=1" if path else ":memory:"
    db = sqlite3.connect(address, uri=True)
    if not path or not path.stat().st_size:
        db.execute(f"PRAGMA user_version = {VERSION}")
    elif not _is_usable(db):
        db.close()
        _delete(path)
        return _connect(path)
    db.executescript(f"PRAGMA foreign_keys = ON; {TABLES}")
    return db


def _is_usable(db: sqlite3.Connection) -> bool:
    try:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        return version == VERSION and db.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok"
    except sqlite3.DatabaseError:
        return False
