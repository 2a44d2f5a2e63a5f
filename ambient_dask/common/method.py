"""How a method declares itself. This imports no array library, since `status` reads every declaration."""

import pkgutil
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ambient_dask.settings.table import Table

Reference = Callable[..., Any] | str
"""A function, or where to find it at its first use: "package.module:name", or ".module:name" in the method's folder."""

Tables = Mapping[str, Any]
"""The tables that a project has, by name, with [data] among them."""


@dataclass(frozen=True)
class Store:
    """What the exports must know of a store, beyond its variables."""

    name: str
    """Without .zarr."""
    holds: Literal["records", "correlations", "measurements"] = "measurements"
    """Correlations can go to SAC. Only measurements go to CSV unasked."""
    main: str | None = None
    """The variable whose CSV table is named after the store."""
    leading: tuple[str, ...] = ()
    """The variables that come first in their CSV tables, after `main`."""


@dataclass(frozen=True)
class Hooks:
    """The part of a declaration that is not public yet."""

    starts_from: Literal["paths", "correlations"] | None = None
    """For a method that reads the files: the key of [data] that names them. It runs whenever that key is given."""
    implied: Callable[[Tables, Collection[str]], bool] | None = None
    """Whether it runs with its defaults where its table is absent, given the tables and the steps that they need."""
    lowest_frequency: Callable[[Any], float | None] | None = None
    """From its table: the lowest frequency, in Hz, that it asks of the records."""
    check: Callable[[Tables, float], None] | None = None
    """Refuses tables that contradict each other. It also gets the lowest frequency that any method asks for."""
    needs_paths: bool = False
    """Whether it has nothing to measure on autocorrelations."""
    purpose: str = ""
    """The comment that `init` writes above its table."""
    propose: Reference | None = None
    """Takes the `Proposal` of `init`, and adds the method's table to it if that suits the data."""
    adapt: Reference | None = None
    """Takes the `Adaptation` of a shipped workflow, and fits the method's table to the data."""
    stores: tuple[Store, ...] = ()
    label_citations: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """What to cite for, and the paper, if a coordinate of one of its stores has this label."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """What a method offers. The project file, the order of work, the public functions and the report follow from it.

    Attributes
    ----------
    name
        Of its table in the project file.
    table
        The class of that table.
    steps
        Takes its table and the `Pipeline` so far, and returns a list of `Step`.
    needs
        The steps of other methods without which it cannot run.
    uses
        Those that it reads if the project has them.
    makes
        Its own steps that other methods may name.
    functions
        For notebooks. Each becomes ``ambient_dask.<its name>``.
    title
        Of its section in the report.
    figures
        Takes the project's stores by name, and yields a caption and a matplotlib figure for each picture of that
        section. It is called for every project, and yields nothing if its store is not among them.
    citations
        The papers that the report lists if the method has run, by what each is cited for.
    """

    name: str
    table: type[Table] | None
    steps: Reference
    needs: tuple[str, ...] = ()
    uses: tuple[str, ...] = ()
    makes: tuple[str, ...] = ()
    functions: tuple[Reference, ...] = ()
    title: str = ""
    figures: Reference | None = None
    citations: Mapping[str, str] = field(default_factory=dict)
    hooks: Hooks = field(default=Hooks(), repr=False)
    package: str = field(default="", repr=False)  # in which the registry has found it

    def load(self, reference: Reference) -> Callable[..., Any]:
        """The function that one of the fields refers to."""
        if callable(reference):
            return reference
        return pkgutil.resolve_name(self.package + reference if reference.startswith(".") else reference)

    def functions_by_name(self) -> dict[str, Reference]:
        """`functions`, without importing any."""
        return {
            reference.__name__ if callable(reference) else reference.rpartition(":")[2]: reference
            for reference in self.functions
        }
