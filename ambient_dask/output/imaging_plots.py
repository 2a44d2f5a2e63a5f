"""Figures of the measurements on paths, and all imaging figures of an output folder."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ambient_dask.output.section_plots import (
    choose,
    flagged,
    plain_ticks,
    plot_dost,
    plot_frequency_time,
    plot_record_section,
    sample,
)

__all__ = [
    "plot_convergence",
    "plot_dispersion",
    "plot_dost",
    "plot_fans",
    "plot_frequency_time",
    "plot_record_section",
    "plot_traveltimes",
    "report_figures",
]

POINTS, CURVES = 5000, 300  # pairs that are drawn one by one


def plot_traveltimes(traveltimes: xr.Dataset, wave: str = "rayleigh") -> Figure:
    """Accepted traveltimes against distance, with a panel for each stacking and the count at each period."""
    times = choose(traveltimes, wave=wave)
    values, distance = times.traveltime.transpose("stacking", "period", "pair").values, times.distance.values
    figure = Figure((0.8 + 4.2 * len(values), 4.5), layout="constrained")
    panels = figure.subplots(1, len(values), sharex=True, sharey=True, squeeze=False)[0]
    for axes, stacking, layer in zip(panels, times.stacking.values, values, strict=True):
        for period, own in zip(times.period.values, layer, strict=True):
            rows = np.flatnonzero(np.isfinite(own))
            drawn, label = sample(rows, POINTS), f"{period:g} s: {len(rows):,}"
            axes.plot(distance[drawn], own[drawn], ".", markersize=6 if len(distance) < 500 else 1.5, label=label)
        axes.set(title=f"{wave.capitalize()}, {stacking} stack", xlabel="Distance (km)")
        axes.legend(title="Accepted", loc="upper left", markerscale=1 if len(distance) < 500 else 5, fontsize="small")
    panels[0].set(ylabel="Group traveltime (s)", xlim=(0, 1.05 * distance.max() or 1), ylim=(0, None))
    return figure


def plot_dispersion(dispersion: xr.Dataset, component: str | None = None, stacking: str | None = None) -> Figure:
    """The group and phase velocities that have no flag: single paths, and the median and spread of all."""
    curves = choose(dispersion, component=component, stacking=stacking)
    good, period = ~flagged(curves).transpose("pair", "period").values, curves.period.values
    figure = Figure((9, 4.5), layout="constrained")
    for axes, kind in zip(figure.subplots(1, 2, sharex=True, sharey=True), ("group", "phase"), strict=True):
        values = np.where(good, curves[f"{kind}_velocity"].transpose("pair", "period").values, np.nan)
        rows, some = np.flatnonzero(np.isfinite(values).any(axis=1)), np.isfinite(values).any(axis=0)
        if len(rows):
            axes.plot(period, values[sample(rows, CURVES)].T, ".-", color="0.7", linewidth=0.5, markersize=2, zorder=0)
            low, median, high = np.nanpercentile(values[:, some], [10, 50, 90], axis=0)
            axes.fill_between(period[some], low, high, alpha=0.3, label="10 to 90 %")
            axes.plot(period[some], median, "o-", label=f"Median of up to {len(rows):,} paths")
            axes.legend(loc="upper left")
        else:
            axes.text(0.5, 0.5, "None without a flag", ha="center", transform=axes.transAxes)
        axes.set(title=f"{kind.capitalize()} velocity", xlabel="Period (s)", ylabel="km/s", xscale="log")
        axes.set_xlim(period[0] / 1.1, period[-1] * 1.1)
        plain_ticks(axes.xaxis)
    figure.suptitle(f"{curves.component.item()}, {curves.stacking.item()} stack")
    return figure


def plot_fans(
    directionality: xr.Dataset, band: str | None = None, season: str | None = None, station: str | None = None
) -> Figure:
    """Fan diagrams on a map, or that of one `station`. Long, blue sectors point the way that strong waves travel."""
    fans = choose(directionality[["strength", "heading"]], band=band, season=season)
    title = f"Outgoing waves, {fans.band.item()}, {fans.season.item()} days"
    strength, centres = fans.strength.transpose("station", "sector").values, np.radians(fans.sector.values)
    strongest = float(np.nanpercentile(strength, 98)) if np.isfinite(strength).any() else 0
    width, figure = 2 * np.pi / len(centres), Figure((7.5, 6), layout="constrained")
    angles = centres[:, None] + width * np.linspace(-0.5, 0.5, 6)
    arcs = np.pad(np.stack([np.sin(angles), np.cos(angles)], axis=-1), [(0, 0), (1, 0), (0, 0)])
    axes = figure.subplots()
    if station is not None:
        strength, title = choose(fans, station=station).strength.values[None], f"{station}: {title}"
        places, size = np.zeros((1, 2)), np.ones(2)
        strongest = float(np.nan_to_num(strength).max())
        for label, x, y in zip("NESW", (0, 1.08, 0, -1.08), (1.08, 0, -1.08, 0), strict=True):
            axes.text(x, y, label, ha="center", va="center")
        axes.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.15), aspect=1)
        axes.set_axis_off()
    else:
        east = fans.longitude.values[0] + (fans.longitude.values - fans.longitude.values[0] + 180) % 360 - 180
        places = np.column_stack([east, fans.latitude.values])
        scale = np.array([max(np.cos(np.radians(places[:, 1].mean())), 0.05), 1])
        size = (0.4 * np.ptp(places * scale, axis=0).max() / np.sqrt(len(places)) or 1) / scale
        axes.set(xlabel="Longitude", ylabel="Latitude", aspect=1 / scale[0])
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


def plot_convergence(convergence: xr.Dataset, component: str | None = None) -> Figure:
    """The mean likeness of short stacks to the long one, and the days that each pair needs, for each recipe."""
    data = choose(
        convergence if "recipe" in convergence.dims else convergence.expand_dims(recipe=[""]), component=component
    )
    likeness, needed = (
        data.likeness.transpose("recipe", "pair", "length").values,
        data.days_needed.transpose("recipe", "pair").values,
    )
    known = "distance" in data.coords and bool(np.isfinite(data.distance.values).any())
    position, level = data.distance.values if known else np.arange(data.sizes["pair"]), data.attrs.get("level", 0.9)
    figure = Figure((9.5, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    for number, (name, curves, days) in enumerate(zip(data.recipe.values, likeness, needed, strict=True)):
        some, colour = np.isfinite(curves).any(axis=0), f"C{number}"
        length = data.length.values[some]
        left.plot(length, np.nanmean(curves[:, some], axis=0), "o-", color=colour, label=f"{name} (mean)".strip())
        if some.any():
            left.fill_between(length, *np.nanpercentile(curves[:, some], [10, 90], axis=0), color=colour, alpha=0.15)
        rows = np.flatnonzero(np.isfinite(days))
        drawn, label = sample(rows, POINTS), f"{name} ({len(rows):,} of {len(days):,} reach it)".strip()
        right.plot(position[drawn], days[drawn], ".", color=colour, markersize=8 if len(days) < 500 else 2, label=label)
    left.axhline(level, color="0.4", linestyle=":")
    left.set(xlabel="Days in the short stack", ylabel="Correlation with the long stack", xscale="log", ylim=(0, 1.02))
    plain_ticks(left.xaxis)
    right.set(xlabel="Distance (km)" if known else "Pair", ylabel=f"Days needed for {level:g}", ylim=(0, None))
    left.legend(loc="lower right")
    right.legend(loc="lower right")
    figure.suptitle(f"Convergence of {data.component.item()}")
    return figure


def report_figures(output: Path) -> Iterator[tuple[str, Figure]]:
    """A caption and a figure for each view of the imaging stores that are in an output folder."""
    names = ("stacks", "traveltimes", "dispersion", "directionality", "convergence")
    stores = {name: output / f"{name}.zarr" for name in names}
    found = {name: xr.open_zarr(path, chunks=None) for name, path in stores.items() if (path / "zarr.json").exists()}
    if (stacks := found.get("stacks")) is not None:
        for component in _shown(stacks):
            caption = f"Record section of {component}. A wave that travels from A to B arrives at positive lag."
            yield caption, plot_record_section(stacks, component=component)
        if stacks.sizes["stacking"] > 1:
            fullest = stacks.pair.values[stacks.windows.isel(component=0).values.argmax()]
            yield "The stacks of the pair with the most data, and their DOST planes.", plot_dost(stacks, fullest)
    if (times := found.get("traveltimes")) is not None:
        for wave in times.wave.values:
            if times.reason.sel(wave=wave).values.any():
                yield f"{wave.capitalize()} traveltimes that pass every test.", plot_traveltimes(times, wave)
    if (curves := found.get("dispersion")) is not None:
        for component in _shown(curves):
            yield f"Dispersion of {component}, where it has no flag.", plot_dispersion(curves, component)
        first = curves.isel(stacking=0, component=0)
        best = curves.pair.values[np.log1p(first.snr.where(~flagged(first))).sum("period").values.argmax()]
        # A store that an earlier project file left behind may not match the stacks.
        labels = {"stacking": first.stacking.item(), "component": first.component.item(), "pair": best}
        if stacks is not None and all(label in stacks.indexes[dim] for dim, label in labels.items()):
            caption = "The frequency-time image of the clearest path. Hollow picks are flagged."
            yield caption, plot_frequency_time(stacks, curves, best)
    if (fans := found.get("directionality")) is not None:
        for band in fans.band.values:
            yield (
                f"Fans at {band}. They point the way that the waves travel, away from the source.",
                plot_fans(fans, band),
            )
    if (convergence := found.get("convergence")) is not None:
        yield (
            "How soon short stacks resemble the long one. Shading holds 80 % of the pairs.",
            plot_convergence(convergence),
        )


def _shown(dataset: xr.Dataset) -> list[str]:
    """The first component, and TT for the Love wave."""
    components = dataset.component.values.tolist()
    return [own for index, own in enumerate(components) if index == 0 or own == "TT"]
