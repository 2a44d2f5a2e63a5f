"""The types of value that many tables share, and checks of one key against the sampling rate."""

import os
import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from ambient_dask.errors import UsageError

T = TypeVar("T")


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Path | int | float) else value


def _bands(value: Any) -> Any:
    """One band stands for a list of one."""
    sized = hasattr(value, "__len__") and not isinstance(value, str) and len(value)
    return [value] if sized and not hasattr(value[0], "__len__") else value


def _two(value: Any) -> Any:
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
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
    folder = (info.context or {}).get("folder") or Path.cwd()
    text = os.path.expanduser(path)  # noqa: PTH111, since Path's raises for an unknown user
    if os.sep == "/" and not os.path.lexists(folder / text):
        if re.match(r"[A-Za-z]:[\\/]|\\\\", text):
            raise ValueError("it is a path on a Windows drive, which this machine does not have")
        text = text.replace("\\", "/")
    parts = (folder / text).parts
    last = max((i + 1 for i, part in enumerate(parts) if part == ".."), default=0)  # ".." after a link leads elsewhere
    return Path(*parts[:last]).resolve().joinpath(*parts[last:]) if last else folder / text


Positive = Annotated[float, Field(gt=0)]
Band = Annotated[tuple[Positive, Positive], BeforeValidator(_two), AfterValidator(_rising)]
Dates = Annotated[tuple[date, date], BeforeValidator(_two), AfterValidator(_in_order)]
ProjectPath = Annotated[Path, BeforeValidator(_path_text), AfterValidator(_absolute)]
# A list without repeats. A single value stands for a list of one.
Many = Annotated[tuple[T, ...], BeforeValidator(_listed), AfterValidator(lambda items: tuple(dict.fromkeys(items)))]
Some = Annotated[Many[T], Field(min_length=1)]
Bands = Annotated[Some[Band], BeforeValidator(_bands)]
NonNegative = Annotated[float, Field(ge=0)]
Lags = Annotated[tuple[NonNegative, NonNegative], BeforeValidator(_two), AfterValidator(_rising)]


def check_below_nyquist(key: str, band: tuple[float, float], sampling_rate: float) -> None:
    """Refuse a band that the records do not hold."""
    if band[1] > sampling_rate / 2:
        raise UsageError(
            f"{key} goes up to {band[1]:g} Hz, but records.sampling_rate = {sampling_rate:g} holds only "
            f"{sampling_rate / 2:g} Hz.\nLower the band, or raise the sampling rate."
        )


def whole_samples(key: str, seconds: float, sampling_rate: float) -> int:
    """The samples in a length of time, which must be a whole number of them."""
    samples = seconds * sampling_rate
    if not 1 - 1e-3 <= samples < 1e15 or abs(samples - round(samples)) > 1e-3:
        raise UsageError(
            f"{key} is {seconds:g} s, which is {samples:g} samples at records.sampling_rate = {sampling_rate:g}.\n"
            "Change one of the two, so that it is a whole number of samples."
        )
    return round(samples)
