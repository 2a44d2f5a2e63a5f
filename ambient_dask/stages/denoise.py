"""Correlations -> denoised: the phase coherence filter of Baig et al. (2009), applied to each interval."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.config.correlations import DenoiseSettings
from ambient_dask.kernels.dost_filters import apply_filter, n_coefficients, phase_filter, phase_sum
from ambient_dask.stages.blocks import Output, history, map_blocks
from ambient_dask.stages.correlate import DIMS, OUTPUTS
from ambient_dask.stages.inputs import between, require_correlations
from ambient_dask.stages.step import KEPT, Need, Step

FILTER_DIMS = ("pair", "component", "coefficient")


def denoise(correlations: xr.Dataset, **settings: Any) -> xr.Dataset:
    """Damp, in each interval, the patches of lag and frequency whose phase changes from one to the next. Lazy.

    Parameters
    ----------
    correlations
        As from `correlate`.
    **settings
        The keys of the table ``[denoise]``: the filter's strength `nu`, and the `reference` days that build it.

    Returns
    -------
    `ccf` (pair, component, time, lag) and its `windows`, and the `filter` (pair, component, coefficient) from
    0 to 1, laid out as `dost` returns it.
    """
    weights = build_filter(correlations, DenoiseSettings.parse(settings, "denoise"))
    return filter_intervals(correlations, weights).assign(filter=weights["filter"])


def build_filter(correlations: xr.Dataset, settings: DenoiseSettings) -> xr.Dataset:
    """The filter of each pair and component: a sum over time."""
    ccf, _ = require_correlations(correlations, "denoise")
    ccf = between(ccf.to_dataset(), settings.reference, "denoise.reference").ccf
    outputs = {"total": Output(FILTER_DIMS, np.complex64), "intervals": Output(FILTER_DIMS[:2], np.int32)}
    coords = {"coefficient": np.arange(n_coefficients(ccf.sizes["lag"]))}
    sums = map_blocks("denoise-phase", _sums, [ccf], ["pair"], outputs, coords, summed="time")
    outputs = {"filter": Output(FILTER_DIMS, attrs={"long_name": "phase coherence filter on the DOST's coefficients"})}
    result = map_blocks(
        "denoise-weights", partial(_filter, nu=settings.nu), [sums.total, sums.intervals], ["pair"], outputs
    )
    return result.assign_attrs(history(correlations, "denoise", settings.model_dump(mode="json")))


def filter_intervals(correlations: xr.Dataset, weights: xr.Dataset) -> xr.Dataset:
    """Each interval through the filter from `build_filter`: a map over blocks."""
    ccf, windows = require_correlations(correlations, "denoise")
    outputs = {name: OUTPUTS[name] for name in ("ccf", "windows")}
    result = map_blocks("denoise", _apply, [ccf, windows, weights["filter"]], [DIMS[0], DIMS[2]], outputs)
    return result.assign_attrs(weights.attrs)


def steps(settings: DenoiseSettings, days: int) -> list[Step]:
    """The stage in a project whose correlations have blocks of this many days."""
    return [
        Step(
            "phase_filter",
            "denoise",
            "denoised.zarr",
            lambda _, correlations: build_filter(correlations, settings),
            settings.model_dump(mode="json"),
            rows="pair",
            days=None,
            needs=(Need("correlations", ("ccf",), dates=settings.reference, sparse=True),),
        ),
        Step(
            "denoised",
            "denoise",
            "denoised.zarr",
            lambda _, correlations, weights: filter_intervals(correlations, weights),
            {},
            rows="pair",
            days=days,
            needs=(Need("correlations", ("ccf", "windows")), Need("phase_filter")),
            tally=lambda block: {KEPT: int(np.count_nonzero(block["windows"]))},
            cure="Choose days for denoise.reference on which the pairs have correlations.",
        ),
    ]


def _sums(ccf: NDArray) -> Sequence[NDArray]:
    return phase_sum(ccf), (~np.isnan(ccf[..., 0])).sum(axis=-1, dtype=np.int32)


def _filter(total: NDArray, intervals: NDArray, nu: float) -> Sequence[NDArray]:
    return [phase_filter(total, intervals, nu)]


def _apply(ccf: NDArray, windows: NDArray, weights: NDArray) -> Sequence[NDArray]:
    denoised = apply_filter(ccf, weights)
    return denoised, np.where(np.isnan(denoised[..., 0]), 0, windows).astype(np.int32)
