"""What the figures share: choosing a part of a result, thinning it, and axes of dates, degrees and logarithms."""

import difflib
import json
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FormatStrFormatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import NDArray

from ambient_dask.errors import UsageError

Data = TypeVar("Data", xr.Dataset, xr.DataArray)

RUN = 32  # neighbours in a store that a sample takes together
MOST_NAMES = 50  # stations that a figure names


INK, BLUE, PALE = "#22303c", "#2b6a9b", "#c9d3dc"
WIDTH = 10.0  # inches


def choose(data: Data, **labels: str | None) -> Data:
    """One label along each of these dimensions, by default the first, with the coordinates in memory."""
    for dim, label in labels.items():
        if dim not in data.coords:
            raise UsageError(f"This figure needs the labels along `{dim}`.\nPass the result of its stage as it is.")
        there = np.atleast_1d(data[dim].values).tolist()
        if label is not None and label not in there:
            close = difflib.get_close_matches(str(label), list(map(str, there[:2000])), cutoff=0)
            raise UsageError(f"There is no {dim} {label}.\nThey are named like {', '.join(close)}.")
        data = data.isel({dim: 0 if label is None else there.index(label)}, missing_dims="ignore")
    return data.assign_coords({name: own.compute() for name, own in data.coords.items() if own.chunks})


def moment(time: Any) -> np.datetime64:
    """The argument `time` of a figure."""
    try:
        return np.datetime64(time).astype("datetime64[s]")
    except ValueError:
        raise UsageError(f'time = {time!r} is not a time.\nWrite it as "2024-01-31" or "2024-01-31T06:00".') from None


def stage_settings(result: xr.Dataset, stage: str) -> dict[str, Any]:
    """The settings with which a stage made a result."""
    return json.loads(result.attrs.get("settings", "{}")).get(stage, {})


def spread(count: int, most: int) -> NDArray[np.intp]:
    """Up to `most` evenly spread indices, and at least one if there is any."""
    return np.unique(np.linspace(0, count - 1, min(count, max(most, 1))).round().astype(np.intp))


def sample(rows: NDArray[np.intp], most: int | None) -> NDArray[np.intp]:
    """About `most` of the rows, in evenly spread runs, so that few chunks are read. None takes all."""
    if not most or len(rows) <= most:
        return rows
    return rows[np.arange(len(rows)) // min(RUN, most) % -(-len(rows) // most) == 0]


def thinned(data: Data, most: int) -> Data:
    """With at most this many evenly spaced times."""
    return data.isel(time=slice(None, None, -(-data.sizes["time"] // most)))


def say_empty(axes: Axes, text: str) -> None:
    """Say in a panel why it shows nothing."""
    axes.text(0.5, 0.5, text, ha="center", va="center", color="0.4", transform=axes.transAxes)


def plain_ticks(axis: Axis) -> None:
    """Plain numbers on a logarithmic axis whose limits are set."""
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high > 1000 * low else (1, 2, 5) if high > 12 * low else (1, 1.5, 2, 3, 4, 6, 8)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())


def date_ticks(axes: Axes) -> None:
    """Short dates along the horizontal axis."""
    locator = AutoDateLocator(minticks=3, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def placed(stations: xr.Dataset) -> xr.Dataset:
    """The stations that have coordinates, with longitudes that run on across the date line where they must."""
    known = {"latitude", "longitude"} <= set(stations.coords)
    if not known or not (rows := np.isfinite(stations.latitude.values + stations.longitude.values)).any():
        raise UsageError("A map needs coordinates, and no station has any.\nGive them in data.inventory.")
    stations = stations.isel(station=rows)
    east = stations.longitude.values % 360
    ordered = np.sort(east)
    west = ordered[(np.diff(ordered, append=ordered[0] + 360).argmax() + 1) % len(ordered)]  # after the widest gap
    return stations.assign_coords(longitude=("station", (east - west) % 360 + west))


def degree_width(stations: xr.Dataset) -> float:
    """A degree of longitude in degrees of latitude, in the middle of `placed` stations."""
    north = stations.latitude.values
    return max(float(np.cos(np.radians((north.min() + north.max()) / 2))), 0.05)


def draw_map(axes: Axes, stations: xr.Dataset, margin: float = 0.12, ticks: int = 6, names: bool = True) -> None:
    """Make a panel a map of `placed` stations, with a margin as a share of their extent, and name them if few."""
    east, north, width = stations.longitude.values, stations.latitude.values, degree_width(stations)
    room = margin * max(np.ptp(east) * width, np.ptp(north)) or 0.5
    axes.update_datalim(
        [(east.min() - room / width, north.min() - room), (east.max() + room / width, north.max() + room)]
    )
    axes.margins(0)
    axes.set_aspect(1 / width, "datalim")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _degrees((x + 180) % 360 - 180, "EW")))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _degrees(y, "NS") if abs(y) <= 90 else ""))
    axes.locator_params(nbins=ticks)
    axes.grid(color="#edf0f3")
    axes.set_axisbelow(True)
    if names and len(east) <= MOST_NAMES:
        for name, x, y in zip(stations.station.values.tolist(), east, north, strict=True):
            axes.annotate(name, (x, y), (0, 8), textcoords="offset points", ha="center", size=8, parse_math=False)


def _degrees(value: float, letters: str) -> str:
    return f"{abs(round(value, 6)):.8g}°{letters[int(value < 0)] if round(value, 6) % 180 else ''}"


def pair_histogram(axes: Axes, values: NDArray, label: str) -> None:
    bins = int(np.clip(2 * np.sqrt(len(values)), 8, 40))
    axes.hist(values, bins, range=(0, 1.02 * values.max() or 1), color=BLUE, rwidth=0.9)
    axes.set(xlabel=label, ylabel="Pairs")
    axes.locator_params(axis="x", nbins=4)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.spines[["top", "right"]].set_visible(False)


def column_dates(axes: Axes, times: NDArray[np.datetime64], most: int = 7) -> None:
    """Dates under columns that need not be consecutive days."""
    ticks = np.arange(0, len(times), -(-len(times) // most))
    axes.set_xticks(ticks, np.datetime_as_string(times[ticks], "D"), size=9)
