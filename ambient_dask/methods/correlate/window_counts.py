"""Counts of the good and the dropped windows, for the report. Of a large store, evenly spread days are read."""

from pathlib import Path

import numpy as np
import xarray as xr

from ambient_dask.common.plots import spread
from ambient_dask.engine.store.reading import blocks_per_time, read, stored_times

# Limits on what is read of the counts, so that a report takes a bounded time.
MOST_BLOCKS = 800
MOST_VALUES = 5 * 10**7


def count_windows(correlations: xr.Dataset) -> xr.Dataset:
    """Count the windows in a store of correlations.

    Returns
    -------
    xarray.Dataset
        `windows` (time, verdict) over all pairs and components, and the `good` ones of each pair. `time` has one step
        for each block of days that was read. The attribute `spans` has their slices of the store's `time`, and the
        attribute `of` counts the blocks of days that are stored.
    """
    windows = correlations.windows
    stored_spans = stored_times(Path(correlations.encoding["source"]), windows)
    values_per_span = windows.isel(time=stored_spans[0]).size if stored_spans else 1
    most_spans = min(MOST_BLOCKS // blocks_per_time(windows), MOST_VALUES // values_per_span)
    spans = [stored_spans[i] for i in spread(len(stored_spans), most_spans)]

    # Imported correlations have no counts of dropped windows.
    reasons = correlations.reason.values.tolist() if "dropped" in correlations else []
    counts = np.zeros((len(spans), 1 + len(reasons)), np.int64)
    good_by_pair = np.zeros(windows.sizes["pair"], np.int64)
    for i, span in enumerate(spans):
        good = read(windows.isel(time=span)).values.sum(axis=(1, 2))
        good_by_pair += good
        counts[i, 0] = good.sum()
        if reasons:
            dropped = read(correlations.dropped.isel(time=span)).values
            counts[i, 1:] = dropped.reshape(-1, len(reasons)).sum(axis=0)

    starts = [span.start for span in spans]
    return xr.Dataset(
        data_vars={"windows": (("time", "verdict"), counts), "good": ("pair", good_by_pair)},
        coords={"time": windows.time.values[starts], "verdict": ["good", *reasons]},
        attrs={"of": len(stored_spans), "spans": spans},
    )
