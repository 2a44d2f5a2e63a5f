"""Reference curves for each type of path, and ratios down-weighted against them (Tian and Ritzwoller, 2017)."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations_with_replacement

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
from ambient_dask.signal.down_weighting import down_weight
from ambient_dask.signal.means import binned

SITES = ("land", "shallow", "deep")
PATH_TYPES = ["-".join(ends) for ends in combinations_with_replacement(SITES, 2)]
DEEP = 1500  # m of water
LOWEST_LAND = -100  # m; without [obs], stations below this are taken to lie under water
CURVE = {"units": "km/s", "long_name": "the group velocity against which ratios are down-weighted"}

Depths = Mapping[str, float]


def project_depths(pipeline: Pipeline) -> dict[str, float]:
    """The metres of water above the stations that lie under it."""
    axes = pipeline.axes
    elevation = axes.stations.elevation.values
    depths = np.where(elevation < LOWEST_LAND, -elevation, 0)
    if obs := pipeline.table("obs"):
        depths = water_depths(axes.stations, obs.water_depth).values
    return {name: own for name, own in zip(axes.stations.station.values, depths.tolist(), strict=True) if own > 0}


def given_depths(source: xr.Dataset, water_depth: Depths | None, stage: str) -> dict[str, float]:
    """The same from the argument of a function, which is read like the key of [obs]. Other stations are on land."""
    names = station_axis(source, stage)[0].station.values.tolist()
    given = WaterDepthArgument.parse({"water_depth": water_depth or {}}, stage).water_depth
    depths = stated_depths(names, given, "water_depth").tolist()
    return {name: depth for name, depth in zip(names, depths, strict=True) if depth > 0}


def station_axis(source: xr.Dataset, stage: str) -> tuple[xr.Dataset, xr.DataArray]:
    """The coordinates along `station`, sorted by name, and the index of each pair's A and B, shape (pair, end)."""
    pairs = with_labels(source.coords.to_dataset())
    if not {"station_a", "station_b"} <= set(pairs.coords):
        raise UsageError(f"{stage} needs the coordinates `station_a` and `station_b` along `pair`.\nAssign them.")

    def both(key: str) -> NDArray:
        return np.column_stack([pairs[f"{key}_{end}"].values for end in "ab"]).ravel()

    indices, names = pd.factorize(both("station").astype(object), sort=True)
    first = np.unique(indices, return_index=True)[1]
    places = {
        key: ("station", both(key)[first], pairs[f"{key}_a"].attrs)
        for key in ("latitude", "longitude")
        if f"{key}_a" in pairs.coords
    }
    return xr.Dataset(coords={"station": names, **places}), xr.DataArray(indices.reshape(-1, 2), dims=("pair", "end"))


def path_types(source: xr.Dataset, depths: Depths, stage: str) -> xr.DataArray:
    """The index in `PATH_TYPES` of each pair."""
    stations, ends = station_axis(source, stage)
    depth = np.array([depths.get(name, 0) for name in stations.station.values.tolist()])
    low, high = np.sort(((depth > 0).astype(int) + (depth > DEEP))[ends.values], axis=1).T
    index = np.zeros((len(SITES), len(SITES)), np.intp)
    index[np.triu_indices(len(SITES))] = range(len(PATH_TYPES))
    return xr.DataArray(index[low, high], dims="pair")


def reference_curves(
    velocity: xr.DataArray, good: xr.DataArray, types: xr.DataArray, settings: FrequencyTimeSettings, stage: str
) -> xr.Dataset:
    """`reference_velocity` (path_type, ..., component, reference_period): the user's, or else a sum over pairs.

    `velocity` and `good` have the dimensions (pair, ..., component, period), and maybe a `side`, which is pooled.
    The mean is geometric, and of the good measurements. A type that has none takes those of all types, or else
    all measurements.
    """
    dims = ("path_type", *(str(dim) for dim in velocity.dims[1:-1] if dim != "side"), "reference_period")
    curves = [own for own in (settings.reference_group, settings.reference_group_love) if own]
    given = [
        (settings.reference_group_love if component == "TT" else None) or settings.reference_group
        for component in velocity.component.values.tolist()
    ]
    measured = velocity.period.values
    periods = np.unique([*(measured if None in given else []), *(row[0] for curve in curves for row in curve)])
    coords = {"path_type": np.array(PATH_TYPES, object), **period_axis(periods.tolist(), "reference_period")}
    kernel = partial(_sums, velocity.get_axis_num("side") if "side" in velocity.dims else None)
    outputs, finish = {"reference_velocity": Output(dims, attrs=CURVE)}, partial(_curves, given, measured, periods)
    return map_blocks(f"{stage}-reference", kernel, [velocity, good, types], [], outputs, coords, "pair", finish)


def down_weighted(
    snr: xr.DataArray, velocity: xr.DataArray, types: xr.DataArray, reference: xr.Dataset, sigma: float, stage: str
) -> xr.DataArray:
    """The ratios times their weights. The arrays start with `pair`, and end with the dimensions of the curves."""
    curves = reference.reference_velocity
    kernel = partial(_weighted, snr.period.values, curves.reference_period.values, sigma)
    attrs = {"long_name": "signal-to-noise ratio, down-weighted by the distance from the reference curve"}
    outputs = {"weighted_snr": Output(tuple(map(str, snr.dims)), attrs=attrs)}
    return map_blocks(f"{stage}-weight", kernel, [snr, velocity, types, curves], ["pair"], outputs).weighted_snr


def _sums(side: int | None, velocity: NDArray, good: NDArray, types: NDArray) -> list[NDArray]:
    """The sum and the count of the logarithms, shape (2, path_type, ...): of the good measurements, and of all."""
    logarithm = np.log(velocity.astype(float))
    choices = [binned(own, types, len(PATH_TYPES)) for own in (np.where(good, logarithm, np.nan), logarithm)]
    sums = [np.array(own) for own in zip(*choices, strict=True)]
    return sums if side is None else [own.sum(axis=side + 1, dtype=own.dtype) for own in sums]


def _curves(given: Sequence, measured: NDArray, periods: NDArray, total: NDArray, count: NDArray) -> list[NDArray]:
    mean = np.full(total.shape[1:], np.nan)
    good, every = ((total[i].sum(axis=0), count[i].sum(axis=0)) for i in (0, 1))
    for own, number in every, good, (total[0], count[0]):  # each overrides the one before, where it has any
        mean = np.where(number > 0, own / np.maximum(number, 1), mean)
    result = np.empty((*mean.shape[:-1], len(periods)), np.float32)
    for index in np.ndindex(*mean.shape[:-1]):
        curve = given[index[-1]]
        points = np.log(curve).T if curve else (np.log(measured), mean[index])
        result[index] = np.exp(np.interp(np.log(periods), points[0], points[1], left=np.nan, right=np.nan))
    return [result]


def _weighted(
    periods: NDArray,
    curve_periods: NDArray,
    sigma: float,
    snr: NDArray,
    velocity: NDArray,
    types: NDArray,
    curves: NDArray,
) -> list[NDArray]:
    result = np.empty(snr.shape, np.float32)
    for kind in np.unique(types):
        own = types == kind
        result[own] = snr[own] * down_weight(velocity[own], periods, curves[kind], curve_periods, sigma)
    return [result]
