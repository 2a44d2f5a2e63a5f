"""What one file holds, whatever its format."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import google_crc32c

from ambient_dask.archive import mseed, sac
from ambient_dask.archive.channels import FASTEST, SLOWEST, Channel, Header, Piece, is_credible
from ambient_dask.archive.files import members
from ambient_dask.archive.metadata import Epoch, read_epochs
from ambient_dask.archive.packing import Member
from ambient_dask.archive.pole_zero import read_poles_and_zeros
from ambient_dask.archive.station_list import listed_epochs
from ambient_dask.errors import AmbientDaskError, UnusableFileError
from ambient_dask.settings.text import decode
from ambient_dask.units import DAY

YEARS = (-70 * 365.25 * DAY, 130 * 365.25 * DAY)  # 1900 to 2100, in seconds since 1970
MOST_CHANNEL_DAYS = 500_000  # in one file
MOST_FAULTS = 5  # listed for one file
RECORDS = ("mseed", "seed", "sac")
CHUNK = 2**24


@dataclass
class Contents:
    """A file's entry in the index."""

    digest: int = 0
    """Of the bytes, so that a file that was only moved or touched counts as unchanged."""
    seconds: dict[tuple[Channel, int], float] = field(default_factory=lambda: defaultdict(float))
    """Seconds of data by channel and day since 1970."""
    epochs: list[Epoch] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def inspect_file(path: str, responses_of: tuple[str, ...]) -> Contents | OSError:
    """Read a file's headers and metadata. A file that cannot be read just now gives its error."""
    contents, digest = Contents(), _Digest()
    try:
        for member in members(path):
            digest.add(member.content)
            faults = [member.fault] * bool(member.fault)
            try:
                _inspect(member, member.name or path, responses_of, contents, faults)
            except UnusableFileError as error:
                faults.append(str(error))
            contents.faults += _named(member, faults)
    except UnusableFileError as error:
        return Contents(faults=[str(error)])
    except OSError as error:
        return error
    if not (contents.seconds or contents.epochs or contents.faults):
        contents.faults.append("no samples and no metadata")
    return replace(contents, digest=digest.value, faults=_shortened(contents.faults))


def read_day(path: str, digest: int, day: int, wanted: Callable[[str, str], bool]) -> tuple[list[Piece], list[str]]:
    """The samples in a file of the `wanted` stations and channels on one day, and the file's faults."""
    pieces, faults, now = [], [], _Digest()
    with suppress(UnusableFileError):  # it was usable when scanned, so its digest will differ
        for member in members(path):
            now.add(member.content)
            found, own = _read(member, day, wanted)
            found = [replace(p, segment=p.segment.between(0, DAY)) for p in found if wanted(p.station, p.code)]
            found = [piece for piece in found if len(piece.segment.samples)]
            pieces += found
            faults += _named(member, own) if found or not member.name else []
    if now.value != digest:
        raise AmbientDaskError(f"{path} has changed since it was scanned.\nRun again, once nothing writes to it.")
    return pieces, _shortened(faults)


class _Digest:
    """Of unpacked bytes. It has 44 bits, so that the index can add many of them up."""

    def __init__(self) -> None:
        self._length = self._checksum = 0

    def add(self, content: bytes) -> None:
        self._length += len(content)
        for start in range(0, len(content), CHUNK):
            self._checksum = google_crc32c.extend(self._checksum, content[start : start + CHUNK])

    @property
    def value(self) -> int:
        return (self._length % 4093 + 1) << 32 | self._checksum


def _inspect(member: Member, name: str, responses_of: tuple[str, ...], contents: Contents, faults: list[str]) -> None:
    kind, content = member.kind, member.content
    if kind in RECORDS:
        found, own = sac.headers(content) if kind == "sac" else mseed.headers(content, kind == "seed")
        faults += own
        _count_days(found, contents, faults)
    if kind in ("seed", "stationxml", "resp"):
        contents.epochs += read_epochs(content, kind, responses_of)
    elif kind == "sacpz":
        contents.epochs += read_poles_and_zeros(decode(content), name)
    elif kind == "stations":
        contents.epochs += listed_epochs(decode(content))


def _read(member: Member, day: int, wanted: Callable[[str, str], bool]) -> tuple[list[Piece], list[str]]:
    if member.kind == "sac":
        with suppress(UnusableFileError):  # a member of a bundle, which the scan has listed
            return sac.read(member.content, day * DAY)
    elif member.kind in RECORDS:
        return mseed.read(member.content, member.kind == "seed", day * DAY, (day + 1) * DAY, wanted)
    return [], []


def _named(member: Member, faults: list[str]) -> list[str]:
    return [f"{member.name!r:.100}: {fault}" for fault in faults] if member.name else faults


def _shortened(faults: list[str]) -> list[str]:
    """Each fault once, on one line of plain text, since a reader's message may quote the file."""
    faults = list(dict.fromkeys(faults))
    lines = ["".join(c if c.isprintable() else " " for c in fault[:400]) for fault in faults[:MOST_FAULTS]]
    return lines + [f"and {len(faults) - MOST_FAULTS} more faults"] * (len(faults) > MOST_FAULTS)


def _count_days(found: list[Header], contents: Contents, faults: list[str]) -> None:
    sound = []
    for header in found:
        channel, start, end = header
        if not is_credible(channel.rate):
            limits = f"{SLOWEST:g} to {FASTEST:,.0f} Hz"
            faults.append(f"{channel.station} {channel.code} claims a rate of {channel.rate:g} Hz, outside {limits}")
        elif not YEARS[0] < start <= end < YEARS[1]:
            faults.append(f"{channel.station} {channel.code} is dated outside the years 1900 to 2100")
        else:
            sound.append(header)
    if len(contents.seconds) + sum((end - start) // DAY for _, start, end in sound) > MOST_CHANNEL_DAYS:
        raise UnusableFileError(f"its headers claim more than {MOST_CHANNEL_DAYS:,} days of data")
    for channel, start, end in sound:
        for day in range(int((start + 1e-6) // DAY), int((end + 1e-6) // DAY) + 1):
            contents.seconds[channel, day] += min(end + 1 / channel.rate, (day + 1) * DAY) - max(start, day * DAY)
