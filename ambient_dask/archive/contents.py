"""What one file holds, whatever its format."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import google_crc32c

from ambient_dask.archive import mseed, sac
from ambient_dask.archive.channels import Channel, Header, Piece
from ambient_dask.archive.files import load
from ambient_dask.archive.metadata import Epoch, read_epochs
from ambient_dask.config.table import DAY
from ambient_dask.errors import AmbientDaskError, UnusableFileError

YEARS = (-70 * 365.25 * DAY, 130 * 365.25 * DAY)  # 1900 to 2100, in seconds since 1970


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
    contents = Contents()
    try:
        kind, content = load(path)
        contents.digest = _digest(content)
        if kind != "stationxml":
            found, contents.faults = sac.headers(content) if kind == "sac" else mseed.headers(content, kind == "seed")
            _count_days(found, contents)
        if kind in ("seed", "stationxml"):
            contents.epochs = read_epochs(content, kind, responses_of)
    except UnusableFileError as error:
        contents.faults.append(str(error))
    except OSError as error:
        return error
    if not (contents.seconds or contents.epochs or contents.faults):
        contents.faults.append("no samples and no metadata")
    return contents


def read_day(path: str, digest: int, day: int, wanted: Callable[[str, str], bool]) -> tuple[list[Piece], list[str]]:
    """The samples in a file of the `wanted` stations and channels on one day, and the file's faults."""
    kind, content = load(path)
    if _digest(content) != digest:
        raise AmbientDaskError(f"{path} has changed since it was scanned.\nRun again.")
    if kind == "sac":
        pieces, faults = sac.read(content, day * DAY)
    else:
        pieces, faults = mseed.read(content, kind == "seed", day * DAY, (day + 1) * DAY, wanted)
    return [Piece(p.station, p.code, p.segment.between(0, DAY)) for p in pieces if wanted(p.station, p.code)], faults


def _digest(content: bytes) -> int:
    """44 bits, so that the index can add many of them up."""
    return (len(content) % 4093 + 1) << 32 | google_crc32c.value(content)


def _count_days(found: list[Header], contents: Contents) -> None:
    for channel, start, end in found:
        if not YEARS[0] < start <= end < YEARS[1]:
            contents.faults.append(f"{channel.station} {channel.code} is dated outside the years 1900 to 2100")
            continue
        for day in range(int((start + 1e-6) // DAY), int((end + 1e-6) // DAY) + 1):
            contents.seconds[channel, day] += min(end + 1 / channel.rate, (day + 1) * DAY) - max(start, day * DAY)
