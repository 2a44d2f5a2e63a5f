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

WIDTH = 110  # characters, to which notes are wrapped
COMMENT_COLUMN = 34  # at which the comments beside the keys line up


def project_text(data: Mapping[str, Setting], found: Findings, proposal: Proposal) -> str:
    """A whole project file, with the further stages as comments."""
    purposes = {method.name: method.hooks.purpose for method in registry().methods}
    lines = ['output = "out"', ""]
    lines += _table_lines("data", data)
    lines += _commented_out(_key_lines(_ways_to_narrow(found)))
    for name, table in proposal.tables.items():
        lines += ["", f"# {purposes[name]}"]
        lines += _table_lines(name, table)

    lines += ["", "# A stage runs when its table is present. To add one of these, remove the # before its lines."]
    for name, table in proposal.optional.items():
        lines += ["", f"## {purposes[name]}"]  # still a comment when one # is removed
        lines += _commented_out(_table_lines(name, table))
    return "\n".join(lines) + "\n"


def opening_comment(found: Findings, notes: Iterable[str]) -> str:
    """What was found and what the user must be told, as comments for the top of the file."""
    lines = ["Written by ambient-dask init. Paths are relative to this file.", "", *found.lines()]
    for note in notes:
        lines += ["", *textwrap.wrap(note, WIDTH)]
    comments = [f"# {printable(line)}".rstrip() for line in lines]
    return "\n".join(comments) + "\n\n"


def printable(text: str) -> str:
    """Text with ? for each character that could end a comment or control a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def path_text(path: Path, folder: Path) -> str:
    """A path for the project file: relative to its `folder` if that lies near, so that the two can move together."""
    # The last part is not resolved, so that a link keeps the name that the user gave.
    path = path.resolve() if path.name == ".." else path.parent.resolve() / path.name
    folder = folder.resolve()
    try:
        relative = Path(os.path.relpath(path, folder))
    except ValueError:  # on another drive
        return path.as_posix()
    # Near means at most two folders up, and not by way of the root.
    most_steps_up = min(2, len(folder.parts) - 2)
    is_near = relative.parts.count("..") <= most_steps_up
    text = relative.as_posix() if is_near else path.as_posix()
    # A leading ~ would be read as the home folder.
    return f"./{text}" if text.startswith("~") else text


def _ways_to_narrow(found: Findings) -> dict[str, Setting]:
    """The keys of [data] that select among the files, with values that select all."""
    keys = {}
    if not found.are_correlations:
        keys["channels"] = Setting(list(found.channels), "of several sensors, the earlier wins")
    keys["stations"] = Setting(["*"], 'patterns such as "TA.*"')
    keys["start"] = Setting(tomlkit.date(day_text(min(found.days))))
    keys["end"] = Setting(tomlkit.date(day_text(max(found.days))), "inclusive")
    return keys


def _table_lines(name: str, settings: Mapping[str, Setting]) -> list[str]:
    return [f"[{name}]", *_key_lines(settings)]


def _key_lines(settings: Mapping[str, Setting]) -> Iterator[str]:
    for key, (value, comment) in settings.items():
        line = f"{key} = {toml_value(value).as_string()}"
        if comment:
            line = line.ljust(COMMENT_COLUMN - 2) + f"  # {comment}"
        yield line


def _commented_out(lines: Iterable[str]) -> list[str]:
    return [f"# {line}" for line in lines]
