"""Stacks -> dispersion: group and phase velocity by frequency-time analysis, with their quality."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common import down_weighting, paths
from ambient_dask.common.correlations import Days, interval_of, require_correlations, require_lags, seconds_of
from ambient_dask.common.down_weighting import Depths
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, history, joined, map_blocks
from ambient_dask.engine.step import KEPT, Need, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.dispersion.settings import DispersionSettings
from ambient_dask.signal.ftan import PHASE_OVER_GROUP, Analysis, fold, standard_errors
from ambient_dask.signal.means import binned, mean_of
from ambient_dask.units import DAY

DIMS = ("stacking", "pair", "component", "period")
FLAGS = ("short_path", "weak_signal", "at_edge")
WEIGHTING_KEYS = {"reference_group", "reference_group_love", "sigma"}
ERROR_KEYS = {"substacks", "substack_days"}


def _velocity(name: str, dims: tuple[str, ...] = DIMS) -> Output:
    return Output(dims, attrs={"units": "km/s", "long_name": name})


OUTPUTS = {
    "group_velocity": _velocity("group velocity at the instantaneous period, on the folded stack"),
    "phase_velocity": _velocity("phase velocity at the instantaneous period, on the folded stack"),
    "snr": Output(DIMS, attrs={"long_name": "the envelope's peak over the rms of the lags after the slowest wave"}),
    "short_path": Output(DIMS, bool, {"long_name": "the path has fewer than min_wavelengths"}),
    "weak_signal": Output(DIMS, bool, {"long_name": "snr is under min_snr, or the lags hold no noise to measure it"}),
    "at_edge": Output(DIMS, bool, {"long_name": "the envelope has no peak between the velocities"}),
}
MATCHED = {
    f"matched_{kind}_velocity": _velocity(f"{kind} velocity after the phase-matched filter")
    for kind in ("group", "phase")
}
ERRORS = {
    f"{kind}_error": _velocity(f"standard error of the {kind} velocity, from linear sub-stacks", DIMS[1:])
    for kind in ("group", "phase")
}
STATION_DIMS = ("stacking", "station", "component", "period")
STATIONS = {"station_snr": Output(STATION_DIMS, attrs={"long_name": "mean weighted_snr of the station's paths"})}


def measure_dispersion(
    stacks: xr.Dataset, correlations: xr.Dataset | None = None, *, water_depth: Depths | None = None, **settings: Any
) -> xr.Dataset:
    """Group and phase velocity of each folded stack, by frequency-time analysis. Lazy.

    Parameters
    ----------
    stacks
        `ccf` (stacking, pair, component, lag) with the coordinate `distance` in km, as from `stack`.
    correlations
        The intervals that were stacked. With them, sub-stacks give `group_error` and `phase_error`.
    water_depth
        Metres above the stations that lie under water, by name. Each type of path has its own mean curve.
    **settings
        The keys of the table ``[dispersion]``, such as `periods` in seconds and `reference_phase`. A curve is the path
        of a file, or rows of period in seconds and velocity in km/s.

    Returns
    -------
    xarray.Dataset
        Over (stacking, pair, component, period), with velocities in km/s at the instantaneous period:

        - `group_velocity`, `phase_velocity` and `snr`;
        - the flags `short_path`, `weak_signal` and `at_edge`, which blank nothing;
        - `matched_group_velocity` and `matched_phase_velocity`, after the phase-matched filter;
        - `weighted_snr`, the ratio down-weighted by the distance from the `reference_velocity` of its type of path.

        `station_snr` (stacking, station, component, period) is the mean of the last over each station's paths.

    References
    ----------
    Tian and Ritzwoller (2017), equations 8 and 9, for the down-weighting.
    """
    options = DispersionSettings.parse(settings, "dispersion")
    curves = analyse(stacks, options)
    depths = down_weighting.given_depths(curves, water_depth, "dispersion")
    reference = reference_curves(curves, options, depths)
    weighted = weigh(curves, reference, options, depths)
    parts = [curves, reference, weighted, station_means(weighted)]
    if correlations is not None and options.substacks:
        require_correlations(correlations, "dispersion")
        if not np.array_equal(correlations.pair.values, stacks.pair.values):
            raise UsageError("dispersion was given stacks and correlations of other pairs.\nSelect the same in both.")
        dates = _stacked_days(stacks)
        # The defaults follow from the stacks, which may have fewer components or lags than the correlations.
        settled = {"periods": tuple(curves.period.values.tolist()), "components": curves.component.values.tolist()}
        parts.append(substack_errors(correlations, options.model_copy(update=settled), dates))
    return joined(*parts)


def analyse(stacks: xr.Dataset, settings: DispersionSettings) -> xr.Dataset:
    """The curves of each pair and their flags: a map over blocks."""
    ccf, _ = paths.require_stacks(stacks, "dispersion")
    ccf = paths.with_components(ccf, settings.components, "dispersion.components")
    analysis = _analysis(stacks, settings)
    kernel = partial(_analyse, analysis, settings, ccf.component.values.tolist())
    outputs = OUTPUTS | (MATCHED if settings.phase_matched else {})
    arrays = [ccf, paths.distances(stacks, "dispersion")]
    result = map_blocks("dispersion", kernel, arrays, ["pair"], outputs, paths.period_axis(analysis.periods))
    used = settings.model_copy(update={"periods": analysis.periods}).model_dump(mode="json")
    return result.assign_attrs(history(stacks, "dispersion", used))


def substack_errors(correlations: xr.Dataset, settings: DispersionSettings, dates: Days) -> xr.Dataset:
    """A sum over time, then a map. The sub-stacks take turns from 1970 on, so no new day changes another's."""
    turn = DAY * settings.substack_days if settings.substack_days else interval_of(correlations, "dispersion")
    number = seconds_of(correlations, "dispersion") // turn % settings.substacks
    members = xr.DataArray(number == np.arange(settings.substacks)[:, None], dims=("substack", "time"))
    ccf = paths.group_sums(correlations, members, settings.components, dates, "dispersion.components").ccf
    analysis = _analysis(correlations, settings)
    kernel = partial(_errors, analysis, settings, ccf.component.values.tolist())
    arrays = [ccf, paths.distances(correlations, "dispersion")]
    return map_blocks("dispersion-errors", kernel, arrays, ["pair"], ERRORS, paths.period_axis(analysis.periods))


def reference_curves(curves: xr.Dataset, settings: DispersionSettings, depths: Depths) -> xr.Dataset:
    """The curve of each type of path: a sum over pairs."""
    curves = curves.transpose("pair", ...)
    good = ~(curves.short_path | curves.weak_signal | curves.at_edge)
    types = down_weighting.path_types(curves, depths, "dispersion")
    return down_weighting.reference_curves(curves.group_velocity, good, types, settings, "dispersion")


def weigh(curves: xr.Dataset, reference: xr.Dataset, settings: DispersionSettings, depths: Depths) -> xr.Dataset:
    """The down-weighted ratios: a map over blocks."""
    curves, types = curves.transpose("pair", ...), down_weighting.path_types(curves, depths, "dispersion")
    ratios = down_weighting.down_weighted(
        curves.snr, curves.group_velocity, types, reference, settings.sigma, "dispersion"
    )
    return ratios.transpose(*DIMS).to_dataset()


def station_means(weighted: xr.Dataset) -> xr.Dataset:
    """The mean over each station's paths: a sum over pairs."""
    stations, ends = down_weighting.station_axis(weighted, "dispersion")
    labels = {str(name): own for name, own in stations.coords.variables.items()}
    kernel, arrays = partial(_station_sums, stations.sizes["station"]), [weighted.weighted_snr, ends]
    return map_blocks("dispersion-stations", kernel, arrays, [], STATIONS, labels, summed="pair", then=_station_mean)


def steps(settings: DispersionSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project."""
    depths = down_weighting.project_depths(pipeline)
    paths.distances(pipeline.axes.pairs, "dispersion")
    step = partial(Step, stage="dispersion", store="dispersion.zarr", days=None)
    remarks = []
    if not settings.reference_phase:
        remarks.append("without dispersion.reference_phase, the whole cycles of the phase are guessed")
    if settings.substacks and not pipeline.has("correlations"):
        remarks.append("no group_error or phase_error: correlate.stack_only keeps no intervals for sub-stacks")
    measuring = settings.for_fingerprint(without=WEIGHTING_KEYS | ERROR_KEYS)
    result = [
        step(
            "dispersion",
            build=lambda _, stacks: analyse(stacks, settings),
            settings=measuring,
            rows="pair",
            needs=(Need("stacks", ("ccf",)),),
            coordinates=("distance",),
            counts=_counts,
            advice="Check dispersion.periods and dispersion.velocities against the band, the distances and the lags.",
            remarks=tuple(remarks),
        ),
        step(
            "dispersion_reference",
            build=lambda _, curves: reference_curves(curves, settings, depths),
            settings=settings.for_fingerprint(only=WEIGHTING_KEYS) | {"water_depth": depths},
            rows=None,
            needs=(Need("dispersion", ("group_velocity", *FLAGS)),),
        ),
        step(
            "weighted_snr",
            build=lambda _, curves, reference: weigh(curves, reference, settings, depths),
            settings={},
            rows="pair",
            needs=(Need("dispersion", ("group_velocity", "snr")), Need("dispersion_reference")),
        ),
        step(
            "station_snr",
            build=lambda _, weighted: station_means(weighted),
            settings={},
            rows=None,
            needs=(Need("weighted_snr"),),
            coordinates=paths.POSITIONS,
        ),
    ]
    if settings.substacks and pipeline.has("correlations"):
        dates = paths.stack_dates(pipeline)
        own = settings.for_fingerprint(only=ERROR_KEYS) | {"dates": dates and list(map(str, dates))}
        errors = step(
            "dispersion_errors",
            build=lambda _, correlations: substack_errors(correlations, settings, dates).drop_attrs(deep=False),
            settings=measuring | own,
            rows="pair",
            needs=(paths.need_for_groups(pipeline),),
            coordinates=("distance",),
        )
        result.append(errors)
    return result


def _stacked_days(stacks: xr.Dataset) -> Days:
    """The first and the last day that went into the stacks, if their attributes give any."""
    dates = json.loads(stacks.attrs.get("settings", "{}")).get("stack", {}).get("dates")
    return (date.fromisoformat(dates[0]), date.fromisoformat(dates[1])) if dates else None


def _analysis(source: xr.Dataset, settings: DispersionSettings) -> Analysis:
    rate = require_lags(source, "dispersion")
    periods = settings.periods or paths.round_periods(source, rate)
    paths.check_periods(periods, source, rate, "dispersion.periods")
    return Analysis(rate, periods, settings.velocities, settings.alpha)


def _measure(
    analysis: Analysis,
    settings: DispersionSettings,
    components: Sequence[str],
    ccf: NDArray,
    distance: NDArray,
    matched: bool,
) -> NDArray[np.float32]:
    """The fields of `Curves` for each pass, shape (pass, field, stack, pair, component, period)."""
    result = np.empty((1 + matched, 4, *ccf.shape[:-1], len(analysis.periods)), np.float32)
    for index, component in enumerate(components):
        curve = (settings.reference_phase_love if component == "TT" else None) or settings.reference_phase
        for layer, traces in enumerate(ccf[:, :, index]):
            reference = np.array(curve) if curve else None
            result[:, :, layer, :, index] = analysis.measure(fold(traces), distance, component, reference, matched)
    return result


def _analyse(
    analysis: Analysis, settings: DispersionSettings, components: Sequence[str], ccf: NDArray, distance: NDArray
) -> Sequence[NDArray]:
    plain, *matched = _measure(analysis, settings, components, ccf, distance, settings.phase_matched)
    group, phase, snr, at_edge = plain
    wavelength = np.where(np.isnan(phase), PHASE_OVER_GROUP * group, phase) * analysis.periods
    short = distance[:, None, None] < settings.min_wavelengths * wavelength
    weak = np.isfinite(group) & ~(snr >= settings.min_snr)
    return [group, phase, snr, short, weak, at_edge > 0, *(own for curves in matched for own in curves[:2])]


def _errors(
    analysis: Analysis, settings: DispersionSettings, components: Sequence[str], ccf: NDArray, distance: NDArray
) -> Sequence[NDArray]:
    group, phase = _measure(analysis, settings, components, ccf, distance, False)[0, :2]
    omega_distance = 2 * np.pi * np.where(distance > 0, distance, np.nan)[:, None, None] / analysis.periods
    return [own.astype(np.float32) for own in standard_errors(group, phase, omega_distance)]


def _station_sums(n_stations: int, ratios: NDArray, ends: NDArray) -> Sequence[NDArray]:
    at_a, at_b = (binned(ratios.swapaxes(0, 1), end, n_stations) for end in ends.T)
    return [(at_a[0] + at_b[0]).swapaxes(0, 1), (at_a[1] + at_b[1]).swapaxes(0, 1)]


def _station_mean(total: NDArray, count: NDArray) -> Sequence[NDArray]:
    return [mean_of(total, count).astype(np.float32)]


def _counts(block: Mapping[str, NDArray]) -> dict[str, int]:
    measured = np.isfinite(block["group_velocity"])
    flagged = {f"flagged ({name.replace('_', ' ')})": int(block[name].sum()) for name in FLAGS}
    clear = measured & ~np.any([block[name] for name in FLAGS], axis=0)
    return {KEPT: int(measured.sum()), "without a flag": int(clear.sum()), **flagged}
