"""Figures of what a project holds: its stations, and their days."""

from enum import IntEnum

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ambient_dask.common.plots import (
    BLUE,
    INK,
    MOST_NAMES,
    PALE,
    WIDTH,
    column_dates,
    draw_map,
    pair_histogram,
    placed,
    spread,
)


class State(IntEnum):
    """Of a station-day. From `GAPS` on, it has data."""

    NO_FILE = 0
    LEFT_OUT = 1
    NOT_COMPUTED = 2
    UNUSABLE = 3
    GAPS = 4
    WHOLE = 5


LEGEND = {
    State.WHOLE: ("data", BLUE),
    State.GAPS: ("data with gaps", "#8fc1e3"),
    State.UNUSABLE: ("no usable samples", "#8a4f9e"),
    State.LEFT_OUT: ("left out", "#e9a23b"),
    State.NOT_COMPUTED: ("not computed", "#c8372d"),
    State.NO_FILE: ("no file", "#e9edf1"),
}
MOST_PATHS = 1000  # that the map draws
LONGEST_BLANK = 30  # days without data that are drawn to scale
SHARP_CELLS = 900  # along either axis of the coverage, up to which each has a pixel


def plot_stations(coverage: xr.Dataset, pairs: xr.Dataset | None = None) -> Figure:
    """The stations that have coordinates, with the paths and the distances of `pairs`."""
    stations = placed(coverage)
    names, north, east = stations.station.values.tolist(), stations.latitude.values, stations.longitude.values
    distances = pairs.distance.values[np.isfinite(pairs.distance.values)] if pairs is not None else np.zeros(0)
    figure = Figure((WIDTH, 5.4), layout="constrained")
    ratios = [2.2, 1] if len(distances) > 1 else [1]
    chart, *side = figure.subplots(1, len(ratios), width_ratios=ratios, squeeze=False)[0]
    if pairs is not None and pairs.sizes["pair"] <= MOST_PATHS:
        at = dict(zip(names, zip(east, north, strict=True), strict=True))
        ends = zip(pairs.station_a.values.tolist(), pairs.station_b.values.tolist(), strict=True)
        paths = [(at[a], at[b]) for a, b in ends if a in at and b in at]
        chart.add_collection(LineCollection(paths, colors=PALE, linewidths=0.9 if len(paths) < 100 else 0.3, zorder=1))
    size = float(np.clip(9000 / len(names), 12, 110))
    chart.scatter(east, north, s=size, c=BLUE, marker="^", edgecolors="white", linewidths=0.6, zorder=2)
    draw_map(chart, stations)
    for axes in side:
        pair_histogram(axes, distances, "Distance (km)")
    return figure


def plot_coverage(coverage: xr.Dataset) -> Figure:
    """The state of each station-day. Long spans in which no station has a file are cut out."""
    state, names = coverage.state.values, coverage.station.values.tolist()
    columns, cuts = _without_blanks(np.flatnonzero((state != State.NO_FILE).any(axis=0)), state.shape[1])
    figure = Figure((WIDTH, min(1.3 + 0.24 * len(names), 9)), layout="constrained")
    axes = figure.subplots()
    colours = ListedColormap([LEGEND[each][1] for each in State])
    cells = state[:, columns]
    # Colours are averaged where a pixel holds several cells. The shorter axis is repeated, or it would be smeared too.
    if dense := max(cells.shape) > SHARP_CELLS:
        for axis, size in enumerate(cells.shape):
            cells = cells.repeat(-(-SHARP_CELLS // size), axis)
    extent = (-0.5, len(columns) - 0.5, len(names) - 0.5, -0.5)
    axes.imshow(
        colours(cells, bytes=True), aspect="auto", extent=extent, interpolation="hanning" if dense else "nearest"
    )
    if len(names) <= MOST_NAMES:
        axes.hlines(np.arange(len(names) - 1) + 0.5, -0.5, len(columns) - 0.5, "white", linewidth=2)
    if len(columns) <= 100:
        axes.vlines(np.arange(len(columns) - 1) + 0.5, -0.5, len(names) - 0.5, "white", linewidth=0.6)
    axes.vlines(cuts - 0.5, -0.5, len(names) - 0.5, INK, linewidth=1.2, linestyles="dashed")
    rows = spread(len(names), MOST_NAMES)
    axes.set_yticks(rows, [names[i] for i in rows], size=8, parse_math=False)
    column_dates(axes, coverage.time.values[columns])
    axes.spines[:].set_visible(False)
    axes.tick_params(axis="y", length=0)
    present = [Patch(color=colour, label=label) for each, (label, colour) in LEGEND.items() if (state == each).any()]
    cut_out = axes.plot([], [], "--", color=INK, label="days without files cut out") if len(cuts) else []
    figure.legend(
        handles=[*present, *cut_out],
        loc="outside upper center",
        ncols=len(present) + len(cut_out),
        frameon=False,
        fontsize=9,
    )
    return figure


def _without_blanks(used: NDArray[np.intp], count: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The columns to draw, and the places among them before which some are cut out."""
    if not len(used):
        return np.arange(count), used
    runs = np.split(used, np.flatnonzero(np.diff(used) > LONGEST_BLANK + 1) + 1)
    columns = np.concatenate([np.arange(run[0], run[-1] + 1) for run in runs])
    return columns, np.flatnonzero(np.diff(columns) > 1) + 1
