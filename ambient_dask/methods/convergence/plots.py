"""The figures of [convergence]."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ambient_dask.common.plots import choose, plain_ticks, sample
from ambient_dask.engine.blocks import require

POINTS = 5000  # pairs that are drawn one by one


def plot_convergence(convergence: xr.Dataset, *, component: str | None = None) -> Figure:
    """The likeness of short stacks to the long one, and the days that each pair needs, for each recipe.

    The line is the mean over the pairs, and the shading holds 80 % of them.

    Parameters
    ----------
    convergence
        As from `measure_convergence` or `sweep_convergence`, or convergence.zarr.
    component
        By default the first.

    Returns
    -------
    matplotlib.figure.Figure
    """
    convergence = convergence if "recipe" in convergence.dims else convergence.expand_dims(recipe=[""])
    require(convergence, "plot_convergence", "likeness", ("recipe", "pair", "component", "length"))
    data = choose(convergence, component=component)
    likeness = data.likeness.transpose("recipe", "pair", "length").values
    needed = data.days_needed.transpose("recipe", "pair").values
    known = "distance" in data.coords and bool(np.isfinite(data.distance.values).any())
    position, level = data.distance.values if known else np.arange(data.sizes["pair"]), data.attrs.get("level", 0.9)
    figure = Figure((9.5, 4.5), layout="constrained")
    (left, right), several = figure.subplots(1, 2), data.sizes["recipe"] > 1
    for number, (name, curves, days) in enumerate(zip(data.recipe.values, likeness, needed, strict=True)):
        some, colour = np.isfinite(curves).any(axis=0), f"C{number}"
        length = data.length.values[some]
        left.plot(length, np.nanmean(curves[:, some], axis=0), "o-", color=colour, label=name if several else "Mean")
        if some.any():
            left.fill_between(length, *np.nanpercentile(curves[:, some], [10, 90], axis=0), color=colour, alpha=0.15)
        rows = np.flatnonzero(np.isfinite(days))
        drawn, label = sample(rows, POINTS), f"{name}: " * several + f"{len(rows):,} of {len(days):,} reach it"
        right.plot(position[drawn], days[drawn], ".", color=colour, markersize=8 if len(days) < 500 else 2, label=label)
    left.axhline(level, color="0.4", linestyle=":")
    left.set(xlabel="Days in the short stack", ylabel="Correlation with the long stack", xscale="log", ylim=(0, 1.02))
    plain_ticks(left.xaxis)
    right.set(xlabel="Distance (km)" if known else "Pair", ylabel=f"Days needed for {level:g}")
    right.set_ylim(0, 1.1 * np.nanmax(needed, initial=0) or 1)
    left.legend(loc="lower right")
    right.legend(loc="lower right")
    figure.suptitle(f"Convergence of {data.component.item()}")
    return figure
