"""Correlations -> denoised: the phase coherence filter of Baig et al. (2009), applied to each interval."""

from collections.abc import Sequence
from datetime import date
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import CORRELATIONS, between, require_correlations
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, history, joined, map_blocks
from ambient_dask.engine.days import day_axis
from ambient_dask.engine.step import KEPT, Need, Part, Step
from ambient_dask.methods.denoise.settings import DenoiseSettings
from ambient_dask.settings.arguments import takes_keys_of
from ambient_dask.signal.dost_filters import apply_filter, n_coefficients, phase_filter, phase_sum
from ambient_dask.signal.means import usable

FILTER = {
    "filter": Output(
        ("pair", "component", "coefficient"), attrs={"long_name": "phase coherence filter on the DOST's coefficients"}
    )
}


@takes_keys_of(DenoiseSettings, "denoise")
def denoise(correlations: xr.Dataset, *, nu: float = 0.5, reference: Sequence[date | str] | None = None) -> xr.Dataset:
    """Filter each interval, lazily, to damp the lags and frequencies at which the phase varies between intervals.

    Parameters
    ----------
    correlations
        `ccf` (pair, component, time, lag), as from `correlate` or `read_correlations`.
    nu
        The strength of the filter: the power to which the phase coherence is raised.
    reference
        The first and the last of the days from which the filter is built. By default, all.

    Returns
    -------
    xarray.Dataset
        `ccf` (pair, component, time, lag), in the units of the input, and its `windows`. The `filter` (pair, component,
        coefficient) runs from 0 to 1, and is laid out as `dost` returns it. A pair without data on the reference days
        has no filter, and all its intervals are NaN.

    References
    ----------
    Baig, Campillo and Brenguier (2009), equations 15 and 16.

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> denoised = ad.denoise(examples.correlations(), nu=1).compute()
    >>> denoised.ccf.dims
    ('pair', 'component', 'time', 'lag')
    """
    settings = DenoiseSettings.from_arguments(locals(), "denoise")
    require_correlations(correlations, "denoise")
    weights = build_filter(between(correlations, settings.reference, "denoise.reference"), settings)
    return joined(filter_intervals(correlations, weights), weights)


def build_filter(correlations: xr.Dataset, settings: DenoiseSettings) -> xr.Dataset:
    """The filter of each pair and component, from a sum over the intervals of the reference."""
    ccf, windows = require_correlations(correlations, "denoise", settings.reference)
    result = map_blocks(
        "denoise-phase",
        _sum_block,
        [ccf, windows],
        over=["pair"],
        outputs=FILTER,
        coords={"coefficient": np.arange(n_coefficients(ccf.sizes["lag"]))},
        summed="time",
        then=partial(_filter_block, nu=settings.nu),
    )
    return result.assign_attrs(history(correlations, "denoise", settings.model_dump(mode="json")))


def filter_intervals(correlations: xr.Dataset, weights: xr.Dataset) -> xr.Dataset:
    """Each interval through the filter from `build_filter`."""
    ccf, windows = require_correlations(correlations, "denoise")
    arrays = [ccf, windows, weights["filter"]]
    result = map_blocks("denoise", _denoise_block, arrays, over=["pair", "time"], outputs=CORRELATIONS)
    return result.assign_attrs(weights.attrs)


def steps(settings: DenoiseSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project. Without denoise.reference, the filter is built from the days of the dv/v reference."""
    days_per_block = pipeline.step("correlations").days
    dvv = pipeline.table("dvv")
    if dvv and not settings.reference:
        settings = settings.model_copy(update={"reference": dvv.reference})

    def build(part: Part, correlations: xr.Dataset) -> xr.Dataset:
        # The dates are checked against the whole project: one block of pairs may well have no data on them.
        interval_starts = day_axis(part.days[::days_per_block])
        between(xr.Dataset(coords={"time": interval_starts}), settings.reference, "denoise.reference")
        return build_filter(correlations, settings)

    filter_step = Step(
        name="phase_filter",
        stage="denoise",
        store="denoised.zarr",
        build=build,
        settings=settings.for_fingerprint(),
        rows="pair",
        days=None,
        needs=(Need("correlations", variables=("ccf", "windows"), dates=settings.reference, sparse=True),),
    )
    denoised_step = Step(
        name="denoised",
        stage="denoise",
        store="denoised.zarr",
        build=lambda _, correlations, weights: filter_intervals(correlations, weights),
        settings={},  # they reach it through the filter
        rows="pair",
        days=days_per_block,
        needs=(Need("correlations", variables=("ccf", "windows")), Need("phase_filter")),
        counts=lambda block: {KEPT: int(np.count_nonzero(block["windows"]))},
        advice="Choose days for denoise.reference on which the pairs have correlations.",
    )
    return [filter_step, denoised_step]


def _sum_block(ccf: NDArray, windows: NDArray) -> Sequence[NDArray]:
    """The sum of the unit phasors, and the number of intervals in it."""
    counted = usable(ccf, windows) > 0
    return phase_sum(ccf, counted), counted.sum(axis=-1)


def _filter_block(total: NDArray, intervals: NDArray, nu: float) -> Sequence[NDArray]:
    return [phase_filter(total, intervals, nu)]


def _denoise_block(ccf: NDArray, windows: NDArray, weights: NDArray) -> Sequence[NDArray]:
    denoised = apply_filter(ccf, weights)
    # A pair without a filter comes out as NaN, and so must count no windows.
    return denoised, usable(denoised, windows)
