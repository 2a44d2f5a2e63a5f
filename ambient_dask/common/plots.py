"""What the figures share: choosing a part of a result, thinning it, and axes of dates, degrees and logarithms."""

import difflib
import math
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FormatStrFormatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import NDArray

from ambient_dask.engine.blocks import settings_by_stage
from ambient_dask.errors import UsageError

Data = TypeVar("Data", xr.Dataset, xr.DataArray)

RUN = 32  # neighbouring rows of a store that `sample` takes together
MOST_NAMES = 50  # stations that a figure names
MOST_COMPARED = 2000  # labels among which a misspelt one is sought

INK = "#22303c"
BLUE = "#2b6a9b"
PALE = "#c9d3dc"
WIDTH = 10.0  # of a figure, in inches


def choose(data: Data, **labels: str | None) -> Data:
    """Select one label along each of these dimensions, or the first for None, and load the coordinates."""
    for dim, label in labels.items():
        if dim not in data.coords:
            raise UsageError(f"This figure needs the labels along `{dim}`.\nPass the result of its stage as it is.")
        # The user may have selected a label already, which leaves a scalar coordinate and no dimension.
        available = np.atleast_1d(data[dim].values).tolist()
        if label is not None and label not in available:
            candidates = [str(name) for name in available[:MOST_COMPARED]]
            closest = difflib.get_close_matches(str(label), candidates, cutoff=0)
            raise UsageError(f"There is no {dim} {label}.\nThey are named like {', '.join(closest)}.")
        index = 0 if label is None else available.index(label)
        data = data.isel({dim: index}, missing_dims="ignore")
    loaded = {name: coordinate.compute() for name, coordinate in data.coords.items() if coordinate.chunks}
    return data.assign_coords(loaded)


def moment(time: Any) -> np.datetime64:
    """The argument `time` of a figure, to the second."""
    try:
        return np.datetime64(time).astype("datetime64[s]")
    except ValueError:
        raise UsageError(f'time = {time!r} is not a time.\nWrite it as "2024-01-31" or "2024-01-31T06:00".') from None


def stage_settings(result: xr.Dataset, stage: str) -> dict[str, Any]:
    """The settings with which a stage made a result."""
    return settings_by_stage(result.attrs).get(stage, {})


def spread(count: int, most: int) -> NDArray[np.intp]:
    """Up to `most` evenly spread indices below `count`, and at least one if there is any."""
    n_indices = min(count, max(most, 1))
    indices = np.linspace(0, count - 1, n_indices).round()
    return np.unique(indices.astype(np.intp))


def sample(rows: NDArray[np.intp], most: int | None) -> NDArray[np.intp]:
    """About `most` of the rows, in evenly spread runs, so that few chunks are read. None takes all."""
    if not most or len(rows) <= most:
        return rows
    run_of_row = np.arange(len(rows)) // min(RUN, most)
    step = math.ceil(len(rows) / most)
    return rows[run_of_row % step == 0]


def thinned(data: Data, most: int) -> Data:
    """The data at no more than this many evenly spaced times."""
    step = math.ceil(data.sizes["time"] / most)
    return data.isel(time=slice(None, None, step))


def say_empty(axes: Axes, text: str) -> None:
    """Say in a panel why it shows nothing."""
    axes.text(0.5, 0.5, text, ha="center", va="center", color="0.4", transform=axes.transAxes)


def plain_ticks(axis: Axis) -> None:
    """Plain numbers on a logarithmic axis whose limits are set."""
    low, high = sorted(axis.get_view_interval())
    # The fewer decades the axis spans, the more ticks each decade gets.
    multiples: tuple[float, ...]
    if high > 1000 * low:
        multiples = (1,)
    elif high > 12 * low:
        multiples = (1, 2, 5)
    else:
        multiples = (1, 1.5, 2, 3, 4, 6, 8)
    axis.set_major_locator(LogLocator(subs=multiples))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())


def date_ticks(axes: Axes) -> None:
    """Short dates along the horizontal axis."""
    locator = AutoDateLocator(minticks=3, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def placed(stations: xr.Dataset) -> xr.Dataset:
    """The stations that have coordinates, with longitudes that run on across the date line where they must."""
    has_position = np.zeros(0, bool)
    if "latitude" in stations.coords and "longitude" in stations.coords:
        has_position = np.isfinite(stations.latitude.values + stations.longitude.values)
    if not has_position.any():
        raise UsageError("A map needs coordinates, and no station has any.\nGive them in data.inventory.")
    stations = stations.isel(station=has_position)

    # Going east around the globe, the map starts after the widest gap between stations.
    longitude = stations.longitude.values % 360
    ordered = np.sort(longitude)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    western_edge = ordered[(gaps.argmax() + 1) % len(ordered)]
    unwrapped = (longitude - western_edge) % 360 + western_edge
    return stations.assign_coords(longitude=("station", unwrapped))


def degree_width(stations: xr.Dataset) -> float:
    """The length of a degree of longitude over that of a degree of latitude, in the middle of `placed` stations."""
    latitude = stations.latitude.values
    middle = (latitude.min() + latitude.max()) / 2
    return max(float(np.cos(np.radians(middle))), 0.05)  # it would be zero at a pole


def draw_map(axes: Axes, stations: xr.Dataset, margin: float = 0.12, ticks: int = 6, names: bool = True) -> None:
    """Make a panel a map of `placed` stations, with a margin as a share of their extent, and name them if few."""
    longitude = stations.longitude.values
    latitude = stations.latitude.values
    width = degree_width(stations)

    # The extent and the padding are in degrees of latitude. A single station has no extent, and gets half a degree.
    extent = max(np.ptp(longitude) * width, np.ptp(latitude))
    padding = margin * extent or 0.5
    south_west = (longitude.min() - padding / width, latitude.min() - padding)
    north_east = (longitude.max() + padding / width, latitude.max() + padding)
    axes.update_datalim([south_west, north_east])
    axes.margins(0)
    axes.set_aspect(1 / width, "datalim")

    axes.xaxis.set_major_formatter(FuncFormatter(_longitude_text))
    axes.yaxis.set_major_formatter(FuncFormatter(_latitude_text))
    axes.locator_params(nbins=ticks)
    axes.grid(color="#edf0f3")
    axes.set_axisbelow(True)
    if names and len(longitude) <= MOST_NAMES:
        for name, x, y in zip(stations.station.values.tolist(), longitude, latitude, strict=True):
            axes.annotate(
                name, (x, y), xytext=(0, 8), textcoords="offset points", ha="center", size=8, parse_math=False
            )


def _longitude_text(longitude: float, _position: int | None) -> str:
    within_180 = (longitude + 180) % 360 - 180
    return _degrees_text(within_180, positive="E", negative="W")


def _latitude_text(latitude: float, _position: int | None) -> str:
    """Nothing beyond the poles, where the margin of a map may reach."""
    return _degrees_text(latitude, positive="N", negative="S") if abs(latitude) <= 90 else ""


def _degrees_text(degrees: float, positive: str, negative: str) -> str:
    """Such as 12.5°W. 0° and 180° lie in neither hemisphere, and get no letter."""
    degrees = round(degrees, 6)
    hemisphere = negative if degrees < 0 else positive
    if degrees % 180 == 0:
        hemisphere = ""
    return f"{abs(degrees):.8g}°{hemisphere}"


def pair_histogram(axes: Axes, values: NDArray, label: str) -> None:
    """A histogram, from zero up, of a quantity that each pair has. `label` names it."""
    n_bins = int(np.clip(2 * np.sqrt(len(values)), 8, 40))
    highest = 1.02 * values.max() or 1  # the range must not be empty
    axes.hist(values, n_bins, range=(0, highest), color=BLUE, rwidth=0.9)
    axes.set(xlabel=label, ylabel="Pairs")
    axes.locator_params(axis="x", nbins=4)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.spines[["top", "right"]].set_visible(False)


def column_dates(axes: Axes, times: NDArray[np.datetime64], most: int = 7) -> None:
    """Dates under columns that need not be consecutive days."""
    step = math.ceil(len(times) / most)
    ticks = np.arange(0, len(times), step)
    axes.set_xticks(ticks, np.datetime_as_string(times[ticks], "D"), size=9)
