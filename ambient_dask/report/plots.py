"""Figures of what a project holds: its stations, and their days."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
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
    """The state of a station-day. From `GAPS` on, it has data."""

    NO_FILE = 0
    LEFT_OUT = 1
    NOT_COMPUTED = 2
    UNUSABLE = 3
    GAPS = 4
    WHOLE = 5


class Look(NamedTuple):
    """How a state is drawn."""

    label: str
    colour: str


LEGEND = {
    State.WHOLE: Look("data", BLUE),
    State.GAPS: Look("data with gaps", "#8fc1e3"),
    State.UNUSABLE: Look("no usable samples", "#8a4f9e"),
    State.LEFT_OUT: Look("left out", "#e9a23b"),
    State.NOT_COMPUTED: Look("not computed", "#c8372d"),
    State.NO_FILE: Look("no file", "#e9edf1"),
}
MOST_PATHS = 1000  # that the map draws
LONGEST_BLANK = 30  # days without data that are drawn to scale
MOST_RULED_DAYS = 100  # that are parted by lines
SHARP_CELLS = 900  # along either axis of the coverage, up to which each has a pixel


def plot_stations(coverage: xr.Dataset, pairs: xr.Dataset | None = None) -> Figure:
    """A map of the stations that have coordinates, with the paths of `pairs` and a histogram of their lengths."""
    stations = placed(coverage)
    distances = np.zeros(0) if pairs is None else pairs.distance.values
    distances = distances[np.isfinite(distances)]

    figure = Figure((WIDTH, 5.4), layout="constrained")
    if len(distances) > 1:
        chart, histogram = figure.subplots(1, 2, width_ratios=[2.2, 1])
        pair_histogram(histogram, distances, "Distance (km)")
    else:
        chart = figure.subplots()

    if pairs is not None and pairs.sizes["pair"] <= MOST_PATHS:
        _draw_paths(chart, stations, pairs)
    marker_area = float(np.clip(9000 / stations.sizes["station"], 12, 110))  # smaller, the more there are
    chart.scatter(
        stations.longitude.values,
        stations.latitude.values,
        s=marker_area,
        c=BLUE,
        marker="^",
        edgecolors="white",
        linewidths=0.6,
        zorder=2,
    )
    draw_map(chart, stations)
    return figure


def plot_coverage(coverage: xr.Dataset) -> Figure:
    """The state of each station-day. Long spans in which no station has a file are cut out."""
    state = coverage.state.values  # (station, day)
    names = coverage.station.values.tolist()
    days_shown = _days_to_show(has_file=(state != State.NO_FILE).any(axis=0))
    after_cuts = np.flatnonzero(np.diff(days_shown) > 1) + 1  # the columns before which days are cut out

    height = min(1.3 + 0.24 * len(names), 9)  # inches
    figure = Figure((WIDTH, height), layout="constrained")
    axes = figure.subplots()
    _draw_cells(axes, state[:, days_shown])
    axes.vlines(after_cuts - 0.5, -0.5, len(names) - 0.5, INK, linewidth=1.2, linestyles="dashed")

    named_rows = spread(len(names), MOST_NAMES)
    axes.set_yticks(named_rows, [names[row] for row in named_rows], size=8, parse_math=False)
    column_dates(axes, coverage.time.values[days_shown])
    axes.spines[:].set_visible(False)
    axes.tick_params(axis="y", length=0)

    handles: list[Artist] = []
    for value, look in LEGEND.items():
        if (state == value).any():
            handles.append(Patch(color=look.colour, label=look.label))
    if len(after_cuts):
        handles += axes.plot([], [], "--", color=INK, label="days without files cut out")
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles), frameon=False, fontsize=9)
    return figure


def _draw_paths(axes: Axes, stations: xr.Dataset, pairs: xr.Dataset) -> None:
    """A straight line for each pair whose two stations are on the map."""
    points = zip(stations.longitude.values, stations.latitude.values, strict=True)
    position = dict(zip(stations.station.values.tolist(), points, strict=True))
    ends = zip(pairs.station_a.values.tolist(), pairs.station_b.values.tolist(), strict=True)
    paths = [(position[a], position[b]) for a, b in ends if a in position and b in position]
    line_width = 0.9 if len(paths) < 100 else 0.3
    axes.add_collection(LineCollection(paths, colors=PALE, linewidths=line_width, zorder=1))


def _draw_cells(axes: Axes, states: NDArray[np.int8]) -> None:
    """States of shape (station, day) as coloured cells that are centred on whole numbers."""
    n_stations, n_days = states.shape
    left = top = -0.5
    right = n_days - 0.5
    bottom = n_stations - 0.5

    interpolation = "nearest"
    if max(n_stations, n_days) > SHARP_CELLS:
        # A pixel holds several cells, so their colours are averaged. A short axis is repeated, or it would blur too.
        interpolation = "hanning"
        states = states.repeat(math.ceil(SHARP_CELLS / n_stations), axis=0)
        states = states.repeat(math.ceil(SHARP_CELLS / n_days), axis=1)
    colours = ListedColormap([LEGEND[state].colour for state in State])
    image = colours(states, bytes=True)
    axes.imshow(image, aspect="auto", extent=(left, right, bottom, top), interpolation=interpolation)

    if n_stations <= MOST_NAMES:
        axes.hlines(np.arange(n_stations - 1) + 0.5, left, right, "white", linewidth=2)
    if n_days <= MOST_RULED_DAYS:
        axes.vlines(np.arange(n_days - 1) + 0.5, top, bottom, "white", linewidth=0.6)


def _days_to_show(has_file: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The indices of the days from the first file to the last, without blanks of more than `LONGEST_BLANK` days."""
    days = np.flatnonzero(has_file)
    if not len(days):
        return np.arange(len(has_file))
    blank_lengths = np.diff(days) - 1
    runs = np.split(days, np.flatnonzero(blank_lengths > LONGEST_BLANK) + 1)
    return np.concatenate([np.arange(run[0], run[-1] + 1) for run in runs])
