"""The metadata and coordinates of a store. Only the driver writes them, and it can be killed at any point."""

import json
import shutil
import warnings
import zlib
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from ambient_dask.engine.store import FORMAT_VERSION
from ambient_dask.engine.store.blocks import array_options
from ambient_dask.engine.store.files import update_file, write_file
from ambient_dask.engine.store.layout import ArraySpec, Layout
from ambient_dask.errors import UsageError
from ambient_dask.version import __version__

WRITERS = 16  # threads, whose waits for the disk overlap
TIME_ATTRS = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}


def check_format(store: Path, known: bool = False) -> None:
    """Refuse a folder that a later release made, or another program. One that is `known` to a ledger is ours."""
    if not (store / "zarr.json").exists() and not (store / ".zgroup").exists():
        return
    try:
        version = json.loads((store / "zarr.json").read_bytes())["attributes"]["format_version"]
    except ValueError:
        return  # damaged, and about to be written anew
    except (FileNotFoundError, KeyError):
        if known:
            return
        raise UsageError(f"{store} was not made by ambient-dask.\nMove it, or choose another output.") from None
    if version > FORMAT_VERSION:
        raise UsageError(
            f"{store} has format {version}, and this release reads {FORMAT_VERSION}.\nUpgrade ambient-dask."
        )


class StoredBlocks(NamedTuple):
    """How the rows of a step's stored arrays are cut."""

    rows: int
    """In a block."""
    rows_in_chunk: dict[str, int]
    """By variable."""


def stored_blocks(store: Path, header: Mapping[str, Any], rows: str | None) -> StoredBlocks | None:
    """From the metadata of the arrays of a ledger's header. Where those are damaged, from the header, if it tells."""
    if not store.exists():
        return None
    row_block, rows_in_chunk = 1, {}
    for name in header["files"] if rows else ():
        path = store / name / "zarr.json"
        if not path.is_file() or zlib.crc32(path.read_bytes()) != header["metadata"].get(f"{name}/zarr.json"):
            return StoredBlocks(header["row_block"], header["rows_in_chunk"]) if "row_block" in header else None
        array = json.loads(path.read_bytes())
        if rows not in array["dimension_names"]:
            return None
        axis = array["dimension_names"].index(rows)
        block = array["chunk_grid"]["configuration"]["chunk_shape"]
        # The first codec of a shard gives the chunks inside it. Any other file is a single chunk.
        chunk = array["codecs"][0].get("configuration", {}).get("chunk_shape", block)
        row_block, rows_in_chunk[name] = block[axis], chunk[axis]
    return StoredBlocks(row_block, rows_in_chunk)


def write_metadata(
    store: Path, layouts: Sequence[Layout], first_days: Sequence[int], attributes: Mapping[str, Any]
) -> dict[str, int]:
    """Make a store match the layouts of its steps, and leave alone the files that already do.

    Stored blocks stay. When the time axis starts on another day, they move with it. `first_days` are those in the
    steps' ledgers. Returns the checksum of each file.
    """
    for layout, stored_day in zip(layouts, first_days, strict=True):
        for name, spec in layout.arrays.items():
            if layout.days:
                _move_blocks(store / name, spec.dims.index("time"), stored_day, layout.first_day, layout.days)
    contents = _metadata_files(layouts, attributes)
    if store.exists():
        arrays = {key.split("/")[0] for key in contents}
        for unwanted in [path for path in store.iterdir() if path.is_dir() and path.name not in arrays]:
            shutil.rmtree(unwanted)
    # The root goes last, since it describes all the others.
    others = [key for key in contents if key != "zarr.json"]
    with ThreadPoolExecutor(WRITERS) as pool:
        list(pool.map(lambda key: update_file(store / key, contents[key]), others))
    update_file(store / "zarr.json", contents["zarr.json"])
    return {key: metadata_checksum(key, content) for key, content in contents.items()}


def _metadata_files(layouts: Sequence[Layout], attributes: Mapping[str, Any]) -> dict[str, bytes]:
    """The content of each file of a store that is no block, by its path. zarr makes them, in memory."""
    memory: dict[str, Any] = {}
    versions = {"format_version": FORMAT_VERSION, "software_version": __version__}
    group = zarr.create_group(MemoryStore(memory), attributes={**attributes, **versions})
    coords = {name: coordinate for layout in layouts for name, coordinate in layout.template.coords.variables.items()}
    for name, coordinate in coords.items():
        _add_coordinate(group, str(name), coordinate)
    for layout in layouts:
        for name, spec in layout.arrays.items():
            variable = layout.template[name]
            attrs = dict(variable.attrs)
            if labels := [str(key) for key in variable.coords if key not in variable.dims]:
                attrs["coordinates"] = " ".join(sorted(labels))  # by which xarray tells them from variables
            if layout.days:
                attrs |= _dated(layout.first_day)
            group.create_array(name, shape=variable.shape, attributes=attrs, **array_options(spec))
    with warnings.catch_warnings(action="ignore"):  # that consolidated metadata are not in zarr's specification
        zarr.consolidate_metadata(group.store)
    contents = {key: content.to_bytes() for key, content in memory.items()}
    contents["zarr.json"] = json.dumps(json.loads(contents["zarr.json"])).encode()  # as `set_complete` writes it
    return contents


def metadata_checksum(key: str, content: bytes) -> int:
    """Of a file that `write_metadata` made, whether or not the store has been completed since."""
    if key == "zarr.json":
        content = content.replace(b'"complete": true', b'"complete": false')
    return zlib.crc32(content)


def set_complete(store: Path, complete: bool) -> None:
    """Note in a store's attributes whether none of its blocks is missing or stale, if it has that attribute."""
    with suppress(FileNotFoundError, ValueError, KeyError):
        root = json.loads((store / "zarr.json").read_bytes())
        if root["attributes"]["complete"] != complete:
            root["attributes"]["complete"] = complete
            write_file(store / "zarr.json", json.dumps(root).encode())


def stored_first_day(array: Path, default: int) -> int:
    """The day of an array's first column of files. `default` if its metadata are lost or damaged."""
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError, OverflowError):
        attrs = json.loads((array / "zarr.json").read_bytes())["attributes"]
        if _dated(attrs["first_day"]).items() <= attrs.items():
            return attrs["first_day"]
    return default


def remove_arrays(store: Path, variables: Sequence[str]) -> None:
    """Delete variables with all their blocks."""
    for name in variables:
        if (store / name).exists():
            shutil.rmtree(store / name)


def _add_coordinate(group: zarr.Group, name: str, coordinate: xr.Variable) -> None:
    values, attrs = coordinate.values, dict(coordinate.attrs)
    if values.dtype.kind == "M":
        values, attrs = values.astype("datetime64[s]").astype(np.int64), attrs | TIME_ATTRS
    spec = ArraySpec(tuple(map(str, coordinate.dims)), values.dtype, values.shape, values.shape)
    group.create_array(name, shape=values.shape, attributes=attrs, **array_options(spec))[...] = values


def _move_blocks(array: Path, axis: int, noted: int, first_day: int, days: int) -> None:
    """Rename an array's files for a new first day. The name of their folder says how far, should this be cut short."""
    for folder in array.glob("moving_*"):
        _finish_move(folder, axis, days)
    if not (array / "c").exists():
        return
    old_first_day = stored_first_day(array, default=noted)
    if old_first_day != first_day:
        moving = (array / "c").rename(array / f"moving_{old_first_day}_{first_day}")
        _finish_move(moving, axis, days)


def _finish_move(folder: Path, axis: int, days: int) -> None:
    old, new = map(int, folder.name.split("_")[1:])
    metadata: dict[str, Any] = {"attributes": {}}
    with suppress(FileNotFoundError, ValueError):  # it is about to be written anew
        metadata |= json.loads((folder.parent / "zarr.json").read_bytes())
    metadata["attributes"] |= _dated(new)
    write_file(folder.parent / "zarr.json", json.dumps(metadata).encode())
    for file in [path for path in folder.rglob("[0-9]*") if path.is_file()]:
        index = [int(part) for part in file.relative_to(folder).parts]
        index[axis] += (old - new) // days
        if index[axis] >= 0:
            target = folder.parent.joinpath("c", *map(str, index))
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)
    shutil.rmtree(folder)


def _dated(first_day: int) -> dict[str, Any]:
    """In two forms, so that damage to one shows before any file is moved by it."""
    return {"first_day": first_day, "first_date": str(np.datetime64(first_day, "D"))}
