"""The project file as a whole: [data], [fetch], and a table for each method of the registry."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Self

from pydantic import Field, create_model, model_validator

from ambient_dask.archive.fdsn.settings import FetchSettings
from ambient_dask.archive.settings import DataSettings
from ambient_dask.common.method import Method
from ambient_dask.errors import UsageError
from ambient_dask.project.registry import registry
from ambient_dask.settings.table import Table
from ambient_dask.settings.text import read_toml
from ambient_dask.settings.values import ProjectPath


class Project(Table):
    """A project file. A method runs when its table is present. `project_class` adds a field for each table."""

    output: ProjectPath = Path("out")
    data: DataSettings
    fetch: FetchSettings | None = None

    @property
    def tables(self) -> dict[str, Table]:
        """[data], and the table of each method that runs. One that is only implied has its defaults."""
        tables: dict[str, Table] = {"data": self.data}
        for method in self.methods:
            if method.table:
                tables[method.name] = getattr(self, method.name) or method.table()
        return tables

    @property
    def methods(self) -> list[Method]:
        """Those that run, in order."""
        every = registry().methods
        asked = [method for method in every if self._asks_for(method)]
        given = {"data": self.data} | {method.name: getattr(self, method.name) for method in asked if method.table}
        needed = {step for method in asked for step in method.needs}
        implied = [method for method in every if method.hooks.implied and method.hooks.implied(given, needed)]
        return [method for method in every if method in asked or method in implied]

    @property
    def lowest_frequency(self) -> float:
        """The lowest frequency that a method asks of the records, in Hz."""
        tables = self.tables
        asked = [m.hooks.lowest_frequency(tables[m.name]) for m in self.methods if m.hooks.lowest_frequency]
        return min(filter(None, asked), default=float("inf"))

    def _asks_for(self, method: Method) -> bool:
        return bool(getattr(self.data, key) if (key := method.hooks.starts_from) else getattr(self, method.name))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fetch and self.data.correlations:
            raise UsageError("[fetch] works on records, but [data] gives correlations.\nRemove the table.")
        methods = self.methods
        for method in filter(self._asks_for, methods):
            _require_inputs(method.name, method, methods)
        for method in methods:
            if method.hooks.check:
                method.hooks.check(self.tables, self.lowest_frequency)
        return self


@cache
def project_class() -> type[Project]:
    """`Project` with the tables of all installed methods."""
    fields: dict[str, Any] = {}
    for method in registry().methods:
        if method.table and method.hooks.starts_from:
            fields[method.name] = (method.table, Field(default_factory=method.table))
        elif method.table:
            fields[method.name] = (method.table | None, None)
    return create_model("Project", __base__=Project, **fields)


def parse_project(values: Mapping[str, Any], folder: Path | None = None) -> Project:
    """Check the tables of a project. Relative paths start from `folder`."""
    for name, fault in registry().broken.items():
        if name in values:
            raise UsageError(f"[{name}] belongs to another package, but {fault}.\nMend or reinstall that package.")
    return project_class().parse(values, folder=folder)


def load_project(path: Path) -> Project:
    """Read and check a project file. Its paths are relative to it."""
    return parse_project(read_toml(path), path.absolute().parent)


def _require_inputs(table: str, method: Method, running: list[Method]) -> None:
    """Refuse a table whose method needs a step that the project does not make, itself or through an implied method."""
    for step in method.needs:
        makers = registry().makers(step)
        if maker := next((maker for maker in makers if maker in running), None):
            _require_inputs(table, maker, running)
        elif optional := [maker.name for maker in makers if not maker.hooks.starts_from]:
            raise UsageError(f"[{table}] works on {step}, but there is no [{optional[0]}] table.\nAdd one.")
        elif makers:
            raise UsageError(f"[{table}] works on {step}, but [data] gives correlations.\nRemove the table.")
        else:
            raise UsageError(
                f"[{table}] works on {step}, which no installed method makes.\nInstall that one, or remove the table."
            )
