"""The figures of [directionality]."""

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ambient_dask.common.plots import choose, degree_width, draw_map, placed
from ambient_dask.engine.blocks import require
from ambient_dask.methods.directionality.stage import FAN_DIMS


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
        By default, all days.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(directionality, "plot_fans", "strength", FAN_DIMS)
    fans = choose(directionality[["strength"]], band=band, season=season)
    fans = placed(fans) if station is None else choose(fans, station=station).expand_dims("station")
    title = f"Outgoing waves, {fans.band.item()}, {fans.season.item()} days"
    strength, centres = fans.strength.transpose("station", "sector").values, np.radians(fans.sector.values)
    strongest = float(np.nanpercentile(strength, 98)) if np.isfinite(strength).any() else 0
    width, figure = 2 * np.pi / len(centres), Figure((7.5, 6), layout="constrained")
    angles = centres[:, None] + width * np.linspace(-0.5, 0.5, 6)
    arcs = np.pad(np.stack([np.sin(angles), np.cos(angles)], axis=-1), [(0, 0), (1, 0), (0, 0)])
    axes = figure.subplots()
    if station is not None:
        title, places, size = f"{station}: {title}", np.zeros((1, 2)), np.ones(2)
        strongest = float(np.nan_to_num(strength).max())
        for label, x, y in zip("NESW", (0, 1.08, 0, -1.08), (1.08, 0, -1.08, 0), strict=True):
            axes.text(x, y, label, ha="center", va="center")
        axes.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.15), aspect=1)
        axes.set_axis_off()
    else:
        places = np.column_stack([fans.longitude.values, fans.latitude.values])
        scale, share = np.array([degree_width(fans), 1]), 0.4 / np.sqrt(len(places))  # of the network, for one fan
        size = (share * np.ptp(places * scale, axis=0).max() or 0.4) / scale
        draw_map(axes, fans, margin=1.2 * share)
    rows, sectors = np.nonzero(np.isfinite(strength))
    values = strength[rows, sectors]
    radius = 0.3 + 0.7 * np.minimum(values / (strongest or 1), 1)
    wedges = places[rows, None] + radius[:, None, None] * arcs[sectors] * size
    collection = PolyCollection(wedges, array=values, cmap="RdYlBu", edgecolors="0.3", linewidths=0.2)
    collection.set_clim(0, strongest or 1)
    axes.add_collection(collection)
    axes.plot(*places.T, "k.", markersize=2)
    axes.set_title(title, parse_math=False)
    figure.colorbar(collection, label="Corrected, down-weighted signal-to-noise ratio", shrink=0.8)
    return figure
