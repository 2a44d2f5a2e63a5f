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
SLOWEST, FASTEST = 1e-3, 1e5  # Hz

Heading = tuple[float | None, float | None]  # azimuth and dip, as far as a waveform file gives them


SLOWER = 0.999  # of the grid's rate: a channel below this cannot fill the grid's band


class Channel(NamedTuple):
    """One stream of samples. Only SAC headers give more than the codes and the rate."""

    station: str
    code: str
    rate: float
    azimuth: float | None = None
    dip: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    elevation: float | None = None

    @property
    def heading(self) -> Heading:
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
    heading: Heading = (None, None)


def clean(code: str | None) -> str:
    """A code without padding, in upper case. The usual spellings of "no code" become empty."""
    code = (code or "").split("\0")[0].strip().upper()
    if not code.isprintable():
        code = "".join(letter if letter.isprintable() else "_" for letter in code)
    return "" if code in ("-", "--", "-12345") else code


def station_name(network: str | None, station: str | None, location: str | None) -> str:
    """NET.STA, or NET.STA.LOC. A station code may have its network in front; any other dot is no part of a code."""
    network, station, location = clean(network), clean(station), clean(location)
    prefix, _, rest = station.partition(".")
    if rest and network in ("", prefix):
        network, station = prefix, rest
    return ".".join(code.replace(".", "_") for code in [network, station] + [location] * bool(location))


@lru_cache(256)
def nominal_rate(rate: float) -> float:
    """The round rate, or the rate of the round interval, that single precision turned into this one."""
    if not is_credible(rate):
        return rate
    for digits in range(1, 7):
        for candidate in (float(f"{rate:.{digits}g}"), 1 / float(f"{1 / rate:.{digits}g}")):
            if abs(candidate / rate - 1) <= 1.2 * float(np.finfo(np.float32).eps):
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
    return any(rank(name, patterns) is not None for name in (station, f"{network}.{code}", code))


def rank(code: str, patterns: tuple[str, ...]) -> int | None:
    """The index of the first pattern that a code matches."""
    return next((i for i, pattern in enumerate(patterns) if fnmatchcase(code, pattern.upper())), None)
