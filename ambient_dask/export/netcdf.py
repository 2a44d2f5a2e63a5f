"""A store as one NetCDF-4 file."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ambient_dask.engine.store.files import PARTIAL
from ambient_dask.engine.store.reading import parts, read

COMPLEX = {"_real": np.real, "_imag": np.imag}  # NetCDF has no complex numbers


def write(name: str, store: xr.Dataset, folder: Path) -> dict[Path, tuple[int, str]]:
    """Write a store a part at a time, and return the number of its variables that hold data."""
    import h5netcdf

    folder.mkdir(parents=True, exist_ok=True)
    path, partial = folder / f"{name}.nc", folder / f"{PARTIAL}{name}.nc"
    streamed = [key for key, variable in store.data_vars.items() if variable.dtype.kind in "fciu"]
    whole = {key: read(store[key]) for key in store.data_vars if key not in streamed}
    frame = xr.Dataset(
        {key: _plain(array.variable) for key, array in whole.items()},
        {key: _plain(coordinate.variable) for key, coordinate in store.coords.items()},
        _attributes(store.attrs),
    )
    try:
        frame.to_netcdf(partial, engine="h5netcdf")
        with h5netcdf.File(partial, "a") as file:
            filled = sum([_stream(file, store[key]) for key in streamed])
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return {path: (filled + sum(bool(array.values.astype(bool).any()) for array in whole.values()), "variables")}


def _stream(file: Any, array: xr.DataArray) -> bool:
    """Add a variable, and return whether it has data. Chunks of floats without data take no room in the file."""
    for dim, size in array.sizes.items():
        if dim not in file.dimensions:
            file.dimensions[dim] = size
    dtype = np.zeros(0, array.dtype).real.dtype
    floats = dtype.kind == "f"
    chunks = tuple(map(min, array.encoding.get("chunks", array.shape), array.shape)) or None
    options = {"fillvalue": dtype.type(np.nan)} if floats else {"compression": "gzip"} if chunks else {}
    labels = " ".join(sorted(str(key) for key in array.coords if key not in array.dims))
    targets = []
    for suffix, take in (COMPLEX if array.dtype.kind == "c" else {"": np.asarray}).items():
        variable = file.create_variable(f"{array.name}{suffix}", array.dims, dtype, chunks=chunks, **options)
        variable.attrs.update(_attributes(array.attrs) | ({"coordinates": labels} if labels else {}))
        targets.append((variable, take))
    filled = False
    for part in parts(array):
        values = read(array.isel(part)).values
        filled |= (has_data := bool(not np.isnan(values).all() if floats else values.any()))
        for variable, take in targets if has_data or not floats else ():
            own = np.where(np.isnan(values), np.nan, take(values)) if len(targets) > 1 else values
            variable[tuple(part.get(dim, slice(None)) for dim in array.dims)] = own
    return filled


def _plain(variable: xr.Variable) -> xr.Variable:
    """Without zarr's encoding, and with text as Python's strings."""
    values = variable.values
    return xr.Variable(
        variable.dims, values.astype(object) if values.dtype.kind in "UT" else values, _attributes(variable.attrs)
    )


def _attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Text, numbers and lists of numbers stay. Anything else, such as true and false, becomes JSON."""

    def fits(value: Any) -> bool:
        items = value if isinstance(value, list) and value else [value]
        return isinstance(value, str) or all(type(item) in (int, float) for item in items)

    return {key: value if fits(value) else json.dumps(value) for key, value in attrs.items() if key != "first_day"}
