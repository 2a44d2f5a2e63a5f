"""Blocks to and from their files. This is all that workers do to a store.

A file is a zarr shard: chunks along the rows, each compressed and followed by its checksum, then their index.
Numbers are encoded and decoded here, a chunk at a time, because zarr copies a block five times on the way.
"""

import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import blosc
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from ambient_dask.engine.store.files import replacing
from ambient_dask.engine.store.layout import ArraySpec
from ambient_dask.errors import AmbientDaskError

ABSENT = 2**64 - 1  # in the index of a shard
blosc.use_threads = False


def array_options(spec: ArraySpec) -> dict[str, Any]:
    """The arguments of `zarr.create_array` for a variable."""
    return {
        "dtype": str if spec.is_text else spec.dtype,
        "chunks": spec.chunk,
        "shards": None if spec.chunk == spec.block else spec.block,
        "compressors": (BloscCodec(cname="lz4", clevel=1, shuffle="noshuffle"), Crc32cCodec()),
        "fill_value": spec.fill,
        "dimension_names": spec.dims,
        "config": {"write_empty_chunks": True},
    }


def write_block(
    store: Path, files: Mapping[str, str], specs: Mapping[str, ArraySpec], block: Mapping[str, NDArray]
) -> dict[str, tuple[int, int]]:
    """Write each variable of a block to its file, whole or not at all. Returns their sizes and checksums.

    These are CRC-32. The CRC-32C of chunks that each end in their own is the same whatever they hold.
    """
    written = {}
    for name, values in block.items():
        size = checksum = 0
        with replacing(store / files[name]) as file:
            for part in (_encode_text if specs[name].is_text else _encode)(values, specs[name]):
                size, checksum = size + file.write(part), zlib.crc32(part, checksum)
        written[name] = (size, checksum)
    return written


def read_block(array: Path, spec: ArraySpec, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> NDArray:
    """Rising rows of a stored array, in these columns of blocks. Without rows or columns, pass one zero."""
    per_column = 1 if spec.time_axis is None else spec.block[spec.time_axis]
    try:
        if spec.is_text:
            times = (columns[:, None] * per_column + np.arange(per_column)).ravel()
            selection = _along(spec, rows, times)
            return np.asarray(zarr.open_array(array, mode="r").oindex[selection]).astype(object)
        result = np.empty(spec.shape(len(rows), len(columns) * per_column), spec.dtype)
        edges = np.flatnonzero(np.diff(rows // spec.rows_in_chunk, prepend=-1, append=-1))
        for j, column in enumerate(columns.tolist()):
            for start, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
                target = result[_along(spec, slice(start, stop), slice(j * per_column, (j + 1) * per_column))]
                _decode(array, spec, rows[start:stop], column, target)
    except (ValueError, RuntimeError) as error:
        raise AmbientDaskError(f"{array} is damaged ({error}).\nRun `ambient-dask verify`, then run again.") from error
    return result


def _along(spec: ArraySpec, rows: Any, times: Any = slice(None)) -> tuple:
    return tuple({spec.row_axis: rows, spec.time_axis: times}.get(i, slice(None)) for i in range(len(spec.dims)))


def _encode(values: NDArray, spec: ArraySpec) -> Iterator[bytes]:
    index = np.full((spec.rows_in_block // spec.rows_in_chunk, 2), ABSENT, "<u8")
    position = 0
    for i in range(len(index)):
        chunk = values[_along(spec, slice(i * spec.rows_in_chunk, (i + 1) * spec.rows_in_chunk))]
        if not chunk.size:
            break
        if chunk.shape != spec.chunk:
            padded = np.full(spec.chunk, spec.fill, spec.dtype)
            padded[tuple(map(slice, chunk.shape))] = chunk
            chunk = padded
        chunk = np.ascontiguousarray(chunk, spec.dtype.newbyteorder("<"))
        # Noise does not compress, and is only copied. Counts, padding and the NaN of absent rows shrink to nothing.
        noise = spec.dtype.kind in "fc" and not np.isnan(chunk.ravel()[::251]).any()
        content = blosc.compress(chunk, b"lz4", 0 if noise else 1, blosc.NOSHUFFLE)
        yield from (content, _checksum(content))
        index[i] = position, len(content) + 4
        position += len(content) + 4
    if len(index) > 1:
        yield from (index.tobytes(), _checksum(index.tobytes()))


def _encode_text(values: NDArray, spec: ArraySpec) -> Iterator[bytes]:
    memory: dict[str, Any] = {}
    zarr.create_array(MemoryStore(memory), shape=values.shape, **array_options(spec))[...] = values
    yield from (buffer.to_bytes() for key, buffer in memory.items() if key != "zarr.json")


def _decode(array: Path, spec: ArraySpec, rows: NDArray[np.intp], column: int, target: NDArray) -> None:
    """Fill `target` with rows that lie in one chunk."""
    row, chunk = divmod(int(rows[0]) // spec.rows_in_chunk, n_chunks := spec.rows_in_block // spec.rows_in_chunk)
    try:
        file = array.joinpath("c", *map(str, spec.index(row, column))).open("rb")
    except FileNotFoundError:
        target[...] = spec.fill
        return
    with file:
        position, length = 0, file.seek(0, 2)
        if n_chunks > 1:
            index = _checked(file, length - 16 * n_chunks - 4, 16 * n_chunks + 4)
            position, length = struct.unpack_from("<QQ", index, 16 * chunk)
        if position == ABSENT:
            target[...] = spec.fill
        elif target.shape == spec.chunk and target.flags.c_contiguous:
            blosc.decompress(_checked(file, position, length), target)
        else:
            values = np.frombuffer(blosc.decompress(_checked(file, position, length)), spec.dtype)
            target[...] = values.reshape(spec.chunk)[_along(spec, rows % spec.rows_in_chunk)]


def _checked(file: Any, position: int, length: int) -> bytes:
    """Bytes that are followed by their checksum, without it."""
    file.seek(max(position, 0))
    content = file.read(max(length - 4, 0))
    if not content or file.read(4) != _checksum(content):
        raise ValueError(f"the checksum of {file.name} is wrong")
    return content


def _checksum(content: bytes) -> bytes:
    return struct.pack("<I", google_crc32c.value(content))
