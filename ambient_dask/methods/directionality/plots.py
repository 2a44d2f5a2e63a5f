"""The figures of [directionality]."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ambient_dask.common.plots import choose, degree_width, draw_map, placed
from ambient_dask.engine.blocks import require
from ambient_dask.methods.directionality.stage import FAN_DIMS

ARC_POINTS = 6  # on the outer edge of a sector
SHORTEST_SECTOR = 0.3  # of a fan's radius, so that a sector of zero strength can be told from one without paths
COMPASS = {"N": (0, 1.08), "E": (1.08, 0), "S": (0, -1.08), "W": (-1.08, 0)}  # in radii of a single fan


class Placement(NamedTuple):
    """Where fans are drawn, in the units of a panel's x and y."""

    centres: NDArray[np.float64]
    """Shape (station, 2)."""
    radius: NDArray[np.float64]
    """Of the longest sector, along x and along y."""


def plot_fans(
    directionality: xr.Dataset, *, station: str | None = None, band: str | None = None, season: str | None = None
) -> Figure:
    """Fan diagrams after Tian and Ritzwoller (2017). Long, blue sectors point the way that strong waves travel.

    Parameters
    ----------
    directionality
        As from `measure_directionality`, or directionality.zarr.
    station
        Draw this station's fan alone. By default, all are drawn on a map.
    band
        Its label, such as ``"5-10 s"``. By default the first.
    season
        Its label, such as ``"DJF"``. By default, all days.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> fans = ad.measure_directionality(examples.stacks(), period_bands=[5, 10])
    >>> figure = ad.plot_fans(fans, station="XX.ALP")
    >>> figure.axes[0].get_title()
    'XX.ALP: Outgoing waves, 5-10 s, all days'
    """
    require(directionality, "plot_fans", "strength", FAN_DIMS)
    fans = choose(directionality[["strength"]], band=band, season=season)
    fans = placed(fans) if station is None else choose(fans, station=station).expand_dims("station")
    strength = fans.strength.transpose("station", "sector").values
    title = f"Outgoing waves, {fans.band.item()}, {fans.season.item()} days"

    figure = Figure((7.5, 6), layout="constrained")
    axes = figure.subplots()
    if station is None:
        placement = _on_map(axes, fans)
        # A percentile, so that a few very strong sectors do not set the scale of all fans.
        full_scale = float(np.nanpercentile(strength, 98)) if np.isfinite(strength).any() else 0
    else:
        placement = _on_compass(axes)
        full_scale = float(np.nan_to_num(strength).max())
        title = f"{station}: {title}"

    sectors = _sectors(strength, fans.sector.values, placement, full_scale or 1)
    axes.add_collection(sectors)
    axes.plot(*placement.centres.T, "k.", markersize=2)
    axes.set_title(title, parse_math=False)
    figure.colorbar(sectors, label="Corrected, down-weighted signal-to-noise ratio", shrink=0.8)
    return figure


def _on_compass(axes: Axes) -> Placement:
    """Prepare a panel for a single fan."""
    for label, (x, y) in COMPASS.items():
        axes.text(x, y, label, ha="center", va="center")
    axes.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.15), aspect=1)
    axes.set_axis_off()
    return Placement(centres=np.zeros((1, 2)), radius=np.ones(2))


def _on_map(axes: Axes, fans: xr.Dataset) -> Placement:
    """Make a panel a map, with fans so small that those of evenly spread stations do not overlap."""
    centres = np.column_stack([fans.longitude.values, fans.latitude.values])
    to_degrees_of_latitude = np.array([degree_width(fans), 1])
    extent = np.ptp(centres * to_degrees_of_latitude, axis=0).max()
    share_of_extent = 0.4 / np.sqrt(len(centres))
    radius = share_of_extent * extent or 0.4  # stations at one place have no extent
    draw_map(axes, fans, margin=1.2 * share_of_extent)
    return Placement(centres, radius / to_degrees_of_latitude)


def _sectors(strength: NDArray, azimuths: NDArray, placement: Placement, full_scale: float) -> PolyCollection:
    """A wedge for each finite strength, shape (station, sector). `azimuths` are the sectors' middles, in degrees."""
    width = 2 * np.pi / len(azimuths)
    angles = np.radians(azimuths)[:, None] + width * np.linspace(-0.5, 0.5, ARC_POINTS)
    arcs = np.stack([np.sin(angles), np.cos(angles)], axis=-1)  # (sector, point, east and north)
    unit_wedges = np.pad(arcs, [(0, 0), (1, 0), (0, 0)])  # each starts at the origin

    stations, sectors = np.nonzero(np.isfinite(strength))
    values = strength[stations, sectors]
    length = SHORTEST_SECTOR + (1 - SHORTEST_SECTOR) * np.minimum(values / full_scale, 1)
    wedges = placement.centres[stations, None] + length[:, None, None] * unit_wedges[sectors] * placement.radius
    collection = PolyCollection(wedges, array=values, cmap="RdYlBu", edgecolors="0.3", linewidths=0.2)
    collection.set_clim(0, full_scale)
    return collection
