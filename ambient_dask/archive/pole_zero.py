"""Responses as SAC's files of poles and zeros."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import PurePath

import numpy as np

from ambient_dask.archive.channels import LETTERS, clean, is_pressure, station_name
from ambient_dask.archive.metadata import Epoch, in_standard_units, response_frequencies
from ambient_dask.errors import UnusableFileError

MOST_ROOTS = 200
COMMENT = re.compile(r"\*\s*+([A-Za-z][A-Za-z ]*+(?:\(\w+\))?)\s*+:(.*)")
ALIASES = {"COMPONENT": "CHANNEL", "INPUTUNITS": "INPUTUNIT", "STARTTIME": "START", "ENDTIME": "END"}
RDSEED_NAME = re.compile(  # network, station, channel, location, start, end, and any endings
    r"SAC_PZs?_(?:([^\W_]{0,2})_)?([^\W_]+)_([^\W_]{3})"
    r"(?:_([^\W_]{2}|__|--|)(?:_(\d{4}\.[\d.]+)_(\d{4,}\.[\d.]+))?)?(?:\.[a-z]\w*)*",
    re.IGNORECASE,
)
DOTTED_NAME = re.compile(r"(?:SAC_?PZs?\.)?(\w{0,2})\.(\w+)\.([\w-]{0,2})\.(\w{3})(?:\.\w+)*", re.IGNORECASE)


def read_poles_and_zeros(text: str, name: str) -> list[Epoch]:
    """The epochs in a file. Without comments that name the channel, the file's `name` must.

    As in SAC, the roots are in rad/s, those that are counted but not listed lie at zero, and the response is to
    displacement in metres unless a comment gives the input unit.
    """
    try:
        return [_epoch(comments, lines, PurePath(name).name) for comments, lines in _blocks(text)]
    except (ValueError, OverflowError) as error:
        raise UnusableFileError(f"damaged poles and zeros ({error})") from None


def _blocks(text: str) -> Iterator[tuple[dict[str, str], list[list[str]]]]:
    """The comments of each response by their labels, and the words of its other lines."""
    comments: dict[str, str] = {}
    lines: list[list[str]] = []
    keywords: set[str] = set()
    for line in map(str.strip, text.upper().split("\n")):
        words, comment = line.split(), COMMENT.match(line)
        if lines and ((comment and "CONSTANT" in keywords) or (words and words[0] in keywords)):
            yield comments, lines
            comments, lines, keywords = {}, [], set()
        if comment:
            label = re.sub(r"\(K\w+\)|\s", "", comment[1])
            comments[ALIASES.get(label, label)] = comment[2].strip()
        elif words and line[0] not in "*#":
            lines.append(words)
            keywords |= {words[0]} & {"ZEROS", "POLES", "CONSTANT"}
    if lines:
        yield comments, lines


def _epoch(comments: dict[str, str], lines: list[list[str]], name: str) -> Epoch:
    if not (comments.get("STATION") and comments.get("CHANNEL")):
        comments = comments | _from_name(name)
    code = clean(comments["CHANNEL"])
    zeros, poles, constant = _roots(lines)
    frequencies = response_frequencies(_number(comments, "SAMPLERATE"))
    s = 2j * np.pi * frequencies[:, None]
    with np.errstate(all="ignore"):
        values = constant * np.exp(np.log(s - zeros).sum(axis=1) - np.log(s - poles).sum(axis=1))
    units = comments.get("INPUTUNIT") or ("PA" if is_pressure(code) else "M")
    return Epoch(
        station_name(comments.get("NETWORK"), comments["STATION"], comments.get("LOCATION", "").strip("_?")),
        code,
        _time(comments.get("START", ""), -np.inf),
        _time(comments.get("END", ""), np.inf),
        _number(comments, "AZIMUTH"),
        _dip(comments, code),
        _number(comments, "LATITUDE"),
        _number(comments, "LONGITUDE"),
        _number(comments, "ELEVATION"),
        *in_standard_units(frequencies, values, units.split()[0]),
    )


def _from_name(name: str) -> dict[str, str]:
    if match := RDSEED_NAME.fullmatch(name[:200]):
        labels = ["NETWORK", "STATION", "CHANNEL", "LOCATION", "START", "END"]
    elif match := DOTTED_NAME.fullmatch(name[:200]):
        labels = ["NETWORK", "STATION", "LOCATION", "CHANNEL"]
    else:
        raise UnusableFileError("poles and zeros that do not say whose they are: name it SAC_PZs_NET_STA_CHA_LOC")
    return dict(zip(labels, match.groups(""), strict=True))


def _roots(lines: list[list[str]]) -> tuple[np.ndarray, np.ndarray, float]:
    roots = {"ZEROS": np.zeros(0, complex), "POLES": np.zeros(0, complex)}
    constant, current, listed = None, roots["ZEROS"], 0
    for first, *rest in lines:
        if not rest:
            raise ValueError(f"a line holds only {first[:20]}")
        if first == "CONSTANT":
            constant = float(rest[0])
        elif first in roots:
            if not 0 <= int(rest[0]) <= MOST_ROOTS:
                raise ValueError(f"{rest[0][:20]} {first.lower()}")
            current = roots[first] = np.zeros(int(rest[0]), complex)
            listed = 0
        elif listed < len(current):
            current[listed] = complex(float(first), float(rest[0]))
            listed += 1
        else:
            raise ValueError("more roots are listed than counted")
    if constant is None:
        raise ValueError("no CONSTANT")
    return roots["ZEROS"], roots["POLES"], constant


def _number(comments: dict[str, str], label: str) -> float | None:
    match = re.match(r"[-+]?\d{1,9}\.?\d*(E[-+]?\d\d?)?", comments.get(label, ""))
    return float(match[0]) if match else None


def _dip(comments: dict[str, str], code: str) -> float | None:
    """Down from the horizontal. A bare DIP counts from there or from up, by the writer; the letter tells which."""
    if (dip := _number(comments, "DIP(SEED)")) is not None:
        return dip
    if (dip := _number(comments, "DIP(SAC)")) is not None:
        return dip - 90
    if (dip := _number(comments, "DIP")) is None:
        return None
    vertical = LETTERS.get(code[-1:], (0, 0))[1] != 0
    return max(dip, dip - 90, key=lambda dip: (abs(dip) <= 90, (abs(dip) > 45) == vertical))


def _time(text: str, default: float) -> float:
    """From a date with its month, or with its day of the year."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) < 2 or int(numbers[0]) > 2200:
        return default
    if len(numbers[1]) == 3:
        day, clock = datetime(int(numbers[0]), 1, 1, tzinfo=UTC) + timedelta(int(numbers[1]) - 1), numbers[2:]
    else:
        year, month, number = map(int, numbers[:3])
        day, clock = datetime(year, month, number, tzinfo=UTC), numbers[3:]
    return day.timestamp() + sum(int(part) * unit for part, unit in zip(clock, (3600, 60, 1), strict=False))
