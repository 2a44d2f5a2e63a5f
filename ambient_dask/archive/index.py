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

Mapper = Callable[[Callable[[str], Contents | OSError], Sequence[str]], Iterable[Contents | OSError]]

VERSION = 1  # of the tables, and of what `inspect_file` finds; an index of another version is rebuilt
BATCH = 5000  # files between commits
COVERAGE = np.dtype([("channel", "i4"), ("day", "i4"), ("seconds", "f4"), ("digest", "u8")])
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
        changed = self._changed(walk(roots, exclude), json.dumps(responses_of))
        while batch := dict(islice(changed, BATCH)):
            results = mapper(partial(inspect_file, responses_of=responses_of), list(batch))
            for (path, stamp), result in zip(batch.items(), results, strict=True):
                if isinstance(result, OSError):
                    self.unreadable[path] = result.strerror or str(result)
                else:
                    self._enter(path, stamp, json.dumps(responses_of) if result.epochs else None, result)
            self._db.commit()
        for name in map(os.fsencode, self.unreadable):
            self._db.execute(
                "INSERT OR IGNORE INTO seen SELECT path FROM files WHERE path = ? OR path BETWEEN ? AND ?",
                (name, name + b"/", name + b"0"),
            )
        self._db.execute("DELETE FROM files WHERE path NOT IN seen")
        self._db.commit()

    def channels(self) -> dict[int, Channel]:
        """Every channel that a file has ever held, by its number in the index."""
        return {key: Channel(*json.loads(text)) for key, text in self._db.execute("SELECT * FROM channels")}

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
        rows = self._db.execute("SELECT DISTINCT epoch, response FROM epochs")
        return [replace(Epoch(*json.loads(text)), response=responses.get(key)) for text, key in rows]

    def faults(self) -> dict[str, str]:
        """What is wrong with each file that could not be used in full."""
        rows = self._db.execute("SELECT path, faults FROM files WHERE faults != '' ORDER BY path")
        return {os.fsdecode(path): faults for path, faults in rows}

    def has_metadata(self, path: Path) -> bool:
        """Whether this file, or a file in this folder, holds channel epochs."""
        name = os.fsencode(os.path.normpath(path))
        query = "SELECT 1 FROM epochs JOIN files ON file = id WHERE path = ? OR path BETWEEN ? AND ?"
        return self._db.execute(query, (name, name + b"/", name + b"0")).fetchone() is not None

    def _changed(
        self, files: Iterable[tuple[str, os.stat_result | OSError]], responses_of: str
    ) -> Iterator[tuple[str, str]]:
        for path, status in files:
            if isinstance(status, OSError):
                self.unreadable[path] = status.strerror or str(status)
            elif self._db.execute("INSERT OR IGNORE INTO seen VALUES (?)", (os.fsencode(path),)).rowcount:
                # The time of the last change of status catches a file that is rewritten under its old date.
                stamp = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
                query = "SELECT 1 FROM files WHERE path = ? AND stamp = ? AND coalesce(responses_of = ?, 1)"
                if not self._db.execute(query, (os.fsencode(path), stamp, responses_of)).fetchone():
                    yield path, stamp

    def _enter(self, path: str, stamp: str, responses_of: str | None, contents: Contents) -> None:
        self._db.execute("DELETE FROM files WHERE path = ?", (os.fsencode(path),))
        file = self._db.execute(
            "INSERT INTO files VALUES (NULL, ?, ?, ?, ?, ?)",
            (os.fsencode(path), stamp, responses_of, contents.digest, "; ".join(dict.fromkeys(contents.faults))),
        ).lastrowid
        for (channel, day), seconds in contents.seconds.items():
            key = self._number("channel", json.dumps(channel))
            self._db.execute("INSERT INTO spans VALUES (?, ?, ?, ?)", (day, key, file, seconds))
        for epoch in contents.epochs:
            response = self._number("response", epoch.response.table) if epoch.response else None
            text = json.dumps(astuple(replace(epoch, response=None)))
            self._db.execute("INSERT INTO epochs VALUES (?, ?, ?)", (file, text, response))

    def _number(self, kind: str, value: str | bytes) -> int:
        """The number of a channel or a response, which is entered if it is new."""
        self._db.execute(f"INSERT OR IGNORE INTO {kind}s VALUES (NULL, ?)", (value,))
        return self._db.execute(f"SELECT id FROM {kind}s WHERE {kind} = ?", (value,)).fetchone()[0]


def copy_index(path: Path, target: Path) -> None:
    """Copy an index that a driver may be writing. To open it in place would undo that driver's transaction.

    If it does not hold still, or does not exist, there is no copy.
    """

    def stamps() -> list[tuple[int, int]]:
        return [(own.stat().st_size, own.stat().st_mtime_ns) for own in (path, _journal(path)) if own.exists()]

    for _ in range(3):
        with suppress(FileNotFoundError):
            before = stamps()
            shutil.copyfile(path, target)
            if len(before) > 1:
                shutil.copyfile(_journal(path), _journal(target))
            if stamps() == before:
                return
        for own in (target, _journal(target)):
            own.unlink(missing_ok=True)


def _journal(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")


def _connect(path: Path | None) -> sqlite3.Connection:
    # Without file locks, which parallel file systems often lack. Only the driver opens the file.
    db = sqlite3.connect(f"{path.absolute().as_uri()}?nolock=1" if path else ":memory:", uri=True)
    if path and path.stat().st_size:
        try:
            current = db.execute("PRAGMA user_version").fetchone()[0] == VERSION
            current = current and db.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok"
        except sqlite3.DatabaseError:
            current = False
        if not current:
            db.close()
            path.unlink()
            _journal(path).unlink(missing_ok=True)
            return _connect(path)
    else:
        db.execute(f"PRAGMA user_version = {VERSION}")
    db.executescript(f"PRAGMA foreign_keys = ON; {TABLES}")
    return db
