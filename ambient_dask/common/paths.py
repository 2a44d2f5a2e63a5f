"""What the measurements on paths share: their checks, their periods, and stacks over groups of intervals."""

import json
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import Days, require_correlations, require_lags
from ambient_dask.common.pairs import require_positions
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.engine.blocks import Output, fitting, map_blocks, require, with_labels
from ambient_dask.engine.step import Axes, Need
from ambient_dask.errors import UsageError
from ambient_dask.signal.means import usable, weighted_sums
from ambient_dask.signal.tapers import BAND_SKIRTS
from ambient_dask.units import DAY

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

POSITIONS = ("latitude_a", "longitude_a", "latitude_b", "longitude_b")
ROUND_PERIODS = (1, 1.2, 1.6, 2, 2.5, 3, 4, 5, 6, 8)  # times powers of ten


STACK_DIMS = ("stacking", "pair", "component", "lag")
BLOCKS_AT_ONCE = 2  # a task that needs all days of its pairs holds as much as this many blocks of correlations
SIDES = ("causal", "acausal")


def require_stacks(stacks: xr.Dataset, stage: str) -> tuple[xr.DataArray, float]:
    """`ccf` (stacking, pair, component, lag), and its sampling rate."""
    return require(stacks, stage, "ccf", STACK_DIMS), require_lags(stacks, stage)


def distances(source: xr.Dataset | xr.DataArray, stage: str) -> xr.DataArray:
    """The distance of each pair, which must be known."""
    pairs = with_labels(source.coords.to_dataset())
    if "distance" not in pairs.coords:
        raise UsageError(f"{stage} needs the coordinate `distance` along `pair`.\nAssign it, in km.")
    if "station_a" in pairs.coords:
        require_positions(pairs, f"[{stage}]")
    return pairs.distance.astype(float)


def with_components(array: Labelled, wanted: Sequence[str] | None, key: str) -> Labelled:
    """Only these components, which must be there. By default, all."""
    there = array.component.values.tolist()
    if missing := [component for component in wanted or () if component not in there]:
        raise UsageError(
            f"{key} has {missing[0]}, but the correlations hold only {', '.join(there)}.\n"
            "Choose among those, or add it to correlate.components."
        )
    return array.sel(component=list(wanted)) if wanted and list(wanted) != there else array


def held_periods(source: xr.Dataset, rate: float) -> tuple[float, float]:
    """The shortest and the longest period of the correlations, as far as their attributes and lags tell."""
    low, high = source.attrs.get("band", (0, np.inf))
    return max(2 / rate, 1 / (high * BAND_SKIRTS[1])), 1 / (low * BAND_SKIRTS[0]) if low else np.inf


def round_periods(source: xr.Dataset, rate: float) -> tuple[float, ...]:
    """Round periods within the band of the correlations, of which the lags hold ten or more."""
    shortest, longest = held_periods(source, rate)
    shortest, longest = max(1.3 * shortest, 4 / rate), min(0.75 * longest, float(source.lag[-1]) / 10)
    ladder = [float(f"{period}e{power}") for power in range(-5, 5) for period in ROUND_PERIODS]
    return tuple([period for period in ladder if shortest <= period <= longest][:16]) or (round(shortest, 5),)


def check_periods(periods: Sequence[float], source: xr.Dataset, rate: float, key: str) -> None:
    """Refuse periods that the sampling cannot hold, or of which the band holds none."""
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
    """The coordinate of some periods."""
    return {dim: (dim, np.array(periods, float), {"units": "s"})}


def windows_per_day(source: xr.Dataset) -> float:
    """In a day without a gap. One, where the attributes do not tell."""
    if settings := json.loads(source.attrs.get("settings", "{}")).get("correlate"):
        span = min(settings["interval"], DAY)
        step = settings["window"] * (1 - settings["overlap"])
        return DAY / span * (int((span - settings["window"]) / step + 1e-6) + 1)
    return float(source.attrs.get("windows_per_day", 1))


def group_sums(
    correlations: xr.Dataset,
    members: xr.DataArray,
    components: Sequence[str] | None,
    dates: Days,
    key: str,
) -> xr.Dataset:
    """The weighted sum `ccf` and the `windows` of each group of intervals. `members` is boolean, (group, time)."""
    stage, group = key.split(".")[0], str(members.dims[0])
    require_correlations(correlations, stage)
    ccf, windows = require_correlations(with_components(correlations, components, key), stage, dates)
    outputs = {
        "ccf": Output((group, "pair", "component", "lag")),
        "windows": Output((group, "pair", "component"), np.int32),
    }
    sums = map_blocks(f"{stage}-groups", _group_sums, [ccf, windows, members], ["pair"], outputs, summed="time")
    return sums.assign_attrs(correlations.attrs)


def stack_dates(pipeline: Pipeline) -> Days:
    """The days of the project's stacks."""
    return pipeline.step("stacks").needs[0].dates


def need_for_groups(pipeline: Pipeline) -> Need:
    """The correlations for `group_sums`, in chunks small enough for several sums of each."""
    rows = max(1, pipeline.axes.pair_block // 4)
    return Need("correlations", ("ccf", "windows"), dates=stack_dates(pipeline), sparse=True, row_chunk=rows)


def _group_sums(ccf: NDArray, windows: NDArray, members: NDArray) -> list[NDArray]:
    weights = usable(ccf, windows)[..., None, :] * members
    return [np.moveaxis(weighted_sums(ccf, weights), 2, 0), np.moveaxis(weights.sum(axis=-1, dtype=np.int32), 2, 0)]


def rows_with_all_days(axes: Axes) -> int:
    """The pairs in a chunk, for a step that holds all their days at once."""
    return fitting(BLOCKS_AT_ONCE * axes.pair_block, axes.live.shape[1], axes.pair_block)
