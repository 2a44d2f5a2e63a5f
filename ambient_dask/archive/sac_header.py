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

HEADER_BYTES = 632  # 70 floats, 40 integers, and text
UNDEFINED = -12345
# The places of the values that are used: among the floats, among the integers, and in bytes.
DELTA = 0
FLOATS = {"b": 5, "stla": 31, "stlo": 32, "stel": 33, "evla": 35, "evlo": 36, "user0": 40, "user1": 41, "dist": 50}
FLOATS |= {"cmpaz": 57, "cmpinc": 58}
NVHDR, NPTS, IFTYPE, LEVEN = 6, 9, 15, 35
TEXTS = {"kstnm": 440, "khole": 464, "kuser1": 584, "kuser2": 592, "kcmpnm": 600, "knetwk": 608}
KEVNM = slice(448, 464)
NOT_TIME_SERIES = (2, 3, 4, 51)  # of iftype: two kinds of spectrum, x-y data and x-y-z data
VERSION_BYTES = slice(4 * (70 + NVHDR), 4 * (71 + NVHDR))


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
    floats, integers = struct.unpack_from(f"{order}70f", content), struct.unpack_from(f"{order}40i", content, 280)
    if integers[IFTYPE] in NOT_TIME_SERIES or integers[LEVEN] == 0 or not 0 < floats[DELTA] < math.inf:
        raise UnusableFileError("SAC file that is not an evenly sampled time series")
    texts = {key: _code(content[start : start + 8]) for key, start in TEXTS.items()}
    if any("\ufffd" in texts[key] for key in ("knetwk", "kstnm", "khole", "kcmpnm")):
        raise UnusableFileError("damaged SAC header (a code is not text)")
    named: dict[str, Any] = {**texts, **{key: _decimal(floats[place]) for key, place in FLOATS.items()}}
    return SacHeader(
        rate=nominal_rate(1 / floats[DELTA]),
        npts=max(integers[NPTS], 0),
        reference_ms=_milliseconds(*integers[:6]),
        kevnm=_code(content[KEVNM]),
        **named,
    )


def read_samples(content: bytes) -> NDArray[np.float32]:
    """The samples of a file whose header can be read: fewer than `npts` if it is cut off."""
    order = _byte_order(content)
    (count,) = struct.unpack_from(f"{order}i", content, 4 * (70 + NPTS))
    return np.frombuffer(content, f"{order}f4", max(0, min(count, (len(content) - HEADER_BYTES) // 4)), HEADER_BYTES)


def _byte_order(content: bytes) -> str:
    """That in which the header's version is a small number."""
    return "<" if int.from_bytes(content[VERSION_BYTES], "little") < 256 else ">"


@lru_cache(2**14)  # the same stations come again and again
def _decimal(value: float) -> float | None:
    """The shortest decimal number that a single-precision value stands for."""
    return None if value == UNDEFINED or not math.isfinite(value) else float(str(np.float32(value)))


@lru_cache(2**14)
def _code(field: bytes) -> str:
    """A text field. Each eight bytes of it may end early, or be undefined."""
    words = (field[i : i + 8].partition(b"\0")[0].ljust(8) for i in range(0, len(field), 8))
    return clean(b"".join(word for word in words if not word.startswith(b"%d" % UNDEFINED)).decode(errors="replace"))


def _milliseconds(year: int, day: int, hour: int, minute: int, second: int, millisecond: int) -> int | None:
    year += 1900 if 0 <= year < 100 else 0
    try:
        new_year = datetime(year, 1, 1, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    if not (1 <= day <= 365 + isleap(year) and 0 <= millisecond < 1000):
        return None
    return 1000 * (round(new_year.timestamp()) + (day - 1) * DAY) + millisecond
