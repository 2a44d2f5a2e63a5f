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
Key = tuple[Any, ...]  # of a task
Kernel = Callable[..., Sequence[NDArray]]

FAN_IN = 4  # partial sums added by one task


@dataclass(frozen=True)
class Output:
    """One array that a kernel returns: its dimensions, its type, and the attributes of its variable."""

    dims: tuple[str, ...]
    dtype: DTypeLike = np.float32
    attrs: Mapping[str, Any] = field(default_factory=dict)


def require(dataset: xr.Dataset, stage: str, variable: str, dims: Sequence[str]) -> xr.DataArray:
    """A variable that a stage needs, with its dimensions in this order."""
    found = dataset.variables.get(variable) if isinstance(dataset, xr.Dataset) else None
    if found is None or set(found.dims) != set(dims):
        raise UsageError(
            f"{stage} needs a Dataset with `{variable}` over ({', '.join(dims)}), and found "
            f"{'none' if found is None else found.dims}.\n"
            "Pass the result of the stage before it. Select with a list, as in sel(component=['ZZ']), to keep a "
            "dimension."
        )
    if not found.size:
        raise UsageError(f"{stage} was given an empty `{variable}`.\nWiden the selection.")
    array = with_labels(dataset)[variable]
    return array if array.dims == tuple(dims) else array.transpose(*dims)


def with_labels(dataset: xr.Dataset) -> xr.Dataset:
    """With its coordinates in memory. xarray chunks those too, and a graph cannot be laid out without them."""
    loaded = {
        name: coordinate.compute(scheduler="synchronous")
        for name, coordinate in dataset.coords.variables.items()
        if coordinate.chunks
    }
    return dataset.assign_coords(loaded) if loaded else dataset


def flag_attributes(codes: type[IntEnum]) -> dict[str, Any]:
    """The attributes by which the CF conventions explain a variable of codes."""
    return {"flag_values": list(map(int, codes)), "flag_meanings": " ".join(code.name.lower() for code in codes)}


def joined(first: xr.Dataset, *others: xr.Dataset) -> xr.Dataset:
    """The variables of steps that share their axes, as one dataset with the attributes of the first."""
    coords: dict[Hashable, xr.Variable] = {}
    for part in (*others, first):  # the first has the last word
        coords |= part.coords.variables
    variables = {name: part.variables[name] for part in (first, *others) for name in part.data_vars}
    return xr.Dataset(variables, coords, first.attrs)


def history(source: xr.Dataset | None, stage: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of a stage's result: those of its input, with this stage's settings added."""
    attrs = dict(source.attrs) if source is not None else {}
    attrs.pop("complete", None)
    return attrs | {"settings": json.dumps(settings_by_stage(attrs) | {stage: settings})}


def settings_by_stage(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The settings that `history` has put among the attributes of a result."""
    return json.loads(attrs.get("settings", "{}"))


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
        Takes one NumPy block of each array, with that array's dimensions, and returns a list with one block of each
        output.
    arrays
        The inputs, chunked or in memory.
    over
        The dimensions along which blocks are independent, chunked as in the first array that has them. Every
        output has them. All other dimensions reach the kernel whole.
    outputs
        By the name of each variable of the result, in the order in which the kernel returns them.
    coords
        Of the outputs' new dimensions. They replace those of the arrays.
    summed
        One more dimension that is chunked. The kernel returns sums along it, and these are added up.
    then
        Takes the finished sums, and returns one block of each output. Without it the sums are the outputs.

    Returns
    -------
    xarray.Dataset
        The outputs, with the coordinates of the arrays along the dimensions that they keep.
    """
    split = [*over, summed] if summed else list(over)
    chunks = {dim: next(chunks_of(array, dim) for array in arrays if dim in array.dims) for dim in split}
    inputs = [rechunked(array, chunks) for array in arrays]
    token = tokenize(kernel, then, [data.name for data in inputs])

    graph: dict[Key, Task] = {}
    result_keys = {}
    n_terms = len(chunks[summed]) if summed else 1
    for index in np.ndindex(*(len(chunks[dim]) for dim in over)):
        terms = []
        for term in range(n_terms):
            place: dict[Hashable, int] = dict(zip(split, (*index, term), strict=False))
            blocks = [_block_key(data.name, array.dims, place) for data, array in zip(inputs, arrays, strict=True)]
            key = (f"{name}-{token}", *index, term)
            graph[key] = Task(key, kernel, *map(TaskRef, blocks))
            terms.append(key)
        result_keys[index] = _add_up(graph, terms, (f"{name}-sum-{token}", *index))
        if then:
            key = (f"{name}-finish-{token}", *index)
            graph[key] = Task(key, _spread, then, TaskRef(result_keys[index]))
            result_keys[index] = key

    # Variables, not DataArrays, and one Dataset at the end: each of those costs more than the whole graph.
    new_coords = {label: _as_variable(label, values) for label, values in (coords or {}).items()}
    new_sizes = {dim: size for coordinate in new_coords.values() for dim, size in coordinate.sizes.items()}
    kept_dims = {dim for output in outputs.values() for dim in output.dims} - set(new_sizes)
    kept_coords = {
        label: coordinate
        for array in reversed(arrays)  # the first has the last word
        for label, coordinate in array.coords.variables.items()
        if set(coordinate.dims) <= kept_dims
    }
    sizes = {dim: size for array in arrays for dim, size in array.sizes.items()} | new_sizes
    layers = HighLevelGraph.from_collections(f"{name}-{token}", graph, dependencies=inputs)
    variables = unpack(name, token, layers, result_keys, {dim: chunks[dim] for dim in over}, sizes, outputs)
    return xr.Dataset(variables, coords=kept_coords | new_coords)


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
        array_name = f"{name}-{variable.replace('_', '-')}-{token}"
        layer = {}
        for index, key in keys.items():
            block = _block_key(array_name, output.dims, dict(zip(chunks, index, strict=True)))
            layer[block] = Task(block, getitem, TaskRef(key), position)
        dependencies = {**graph.dependencies, array_name: {f"{name}-{token}"}}
        layers = HighLevelGraph({**graph.layers, array_name: layer}, dependencies)
        array_chunks = tuple(chunks.get(dim) or (sizes[dim],) for dim in output.dims)
        array = lazy_array(layers, array_name, array_chunks, output.dtype)
        variables[variable] = xr.Variable(output.dims, array, dict(output.attrs))
    return variables


def lazy_array(graph: Any, name: str, chunks: Sequence[tuple[int, ...]], dtype: DTypeLike) -> da.Array:
    """The dask array whose blocks are the tasks of this name. With its `meta` given, dask need not work that out."""
    return da.Array(graph, name, tuple(chunks), meta=np.empty((0,) * len(chunks), dtype))


def chunks_of(array: xr.DataArray, dim: str) -> tuple[int, ...]:
    """The chunks of an array along a dimension. An array in memory has one."""
    return array.variable.chunksizes.get(dim, (array.sizes[dim],))


def rechunked(array: xr.DataArray, chunks: Chunks) -> da.Array:
    """The dask array of `array`, chunked like this, and whole along all other dimensions."""
    wanted = {dim: chunks.get(str(dim), (size,)) for dim, size in array.sizes.items()}
    if array.chunks == tuple(wanted.values()):
        return array.data
    return array.variable.chunk(wanted).data


def even_chunks(size: int, block: int) -> tuple[int, ...]:
    """Chunks of `block`, and a shorter last one."""
    n_whole, rest = divmod(size, block)
    whole = (block,) * n_whole
    return (*whole, rest) if rest else whole


def slices(chunks: Sequence[int]) -> Iterator[slice]:
    """The slice of each chunk."""
    start = 0
    for size in chunks:
        yield slice(start, start + size)
        start += size


def fitting(budget: float, each: float, most: int) -> int:
    """The greatest power of two, up to `most`, of items of `each` bytes that fit a budget. At least one."""
    exponent = int(budget / each).bit_length() - 1
    return min(most, 2 ** max(0, exponent))


def _block_key(name: str, dims: Sequence[Hashable], place: Mapping[Any, int]) -> Key:
    """The key of an array's block. Along a dimension that `place` lacks, the array has a single chunk."""
    return (name, *(place.get(dim, 0) for dim in dims))


def _add_up(graph: dict[Key, Task], terms: list[Key], prefix: Key) -> Key:
    """Add a tree of tasks to the graph that sums the terms, and return its root."""
    while len(terms) > 1:  # a queue, so the tree is as shallow as it can be
        key = (*prefix, len(terms))
        graph[key] = Task(key, _add, *map(TaskRef, terms[:FAN_IN]))
        terms = [*terms[FAN_IN:], key]
    return terms[0]


def _as_variable(name: str, values: Any) -> xr.Variable:
    if isinstance(values, tuple | xr.Variable):
        return xr.as_variable(values, name, auto_convert=False)
    return xr.Variable(name, values)


def _spread(kernel: Kernel, arrays: Sequence[NDArray]) -> Sequence[NDArray]:
    return kernel(*arrays)


def _add(*terms: Sequence[NDArray]) -> list[NDArray]:
    """Each term has one array for each output."""
    return [sum(parts[1:], start=parts[0]) for parts in zip(*terms, strict=True)]
