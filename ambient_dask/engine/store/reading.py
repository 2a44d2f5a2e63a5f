"""The stores of an output folder, read a part at a time."""

import os
from collections.abc import Hashable, Iterator
from itertools import product
from math import prod
from pathlib import Path

import xarray as xr

from ambient_dask.engine.store.metadata import check_format
from ambient_dask.errors import AmbientDaskError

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
        raise _damaged(path.name, error) from error
    store.encoding["source"] = str(path)
    return store


def is_complete(store: xr.Dataset) -> bool:
    """Whether none of a store's blocks is missing or stale."""
    return bool(store.attrs.get("complete", True))


def parts(array: xr.DataArray, values: int = PART_VALUES) -> Iterator[Part]:
    """Slices along the rows and `time` that cover a stored array in whole chunks, about this many values at a time."""
    stored, steps = _block(array), dict(array.sizes)
    split = [dim for dim in ("pair", "station", "time") if dim in array.dims]
    steps |= {dim: min(stored[array.dims.index(dim)], array.sizes[dim]) or 1 for dim in split}
    for dim in split:
        steps[dim] = min(array.sizes[dim] or 1, steps[dim] * max(1, values // (prod(steps.values()) or 1)))
    for starts in product(*(range(0, array.sizes[dim], steps[dim]) for dim in split)):
        yield {dim: slice(at, min(at + steps[dim], array.sizes[dim])) for dim, at in zip(split, starts, strict=True)}


def stored_times(store: Path, array: xr.DataArray) -> list[slice]:
    """The spans of `time`, one for each column of blocks, in which a variable of this store has any file."""
    axis = array.dims.index("time")
    step = _block(array)[axis]
    columns = set()
    for folder, folders, files in os.walk(root := store / str(array.name) / "c"):
        if len(Path(folder).relative_to(root).parts) == axis:
            columns |= {int(name) for name in folders + files if name.isdigit()}
            folders.clear()
    return [slice(i * step, (i + 1) * step) for i in sorted(columns) if i * step < array.sizes["time"]]


def blocks_per_time(array: xr.DataArray) -> int:
    """The blocks in one column."""
    return prod(
        -(-size // step) for (dim, size), step in zip(array.sizes.items(), _block(array), strict=True) if dim != "time"
    )


def read(array: xr.DataArray) -> xr.DataArray:
    """An array in memory. A block that fails its checksum gets a message."""
    try:
        return array.compute()
    except (ValueError, RuntimeError) as error:
        raise _damaged(f"The variable {array.name}", error) from error


def _block(array: xr.DataArray) -> tuple[int, ...]:
    return array.encoding.get("shards") or array.encoding.get("chunks") or array.shape


def _damaged(what: str, error: Exception) -> AmbientDaskError:
    return AmbientDaskError(f"{what} is damaged ({error}).\nRun `ambient-dask verify`, then run again.")
