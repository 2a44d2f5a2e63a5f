"""Stacks in two halves: sums over time, which can be stored and added, and the stacks that follow from them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import SIGN, require_correlations
from ambient_dask.common.paths import STACK_DIMS
from ambient_dask.engine.blocks import Output, history, map_blocks
from ambient_dask.errors import UsageError
from ambient_dask.methods.stack.settings import StackSettings
from ambient_dask.signal import dost_filters as filters
from ambient_dask.signal.means import mean_of, usable, weighted_sum

COUNTS = {
    "windows": Output(("pair", "component"), np.int32, {"long_name": "windows in the stack"}),
    "intervals": Output(("pair", "component"), np.int32, {"long_name": "intervals in the stack"}),
}
SUMS: dict[str, Output] = {  # what a method needs beside the total, under the method's name
    "amplitude": Output(("pair", "component", "coefficient")),
    "phase_weighted": Output(STACK_DIMS[1:], np.complex64),
    "phase_coherence": Output(("pair", "component", "coefficient"), np.complex64),
}


def stack_sums(correlations: xr.Dataset, settings: StackSettings) -> xr.Dataset:
    """The sums over time from which all but the robust stack follow. Those of separate spans of time can be added."""
    ccf, windows = require_correlations(correlations, "stack", settings.dates)
    extra: dict[str, Output] = {name: output for name, output in SUMS.items() if name in settings.methods}
    coords = {}
    if any("coefficient" in output.dims for output in extra.values()):
        coords["coefficient"] = np.arange(filters.n_coefficients(ccf.sizes["lag"]))
    outputs = {"total": Output(STACK_DIMS[1:])} | COUNTS | extra
    sums = map_blocks("stack", partial(_sums, tuple(extra)), [ccf, windows], ["pair"], outputs, coords, summed="time")
    return sums.assign_attrs(correlations.attrs)


def stacks_from_sums(sums: xr.Dataset, settings: StackSettings) -> xr.Dataset:
    """The stacks, from `stack_sums`."""
    if "robust" not in sums:
        refuse_robust(settings)
    names = [name for name in ("total", *COUNTS, *SUMS, "robust") if name in sums]
    outputs = {"ccf": Output(STACK_DIMS, attrs={"long_name": "stacked correlation", "sign": SIGN})}
    coords = {"stacking": np.array(settings.methods, object)}
    kernel = partial(_stacks, settings, names)
    stacks = map_blocks("stack-mean", kernel, [sums[name] for name in names], ["pair"], outputs, coords)
    attrs = history(sums, "stack", settings.model_dump(mode="json"))
    return stacks.assign({name: sums[name].variable for name in COUNTS}).assign_attrs(attrs)


def refuse_robust(settings: StackSettings) -> None:
    """For a project that keeps only sums."""
    if "robust" in settings.methods:
        raise UsageError(
            'stack.methods has "robust", which needs every interval, but correlate.stack_only keeps only their sums.\n'
            "Remove one of the two."
        )


def _sums(extra: Sequence[str], ccf: NDArray, windows: NDArray) -> Sequence[NDArray]:
    windows = usable(ccf, windows)
    kernels: dict[str, Any] = {
        "amplitude": filters.amplitude_sum,
        "phase_weighted": filters.phasor_sum,
        "phase_coherence": filters.phase_sum,
    }
    counts = windows.sum(axis=-1, dtype=np.int32), (windows > 0).sum(axis=-1, dtype=np.int32)
    return [weighted_sum(ccf, windows), *counts, *(kernels[name](ccf, windows) for name in extra)]


def _stacks(settings: StackSettings, names: Sequence[str], *arrays: NDArray) -> list[NDArray]:
    sums = dict(zip(names, arrays, strict=True))
    linear = mean_of(sums["total"], sums["windows"])
    stacks = np.empty((len(settings.methods), *linear.shape), np.float32)
    for own, method in zip(stacks, settings.methods, strict=True):
        if method == "linear":
            own[...] = linear
        elif method == "robust":
            own[...] = sums[method]
        elif method == "phase_weighted":
            own[...] = linear * mean_of(np.abs(sums[method]), sums["intervals"]) ** settings.phase_power
        else:
            weights = (
                filters.amplitude_filter(sums[method], linear.shape[-1], settings.nu)
                if method == "amplitude"
                else filters.phase_filter(sums[method], sums["intervals"], settings.phase_power)
            )
            own[...] = filters.apply_filter(linear[..., None, :], weights)[..., 0, :]
    return [stacks]
