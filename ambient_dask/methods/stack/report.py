"""The report's section on stacks."""

import numpy as np
import xarray as xr

from ambient_dask.common.figures import Figures, Stores, best_trace, sampled_dates, shown_components
from ambient_dask.common.paths import STACK_DIMS
from ambient_dask.common.plots import spread
from ambient_dask.engine.store.reading import read
from ambient_dask.methods.correlate import count_windows
from ambient_dask.methods.stack.plots import plot_dost, plot_record_section
from ambient_dask.signal.means import mean_of

# Limits on what is read of the correlations where there are no stacks, so that a report takes a bounded time.
MOST_PAIRS = 60
MOST_CHUNKS = 500


def figures(stores: Stores) -> Figures:
    """Record sections, and one pair's DOST planes. Without stacks, a record section of some of the correlations."""
    stacks = stores.get("stacks")
    if stacks is None:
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
    if not counts.good.values.any():
        return
    means = quick_stacks(correlations, counts)
    pairs = f"{means.sizes['pair']:,} of {correlations.sizes['pair']:,} pairs"
    dates = sampled_dates(len(means.spans), counts.of)
    yield f"Record section of {pairs}, each the mean of its intervals{dates}.", plot_record_section(means)


def quick_stacks(correlations: xr.Dataset, counts: xr.Dataset) -> xr.Dataset:
    """Linear stacks of some pairs at evenly spread distances, from a store of correlations and its `count_windows`.

    The attribute `spans` has the slices of `time` that are in them.
    """
    with_data = np.flatnonzero(counts.good.values)
    by_distance = with_data[np.argsort(correlations.distance.values[with_data], kind="stable")]
    rows = np.sort(by_distance[spread(len(by_distance), MOST_PAIRS)])

    # The more chunks these pairs lie in, the fewer days are read.
    pairs_per_chunk = correlations.ccf.encoding["chunks"][0]
    chunks_per_span = len(np.unique(rows // pairs_per_chunk))
    good_windows = counts.windows.sel(verdict="good").values
    spans = [span for span, good in zip(counts.spans, good_windows, strict=True) if good]
    spans = [spans[i] for i in spread(len(spans), MOST_CHUNKS // chunks_per_span)]

    chosen = correlations[["ccf", "windows"]].isel(pair=rows)
    n_pairs, n_components, _, n_lags = chosen.ccf.shape
    total = np.zeros((n_pairs, n_components, n_lags))
    total_windows = np.zeros((n_pairs, n_components), np.int32)
    for span in spans:
        ccf = read(chosen.ccf.isel(time=span)).values
        windows = read(chosen.windows.isel(time=span)).values
        total += np.nansum(ccf * windows[..., None], axis=2)
        total_windows += windows.sum(axis=2)
    linear = mean_of(total, total_windows).astype(np.float32)

    stacks = chosen.drop_dims("time").assign_coords(stacking=["linear"])
    stacks = stacks.assign(ccf=(STACK_DIMS, linear[None]), windows=(("pair", "component"), total_windows))
    return stacks.assign_attrs(spans=spans)
