"""The text of the project file that `init` writes."""

import os
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import tomlkit

from ambient_dask.common.adaptation import toml_value
from ambient_dask.common.findings import Findings
from ambient_dask.common.proposal import Proposal, Setting
from ambient_dask.engine.days import day_text
from ambient_dask.project.registry import registry

WIDTH, COMMENT_COLUMN = 110, 34


def project_text(data: Mapping[str, Setting], found: Findings, proposal: Proposal) -> str:
    """A whole project file, with the further stages as comments."""
    choices = {
        "stations": Setting(["*"], 'patterns such as "TA.*"'),
        "start": Setting(tomlkit.date(day_text(min(found.days)))),
        "end": Setting(tomlkit.date(day_text(max(found.days))), "inclusive"),
    }
    if not found.are_correlations:
        choices = {"channels": Setting(list(found.channels), "of several sensors, the earlier wins")} | choices
    purposes = {method.name: method.hooks.purpose for method in registry().methods}
    lines = ['output = "out"', "", *_table("data", data), *(f"# {line}" for line in _keys(choices))]
    for name, table in proposal.tables.items():
        lines += ["", f"# {purposes[name]}", *_table(name, table)]
    lines += ["", "# A stage runs when its table is present. To add one of these, remove the # before its lines."]
    for name, table in proposal.optional.items():
        lines += ["", f"## {purposes[name]}", *(f"# {line}" for line in _table(name, table))]
    return "\n".join([*lines, ""])


def heading(found: Findings, notes: Iterable[str]) -> str:
    """What was found, as comments."""
    lines = ["Written by ambient-dask init. Paths are relative to this file.", "", *found.lines()]
    for note in notes:
        lines += ["", *textwrap.wrap(note, WIDTH)]
    return "".join(f"# {printable(line)}".rstrip() + "\n" for line in lines) + "\n"


def printable(text: str) -> str:
    """Without what could end a comment or steer a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def path_text(path: Path, folder: Path) -> str:
    """Relative to the project's folder if it lies near, so that the two can move together."""
    path = path.parent.resolve() / path.name if path.name != ".." else path.resolve()
    try:
        relative = Path(os.path.relpath(path, folder.resolve()))
    except ValueError:  # on another drive
        return path.as_posix()
    near = relative.parts.count("..") <= min(2, len(folder.resolve().parts) - 2)
    text = (relative if near else path).as_posix()
    return f"./{text}" if text.startswith("~") else text


def _table(name: str, settings: Mapping[str, Setting]) -> list[str]:
    return [f"[{name}]", *_keys(settings)]


def _keys(settings: Mapping[str, Setting]) -> Iterator[str]:
    for key, (value, comment) in settings.items():
        line = f"{key} = {toml_value(value).as_string()}"
        yield f"{line:<{COMMENT_COLUMN - 2}}  # {comment}" if comment else line
