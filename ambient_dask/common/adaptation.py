"""A shipped workflow, changed as little as the data demand. Its comments stay, and each change is told."""

import re
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import tomlkit

from ambient_dask.archive.channels import rank
from ambient_dask.common.proposal import Proposal, Setting

HOW_TO_START = re.compile(r"(?m)^# To fit it to your data.*\n")  # a recipe's comment that has been followed
Check = Callable[[dict[str, Any]], str]  # why a project file cannot run, or nothing


class Adaptation:
    """The recipe at `path`, pointed at other data.

    Attributes
    ----------
    changes
        One sentence for each setting that is no longer the recipe's.
    """

    def __init__(self, path: Path, data: Mapping[str, Setting], proposal: Proposal) -> None:
        self.document: Any = tomlkit.parse(HOW_TO_START.sub("", path.read_text(encoding="utf-8")))
        self.found, self.proposed = proposal.found, proposal.tables
        self.changes: list[str] = []
        self._point_at(data)

    def has(self, key: str) -> bool:
        """Whether the project has the table of a dotted key."""
        return key.partition(".")[0] in self.document

    def text(self) -> str:
        """The project file."""
        return tomlkit.dumps(self.document)

    def repair(self, check: Check) -> None:
        """While the project is refused, give up the key that the message names, or else the stage that causes it."""
        while fault := check(values := self.document.unwrap()):
            why = fault.partition("\n")[0].rstrip(".")
            keys = re.findall(r"(\w+)\.(\w+)", fault)
            named = [(t, k) for t, k in keys if t not in ("output", "data", "records") and k in values.get(t, ())]
            if any(self._give_up(table, key, why) for table, key in named):
                continue
            if named:
                self.drop(*named[0], why)
                continue
            stages = [name for name in reversed(values) if name not in ("output", "data", "records", "correlate")]
            without = (name for name in stages if check({k: v for k, v in values.items() if k != name}) != fault)
            if not (culprit := next(without, None)):
                return
            self.drop(culprit, None, why)

    def _give_up(self, table: str, key: str, why: str) -> bool:
        """Take the value that suits the data, or else the default. False if the key has that value already."""
        if key in self.proposed.get(table, ()):
            return self.adopt(table, key, why)
        self.drop(table, key, why)
        return True

    def _point_at(self, data: Mapping[str, Setting]) -> None:
        """Take out all that names the recipe's own files, stations and dates."""
        self.document.pop("fetch", None)
        table = self.document["data"]
        for key in [key for key in table if key not in (*data, "channels")]:
            del table[key]
        for key, setting in data.items():
            self.put("data", key, setting)
        patterns = self.channel_patterns
        if self.found.are_correlations or all(rank(code, patterns) is None for code in self.found.channels):
            self.drop("data", "channels", "no channel matches it")
        for name, table in self.document.unwrap().items():
            for key, value in table.items() if isinstance(table, dict) else ():
                if key in ("pairs", "stations", "reference_phase") or any(isinstance(v, date) for v in _as_list(value)):
                    self.drop(name, key, "it belongs to the recipe's own data")

    @property
    def channel_patterns(self) -> tuple[str, ...]:
        """Those of data.channels."""
        return tuple(_as_list(self.document["data"].get("channels", "*")))

    def adopt(self, table: str, key: str, why: str) -> bool:
        return self.change(table, key, self.proposed[table][key].value, why)

    def change(self, table: str, key: str, value: Any, why: str) -> bool:
        before = self.document.unwrap().get(table, {}).get(key)
        if before == value:
            return False
        was = "its default" if before is None else toml_value(before).as_string()
        self.put(table, key, Setting(value, f"the recipe has {was}"))
        self.changes.append(f"{table}.{key} is {toml_value(value).as_string()} in place of {was}: {why}.")
        return True

    def put(self, table: str, key: str, setting: Setting) -> None:
        item = toml_value(setting.value)
        self.document.setdefault(table, tomlkit.table())[key] = item
        item.comment(setting.comment)
        item.trivia.comment_ws = "  "

    def drop(self, table: str, key: str | None, why: str) -> None:
        holder = self.document if key is None else self.document.get(table, {})
        if (key or table) in holder:
            del holder[key or table]
            self.changes.append(f"{f'{table}.{key}' if key else f'[{table}]'} is left out: {why}.")


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def toml_value(value: Any) -> Any:
    """As an item that stays on one line."""
    if not isinstance(value, dict):
        return tomlkit.item(value)
    table = tomlkit.inline_table()
    table.update(value)
    return table
