"""Measurements as tidy tables: a row for each cell with data, a column for each label and variable."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.engine.store.files import replacing
from ambient_dask.engine.store.names import csv_cell
from ambient_dask.engine.store.reading import parts, read
from ambient_dask.export.written import Written
from ambient_dask.project.results import store_named

TRACE_DIMS = {"lag", "sample", "coefficient"}
PART_ROWS = 2**18  # cells that are read and written at a time, which bounds the memory
LEADING_LABELS = ("station_a", "station_b", "distance", "azimuth", "back_azimuth")


def tables(name: str, store: xr.Dataset) -> dict[str, list[str]]:
    """The variables of each table of the store `name`, by the table's name. Those with equal dimensions share one."""
    declared = store_named(name)
    leading = (declared.main, *declared.leading)
    variables = sorted(store.data_vars.values(), key=lambda variable: _variable_order(variable, leading))

    by_dims = defaultdict(list)
    for variable in variables:
        dims = frozenset(map(str, variable.dims))
        if _suits_a_table(dims):
            by_dims[dims].append(str(variable.name))

    # A table is named after its first variable, and its name always holds that of the store.
    by_name = {}
    for columns in by_dims.values():
        first = columns[0]
        if first == declared.main:
            table = name
        elif name in first:
            table = first
        else:
            table = f"{name}_{first}"
        by_name[table] = columns
    return by_name


def write(name: str, store: xr.Dataset, folder: Path) -> list[Written]:
    """Write a store's tables, a part at a time, and return their numbers of rows."""
    written = []
    for table, variables in tables(name, store).items():
        path = folder / f"{table}.csv"
        n_rows = 0
        with replacing(path) as file:
            for index, part in enumerate(parts(store[variables[0]], PART_ROWS)):
                frame = _frame([read(store[variable].isel(part)) for variable in variables])
                frame.to_csv(file, header=index == 0, index=False, lineterminator="\r\n", errors="backslashreplace")
                n_rows += len(frame)
        written.append(Written(path, n_rows, "rows"))
    return written


def _suits_a_table(dims: frozenset[str]) -> bool:
    """Traces and grids of slowness do not: they would take a row for every sample."""
    is_trace = bool(dims & TRACE_DIMS)
    is_grid = any("slowness" in dim for dim in dims)
    return not is_trace and not is_grid


def _variable_order(variable: xr.DataArray, leading: Sequence[str | None]) -> tuple[int, bool, str]:
    """A key for sorting: the declared variables first, then the other measurements, then counts and flags."""
    name = str(variable.name)
    position = leading.index(name) if name in leading else len(leading)
    return position, not _is_inexact(variable.dtype), name


def _label_order(name: Hashable) -> tuple[int, str, str]:
    """A key for sorting: `LEADING_LABELS` first, and then those of station A (`_a`) before those of B (`_b`)."""
    position = LEADING_LABELS.index(name) if name in LEADING_LABELS else len(LEADING_LABELS)
    suffix = str(name).partition("_")[2]
    return position, suffix, str(name)


def _is_inexact(dtype: np.dtype) -> bool:
    """Whether it is real or complex, and so can hold NaN."""
    return dtype.kind in "fc"


def _frame(arrays: Sequence[xr.DataArray]) -> pd.DataFrame:
    """The rows of some variables with equal dimensions: one for each cell in which any of them has data."""
    first = arrays[0]
    arrays = [array.transpose(*first.dims) for array in arrays]
    has_data = np.any([_has_data(array.values) for array in arrays], axis=0)
    cells = np.nonzero(np.atleast_1d(has_data))  # for each dimension, the index of every row

    columns: dict[str, NDArray] = {}
    # Not strict, since a scalar variable has one cell and no dimension.
    for dim, indices in zip(first.dims, cells, strict=False):
        labels = [name for name, coordinate in first.coords.items() if coordinate.dims == (dim,) and name != dim]
        for name in [dim, *sorted(labels, key=_label_order)]:
            columns[str(name)] = _label_text(first[name].values)[indices]

    for array in arrays:
        name = str(array.name)
        values = np.atleast_1d(array.values)[cells]
        if values.dtype.kind == "c":
            columns[f"{name}_real"] = values.real
            columns[f"{name}_imag"] = values.imag
        elif values.dtype.kind in "iu":
            columns[name] = _flags_as_words(values, array.attrs)
        else:
            columns[name] = _safe_values(values)
    return pd.DataFrame(columns)


def _has_data(values: NDArray) -> NDArray[np.bool_]:
    """No data is NaN in a measurement, zero in a count or a flag, and empty in a text."""
    return ~np.isnan(values) if _is_inexact(values.dtype) else values.astype(bool)


def _label_text(labels: NDArray) -> NDArray:
    """Labels as they are written. Each repeats in many rows, so for speed numbers become text once, here."""
    if labels.dtype.kind == "f":
        return np.where(np.isnan(labels), "", labels.astype(str)).astype(object)
    return _safe_values(labels)


def _safe_values(values: NDArray) -> NDArray:
    """Times in ISO 8601, and text that no spreadsheet takes for a formula. Numbers stay."""
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, "s").astype(object)
    if values.dtype.kind in "OUT":  # NumPy's three kinds of text
        return np.array([csv_cell(str(text)) for text in values.tolist()], object)
    return values


def _flags_as_words(codes: NDArray[np.integer], attrs: dict) -> NDArray:
    """Flags as their meanings, by the CF conventions. Other integers stay."""
    meanings = attrs.get("flag_meanings")
    if not meanings:
        return codes
    meanings = meanings.split() if isinstance(meanings, str) else list(meanings)

    # Each distinct code is translated once.
    distinct, index_in_distinct = np.unique(codes, return_inverse=True)
    words = []
    if "flag_masks" in attrs:
        # A code is a sum of bits, each with a meaning.
        bits = list(zip(attrs["flag_masks"], meanings, strict=True))
        for code in distinct.tolist():
            words.append(" ".join(meaning for bit, meaning in bits if code & bit))
    else:
        flag_values = attrs.get("flag_values", range(len(meanings)))
        meaning_of = dict(zip(flag_values, meanings, strict=True))
        for code in distinct.tolist():
            words.append(meaning_of.get(code, str(code)))
    return np.array(words, object)[index_in_distinct]
