"""What all tables share: strict keys, common value types, and messages with a cause and a cure."""

import difflib
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ambient_dask.errors import UsageError

DAY = 86400  # s

T = TypeVar("T")


@dataclass(frozen=True)
class Added:
    """Annotates a key that an earlier release lacked, with the value that gives that release's results.

    At that value the key is left out of the fingerprints, so stored work stays valid. If the default is another
    value, stored work keeps the old one until its step is made anew.

        precision: Annotated[Literal["single", "half"], Added(old_value="single")] = "single"
    """

    old_value: Any


class Table(BaseModel):
    """One table of the project file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True, defer_build=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any], name: str = "", folder: Path | None = None) -> Self:
        """Check the keys of the table `name`. Relative paths start from `folder`."""
        try:
            return cls.model_validate(values, context={"folder": folder})
        except ValidationError as error:
            # A misspelt key also makes the right one missing, and is the better thing to hear of.
            fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            raise UsageError(_explain(cls, name, fault)) from None

    @classmethod
    def old_values(cls) -> dict[str, Any]:
        """Of the keys that are annotated as `Added`."""
        return {
            key: annotation.old_value
            for key, field in cls.model_fields.items()
            for annotation in field.metadata
            if isinstance(annotation, Added)
        }

    def for_fingerprint(self, only: Collection[str] | None = None, without: Collection[str] = ()) -> dict[str, Any]:
        """The keys for the `settings` of a step, as JSON holds them. Added keys at their old values are left out."""
        unchanged = {key for key, old_value in self.old_values().items() if getattr(self, key) == old_value}
        included = None if only is None else set(only)
        return self.model_dump(mode="json", include=included, exclude=unchanged | set(without))

    @model_validator(mode="before")
    @classmethod
    def _keys_as_meant(cls, values: Any) -> Any:
        """Keys in any letter case, and with hyphens for underscores."""
        if not isinstance(values, Mapping):
            return values
        typed: dict[Any, Any] = {}
        for key in values:
            meant = meant if (meant := _folded(str(key))) in cls.model_fields else key
            if typed.setdefault(meant, key) != key:
                raise UsageError(f"{typed[meant]} and {key} are the same key.\nKeep one of them.")
        return {meant: values[key] for meant, key in typed.items()}

    @field_validator("*", mode="wrap")
    @classmethod
    def _value_as_meant(cls, value: Any, check: Callable[[Any], Any], info: ValidationInfo) -> Any:
        """Choices in any letter case and dates in any clear spelling. True is no number, and a number no date."""
        kinds = list(_kinds(cls.model_fields[info.field_name or ""].annotation))
        tables = (kind is Any or (isinstance(kind, type) and issubclass(kind, Table | Mapping)) for kind in kinds)
        if isinstance(value, Mapping) and not any(tables):
            raise ValueError("it should be a value or a list, and no table")
        checked = check(_respell(value, kinds))
        if any(isinstance(item, bool) for item in _items(value)) and bool not in kinds:
            numbers = [item for item in _items(checked) if type(item) in (int, float)]
            if len(numbers) == len(_items(value)):
                raise ValueError("it should be a number")
        return checked


def _folded(text: str) -> str:
    return re.sub(r"[- ]", "_", text.strip().lower())


def _kinds(annotation: Any) -> Iterator[Any]:
    """The plain types and the choices within a type."""
    arguments = get_args(annotation)
    if get_origin(annotation) is Literal or not arguments:
        yield from arguments or [annotation]
    else:
        yield get_origin(annotation)
        for argument in arguments[:1] if get_origin(annotation) is Annotated else arguments:
            yield from _kinds(argument)


def _items(value: Any) -> list[Any]:
    """The single values within lists and tables."""
    if isinstance(value, dict | list | tuple):
        return [item for part in (value.values() if isinstance(value, dict) else value) for item in _items(part)]
    return [value]


def _respell(value: Any, kinds: list[Any]) -> Any:
    if isinstance(value, list | tuple):
        return [_respell(item, kinds) for item in value] if date in kinds or str in map(type, kinds) else value
    if isinstance(value, str):
        for choice in kinds:
            if isinstance(choice, str) and _folded(choice) == _folded(value):
                return choice
    if date in kinds and not {str, int, float} & set(kinds) and isinstance(value, str | int | float):
        return _day(str(value).strip(), [kind for kind in kinds if isinstance(kind, str)])
    return value


def _day(text: str, choices: list[str]) -> date | str:
    if re.fullmatch(r"\d{4}-\d\d-\d\d[T ].*", text):
        return text  # pydantic takes midnight, and refuses other times
    parts = re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)", text)
    if not parts:
        others = "".join(f", or {choice!r}" for choice in choices)
        raise ValueError(f"it should be a date as year-month-day, such as 2005-04-01{others}")
    return date(*(int(part) for part in parts.groups() if part))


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
    return f"{key} has the wrong value {fault['input']!r:.200}: {reason[0].lower()}{reason[1:]}.\nCorrect {key}."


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
