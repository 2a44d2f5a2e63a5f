"""The stores of an output folder, read a part at a time."""

import os
from collections.abc import Hashable, Iterator
from itertools import product
from math import ceil, prod
from pathlib import Path

import xarray as xr

from ambient_dask.engine.blocks import even_chunks, slices
from ambient_dask.engine.store.blocks import damaged
from ambient_dask.engine.store.metadata import check_format

PART_VALUES = 2**22

Part = dict[Hashable, slice]


def open_store(path: Path) -> xr.Dataset:
    """With its coordinates in memory, its variables unread, and its path in ``encoding["source"]``."""
    check_format(path)
    try:
        store = xr.open_zarr(path, chunks=None, decode_timedelta=False)
        for coordinate in store.coords.values():
            coordinate.variable.load()
    except (ValueError, KeyError, RuntimeError) as error:
        raise damaged(path.name, error) from error
    store.encoding["source"] = str(path)
    return store


def is_complete(store: xr.Dataset) -> bool:
    """Whether none of a store's blocks is missing or stale."""
    return bool(store.attrs.get("complete", True))


def parts(array: xr.DataArray, values: int = PART_VALUES) -> Iterator[Part]:
    """Slices along the rows and `time` that cover a stored array in whole blocks, about this many values at a time."""
    sizes, block = array.sizes, dict(zip(array.dims, _block(array), strict=True))
    split = [dim for dim in ("pair", "station", "time") if dim in array.dims]
    # A part starts as one block, and takes more along each dimension in turn for as long as they fit.
    lengths = dict(sizes) | {dim: min(block[dim], sizes[dim]) or 1 for dim in split}
    for dim in split:
        times_over = max(1, values // (prod(lengths.values()) or 1))
        lengths[dim] = min(sizes[dim] or 1, lengths[dim] * times_over)
    along = [list(slices(even_chunks(sizes[dim], lengths[dim]))) for dim in split]
    for part in product(*along):
        yield dict(zip(split, part, strict=True))


def stored_times(store: Path, array: xr.DataArray) -> list[slice]:
    """The spans of `time`, one for each column of blocks, in which a variable of this store has any file."""
    axis = array.dims.index("time")
    per_column = _block(array)[axis]
    root = store / str(array.name) / "c"
    columns = set()
    # The path of a block's file has one number for each dimension.
    for folder, folders, files in os.walk(root):
        if len(Path(folder).relative_to(root).parts) == axis:
            columns |= {int(name) for name in folders + files if name.isdigit()}
            folders.clear()
    starts = [column * per_column for column in sorted(columns)]
    return [slice(start, start + per_column) for start in starts if start < array.sizes["time"]]


def blocks_per_time(array: xr.DataArray) -> int:
    """The blocks in one column."""
    block = dict(zip(array.dims, _block(array), strict=True))
    return prod(ceil(size / block[dim]) for dim, size in array.sizes.items() if dim != "time")


def read(array: xr.DataArray) -> xr.DataArray:
    """An array in memory. A block that fails its checksum gets a message."""
    try:
        return array.compute()
    except (ValueError, RuntimeError) as error:
        raise damaged(f"The variable {array.name}", error) from error


def _block(array: xr.DataArray) -> tuple[int, ...]:
    return array.encoding.get("shards") or array.encoding.get("chunks") or array.shape
