"""Correlations -> stacks: linear, phase-weighted, robust, and through the two filters of Baig et al. (2009)."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import between, require_correlations
from ambient_dask.common.paths import rows_with_all_days
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.common.settings import Stacking
from ambient_dask.engine.blocks import Output, map_blocks
from ambient_dask.engine.days import day_axis
from ambient_dask.engine.step import KEPT, Need, Step
from ambient_dask.methods.stack.robust import robust_stack
from ambient_dask.methods.stack.settings import StackSettings
from ambient_dask.methods.stack.stack_only import through_sums
from ambient_dask.methods.stack.sums import TRACE_DIMS, stack_sums, stacks_from_sums
from ambient_dask.settings.arguments import takes_keys_of
from ambient_dask.signal.means import usable


@takes_keys_of(StackSettings, "stack")
def stack(
    correlations: xr.Dataset,
    *,
    methods: Stacking | Sequence[str] = ("linear", "amplitude"),
    nu: float = 2,
    phase_power: float = 2,
    dates: Sequence[date | str] | None = None,
) -> xr.Dataset:
    """Stack the intervals of each pair, lazily. Each interval is weighted by its number of good windows.

    Parameters
    ----------
    correlations
        `ccf` (pair, component, time, lag), as from `correlate`, `read_correlations` or `denoise`.
    methods
        One or several of

        - "linear": the mean;
        - "amplitude": the mean through the relative amplitude filter;
        - "phase_coherence": the mean through the phase coherence filter;
        - "phase_weighted": the mean times a power of the coherence of the instantaneous phase;
        - "robust": a mean that weighs each interval by its fit. It holds all days of a chunk of pairs in memory.
    nu
        The strength of the relative amplitude filter: the power to which the relative amplitude is raised.
    phase_power
        The power to which the phase coherence is raised, in "phase_coherence" and "phase_weighted".
    dates
        The first and the last day to stack, such as ``["2005-04-01", "2005-04-10"]``. By default, all.

    Returns
    -------
    xarray.Dataset
        `ccf` (stacking, pair, component, lag), two-sided, in the units of the input and NaN without data. A wave from A
        to B arrives at positive lag. `windows` and `intervals` (pair, component) count what is in it.

    References
    ----------
    Baig, Campillo and Brenguier (2009) for both filters, Schimmel and Paulssen (1997) for the phase-weighted stack,
    and Pavlis and Vernon (2010) for the robust one.

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> stacks = ad.stack(examples.correlations(), methods=["linear", "phase_weighted"]).compute()
    >>> stacks.ccf.dims
    ('stacking', 'pair', 'component', 'lag')
    >>> int(stacks.intervals.max())  # days
    4
    """
    settings = StackSettings.from_arguments(locals(), "stack")
    require_correlations(correlations, "stack")
    return _stack(between(correlations, settings.dates, "stack.dates"), settings)


def steps(settings: StackSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project. Where the correlations are not stored, their sums are."""
    daily = pipeline.step("correlations")

    # The dates are checked against the whole project: one block of pairs may well have no data on them.
    interval_starts = day_axis(pipeline.axes.days[:: daily.days])
    between(xr.Dataset(coords={"time": interval_starts}), settings.dates, "stack.dates")

    # The robust stack needs all days of a pair at once, so it takes few pairs at a time.
    row_chunk = rows_with_all_days(pipeline.axes) if "robust" in settings.methods else None
    need = Need("correlations", variables=("ccf", "windows"), dates=settings.dates, sparse=True, row_chunk=row_chunk)
    stacks = Step(
        name="stacks",
        stage="stack",
        store="stacks.zarr",
        build=lambda _, correlations: _stack(correlations, settings),
        settings=settings.for_fingerprint(),
        rows="pair",
        days=None,
        needs=(need,),
        counts=lambda block: {KEPT: int(np.count_nonzero(block["windows"]))},
        advice="Choose days for stack.dates on which the pairs have correlations." if settings.dates else "",
    )
    if daily.why_not_stored:
        return through_sums(daily, stacks, settings)
    return [stacks]


def _stack(correlations: xr.Dataset, settings: StackSettings) -> xr.Dataset:
    sums = stack_sums(correlations, settings)
    if "robust" in settings.methods:
        ccf, windows = require_correlations(correlations, "stack", settings.dates)
        outputs = {"robust": Output(TRACE_DIMS)}
        robust = map_blocks("stack-robust", _robust_block, [ccf, windows], over=["pair"], outputs=outputs)
        sums = sums.assign(robust=robust["robust"].variable)
    return stacks_from_sums(sums, settings)


def _robust_block(ccf: NDArray, windows: NDArray) -> list[NDArray]:
    return [robust_stack(ccf, usable(ccf, windows))]
