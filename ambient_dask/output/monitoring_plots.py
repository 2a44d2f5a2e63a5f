"""Figures of correlations against time, dv/v, symmetric arrivals and beams. None needs pyplot or a screen."""

import difflib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ambient_dask.errors import UsageError
from ambient_dask.stages.blocks import require
from ambient_dask.stages.correlate import DIMS
from ambient_dask.stages.dvv import DIMS as DVV_DIMS

MOST_TIMES = 1500  # columns of an image
REPORT_TIMES = 400  # intervals that the report reads of one pair, since each is a file of its own
FEW = 120  # values that are drawn with markers and bars


def plot_correlations(correlations: xr.Dataset, pair: str | None = None, component: str | None = None) -> Figure:
    """The correlations of one pair against time, each scaled to its greatest value, beside their mean.

    `pair` and `component` are by default the first. Of a long series, evenly spaced intervals are shown.
    """
    ccf = _thinned(_choose(require(correlations, "plot_correlations", "ccf", DIMS), pair=pair, component=component))
    values = ccf.values / np.maximum(np.abs(ccf.values).max(axis=1, keepdims=True), np.finfo(np.float32).tiny)
    figure = Figure(figsize=(9, 5), layout="constrained")
    image, side = figure.subplots(1, 2, sharey=True, width_ratios=[7, 1])
    limit = np.percentile(np.abs(values[np.isfinite(values)]), 99) if np.isfinite(values).any() else 1
    _image(image, ccf, values, "amplitude / its maximum", cmap="RdBu_r", vmin=-limit, vmax=limit)
    side.plot(xr.DataArray(values).mean("dim_0"), ccf.lag.values, "k", linewidth=0.6)
    side.set(xticks=[], title="mean")
    image.set_title(_name(ccf), parse_math=False)
    return figure


def plot_dvv(
    dvv: xr.Dataset,
    pair: str | None = None,
    component: str | None = None,
    band: str | None = None,
    beams: xr.Dataset | None = None,
) -> Figure:
    """dv/v in percent with its standard error, for each source and technique.

    Shows the network's mean, or with `pair` that pair's values, coherence and lag shift. With `beams`, the direction
    of the noise and the likeness of its beam are set below. `band` and `component` are by default the first.
    """
    require(dvv, "plot_dvv", "dvv", DVV_DIMS)
    own = _choose(dvv, band=band) if pair is None else _choose(dvv, band=band, pair=pair, component=component)
    panels: list[tuple[str, str, str | None, float]] = [("dv/v (%)", "network_dvv", "network_error", 100)]
    if pair is not None:
        panels = [("dv/v (%)", "dvv", "error", 100), ("coherence", "coherence", None, 1)]
        panels.append(("lag shift (s)", "lag_shift", "lag_shift_error", 1))
    heights = [2.5] + [1] * (len(panels) - 1 + 2 * (beams is not None))
    figure = Figure(figsize=(9, 1 + 1.2 * sum(heights)), layout="constrained")
    rows = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for axes, (label, name, error_name, scale) in zip(rows, panels, strict=False):
        values = scale * own[name].transpose("source", "technique", "time").values
        errors = scale * own[error_name].transpose("source", "technique", "time").values if error_name else None
        for colour, (i, j) in enumerate(np.ndindex(values.shape[:2])):
            legend = f"{own.technique.values[j]}, {own.source.values[i]}"
            _series(axes, own.time.values, values[i, j], None if errors is None else errors[i, j], colour, legend)
        axes.set_ylabel(label)
    rows[0].axhline(0, color="0.6", linewidth=0.6, zorder=0)
    rows[0].legend(ncols=2, fontsize="small")
    rows[0].set_title(f"{'Network' if pair is None else _name(own)}, {own.band.item()} Hz", parse_math=False)
    if beams is not None:
        _beam_series(beams, back_azimuth=rows[-2], coherence=rows[-1])
    _dates(rows[-1])
    return figure


def plot_symmetry(symmetry: xr.Dataset, pair: str | None = None, component: str | None = None) -> Figure:
    """The strength and the symmetry of one pair against time, with its tracked arrivals and their dv/v.

    After figure 4 of Sabra et al. (2006). `pair` and `component` are by default the first.
    """
    require(symmetry, "plot_symmetry", "symmetry", DIMS)
    own = _choose(symmetry, pair=pair, component=component)
    times, changes = (own[name].transpose("arrival", "time").values for name in ("arrival_time", "dvv"))
    panel = _thinned(own[["symmetry", "snr"]].transpose("time", "lag"))
    if np.isfinite(times).any():
        panel = panel.sel(lag=slice(0, 1.5 * np.nanmax(times)))
    figure = Figure(figsize=(9, 8), layout="constrained")
    strength, likeness, change = figure.subplots(3, sharex=True, height_ratios=[3, 3, 2])
    decibels = 20 * np.log10(np.maximum(panel.snr.values, 1))
    _image(strength, panel, decibels, "weaker side over noise (dB)", cmap="magma", vmin=0)
    _image(likeness, panel, panel.symmetry.values, "symmetry R", cmap="Greys", vmin=0, vmax=1)
    for i in np.flatnonzero(np.isfinite(times).any(axis=1)):
        likeness.plot(own.time.values, times[i], ".", color=f"C{i}", markersize=3)
        first = times[i][np.isfinite(times[i])][0]
        change.plot(own.time.values, 100 * changes[i], ".", color=f"C{i}", markersize=3, label=f"{first:.2f} s")
    if change.lines:
        change.legend(ncols=4, fontsize="small", title="first seen at", title_fontsize="small", markerscale=3)
    else:
        change.text(0.5, 0.5, "no symmetric arrival", ha="center", transform=change.transAxes)
    change.set_ylabel("dv/v (%)")
    strength.set_title(_name(own), parse_math=False)
    return figure


def plot_emergence(symmetry: xr.Dataset, pair: str | None = None, component: str | None = None) -> Figure:
    """How the symmetry of one pair's arrivals rises with the averaging time, and its noise falls.

    After figure 3 of Sabra et al. (2006). `pair` and `component` are by default the first.
    """
    require(symmetry, "plot_emergence", "noise", ("pair", "component", "averaging"))
    own = _choose(symmetry, pair=pair, component=component)
    hours, lags = own.averaging.values / 3600, own.arrival_time.load().median("time").dropna("arrival").values
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    for i, lag in enumerate(lags):
        left.plot(hours, own.mean_symmetry.sel(lag=lag, method="nearest"), "o-", color=f"C{i}", label=f"{lag:.2f} s")
    left.axhline(symmetry.attrs.get("threshold", 0.9), color="0.5", linestyle=":", label="threshold")
    right.plot(hours, own.noise.values, "ko-", label="measured")
    right.plot(hours, own.predicted_noise.values, "--", color="C3", label=r"$1 / \sqrt{2 B T}$")
    left.set_ylabel("mean symmetry R")
    right.set(xscale="log", yscale="log", ylabel="standard deviation of the noise")
    for axes in (left, right):
        axes.set_xlabel("averaging time (hours)")
        axes.set_xticks(hours, [f"{hour:.3g}" for hour in hours])
        axes.set_xticks([], minor=True)
        axes.legend(fontsize="small")
    figure.suptitle(_name(own), parse_math=False)
    return figure


def plot_beam(beams: xr.Dataset, time: Any = None) -> Figure:
    """The mean beam, or that of the interval nearest to `time`, beside the course of its peak and its coherence."""
    power = require(beams, "plot_beam", "power", ("time", "back_azimuth", "slowness"))
    power = beams.mean_power if time is None else power.sel(time=time, method="nearest")
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    polar = left.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    slowness = power.slowness.values
    edges = np.concatenate([[0], (slowness[1:] + slowness[:-1]) / 2, slowness[-1:]])
    step = 2 * np.pi / power.sizes["back_azimuth"]
    angles = (np.arange(power.sizes["back_azimuth"] + 1) - 0.5) * step
    mesh = polar.pcolormesh(angles, edges, power.transpose("slowness", "back_azimuth").values, rasterized=True)
    polar.set_thetalim(0, 2 * np.pi)
    polar.grid(color="white", alpha=0.3)
    polar.tick_params(axis="y", colors="white", labelsize="small")
    left.colorbar(mesh, label="beam power", shrink=0.7)
    when = "Mean beam" if time is None else str(power.time.values.astype("datetime64[m]")).replace("T", " ")
    polar.set_title(f"{when}: back-azimuth and slowness (s/km)", fontsize="medium")
    rows = right.subplots(3, sharex=True)
    _beam_series(beams, back_azimuth=rows[0], velocity=rows[1], coherence=rows[2])
    _dates(rows[2])
    return figure


def report_figures(output: Path) -> Iterator[tuple[str, Figure]]:
    """A caption and a figure for each overview that the stores in an output folder allow."""
    dvv, symmetry, beams = (_stored(output / f"{name}.zarr") for name in ("dvv", "symmetry", "beams"))
    if dvv is not None:
        beside = "" if beams is None else " Below are the direction of the noise, and its beam's likeness to the mean."
        for band in dvv.band.values:
            caption = f"dv/v of the network at {band} Hz, with its standard error. Positive means faster.{beside}"
            yield caption, plot_dvv(dvv, band=band, beams=beams)
        pair, component = _best(dvv.reference_windows.isel(source=0))
        few = _thinned(dvv, REPORT_TIMES)
        caption = "The pair with the fullest reference. A lag shift beyond its error is a fault of a clock."
        yield caption, plot_dvv(few, pair, component)
        if (correlations := _stored(output / "correlations.zarr")) is not None:
            few = _thinned(correlations, REPORT_TIMES)
            yield "The correlations of that pair against time.", plot_correlations(few, pair, component)
    if symmetry is not None:
        some = symmetry.isel(pair=slice(64))
        pair, component = _best(some.arrival_time.count(("time", "arrival")))
        few = _thinned(symmetry, REPORT_TIMES)
        yield "Arrivals that both sides share, and their change of velocity.", plot_symmetry(few, pair, component)
        if symmetry.sizes["averaging"] > 1:
            yield "How they emerge with the averaging time.", plot_emergence(symmetry, pair, component)
    if beams is not None:
        yield "Where the noise comes from.", plot_beam(beams)


def _stored(store: Path) -> xr.Dataset | None:
    return xr.open_zarr(store, chunks=None) if (store / "zarr.json").exists() else None


def _best(score: xr.DataArray) -> tuple[str, str]:
    """The pair and the component with the highest score."""
    i, j = np.unravel_index(
        score.transpose("pair", "component").values.argmax(), (score.pair.size, score.component.size)
    )
    return str(score.pair.values[i]), str(score.component.values[j])


def _choose(data: Any, **labels: str | None) -> Any:
    """One label along each dimension, by default the first."""
    for dim, label in labels.items():
        index = data.indexes[dim]
        if label is not None and label not in index:
            close = difflib.get_close_matches(str(label), list(map(str, index[:2000])), cutoff=0)
            raise UsageError(f"There is no {dim} {label}.\nThey are named like {', '.join(close)}.")
        data = data.isel({dim: 0 if label is None else index.get_loc(label)})
    return data


def _thinned(data: Any, most: int = MOST_TIMES) -> Any:
    return data.isel(time=slice(None, None, -(-data.sizes["time"] // most)))


def _name(data: xr.Dataset | xr.DataArray) -> str:
    return f"{data.pair.item()} {data.component.item()}"


def _image(axes: Axes, like: xr.Dataset | xr.DataArray, values: NDArray, label: str, **style: Any) -> None:
    """Values of shape (time, lag). Each fills its interval."""
    time, lag = like.time.values, like.lag.values
    last = time[-1] + (np.diff(time).min() if len(time) > 1 else np.timedelta64(like.attrs.get("interval", 86400), "s"))
    lags = np.append(lag, 2 * lag[-1] - lag[-2]) - (lag[1] - lag[0]) / 2
    image = axes.pcolormesh(np.append(time, last), lags, values.T, rasterized=True, **style)
    axes.figure.colorbar(image, ax=axes, label=label, pad=0.01)
    axes.set_ylabel("lag (s)")
    _dates(axes)


def _series(axes: Axes, time: NDArray, values: NDArray, errors: NDArray | None, colour: int, label: str) -> None:
    few = len(time) <= FEW
    axes.plot(time, values, "o-", color=f"C{colour}", markersize=3 if few else 1, linewidth=0.8, label=label)
    if errors is not None and few:
        axes.vlines(time, values - errors, values + errors, color=f"C{colour}", linewidth=0.8)
    elif errors is not None:
        axes.fill_between(time, values - errors, values + errors, color=f"C{colour}", alpha=0.2, linewidth=0)


def _beam_series(beams: xr.Dataset, **rows: Axes) -> None:
    series = {
        "back_azimuth": ("peak_back_azimuth", "back-azimuth (°)"),
        "velocity": ("peak_velocity", "velocity (km/s)"),
        "coherence": ("coherence", "beam coherence"),
    }
    for key, axes in rows.items():
        axes.plot(beams.time.values, beams[series[key][0]].values, "k.", markersize=4)
        axes.set_ylabel(series[key][1])
        axes.ticklabel_format(axis="y", useOffset=False)
    rows["back_azimuth"].set(ylim=(0, 360), yticks=range(0, 361, 90))


def _dates(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
