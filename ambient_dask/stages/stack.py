"""Correlations -> stacks: linear, and through the relative amplitude filter of Baig et al. (2009)."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.config.correlations import StackSettings
from ambient_dask.kernels.dost_filters import amplitude_filter, amplitude_sum, apply_filter, n_coefficients
from ambient_dask.stages.blocks import Output, history, map_blocks
from ambient_dask.stages.correlate import SIGN, weighted_sum
from ambient_dask.stages.inputs import require_correlations
from ambient_dask.stages.step import KEPT, Need, Step

DIMS = ("stacking", "pair", "component", "lag")
COUNTS = {
    "windows": Output(("pair", "component"), np.int32, {"long_name": "windows in the stack"}),
    "intervals": Output(("pair", "component"), np.int32, {"long_name": "intervals in the stack"}),
}


def stack(correlations: xr.Dataset, **settings: Any) -> xr.Dataset:
    """Stack the intervals of each pair, lazily. Each interval weighs as much as its good windows.

    Parameters
    ----------
    correlations
        As from `correlate` or `denoise`.
    **settings
        The keys of the table ``[stack]``: `methods`, of "linear" and "amplitude", and the filter's strength `nu`.

    Returns
    -------
    `ccf` (stacking, pair, component, lag), two-sided and NaN without data, and the `windows` and `intervals` in it.
    """
    options = StackSettings.parse(settings, "stack")
    return stacks_from_sums(stack_sums(correlations, options), options)


def stack_sums(correlations: xr.Dataset, settings: StackSettings) -> xr.Dataset:
    """The sums over time from which the stacks follow. Those of separate spans of time can be added."""
    ccf, windows = require_correlations(correlations, "stack")
    outputs = {"total": Output(("pair", "component", "lag")), **COUNTS}
    coords = {}
    if "amplitude" in settings.methods:
        outputs["amplitude"] = Output(("pair", "component", "coefficient"))
        coords["coefficient"] = np.arange(n_coefficients(ccf.sizes["lag"]))
    kernel = partial(_sums, amplitude="amplitude" in outputs)
    sums = map_blocks("stack", kernel, [ccf, windows], ["pair"], outputs, coords, summed="time")
    return sums.assign_attrs(correlations.attrs)


def stacks_from_sums(sums: xr.Dataset, settings: StackSettings) -> xr.Dataset:
    """The stacks, from `stack_sums`."""
    arrays = [sums[name] for name in ("total", "windows", "amplitude") if name in sums]
    outputs = {"ccf": Output(DIMS, attrs={"long_name": "stacked correlation", "sign": SIGN})}
    kernel = partial(_stacks, settings.methods, settings.nu)
    stacks = map_blocks(
        "stack-mean", kernel, arrays, ["pair"], outputs, {"stacking": np.array(settings.methods, object)}
    )
    attrs = history(sums, "stack", settings.model_dump(mode="json"))
    return stacks.assign({name: sums[name].variable for name in COUNTS}).assign_attrs(attrs)


def steps(settings: StackSettings) -> list[Step]:
    """The stage in a project."""
    return [
        Step(
            "stacks",
            "stack",
            "stacks.zarr",
            lambda _, correlations: stack(correlations, **settings.model_dump()),
            settings.model_dump(mode="json"),
            rows="pair",
            days=None,
            needs=(Need("correlations", ("ccf", "windows"), sparse=True),),
            tally=lambda block: {KEPT: int(np.count_nonzero(block["windows"]))},
        )
    ]


def _sums(ccf: NDArray, windows: NDArray, amplitude: bool) -> Sequence[NDArray]:
    windows = np.where(np.isnan(ccf[..., 0]), 0, windows).astype(np.int32)
    sums = [
        weighted_sum(ccf, windows),
        windows.sum(axis=-1, dtype=np.int32),
        (windows > 0).sum(axis=-1, dtype=np.int32),
    ]
    return [*sums, amplitude_sum(ccf, windows)] if amplitude else sums


def _stacks(methods: Sequence[str], nu: float, total: NDArray, windows: NDArray, *amplitude: NDArray) -> list[NDArray]:
    stacks = {"linear": total / np.where(windows > 0, windows, np.nan).astype(np.float32)[..., None]}
    if amplitude:
        weights = amplitude_filter(amplitude[0], total.shape[-1], nu)
        stacks["amplitude"] = apply_filter(stacks["linear"][..., None, :], weights)[..., 0, :]
    return [np.array([stacks[method] for method in methods])]
