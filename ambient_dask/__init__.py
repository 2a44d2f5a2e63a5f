"""Ambient seismic noise, from raw records to correlations and what is measured on them, on dask.

The public names are those of `_SHARED`, and the functions that each method declares. Each is imported at its first
use, so that the command line starts quickly.
"""

import importlib
import importlib.util
import pkgutil
from typing import Any

from ambient_dask.version import __version__ as __version__

_SHARED = {
    "AmbientDaskError": "ambient_dask.errors:AmbientDaskError",
    "UsageError": "ambient_dask.errors:UsageError",
    "dost": "ambient_dask.signal.dost:dost",
    "inverse_dost": "ambient_dask.signal.dost:inverse_dost",
    "s_transform": "ambient_dask.signal.stransform:s_transform",
}


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return sorted([*_SHARED, *_registry().function_names()])
    if name in _SHARED:
        found = pkgutil.resolve_name(_SHARED[name])
    elif not name.isidentifier() or name.startswith("_") or importlib.util.find_spec(f"{__name__}.{name}"):
        found = None  # `from ambient_dask import extend` asks here first, and then imports that module
    else:
        found = _registry().find_function(name)
    if found is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = found
    return found


def __dir__() -> list[str]:
    return __getattr__("__all__")


def _registry() -> Any:
    return importlib.import_module("ambient_dask.project.registry")
