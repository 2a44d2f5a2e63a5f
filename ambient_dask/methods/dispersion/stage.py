"""Stacks -> dispersion: group and phase velocity by frequency-time analysis, with their quality."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common import down_weighting, paths
from ambient_dask.common.correlations import Days, interval_of, require_correlations, require_lags, seconds_of
from ambient_dask.common.down_weighting import Depths
from ambient_dask.common.paths import CurveArgument
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, history, joined, map_blocks, settings_by_stage
from ambient_dask.engine.step import KEPT, Need, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.dispersion import quality
from ambient_dask.methods.dispersion.settings import DispersionSettings
from ambient_dask.methods.dispersion.velocities import Component, measure
from ambient_dask.settings.arguments import takes_keys_of
from ambient_dask.signal.ftan import Analysis
from ambient_dask.signal.means import mean_of
from ambient_dask.units import DAY

DIMS = ("stacking", "pair", "component", "period")
ERROR_DIMS = ("pair", "component", "period")
STATION_DIMS = ("stacking", "station", "component", "period")
FLAGS = ("short_path", "weak_signal", "at_edge")
# Only later steps use these keys, so a change to one of them does not measure the curves again.
WEIGHTING_KEYS = {"reference_group", "reference_group_love", "sigma"}
ERROR_KEYS = {"substacks", "substack_days"}


def _velocity(long_name: str, dims: tuple[str, ...] = DIMS) -> Output:
    return Output(dims, attrs={"units": "km/s", "long_name": long_name})


OUTPUTS = {
    "group_velocity": _velocity("group velocity at the instantaneous period, on the folded stack"),
    "phase_velocity": _velocity("phase velocity at the instantaneous period, on the folded stack"),
    "snr": Output(DIMS, attrs={"long_name": "the envelope's peak over the rms of the lags after the slowest wave"}),
    "short_path": Output(DIMS, bool, {"long_name": "the path has fewer than min_wavelengths"}),
    "weak_signal": Output(DIMS, bool, {"long_name": "snr is under min_snr, or the lags hold no noise to measure it"}),
    "at_edge": Output(DIMS, bool, {"long_name": "the envelope has no peak between the velocities"}),
}
MATCHED = {
    "matched_group_velocity": _velocity("group velocity after the phase-matched filter"),
    "matched_phase_velocity": _velocity("phase velocity after the phase-matched filter"),
}
ERRORS = {
    "group_error": _velocity("standard error of the group velocity, from linear sub-stacks", ERROR_DIMS),
    "phase_error": _velocity("standard error of the phase velocity, from linear sub-stacks", ERROR_DIMS),
}
STATIONS = {"station_snr": Output(STATION_DIMS, attrs={"long_name": "mean weighted_snr of the station's paths"})}


@takes_keys_of(DispersionSettings, "dispersion")
def measure_dispersion(
    stacks: xr.Dataset,
    correlations: xr.Dataset | None = None,
    *,
    periods: float | Sequence[float] | None = None,
    components: str | Sequence[str] | None = None,
    velocities: Sequence[float] = (1.5, 5),
    alpha: float | None = None,
    min_snr: float = 7,
    min_wavelengths: float = 3,
    reference_phase: CurveArgument | None = None,
    reference_phase_love: CurveArgument | None = None,
    phase_matched: bool = True,
    substacks: int = 5,
    substack_days: int | None = None,
    reference_group: CurveArgument | None = None,
    reference_group_love: CurveArgument | None = None,
    sigma: float = 0.1,
    water_depth: Depths | None = None,
) -> xr.Dataset:
    """Group and phase velocity of each folded stack, by frequency-time analysis. Lazy.

    Parameters
    ----------
    stacks
        `ccf` (stacking, pair, component, lag) with the coordinate `distance` in km, as from `stack`.
    correlations
        The intervals that were stacked. With them, sub-stacks give `group_error` and `phase_error`.
    periods
        In seconds. By default round values within the band of the correlations.
    components
        Those to measure, such as ``["ZZ", "TT"]``. By default, all.
    velocities
        The slowest and the fastest group velocity, in km/s, between which the arrival is sought.
    alpha
        Each band is exp(-alpha ((f - f0) / f0)^2), so a higher value narrows it. By default 20, and
        20 sqrt(distance / 1000 km) on paths longer than 1000 km.
    min_snr
        A measurement with a lower signal-to-noise ratio is flagged as `weak_signal`.
    min_wavelengths
        A measurement on a path of fewer wavelengths is flagged as `short_path`.
    reference_phase
        The curve of phase velocity that settles the whole cycles: rows of period in seconds and velocity in km/s, or
        the path of a file of them. Without it, the cycles are guessed from the group velocity.
    reference_phase_love
        The same for TT. By default `reference_phase`.
    phase_matched
        Whether to measure a second time, after a phase-matched filter.
    substacks
        The number of sub-stacks of `correlations` whose scatter gives the errors: 3 to 24, or 0 for none.
    substack_days
        The sub-stacks take turns, each for this many days. By default, for one interval.
    reference_group
        The curve of group velocity against which the signal-to-noise ratio is down-weighted, given like
        `reference_phase`. By default the mean curve of each type of path.
    reference_group_love
        The same for TT. By default `reference_group`.
    sigma
        The width of the down-weighting, in the natural logarithms of period and velocity.
    water_depth
        Metres of water above the stations that lie under it, by name. It sorts the paths into types, such as
        "land-deep". By default all stations are on land.

    Returns
    -------
    xarray.Dataset
        Over (stacking, pair, component, period), with velocities in km/s at the instantaneous period:

        - `group_velocity`, `phase_velocity` and `snr`;
        - the flags `short_path`, `weak_signal` and `at_edge`. A flagged value is kept;
        - `matched_group_velocity` and `matched_phase_velocity`, after the phase-matched filter;
        - `weighted_snr`, the ratio down-weighted by the distance from the `reference_velocity` of its type of path.

        `station_snr` (stacking, station, component, period) is the mean of the last over each station's paths.

    References
    ----------
    Tian and Ritzwoller (2017), equations 8 and 9, for the down-weighting.

    Examples
    --------
    At 8 s, the Rayleigh waves of the example have a group velocity of 3.0 and a phase velocity of 3.3 km/s.

    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> curves = ad.measure_dispersion(examples.stacks(), periods=[6, 8, 10], components="ZZ").compute()
    >>> at_8_s = curves.sel(stacking="linear", period=8)
    >>> round(float(at_8_s.group_velocity.median()), 1), round(float(at_8_s.phase_velocity.median()), 1)
    (3.0, 3.3)
    """
    options = DispersionSettings.from_arguments(locals(), "dispersion")
    curves = analyse(stacks, options)
    depths = down_weighting.given_depths(curves, water_depth, "dispersion")
    reference = reference_curves(curves, options, depths)
    weighted = weigh(curves, reference, options, depths)
    result = joined(curves, reference, weighted, station_means(weighted))
    if correlations is None or not options.substacks:
        return result

    require_correlations(correlations, "dispersion")
    if not np.array_equal(correlations.pair.values, stacks.pair.values):
        raise UsageError("dispersion was given stacks and correlations of other pairs.\nSelect the same in both.")
    # The defaults follow from the stacks, which may have fewer components or lags than the correlations.
    measured = {"periods": tuple(curves.period.values.tolist()), "components": curves.component.values.tolist()}
    errors = substack_errors(correlations, options.model_copy(update=measured), _stacked_days(stacks))
    return joined(result, errors)


def flagged(dispersion: xr.Dataset) -> xr.DataArray:
    """Whether a measurement has any flag."""
    return dispersion.short_path | dispersion.weak_signal | dispersion.at_edge


def analyse(stacks: xr.Dataset, settings: DispersionSettings) -> xr.Dataset:
    """The curves of each pair and their flags: a map over blocks."""
    ccf, _ = paths.require_stacks(stacks, "dispersion")
    ccf = paths.with_components(ccf, settings.components, "dispersion.components")
    analysis = _analysis(stacks, settings)
    result = map_blocks(
        "dispersion",
        kernel=partial(_analyse_block, analysis, _components(ccf, settings), settings),
        arrays=[ccf, paths.distances(stacks, "dispersion")],
        over=["pair"],
        outputs=OUTPUTS | MATCHED if settings.phase_matched else OUTPUTS,
        coords=paths.period_axis(analysis.periods),
    )
    used = settings.model_copy(update={"periods": analysis.periods})
    return result.assign_attrs(history(stacks, "dispersion", used.model_dump(mode="json")))


def substack_errors(correlations: xr.Dataset, settings: DispersionSettings, dates: Days) -> xr.Dataset:
    """The errors of each pair's curves: a sum over time, then a map over blocks."""
    # The turns count from 1970, so a day that is added later moves no other day to another sub-stack.
    turn_seconds = DAY * settings.substack_days if settings.substack_days else interval_of(correlations, "dispersion")
    turn = seconds_of(correlations, "dispersion") // turn_seconds
    is_member = turn % settings.substacks == np.arange(settings.substacks)[:, None]
    members = xr.DataArray(is_member, dims=("substack", "time"))
    substacks = paths.group_sums(correlations, members, settings.components, dates, "dispersion.components")

    analysis = _analysis(correlations, settings)
    return map_blocks(
        "dispersion-errors",
        kernel=partial(_errors_of_block, analysis, _components(substacks.ccf, settings)),
        arrays=[substacks.ccf, paths.distances(correlations, "dispersion")],
        over=["pair"],
        outputs=ERRORS,
        coords=paths.period_axis(analysis.periods),
    )


def reference_curves(curves: xr.Dataset, settings: DispersionSettings, depths: Depths) -> xr.Dataset:
    """The curve of each type of path: a sum over pairs."""
    curves = curves.transpose("pair", ...)
    types = down_weighting.path_types(curves, depths, "dispersion")
    return down_weighting.reference_curves(curves.group_velocity, ~flagged(curves), types, settings, "dispersion")


def weigh(curves: xr.Dataset, reference: xr.Dataset, settings: DispersionSettings, depths: Depths) -> xr.Dataset:
    """The down-weighted ratios: a map over blocks."""
    curves = curves.transpose("pair", ...)
    types = down_weighting.path_types(curves, depths, "dispersion")
    ratios = down_weighting.down_weighted(
        curves.snr, curves.group_velocity, types, reference, settings.sigma, "dispersion"
    )
    return ratios.transpose(*DIMS).to_dataset()


def station_means(weighted: xr.Dataset) -> xr.Dataset:
    """The mean down-weighted ratio of each station's paths: a sum over pairs."""
    stations, ends = down_weighting.station_axis(weighted, "dispersion")
    return map_blocks(
        "dispersion-stations",
        kernel=partial(quality.station_sums, n_stations=stations.sizes["station"]),
        arrays=[weighted.weighted_snr, ends],
        over=[],
        outputs=STATIONS,
        coords={str(name): variable for name, variable in stations.coords.variables.items()},
        summed="pair",
        then=_station_mean,
    )


def steps(settings: DispersionSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project."""
    depths = down_weighting.project_depths(pipeline)
    paths.distances(pipeline.axes.pairs, "dispersion")  # refuses unknown ones before any work

    remarks = []
    if not settings.reference_phase:
        remarks.append("without dispersion.reference_phase, the whole cycles of the phase are guessed")
    if settings.substacks and not pipeline.has("correlations"):
        remarks.append("no group_error or phase_error: correlate.stack_only keeps no intervals for sub-stacks")

    step = partial(Step, stage="dispersion", store="dispersion.zarr", days=None)
    curve_settings = settings.for_fingerprint(without=WEIGHTING_KEYS | ERROR_KEYS)
    result = [
        step(
            name="dispersion",
            build=lambda _, stacks: analyse(stacks, settings),
            settings=curve_settings,
            rows="pair",
            needs=(Need("stacks", ("ccf",)),),
            coordinates=("distance",),
            counts=_counts,
            advice="Check dispersion.periods and dispersion.velocities against the band, the distances and the lags.",
            remarks=tuple(remarks),
        ),
        step(
            name="dispersion_reference",
            build=lambda _, curves: reference_curves(curves, settings, depths),
            settings=settings.for_fingerprint(only=WEIGHTING_KEYS) | {"water_depth": depths},
            rows=None,
            needs=(Need("dispersion", ("group_velocity", *FLAGS)),),
        ),
        step(
            name="weighted_snr",
            build=lambda _, curves, reference: weigh(curves, reference, settings, depths),
            settings={},  # its keys are among those of the step before, which it needs
            rows="pair",
            needs=(Need("dispersion", ("group_velocity", "snr")), Need("dispersion_reference")),
        ),
        step(
            name="station_snr",
            build=lambda _, weighted: station_means(weighted),
            settings={},
            rows=None,
            needs=(Need("weighted_snr"),),
            coordinates=paths.POSITIONS,
        ),
    ]
    if settings.substacks and pipeline.has("correlations"):
        dates = paths.stack_dates(pipeline)
        errors = step(
            name="dispersion_errors",
            build=lambda _, correlations: substack_errors(correlations, settings, dates).drop_attrs(deep=False),
            settings=curve_settings | settings.for_fingerprint(only=ERROR_KEYS) | paths.dates_for_fingerprint(dates),
            rows="pair",
            needs=(paths.need_for_groups(pipeline),),
            coordinates=("distance",),
        )
        result.append(errors)
    return result


def _stacked_days(stacks: xr.Dataset) -> Days:
    """The first and the last day that went into the stacks, if their attributes give any."""
    dates = settings_by_stage(stacks.attrs).get("stack", {}).get("dates")
    if not dates:
        return None
    return date.fromisoformat(dates[0]), date.fromisoformat(dates[1])


def _analysis(source: xr.Dataset, settings: DispersionSettings) -> Analysis:
    """The analysis that the settings ask for, with its periods checked against the correlations."""
    rate = require_lags(source, "dispersion")
    periods = settings.periods or paths.round_periods(source, rate)
    paths.check_periods(periods, source, rate, "dispersion.periods")
    return Analysis(rate=rate, periods=periods, velocities=settings.velocities, alpha=settings.alpha)


def _components(ccf: xr.DataArray, settings: DispersionSettings) -> list[Component]:
    """Those of `ccf`, each with its reference curve."""
    components = []
    for name in ccf.component.values.tolist():
        rows = settings.reference_phase_of(name)
        components.append(Component(name, reference=np.array(rows) if rows else None))
    return components


def _analyse_block(
    analysis: Analysis, components: Sequence[Component], settings: DispersionSettings, ccf: NDArray, distance: NDArray
) -> Sequence[NDArray]:
    """One block of each of `OUTPUTS`, and then of `MATCHED`."""
    plain, matched = measure(ccf, distance, analysis, components, with_matched=settings.phase_matched)
    short_path = quality.is_short_path(plain, distance, analysis.periods, settings.min_wavelengths)
    weak_signal = quality.is_weak_signal(plain, settings.min_snr)
    blocks = [plain.group, plain.phase, plain.snr, short_path, weak_signal, plain.at_edge]
    if matched is not None:
        blocks += [matched.group, matched.phase]
    return blocks


def _errors_of_block(
    analysis: Analysis, components: Sequence[Component], substacks: NDArray, distance: NDArray
) -> Sequence[NDArray]:
    curves = measure(substacks, distance, analysis, components, with_matched=False).plain
    return quality.standard_errors(curves, distance, analysis.periods)


def _station_mean(total: NDArray, count: NDArray) -> Sequence[NDArray]:
    return [mean_of(total, count).astype(np.float32)]


def _counts(block: Mapping[str, NDArray]) -> dict[str, int]:
    """What `run` prints."""
    measured = np.isfinite(block["group_velocity"])
    has_flag = np.any([block[flag] for flag in FLAGS], axis=0)
    counts = {KEPT: int(measured.sum()), "without a flag": int((measured & ~has_flag).sum())}
    for flag in FLAGS:
        words = flag.replace("_", " ")
        counts[f"flagged ({words})"] = int(block[flag].sum())
    return counts
