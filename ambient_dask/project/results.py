"""The stores of a project's output folder, as the report and the exports take them."""

from pathlib import Path

import xarray as xr

from ambient_dask.common.method import Store
from ambient_dask.engine.store.reading import open_store
from ambient_dask.errors import UsageError
from ambient_dask.project.registry import registry


def open_stores(output: Path) -> dict[str, xr.Dataset]:
    """Every store by its name without .zarr: those that the methods declare in their order, and then the others."""
    found = {path.parent.stem for path in output.glob("*.zarr/zarr.json")}
    if not found:
        raise UsageError(f"There are no results in {output} yet.\nRun `ambient-dask run` on this project first.")
    declared = [name for name in _declared() if name in found]
    return {name: open_store(output / f"{name}.zarr") for name in [*declared, *sorted(found - set(declared))]}


def store_named(name: str) -> Store:
    """What its method declares of a store. One that no method declares is taken to hold measurements."""
    return _declared().get(name, Store(name))


def _declared() -> dict[str, Store]:
    return {store.name: store for method in registry().methods for store in method.hooks.stores}
