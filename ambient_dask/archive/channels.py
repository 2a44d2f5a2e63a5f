"""Station and channel codes as they are meant, and what a waveform file says of a channel."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ambient_dask.signal.segments import Segment

SEISMOMETERS = "HPLGN"  # SEED instrument codes, the preferred one first
IN_AIR = "IOUF"  # SEED's last letters for pressure: a barometer inside, outside or underground, and infrasound
# The azimuth and the dip that a channel's last letter stands for.
LETTERS = {"Z": (0.0, -90.0), "U": (0.0, -90.0), "3": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}
NO_CODE = ("-", "--", "-12345")  # the last is SAC's value for a header that is not set
# Hz: the rates that a seismic record can have. A header that claims another is damaged.
SLOWEST = 1e-3
FASTEST = 1e5
SLOWER = 0.999  # of the grid's rate: a channel below this cannot fill the grid's band
SINGLE_ROUNDING = 1.2 * float(np.finfo(np.float32).eps)  # relative: a little over one step of single precision

HeaderOrientation = tuple[float | None, float | None]  # azimuth and dip, as far as a waveform file gives them


class Channel(NamedTuple):
    """One stream of samples. Only SAC headers give more than the codes and the rate.

    The index stores the fields in this order, as JSON. The rate is in Hz, angles are in degrees and the elevation in m.
    """

    station: str
    code: str
    rate: float
    azimuth: float | None = None
    dip: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    elevation: float | None = None

    @property
    def header_orientation(self) -> HeaderOrientation:
        return self.azimuth, self.dip


class Header(NamedTuple):
    """A run of samples in a file, from the first one to the last, in seconds since 1970."""

    channel: Channel
    start: float
    end: float


@dataclass(frozen=True)
class Piece:
    """A run of samples, read from a file."""

    station: str
    code: str
    segment: Segment
    header_orientation: HeaderOrientation = (None, None)


def clean(code: str | None) -> str:
    """A code without padding, in upper case. The usual spellings of "no code" become empty."""
    code = (code or "").split("\0")[0]  # a string in C ends there, and garbage may follow
    code = code.strip().upper()
    if not code.isprintable():
        code = "".join(letter if letter.isprintable() else "_" for letter in code)
    return "" if code in NO_CODE else code


def station_name(network: str | None, station: str | None, location: str | None) -> str:
    """NET.STA, or NET.STA.LOC. A station code may have its network in front; any other dot is no part of a code."""
    network = clean(network)
    station = clean(station)
    location = clean(location)
    prefix, _, rest = station.partition(".")
    if rest and network in ("", prefix):
        network = prefix
        station = rest
    codes = [network, station, location] if location else [network, station]
    return ".".join(code.replace(".", "_") for code in codes)


@lru_cache(256)
def nominal_rate(rate: float) -> float:
    """The round rate, or the rate of the round interval, that single precision turned into this one."""
    if not is_credible(rate):
        return rate
    for digits in range(1, 7):  # the roundest first, up to the six that single precision holds
        round_rate = float(f"{rate:.{digits}g}")
        round_interval = float(f"{1 / rate:.{digits}g}")
        for candidate in (round_rate, 1 / round_interval):
            if abs(candidate / rate - 1) <= SINGLE_ROUNDING:
                return candidate
    return rate


def is_credible(rate: float) -> bool:
    """Whether a seismic record can have this rate."""
    return 0.999 * SLOWEST <= rate <= 1.001 * FASTEST


def is_pressure(code: str) -> bool:
    """Whether this is a pressure gauge under water."""
    return len(code) == 3 and code[1] == "D" and code[2] not in IN_AIR


def is_seismic(code: str) -> bool:
    """Whether this channel records ground motion. A code that does not follow SEED is taken to."""
    return len(code) != 3 or code[1] in SEISMOMETERS


def station_matches(station: str, patterns: tuple[str, ...]) -> bool:
    """Whether a station matches a pattern by its full name, as NET.STA, or as STA."""
    network, code = station.split(".")[:2]
    names = (station, f"{network}.{code}", code)
    return any(rank(name, patterns) is not None for name in names)


def rank(code: str, patterns: tuple[str, ...]) -> int | None:
    """The index of the first pattern that a code matches, or None."""
    for index, pattern in enumerate(patterns):
        if fnmatchcase(code, pattern.upper()):
            return index
    return None
