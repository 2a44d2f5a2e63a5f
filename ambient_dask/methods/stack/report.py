"""The report's section on stacks."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ambient_dask.common.figures import Figures, Stores, best_trace, sampled_dates, shown_components
from ambient_dask.common.paths import STACK_DIMS
from ambient_dask.common.plots import spread
from ambient_dask.engine.store.reading import read
from ambient_dask.methods.correlate import count_windows
from ambient_dask.methods.stack.plots import plot_dost, plot_record_section

MOST_PAIRS, MOST_CHUNKS = 60, 500  # of correlations


def figures(stores: Stores) -> Figures:
    """Record sections, and one pair's DOST planes. Without stacks, a record section of some of the correlations."""
    if (stacks := stores.get("stacks")) is None:
        if "windows" in stores.get("correlations", ()):
            yield from _quick_section(stores["correlations"])
        return
    for component in shown_components(stacks):
        caption = f"Record section of {component}. A wave that travels from A to B arrives at positive lag."
        yield caption, plot_record_section(stacks, component=component)
    if stacks.sizes["stacking"] > 1:
        pair, component = best_trace(stacks.windows)
        caption = "The stacks of the pair with the most data, and their DOST planes."
        yield caption, plot_dost(stacks, pair=pair, component=component)


def _quick_section(correlations: xr.Dataset) -> Figures:
    counts = count_windows(correlations)
    if counts.good.values.any():
        means = quick_stacks(correlations, counts)
        some = f"{means.sizes['pair']:,} of {correlations.sizes['pair']:,} pairs"
        dates = sampled_dates(len(means.spans), counts.of)
        yield f"Record section of {some}, each the mean of its intervals{dates}.", plot_record_section(means)


def quick_stacks(correlations: xr.Dataset, counts: xr.Dataset) -> xr.Dataset:
    """Linear stacks of some pairs at evenly spread distances. The attribute `spans` has the days that are in them."""
    with_data = np.flatnonzero(counts.good.values)
    by_distance = with_data[np.argsort(correlations.distance.values[with_data], kind="stable")]
    rows = np.sort(by_distance[spread(len(by_distance), MOST_PAIRS)])
    chunks = len(np.unique(rows // correlations.ccf.encoding["chunks"][0]))
    spans: Sequence[slice] = [s for s, n in zip(counts.spans, counts.windows.values[:, 0], strict=True) if n]
    spans = [spans[i] for i in spread(len(spans), MOST_CHUNKS // chunks)]
    own = correlations[["ccf", "windows"]].isel(pair=rows)
    total, windows = np.zeros((*own.ccf.shape[:2], own.sizes["lag"])), np.zeros(own.ccf.shape[:2], np.int32)
    for span in spans:
        ccf, weights = (read(own[key].isel(time=span)).values for key in ("ccf", "windows"))
        total += np.nansum(ccf * weights[..., None], axis=2)
        windows += weights.sum(axis=2)
    mean = (total / np.where(windows > 0, windows, np.nan)[..., None]).astype(np.float32)
    variables = {"ccf": (STACK_DIMS, mean[None]), "windows": (STACK_DIMS[1:3], windows)}
    return own.drop_dims("time").assign_coords(stacking=["linear"]).assign(variables).assign_attrs(spans=spans)
