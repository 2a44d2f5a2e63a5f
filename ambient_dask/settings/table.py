"""What all tables share: strict keys, common value types, and messages with a cause and a cure."""

import difflib
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator, model_validator

from ambient_dask.errors import UsageError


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
    def from_arguments(cls, arguments: Mapping[str, Any], name: str) -> Self:
        """Check the keys among the arguments of a function. None stands for a default that is an empty table."""
        given = {key: arguments[key] for key in cls.model_fields}
        empty = [key for key, field in cls.model_fields.items() if field.default_factory and given[key] is None]
        return cls.parse({key: value for key, value in given.items() if key not in empty}, name)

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
        return keys_as_meant(values, cls.model_fields) if isinstance(values, Mapping) else values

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


def keys_as_meant(values: Mapping[Any, Any], known: Collection[str]) -> dict[Any, Any]:
    """With each key that is a `known` one in another letter case, or with hyphens, spelt as that one."""
    as_typed: dict[Any, Any] = {}
    for key in values:
        meant = _folded(str(key)) if _folded(str(key)) in known else key
        if as_typed.setdefault(meant, key) != key:
            raise UsageError(f"{as_typed[meant]} and {key} are the same key.\nKeep one of them.")
    return {meant: values[key] for meant, key in as_typed.items()}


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
