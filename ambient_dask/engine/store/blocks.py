"""Blocks to and from their files. This is all that workers do to a store.

A file is a zarr shard: chunks along the rows, each compressed and followed by its checksum, then their index.
Numbers are encoded and decoded here, a chunk at a time, because zarr copies a block five times on the way.
"""

import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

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
INDEX_ENTRY = struct.Struct("<QQ")
CHECKSUM_BYTES = 4
PROBE_STEP = 251  # values between looks for NaN: a prime, so that the looks fall on every part of a row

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
        encode = _encode_text if specs[name].is_text else _encode
        size = checksum = 0
        with replacing(store / files[name]) as file:
            for part in encode(values, specs[name]):
                size += file.write(part)
                checksum = zlib.crc32(part, checksum)
        written[name] = (size, checksum)
    return written


def read_block(array: Path, spec: ArraySpec, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> NDArray:
    """Rising rows of a stored array, in these columns of blocks. Without rows or columns, pass one zero."""
    per_column = 1 if spec.time_axis is None else spec.block[spec.time_axis]
    try:
        if spec.is_text:
            times = (columns[:, None] * per_column + np.arange(per_column)).ravel()
            return np.asarray(zarr.open_array(array, mode="r").oindex[spec.selection(rows, times)]).astype(object)
        result = np.empty(spec.shape(len(rows), len(columns) * per_column), spec.dtype)
        # Where the rows pass from one stored chunk to the next.
        edges = np.flatnonzero(np.diff(rows // spec.rows_in_chunk, prepend=-1, append=-1)).tolist()
        for j, column in enumerate(columns.tolist()):
            for start, stop in pairwise(edges):
                target = result[spec.selection(slice(start, stop), slice(j * per_column, (j + 1) * per_column))]
                _decode(array, spec, rows[start:stop], column, target)
    except (ValueError, RuntimeError) as error:
        raise damaged(str(array), error) from error
    return result


def damaged(what: str, error: Exception) -> AmbientDaskError:
    """The error for stored data that cannot be decoded."""
    return AmbientDaskError(f"{what} is damaged ({error}).\nRun `ambient-dask verify`, then run again.")


def _encode(values: NDArray, spec: ArraySpec) -> Iterator[bytes]:
    """The pieces of a block's file."""
    n_chunks = spec.rows_in_block // spec.rows_in_chunk
    index = np.full((n_chunks, 2), ABSENT, "<u8")  # the position and the length of each chunk
    position = 0
    for i in range(n_chunks):
        chunk = values[spec.selection(slice(i * spec.rows_in_chunk, (i + 1) * spec.rows_in_chunk))]
        if not chunk.size:
            break
        content = _compress(_padded(chunk, spec))
        yield content
        yield _checksum(content)
        length = len(content) + CHECKSUM_BYTES
        index[i] = position, length
        position += length
    if n_chunks > 1:
        yield index.tobytes()
        yield _checksum(index.tobytes())


def _padded(chunk: NDArray, spec: ArraySpec) -> NDArray:
    """As zarr stores a chunk: in its full shape, contiguous and little-endian."""
    if chunk.shape != spec.chunk:
        padded = np.full(spec.chunk, spec.fill, spec.dtype)
        padded[tuple(map(slice, chunk.shape))] = chunk
        chunk = padded
    return np.ascontiguousarray(chunk, spec.dtype.newbyteorder("<"))


def _compress(chunk: NDArray) -> bytes:
    """Noise does not compress, and is only copied. Counts, padding and the NaN of absent rows shrink to nothing."""
    is_noise = chunk.dtype.kind in "fc" and not np.isnan(chunk.ravel()[::PROBE_STEP]).any()
    return blosc.compress(chunk, b"lz4", 0 if is_noise else 1, blosc.NOSHUFFLE)


def _encode_text(values: NDArray, spec: ArraySpec) -> Iterator[bytes]:
    memory: dict[str, Any] = {}
    zarr.create_array(MemoryStore(memory), shape=values.shape, **array_options(spec))[...] = values
    yield from (buffer.to_bytes() for key, buffer in memory.items() if key != "zarr.json")


def _decode(array: Path, spec: ArraySpec, rows: NDArray[np.intp], column: int, target: NDArray) -> None:
    """Fill `target` with rows that lie in one chunk."""
    n_chunks = spec.rows_in_block // spec.rows_in_chunk
    row_block, chunk = divmod(int(rows[0]) // spec.rows_in_chunk, n_chunks)
    try:
        file = array.joinpath("c", *map(str, spec.index(row_block, column))).open("rb")
    except FileNotFoundError:
        target[...] = spec.fill
        return
    with file:
        position, length = _locate(file, chunk, n_chunks)
        if position == ABSENT:
            target[...] = spec.fill
        elif target.shape == spec.chunk and target.flags.c_contiguous:
            blosc.decompress(_checked(file, position, length), target)  # straight into place, with no copy
        else:
            values = np.frombuffer(blosc.decompress(_checked(file, position, length)), spec.dtype)
            target[...] = values.reshape(spec.chunk)[spec.selection(rows % spec.rows_in_chunk)]


def _locate(file: BinaryIO, chunk: int, n_chunks: int) -> tuple[int, int]:
    """The position and the length of a chunk in its file. A file of one chunk has no index."""
    size = file.seek(0, os.SEEK_END)
    if n_chunks == 1:
        return 0, size
    index_bytes = n_chunks * INDEX_ENTRY.size + CHECKSUM_BYTES
    index = _checked(file, size - index_bytes, index_bytes)
    position, length = INDEX_ENTRY.unpack_from(index, chunk * INDEX_ENTRY.size)
    return position, length


def _checked(file: BinaryIO, position: int, length: int) -> bytes:
    """Bytes that are followed by their checksum, without it."""
    file.seek(max(position, 0))
    content = file.read(max(length - CHECKSUM_BYTES, 0))
    if not content or file.read(CHECKSUM_BYTES) != _checksum(content):
        raise ValueError(f"the checksum of {file.name} is wrong")
    return content


def _checksum(content: bytes) -> bytes:
    return struct.pack("<I", google_crc32c.value(content))
