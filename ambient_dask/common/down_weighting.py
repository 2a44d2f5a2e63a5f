"""Reference curves for each type of path, and ratios down-weighted against them (Tian and Ritzwoller, 2017).

[dispersion] and [directionality] share these steps. Their mathematics is in signal/down_weighting.py.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.paths import period_axis
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.common.settings import FrequencyTimeSettings, WaterDepthArgument
from ambient_dask.common.water_depth import stated_depths, water_depths
from ambient_dask.engine.blocks import Output, map_blocks, with_labels
from ambient_dask.errors import UsageError
from ambient_dask.signal.down_weighting import LogSums, Rows, down_weight, log_sums, mean_curves

SITES = ("land", "shallow", "deep")
PATH_TYPES = ["-".join(ends) for ends in combinations_with_replacement(SITES, 2)]
DEEP = 1500  # m of water, beyond which a site counts as deep
LOWEST_LAND = -100  # m of elevation; without [obs], stations below this are taken to lie under water
CURVE_ATTRIBUTES = {"units": "km/s", "long_name": "the group velocity against which ratios are down-weighted"}
RATIO_ATTRIBUTES = {"long_name": "signal-to-noise ratio, down-weighted by the distance from the reference curve"}

Depths = Mapping[str, float]  # metres of water, by the name of the station


class StationAxis(NamedTuple):
    """The stations at the ends of some pairs."""

    stations: xr.Dataset
    """The coordinates along `station`, sorted by name."""
    ends: xr.DataArray
    """The index among them of each pair's A and B, shape (pair, end)."""


def project_depths(pipeline: Pipeline) -> dict[str, float]:
    """The metres of water above those stations of a project that lie under it."""
    stations = pipeline.axes.stations
    obs = pipeline.table("obs")
    if obs:
        depths = water_depths(stations, obs.water_depth).values
    else:
        elevation = stations.elevation.values
        depths = np.where(elevation < LOWEST_LAND, -elevation, 0)
    return _under_water(stations, depths)


def given_depths(source: xr.Dataset, water_depth: Depths | None, stage: str) -> dict[str, float]:
    """The same from the argument of a function, which is read like the key of [obs]. Other stations are on land."""
    stations = station_axis(source, stage).stations
    argument = WaterDepthArgument.parse({"water_depth": water_depth or {}}, stage)
    depths = stated_depths(stations.station.values.tolist(), argument.water_depth, "water_depth")
    return _under_water(stations, depths)


def station_axis(source: xr.Dataset, stage: str) -> StationAxis:
    """The stations of the pairs of `source`, with their positions where the pairs have any."""
    pairs = with_labels(source.coords.to_dataset())
    if not {"station_a", "station_b"} <= set(pairs.coords):
        raise UsageError(f"{stage} needs the coordinates `station_a` and `station_b` along `pair`.\nAssign them.")

    def at_both_ends(key: str) -> NDArray:
        """The values at A and B of the first pair, then those of the second, and so on."""
        return np.column_stack([pairs[f"{key}_a"].values, pairs[f"{key}_b"].values]).ravel()

    indices, names = pd.factorize(at_both_ends("station").astype(object), sort=True)
    _, first_mention = np.unique(indices, return_index=True)
    coords = {"station": names}
    for key in ("latitude", "longitude"):
        if f"{key}_a" in pairs.coords:
            coords[key] = ("station", at_both_ends(key)[first_mention], pairs[f"{key}_a"].attrs)
    ends = xr.DataArray(indices.reshape(-1, 2), dims=("pair", "end"))
    return StationAxis(xr.Dataset(coords=coords), ends)


def path_types(source: xr.Dataset, depths: Depths, stage: str) -> xr.DataArray:
    """The index in `PATH_TYPES` of each pair."""
    stations, ends = station_axis(source, stage)
    depth = np.array([depths.get(name, 0) for name in stations.station.values.tolist()])
    site = (depth > 0).astype(int) + (depth > DEEP)  # the index in SITES
    shallower_end, deeper_end = np.sort(site[ends.values], axis=1).T

    # PATH_TYPES lists the upper triangle of the table of sites against sites, row by row.
    type_of_sites = np.zeros((len(SITES), len(SITES)), np.intp)
    type_of_sites[np.triu_indices(len(SITES))] = range(len(PATH_TYPES))
    return xr.DataArray(type_of_sites[shallower_end, deeper_end], dims="pair")


def reference_curves(
    velocity: xr.DataArray, good: xr.DataArray, types: xr.DataArray, settings: FrequencyTimeSettings, stage: str
) -> xr.Dataset:
    """`reference_velocity` (path_type, ..., component, reference_period): the user's curve, or else a mean over pairs.

    `velocity` and `good` have the dimensions (pair, ..., component, period), and maybe a `side`, which is pooled.
    The mean is geometric, and of the good measurements. A type of path that has none takes the good ones of all types,
    or else all measurements.
    """
    given = [settings.reference_group_of(component) for component in velocity.component.values.tolist()]
    measured_periods = velocity.period.values

    # One axis holds every period at which some curve has a point.
    periods = list(measured_periods) if None in given else []
    for curve in (settings.reference_group, settings.reference_group_love):
        periods += [period for period, _ in curve or ()]
    curve_periods = np.unique(periods)

    middle_dims = [str(dim) for dim in velocity.dims[1:-1] if dim != "side"]
    side_axis = velocity.dims.index("side") if "side" in velocity.dims else None
    output = Output(("path_type", *middle_dims, "reference_period"), attrs=CURVE_ATTRIBUTES)
    return map_blocks(
        f"{stage}-reference",
        kernel=partial(log_sums, n_types=len(PATH_TYPES), side_axis=side_axis),
        arrays=[velocity, good, types],
        over=[],
        outputs={"reference_velocity": output},
        coords={"path_type": np.array(PATH_TYPES, object), **period_axis(curve_periods.tolist(), "reference_period")},
        summed="pair",
        then=partial(_curves_from_sums, measured_periods, given, curve_periods),
    )


def down_weighted(
    snr: xr.DataArray, velocity: xr.DataArray, types: xr.DataArray, reference: xr.Dataset, sigma: float, stage: str
) -> xr.DataArray:
    """The ratios times their weights. The arrays start with `pair`, and end with the dimensions of the curves."""
    curves = reference.reference_velocity
    result = map_blocks(
        f"{stage}-weight",
        kernel=partial(_weigh_block, snr.period.values, curves.reference_period.values, sigma),
        arrays=[snr, velocity, types, curves],
        over=["pair"],
        outputs={"weighted_snr": Output(tuple(map(str, snr.dims)), attrs=RATIO_ATTRIBUTES)},
    )
    return result.weighted_snr


def _under_water(stations: xr.Dataset, depths: NDArray) -> dict[str, float]:
    names = stations.station.values.tolist()
    return {name: depth for name, depth in zip(names, depths.tolist(), strict=True) if depth > 0}


def _curves_from_sums(
    periods: NDArray, given: Sequence[Rows | None], curve_periods: NDArray, *sums: NDArray
) -> list[NDArray]:
    return [mean_curves(LogSums(*sums), periods, given, curve_periods)]


def _weigh_block(
    periods: NDArray,
    curve_periods: NDArray,
    sigma: float,
    snr: NDArray,
    velocity: NDArray,
    types: NDArray,
    curves: NDArray,
) -> list[NDArray]:
    """Each pair is held against the curve of its type of path."""
    weighted = np.empty(snr.shape, np.float32)
    for path_type in np.unique(types):
        of_type = types == path_type
        weight = down_weight(velocity[of_type], periods, curves[path_type], curve_periods, sigma)
        weighted[of_type] = snr[of_type] * weight
    return [weighted]
