"""Results for other tools: which stores go into which format."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from ambient_dask.engine.store.reading import is_complete
from ambient_dask.errors import AmbientDaskError, UsageError
from ambient_dask.export import csv, netcdf, sac
from ambient_dask.export.written import Written
from ambient_dask.project.results import open_stores, store_named


class Choice(NamedTuple):
    """Names of stores."""

    to_write: list[str]
    passed_over: list[str]
    """Those that the format could hold too, if the user has named none."""


def export_results(output: Path, kind: str, folder: Path, names: Sequence[str], say: Callable[[str], None]) -> None:
    """Write the named stores, or those that suit the format `kind`, into a folder.

    A store that is not complete is written as far as it goes, and then an error says so.
    """
    stores = open_stores(output)
    choice = _choose(stores, kind, [name.removesuffix(".zarr") for name in names])
    _check_folder(folder, output, stores)

    faults = []
    for name in choice.to_write:
        written = _write(name, stores, kind, folder)
        for path, amount, unit in written:
            say(f"{path}: {amount:,} {unit}")
        if not is_complete(stores[name]):
            faults.append(f"{name}.zarr is not complete, so its export lacks blocks or holds stale ones.")
        elif not any(entry.amount for entry in written):
            faults.append(f"{name}.zarr holds no data. skipped.csv and the report say why.")

    if others := choice.passed_over:
        say(f"Not exported: {', '.join(others)}. Ask for one as in --store {others[0]}.")
    if faults:
        raise AmbientDaskError("\n".join([*faults, "Complete the run, then export again."]))


def _check_folder(folder: Path, output: Path, stores: Mapping[str, xr.Dataset]) -> None:
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"--to {folder} is a file.\nGive a folder.")
    for name in stores:
        store_path = (output / f"{name}.zarr").resolve()
        if folder.resolve().is_relative_to(store_path):
            raise UsageError(f"--to {folder} lies inside a store.\nGive another folder.")


def _write(name: str, stores: Mapping[str, xr.Dataset], kind: str, folder: Path) -> list[Written]:
    if kind == "sac":
        return sac.write(name, stores, folder)
    if kind == "csv":
        return csv.write(name, stores[name], folder)
    return netcdf.write(name, stores[name], folder)


def _choose(stores: Mapping[str, xr.Dataset], kind: str, names: Sequence[str]) -> Choice:
    """The stores that the user has named, or else the format's default."""
    if kind == "sac":
        possible = [name for name in stores if store_named(name).holds == "correlations" and "ccf" in stores[name]]
        possible.sort(key=lambda name: "time" in stores[name].dims)  # stacks first
        default = possible[:1]
    elif kind == "csv":
        possible = [name for name, store in stores.items() if csv.tables(name, store)]
        default = [name for name in possible if store_named(name).holds == "measurements"]
    else:
        possible = list(stores)
        default = [name for name in possible if name != "records"]  # the waveforms are large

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
    if names:
        return Choice(to_write=list(dict.fromkeys(names)), passed_over=[])
    # A project with none of the usual stores gets the last that it has made.
    to_write = default or possible[-1:]
    return Choice(to_write, passed_over=[name for name in possible if name not in to_write])
