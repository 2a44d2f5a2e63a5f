"""Stacks in two halves: sums over time, which can be stored and added, and the stacks that follow from them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import SIGN, require_correlations
from ambient_dask.common.paths import STACK_DIMS
from ambient_dask.engine.blocks import Output, history, map_blocks
from ambient_dask.errors import UsageError
from ambient_dask.methods.stack.settings import StackSettings
from ambient_dask.methods.stack.stacking import finish_stacks, sum_intervals
from ambient_dask.signal.dost_filters import n_coefficients

TRACE_DIMS = ("pair", "component", "lag")
DOST_DIMS = ("pair", "component", "coefficient")
COUNTS = {
    "windows": Output(("pair", "component"), np.int32, {"long_name": "windows in the stack"}),
    "intervals": Output(("pair", "component"), np.int32, {"long_name": "intervals in the stack"}),
}
METHOD_OUTPUTS: dict[str, Output] = {  # of `stacking.METHOD_SUMS`
    "amplitude": Output(DOST_DIMS),
    "phase_weighted": Output(TRACE_DIMS, np.complex64),
    "phase_coherence": Output(DOST_DIMS, np.complex64),
}


def stack_sums(correlations: xr.Dataset, settings: StackSettings) -> xr.Dataset:
    """The sums over time from which all but the robust stack follow. Those of separate spans of time can be added."""
    ccf, windows = require_correlations(correlations, "stack", settings.dates)
    outputs = {"total": Output(TRACE_DIMS), **COUNTS}
    for method, output in METHOD_OUTPUTS.items():
        if method in settings.methods:
            outputs[method] = output
    coords = {}
    if any(output.dims == DOST_DIMS for output in outputs.values()):
        coords["coefficient"] = np.arange(n_coefficients(ccf.sizes["lag"]))
    kernel = partial(_sum_block, names=tuple(outputs), methods=settings.methods)
    sums = map_blocks("stack", kernel, [ccf, windows], over=["pair"], outputs=outputs, coords=coords, summed="time")
    return sums.assign_attrs(correlations.attrs)


def stacks_from_sums(sums: xr.Dataset, settings: StackSettings) -> xr.Dataset:
    """The stacks, from `stack_sums`. For the robust stack, the sums must hold it as the variable `robust`."""
    if "robust" not in sums:
        refuse_robust(settings)
    names = [name for name in ("total", *COUNTS, *METHOD_OUTPUTS, "robust") if name in sums]
    stacks = map_blocks(
        "stack-mean",
        partial(_stack_block, names=names, settings=settings),
        [sums[name] for name in names],
        over=["pair"],
        outputs={"ccf": Output(STACK_DIMS, attrs={"long_name": "stacked correlation", "sign": SIGN})},
        coords={"stacking": np.array(settings.methods, object)},
    )
    counts = {name: sums[name].variable for name in COUNTS}
    attrs = history(sums, "stack", settings.model_dump(mode="json"))
    return stacks.assign(counts).assign_attrs(attrs)


def refuse_robust(settings: StackSettings) -> None:
    """Refuse the robust stack, where only sums are kept."""
    if "robust" in settings.methods:
        raise UsageError(
            'stack.methods has "robust", which needs every interval, but correlate.stack_only keeps only their sums.\n'
            "Remove one of the two."
        )


def _sum_block(ccf: NDArray, windows: NDArray, names: Sequence[str], methods: Sequence[str]) -> list[NDArray]:
    sums = sum_intervals(ccf, windows, methods)
    return [sums[name] for name in names]


def _stack_block(*arrays: NDArray, names: Sequence[str], settings: StackSettings) -> list[NDArray]:
    sums = dict(zip(names, arrays, strict=True))
    return [finish_stacks(sums, settings.methods, nu=settings.nu, phase_power=settings.phase_power)]
