"""Kernels mapped over blocks, as dask graphs whose tasks carry the stage's name."""

import json
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize
from numpy.typing import DTypeLike, NDArray

from ambient_dask.errors import UsageError

Chunks = Mapping[str, tuple[int, ...]]
Kernel = Callable[..., Sequence[NDArray]]

FAN_IN = 4  # partial sums added by one task


@dataclass(frozen=True)
class Output:
    """One array that a kernel returns."""

    dims: tuple[str, ...]
    dtype: DTypeLike = np.float32
    attrs: Mapping[str, Any] = field(default_factory=dict)


def require(dataset: xr.Dataset, stage: str, variable: str, dims: Sequence[str]) -> xr.DataArray:
    """A variable that a stage needs, with its dimensions in this order."""
    own = dataset.variables.get(variable) if isinstance(dataset, xr.Dataset) else None
    if own is None or set(own.dims) != set(dims):
        found = "none" if own is None else own.dims
        raise UsageError(
            f"{stage} needs a Dataset with `{variable}` over ({', '.join(dims)}), and found {found}.\n"
            "Pass the result of the stage before it. Select with a list, as in sel(component=['ZZ']), to keep a "
            "dimension."
        )
    if not own.size:
        raise UsageError(f"{stage} was given an empty `{variable}`.\nWiden the selection.")
    array = with_labels(dataset)[variable]
    return array if array.dims == tuple(dims) else array.transpose(*dims)


def with_labels(dataset: xr.Dataset) -> xr.Dataset:
    """With its coordinates in memory. xarray chunks those too, and a graph cannot be laid out without them."""
    loaded = {
        name: own.compute(scheduler="synchronous") for name, own in dataset.coords.variables.items() if own.chunks
    }
    return dataset.assign_coords(loaded) if loaded else dataset


def flag_attributes(codes: type[IntEnum]) -> dict[str, Any]:
    """The attributes by which the CF conventions explain a variable of codes."""
    return {"flag_values": list(map(int, codes)), "flag_meanings": " ".join(code.name.lower() for code in codes)}


def joined(first: xr.Dataset, *others: xr.Dataset) -> xr.Dataset:
    """The variables of steps that share their axes, as one dataset with the attributes of the first."""
    parts = (*others, first)
    coords = {name: own for part in parts for name, own in part.coords.variables.items()}
    variables = {name: part.variables[name] for part in (first, *others) for name in part.data_vars}
    return xr.Dataset(variables, coords, first.attrs)


def history(source: xr.Dataset | None, stage: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of a stage's result: those of its input, with this stage's settings added."""
    attrs = dict(source.attrs) if source is not None else {}
    attrs.pop("complete", None)
    return attrs | {"settings": json.dumps(json.loads(attrs.get("settings", "{}")) | {stage: settings})}


def map_blocks(
    name: str,
    kernel: Kernel,
    arrays: Sequence[xr.DataArray],
    over: Sequence[str],
    outputs: Mapping[str, Output],
    coords: Mapping[str, Any] | None = None,
    summed: str | None = None,
    then: Kernel | None = None,
) -> xr.Dataset:
    """Call a kernel on each block of `arrays`, lazily.

    Parameters
    ----------
    name
        Of the tasks, as the dashboard shows it.
    kernel
        Takes one NumPy block of each array, with that array's dimensions, and returns one of each output.
    over
        The dimensions along which blocks are independent, chunked as in the first array that has them. Every
        output has them. All other dimensions reach the kernel whole.
    coords
        Of the outputs' new dimensions. They replace those of the arrays.
    summed
        One more dimension that is chunked. The kernel returns sums along it, and these are added up.
    then
        Takes the finished sums, and returns one block of each output. Without it the sums are the outputs.
    """
    split = [*over, *([summed] if summed else [])]
    chunks = {dim: next(chunks_of(array, dim) for array in arrays if dim in array.dims) for dim in split}
    lazy = [rechunked(array, chunks) for array in arrays]
    token = tokenize(kernel, then, [array.name for array in lazy])
    graph: dict[Any, Task] = {}
    keys = {}
    for index in np.ndindex(*(len(chunks[dim]) for dim in over)):
        level = []
        for term in range(len(chunks[summed]) if summed else 1):
            at: dict[Hashable, int] = dict(zip(split, (*index, term), strict=False))
            blocks = [(d.name, *(at.get(dim, 0) for dim in a.dims)) for d, a in zip(lazy, arrays, strict=True)]
            level.append(key := (f"{name}-{token}", *index, term))
            graph[key] = Task(key, kernel, *map(TaskRef, blocks))
        while len(level) > 1:  # a queue, so the tree is as shallow as it can be
            key = (f"{name}-sum-{token}", *index, len(level))
            graph[key] = Task(key, _add, *map(TaskRef, level[:FAN_IN]))
            level = [*level[FAN_IN:], key]
        keys[index] = level[0]
        if then:
            keys[index] = key = (f"{name}-finish-{token}", *index)
            graph[key] = Task(key, _spread, then, TaskRef(level[0]))

    # Variables, not DataArrays, and one Dataset at the end: each of those costs more than the whole graph.
    new = {
        key: xr.as_variable(own, key, auto_convert=False)
        if isinstance(own, tuple | xr.Variable)
        else xr.Variable(key, own)
        for key, own in (coords or {}).items()
    }
    new_sizes = {dim: size for own in new.values() for dim, size in own.sizes.items()}
    kept = {dim for output in outputs.values() for dim in output.dims} - set(new_sizes)
    old = {key: own for array in arrays[::-1] for key, own in array.coords.variables.items() if set(own.dims) <= kept}
    sizes = {dim: size for array in arrays for dim, size in array.sizes.items()} | new_sizes
    layers = HighLevelGraph.from_collections(f"{name}-{token}", graph, dependencies=lazy)
    variables = unpack(name, token, layers, keys, {dim: chunks[dim] for dim in over}, sizes, outputs)
    return xr.Dataset(variables, coords=old | new)


def unpack(
    name: str,
    token: str,
    graph: HighLevelGraph,
    keys: Mapping[Any, Any],
    chunks: Chunks,
    sizes: Mapping[Any, int],
    outputs: Mapping[str, Output],
) -> dict[str, xr.Variable]:
    """Lazy variables from tasks that each return one block of every output.

    `keys` gives the task of each block, by its index along the dimensions of `chunks`. They are in the layer
    ``name-token`` of the graph.
    """
    variables = {}
    for position, (variable, output) in enumerate(outputs.items()):
        own = f"{name}-{variable.replace('_', '-')}-{token}"
        layer = {}
        for index, key in keys.items():
            at = dict(zip(chunks, index, strict=True))
            block = (own, *(at.get(dim, 0) for dim in output.dims))
            layer[block] = Task(block, getitem, TaskRef(key), position)
        layers = HighLevelGraph({**graph.layers, own: layer}, {**graph.dependencies, own: {f"{name}-{token}"}})
        shape = tuple(chunks.get(dim) or (sizes[dim],) for dim in output.dims)
        array = da.Array(layers, own, shape, meta=np.empty((0,) * len(shape), output.dtype))
        variables[variable] = xr.Variable(output.dims, array, dict(output.attrs))
    return variables


def chunks_of(array: xr.DataArray, dim: str) -> tuple[int, ...]:
    """The chunks of an array along a dimension. An array in memory has one."""
    return array.variable.chunksizes.get(dim, (array.sizes[dim],))


def rechunked(array: xr.DataArray, chunks: Chunks) -> da.Array:
    """The dask array of `array`, chunked like this, and whole along all other dimensions."""
    wanted = tuple(chunks.get(str(dim), (size,)) for dim, size in array.sizes.items())
    return (
        array.data if array.chunks == wanted else array.variable.chunk(dict(zip(array.dims, wanted, strict=True))).data
    )


def even_chunks(size: int, block: int) -> tuple[int, ...]:
    """Chunks of `block`, and a shorter last one."""
    return (block,) * (size // block) + ((size % block,) if size % block else ())


def slices(chunks: Sequence[int]) -> Iterator[slice]:
    """The slice of each chunk."""
    start = 0
    for size in chunks:
        yield slice(start, start := start + size)


def fitting(budget: float, each: float, most: int) -> int:
    """The greatest power of two, up to `most`, of items of `each` bytes that fit a budget. At least one."""
    return min(most, 1 << max(0, int(budget / each).bit_length() - 1))


def _spread(kernel: Kernel, arrays: Sequence[NDArray]) -> Sequence[NDArray]:
    return kernel(*arrays)


def _add(*terms: Sequence[NDArray]) -> list[NDArray]:
    return [sum(parts[1:], start=parts[0]) for parts in zip(*terms, strict=True)]
