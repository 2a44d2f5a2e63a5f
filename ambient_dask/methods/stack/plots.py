"""The figures of [stack]."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.typing import NDArray

from ambient_dask.common.paths import require_stacks
from ambient_dask.common.plots import choose, plain_ticks, sample
from ambient_dask.errors import UsageError
from ambient_dask.signal.dost import dost, octaves, pad_centred
from ambient_dask.signal.tapers import band_taper
from ambient_dask.signal.traces import has_data, in_batches

MOST_WIGGLES = 60  # more pairs than this are drawn as an image
MOST_BINS = 240  # of distance, in that image
PAIRS_PER_BIN = 4  # on average, between those two limits
PAIRS_PER_READ = 2048  # so that the stacks of a large network need not fit in memory
MOST_OCTAVES = 12
FAINTEST = 0.02  # of the greatest modulus: the octaves below the first that reaches this are not drawn


def plot_record_section(
    stacks: xr.Dataset,
    *,
    stacking: str | None = None,
    component: str | None = None,
    band: Sequence[float] | None = None,
    max_pairs: int | None = 6000,
) -> Figure:
    """Stacks against distance, each scaled to its peak. More than 60 pairs are averaged in bins of distance.

    Parameters
    ----------
    stacks
        As from `stack`, or stacks.zarr.
    stacking
        Such as "linear". By default the first.
    component
        Such as "ZZ". By default the first.
    band
        The lower and the upper edge, in Hz, of a band-pass for the stacks. By default they are not filtered.
    max_pairs
        Of more pairs than this, an even sample of about this many is read. None reads all.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> figure = ad.plot_record_section(examples.stacks(), component="TT", band=[0.05, 0.2])
    >>> figure.axes[0].get_title()
    'TT, linear stack, 0.05 to 0.2 Hz: 6 pairs'
    """
    ccf, rate = require_stacks(stacks, "plot_record_section")
    if band is not None and not (np.shape(band) == (2,) and 0 < band[0] < band[1] <= rate / 2):
        raise UsageError(f"band = {band!r} is no band of these stacks.\nGive two rising values up to {rate / 2:g} Hz.")
    if max_pairs is not None and max_pairs < 1:
        raise UsageError(f"max_pairs = {max_pairs} leaves nothing to draw.\nGive 1 or more, or None for all.")
    edges = None if band is None else (band[0], band[1])
    ccf = choose(ccf, stacking=stacking, component=component)
    n_pairs = ccf.sizes["pair"]

    # Pairs of unknown distance are left out. If all are unknown, the pairs are drawn in their order.
    heights = ccf.distance.values if "distance" in ccf.coords else np.full(n_pairs, np.nan)
    label = "Distance (km)"
    if not np.isfinite(heights).any():
        heights = np.arange(n_pairs, dtype=float)
        label = "Pair"
    rows = sample(np.flatnonzero(np.isfinite(heights)), max_pairs)

    figure = Figure((8, 6), layout="constrained")
    axes = figure.subplots()
    if len(rows) <= MOST_WIGGLES:
        traces = _scaled(ccf.isel(pair=rows).values, rate, edges)
        _draw_wiggles(axes, ccf.lag.values, traces, heights[rows])
    else:
        image = _draw_binned(axes, ccf.isel(pair=rows), heights[rows], rate, edges)
        figure.colorbar(image, label="Mean of a bin over its peak")

    title = f"{ccf.component.item()}, {ccf.stacking.item()} stack"
    if band is not None:
        title += f", {band[0]:g} to {band[1]:g} Hz"
    shown = "1 pair" if n_pairs == 1 else f"{n_pairs:,} pairs"
    if len(rows) < n_pairs:
        shown = f"{len(rows):,} of {shown}"
    axes.set(xlabel="Lag (s), positive from A to B", ylabel=label)
    axes.set_title(f"{title}: {shown}", parse_math=False)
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
    pair
        Such as "CI.GLA-CI.PAS". By default the first.
    component
        Such as "ZZ". By default the first.
    stacking
        One or several, each with a column of its own. By default, all.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> figure = ad.plot_dost(examples.stacks(), stacking=["linear", "amplitude"])
    >>> [axes.get_title() for axes in figure.axes[:2]]
    ['Linear stack', 'Amplitude stack']
    """
    ccf, rate = require_stacks(stacks, "plot_dost")
    ccf = choose(ccf, pair=pair, component=component)
    lag = ccf.lag.values
    names = np.atleast_1d(ccf.stacking.values if stacking is None else stacking).tolist()
    chosen = [choose(ccf, stacking=name) for name in names]
    traces = np.nan_to_num([stack.values for stack in chosen]).astype(float)
    traces /= np.abs(traces).max() or 1

    padded = pad_centred(traces)
    moduli = np.abs(dost(padded))
    colour_scale = PowerNorm(gamma=0.5, vmin=0, vmax=moduli.max() or 1)  # the square root lets the noise show
    drawn = octaves(padded.shape[-1])[-MOST_OCTAVES:]
    is_visible = [moduli[:, octave].max() >= FAINTEST * moduli.max() for octave in drawn]
    drawn = drawn[np.argmax(is_visible) :]

    figure = Figure((1.5 + 4 * len(chosen), 5), layout="constrained")
    top, bottom = figure.subplots(2, len(chosen), sharex=True, sharey="row", height_ratios=[1, 3], squeeze=False)
    for column, stack in enumerate(chosen):
        name = stack.stacking.item().replace("_", " ").capitalize()
        top[column].plot(lag, traces[column], color="black", linewidth=0.6)
        top[column].set(title=f"{name} stack", yticks=[], xlim=(lag[0], lag[-1]))
        for octave in drawn:
            mesh = _draw_octave(bottom[column], moduli[column], octave, rate, colour_scale)
        bottom[column].set(xlabel="Lag (s)", yscale="log")
        plain_ticks(bottom[column].yaxis)
    bottom[0].set_ylabel("Frequency (Hz)")
    figure.colorbar(mesh, ax=bottom, label="Modulus of the coefficient")
    figure.suptitle(f"{ccf.pair.item()}, {ccf.component.item()}", parse_math=False)
    return figure


def _draw_wiggles(axes: Axes, lag: NDArray, traces: NDArray, heights: NDArray) -> None:
    """Each trace as a line about its height. One without data is left blank."""
    # A peak takes 0.7 of the mean spacing. Few traces, or all at one height, get a modest size all the same.
    height_range = np.ptp(heights) or max(heights.max(), 1) / 10
    gain = 0.7 * height_range / max(len(traces), 6)
    for height, trace in zip(heights, traces, strict=True):
        wiggle = trace if trace.any() else np.full_like(trace, np.nan)
        axes.plot(lag, height + gain * wiggle, color="black", linewidth=0.6)
    axes.set_xlim(lag[0], lag[-1])


def _draw_binned(
    axes: Axes, ccf: xr.DataArray, heights: NDArray, rate: float, band: tuple[float, float] | None
) -> AxesImage:
    """An image of stacks (pair, lag), each row the mean of those in a bin of height."""
    lag = ccf.lag.values
    n_bins = int(np.clip(len(heights) // PAIRS_PER_BIN, MOST_WIGGLES, MOST_BINS))
    edges = np.histogram_bin_edges(heights, n_bins)
    bins = np.digitize(heights, edges[1:-1])
    sums = np.zeros((n_bins, len(lag)))
    for rows in in_batches(np.arange(len(heights)), PAIRS_PER_READ):
        np.add.at(sums, bins[rows], _scaled(ccf.isel(pair=rows).values, rate, band))
    image = _scaled(sums, rate, band=None)
    extent = (lag[0], lag[-1], edges[0], edges[-1])
    return axes.imshow(image, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", origin="lower", extent=extent)


def _draw_octave(axes: Axes, moduli: NDArray, octave: slice, rate: float, colour_scale: PowerNorm) -> QuadMesh:
    """One octave of the moduli of a DOST, as a row of cells."""
    n_samples = 2 * (len(moduli) - 1)
    n_cells = octave.stop - octave.start
    # An octave is periodic in lag, so its first cell lies half at each end, and is drawn at both.
    cells = np.append(moduli[octave], moduli[octave.start])
    # Cell k is centred at k / n_cells of the padded trace, whose middle is zero lag.
    fractions = (np.arange(n_cells + 2) - 0.5) / n_cells
    lag_edges = (fractions - 0.5) * n_samples / rate
    frequency_edges = np.array([octave.start, octave.stop]) * rate / n_samples
    return axes.pcolormesh(lag_edges, frequency_edges, cells[None], norm=colour_scale, cmap="magma", rasterized=True)


def _scaled(traces: NDArray, rate: float, band: tuple[float, float] | None) -> NDArray:
    """Traces, shape (trace, lag), filtered to a band in Hz and scaled to a peak of one. Zero without data."""
    n_lags = traces.shape[-1]
    traces = np.where(has_data(traces)[:, None], traces, 0)
    if band is not None:
        n_fft = scipy.fft.next_fast_len(2 * n_lags, real=True)  # so that the filter does not wrap round
        taper = band_taper(scipy.fft.rfftfreq(n_fft, 1 / rate), band)
        traces = scipy.fft.irfft(scipy.fft.rfft(traces, n_fft) * taper, n_fft)[:, :n_lags]
    peaks = np.abs(traces).max(axis=-1, keepdims=True)
    return traces / np.where(peaks > 0, peaks, 1)
