"""Correlations -> stacks: linear, phase-weighted, robust, and through the two filters of Baig et al. (2009)."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.config.correlations import StackSettings
from ambient_dask.errors import UsageError
from ambient_dask.kernels import dost_filters as filters
from ambient_dask.kernels.means import mean_of, usable, weighted_sum
from ambient_dask.kernels.robust import robust_stack
from ambient_dask.stages.blocks import Output, fitting, history, map_blocks
from ambient_dask.stages.correlate import SIGN
from ambient_dask.stages.inputs import between, require_correlations
from ambient_dask.stages.step import KEPT, Axes, Need, Step

DIMS = ("stacking", "pair", "component", "lag")
COUNTS = {
    "windows": Output(("pair", "component"), np.int32, {"long_name": "windows in the stack"}),
    "intervals": Output(("pair", "component"), np.int32, {"long_name": "intervals in the stack"}),
}
SUMS: dict[str, Output] = {  # what a method needs beside the total, under the method's name
    "amplitude": Output(("pair", "component", "coefficient")),
    "phase_weighted": Output(DIMS[1:], np.complex64),
    "phase_coherence": Output(("pair", "component", "coefficient"), np.complex64),
}
BLOCKS_AT_ONCE = 2  # a task that needs all days of its pairs holds as much as this many blocks of correlations


def stack(correlations: xr.Dataset, **settings: Any) -> xr.Dataset:
    """Stack the intervals of each pair, lazily. Each interval weighs as much as its good windows.

    Parameters
    ----------
    correlations
        `ccf` (pair, component, time, lag), as from `correlate`, `read_correlations` or `denoise`.
    **settings
        The keys of the table ``[stack]``. `dates` are the first and the last day to stack. `methods` are any of

        - "linear": the mean;
        - "amplitude": the mean through the relative amplitude filter, of strength `nu`;
        - "phase_coherence": the mean through the phase coherence filter, of strength `phase_power`;
        - "phase_weighted": the mean times the coherence of the instantaneous phase, to the `phase_power`;
        - "robust": a mean that weighs each interval by its fit. It holds all days of a chunk of pairs in memory.

    Returns
    -------
    xarray.Dataset
        `ccf` (stacking, pair, component, lag), two-sided, in the units of the input and NaN without data. A wave from A
        to B arrives at positive lag. `windows` and `intervals` (pair, component) count what is in it.

    References
    ----------
    Baig, Campillo and Brenguier (2009) for both filters, Schimmel and Paulssen (1997) for the phase-weighted stack,
    and Pavlis and Vernon (2010) for the robust one.
    """
    options = StackSettings.parse(settings, "stack")
    require_correlations(correlations, "stack")
    return _stack(between(correlations, options.dates, "stack.dates"), options)


def stack_sums(correlations: xr.Dataset, settings: StackSettings) -> xr.Dataset:
    """The sums over time from which all but the robust stack follow. Those of separate spans of time can be added."""
    ccf, windows = require_correlations(correlations, "stack", settings.dates)
    extra: dict[str, Output] = {name: output for name, output in SUMS.items() if name in settings.methods}
    coords = {}
    if any("coefficient" in output.dims for output in extra.values()):
        coords["coefficient"] = np.arange(filters.n_coefficients(ccf.sizes["lag"]))
    outputs = {"total": Output(DIMS[1:])} | COUNTS | extra
    sums = map_blocks("stack", partial(_sums, tuple(extra)), [ccf, windows], ["pair"], outputs, coords, summed="time")
    return sums.assign_attrs(correlations.attrs)


def stacks_from_sums(sums: xr.Dataset, settings: StackSettings) -> xr.Dataset:
    """The stacks, from `stack_sums`."""
    if "robust" not in sums:
        refuse_robust(settings)
    names = [name for name in ("total", *COUNTS, *SUMS, "robust") if name in sums]
    outputs = {"ccf": Output(DIMS, attrs={"long_name": "stacked correlation", "sign": SIGN})}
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


def rows_with_all_days(axes: Axes) -> int:
    """The pairs in a chunk, for a step that holds all their days at once."""
    return fitting(BLOCKS_AT_ONCE * axes.pair_block, axes.live.shape[1], axes.pair_block)


def steps(settings: StackSettings, axes: Axes | None = None) -> list[Step]:
    """The stage in a project. With its axes, the robust stack is given few enough pairs at a time."""
    rows = rows_with_all_days(axes) if axes and "robust" in settings.methods else None
    return [
        Step(
            "stacks",
            "stack",
            "stacks.zarr",
            lambda _, correlations: _stack(correlations, settings),
            settings.for_fingerprint(),
            rows="pair",
            days=None,
            needs=(Need("correlations", ("ccf", "windows"), dates=settings.dates, sparse=True, row_chunk=rows),),
            counts=lambda block: {KEPT: int(np.count_nonzero(block["windows"]))},
            advice="Choose days for stack.dates on which the pairs have correlations." if settings.dates else "",
        )
    ]


def _stack(correlations: xr.Dataset, settings: StackSettings) -> xr.Dataset:
    sums = stack_sums(correlations, settings)
    if "robust" in settings.methods:
        arrays = require_correlations(correlations, "stack", settings.dates)
        robust = map_blocks("stack-robust", _robust, arrays, ["pair"], {"robust": Output(DIMS[1:])})
        sums = sums.assign(robust=robust.robust.variable)
    return stacks_from_sums(sums, settings)


def _robust(ccf: NDArray, windows: NDArray) -> list[NDArray]:
    return [robust_stack(ccf, usable(ccf, windows))]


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
