"""The figures of [stack]."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ambient_dask.common.paths import require_stacks
from ambient_dask.common.plots import choose, plain_ticks, sample
from ambient_dask.errors import UsageError
from ambient_dask.signal.dost import dost, octaves, pad_centred
from ambient_dask.signal.tapers import band_taper
from ambient_dask.signal.traces import has_data

WIGGLES, ROWS = 60, 240  # more pairs than the first are drawn as an image, with up to this many rows
SLAB = 2048  # pairs that are read at a time
FAINTEST = 0.02  # of the greatest modulus: the octaves below the first that reaches this are not drawn


def plot_record_section(
    stacks: xr.Dataset,
    *,
    stacking: str | None = None,
    component: str | None = None,
    band: tuple[float, float] | None = None,
    max_pairs: int | None = 6000,
) -> Figure:
    """Stacks against distance, each scaled to its peak. More than 60 pairs are averaged in bins of distance.

    Parameters
    ----------
    stacks
        As from `stack`, or stacks.zarr.
    stacking, component
        By default the first.
    band
        Hz, to which the stacks are filtered. By default they are not.
    max_pairs
        Of more pairs than this, an even sample of about this many is read. None reads all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    ccf, rate = require_stacks(stacks, "plot_record_section")
    if band is not None and not (np.shape(band) == (2,) and 0 < band[0] < band[1] <= rate / 2):
        raise UsageError(f"band = {band!r} is no band of these stacks.\nGive two rising values up to {rate / 2:g} Hz.")
    if max_pairs is not None and max_pairs < 1:
        raise UsageError(f"max_pairs = {max_pairs} leaves nothing to draw.\nGive 1 or more, or None for all.")
    ccf, count = choose(ccf, stacking=stacking, component=component), ccf.sizes["pair"]
    distance = ccf.distance.values if "distance" in ccf.coords else np.full(count, np.nan)
    rows = np.flatnonzero(np.isfinite(distance))
    height, label = (distance, "Distance (km)") if len(rows) else (np.arange(count, dtype=float), "Pair")
    rows = sample(rows if len(rows) else np.arange(count), max_pairs)
    figure = Figure((8, 6), layout="constrained")
    axes, lag = figure.subplots(), ccf.lag.values
    if len(rows) <= WIGGLES:
        gain = 0.7 * (np.ptp(height[rows]) or max(height[rows].max(), 1) / 10) / max(len(rows), 6)
        for offset, trace in zip(height[rows], _scaled(ccf.isel(pair=rows).values, rate, band), strict=True):
            axes.plot(lag, offset + gain * np.where(trace.any(), trace, np.nan), color="black", linewidth=0.6)
        axes.set_xlim(lag[0], lag[-1])
    else:
        edges = np.histogram_bin_edges(height[rows], int(np.clip(len(rows) // 4, WIGGLES, ROWS)))
        image = np.zeros((len(edges) - 1, len(lag)))
        for part in np.array_split(rows, -(-len(rows) // SLAB)):
            np.add.at(image, np.digitize(height[part], edges[1:-1]), _scaled(ccf.isel(pair=part).values, rate, band))
        extent = (lag[0], lag[-1], edges[0], edges[-1])
        style: dict[str, Any] = {
            "cmap": "RdBu_r",
            "vmin": -1,
            "vmax": 1,
            "aspect": "auto",
            "origin": "lower",
            "extent": extent,
        }
        figure.colorbar(axes.imshow(_scaled(image, rate, None), **style), label="Mean of a bin over its peak")
    shown = f"{len(rows):,} of {count:,} pairs" if len(rows) < count else f"{count:,} pair{'s' * (count > 1)}"
    filtered = f", {band[0]:g} to {band[1]:g} Hz" if band is not None else ""
    axes.set(xlabel="Lag (s), positive from A to B", ylabel=label)
    axes.set_title(f"{ccf.component.item()}, {ccf.stacking.item()} stack{filtered}: {shown}", parse_math=False)
    return figure


def plot_dost(
    stacks: xr.Dataset,
    *,
    pair: str | None = None,
    component: str | None = None,
    stacking: str | Sequence[str] | None = None,
) -> Figure:
    """One pair's stacks over their DOST planes, on one scale: before and after a filter.

    Parameters
    ----------
    stacks
        As from `stack`, or stacks.zarr.
    pair, component
        By default the first.
    stacking
        One or several, each with a column of its own. By default, all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    ccf, rate = require_stacks(stacks, "plot_dost")
    ccf = choose(ccf, pair=pair, component=component)
    names = np.atleast_1d(ccf.stacking.values if stacking is None else stacking).tolist()
    traces = [choose(ccf, stacking=name) for name in names]
    values = np.nan_to_num([trace.values for trace in traces]).astype(float)
    values /= np.abs(values).max() or 1
    moduli, lag = np.abs(dost(pad_centred(values))), ccf.lag.values
    n, scale = 2 * (moduli.shape[-1] - 1), PowerNorm(0.5, 0, moduli.max() or 1)
    bands = octaves(n)[-12:]
    bands = bands[np.argmax([moduli[:, own].max() >= FAINTEST * moduli.max() for own in bands]) :]
    figure = Figure((1.5 + 4 * len(traces), 5), layout="constrained")
    grid = figure.subplots(2, len(traces), sharex=True, sharey="row", height_ratios=[1, 3], squeeze=False)
    for (above, below), trace, own, plane in zip(grid.T, traces, values, moduli, strict=True):
        above.plot(lag, own, color="black", linewidth=0.6)
        above.set(
            title=f"{trace.stacking.item().replace('_', ' ').capitalize()} stack", yticks=[], xlim=(lag[0], lag[-1])
        )
        for octave in bands:
            times = ((np.arange(octave.start + 2) - 0.5) / octave.start - 0.5) * n / rate
            edges = np.array([octave.start, octave.stop]) * rate / n
            row = np.append(plane[octave], plane[octave.start])  # an octave is periodic
            mesh = below.pcolormesh(times, edges, row[None], norm=scale, cmap="magma", rasterized=True)
        below.set(xlabel="Lag (s)", yscale="log")
        plain_ticks(below.yaxis)
    grid[1, 0].set_ylabel("Frequency (Hz)")
    figure.colorbar(mesh, ax=grid[1], label="Modulus of the coefficient")
    figure.suptitle(f"{ccf.pair.item()}, {ccf.component.item()}", parse_math=False)
    return figure


def _scaled(traces: NDArray, rate: float, band: tuple[float, float] | None) -> NDArray:
    """With a peak of one, and zero without data."""
    traces, count = np.where(has_data(traces)[:, None], traces, 0), traces.shape[-1]
    if band is not None:
        n = scipy.fft.next_fast_len(2 * count, real=True)
        traces = scipy.fft.irfft(scipy.fft.rfft(traces, n) * band_taper(scipy.fft.rfftfreq(n, 1 / rate), band), n)
    peak = np.abs(traces[:, :count]).max(axis=-1, keepdims=True)
    return traces[:, :count] / np.where(peak > 0, peak, 1)
