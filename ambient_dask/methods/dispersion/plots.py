"""The figures of [dispersion]."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ambient_dask.common.paths import distances, require_stacks, round_periods
from ambient_dask.common.plots import choose, plain_ticks, sample, say_empty, stage_settings
from ambient_dask.methods.dispersion.settings import DispersionSettings
from ambient_dask.methods.dispersion.stage import flagged
from ambient_dask.signal.ftan import Analysis, fold
from ambient_dask.signal.narrow_band import NarrowBand

MOST_CURVES = 300  # pairs that are drawn one by one
IMAGE_PERIODS = 120  # columns of a frequency-time image
IMAGE_VELOCITIES = 200  # its rows
IMAGE_MARGIN = 1.2  # it reaches this factor past the periods that were measured


def plot_dispersion(dispersion: xr.Dataset, component: str | None = None, stacking: str | None = None) -> Figure:
    """The group and phase velocities that have no flag: single paths, and the median and spread of all."""
    curves = choose(dispersion, component=component, stacking=stacking)
    good = ~flagged(curves).transpose("pair", "period").values
    periods = curves.period.values

    figure = Figure((9, 4.5), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, kind in zip(panels, ("group", "phase"), strict=True):
        velocities = curves[f"{kind}_velocity"].transpose("pair", "period").values
        _draw_curves(axes, periods, np.where(good, velocities, np.nan))
        axes.set(title=f"{kind.capitalize()} velocity", xlabel="Period (s)", ylabel="Velocity (km/s)", xscale="log")
        axes.label_outer()
        axes.set_xlim(periods[0] / 1.1, periods[-1] * 1.1)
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
        Without it, those are the defaults of `measure_dispersion`, and no picks are drawn.
    pair
        Its name, such as ``"XX.ALP-XX.COL"``. By default the first.
    component
        Such as ``"ZZ"``. By default the first.
    stacking
        Such as ``"linear"``. By default the first.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> stacks = examples.stacks()
    >>> curves = ad.measure_dispersion(stacks, periods=[5, 6, 8, 10])
    >>> figure = ad.plot_frequency_time(stacks, dispersion=curves, pair="XX.ALP-XX.COL", component="TT")
    >>> figure.axes[0].get_title()
    'XX.ALP-XX.COL, 128.1 km, TT, linear stack'
    """
    ccf, rate = require_stacks(stacks, "plot_frequency_time")
    labels = {"pair": pair, "component": component, "stacking": stacking}
    settings = DispersionSettings().model_dump()
    if dispersion is None:
        picks = None
        shown_periods = round_periods(stacks, rate)
    else:
        picks = choose(dispersion, **labels)
        shown_periods = picks.period.values
        labels = {dim: picks[dim].item() for dim in labels}
        settings |= stage_settings(dispersion, "dispersion")
    ccf = choose(ccf, **labels)
    distance = distances(ccf, "dispersion").item()

    shortest = max(shown_periods[0] / IMAGE_MARGIN, 2 / rate)
    periods = np.geomspace(shortest, shown_periods[-1] * IMAGE_MARGIN, IMAGE_PERIODS)
    analysis = Analysis(rate=rate, periods=tuple(periods), velocities=settings["velocities"], alpha=settings["alpha"])
    velocities = np.linspace(*analysis.velocities, IMAGE_VELOCITIES)
    image = _envelopes(analysis, ccf.values, distance, velocities)

    figure = Figure((7.5, 5), layout="constrained")
    axes = figure.subplots()
    mesh = axes.pcolormesh(periods, velocities, image, cmap="YlGnBu", vmin=0, vmax=1, rasterized=True)
    figure.colorbar(mesh, label="Envelope over its peak")
    if picks is not None:
        _draw_picks(axes, picks)
    axes.set(xlabel="Period (s)", ylabel="Velocity (km/s)", xscale="log", ylim=analysis.velocities)
    plain_ticks(axes.xaxis)
    title = f"{ccf.pair.item()}, {distance:.4g} km, {ccf.component.item()}, {ccf.stacking.item()} stack"
    axes.set_title(title, parse_math=False)
    return figure


def _draw_curves(axes: Axes, periods: NDArray, velocities: NDArray) -> None:
    """Single curves of shape (pair, period) in grey, under their median and percentiles."""
    measured = np.isfinite(velocities)
    pairs = np.flatnonzero(measured.any(axis=1))
    if not len(pairs):
        say_empty(axes, "None without a flag")
        return
    drawn = velocities[sample(pairs, MOST_CURVES)]
    axes.plot(periods, drawn.T, ".-", color="0.7", linewidth=0.5, markersize=2, zorder=0)

    has_values = measured.any(axis=0)
    low, median, high = np.nanpercentile(velocities[:, has_values], [10, 50, 90], axis=0)
    axes.fill_between(periods[has_values], low, high, alpha=0.3, label="10 to 90 %")
    axes.plot(periods[has_values], median, "o-", label=f"Median of up to {len(pairs):,} paths")
    axes.legend(fontsize="small")


def _envelopes(analysis: Analysis, ccf: NDArray, distance: float, velocities: NDArray) -> NDArray:
    """The envelope of one folded correlation over its peak, shape (velocity, period). NaN if it cannot be measured."""
    image = np.full((len(velocities), len(analysis.periods)), np.nan)
    for batch in analysis.batches(fold(ccf[None]), np.array([distance])):  # one batch, or none
        for column, period in enumerate(analysis.periods):
            # Sampled as a band four times as wide would be, so that the image is smooth.
            band = NarrowBand(batch.spectra, 1 / period, batch.alpha, lowest_alpha=batch.lowest_alpha / 16)
            times = np.arange(band.power.size) * band.step
            power = np.interp(distance / velocities, times, band.power[0], right=0)
            image[:, column] = np.sqrt(power / (power.max() or 1))
    return image


def _draw_picks(axes: Axes, picks: xr.Dataset) -> None:
    """Hollow markers with error bars for all velocities of one stack, and filled ones for those without a flag."""
    periods = picks.period.values
    is_flagged = flagged(picks).values
    for kind, colour, marker in (("phase", "crimson", "s"), ("group", "orange", "o")):
        velocities = picks[f"{kind}_velocity"].values
        errors = picks.get(f"{kind}_error")
        axes.errorbar(periods, velocities, errors, fmt=marker, color=colour, markerfacecolor="none", markersize=5)
        good_velocities = np.where(is_flagged, np.nan, velocities)
        axes.plot(periods, good_velocities, marker, color=colour, markersize=5, label=kind.capitalize())
    axes.legend(loc="upper left")
