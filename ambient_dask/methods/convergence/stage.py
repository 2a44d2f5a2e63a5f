"""Correlations -> convergence: how many days a stack needs, and with which recipe (Seats et al., 2012)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common import paths
from ambient_dask.common.correlations import band_of, interval_of, require_correlations, require_lags
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.common.records import RECORD_DIMS
from ambient_dask.engine.blocks import Output, history, map_blocks, require
from ambient_dask.engine.step import KEPT, Need, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.convergence.settings import OWN_RECIPE, ConvergenceSettings
from ambient_dask.methods.convergence.short_stacks import length_needed, likeness
from ambient_dask.methods.correlate import CorrelateSettings, correlation_step
from ambient_dask.methods.correlate import correlate as correlate_records
from ambient_dask.signal.means import usable
from ambient_dask.signal.tapers import band_taper
from ambient_dask.units import DAY

DIMS = ("pair", "component", "length")
OUTPUTS = {
    "likeness": Output(DIMS, attrs={"long_name": "mean correlation of the short stacks with the long one"}),
    "lowest_likeness": Output(DIMS, attrs={"long_name": "likeness of the least alike short stack"}),
    "highest_likeness": Output(DIMS, attrs={"long_name": "likeness of the most alike short stack"}),
    "independent_likeness": Output(DIMS, attrs={"long_name": "mean correlation with the stack of the other days"}),
    "days_needed": Output(DIMS[:2], attrs={"long_name": "days with data after which the likeness reaches the level"}),
    "days": Output(DIMS[:2], attrs={"long_name": "days with data in the long stack"}),
}


def measure_convergence(correlations: xr.Dataset, **settings: Any) -> xr.Dataset:
    """The likeness of short stacks to the stack of all days, against their length. Lazy.

    All days of a chunk of pairs are held in memory.

    Parameters
    ----------
    correlations
        `ccf` (pair, component, time, lag), as from `correlate`, `read_correlations` or `denoise`.
    **settings
        The keys of the table ``[convergence]``, such as `lengths` in days, `level`, and `band` in Hz.

    Returns
    -------
    xarray.Dataset
        - `likeness` (pair, component, length): the mean correlation coefficient of the short stacks with the long
          one, NaN for lengths that a pair lacks the days for. `lowest_likeness` and `highest_likeness` lie around it;
        - `independent_likeness`: the same with the stack of the other days, which shares no noise with the short one;
        - `days_needed` (pair, component) to reach the `level`, and the `days` with data.

    References
    ----------
    Seats, Lawrence and Prieto (2012).
    """
    options = ConvergenceSettings.parse(settings, "convergence")
    if options.recipes:
        raise UsageError("convergence.recipes needs records, not correlations.\nCall sweep_convergence.")
    return _measure(correlations, options)


def sweep_convergence(
    records: xr.Dataset,
    recipes: Mapping[str, Mapping[str, Any]],
    *,
    correlate: Mapping[str, Any] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """`measure_convergence` for several ways to correlate the same records. Lazy.

    Parameters
    ----------
    records
        `waveform` (station, component, time, sample), as from `read_records`.
    recipes
        By name, the keys of ``[correlate]`` in which each differs, such as ``{"day": {"window": 86400}}``.
    correlate
        The keys of ``[correlate]`` that they start from. These are themselves the recipe called "project".
    **settings
        The other keys of the table ``[convergence]``.

    Returns
    -------
    xarray.Dataset
        The variables of `measure_convergence`, with `recipe` as their first dimension.

    References
    ----------
    Seats, Lawrence and Prieto (2012).
    """
    options = ConvergenceSettings.parse({**settings, "recipes": recipes}, "convergence")
    rate = require(records, "convergence", "waveform", RECORD_DIMS).sizes["sample"] / DAY
    base = CorrelateSettings.parse(correlate or {}, "correlate")
    each = [base, *(options.recipe(name, base, rate) for name in options.recipes)]
    results = [correlate_records(records, **own.model_dump()) for own in each]
    return _compare([own.sel(pair=results[0].pair.values) for own in results], options)


def _recipe_step(name: str, settings: ConvergenceSettings, pipeline: Pipeline) -> Step:
    """The correlations of another recipe. Each has a store, so that a sweep resumes like any run."""
    step = correlation_step(settings.recipe(name, pipeline.table("correlate"), pipeline.sampling_rate), pipeline)
    return replace(
        step,
        name=f"recipe_{name}",
        stage="convergence",
        store=f"recipes/{name}.zarr",
        settings={f"recipes.{name}": dict(step.settings)},
        advice=f"Change or remove convergence.recipes.{name}.",
        costly=False,
    )


def steps(settings: ConvergenceSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project."""
    if not pipeline.has("correlations"):
        raise UsageError(
            "[convergence] needs the intervals, but correlate.stack_only keeps only their sums.\nRemove one of the two."
        )
    if settings.recipes and not pipeline.table("correlate"):
        raise UsageError("convergence.recipes works on records, but [data] gives correlations.\nRemove the recipes.")
    if settings.min_velocity:
        paths.distances(pipeline.axes.pairs, "convergence")
    need = partial(Need, variables=("ccf", "windows"), sparse=True, row_chunk=paths.rows_with_all_days(pipeline.axes))
    return [
        *(_recipe_step(name, settings, pipeline) for name in settings.recipes),
        Step(
            "convergence",
            "convergence",
            "convergence.zarr",
            lambda _, *correlations: _compare(correlations, settings),
            settings.for_fingerprint(),
            rows="pair",
            days=None,
            needs=(need("correlations"), *(need(f"recipe_{name}") for name in settings.recipes)),
            coordinates=("distance",) if settings.min_velocity else (),
            counts=lambda block: {
                KEPT: int(np.isfinite(block["days"]).sum()),
                f"reach {settings.level:g}": int(np.isfinite(block["days_needed"]).sum()),
            },
        ),
    ]


def _compare(correlations: Sequence[xr.Dataset], settings: ConvergenceSettings) -> xr.Dataset:
    results = [_measure(own, settings) for own in correlations]
    together = xr.concat(results, "recipe", data_vars="all", coords="minimal", compat="override", join="override")
    return together.assign_coords(recipe=np.array([OWN_RECIPE, *settings.recipes], object))


def _measure(correlations: xr.Dataset, settings: ConvergenceSettings) -> xr.Dataset:
    ccf, windows = require_correlations(correlations, "convergence")
    rate, interval = require_lags(correlations, "convergence"), interval_of(correlations, "convergence")
    if settings.band:
        band_of(correlations, "convergence.band", settings.band, rate)
    counts = np.array(settings.lengths) * DAY / interval
    counts = np.where(np.abs(counts - np.rint(counts)) < 0.01, np.rint(counts), 0).astype(np.intp)
    if not counts.any():
        raise UsageError(
            f"convergence.lengths has no whole number of intervals, which last {interval / DAY:g} days.\n"
            "Give multiples of that, in days."
        )
    reach = xr.DataArray(np.full(ccf.sizes["pair"], settings.max_lag or np.inf), dims="pair")
    if settings.min_velocity:
        reach = paths.distances(correlations, "convergence") / settings.min_velocity + (settings.max_lag or 0)
    coords = {"length": ("length", np.array(settings.lengths, float), {"long_name": "days with data in a stack"})}
    kernel = partial(_block, settings, rate, counts, interval / DAY)
    result = map_blocks("convergence", kernel, [ccf, windows, reach], ["pair"], OUTPUTS, coords)
    attrs = history(correlations, "convergence", settings.model_dump(mode="json"))
    return result.assign_attrs(attrs | {"level": settings.level})


def _block(
    settings: ConvergenceSettings,
    rate: float,
    counts: NDArray,
    days_each: float,
    ccf: NDArray,
    windows: NDArray,
    reach: NDArray,
) -> Sequence[NDArray]:
    """`counts` are the lengths in intervals of `days_each`, and `reach` the last lag of each pair in seconds."""
    windows, zero = usable(ccf, windows), ccf.shape[-1] // 2
    curves = np.full((4, *ccf.shape[:2], len(counts)), np.nan, np.float32)
    needed, days = np.full((2, *ccf.shape[:2]), np.nan, np.float32)
    n = scipy.fft.next_fast_len(3 * zero + 1, real=True)
    gain = band_taper(scipy.fft.rfftfreq(n, 1 / rate), settings.band) if settings.band else None
    for pair, component in zip(*np.nonzero(windows.any(axis=-1)), strict=True):
        live = windows[pair, component] > 0
        traces, half = ccf[pair, component, live], int(np.clip(reach[pair] * rate + 1e-6, 1, zero))
        if gain is not None:
            traces = scipy.fft.irfft(scipy.fft.rfft(traces, n) * gain, n)
        own = likeness(traces[:, zero - half : zero + half + 1], windows[pair, component, live], counts)
        curves[:, pair, component], days[pair, component] = own, live.sum() * days_each
        # The stack of all days is like itself, which says nothing.
        shorter = np.where(counts < live.sum(), own[0], np.nan)
        needed[pair, component] = length_needed(shorter, np.array(settings.lengths), settings.level)
    return [*curves, needed, days]
