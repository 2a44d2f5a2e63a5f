"""Stacks -> directionality: the wave that leaves each station, by azimuth (Tian and Ritzwoller, 2017)."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common import down_weighting, paths
from ambient_dask.common.correlations import Days, band_axis, require_correlations, require_lags, seconds_of
from ambient_dask.common.down_weighting import Depths
from ambient_dask.common.paths import CurveArgument
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, history, joined, map_blocks, require
from ambient_dask.engine.step import KEPT, Need, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.directionality.sectors import Corrections, Layout, fans_from_sums, sector_of, sector_sums
from ambient_dask.methods.directionality.settings import WHOLE_YEAR, DirectionalitySettings
from ambient_dask.methods.directionality.sides import measure_both_sides
from ambient_dask.settings.arguments import takes_keys_of
from ambient_dask.signal.ftan import PHASE_OVER_GROUP, Analysis

STAGE = "directionality"
PAPER_BANDS = ((5.0, 10.0), (12.0, 20.0), (20.0, 30.0))  # seconds
PERIODS_IN_BAND = 5  # that are measured, from one edge to the other
# Only the later steps use these keys, so a change to one of them does not measure the sides again.
FAN_KEYS = {
    "reference_group",
    "reference_group_love",
    "sigma",
    "min_snr",
    "min_wavelengths",
    "sectors",
    "reference_distance",
    "reference_days",
}

SIDE_DIMS = ("pair", "side", "season", "component", "period")
FAN_DIMS = ("season", "band", "station", "sector")
# In the order of the fields of `Sides`.
SIDE_OUTPUTS = {
    "side_velocity": Output(
        SIDE_DIMS, attrs={"units": "km/s", "long_name": "group velocity", "comment": "The causal wave leaves A."}
    ),
    "side_snr": Output(
        SIDE_DIMS,
        attrs={
            "long_name": "signal-to-noise ratio",
            "comment": "Zero where the envelope has no peak between the velocities.",
        },
    ),
    "days": Output(("pair", "season", "component"), attrs={"long_name": "good windows, in whole days"}),
}
# In the order of the fields of `Fans`.
FAN_OUTPUTS = {
    "strength": Output(FAN_DIMS, attrs={"long_name": "corrected, down-weighted ratio of the outgoing wave"}),
    "paths": Output(FAN_DIMS, np.int32, {"long_name": "paths in the sector"}),
    "heading": Output(
        FAN_DIMS[:3], attrs={"units": "degrees", "long_name": "where the waves travel to: the fan's mean direction"}
    ),
}


@takes_keys_of(DirectionalitySettings, STAGE)
def measure_directionality(
    stacks: xr.Dataset,
    /,
    *,
    period_bands: Sequence[float] | Sequence[Sequence[float]] | None = None,
    component: str = "ZZ",
    stacking: str = "linear",
    sectors: int = 12,
    seasons: bool | Mapping[str, int | Sequence[int]] | None = None,
    reference_distance: float = 200,
    reference_days: float = 30,
    min_wavelengths: float = 2,
    min_snr: float = 7,
    velocities: Sequence[float] = (1.5, 5),
    alpha: float | None = None,
    reference_group: CurveArgument | None = None,
    reference_group_love: CurveArgument | None = None,
    sigma: float = 0.1,
    water_depth: Depths | None = None,
) -> xr.Dataset:
    """The fan of each station: how strong the wave is that leaves it towards each azimuth. Lazy.

    A fan points the way that the waves travel, away from their source.

    Parameters
    ----------
    stacks
        As from `stack`, with the coordinates `distance`, `azimuth` and `back_azimuth`. Or the correlations of single
        intervals, which `seasons` needs, and which are then stacked linearly.
    period_bands
        The shortest and the longest period in seconds, or a list of such bands. By default those of 5-10, 12-20 and
        20-30 s that the correlations hold, or else one band over all their periods.
    component
        The one that is measured.
    stacking
        Which of the stacks is measured. With `seasons`, only "linear".
    sectors
        Their number in a fan. The first is centred on north.
    seasons
        True for DJF, MAM, JJA and SON, or months by name, as in ``{"winter": [11, 12, 1, 2]}``. The season "all" is
        always there, and by default it is the only one.
    reference_distance
        In km. Each ratio is corrected to a path of this length.
    reference_days
        Each ratio is corrected to a stack of this many days.
    min_wavelengths
        Paths of fewer wavelengths are left out.
    min_snr
        Arrivals with a lower signal-to-noise ratio are left out of the mean curves, but not out of the fans.
    velocities
        The slowest and the fastest group velocity, in km/s, between which the arrival is sought.
    alpha
        The band around each period 1 / f0 is exp(-alpha ((f - f0) / f0)^2). By default 20, and
        20 sqrt(distance / 1000 km) on paths longer than 1000 km.
    reference_group
        The curve of group velocity against which the ratios are down-weighted: rows of period in seconds and velocity
        in km/s, or the path of a file of them. By default the mean curve of each type of path.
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
        - `strength` (season, band, station, sector): a signal-to-noise ratio, down-weighted, and corrected for distance
          and days. It is NaN in sectors without `paths`. `sector` is the azimuth of a sector's middle;
        - `heading` (season, band, station): the fan's mean direction, in degrees clockwise from north;
        - `side_velocity` in km/s and `side_snr` (pair, side, season, component, period), and the `days` behind them.
          The causal wave leaves A;
        - `reference_velocity` of each type of path, in km/s.

    References
    ----------
    Tian and Ritzwoller (2017).

    Examples
    --------
    Most waves of the example travel towards 50 degrees, so the strongest sector is the one around 60 degrees.

    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> fans = ad.measure_directionality(examples.stacks(), period_bands=[5, 10], sectors=6).compute()
    >>> network_fan = fans.strength.sel(season="all", band="5-10 s").mean("station")
    >>> float(network_fan.idxmax("sector"))
    60.0
    """
    options = DirectionalitySettings.from_arguments(locals(), STAGE)
    sides = measure_sides(stacks, options, dates=None)
    depths = down_weighting.given_depths(sides, water_depth, STAGE)
    reference = reference_curves(sides, options, depths)
    return joined(sides, reference, fans(sides, reference, options, depths))


def measure_sides(source: xr.Dataset, settings: DirectionalitySettings, dates: Days) -> xr.Dataset:
    """The arrival on each side of each pair's stack, for each season. `source` holds stacks or intervals."""
    has_intervals = isinstance(source, xr.Dataset) and "time" in source.dims
    if settings.seasons or (has_intervals and settings.stacking == "linear"):
        stacks = _stack_seasons(source, settings, dates)
    else:
        stacks = _choose_stack(source, settings)
    days = stacks.windows / paths.windows_per_day(source)

    rate = require_lags(source, STAGE)
    bands = settings.period_bands or _default_bands(source, rate)
    periods_by_band = [np.geomspace(shortest, longest, PERIODS_IN_BAND).tolist() for shortest, longest in bands]
    for band_periods in periods_by_band:
        paths.check_periods(band_periods, source, rate, f"{STAGE}.period_bands")
    periods = np.unique(periods_by_band).tolist()

    analysis = Analysis(rate=rate, periods=tuple(periods), velocities=settings.velocities, alpha=settings.alpha)
    result = map_blocks(
        STAGE,
        kernel=partial(measure_both_sides, analysis=analysis),
        arrays=[stacks.ccf, days, paths.distances(source, STAGE)],
        over=["pair"],
        outputs=SIDE_OUTPUTS,
        coords={"side": np.array(paths.SIDES, object), **paths.period_axis(periods)},
    )
    used = settings.model_copy(update={"period_bands": bands}).model_dump(mode="json")
    return result.assign_attrs(history(source, STAGE, used) | {"period_bands": used["period_bands"]})


def reference_curves(sides: xr.Dataset, settings: DirectionalitySettings, depths: Depths) -> xr.Dataset:
    """One curve for each type of path, from both sides over all days, so that seasons can be compared."""
    sides = sides.sel(season=WHOLE_YEAR, drop=True)
    wavelength = PHASE_OVER_GROUP * sides.side_velocity * sides.period
    is_strong = sides.side_snr >= settings.min_snr
    is_long_enough = settings.min_wavelengths * wavelength <= sides.distance
    types = down_weighting.path_types(sides, depths, STAGE)
    return down_weighting.reference_curves(sides.side_velocity, is_strong & is_long_enough, types, settings, STAGE)


def fans(sides: xr.Dataset, reference: xr.Dataset, settings: DirectionalitySettings, depths: Depths) -> xr.Dataset:
    """The mean in each sector of each station: a sum over pairs."""
    types = down_weighting.path_types(sides, depths, STAGE)
    ratios = down_weighting.down_weighted(sides.side_snr, sides.side_velocity, types, reference, settings.sigma, STAGE)
    distance = _require_azimuths(sides)

    # The causal wave leaves A at the azimuth, and the acausal wave leaves B at the back-azimuth.
    # Only a path of zero length has neither, and nothing is measured on it.
    stations, ends = down_weighting.station_axis(sides, STAGE)
    azimuths = np.nan_to_num(np.column_stack([sides.azimuth.values, sides.back_azimuth.values]))
    bins = ends * settings.sectors + sector_of(azimuths, settings.sectors)

    layout = Layout(
        periods=sides.period.values,
        curve_periods=reference.reference_period.values,
        bands=np.array(sides.attrs["period_bands"]),
        n_stations=stations.sizes["station"],
        n_sectors=settings.sectors,
    )
    corrections = Corrections(
        reference_distance=settings.reference_distance,
        reference_days=settings.reference_days,
        min_wavelengths=settings.min_wavelengths,
    )
    sector_middles = np.arange(settings.sectors) * 360 / settings.sectors
    return map_blocks(
        f"{STAGE}-fans",
        kernel=partial(sector_sums, layout=layout, corrections=corrections),
        arrays=[ratios, sides.days, distance, bins, types, reference.reference_velocity],
        over=[],
        outputs=FAN_OUTPUTS,
        coords={
            **{str(name): variable for name, variable in stations.coords.variables.items()},
            **band_axis(layout.bands.tolist(), "s"),
            "sector": ("sector", sector_middles, {"units": "degrees"}),
        },
        summed="pair",
        then=fans_from_sums,
    )


def steps(settings: DirectionalitySettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project."""
    depths = down_weighting.project_depths(pipeline)
    _require_azimuths(pipeline.axes.pairs)
    if settings.seasons and not pipeline.has("correlations"):
        raise UsageError(
            f"{STAGE}.seasons needs the intervals, but correlate.stack_only keeps only their sums.\n"
            "Remove one of the two, or choose a season with stack.dates."
        )
    dates = paths.stack_dates(pipeline)
    source_need = paths.need_for_groups(pipeline) if settings.seasons else Need("stacks", ("ccf", "windows"))
    step = partial(Step, stage=STAGE, store="directionality.zarr", days=None)
    return [
        step(
            name=STAGE,
            build=lambda _, source: measure_sides(source, settings, dates),
            settings=settings.for_fingerprint(without=FAN_KEYS) | paths.dates_for_fingerprint(dates),
            rows="pair",
            needs=(source_need,),
            coordinates=("distance",),
            counts=_counts,
            advice=f"Check {STAGE}.velocities against the distances and the lags.",
        ),
        step(
            name="fan_reference",
            build=lambda _, sides: reference_curves(sides, settings, depths),
            settings=settings.for_fingerprint(only=FAN_KEYS) | {"water_depth": depths},
            rows=None,
            needs=(Need(STAGE, ("side_velocity", "side_snr")),),
            coordinates=("distance",),
        ),
        step(
            name="fans",
            build=lambda _, sides, reference: fans(sides, reference, settings, depths),
            settings={},  # its keys are among those of the step before, which it needs
            rows=None,
            needs=(Need(STAGE), Need("fan_reference")),
            coordinates=("distance", "azimuth", "back_azimuth", *paths.POSITIONS),
        ),
    ]


def _require_azimuths(source: xr.Dataset) -> xr.DataArray:
    """The distance of each pair. Every path that has a length must have an azimuth too."""
    distance = paths.distances(source, STAGE)
    has_coordinates = {"azimuth", "back_azimuth"} <= set(distance.coords)
    if not has_coordinates or (distance.azimuth.isnull() & (distance > 0)).any():
        raise UsageError(
            f"[{STAGE}] needs the azimuth of each path, and some have only a distance.\n"
            "Give the stations' coordinates in the headers or in data.inventory."
        )
    return distance


def _default_bands(source: xr.Dataset, rate: float) -> tuple[tuple[float, float], ...]:
    """Those of the paper that the correlations hold, or else one over all their periods."""
    round_periods = paths.round_periods(source, rate)
    shortest = round_periods[0]
    longest = round_periods[-1]
    from_paper = tuple((low, high) for low, high in PAPER_BANDS if shortest <= low and high <= longest)
    whole_range = (shortest, max(longest, 1.2 * shortest))  # it has a width even if there is only one period
    return from_paper or (whole_range,)


def _stack_seasons(correlations: xr.Dataset, settings: DirectionalitySettings, dates: Days) -> xr.Dataset:
    """The sum `ccf` (season, pair, component, lag) of the intervals of each season, and its `windows`."""
    require_correlations(correlations, STAGE)
    starts = seconds_of(correlations, STAGE).astype("datetime64[s]")
    months_since_1970 = starts.astype("datetime64[M]").astype(int)
    month = months_since_1970 % 12 + 1

    seasons = {WHOLE_YEAR: range(1, 13), **settings.seasons}
    members = xr.DataArray(
        [np.isin(month, season_months) for season_months in seasons.values()],
        coords={"season": np.array(list(seasons), object)},
        dims=("season", "time"),
    )
    return paths.group_sums(correlations, members, [settings.component], dates, f"{STAGE}.component")


def _choose_stack(stacks: xr.Dataset, settings: DirectionalitySettings) -> xr.Dataset:
    """`ccf` (season, pair, component, lag) and its `windows`, with one of the stacks as the only season."""
    ccf, _ = paths.require_stacks(stacks, STAGE)
    available = ccf.stacking.values.tolist()
    if settings.stacking not in available:
        raise UsageError(
            f'{STAGE}.stacking is "{settings.stacking}", but the stacks are only {", ".join(available)}.\n'
            "Choose one of those, or add it to stack.methods."
        )
    windows = require(stacks, STAGE, "windows", ("pair", "component"))
    chosen = xr.Dataset({"ccf": ccf.sel(stacking=settings.stacking, drop=True), "windows": windows})
    chosen = paths.with_components(chosen, [settings.component], f"{STAGE}.component")
    return chosen.expand_dims(season=np.array([WHOLE_YEAR], object))


def _counts(block: Mapping[str, NDArray]) -> dict[str, int]:
    """What `run` prints: the sides that were measured at any period."""
    measured = np.isfinite(block["side_snr"]).any(axis=-1)
    return {KEPT: int(measured.sum())}
