"""Correlations -> convergence: how many days a stack needs, and with which recipe (Seats et al., 2012)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common import paths
from ambient_dask.common.correlations import band_of, interval_of, require_correlations, require_lags
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.common.records import RECORD_DIMS
from ambient_dask.engine.blocks import Output, history, map_blocks, require
from ambient_dask.engine.step import KEPT, Need, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.convergence.settings import DEFAULT_LENGTHS, PROJECT_RECIPE, ConvergenceSettings
from ambient_dask.methods.convergence.short_stacks import Comparison, convergence
from ambient_dask.methods.correlate import CorrelateSettings, correlation_step
from ambient_dask.methods.correlate import correlate as correlate_records
from ambient_dask.settings.arguments import takes_keys_of
from ambient_dask.units import DAY

DIMS = ("pair", "component", "length")
OUTPUTS = {
    "likeness": Output(DIMS, attrs={"long_name": "mean correlation of the short stacks with the long one"}),
    "lowest_likeness": Output(DIMS, attrs={"long_name": "lowest correlation of a short stack with the long one"}),
    "highest_likeness": Output(DIMS, attrs={"long_name": "highest correlation of a short stack with the long one"}),
    "independent_likeness": Output(DIMS, attrs={"long_name": "mean correlation with the stack of the other days"}),
    "days_needed": Output(DIMS[:2], attrs={"long_name": "days with data after which `likeness` reaches the level"}),
    "days": Output(DIMS[:2], attrs={"long_name": "days with data in the long stack"}),
}


@takes_keys_of(ConvergenceSettings, "convergence")
def measure_convergence(
    correlations: xr.Dataset,
    *,
    lengths: float | Sequence[float] = DEFAULT_LENGTHS,
    level: float = 0.9,
    band: Sequence[float] | None = None,
    max_lag: float | None = None,
    min_velocity: float | None = None,
    recipes: Mapping[str, Mapping[str, Any]] | None = None,
) -> xr.Dataset:
    """The correlation coefficient of short stacks with the stack of all days, against their length. Lazy.

    All days of a chunk of pairs are held in memory.

    Parameters
    ----------
    correlations
        `ccf` (pair, component, time, lag), as from `correlate`, `read_correlations` or `denoise`.
    lengths
        Of the short stacks, in days with data. One that is no whole number of intervals gives NaN.
    level
        The correlation coefficient for which `days_needed` is given, between 0 and 1.
    band
        The lowest and the highest frequency that are compared, in Hz. By default the correlations are not filtered.
    max_lag
        Only lags up to this many seconds are compared. With `min_velocity`, it is the time that is added after the
        slowest wave. By default all lags are compared, or with `min_velocity` nothing is added.
    min_velocity
        In km/s. Only lags up to distance / `min_velocity` are compared. By default the distance plays no part.
    recipes
        Must be None or empty. Other ways to correlate need the records: see `sweep_convergence`.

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

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> result = ad.measure_convergence(examples.correlations(), lengths=[1, 2, 4]).compute()
    >>> [round(float(value), 2) for value in result.likeness.mean(["pair", "component"])]
    [0.93, 0.97, 1.0]
    """
    options = ConvergenceSettings.from_arguments(locals(), "convergence")
    if options.recipes:
        raise UsageError("convergence.recipes needs records, not correlations.\nCall sweep_convergence.")
    return _measure(correlations, options)


@takes_keys_of(ConvergenceSettings, "convergence")
def sweep_convergence(
    records: xr.Dataset,
    recipes: Mapping[str, Mapping[str, Any]],
    *,
    correlate: Mapping[str, Any] | None = None,
    lengths: float | Sequence[float] = DEFAULT_LENGTHS,
    level: float = 0.9,
    band: Sequence[float] | None = None,
    max_lag: float | None = None,
    min_velocity: float | None = None,
) -> xr.Dataset:
    """`measure_convergence` for several ways to correlate the same records. Lazy.

    Parameters
    ----------
    records
        `waveform` (station, component, time, sample), as from `read_records`.
    recipes
        By name, the keys of ``[correlate]`` in which each differs, such as ``{"day": {"window": 86400}}``. A recipe
        may change the windows, their rejection, the time normalisation and the whitening.
    correlate
        The keys of ``[correlate]`` that the recipes start from. Unchanged, they are the recipe called "project".
        By default, the defaults of the function `correlate`.
    lengths
        Of the short stacks, in days with data. One that is no whole number of intervals gives NaN.
    level
        The correlation coefficient for which `days_needed` is given, between 0 and 1.
    band
        The lowest and the highest frequency that are compared, in Hz. By default the correlations are not filtered.
    max_lag
        Only lags up to this many seconds are compared. With `min_velocity`, it is the time that is added after the
        slowest wave. By default all lags are compared, or with `min_velocity` nothing is added.
    min_velocity
        In km/s. Only lags up to distance / `min_velocity` are compared. By default the distance plays no part.

    Returns
    -------
    xarray.Dataset
        The variables of `measure_convergence`, with `recipe` as their first dimension.

    References
    ----------
    Seats, Lawrence and Prieto (2012).

    Examples
    --------
    One-bit normalisation discards amplitudes, so on steady noise a day of it resembles the long stack less.

    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> records = examples.records().sel(station=["XX.ALP", "XX.BAY"])
    >>> recipes = {"one_bit": {"time_norm": "onebit"}}
    >>> result = ad.sweep_convergence(records, recipes, correlate={"max_lag": 200}, lengths=1).compute()
    >>> result.recipe.values.tolist()
    ['project', 'one_bit']
    >>> bool(result.likeness.sel(recipe="one_bit") < result.likeness.sel(recipe="project"))
    True
    """
    options = ConvergenceSettings.from_arguments(locals(), "convergence")
    waveform = require(records, "convergence", "waveform", RECORD_DIMS)
    rate = waveform.sizes["sample"] / DAY
    base = CorrelateSettings.parse(correlate or {}, "correlate")
    tables = [base] + [options.recipe(name, base, rate) for name in options.recipes]
    correlations = [correlate_records(records, **table.model_dump()) for table in tables]

    # The results are joined by position, so all need their pairs in the same order.
    pairs = correlations[0].pair.values
    return _measure_recipes([of_recipe.sel(pair=pairs) for of_recipe in correlations], options)


def steps(settings: ConvergenceSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project: the correlations of each recipe, and then the comparison."""
    if not pipeline.has("correlations"):
        raise UsageError(
            "[convergence] needs the intervals, but correlate.stack_only keeps only their sums.\nRemove one of the two."
        )
    if settings.recipes and not pipeline.table("correlate"):
        raise UsageError("convergence.recipes works on records, but [data] gives correlations.\nRemove the recipes.")
    if settings.min_velocity:
        paths.distances(pipeline.axes.pairs, "convergence")  # refuses pairs of unknown distance, before any work

    # A task holds all days of its pairs, so it gets fewer pairs than a stored block has.
    row_chunk = paths.rows_with_all_days(pipeline.axes)
    recipe_steps = [_recipe_step(name, settings, pipeline) for name in settings.recipes]
    inputs = ["correlations"] + [step.name for step in recipe_steps]
    comparison = Step(
        name="convergence",
        stage="convergence",
        store="convergence.zarr",
        build=lambda _, *correlations: _measure_recipes(correlations, settings),
        settings=settings.for_fingerprint(),
        rows="pair",
        days=None,
        needs=tuple(Need(name, variables=("ccf", "windows"), sparse=True, row_chunk=row_chunk) for name in inputs),
        coordinates=("distance",) if settings.min_velocity else (),
        counts=partial(_counts, level=settings.level),
    )
    return [*recipe_steps, comparison]


def _recipe_step(name: str, settings: ConvergenceSettings, pipeline: Pipeline) -> Step:
    """The correlations of another recipe. Each has a store, so that a sweep resumes like any run."""
    table = settings.recipe(name, pipeline.table("correlate"), pipeline.sampling_rate)
    step = correlation_step(table, pipeline)
    return replace(
        step,
        name=f"recipe_{name}",
        stage="convergence",
        store=f"recipes/{name}.zarr",
        settings={f"recipes.{name}": dict(step.settings)},
        advice=f"Change or remove convergence.recipes.{name}.",
        costly=False,
    )


def _counts(block: Mapping[str, NDArray], level: float) -> dict[str, int]:
    """The curves of a block that have data, and those that reach the level."""
    return {
        KEPT: int(np.isfinite(block["days"]).sum()),
        f"reach {level:g}": int(np.isfinite(block["days_needed"]).sum()),
    }


def _measure_recipes(correlations: Sequence[xr.Dataset], settings: ConvergenceSettings) -> xr.Dataset:
    """`_measure` along a new dimension `recipe`. Takes the correlations of [correlate], then those of each recipe."""
    results = [_measure(of_recipe, settings) for of_recipe in correlations]
    together = xr.concat(results, "recipe", data_vars="all", coords="minimal", compat="override", join="override")
    return together.assign_coords(recipe=np.array([PROJECT_RECIPE, *settings.recipes], object))


def _measure(correlations: xr.Dataset, settings: ConvergenceSettings) -> xr.Dataset:
    """The convergence of one set of correlations: a map over pairs."""
    ccf, windows = require_correlations(correlations, "convergence")
    comparison = _comparison(correlations, settings)
    lengths = np.array(settings.lengths, float)
    result = map_blocks(
        "convergence",
        partial(convergence, comparison=comparison),
        [ccf, windows, _last_lags(correlations, settings)],
        over=["pair"],
        outputs=OUTPUTS,
        coords={"length": ("length", lengths, {"long_name": "days with data in a stack"})},
    )
    attrs = history(correlations, "convergence", settings.model_dump(mode="json"))
    return result.assign_attrs(attrs, level=settings.level)


def _comparison(correlations: xr.Dataset, settings: ConvergenceSettings) -> Comparison:
    """The settings, checked against the band and the intervals of the correlations."""
    comparison = Comparison(
        rate=require_lags(correlations, "convergence"),
        interval=interval_of(correlations, "convergence"),
        lengths=settings.lengths,
        level=settings.level,
        band=settings.band,
    )
    if settings.band:
        band_of(correlations, "convergence.band", settings.band, comparison.rate)  # refuses a band that they lack
    if not comparison.lengths_in_intervals.any():
        raise UsageError(
            f"convergence.lengths has no whole number of intervals, which last {comparison.interval / DAY:g} days.\n"
            "Give multiples of that, in days."
        )
    return comparison


def _last_lags(correlations: xr.Dataset, settings: ConvergenceSettings) -> xr.DataArray:
    """The greatest lag that is compared for each pair, in seconds."""
    if settings.min_velocity:
        slowest_arrival = paths.distances(correlations, "convergence") / settings.min_velocity
        return slowest_arrival + (settings.max_lag or 0)
    return xr.DataArray(np.full(correlations.sizes["pair"], settings.max_lag or np.inf), dims="pair")
