"""Correlations -> stacks: linear, phase-weighted, robust, and through the two filters of Baig et al. (2009)."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.config.correlations import StackSettings
from ambient_dask.errors import UsageError
from ambient_dask.kernels import dost_filters as filters
from ambient_dask.kernels.robust import robust_stack
from ambient_dask.stages.blocks import Output, fitting, history, map_blocks
from ambient_dask.stages.correlate import SIGN, weighted_sum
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
        As from `correlate`, `read_correlations` or `denoise`.
    **settings
        The keys of the table ``[stack]``: the `dates` to stack, and `methods`, of "linear", "amplitude",
        "phase_weighted", "phase_coherence" and "robust". The last holds all days of a chunk of pairs in memory.

    Returns
    -------
    `ccf` (stacking, pair, component, lag), two-sided and NaN without data, and the `windows` and `intervals` in it.
    """
    options = StackSettings.parse(settings, "stack")
    require_correlations(correlations, "stack")
    return _stack(between(correlations, options.dates, "stack.dates"), options)


def stack_sums(correlations: xr.Dataset, settings: StackSettings) -> xr.Dataset:
    """The sums over time from which all but the robust stack follow. Those of separate spans of time can be added."""
    ccf, windows = dated(correlations, settings.dates, "stack")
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


def dated(correlations: xr.Dataset, dates: tuple[date, date] | None, stage: str) -> tuple[xr.DataArray, xr.DataArray]:
    """`ccf`, and its `windows` with zero outside these days."""
    ccf, windows = require_correlations(correlations, stage)
    if dates:
        days = ccf.time.values.astype("datetime64[D]")
        windows = windows * xr.DataArray(
            (days >= np.datetime64(dates[0])) & (days <= np.datetime64(dates[1])), dims="time"
        )
    return ccf, windows


def usable(ccf: NDArray, windows: NDArray) -> NDArray[np.int32]:
    """The windows of a block, with zero where its correlation is NaN."""
    return np.where(np.isnan(ccf[..., 0]), 0, windows).astype(np.int32)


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
            settings.model_dump(mode="json"),
            rows="pair",
            days=None,
            needs=(Need("correlations", ("ccf", "windows"), dates=settings.dates, sparse=True, row_chunk=rows),),
            tally=lambda block: {KEPT: int(np.count_nonzero(block["windows"]))},
            cure="Choose days for stack.dates on which the pairs have correlations." if settings.dates else "",
        )
    ]


def _stack(correlations: xr.Dataset, settings: StackSettings) -> xr.Dataset:
    sums = stack_sums(correlations, settings)
    if "robust" in settings.methods:
        arrays = dated(correlations, settings.dates, "stack")
        robust = map_blocks("stack-robust", _robust, arrays, ["pair"], {"robust": Output(DIMS[1:])})
        sums = sums.assign(robust=robust.robust.variable)
    return stacks_from_sums(sums, settings)


def _robust(ccf: NDArray, windows: NDArray) -> list[NDArray]:
    return [robust_stack(ccf, usable(ccf, windows))]


def _sums(extra: Sequence[str], ccf: NDArray, windows: NDArray) -> Sequence[NDArray]:
    windows = usable(ccf, windows)
    if extra and ((windows == 0) & ~np.isnan(ccf[..., 0])).any():
        ccf = np.where(windows[..., None] > 0, ccf, np.nan)
    kernels: dict[str, Any] = {
        "amplitude": partial(filters.amplitude_sum, weights=windows),
        "phase_weighted": filters.phasor_sum,
        "phase_coherence": filters.phase_sum,
    }
    counts = windows.sum(axis=-1, dtype=np.int32), (windows > 0).sum(axis=-1, dtype=np.int32)
    return [weighted_sum(ccf, windows), *counts, *(kernels[name](ccf) for name in extra)]


def _stacks(settings: StackSettings, names: Sequence[str], *arrays: NDArray) -> list[NDArray]:
    sums = dict(zip(names, arrays, strict=True))
    linear = sums["total"] / np.where(sums["windows"] > 0, sums["windows"], np.nan).astype(np.float32)[..., None]
    stacks = np.empty((len(settings.methods), *linear.shape), np.float32)
    for own, method in zip(stacks, settings.methods, strict=True):
        if method == "linear":
            own[...] = linear
        elif method == "robust":
            own[...] = sums[method]
        elif method == "phase_weighted":
            coherence = np.abs(sums[method]) / np.maximum(sums["intervals"], 1).astype(np.float32)[..., None]
            own[...] = linear * coherence**settings.phase_power
        else:
            weights = (
                filters.amplitude_filter(sums[method], linear.shape[-1], settings.nu)
                if method == "amplitude"
                else filters.phase_filter(sums[method], sums["intervals"], settings.phase_power)
            )
            own[...] = filters.apply_filter(linear[..., None, :], weights)[..., 0, :]
    return [stacks]
