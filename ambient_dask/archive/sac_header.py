"""The header of a binary SAC file, for records and correlations alike.

It is unpacked here because ObsPy's reader costs many times as much as reading a small file, and an import of
correlations reads hundreds of thousands of them.
"""

import math
import struct
from calendar import isleap
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.channels import clean, nominal_rate
from ambient_dask.errors import UnusableFileError
from ambient_dask.units import DAY

# The header has 70 floats, 40 integers and 192 bytes of text. Every number has 4 bytes, as has every sample.
WORD = 4
N_FLOATS = 70
N_INTEGERS = 40
FIRST_INTEGER = WORD * N_FLOATS  # in bytes
HEADER_BYTES = 632
TEXT_BYTES = 8  # of one text field
UNDEFINED = -12345

# The indices among the floats.
DELTA = 0  # s between samples
FLOATS = {
    "b": 5,  # s from the reference time to the first sample
    "stla": 31,  # the station's latitude, longitude and elevation
    "stlo": 32,
    "stel": 33,
    "evla": 35,  # the event's latitude and longitude
    "evlo": 36,
    "user0": 40,
    "user1": 41,
    "dist": 50,  # km from the event to the station
    "cmpaz": 57,  # the component's direction, in degrees from north and from up
    "cmpinc": 58,
}

# The indices among the integers.
REFERENCE_TIME = slice(0, 6)  # nzyear, nzjday, nzhour, nzmin, nzsec and nzmsec
NVHDR = 6  # the version of the header
NPTS = 9  # the number of samples
IFTYPE = 15  # the kind of file
LEVEN = 35  # whether the samples are evenly spaced
NOT_TIME_SERIES = (2, 3, 4, 51)  # of iftype: two kinds of spectrum, x-y data and x-y-z data

# The positions in bytes.
TEXTS = {"kstnm": 440, "khole": 464, "kuser1": 584, "kuser2": 592, "kcmpnm": 600, "knetwk": 608}
KEVNM = slice(448, 464)  # the event's name takes two fields
VERSION_BYTES = slice(FIRST_INTEGER + WORD * NVHDR, FIRST_INTEGER + WORD * (NVHDR + 1))


class SacHeader(NamedTuple):
    """Values under their names in SAC. An undefined number is None, and an undefined text is empty."""

    rate: float
    """Hz: the nominal rate that `delta` stands for."""
    npts: int
    reference_ms: int | None
    """The reference time, in milliseconds since 1970. None where it is missing or impossible."""
    b: float | None
    stla: float | None
    stlo: float | None
    stel: float | None
    evla: float | None
    evlo: float | None
    user0: float | None
    user1: float | None
    dist: float | None
    cmpaz: float | None
    cmpinc: float | None
    kstnm: str
    khole: str
    kuser1: str
    kuser2: str
    kcmpnm: str
    knetwk: str
    kevnm: str


def read_header(content: bytes) -> SacHeader:
    """The header of an evenly sampled time series, in either byte order."""
    if len(content) < HEADER_BYTES:
        raise UnusableFileError("damaged SAC header (it is cut off)")
    order = _byte_order(content)
    floats = struct.unpack_from(f"{order}{N_FLOATS}f", content)
    integers = struct.unpack_from(f"{order}{N_INTEGERS}i", content, FIRST_INTEGER)
    is_evenly_sampled = integers[LEVEN] != 0 and 0 < floats[DELTA] < math.inf
    if integers[IFTYPE] in NOT_TIME_SERIES or not is_evenly_sampled:
        raise UnusableFileError("SAC file that is not an evenly sampled time series")
    texts: dict[str, Any] = {key: _text(content[start : start + TEXT_BYTES]) for key, start in TEXTS.items()}
    if any("\ufffd" in texts[key] for key in ("knetwk", "kstnm", "khole", "kcmpnm")):
        raise UnusableFileError("damaged SAC header (a code is not text)")
    numbers: dict[str, Any] = {key: _decimal(floats[index]) for key, index in FLOATS.items()}
    return SacHeader(
        rate=nominal_rate(1 / floats[DELTA]),
        npts=max(integers[NPTS], 0),
        reference_ms=_milliseconds(*integers[REFERENCE_TIME]),
        kevnm=_text(content[KEVNM]),
        **numbers,
        **texts,
    )


def read_samples(content: bytes) -> NDArray[np.float32]:
    """The samples of a file whose header can be read: fewer than `npts` if it is cut off."""
    order = _byte_order(content)
    (claimed,) = struct.unpack_from(f"{order}i", content, FIRST_INTEGER + WORD * NPTS)
    present = (len(content) - HEADER_BYTES) // WORD
    count = max(0, min(claimed, present))
    return np.frombuffer(content, dtype=f"{order}f4", count=count, offset=HEADER_BYTES)


def _byte_order(content: bytes) -> str:
    """The byte order in which the header's version is a small number, as `struct` and NumPy spell it."""
    version_if_little_endian = int.from_bytes(content[VERSION_BYTES], "little")
    return "<" if version_if_little_endian < 256 else ">"


@lru_cache(2**14)  # the same stations come again and again
def _decimal(value: float) -> float | None:
    """The shortest decimal number that a single-precision value stands for: 45.1 for 45.09999847."""
    if value == UNDEFINED or not math.isfinite(value):
        return None
    return float(str(np.float32(value)))


@lru_cache(2**14)
def _text(content: bytes) -> str:
    """The code in one text field, or in two. Each field may end early at a zero byte, or be undefined."""
    text = b""
    for start in range(0, len(content), TEXT_BYTES):
        field = content[start : start + TEXT_BYTES].partition(b"\0")[0]
        if not field.startswith(b"%d" % UNDEFINED):
            text += field.ljust(TEXT_BYTES)
    return clean(text.decode(errors="replace"))


def _milliseconds(year: int, day_of_year: int, hour: int, minute: int, second: int, millisecond: int) -> int | None:
    """Since 1970, or None for an impossible time."""
    if 0 <= year < 100:
        year += 1900
    try:
        on_new_years_day = datetime(year, 1, 1, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    days_in_year = 366 if isleap(year) else 365
    if not (1 <= day_of_year <= days_in_year and 0 <= millisecond < 1000):
        return None
    seconds = round(on_new_years_day.timestamp()) + (day_of_year - 1) * DAY
    return 1000 * seconds + millisecond
