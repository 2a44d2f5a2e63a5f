"""Channel-days from an FDSN service, as the files of an SDS archive."""

import threading
import time
from collections.abc import Iterator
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
SHORTEST_REQUEST = 600  # s, below which a request that is too large is not halved
SHORTEST_REST = 1e-3  # s: less than this at the end of a span is not asked for
MICROSECOND = 1e-6  # s


class Record(NamedTuple):
    """One miniSEED record. `end` is when the sample after its last is due, in seconds since 1970."""

    start: float
    end: float
    content: bytes


class _Note(NamedTuple):
    """What the journal says of a channel-day, and the service that it came from."""

    state: str
    address: str


class Sds:
    """An archive, and a journal of what its files cannot show: the days without data, and those that may grow.

    Each line of the journal has a file's name, its `State` and the service's address. The last line on a file holds.
    Days count from 1970.
    """

    def __init__(self, root: Path, service: Service) -> None:
        self._root = root
        self._service = service
        self._lock = threading.Lock()
        self._journal = root / STATE / "journal.tsv"
        self._notes = _read_journal(self._journal)

    def path(self, codes: Codes, day: int) -> Path:
        """YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY"""
        year, day_of_year = time.strftime("%Y %j", time.gmtime(day * DAY)).split()
        folder = self._root / year / codes.network / codes.station / f"{codes.channel}.D"
        return folder / f"{codes}.D.{year}.{day_of_year}"

    def has(self, codes: Codes, day: int) -> bool:
        """Whether this day's file is there, and was not fetched while the day could still grow."""
        path = self.path(codes, day)
        note = self._notes.get(path.name)
        may_have_grown = note is not None and note.state == "recent"
        return path.is_file() and path.stat().st_size > 0 and not may_have_grown

    def known_empty(self, codes: Codes, day: int) -> bool:
        """Whether this service has said that it has nothing of the day."""
        note = self._notes.get(self.path(codes, day).name)
        return note == _Note(state="no data", address=self._service.address)

    def fetch(self, codes: Codes, day: int) -> int:
        """Download a day, whole or not at all. Returns its bytes, which are zero if the service has no data."""
        path = self.path(codes, day)
        start = day * DAY
        end = start + DAY
        is_recent = time.time() < end + SETTLED
        records = sorted(set(_download(self._service, codes, start, end)))
        if not records:
            if not is_recent:
                self._note(path, "no data")
            return 0

        # "recent" is noted before the file is written and "final" after it, so that a fetch which is stopped in
        # between leaves no partial day that looks final.
        if is_recent:
            self._note(path, "recent")
        content = b"".join(record.content for record in records)
        sweep_partial(path)
        write_file(path, content)
        if not is_recent and path.name in self._notes:
            self._note(path, "final")
        return len(content)

    def _note(self, path: Path, state: State) -> None:
        with self._lock:
            self._notes[path.name] = _Note(state, self._service.address)
            self._journal.parent.mkdir(parents=True, exist_ok=True)
            with self._journal.open("a") as file:
                # The line break comes first, in case the last writer died in the middle of a line.
                file.write(f"\n{path.name}\t{state}\t{self._service.address}")


def _read_journal(path: Path) -> dict[str, _Note]:
    """The last note on each file, by the file's name."""
    if not path.exists():
        return {}
    notes = {}
    for line in path.read_text(errors="replace").splitlines():
        cells = line.split("\t")
        if len(cells) == 3:
            name, state, address = cells
            notes[name] = _Note(state, address)
    return notes


def _download(service: Service, codes: Codes, start: float, end: float) -> list[Record]:
    """The records that touch a span of seconds since 1970. Those at the seam of two requests come twice."""
    records: list[Record] = []
    while start < end - SHORTEST_REST:
        # A service includes the sample at `endtime`, which belongs to the next span.
        span = {"starttime": UTCDateTime(start), "endtime": UTCDateTime(end - MICROSECOND)}
        try:
            reply = service.ask("dataselect", partial(_parse_records, codes), **codes._asdict(), **span) or []
        except TooLargeError:
            if end - start < 2 * SHORTEST_REQUEST:
                raise
            middle = (start + end) // 2
            return records + _download(service, codes, start, middle) + _download(service, codes, middle, end)
        new = [record for record in reply if record.end > start and record.start < end]
        records += new
        if not new or service.reply_had_length:
            break
        # In a reply of unstated length, a cut between two records looks like the end. So ask for the rest.
        start = max(record.end for record in new)
    return records


def _parse_records(codes: Codes, body: bytes) -> list[Record]:
    """The records of one channel in a reply, which must be miniSEED to its last byte."""
    wanted = tuple(map(clean, codes))
    records = []
    has_other_channels = False
    try:
        for record, content in _split_records(body):
            found = tuple(map(clean, pymseed.sourceid2nslc(record.sourceid)))
            if found != wanted:
                has_other_channels = True
            elif record.samprate > 0 and record.samplecnt:
                # pymseed gives the times of the first and the last sample, in nanoseconds.
                start = record.starttime / 1e9
                end = record.endtime / 1e9 + 1 / record.samprate
                records.append(Record(start, end, content))
    except (pymseed.PymseedError, ValueError):
        raise UnusableFileError("the reply was cut short, or is not miniSEED") from None
    if has_other_channels and not records:
        raise UnusableFileError("the reply holds another channel than the one asked for")
    return records


def _split_records(body: bytes) -> Iterator[tuple[pymseed.MS3Record, bytes]]:
    """Each record, parsed and as its bytes. There must be one at least: pymseed raises on an empty body too."""
    view = memoryview(body)  # whose slices are no copies
    start = 0
    while True:
        record = pymseed.MS3Record.parse(view[start:])
        end = start + record.reclen
        yield record, body[start:end]
        if end >= len(body):
            return
        start = end
