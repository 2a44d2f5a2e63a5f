"""Correlations -> stacks: linear, phase-weighted, robust, and through the two filters of Baig et al. (2009)."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import between, require_correlations
from ambient_dask.common.paths import STACK_DIMS, rows_with_all_days
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, map_blocks
from ambient_dask.engine.days import day_axis
from ambient_dask.engine.step import KEPT, Axes, Need, Step
from ambient_dask.methods.stack.robust import robust_stack
from ambient_dask.methods.stack.settings import StackSettings
from ambient_dask.methods.stack.stack_only import through_sums
from ambient_dask.methods.stack.sums import stack_sums, stacks_from_sums
from ambient_dask.signal.means import usable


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


def steps(settings: StackSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project. Where the correlations are not stored, their sums are."""
    daily = pipeline.step("correlations")
    starts = day_axis(pipeline.axes.days[:: daily.days])
    between(xr.Dataset(coords={"time": starts}), settings.dates, "stack.dates")
    (stacks,) = _stored_steps(settings, pipeline.axes)
    return through_sums(daily, stacks, settings) if daily.why_not_stored else [stacks]


def _stored_steps(settings: StackSettings, axes: Axes) -> list[Step]:
    rows = rows_with_all_days(axes) if "robust" in settings.methods else None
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
        robust = map_blocks("stack-robust", _robust, arrays, ["pair"], {"robust": Output(STACK_DIMS[1:])})
        sums = sums.assign(robust=robust.robust.variable)
    return stacks_from_sums(sums, settings)


def _robust(ccf: NDArray, windows: NDArray) -> list[NDArray]:
    return [robust_stack(ccf, usable(ccf, windows))]
