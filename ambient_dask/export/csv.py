"""Measurements as tidy tables: a row for each cell with data, a column for each label and variable."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.engine.store.files import replacing
from ambient_dask.engine.store.names import csv_cell
from ambient_dask.engine.store.reading import parts, read
from ambient_dask.project.results import store_named

TRACES = {"lag", "sample", "coefficient"}  # variables along these are no tables, and nor are grids of slowness
PART_ROWS = 2**18


def tables(name: str, store: xr.Dataset) -> dict[str, list[str]]:
    """The variables of each table, by its name. Variables with the same dimensions share one."""
    declared = store_named(name)
    leading = (declared.main, *declared.leading)
    groups = defaultdict(list)
    for key, variable in sorted(store.data_vars.items(), key=lambda item: _rank(str(item[0]), item[1], leading)):
        dims = frozenset(map(str, variable.dims))
        if not dims & TRACES and not any("slowness" in dim for dim in dims):
            groups[dims].append(str(key))
    named = {}
    for first, *rest in groups.values():
        own = name if first == declared.main else first if name in first else f"{name}_{first}"
        named[own] = [first, *rest]
    return named


def write(name: str, store: xr.Dataset, folder: Path) -> dict[Path, tuple[int, str]]:
    """Write a store's tables, and return their numbers of rows."""
    written = {}
    for table, variables in tables(name, store).items():
        rows = 0
        with replacing(path := folder / f"{table}.csv") as file:
            for i, part in enumerate(parts(store[variables[0]], PART_ROWS)):
                frame = _frame([read(store[variable].isel(part)) for variable in variables])
                frame.to_csv(file, header=not i, index=False, lineterminator="\r\n", errors="backslashreplace")
                rows += len(frame)
        written[path] = rows, "rows"
    return written


def _rank(name: str, variable: xr.DataArray, leading: Sequence[str | None]) -> tuple:
    """The measurement first, then the other numbers, then counts and flags."""
    return leading.index(name) if name in leading else len(leading), variable.dtype.kind not in "fc", name


def _frame(arrays: Sequence[xr.DataArray]) -> pd.DataFrame:
    first = arrays[0]
    values = [array.transpose(*first.dims).values for array in arrays]
    present = np.any([~np.isnan(own) if own.dtype.kind in "fc" else own.astype(bool) for own in values], axis=0)
    cells = np.nonzero(np.atleast_1d(present))
    columns: dict[str, NDArray] = {}
    for dim, index in zip(first.dims, cells, strict=False):
        labels = sorted((key for key, c in first.coords.items() if c.dims == (dim,) and key != dim), key=_label_rank)
        for key in [dim, *labels]:
            columns[str(key)] = _label(first[key].values)[index]
    for array, own in zip(arrays, values, strict=True):
        own = np.atleast_1d(own)[cells]
        if own.dtype.kind == "c":
            columns |= {f"{array.name}_real": own.real, f"{array.name}_imag": own.imag}
        else:
            columns[str(array.name)] = _words(own, array.attrs) if own.dtype.kind in "iu" else _label(own, False)
    return pd.DataFrame(columns)


def _label_rank(name: object) -> tuple:
    order = ("station_a", "station_b", "distance", "azimuth", "back_azimuth")
    return order.index(name) if name in order else len(order), str(name).partition("_")[2], str(name)


def _label(values: NDArray, numbers: bool = True) -> NDArray:
    """Text made safe and times in ISO 8601. Labels repeat in many rows, so their `numbers` become text once, here."""
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, "s").astype(object)
    if values.dtype.kind in "OUT":
        return np.array([csv_cell(str(text)) for text in values.tolist()], object)
    if values.dtype.kind == "f" and numbers:
        return np.where(np.isnan(values), "", values.astype(str)).astype(object)
    return values


def _words(codes: NDArray[np.integer], attrs: dict) -> NDArray:
    """Flags as their meanings, by the CF conventions. Other integers stay."""
    meanings = attrs.get("flag_meanings")
    if not meanings:
        return codes
    meanings = meanings.split() if isinstance(meanings, str) else list(meanings)
    distinct, index = np.unique(codes, return_inverse=True)
    if "flag_masks" in attrs:
        masks = list(zip(attrs["flag_masks"], meanings, strict=True))
        words = [" ".join(word for mask, word in masks if code & mask) for code in distinct.tolist()]
    else:
        known = dict(zip(attrs.get("flag_values", range(len(meanings))), meanings, strict=True))
        words = [known.get(code, str(code)) for code in distinct.tolist()]
    return np.array(words, object)[index]
