"""Public functions whose keyword arguments are the keys of a table."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from ambient_dask.settings.table import Table, keys_as_meant

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def takes_keys_of(
    table: type[Table], name: str
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Let a function read its keywords as the project file reads the keys of the table `name`.

    They may be in any letter case, and an unknown one gets the project file's message in place of a TypeError. So
    a whole table can be passed as it was typed. The function spells out each key in its signature, and gathers them
    with ``table.from_arguments(locals(), name)``.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        parameters = inspect.signature(function).parameters

        @functools.wraps(function)
        def checked(*inputs: Any, **keywords: Any) -> Result:
            keywords = keys_as_meant(keywords, parameters)
            if unknown := {key: value for key, value in keywords.items() if key not in parameters}:
                table.parse(unknown, name)  # which refuses them
            return function(*inputs, **keywords)

        checked.table = table  # type: ignore[attr-defined]
        return checked

    return decorate
