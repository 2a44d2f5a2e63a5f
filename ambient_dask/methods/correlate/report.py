"""The report's section on correlations."""

from ambient_dask.common.figures import Figures, Stores, sampled_dates
from ambient_dask.methods.correlate.plots import plot_windows
from ambient_dask.methods.correlate.window_counts import count_windows


def figures(stores: Stores) -> Figures:
    """The good and the dropped windows."""
    if "windows" not in stores.get("correlations", ()):
        return
    counts = count_windows(stores["correlations"])
    totals = counts.windows.values.sum(axis=0)
    if not totals.any():
        return
    shares = zip(counts.verdict.values, totals / totals.sum(), strict=True)
    summary = ", ".join(f"{share:.1%} {verdict}" for verdict, share in shares if share)
    dates = sampled_dates(counts.sizes["time"], counts.of)
    yield f"Windows{dates}: {summary}.", plot_windows(counts)
