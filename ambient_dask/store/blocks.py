"""Blocks to and from their files. This is all that workers do to a store."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from ambient_dask.errors import AmbientDaskError
from ambient_dask.store.files import write_file
from ambient_dask.store.layout import ArraySpec


def array_options(spec: ArraySpec) -> dict[str, Any]:
    """The arguments of `zarr.create_array` for a variable.

    LZ4 passes over noise at nearly the speed of a copy, and shrinks the NaN of absent pairs to nothing.
    """
    text = spec.dtype.kind in "OUT"
    return {
        "dtype": str if text else spec.dtype,
        "chunks": spec.chunk,
        "shards": None if spec.chunk == spec.block else spec.block,
        "compressors": (BloscCodec(cname="lz4", clevel=1, shuffle="noshuffle"), Crc32cCodec()),
        "fill_value": "" if text else np.nan if spec.dtype.kind in "fc" else spec.dtype.type(0),
        "dimension_names": spec.dims,
        "config": {"write_empty_chunks": True},
    }


def write_block(
    store: Path, files: Mapping[str, str], specs: Mapping[str, ArraySpec], block: Mapping[str, NDArray]
) -> dict[str, tuple[int, int]]:
    """Write each variable of a block to its file, whole or not at all. Returns their sizes and checksums."""
    written = {}
    for name, values in block.items():
        memory: dict[str, Any] = {}
        array = zarr.create_array(MemoryStore(memory), shape=values.shape, **array_options(specs[name]))
        array[...] = values
        (content,) = (buffer.to_bytes() for key, buffer in memory.items() if key != "zarr.json")
        write_file(store / files[name], content)
        written[name] = (len(content), google_crc32c.value(content))
    return written


def read_block(array: Path, selection: tuple[slice | NDArray[np.intp], ...], dtype: np.dtype) -> NDArray:
    """A part of a stored array."""
    try:
        values = zarr.open_array(array, mode="r").oindex[selection]
    except (ValueError, RuntimeError) as error:
        raise AmbientDaskError(f"{array} is damaged ({error}).\nRun `ambient-dask verify`, then run again.") from error
    return np.asarray(values).astype(dtype, copy=False)
