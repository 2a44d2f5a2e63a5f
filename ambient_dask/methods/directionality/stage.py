"""Stacks -> directionality: the wave that leaves each station, by azimuth (Tian and Ritzwoller, 2017)."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common import down_weighting, paths
from ambient_dask.common.correlations import Days, band_axis, require_correlations, require_lags, seconds_of
from ambient_dask.common.down_weighting import Depths
from ambient_dask.common.paths import SIDES
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, history, joined, map_blocks, require
from ambient_dask.engine.step import KEPT, Need, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.directionality.settings import WHOLE_YEAR, DirectionalitySettings
from ambient_dask.signal.ftan import PHASE_OVER_GROUP, Analysis
from ambient_dask.signal.means import binned, mean_of

STAGE = "directionality"
PAPER_BANDS = ((5.0, 10.0), (12.0, 20.0), (20.0, 30.0))
PERIODS_IN_BAND = 5
FAN_DIMS = ("season", "band", "station", "sector")
_SIDE_DIMS = ("pair", "side", "season", "component", "period")
SIDE_OUTPUTS = {
    "side_velocity": Output(
        _SIDE_DIMS, attrs={"units": "km/s", "long_name": "group velocity", "comment": "The causal wave leaves A."}
    ),
    "side_snr": Output(
        _SIDE_DIMS,
        attrs={
            "long_name": "signal-to-noise ratio",
            "comment": "Zero where the envelope has no peak between the velocities.",
        },
    ),
    "days": Output(("pair", "season", "component"), attrs={"long_name": "good windows, in whole days"}),
}
FAN_OUTPUTS = {
    "strength": Output(FAN_DIMS, attrs={"long_name": "corrected, down-weighted ratio of the outgoing wave"}),
    "paths": Output(FAN_DIMS, np.int32, {"long_name": "paths in the sector"}),
    "heading": Output(
        FAN_DIMS[:3], attrs={"units": "degrees", "long_name": "where the waves travel to: the fan's mean direction"}
    ),
}


def measure_directionality(stacks: xr.Dataset, /, *, water_depth: Depths | None = None, **settings: Any) -> xr.Dataset:
    """The fan of each station: how strong the wave is that leaves it towards each azimuth. Lazy.

    A fan points the way that the waves travel, away from their source.

    Parameters
    ----------
    stacks
        As from `stack`, with the coordinates `distance`, `azimuth` and `back_azimuth`. Or the correlations of single
        intervals, which `seasons` needs, and which are then stacked linearly.
    water_depth
        Metres above the stations that lie under water, by name. Each type of path has its own mean curve.
    **settings
        The keys of the table ``[directionality]``, such as `period_bands` in seconds, `sectors` and `seasons`.

    Returns
    -------
    xarray.Dataset
        - `strength` (season, band, station, sector): a signal-to-noise ratio, down-weighted, and corrected for distance
          and days. It is NaN in sectors without `paths`. `sector` is the azimuth of a sector's middle;
        - `heading` (season, band, station): the fan's mean direction, in degrees clockwise from north;
        - `side_velocity` in km/s and `side_snr` (pair, side, season, component, period), and the `days` behind them.
          The causal wave leaves A;
        - `reference_velocity` of each type of path, in km/s.

    References
    ----------
    Tian and Ritzwoller (2017).
    """
    options = DirectionalitySettings.parse(settings, STAGE)
    sides = measure_sides(stacks, options, None)
    depths = down_weighting.given_depths(sides, water_depth, STAGE)
    reference = reference_curves(sides, options, depths)
    return joined(sides, reference, fans(sides, reference, options, depths))


def measure_sides(source: xr.Dataset, settings: DirectionalitySettings, dates: Days) -> xr.Dataset:
    """The arrival on each side of each pair's stack, for each season."""
    stacks, rate = _seasons(source, settings, dates), require_lags(source, STAGE)
    usual = paths.round_periods(source, rate)
    paper = tuple(band for band in PAPER_BANDS if usual[0] <= band[0] and band[1] <= usual[-1])
    bands = settings.period_bands or paper or ((usual[0], max(usual[-1], 1.2 * usual[0])),)
    for band in bands:
        paths.check_periods(np.geomspace(*band, PERIODS_IN_BAND).tolist(), source, rate, f"{STAGE}.period_bands")
    periods = np.unique([np.geomspace(*band, PERIODS_IN_BAND) for band in bands]).tolist()
    kernel = partial(_sides, Analysis(rate, tuple(periods), settings.velocities, settings.alpha))
    arrays = [stacks.ccf, stacks.windows / paths.windows_per_day(source), paths.distances(source, STAGE)]
    coords = {"side": np.array(SIDES, object), **paths.period_axis(periods)}
    result = map_blocks(STAGE, kernel, arrays, ["pair"], SIDE_OUTPUTS, coords)
    used = settings.model_copy(update={"period_bands": bands}).model_dump(mode="json")
    return result.assign_attrs(history(source, STAGE, used) | {"period_bands": used["period_bands"]})


def reference_curves(sides: xr.Dataset, settings: DirectionalitySettings, depths: Depths) -> xr.Dataset:
    """One curve for each type of path, from both sides over all days, so that seasons can be compared."""
    sides = sides.sel(season=WHOLE_YEAR, drop=True)
    wavelength = PHASE_OVER_GROUP * sides.side_velocity * sides.period
    good = (sides.side_snr >= settings.min_snr) & (settings.min_wavelengths * wavelength <= sides.distance)
    types = down_weighting.path_types(sides, depths, STAGE)
    return down_weighting.reference_curves(sides.side_velocity, good, types, settings, STAGE)


def fans(sides: xr.Dataset, reference: xr.Dataset, settings: DirectionalitySettings, depths: Depths) -> xr.Dataset:
    """The mean in each sector of each station: a sum over pairs."""
    types, (stations, ends) = down_weighting.path_types(sides, depths, STAGE), down_weighting.station_axis(sides, STAGE)
    ratios = down_weighting.down_weighted(sides.side_snr, sides.side_velocity, types, reference, settings.sigma, STAGE)
    distance = _distances(sides)
    azimuths = np.nan_to_num(np.column_stack([sides.azimuth.values, sides.back_azimuth.values]))
    bins = ends * settings.sectors + np.floor(azimuths * settings.sectors / 360 + 0.5).astype(int) % settings.sectors

    bands = np.array(sides.attrs["period_bands"])
    coords = {
        **{str(name): own for name, own in stations.coords.variables.items()},
        **band_axis(bands.tolist(), "s"),
        "sector": ("sector", np.arange(settings.sectors) * 360 / settings.sectors, {"units": "degrees"}),
    }
    periods = sides.period.values, reference.reference_period.values
    kernel = partial(_sector_sums, settings, bands, *periods, stations.sizes["station"])
    arrays = [ratios, sides.days, distance, bins, types, reference.reference_velocity]
    return map_blocks(f"{STAGE}-fans", kernel, arrays, [], FAN_OUTPUTS, coords, summed="pair", then=_fans)


def steps(settings: DirectionalitySettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project."""
    depths = down_weighting.project_depths(pipeline)
    _distances(pipeline.axes.pairs)
    if settings.seasons and not pipeline.has("correlations"):
        raise UsageError(
            f"{STAGE}.seasons needs the intervals, but correlate.stack_only keeps only their sums.\n"
            "Remove one of the two, or choose a season with stack.dates."
        )
    dates = paths.stack_dates(pipeline)
    later = {"reference_group", "reference_group_love", "sigma", "min_snr", "min_wavelengths", "sectors"}
    later |= {"reference_distance", "reference_days"}
    step = partial(Step, stage=STAGE, store="directionality.zarr", days=None)
    return [
        step(
            STAGE,
            build=lambda _, source: measure_sides(source, settings, dates),
            settings=settings.for_fingerprint(without=later) | {"dates": dates and list(map(str, dates))},
            rows="pair",
            needs=(paths.need_for_groups(pipeline) if settings.seasons else Need("stacks", ("ccf", "windows")),),
            coordinates=("distance",),
            counts=lambda block: {KEPT: int(np.isfinite(block["side_snr"]).any(axis=-1).sum())},
            advice=f"Check {STAGE}.velocities against the distances and the lags.",
        ),
        step(
            "fan_reference",
            build=lambda _, sides: reference_curves(sides, settings, depths),
            settings=settings.for_fingerprint(only=later) | {"water_depth": depths},
            rows=None,
            needs=(Need(STAGE, ("side_velocity", "side_snr")),),
            coordinates=("distance",),
        ),
        step(
            "fans",
            build=lambda _, sides, reference: fans(sides, reference, settings, depths),
            settings={},
            rows=None,
            needs=(Need(STAGE), Need("fan_reference")),
            coordinates=("distance", "azimuth", "back_azimuth", *paths.POSITIONS),
        ),
    ]


def _distances(source: xr.Dataset) -> xr.DataArray:
    distance = paths.distances(source, STAGE)
    if not {"azimuth", "back_azimuth"} <= set(distance.coords) or (distance.azimuth.isnull() & (distance > 0)).any():
        raise UsageError(
            f"[{STAGE}] needs the azimuth of each path, and some have only a distance.\n"
            "Give the stations' coordinates in the headers or in data.inventory."
        )
    return distance


def _seasons(source: xr.Dataset, settings: DirectionalitySettings, dates: Days) -> xr.Dataset:
    """`ccf` (season, pair, component, lag) and its `windows`, for one component."""
    key = f"{STAGE}.component"
    if settings.seasons or (isinstance(source, xr.Dataset) and "time" in source.dims and settings.stacking == "linear"):
        require_correlations(source, STAGE)
        months = seconds_of(source, STAGE).astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
        seasons = {WHOLE_YEAR: range(1, 13), **settings.seasons}
        members = [np.isin(months, own) for own in seasons.values()]
        groups = xr.DataArray(members, {"season": np.array(list(seasons), object)}, ("season", "time"))
        return paths.group_sums(source, groups, [settings.component], dates, key)
    ccf, _ = paths.require_stacks(source, STAGE)
    if settings.stacking not in (methods := ccf.stacking.values.tolist()):
        raise UsageError(
            f'{STAGE}.stacking is "{settings.stacking}", but the stacks are only {", ".join(methods)}.\n'
            "Choose one of those, or add it to stack.methods."
        )
    arrays = {"ccf": ccf.sel(stacking=settings.stacking, drop=True)}
    arrays["windows"] = require(source, STAGE, "windows", ("pair", "component"))
    stacks = xr.Dataset({name: paths.with_components(own, [settings.component], key) for name, own in arrays.items()})
    return stacks.expand_dims(season=np.array([WHOLE_YEAR], object))


def _sides(analysis: Analysis, ccf: NDArray, days: NDArray, distance: NDArray) -> Sequence[NDArray]:
    zero = ccf.shape[-1] // 2
    velocity, snr = np.empty((2, len(distance), 2, len(ccf), 1, len(analysis.periods)), np.float32)
    for season, traces in enumerate(ccf[:, :, 0]):
        for side, own in enumerate([traces[:, zero:], traces[:, zero::-1]]):
            curves = analysis.at_centres(own, distance)
            velocity[:, side, season, 0] = np.where(curves.at_edge, analysis.velocities[1], curves.group)
            snr[:, side, season, 0] = curves.snr * ~curves.at_edge
    return [velocity, snr, np.where(days > 0, days, np.nan).swapaxes(0, 1).astype(np.float32)]


def _sector_sums(
    settings: DirectionalitySettings,
    bands: NDArray,
    periods: NDArray,
    curve_periods: NDArray,
    n_stations: int,
    ratios: NDArray,
    days: NDArray,
    distance: NDArray,
    bins: NDArray,
    types: NDArray,
    curves: NDArray,
) -> Sequence[NDArray]:
    """The sums and counts over `FAN_DIMS` of the paths that are long enough, each as its mean over a band's periods.

    A wave's amplitude falls as the root of the distance, and the noise as that of the days stacked.
    """
    speeds = np.array([_filled(periods, curve_periods, curve) for curve in curves[:, 0]])[types]
    far = distance[:, None] >= settings.min_wavelengths * PHASE_OVER_GROUP * speeds * periods
    gain = np.sqrt(distance[:, None, None] / settings.reference_distance * settings.reference_days / days)
    corrected = np.where(far[:, None, None], ratios[:, :, :, 0] * gain[:, None], np.nan)
    inside = (periods[:, None] >= bands[:, 0] * (1 - 1e-9)) & (periods[:, None] <= bands[:, 1] * (1 + 1e-9))
    means = mean_of(np.nan_to_num(corrected) @ inside, np.isfinite(corrected).astype(float) @ inside)
    sums = binned(means.reshape(-1, *means.shape[2:]), bins.ravel(), n_stations * settings.sectors)
    return [own.reshape(n_stations, settings.sectors, *own.shape[1:]).transpose(2, 3, 0, 1) for own in sums]


def _filled(periods: NDArray, curve_periods: NDArray, curve: NDArray) -> NDArray:
    """A curve at these periods, bridged across its gaps and constant beyond its ends."""
    known = np.isfinite(curve)
    return np.interp(periods, curve_periods[known], curve[known]) if known.any() else np.nan * periods


def _fans(total: NDArray, count: NDArray) -> Sequence[NDArray]:
    """The heading is that of the strengths above their mean, so that sectors without paths pull no way."""
    strength = mean_of(total, count)
    sectors = np.maximum((count > 0).sum(axis=-1, keepdims=True), 1)
    excess = np.nan_to_num(np.maximum(strength - np.nansum(strength, axis=-1, keepdims=True) / sectors, 0))
    resultant = excess @ np.exp(2j * np.pi * np.arange(count.shape[-1]) / count.shape[-1])
    heading = np.where(resultant != 0, np.round(np.degrees(np.angle(resultant)), 3) % 360, np.nan)
    return [strength.astype(np.float32), count, heading.astype(np.float32)]
