"""What all tables share: strict keys, common value types, and messages with a cause and a cure."""

import difflib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo

from ambient_dask.errors import UsageError

DAY = 86400  # s

T = TypeVar("T")


class Table(BaseModel):
    """One table of the project file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any], name: str = "", folder: Path | None = None) -> Self:
        """Check the keys of the table `name`. Relative paths start from `folder`."""
        try:
            return cls.model_validate(values, context={"folder": folder})
        except ValidationError as error:
            messages = dict.fromkeys(_explain(cls, name, fault) for fault in error.errors()[:1])
            raise UsageError("\n".join(messages)) from None


def _explain(root: type[Table], name: str, fault: Any) -> str:
    if isinstance(cause := fault.get("ctx", {}).get("error"), UsageError):
        return str(cause)
    table, keys = root, [name] if name else []
    for part in fault["loc"]:
        keys.append(str(part))
        if part not in table.model_fields:
            close = difflib.get_close_matches(str(part).lower(), table.model_fields, n=1)
            cure = f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(table.model_fields)}."
            return f"{'.'.join(keys)} is not a known key.\n{cure}"
        annotation = table.model_fields[part].annotation
        inner = [t for t in (annotation, *get_args(annotation)) if isinstance(t, type) and issubclass(t, Table)]
        if not inner:
            break
        table = inner[0]
    key = ".".join(keys)
    if fault["type"] == "missing" and fault["loc"][-1] == keys[-1]:
        return f"{key} is missing.\nAdd it: it has no default."
    if fault["type"] == "model_type":
        return f"{key} must be a table.\nWrite [{key}] on a line of its own, with its keys below."
    reason = str(cause) if cause else fault["msg"].replace("Input should", "it should")
    return f"{key} has the wrong value {fault['input']!r}: {reason[0].lower()}{reason[1:]}.\nCorrect {key}."


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Path | int | float) else value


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


def _absolute(path: Path, info: ValidationInfo) -> Path:
    return ((info.context or {}).get("folder") or Path.cwd()) / path.expanduser()


Positive = Annotated[float, Field(gt=0)]
Band = Annotated[tuple[Positive, Positive], BeforeValidator(_two), AfterValidator(_rising)]
Dates = Annotated[tuple[date, date], BeforeValidator(_two), AfterValidator(_in_order)]
ProjectPath = Annotated[Path, AfterValidator(_absolute)]
# A list without repeats. A single value stands for a list of one.
Many = Annotated[tuple[T, ...], BeforeValidator(_listed), AfterValidator(lambda items: tuple(dict.fromkeys(items)))]
Some = Annotated[Many[T], Field(min_length=1)]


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
    if abs(samples - round(samples)) > 1e-3 or samples < 1:
        raise UsageError(
            f"{key} is {seconds:g} s, which is {samples:g} samples at records.sampling_rate = {sampling_rate:g}.\n"
            "Change one of the two, so that it is a whole number of samples."
        )
    return round(samples)
