"""All that a program can rely on, a line each. ``python -m tests.release.surface`` prints it."""

import inspect
import re
from enum import EnumType
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel

import ambient_dask
from ambient_dask import extend
from ambient_dask.cli import app
from ambient_dask.cluster.cluster_file import ClusterFile
from ambient_dask.project.file import project_class

ROOT = Path(__file__).parents[2]


def names():
    for name in sorted(ambient_dask.__all__):
        value = getattr(ambient_dask, name)
        if inspect.isclass(value):
            yield f"class {name}({value.__base__.__name__})"
            continue
        for position, own in enumerate(inspect.signature(value).parameters.values()):
            place = position if own.kind <= own.POSITIONAL_OR_KEYWORD else own.kind.description
            yield f"function {name} {place}: {own.replace(annotation=own.empty)}"


def extensions():
    """The names of `ambient_dask.extend`, with the fields that docs/adding-a-stage.md makes public."""
    table = (ROOT / "docs/adding-a-stage.md").read_text().partition("## What is public")[2]
    name = None
    for first, fields in re.findall(r"^\| (?:`(\w+)` )?\| (`.*?`) \|", table, re.MULTILINE):
        name = first or name
        value = getattr(extend, name)
        arguments = {} if value is extend.Table else inspect.signature(value).parameters
        for field in re.findall(r"`(\w+)`", fields):
            assert field in arguments or hasattr(value, field), f"{name} has no {field}"
            yield f"extend {name} {field}"
    yield from (f"extend {name}" for name in extend.__all__)


def commands():
    group = typer.main.get_command(app)
    for name, command in [("ambient-dask", group), *sorted(group.commands.items())]:
        hints = get_type_hints(inspect.unwrap(command.callback))
        for own in command.params:
            words = [word for word in own.opts if word.startswith("-")] or [own.metavar or own.name.upper()]
            yield from (f"command {name} {word}" for word in words)
            yield from (f"command {name} {words[0]} takes {word}" for word in choices(hints.get(own.name)))
    yield from (f"recipe {path.stem}" for path in sorted(ROOT.glob("workflows/*.toml")))


def keys(file, table, prefix=""):
    for name, field in table.model_fields.items():
        key = prefix + (name.replace("_", "-") if file == "cluster" else name)
        kinds = unfolded(field.annotation)
        inner = [kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, BaseModel)]
        plain = inner or field.is_required() or field.default_factory
        yield f"{file} {key}" + ("" if plain else f" = {field.default}")
        if name in (old_values := table.old_values()):
            yield f"{file} {key} was {old_values[name]}"
        yield from (f"{file} {key} takes {word}" for word in choices(field.annotation))
        for kind in inner:
            yield from keys(file, kind, f"{key}.")


def choices(annotation):
    for kind in unfolded(annotation):
        if isinstance(kind, EnumType):
            yield from (member.value for member in kind)
        elif get_origin(kind) is Literal:
            yield from get_args(kind)


def unfolded(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from unfolded(argument)


def surface():
    return list(
        dict.fromkeys(
            [*names(), *extensions(), *commands(), *keys("project", project_class()), *keys("cluster", ClusterFile)]
        )
    )


if __name__ == "__main__":
    print("\n".join(surface()))
