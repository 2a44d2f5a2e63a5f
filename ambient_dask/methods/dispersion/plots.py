"""The figures of [dispersion]."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ambient_dask.common.paths import distances, require_stacks, round_periods
from ambient_dask.common.plots import choose, plain_ticks, sample, say_empty, stage_settings
from ambient_dask.signal.ftan import Analysis, fold
from ambient_dask.signal.narrow_band import NarrowBand

CURVES = 300  # pairs that are drawn one by one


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
            axes.legend(fontsize="small")
        else:
            say_empty(axes, "None without a flag")
        axes.set(title=f"{kind.capitalize()} velocity", xlabel="Period (s)", ylabel="Velocity (km/s)", xscale="log")
        axes.label_outer()
        axes.set_xlim(period[0] / 1.1, period[-1] * 1.1)
        plain_ticks(axes.xaxis)
    figure.suptitle(f"{curves.component.item()}, {curves.stacking.item()} stack")
    return figure


def plot_frequency_time(
    stacks: xr.Dataset,
    *,
    dispersion: xr.Dataset | None = None,
    pair: str | None = None,
    component: str | None = None,
    stacking: str | None = None,
) -> Figure:
    """The envelope of one folded stack against period and velocity, with the picks of `dispersion`.

    Each band is scaled to its peak, and drawn at its central period. Flagged picks are hollow.

    Parameters
    ----------
    stacks
        As from `stack`, or stacks.zarr.
    dispersion
        As from `measure_dispersion`, or dispersion.zarr. It also sets the periods, the velocities and the bands.
    pair, component, stacking
        By default the first.

    Returns
    -------
    matplotlib.figure.Figure
    """
    ccf, rate = require_stacks(stacks, "plot_frequency_time")
    picks = choose(dispersion, pair=pair, component=component, stacking=stacking) if dispersion is not None else None
    labels = {"pair": pair, "component": component, "stacking": stacking}
    ccf = choose(ccf, **({dim: picks[dim].item() for dim in labels} if picks is not None else labels))
    settings = stage_settings(dispersion, "dispersion") if dispersion is not None else {}
    own = picks.period.values if picks is not None else round_periods(stacks, rate)
    periods = np.geomspace(max(own[0] / 1.2, 2 / rate), own[-1] * 1.2, 120)
    distance = distances(ccf, "dispersion").item()
    analysis = Analysis(rate, tuple(periods), settings.get("velocities", (1.5, 5)), settings.get("alpha"))
    velocities = np.linspace(*analysis.velocities, 200)
    image = np.full((len(velocities), len(periods)), np.nan)
    for batch in analysis.batches(fold(ccf.values[None]), np.array([distance])):
        for column, period in enumerate(periods):
            band = NarrowBand(batch.spectra, 1 / period, batch.alpha, batch.lowest_alpha / 16)  # densely sampled
            power = np.interp(distance / velocities, np.arange(band.power.size) * band.step, band.power[0], right=0)
            image[:, column] = np.sqrt(power / (power.max() or 1))
    figure = Figure((7.5, 5), layout="constrained")
    axes = figure.subplots()
    mesh = axes.pcolormesh(periods, velocities, image, cmap="YlGnBu", vmin=0, vmax=1, rasterized=True)
    figure.colorbar(mesh, label="Envelope over its peak")
    if picks is not None:
        bad = flagged(picks).values
        for kind, colour, marker in (("phase", "crimson", "s"), ("group", "orange", "o")):
            values, error = picks[f"{kind}_velocity"].values, picks.get(f"{kind}_error")
            axes.errorbar(own, values, error, fmt=marker, color=colour, markerfacecolor="none", markersize=5)
            axes.plot(own, np.where(bad, np.nan, values), marker, color=colour, markersize=5, label=kind.capitalize())
        axes.legend(loc="upper left")
    axes.set(xlabel="Period (s)", ylabel="Velocity (km/s)", xscale="log", ylim=analysis.velocities)
    plain_ticks(axes.xaxis)
    title = f"{ccf.pair.item()}, {distance:.4g} km, {ccf.component.item()}, {ccf.stacking.item()} stack"
    axes.set_title(title, parse_math=False)
    return figure


def flagged(dispersion: xr.Dataset) -> xr.DataArray:
    """Whether a measurement has any flag."""
    return dispersion.short_path | dispersion.weak_signal | dispersion.at_edge
