"""A shipped workflow, changed as little as the data demand. Its comments stay, and the user is told of each change."""

import re
from collections.abc import Callable, Collection, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import tomlkit

from ambient_dask.archive.channels import rank
from ambient_dask.common.proposal import Proposal, Setting

# The comment in which a recipe advises `init --recipe`. It has been followed, and is removed.
HOW_TO_START = re.compile(r"(?m)^# To fit it to your data.*\n")
NOT_METHODS = ("output", "data")  # at the top level of a project file

Check = Callable[[dict[str, Any]], str]
"""Takes the values of a project file, and returns why it cannot run, or "" if it can."""


class Adaptation:
    """The recipe at `path`, pointed at other data.

    Attributes
    ----------
    document
        The project file so far, as a document of tomlkit, which keeps comments and order.
    found
        What the data hold.
    proposed
        The tables that `init` would write for these data without a recipe.
    changes
        One sentence for each setting that is no longer the recipe's.
    """

    def __init__(self, path: Path, data: Mapping[str, Setting], proposal: Proposal) -> None:
        text = HOW_TO_START.sub("", path.read_text(encoding="utf-8"))
        self.document: Any = tomlkit.parse(text)
        self.found = proposal.found
        self.proposed = proposal.tables
        self.changes: list[str] = []
        self._point_at(data)
        self._drop_stations_and_dates()

    @property
    def channel_patterns(self) -> tuple[str, ...]:
        """The patterns of data.channels."""
        patterns = self.document["data"].get("channels", "*")
        return tuple(_as_list(patterns))

    def has(self, key: str) -> bool:
        """Whether the project has the table of a dotted key."""
        table = key.partition(".")[0]
        return table in self.document

    def text(self) -> str:
        """The project file."""
        return tomlkit.dumps(self.document)

    def adopt(self, table: str, key: str, why: str) -> bool:
        """Give a key the value that is proposed for the data. Returns whether that is a change."""
        return self.change(table, key, self.proposed[table][key].value, why)

    def change(self, table: str, key: str, value: Any, why: str) -> bool:
        """Give a key a value, and tell the user why. Returns whether that is a change."""
        before = self.document.unwrap().get(table, {}).get(key)
        if before == value:
            return False
        old_text = "its default" if before is None else toml_value(before).as_string()
        new_text = toml_value(value).as_string()
        self.put(table, key, Setting(value, f"the recipe has {old_text}"))
        self.changes.append(f"{table}.{key} is {new_text} in place of {old_text}: {why}.")
        return True

    def put(self, table: str, key: str, setting: Setting) -> None:
        """Write a key with its comment, without telling the user."""
        item = toml_value(setting.value)
        self.document.setdefault(table, tomlkit.table())[key] = item
        item.comment(setting.comment)
        item.trivia.comment_ws = "  "  # before the #

    def drop(self, table: str, key: str | None, why: str) -> None:
        """Remove a key, or the whole table if `key` is None, and tell the user why. Nothing happens if it is absent."""
        if key is None:
            if table in self.document:
                del self.document[table]
                self.changes.append(f"[{table}] is left out: {why}.")
        elif key in self.document.get(table, {}):
            del self.document[table][key]
            self.changes.append(f"{table}.{key} is left out: {why}.")

    def repair(self, check: Check, fixed: Collection[str], essential: Collection[str]) -> None:
        """While the project is refused, give up the key that the message names, or else the table that causes it.

        Parameters
        ----------
        check
            Says why the project is refused.
        fixed
            The tables that stay as they are.
        essential
            The tables that may lose keys, but are never removed.
        """
        fixed = {*NOT_METHODS, *fixed}
        while True:
            values = self.document.unwrap()
            refusal = check(values)
            if not refusal:
                return
            why = refusal.partition("\n")[0].rstrip(".")  # the cause, without the advice

            mentioned = re.findall(r"(\w+)\.(\w+)", refusal)
            keys = [(table, key) for table, key in mentioned if table not in fixed and key in values.get(table, ())]
            if keys:
                self._give_up_one(keys, why)
                continue

            # Later tables build on earlier ones, so the last are tried first.
            removable = [table for table in reversed(values) if table not in fixed and table not in essential]
            for table in removable:
                without_it = {name: value for name, value in values.items() if name != table}
                if check(without_it) != refusal:
                    self.drop(table, None, why)
                    break
            else:
                return  # no table is to blame, and the caller tells the user of the refusal

    def _give_up_one(self, keys: list[tuple[str, str]], why: str) -> None:
        """Of some (table, key), change the first that can be changed: to the proposed value, or else to its default."""
        for table, key in keys:
            if key not in self.proposed.get(table, ()):
                self.drop(table, key, why)
                return
            if self.adopt(table, key, why):
                return
        # All have their proposed values already.
        table, key = keys[0]
        self.drop(table, key, why)

    def _point_at(self, data: Mapping[str, Setting]) -> None:
        """Replace the recipe's source of data. Its choice of channels stays if any channel matches it."""
        self.document.pop("fetch", None)
        table = self.document["data"]
        for key in list(table):
            if key not in data and key != "channels":
                del table[key]
        for key, setting in data.items():
            self.put("data", key, setting)

        patterns = self.channel_patterns
        some_match = any(rank(code, patterns) is not None for code in self.found.channels)
        if self.found.are_correlations or not some_match:
            self.drop("data", "channels", "no channel matches it")

    def _drop_stations_and_dates(self) -> None:
        """Remove the keys that name stations, pairs or dates. A method removes any others in its hook `adapt`."""
        for name, table in self.document.unwrap().items():
            if not isinstance(table, dict):
                continue
            for key, value in table.items():
                has_dates = any(isinstance(item, date) for item in _as_list(value))
                if key in ("pairs", "stations") or has_dates:
                    self.drop(name, key, "it belongs to the recipe's own data")


def toml_value(value: Any) -> Any:
    """A value as an item of tomlkit that stays on one line."""
    if not isinstance(value, dict):
        return tomlkit.item(value)
    table = tomlkit.inline_table()
    table.update(value)
    return table


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
