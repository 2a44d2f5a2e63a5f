"""The registry: the only list of methods. Other packages add theirs through the entry point `ambient_dask.methods`."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from ambient_dask.common.method import Method
from ambient_dask.errors import UsageError

# Folders of ambient_dask/methods. Where their needs leave a choice, they run and are reported in this order.
OWN_METHODS = (
    "records",
    "imported",
    "obs",
    "beam",
    "correlate",
    "stack",
    "denoise",
    "dvv",
    "symmetry",
    "traveltimes",
    "dispersion",
    "directionality",
    "convergence",
)
ENTRY_POINTS = "ambient_dask.methods"
RESERVED = ("output", "data", "fetch", "tables", "methods")  # by the project file


@dataclass
class Registry:
    """The methods that are installed."""

    methods: list[Method]
    """Each comes after those whose steps it reads."""
    broken: dict[str, str] = field(default_factory=dict)
    """Why a method of another package cannot be loaded, by its name. Projects that do not use it still run."""

    def makers(self, step: str) -> list[Method]:
        """The methods that can make a step."""
        return [method for method in self.methods if step in method.makes]


@cache
def own_methods() -> tuple[Method, ...]:
    """The methods of this package."""
    packages = [f"ambient_dask.methods.{name}" for name in OWN_METHODS]
    return tuple(replace(importlib.import_module(package).METHOD, package=package) for package in packages)


@cache
def registry() -> Registry:
    """Our methods, and those of the other installed packages."""
    methods, broken = list(own_methods()), {}
    for entry in sorted(entry_points(group=ENTRY_POINTS), key=lambda entry: entry.name):
        try:
            method = _load(entry)
        except Exception as error:  # of any kind, since it is another package's code
            broken[entry.name] = f"{entry.value} cannot be loaded ({type(error).__name__}: {error})"
            continue
        _refuse_clash(method, methods)
        methods.append(method)
    return Registry(in_order(methods), broken)


def in_order(methods: list[Method]) -> list[Method]:
    """Each method after all that make a step which it needs or uses, and otherwise as they are listed."""
    ordered: list[Method] = []
    waiting = list(methods)
    while waiting:
        for method in waiting:
            to_come = {step for other in waiting if other is not method for step in other.makes}
            if not to_come & {*method.needs, *method.uses}:
                break
        else:
            names = ", ".join(f"[{method.name}]" for method in waiting)
            raise UsageError(f"Among {names}, methods need each other's steps in a circle.\nUninstall one of them.")
        waiting.remove(method)
        ordered.append(method)
    return ordered


def function_names() -> list[str]:
    """Of all methods."""
    return [name for method in registry().methods for name in method.functions_by_name()]


def find_function(name: str) -> Callable[..., Any] | None:
    """A method's function. Other packages are not loaded for one of ours, since they may be importing it."""
    for methods in (own_methods, lambda: registry().methods):
        for method in methods():
            if reference := method.functions_by_name().get(name):
                return method.load(reference)
    return None


def _load(entry: EntryPoint) -> Method:
    method = entry.load()
    if not isinstance(method, Method):
        raise TypeError("it is no ambient_dask.extend.Method")
    if method.name != entry.name or method.table is None:
        raise ValueError(f"it needs a table, and the name of its entry point, {entry.name}")
    return replace(method, package=importlib.import_module(entry.module).__package__ or entry.module)


def _refuse_clash(new: Method, methods: list[Method]) -> None:
    """With two methods of one name, a project could get another computation than the one it asks for."""
    taken = {*RESERVED, *(method.name for method in methods)} & {new.name}
    taken |= {name for method in methods for name in method.functions_by_name()} & set(new.functions_by_name())
    taken |= {step for method in methods for step in method.makes} & set(new.makes)
    if taken:
        raise UsageError(
            f"The installed package {new.package} adds a method with the name {min(taken)}, which is taken.\n"
            "Uninstall that package, or rename it there."
        )
