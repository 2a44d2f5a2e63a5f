"""The types of value that many tables share, and checks of one key against the sampling rate."""

import os
import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from ambient_dask.errors import UsageError

T = TypeVar("T")

WINDOWS_DRIVE = re.compile(r"[A-Za-z]:[\\/]|\\\\")  # the start of C:\data, C:/data or \\server\data
SAMPLE_TOLERANCE = 1e-3  # of a sample: a length this close to a whole number of samples is that number
MOST_SAMPLES = 1e15  # about where double precision stops telling whole numbers from others


def _is_list(value: Any) -> bool:
    """Whether it is a list, a tuple, an array or the like."""
    return hasattr(value, "__len__") and not isinstance(value, str)


def _as_list(value: Any) -> Any:
    """A single value stands for a list of one."""
    return [value] if isinstance(value, str | Path | int | float) else value


def _as_list_of_bands(value: Any) -> Any:
    """One band stands for a list of one."""
    is_one_band = _is_list(value) and len(value) > 0 and not hasattr(value[0], "__len__")
    return [value] if is_one_band else value


def _without_repeats(items: tuple[T, ...]) -> tuple[T, ...]:
    return tuple(dict.fromkeys(items))


def _two(value: Any) -> Any:
    if not _is_list(value) or len(value) != 2:
        raise ValueError("it should be two values in brackets, the lower one first")
    return value


def _rising(value: tuple[float, float]) -> tuple[float, float]:
    if value[0] >= value[1]:
        raise ValueError("the first value should be lower than the second")
    return value


def _in_order(value: tuple[date, date]) -> tuple[date, date]:
    if value[0] > value[1]:
        raise ValueError("the first day should not lie after the last")
    return value


def _path_text(value: Any) -> Any:
    if isinstance(value, str) and (not value.strip() or "\0" in value):
        raise ValueError("it should be the name of a folder or a file")
    return value


def _absolute(path: Path, info: ValidationInfo) -> Path:
    """A path from the folder of the project file, or without one from the working folder."""
    folder = (info.context or {}).get("folder") or Path.cwd()
    text = os.path.expanduser(path)  # noqa: PTH111, since Path's raises for an unknown user
    # A project file may have been written on Windows. A backslash stays one only if such a file exists.
    if os.sep == "/" and not os.path.lexists(folder / text):
        if WINDOWS_DRIVE.match(text):
            raise ValueError("it is a path on a Windows drive, which this machine does not have")
        text = text.replace("\\", "/")
    return _without_steps_up(folder / text)


def _without_steps_up(path: Path) -> Path:
    """The same place without "..". Links are followed as far as the last "..", which leads elsewhere after one."""
    if ".." not in path.parts:
        return path
    last = max(index for index, part in enumerate(path.parts) if part == "..")
    head = Path(*path.parts[: last + 1])
    return head.resolve().joinpath(*path.parts[last + 1 :])


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
ProjectPath = Annotated[Path, BeforeValidator(_path_text), AfterValidator(_absolute)]

# Two values, the lower one first.
Band = Annotated[tuple[Positive, Positive], BeforeValidator(_two), AfterValidator(_rising)]
Lags = Annotated[tuple[NonNegative, NonNegative], BeforeValidator(_two), AfterValidator(_rising)]
Dates = Annotated[tuple[date, date], BeforeValidator(_two), AfterValidator(_in_order)]

# Lists without repeats, in which a single value stands for a list of one. Only `Many` may be empty.
Many = Annotated[tuple[T, ...], BeforeValidator(_as_list), AfterValidator(_without_repeats)]
Some = Annotated[Many[T], Field(min_length=1)]
Bands = Annotated[Some[Band], BeforeValidator(_as_list_of_bands)]


def check_below_nyquist(key: str, band: tuple[float, float], sampling_rate: float) -> None:
    """Refuse a band that the records do not hold."""
    nyquist = sampling_rate / 2
    if band[1] > nyquist:
        raise UsageError(
            f"{key} goes up to {band[1]:g} Hz, but records.sampling_rate = {sampling_rate:g} holds only "
            f"{nyquist:g} Hz.\nLower the band, or raise the sampling rate."
        )


def whole_samples(key: str, seconds: float, sampling_rate: float) -> int:
    """The samples in a length of time, which must be a whole number of them."""
    samples = seconds * sampling_rate
    in_range = 1 - SAMPLE_TOLERANCE <= samples < MOST_SAMPLES
    if not in_range or abs(samples - round(samples)) > SAMPLE_TOLERANCE:
        raise UsageError(
            f"{key} is {seconds:g} s, which is {samples:g} samples at records.sampling_rate = {sampling_rate:g}.\n"
            "Change one of the two, so that it is a whole number of samples."
        )
    return round(samples)
