"""Results for other tools: which stores go into which format."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import xarray as xr

from ambient_dask.engine.store.reading import is_complete
from ambient_dask.errors import AmbientDaskError, UsageError
from ambient_dask.export import csv, netcdf, sac
from ambient_dask.project.results import open_stores, store_named


def export_results(output: Path, kind: str, folder: Path, names: Sequence[str], say: Callable[[str], None]) -> None:
    """Write the named stores, or those that suit the format `kind`, into a folder.

    A store that is not complete is written as far as it goes, and then an error says so.
    """
    stores = open_stores(output)
    chosen, others = _choose(stores, kind, [name.removesuffix(".zarr") for name in names])
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"--to {folder} is a file.\nGive a folder.")
    if any(folder.resolve().is_relative_to((output / f"{name}.zarr").resolve()) for name in stores):
        raise UsageError(f"--to {folder} lies inside a store.\nGive another folder.")
    faults = []
    for name in chosen:
        if kind == "sac":
            written = sac.write(name, stores, folder)
        else:
            written = (csv if kind == "csv" else netcdf).write(name, stores[name], folder)
        for path, (count, unit) in written.items():
            say(f"{path}: {count:,} {unit}")
        if not is_complete(stores[name]):
            faults.append(f"{name}.zarr is not complete, so its export lacks blocks or holds stale ones.")
        elif not any(count for count, _ in written.values()):
            faults.append(f"{name}.zarr holds no data. skipped.csv and the report say why.")
    if others:
        say(f"Not exported: {', '.join(others)}. Ask for one as in --store {others[0]}.")
    if faults:
        raise AmbientDaskError("\n".join([*faults, "Complete the run, then export again."]))


def _choose(stores: Mapping[str, xr.Dataset], kind: str, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """The stores to write, and the others that the format could hold."""
    if kind == "sac":
        possible = [name for name in stores if store_named(name).holds == "correlations" and "ccf" in stores[name]]
        possible.sort(key=lambda name: "time" in stores[name].dims)  # stacks first
        default = possible[:1]
    elif kind == "csv":
        possible = [name for name, store in stores.items() if csv.tables(name, store)]
        default = [name for name in possible if store_named(name).holds == "measurements"]
    else:
        possible = list(stores)
        default = [name for name in possible if name != "records"]
    if not possible:
        raise UsageError(
            f"--format {kind} suits none of this project's results: {', '.join(stores)}.\nUse --format netcdf."
        )
    for name in names:
        if name not in possible:
            raise UsageError(
                f"--store {name} is not among the results that can be written as {kind}.\n"
                f"Use one of: {', '.join(possible)}."
            )
    chosen = list(dict.fromkeys(names)) or default or possible[-1:]
    return chosen, [] if names else [name for name in possible if name not in chosen]
