"""The figures of [convergence]."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ambient_dask.common.plots import choose, plain_ticks, sample
from ambient_dask.engine.blocks import require

MOST_POINTS = 5000  # of more pairs than this, a sample is drawn
FEW_POINTS = 500  # fewer pairs than this get large markers


def plot_convergence(convergence: xr.Dataset, *, component: str | None = None) -> Figure:
    """The correlation coefficient of short stacks with the long one, and the days that each pair needs, by recipe.

    The line is the mean over the pairs, and the shading holds 80 % of them.

    Parameters
    ----------
    convergence
        As from `measure_convergence` or `sweep_convergence`, or convergence.zarr.
    component
        The one that is drawn, such as "ZZ". By default the first.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> result = ad.measure_convergence(examples.correlations(), lengths=[1, 2]).compute()
    >>> figure = ad.plot_convergence(result, component="TT")
    >>> figure.get_suptitle()
    'Convergence of TT'
    """
    if "recipe" not in convergence.dims:
        convergence = convergence.expand_dims(recipe=[""])
    require(convergence, "plot_convergence", "likeness", ("recipe", "pair", "component", "length"))
    data = choose(convergence, component=component)
    level = data.attrs.get("level", 0.9)

    figure = Figure((9.5, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw_coefficients(left, data, level)
    _draw_days_needed(right, data, level)
    figure.suptitle(f"Convergence of {data.component.item()}")
    return figure


def _draw_coefficients(axes: Axes, data: xr.Dataset, level: float) -> None:
    """The mean over the pairs against the length of the stack, with the 10th to the 90th percentile shaded."""
    coefficients = data.likeness.transpose("recipe", "pair", "length").values
    for number, recipe in enumerate(data.recipe.values):
        measured = np.isfinite(coefficients[number]).any(axis=0)
        lengths = data.length.values[measured]
        curves = coefficients[number][:, measured]
        colour = f"C{number}"
        label = recipe if data.sizes["recipe"] > 1 else "Mean"
        axes.plot(lengths, np.nanmean(curves, axis=0), "o-", color=colour, label=label)
        if measured.any():
            low, high = np.nanpercentile(curves, [10, 90], axis=0)
            axes.fill_between(lengths, low, high, color=colour, alpha=0.15)

    axes.axhline(level, color="0.4", linestyle=":")
    axes.set(xlabel="Days in the short stack", ylabel="Correlation with the long stack", xscale="log", ylim=(0, 1.02))
    plain_ticks(axes.xaxis)
    axes.legend(loc="lower right")


def _draw_days_needed(axes: Axes, data: xr.Dataset, level: float) -> None:
    """One point for each pair that reaches the level: against its distance, or its number if no distance is known."""
    n_pairs = data.sizes["pair"]
    if "distance" in data.coords and np.isfinite(data.distance.values).any():
        positions = data.distance.values
        axes.set_xlabel("Distance (km)")
    else:
        positions = np.arange(n_pairs)
        axes.set_xlabel("Pair")

    days_needed = data.days_needed.transpose("recipe", "pair").values
    marker_size = 8 if n_pairs < FEW_POINTS else 2
    for number, recipe in enumerate(data.recipe.values):
        days = days_needed[number]
        reaching = np.flatnonzero(np.isfinite(days))
        label = f"{len(reaching):,} of {n_pairs:,} reach it"
        if data.sizes["recipe"] > 1:
            label = f"{recipe}: {label}"
        drawn = sample(reaching, MOST_POINTS)
        axes.plot(positions[drawn], days[drawn], ".", color=f"C{number}", markersize=marker_size, label=label)

    most_days = np.nanmax(days_needed, initial=0)
    axes.set_ylim(0, 1.1 * most_days if most_days else 1)
    axes.set_ylabel(f"Days needed for {level:g}")
    axes.legend(loc="lower right")
