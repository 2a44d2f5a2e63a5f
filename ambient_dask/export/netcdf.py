"""A store as one NetCDF-4 file."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ambient_dask.engine.store.files import PARTIAL
from ambient_dask.engine.store.reading import parts, read
from ambient_dask.export.written import Written


def write(name: str, store: xr.Dataset, folder: Path) -> list[Written]:
    """Write a store, and return the number of its variables that hold data."""
    import h5netcdf

    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}.nc"
    unfinished = folder / f"{PARTIAL}{name}.nc"

    # Numbers may not fit in memory, and are added a part at a time. xarray writes all the rest at once.
    numeric = [key for key, variable in store.data_vars.items() if variable.dtype.kind in "fciu"]
    others = {key: read(store[key]) for key in store.data_vars if key not in numeric}
    without_numbers = xr.Dataset(
        data_vars={key: _plain(array.variable) for key, array in others.items()},
        coords={key: _plain(coordinate.variable) for key, coordinate in store.coords.items()},
        attrs=_attributes(store.attrs),
    )
    holds_data = [bool(array.values.astype(bool).any()) for array in others.values()]
    try:
        without_numbers.to_netcdf(unfinished, engine="h5netcdf")
        with h5netcdf.File(unfinished, "a") as file:
            for key in numeric:
                holds_data.append(_add_in_parts(file, store[key]))
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    return [Written(path, sum(holds_data), "variables")]


def _add_in_parts(file: Any, array: xr.DataArray) -> bool:
    """Add a numeric variable to an open file, and return whether it has data."""
    is_complex = array.dtype.kind == "c"
    can_hold_nan = array.dtype.kind in "fc"
    if is_complex:  # NetCDF has no complex numbers
        real = _create_variable(file, f"{array.name}_real", array)
        imaginary = _create_variable(file, f"{array.name}_imag", array)
    else:
        real = _create_variable(file, str(array.name), array)

    any_data = False
    for part in parts(array):
        values = read(array.isel(part)).values
        has_data = not np.isnan(values).all() if can_hold_nan else bool(values.any())
        any_data |= has_data
        if can_hold_nan and not has_data:
            continue  # a chunk that is never written reads as NaN, and takes no room
        region = tuple(part.get(dim, slice(None)) for dim in array.dims)
        if is_complex:
            # A missing value is NaN + 0j, and must be NaN in both variables.
            missing = np.isnan(values)
            real[region] = np.where(missing, np.nan, values.real)
            imaginary[region] = np.where(missing, np.nan, values.imag)
        else:
            real[region] = values
    return any_data


def _create_variable(file: Any, name: str, array: xr.DataArray) -> Any:
    """An empty variable with the shape, chunks and attributes of `array`, for its real or imaginary values."""
    for dim, size in array.sizes.items():
        if dim not in file.dimensions:
            file.dimensions[dim] = size
    dtype = np.zeros(0, array.dtype).real.dtype
    # HDF5 allows no chunk that is larger than the array, and none for a scalar.
    stored_chunks = array.encoding.get("chunks", array.shape)
    chunks = tuple(map(min, stored_chunks, array.shape)) or None

    options: dict[str, Any] = {}
    if dtype.kind == "f":
        options["fillvalue"] = dtype.type(np.nan)
    elif chunks:
        options["compression"] = "gzip"
    variable = file.create_variable(name, array.dims, dtype, chunks=chunks, **options)

    attributes = _attributes(array.attrs)
    # By the CF conventions, this attribute names the coordinates that are not dimensions.
    labels = sorted(str(key) for key in array.coords if key not in array.dims)
    if labels:
        attributes["coordinates"] = " ".join(labels)
    variable.attrs.update(attributes)
    return variable


def _plain(variable: xr.Variable) -> xr.Variable:
    """A variable without zarr's encoding, and with text as Python's strings."""
    values = variable.values
    if values.dtype.kind in "UT":
        values = values.astype(object)
    return xr.Variable(variable.dims, values, _attributes(variable.attrs))


def _attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as NetCDF can hold them: whatever it has no type for, such as true and false, becomes JSON."""
    return {
        key: value if _has_netcdf_type(value) else json.dumps(value)
        for key, value in attrs.items()
        if key != "first_day"
    }


def _has_netcdf_type(value: Any) -> bool:
    """Whether it is text, a number, or a list of one or more numbers."""
    if isinstance(value, str):
        return True
    items = value if isinstance(value, list) and value else [value]
    return all(type(item) in (int, float) for item in items)  # isinstance would let bool pass
