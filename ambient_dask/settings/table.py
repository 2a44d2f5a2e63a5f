"""What all tables share: strict keys, values in any clear spelling, and messages with a cause and advice."""

import difflib
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator, model_validator

from ambient_dask.errors import UsageError

DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ].*")  # 2005-04-01T00:00:00
DATE_WITH_SEPARATORS = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")  # 2005-04-01, 2005/4/1, 2005.04.01
DATE_AS_DIGITS = re.compile(r"(\d{4})(\d\d)(\d\d)")  # 20050401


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

    # With defer_build, pydantic builds the validator of a table when it is first used, and not at import.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True, defer_build=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any], name: str = "", folder: Path | None = None) -> Self:
        """Check the keys of the table `name`. Relative paths start from `folder`."""
        try:
            return cls.model_validate(values, context={"folder": folder})
        except ValidationError as error:
            # A misspelt key also makes the right one missing, and is the better thing to hear of.
            faults = error.errors()
            unknown_keys = [fault for fault in faults if fault["type"] == "extra_forbidden"]
            fault = (unknown_keys or faults)[0]
            raise UsageError(_explain(cls, name, fault)) from None

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any], name: str) -> Self:
        """Check the keys among the arguments of a function. None stands for a default that is an empty table."""
        given = {}
        for key, field in cls.model_fields.items():
            left_at_default = field.default_factory and arguments[key] is None
            if not left_at_default:
                given[key] = arguments[key]
        return cls.parse(given, name)

    @classmethod
    def old_values(cls) -> dict[str, Any]:
        """The old value of each key that is annotated as `Added`."""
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
        allowed = list(_types_and_choices(cls.model_fields[info.field_name or ""].annotation))
        if isinstance(value, Mapping) and not any(map(_takes_a_table, allowed)):
            raise ValueError("it should be a value or a list, and no table")
        checked = check(_respell(value, allowed))
        if bool not in allowed and _took_boolean_for_number(value, checked):
            raise ValueError("it should be a number")
        return checked


def keys_as_meant(values: Mapping[Any, Any], known: Collection[str]) -> dict[Any, Any]:
    """The same values, with a key such as MAX-LAG respelt as max_lag if that is a `known` one."""
    as_typed: dict[Any, Any] = {}
    for typed in values:
        plain = _plain_spelling(str(typed))
        meant = plain if plain in known else typed
        if meant in as_typed:
            raise UsageError(f"{as_typed[meant]} and {typed} are the same key.\nKeep one of them.")
        as_typed[meant] = typed
    return {meant: values[typed] for meant, typed in as_typed.items()}


def _plain_spelling(text: str) -> str:
    """In lower case, with underscores for hyphens and spaces."""
    return re.sub(r"[- ]", "_", text.strip().lower())


def _types_and_choices(annotation: Any) -> Iterator[Any]:
    """All that occurs within a type. For ``tuple[date, date] | Literal["all"]``: Union, tuple, date, date, "all"."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if not arguments:
        yield annotation
    elif origin is Literal:
        yield from arguments
    else:
        yield origin
        # Of Annotated, only the first argument is a type. The others are its checks.
        inner_types = arguments[:1] if origin is Annotated else arguments
        for inner in inner_types:
            yield from _types_and_choices(inner)


def _takes_a_table(annotation: Any) -> bool:
    return annotation is Any or (isinstance(annotation, type) and issubclass(annotation, Table | Mapping))


def _took_boolean_for_number(typed: Any, checked: Any) -> bool:
    """Whether `true` was among the values, and all of them came out as numbers: pydantic reads it as 1."""
    typed_values = _single_values(typed)
    if not any(isinstance(item, bool) for item in typed_values):
        return False
    numbers = [item for item in _single_values(checked) if type(item) in (int, float)]
    return len(numbers) == len(typed_values)


def _single_values(value: Any) -> list[Any]:
    """The single values within lists and tables, at any depth."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [item for part in value for item in _single_values(part)]
    return [value]


def _respell(value: Any, allowed: list[Any]) -> Any:
    """A choice as the table spells it, and a date as a date. `allowed` is from `_types_and_choices`."""
    choices = [choice for choice in allowed if isinstance(choice, str)]
    if isinstance(value, list | tuple):
        if choices or date in allowed:
            return [_respell(item, allowed) for item in value]
        return value
    if isinstance(value, str):
        for choice in choices:
            if _plain_spelling(choice) == _plain_spelling(value):
                return choice
    # Left to itself, pydantic would take the number 20050401 for seconds since 1970.
    must_be_date = date in allowed and not any(other in allowed for other in (str, int, float))
    if must_be_date and isinstance(value, str | int | float):
        return _date(str(value).strip(), choices)
    return value


def _date(text: str, choices: list[str]) -> date | str:
    """A date with the year first. The `choices` that the key also takes are for the message."""
    if DATE_AND_TIME.fullmatch(text):
        return text  # pydantic takes midnight, and refuses other times
    match = DATE_WITH_SEPARATORS.fullmatch(text) or DATE_AS_DIGITS.fullmatch(text)
    if not match:
        others = "".join(f", or {choice!r}" for choice in choices)
        raise ValueError(f"it should be a date as year-month-day, such as 2005-04-01{others}")
    year, month, day = map(int, match.groups())
    return date(year, month, day)


def _explain(root: type[Table], name: str, fault: Any) -> str:
    """The message for one of pydantic's errors in the table `root`, which the project file calls `name`."""
    cause = fault.get("ctx", {}).get("error")  # what one of our validators raised, if any
    if isinstance(cause, UsageError):
        return str(cause)

    # Follow the error's location through the tables within tables, down to the key that holds a value.
    table = root
    keys = [name] if name else []
    for part in fault["loc"]:
        keys.append(str(part))
        if part not in table.model_fields:
            return f"{'.'.join(keys)} is not a known key.\n{_advice_on_unknown_key(str(part), table)}"
        inner = _inner_table(table.model_fields[part].annotation)
        if inner is None:
            break
        table = inner

    key = ".".join(keys)
    if fault["type"] == "missing" and fault["loc"][-1] == keys[-1]:  # the key itself, and not an item of its list
        return f"{key} is missing.\nAdd it: it has no default."
    if fault["type"] == "model_type":
        return f"{key} must be a table.\nWrite [{key}] on a line of its own, with its keys below."
    reason = str(cause) if cause else fault["msg"].replace("Input should", "it should")
    reason = reason[0].lower() + reason[1:]
    return f"{key} has the wrong value {fault['input']!r:.200}: {reason}.\nCorrect {key}."


def _advice_on_unknown_key(key: str, table: type[Table]) -> str:
    similar = difflib.get_close_matches(key.lower(), table.model_fields, n=1)
    if similar:
        return f"Did you mean {similar[0]}?"
    return f"Use one of: {', '.join(table.model_fields)}."


def _inner_table(annotation: Any) -> type[Table] | None:
    """The table in a type such as ``DataSettings`` or ``FetchSettings | None``."""
    for candidate in (annotation, *get_args(annotation)):
        if isinstance(candidate, type) and issubclass(candidate, Table):
            return candidate
    return None
