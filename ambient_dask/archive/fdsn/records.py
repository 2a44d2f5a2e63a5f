"""Channel-days from an FDSN service, as the files of an SDS archive."""

import threading
import time
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import pymseed
from obspy import UTCDateTime

from ambient_dask.archive.channels import clean
from ambient_dask.archive.fdsn.service import Service, TooLargeError
from ambient_dask.archive.fdsn.stations import Codes
from ambient_dask.engine.store.files import sweep_partial, write_file
from ambient_dask.errors import UnusableFileError
from ambient_dask.units import DAY

State = Literal["no data", "recent", "final"]

STATE = ".fetch"  # hidden, so that the scan passes over it
SETTLED = 3 * DAY  # s after its end, from which a day is taken to get no more data
SHORTEST_REQUEST = 600  # s


class Record(NamedTuple):
    """One miniSEED record. `end` is when the sample after its last is due, in seconds since 1970."""

    start: float
    end: float
    content: bytes


class Sds:
    """An archive, and a journal of what its files cannot show: the days without data, and those that may grow."""

    def __init__(self, root: Path, service: Service) -> None:
        self._root, self._service, self._lock = root, service, threading.Lock()
        self._journal = root / STATE / "journal.tsv"
        self._states: dict[str, tuple[str, str]] = {}
        if self._journal.exists():
            for line in self._journal.read_text(errors="replace").splitlines():
                if len(cells := line.split("\t")) == 3:
                    self._states[cells[0]] = cells[1], cells[2]

    def path(self, codes: Codes, day: int) -> Path:
        """YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY"""
        year, number = time.strftime("%Y %j", time.gmtime(day * DAY)).split()
        return self._root / year / codes.network / codes.station / f"{codes.channel}.D" / f"{codes}.D.{year}.{number}"

    def has(self, codes: Codes, day: int) -> bool:
        """Whether this day's file is there, and was not fetched while the day could still grow."""
        path = self.path(codes, day)
        return path.is_file() and path.stat().st_size > 0 and self._states.get(path.name, ("", ""))[0] != "recent"

    def known_empty(self, codes: Codes, day: int) -> bool:
        """Whether this service has said that it has nothing of the day."""
        return self._states.get(self.path(codes, day).name) == ("no data", self._service.address)

    def fetch(self, codes: Codes, day: int) -> int:
        """Download a day, whole or not at all. Returns its bytes, which are zero if the service has no data."""
        path, recent = self.path(codes, day), time.time() < (day + 1) * DAY + SETTLED
        records = _download(self._service, codes, day * DAY, (day + 1) * DAY)
        if content := b"".join(record.content for record in sorted(set(records))):
            if recent:
                self._note(path, "recent")
            sweep_partial(path)
            write_file(path, content)
        if not recent and (not content or path.name in self._states):
            self._note(path, "final" if content else "no data")
        return len(content)

    def _note(self, path: Path, state: State) -> None:
        with self._lock:
            self._states[path.name] = state, self._service.address
            self._journal.parent.mkdir(parents=True, exist_ok=True)
            with self._journal.open("a") as file:  # the line break comes first, in case the last writer died mid-line
                file.write(f"\n{path.name}\t{state}\t{self._service.address}")


def _download(service: Service, codes: Codes, start: float, end: float) -> list[Record]:
    """The records that touch a span. Those at the seam of two requests come twice."""
    records: list[Record] = []
    while start < end - 1e-3:
        span = {"starttime": UTCDateTime(start), "endtime": UTCDateTime(end - 1e-6)}
        try:
            reply = service.ask("dataselect", partial(_records, codes), **codes._asdict(), **span) or []
        except TooLargeError:
            if end - start < 2 * SHORTEST_REQUEST:
                raise
            middle = (start + end) // 2
            return records + _download(service, codes, start, middle) + _download(service, codes, middle, end)
        records += (new := [record for record in reply if record.end > start and record.start < end])
        if not new or service.reply_had_length:
            break
        start = max(record.end for record in new)  # a cut between two records looks like the end: ask for the rest
    return records


def _records(codes: Codes, body: bytes) -> list[Record]:
    """The records of one channel in a reply, which must be miniSEED to its last byte."""
    view, position, records, others = memoryview(body), 0, [], set()
    wanted = tuple(map(clean, codes))
    try:
        while position < len(body) or not position:
            record = pymseed.MS3Record.parse(view[position:])
            content = body[position : (position := position + record.reclen)]
            if tuple(map(clean, pymseed.sourceid2nslc(record.sourceid))) != wanted:
                others.add(record.sourceid)
            elif record.samprate > 0 and record.samplecnt:
                records.append(Record(record.starttime / 1e9, record.endtime / 1e9 + 1 / record.samprate, content))
    except (pymseed.PymseedError, ValueError):
        raise UnusableFileError("the reply was cut short, or is not miniSEED") from None
    if others and not records:
        raise UnusableFileError("the reply holds another channel than the one asked for")
    return records
