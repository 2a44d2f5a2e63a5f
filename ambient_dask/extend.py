"""All that another package needs in order to add a method. docs/adding-a-stage.md works through an example.

These names are public. Declaring a method and its table imports no array library: the rest comes at its first use.
"""

import pkgutil
from typing import TYPE_CHECKING, Any

from ambient_dask.common.method import Method
from ambient_dask.settings.table import Added, Table

if TYPE_CHECKING:
    from ambient_dask.engine.blocks import Output, map_blocks
    from ambient_dask.engine.step import Need, Step

__all__ = ["Added", "Method", "Need", "Output", "Step", "Table", "map_blocks"]

_LATER = {"Need": "step", "Step": "step", "Output": "blocks", "map_blocks": "blocks"}


def __getattr__(name: str) -> Any:
    if name not in _LATER:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name(f"ambient_dask.engine.{_LATER[name]}:{name}")
