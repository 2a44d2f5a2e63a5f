"""What the measurements on paths share: their checks, their periods, and stacks over groups of intervals."""

from collections.abc import Sequence
from os import PathLike
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import Days, require_correlations, require_lags
from ambient_dask.common.pairs import require_positions
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, fitting, map_blocks, require, settings_by_stage, with_labels
from ambient_dask.engine.step import Axes, Need
from ambient_dask.errors import UsageError
from ambient_dask.signal.means import usable, weighted_sums
from ambient_dask.signal.tapers import BAND_SKIRTS
from ambient_dask.units import DAY

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
# A dispersion curve as the argument of a function: the path of a file, or rows of period and velocity.
CurveArgument = str | PathLike | Sequence[Sequence[float]] | np.ndarray

STACK_DIMS = ("stacking", "pair", "component", "lag")
SIDES = ("causal", "acausal")
POSITIONS = ("latitude_a", "longitude_a", "latitude_b", "longitude_b")

ROUND_PERIODS = (1, 1.2, 1.6, 2, 2.5, 3, 4, 5, 6, 8)  # times powers of ten: the default periods are among these
MOST_PERIODS = 16  # by default
BLOCKS_AT_ONCE = 2  # a task that needs all days of its pairs holds as much as this many blocks of correlations


def require_stacks(stacks: xr.Dataset, stage: str) -> tuple[xr.DataArray, float]:
    """`ccf` (stacking, pair, component, lag), and its sampling rate in Hz."""
    return require(stacks, stage, "ccf", STACK_DIMS), require_lags(stacks, stage)


def distances(source: xr.Dataset | xr.DataArray, stage: str) -> xr.DataArray:
    """The distance of each pair in km, which must be known."""
    pairs = with_labels(source.coords.to_dataset())
    if "distance" not in pairs.coords:
        raise UsageError(f"{stage} needs the coordinate `distance` along `pair`.\nAssign it, in km.")
    if "station_a" in pairs.coords:
        require_positions(pairs, f"[{stage}]")
    return pairs.distance.astype(float)


def with_components(array: Labelled, wanted: Sequence[str] | None, key: str) -> Labelled:
    """Select the components of the setting `key`, which must all be there. None takes all."""
    if not wanted:
        return array
    available = array.component.values.tolist()
    missing = [component for component in wanted if component not in available]
    if missing:
        raise UsageError(
            f"{key} has {missing[0]}, but the correlations hold only {', '.join(available)}.\n"
            "Choose among those, or add it to correlate.components."
        )
    if list(wanted) == available:
        return array
    return array.sel(component=list(wanted))


def held_periods(source: xr.Dataset, rate: float) -> tuple[float, float]:
    """The shortest and the longest period in the correlations, in seconds, from their band and sampling rate."""
    low, high = source.attrs.get("band", (0, np.inf))
    # The band's taper reaches a little beyond its edges.
    lowest_frequency = low * BAND_SKIRTS[0]
    highest_frequency = high * BAND_SKIRTS[1]
    nyquist_period = 2 / rate
    shortest = max(nyquist_period, 1 / highest_frequency)
    longest = 1 / lowest_frequency if low else np.inf
    return shortest, longest


def round_periods(source: xr.Dataset, rate: float) -> tuple[float, ...]:
    """The default periods, in seconds: round values that lie well inside the band of the correlations."""
    shortest_held, longest_held = held_periods(source, rate)
    max_lag = float(source.lag[-1])
    # A period keeps clear of the band's edges, has four samples or more, and fits ten times into the lags.
    shortest = max(1.3 * shortest_held, 4 / rate)
    longest = min(0.75 * longest_held, max_lag / 10)

    # Through text, since 1.2 * 0.1 is not the float nearest to 0.12.
    candidates = [float(f"{period}e{power}") for power in range(-5, 5) for period in ROUND_PERIODS]
    periods = [period for period in candidates if shortest <= period <= longest]
    if not periods:
        return (round(shortest, 5),)
    return tuple(periods[:MOST_PERIODS])


def check_periods(periods: Sequence[float], source: xr.Dataset, rate: float, key: str) -> None:
    """Refuse the setting `key` if it has a period that the sampling cannot hold, or none that the band holds."""
    shortest, longest = held_periods(source, rate)
    if min(periods) <= 2 / rate:
        raise UsageError(
            f"{key} has {min(periods):g} s, but correlations at {rate:g} Hz hold only periods above {2 / rate:g} s.\n"
            "Give longer periods, in seconds, or raise the sampling rate."
        )
    if not any(shortest <= period <= longest for period in periods):
        raise UsageError(
            f"{key} lies outside correlate.band, which holds {shortest:.3g} to {longest:.3g} s.\n"
            "Give periods within it, in seconds, or widen the band."
        )


def period_axis(periods: Sequence[float], dim: str = "period") -> dict[str, tuple]:
    """The coordinate `dim` of these periods in seconds, for `map_blocks`."""
    return {dim: (dim, np.array(periods, float), {"units": "s"})}


def windows_per_day(source: xr.Dataset) -> float:
    """The correlation windows in a day without a gap. One, where the attributes do not tell."""
    correlate = settings_by_stage(source.attrs).get("correlate")
    if not correlate:
        return float(source.attrs.get("windows_per_day", 1))
    # No window crosses the end of an interval or of a day.
    span = min(correlate["interval"], DAY)
    step = correlate["window"] * (1 - correlate["overlap"])
    n_steps = int((span - correlate["window"]) / step + 1e-6)  # rounding must not cost a window that just fits
    return DAY / span * (n_steps + 1)


def group_sums(
    correlations: xr.Dataset,
    members: xr.DataArray,
    components: Sequence[str] | None,
    dates: Days,
    key: str,
) -> xr.Dataset:
    """Stack groups of intervals, such as seasons: the sum `ccf`, weighted by windows, and the `windows` of each group.

    Parameters
    ----------
    members
        Whether each interval belongs to each group, shape (group, time). The first dimension may have any name.
    components, key
        Those to stack, and the name of the setting that chose them.
    dates
        Intervals outside these days belong to no group.
    """
    stage = key.split(".")[0]
    group_dim = str(members.dims[0])
    require_correlations(correlations, stage)  # before its components are looked at
    chosen = with_components(correlations, components, key)
    ccf, windows = require_correlations(chosen, stage, dates)
    sums = map_blocks(
        f"{stage}-groups",
        kernel=_sum_groups,
        arrays=[ccf, windows, members],
        over=["pair"],
        outputs={
            "ccf": Output((group_dim, "pair", "component", "lag")),
            "windows": Output((group_dim, "pair", "component"), np.int32),
        },
        summed="time",
    )
    return sums.assign_attrs(correlations.attrs)


def stack_dates(pipeline: Pipeline) -> Days:
    """The first and the last day of the project's stacks, or None for all days."""
    return pipeline.step("stacks").needs[0].dates


def dates_for_fingerprint(dates: Days) -> dict[str, list[str] | None]:
    """The entry for `stack_dates` among the settings of a step."""
    return {"dates": [str(day) for day in dates] if dates else None}


def need_for_groups(pipeline: Pipeline) -> Need:
    """The correlations for `group_sums`, in chunks of a quarter of a block, since each pair has several sums."""
    n_pairs = max(1, pipeline.axes.pair_block // 4)
    return Need("correlations", ("ccf", "windows"), dates=stack_dates(pipeline), sparse=True, row_chunk=n_pairs)


def rows_with_all_days(axes: Axes) -> int:
    """The pairs in a chunk, for a step that holds all their days at once."""
    return fitting(BLOCKS_AT_ONCE * axes.pair_block, axes.n_days, axes.pair_block)


def _sum_groups(ccf: NDArray, windows: NDArray, members: NDArray) -> list[NDArray]:
    weights = usable(ccf, windows)[..., None, :] * members  # (pair, component, group, time)
    sums = weighted_sums(ccf, weights)
    counts = weights.sum(axis=-1, dtype=np.int32)
    return [np.moveaxis(sums, 2, 0), np.moveaxis(counts, 2, 0)]
