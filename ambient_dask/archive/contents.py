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

# The years 1900 and 2100, in seconds since 1970. A record that is dated outside them has a faulty header.
EARLIEST = -70 * 365.25 * DAY
LATEST = 130 * 365.25 * DAY
MOST_CHANNEL_DAYS = 500_000  # in one file, so that a faulty header cannot flood the index
MOST_FAULTS = 5  # listed for one file
LONGEST_FAULT = 400  # characters
WAVEFORM_FORMATS = ("mseed", "seed", "sac")
CHECKSUM_BYTES = 2**24  # passed to the checksum at a time

Wanted = Callable[[str, str], bool]  # takes a station and a channel code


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
    """Read a file's headers and metadata. A file that cannot be read just now gives its error.

    Responses are evaluated for the channels that match the patterns `responses_of`.
    """
    contents = Contents()
    digest = _Digest()
    try:
        for member in members(path):
            digest.add(member.content)
            faults = [member.fault] if member.fault else []
            try:
                _inspect_member(member, path, responses_of, contents, faults)
            except UnusableFileError as error:  # the other members of a bundle may still be sound
                faults.append(str(error))
            contents.faults += _with_member_name(member, faults)
    except UnusableFileError as error:
        return Contents(faults=[str(error)])
    except OSError as error:
        return error
    if not (contents.seconds or contents.epochs or contents.faults):
        contents.faults.append("no samples and no metadata")
    return replace(contents, digest=digest.value, faults=_shortened(contents.faults))


def read_day(path: str, digest: int, day: int, wanted: Wanted) -> tuple[list[Piece], list[str]]:
    """The samples in a file of the `wanted` stations and channels on one day, and the file's faults.

    Times count from midnight. The file must still have the `digest` with which it was scanned.
    """
    pieces = []
    faults = []
    digest_as_read = _Digest()
    with suppress(UnusableFileError):  # it was usable when scanned, so its digest will differ
        for member in members(path):
            digest_as_read.add(member.content)
            member_pieces, member_faults = _read_member(member, day, wanted)
            member_pieces = _within_day(member_pieces, wanted)
            pieces += member_pieces
            # Of a bundle, only the members that hold these channels and this day are of concern.
            if member_pieces or not member.name:
                faults += _with_member_name(member, member_faults)
    if digest_as_read.value != digest:
        raise AmbientDaskError(f"{path} has changed since it was scanned.\nRun again, once nothing writes to it.")
    return pieces, _shortened(faults)


class _Digest:
    """Of unpacked bytes. It has 44 bits, so that the index can add many of them up."""

    def __init__(self) -> None:
        self._length = 0
        self._checksum = 0

    def add(self, content: bytes) -> None:
        self._length += len(content)
        for start in range(0, len(content), CHECKSUM_BYTES):
            self._checksum = google_crc32c.extend(self._checksum, content[start : start + CHECKSUM_BYTES])

    @property
    def value(self) -> int:
        """12 bits from the length, which are never all zero, above the 32 of the checksum."""
        length_bits = self._length % 4093 + 1  # a prime, since the lengths of miniSEED files are multiples of 2^n
        return length_bits << 32 | self._checksum


def _inspect_member(
    member: Member, path: str, responses_of: tuple[str, ...], contents: Contents, faults: list[str]
) -> None:
    """Add a member's days and epochs to `contents`, and what is wrong with it to `faults`. Full SEED has both."""
    kind = member.kind
    if kind in WAVEFORM_FORMATS:
        if kind == "sac":
            headers, header_faults = sac.headers(member.content)
        else:
            headers, header_faults = mseed.headers(member.content, volume=kind == "seed")
        faults += header_faults
        _count_seconds(_credible_headers(headers, faults), contents)
    if kind in ("seed", "stationxml", "resp"):
        contents.epochs += read_epochs(member.content, kind, responses_of)
    elif kind == "sacpz":
        contents.epochs += read_poles_and_zeros(decode(member.content), member.name or path)
    elif kind == "stations":
        contents.epochs += listed_epochs(decode(member.content))


def _read_member(member: Member, day: int, wanted: Wanted) -> tuple[list[Piece], list[str]]:
    midnight = day * DAY
    if member.kind == "sac":
        with suppress(UnusableFileError):  # a member of a bundle, which the scan has listed
            return sac.read(member.content, midnight)
    elif member.kind in WAVEFORM_FORMATS:
        is_volume = member.kind == "seed"
        return mseed.read(member.content, is_volume, midnight, midnight + DAY, wanted)
    return [], []


def _within_day(pieces: list[Piece], wanted: Wanted) -> list[Piece]:
    """The wanted pieces, without their samples of other days."""
    kept = []
    for piece in pieces:
        if wanted(piece.station, piece.code):
            segment = piece.segment.between(0, DAY)
            if len(segment.samples):
                kept.append(replace(piece, segment=segment))
    return kept


def _with_member_name(member: Member, faults: list[str]) -> list[str]:
    """A plain file is one member without a name."""
    if not member.name:
        return faults
    return [f"{member.name!r:.100}: {fault}" for fault in faults]


def _shortened(faults: list[str]) -> list[str]:
    """Each fault once, on one line of plain text, since a reader's message may quote the file."""
    distinct = list(dict.fromkeys(faults))
    lines = []
    for fault in distinct[:MOST_FAULTS]:
        lines.append("".join(letter if letter.isprintable() else " " for letter in fault[:LONGEST_FAULT]))
    if len(distinct) > MOST_FAULTS:
        lines.append(f"and {len(distinct) - MOST_FAULTS} more faults")
    return lines


def _credible_headers(headers: list[Header], faults: list[str]) -> list[Header]:
    """Those with a possible rate and date. The others go into `faults`."""
    credible = []
    for header in headers:
        channel = header.channel
        if not is_credible(channel.rate):
            limits = f"{SLOWEST:g} to {FASTEST:,.0f} Hz"
            faults.append(f"{channel.station} {channel.code} claims a rate of {channel.rate:g} Hz, outside {limits}")
        elif not EARLIEST < header.start <= header.end < LATEST:
            faults.append(f"{channel.station} {channel.code} is dated outside the years 1900 to 2100")
        else:
            credible.append(header)
    return credible


def _count_seconds(headers: list[Header], contents: Contents) -> None:
    """Add the seconds that each run of samples has on each day to `contents`."""
    new_days = sum((header.end - header.start) // DAY for header in headers)
    if len(contents.seconds) + new_days > MOST_CHANNEL_DAYS:
        raise UnusableFileError(f"its headers claim more than {MOST_CHANNEL_DAYS:,} days of data")
    for channel, start, end in headers:
        # The microsecond keeps a sample at midnight from being rounded into the day before.
        first_day = int((start + 1e-6) // DAY)
        last_day = int((end + 1e-6) // DAY)
        stop = end + 1 / channel.rate  # the last sample counts for one interval too
        for day in range(first_day, last_day + 1):
            contents.seconds[channel, day] += min(stop, (day + 1) * DAY) - max(start, day * DAY)
