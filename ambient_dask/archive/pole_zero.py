"""Responses as SAC's files of poles and zeros.

Such a file has these lines for each epoch of a channel:

    * STATION (KSTNM): ANMO      comments, each with a label
    ZEROS 3                      a count, and below it the real and imaginary part of each root
    POLES 2
    -0.3  0.3
    -0.3 -0.3
    CONSTANT 5e8
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.channels import LETTERS, clean, is_pressure, station_name
from ambient_dask.archive.metadata import Epoch, in_standard_units, response_frequencies
from ambient_dask.errors import UnusableFileError

KEYWORDS = ("ZEROS", "POLES", "CONSTANT")
MOST_ROOTS = 200  # a larger count is taken for damage
LAST_YEAR = 2200  # a later one, such as 2599, stands for an epoch without end

# The label and the value of a comment: * NETWORK   (KNETWK): IU
LABELLED_COMMENT = re.compile(r"\*\s*+([A-Za-z][A-Za-z ]*+(?:\(\w+\))?)\s*+:(.*)")
# What is dropped from a label: spaces, and the name of a SAC header such as (KNETWK). The (SEED) of a dip stays.
LABEL_PADDING = re.compile(r"\(K\w+\)|\s")
LABEL_ALIASES = {"COMPONENT": "CHANNEL", "INPUTUNITS": "INPUTUNIT", "STARTTIME": "START", "ENDTIME": "END"}
# At the start of a comment's value: 34.5, -90, 2.0E+01
NUMBER = re.compile(r"[-+]?\d{1,9}\.?\d*(E[-+]?\d\d?)?")

# File names. Their groups are named after the labels of the comments that they stand in for.
# As rdseed writes them: SAC_PZs_IU_ANMO_BHZ_00_2002.323.21.07.00.0000_2008.182.00.00.00.0000
RDSEED_NAME = re.compile(
    r"""
    SAC_PZs?_
    (?: (?P<NETWORK>[^\W_]{0,2}) _ )?      # [^\W_] is a letter or a digit
    (?P<STATION>[^\W_]+) _
    (?P<CHANNEL>[^\W_]{3})
    (?:
        _ (?P<LOCATION>[^\W_]{2}|__|--|)
        (?: _ (?P<START>\d{4}\.[\d.]+) _ (?P<END>\d{4,}\.[\d.]+) )?
    )?
    (?: \.[a-z]\w* )*                      # any extensions
    """,
    re.IGNORECASE | re.VERBOSE,
)
# With dots: IU.ANMO.00.BHZ.pz, SACPZ.IU.ANMO.--.BHZ
DOTTED_NAME = re.compile(
    r"""
    (?: SAC_?PZs?\. )?
    (?P<NETWORK>\w{0,2}) \. (?P<STATION>\w+) \. (?P<LOCATION>[\w-]{0,2}) \. (?P<CHANNEL>\w{3})
    (?: \.\w+ )*                           # any extensions
    """,
    re.IGNORECASE | re.VERBOSE,
)


@dataclass
class _Section:
    """The part of a file that describes one epoch, in upper case."""

    comments: dict[str, str] = field(default_factory=dict)
    """By their labels."""
    lines: list[list[str]] = field(default_factory=list)
    """The words of each line that is no comment."""
    keywords: set[str] = field(default_factory=set)
    """Those of `KEYWORDS` that it has."""


class _PolesAndZeros(NamedTuple):
    """A transfer function. Its roots are in rad/s."""

    zeros: NDArray[np.complex128]
    poles: NDArray[np.complex128]
    constant: float

    def at(self, frequencies: NDArray[np.float64]) -> NDArray[np.complex128]:
        """H(s) = constant * prod(s - zeros) / prod(s - poles), with s = 2 pi i f and f in Hz."""
        s = 2j * np.pi * frequencies[:, None]  # (frequency, 1), against the roots
        # As sums of logarithms, the products of many roots do not overflow. What is not finite is refused later.
        with np.errstate(all="ignore"):
            log_numerator = np.log(s - self.zeros).sum(axis=1)
            log_denominator = np.log(s - self.poles).sum(axis=1)
            return self.constant * np.exp(log_numerator - log_denominator)


def read_poles_and_zeros(text: str, name: str) -> list[Epoch]:
    """The epochs in a file. Without comments that name the channel, the file's `name` must.

    As in SAC, the roots are in rad/s, those that are counted but not listed lie at zero, and the response is to
    displacement in metres unless a comment gives the input unit.
    """
    try:
        return [_epoch(section, PurePath(name).name) for section in _sections(text)]
    except (ValueError, OverflowError) as error:
        raise UnusableFileError(f"damaged poles and zeros ({error})") from None


def _sections(text: str) -> Iterator[_Section]:
    """A new epoch starts with a labelled comment after the CONSTANT, or with a keyword that comes a second time."""
    section = _Section()
    for line in map(str.strip, text.upper().split("\n")):
        words = line.split()
        if not words:
            continue
        comment = LABELLED_COMMENT.match(line)
        if (comment and "CONSTANT" in section.keywords) or words[0] in section.keywords:
            yield section
            section = _Section()
        if comment:
            label = LABEL_PADDING.sub("", comment[1])
            section.comments[LABEL_ALIASES.get(label, label)] = comment[2].strip()
        elif not line.startswith(("*", "#")):
            section.lines.append(words)
            if words[0] in KEYWORDS:
                section.keywords.add(words[0])
    if section.lines:
        yield section


def _epoch(section: _Section, file_name: str) -> Epoch:
    comments = section.comments
    if not (comments.get("STATION") and comments.get("CHANNEL")):
        comments = comments | _comments_from_name(file_name)
    code = clean(comments["CHANNEL"])
    location = comments.get("LOCATION", "").strip("_?")  # __ and ?? stand for no code

    transfer_function = _poles_and_zeros(section.lines)
    frequencies = response_frequencies(_number(comments, "SAMPLERATE"))
    units = comments.get("INPUTUNIT") or ("PA" if is_pressure(code) else "M")
    response, fault = in_standard_units(frequencies, transfer_function.at(frequencies), units.split()[0])
    return Epoch(
        station=station_name(comments.get("NETWORK"), comments["STATION"], location),
        code=code,
        start=_time(comments.get("START", ""), default=-np.inf),
        end=_time(comments.get("END", ""), default=np.inf),
        azimuth=_number(comments, "AZIMUTH"),
        dip=_dip(comments, code),
        latitude=_number(comments, "LATITUDE"),
        longitude=_number(comments, "LONGITUDE"),
        elevation=_number(comments, "ELEVATION"),
        response=response,
        fault=fault,
    )


def _comments_from_name(file_name: str) -> dict[str, str]:
    """The codes, and perhaps the dates, that the name of a file gives."""
    match = RDSEED_NAME.fullmatch(file_name[:200]) or DOTTED_NAME.fullmatch(file_name[:200])
    if not match:
        raise UnusableFileError("poles and zeros that do not say whose they are: name it SAC_PZs_NET_STA_CHA_LOC")
    return match.groupdict(default="")


def _poles_and_zeros(lines: list[list[str]]) -> _PolesAndZeros:
    roots = {"ZEROS": np.zeros(0, complex), "POLES": np.zeros(0, complex)}
    constant = None
    being_listed = roots["ZEROS"]
    n_listed = 0
    for first, *rest in lines:
        if not rest:
            raise ValueError(f"a line holds only {first[:20]}")
        second = rest[0]
        if first == "CONSTANT":
            constant = float(second)
        elif first in roots:
            count = int(second)
            if not 0 <= count <= MOST_ROOTS:
                raise ValueError(f"{second[:20]} {first.lower()}")
            roots[first] = np.zeros(count, complex)  # those that are not listed below stay at the origin
            being_listed = roots[first]
            n_listed = 0
        elif n_listed < len(being_listed):
            being_listed[n_listed] = complex(float(first), float(second))
            n_listed += 1
        else:
            raise ValueError("more roots are listed than counted")
    if constant is None:
        raise ValueError("no CONSTANT")
    return _PolesAndZeros(zeros=roots["ZEROS"], poles=roots["POLES"], constant=constant)


def _number(comments: dict[str, str], label: str) -> float | None:
    match = NUMBER.match(comments.get(label, ""))
    return float(match[0]) if match else None


def _dip(comments: dict[str, str], code: str) -> float | None:
    """In degrees down from the horizontal, as in SEED. SAC counts from up, which gives 90 more."""
    seed_dip = _number(comments, "DIP(SEED)")
    if seed_dip is not None:
        return seed_dip
    sac_dip = _number(comments, "DIP(SAC)")
    if sac_dip is not None:
        return sac_dip - 90
    dip = _number(comments, "DIP")
    if dip is None:
        return None

    # A bare DIP is in either convention, depending on the program that wrote it. Take the reading that is a possible
    # dip, then the one that suits the channel's last letter, and then SEED's.
    _, usual_dip = LETTERS.get(code[-1:], (0, 0))
    is_vertical = usual_dip != 0

    def plausibility(reading: float) -> tuple[bool, bool]:
        is_steep = abs(reading) > 45
        return abs(reading) <= 90, is_steep == is_vertical

    return max(dip, dip - 90, key=plausibility)


def _time(text: str, default: float) -> float:
    """Seconds since 1970, from 2002-11-19T21:07:00, or from 2002,323,21:07:00 with the day of the year."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) < 2 or int(numbers[0]) > LAST_YEAR:
        return default
    has_day_of_year = len(numbers[1]) == 3
    if has_day_of_year:
        year, day_of_year, *clock = map(int, numbers[:5])
        midnight = datetime(year, 1, 1, tzinfo=UTC) + timedelta(days=day_of_year - 1)
    else:
        year, month, day = map(int, numbers[:3])
        clock = [int(number) for number in numbers[3:6]]
        midnight = datetime(year, month, day, tzinfo=UTC)
    # Hours, minutes and seconds, as far as they are given.
    seconds = sum(count * unit for count, unit in zip(clock, (3600, 60, 1), strict=False))
    return midnight.timestamp() + seconds
