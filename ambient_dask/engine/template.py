"""Templates: a step's whole result with its coordinates and attributes, but without values."""

import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.engine.blocks import lazy_array
from ambient_dask.engine.days import day_axis
from ambient_dask.engine.planned import Planned
from ambient_dask.engine.store.layout import Layout
from ambient_dask.units import DAY


def make_template(draft: Planned) -> xr.Dataset:
    """Build a step's first block on empty inputs, and spread its variables over the project's axes."""
    step, layout = draft.step, draft.layout
    inputs = []
    for need, source in draft.sources:
        start, stop = draft.input_columns(need, source)[:, 0]
        # If the dates miss the data, the stage is shown all of it and words the refusal itself.
        columns = np.arange(start, stop) if stop > start else np.arange(source.layout.n_columns)
        coords = coordinates_of(source.layout, draft.input_rows(need, source, [0]), columns)
        variables = need.variables or list(source.layout.arrays)
        inputs.append(_empty(draft.declared(coords), source.layout.template, variables))
    sample = step.build(draft.part([0], range(1)), *inputs)

    fixed = {name: coordinate for name, coordinate in sample.coords.items() if not layout.grows_along(coordinate.dims)}
    coords = layout.template.assign_coords(fixed)
    if layout.days:
        first, second = day_axis(range(layout.first_day, layout.first_day + layout.days + 1, layout.days))
        per_column = np.count_nonzero((sample.time.values >= first) & (sample.time.values < second))
        interval = np.timedelta64(layout.days * DAY // per_column, "s")
        coords = coords.assign_coords(time=first + np.arange(layout.n_columns * per_column) * interval)
    return _empty(coords, sample, list(map(str, sample.data_vars)))


def coordinates_of(layout: Layout, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> xr.Dataset:
    """These rows and columns of a layout's template, without its variables."""
    indices = {}
    if layout.rows:
        indices[layout.rows] = rows
    if layout.days:
        indices["time"] = (columns[:, None] * layout.per_column + np.arange(layout.per_column)).ravel()
    return layout.template.coords.to_dataset().isel(indices)


def with_data(coords: xr.Dataset, like: xr.Dataset, arrays: Mapping[str, Any]) -> xr.Dataset:
    """These coordinates with new arrays for variables of `like`, which gives the dimensions and attributes."""
    variables = {name: (like.variables[name].dims, array, like.variables[name].attrs) for name, array in arrays.items()}
    return xr.Dataset(variables, coords.coords, dict(like.attrs))


def _empty(coords: xr.Dataset, like: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Variables that are never computed, and so have a graph of nothing. `da.empty` takes ten times as long."""
    arrays = {}
    for name in names:
        variable = like.variables[name]
        key = f"empty-{uuid.uuid4().hex}"
        graph = {(key, *[0] * variable.ndim): None}
        chunks = tuple((coords.sizes.get(dim, size),) for dim, size in variable.sizes.items())
        arrays[name] = lazy_array(graph, key, chunks, variable.dtype)
    return with_data(coords, like, arrays)
