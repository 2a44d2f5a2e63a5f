"""Summaries of the correlations whose cost has a bound: past it, they rest on evenly spread days."""

from pathlib import Path

import numpy as np
import xarray as xr

from ambient_dask.common.plots import spread
from ambient_dask.engine.store.reading import blocks_per_time, read, stored_times

MOST_BLOCKS, MOST_VALUES = 800, 5 * 10**7  # of window counts


def count_windows(correlations: xr.Dataset) -> xr.Dataset:
    """`windows` (time, verdict) over all pairs and components, and the `good` ones of each pair.

    `time` has one step for each block of days that was read, and the attribute `of` counts the stored ones.
    """
    windows = correlations.windows
    stored = stored_times(Path(correlations.encoding["source"]), windows)
    each = windows.isel(time=stored[0]).size if stored else 1
    chosen = [stored[i] for i in spread(len(stored), min(MOST_BLOCKS // blocks_per_time(windows), MOST_VALUES // each))]
    verdicts = ["good", *(correlations.reason.values.tolist() if "dropped" in correlations else [])]
    counts, good = np.zeros((len(chosen), len(verdicts)), np.int64), np.zeros(windows.sizes["pair"], np.int64)
    for row, span in zip(counts, chosen, strict=True):
        own = read(windows.isel(time=span)).values.sum(axis=(1, 2))
        good += own
        row[0] = own.sum()
        if "dropped" in correlations:
            row[1:] = read(correlations.dropped.isel(time=span)).values.reshape(-1, len(row) - 1).sum(axis=0)
    return xr.Dataset(
        {"windows": (("time", "verdict"), counts), "good": ("pair", good)},
        {"time": windows.time.values[[span.start for span in chosen]], "verdict": verdicts},
        {"of": len(stored), "spans": chosen},
    )
