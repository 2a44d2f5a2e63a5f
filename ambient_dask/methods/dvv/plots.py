"""The figures of [dvv]."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ambient_dask.common.plots import choose, date_ticks
from ambient_dask.common.time_plots import FEW, draw_beam_series, time_step, trace_name
from ambient_dask.engine.blocks import require
from ambient_dask.errors import UsageError
from ambient_dask.methods.dvv.stage import DIMS as DVV_DIMS


def plot_dvv(
    dvv: xr.Dataset,
    *,
    pair: str | None = None,
    component: str | None = None,
    band: str | None = None,
    beams: xr.Dataset | None = None,
) -> Figure:
    """dv/v in percent with its standard error, for each source and technique.

    Parameters
    ----------
    dvv
        As from `measure_dvv`, or dvv.zarr.
    pair
        Draw this pair's values, with its coherence and its lag shift. By default, the network's mean is drawn.
    component
        Of `pair`. By default the first.
    band
        Its label, such as ``"0.1-0.9 Hz"``. By default the first.
    beams
        As from `beamform`, or beams.zarr. The direction of the noise and the likeness of its beam are set below.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(dvv, "plot_dvv", "dvv", DVV_DIMS)
    if pair is None and component is not None:
        raise UsageError("The network's dv/v is a mean over all components.\nGive a pair too, or leave component out.")
    own = choose(dvv, band=band) if pair is None else choose(dvv, band=band, pair=pair, component=component)
    panels: list[tuple[str, str, str | None, float]] = [("dv/v (%)", "network_dvv", "network_error", 100)]
    if pair is not None:
        panels = [("dv/v (%)", "dvv", "error", 100), ("Coherence", "coherence", None, 1)]
        panels.append(("Lag shift (s)", "lag_shift", "lag_shift_error", 1))
    heights = [2.5] + [1] * (len(panels) - 1 + 2 * (beams is not None))
    figure = Figure(figsize=(9, 1 + 1.2 * sum(heights)), layout="constrained")
    rows = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for axes, (label, name, error_name, scale) in zip(rows, panels, strict=False):
        values = scale * own[name].transpose("source", "technique", "time").values
        errors = scale * own[error_name].transpose("source", "technique", "time").values if error_name else None
        for colour, (i, j) in enumerate(np.ndindex(values.shape[:2])):
            legend = f"{own.technique.values[j]}, {own.source.values[i]}"
            # Side by side within the interval, or the last error bar would hide the others.
            time = own.time.values + time_step(own) * colour // 25
            _series(axes, time, values[i, j], None if errors is None else errors[i, j], colour, legend)
        axes.set_ylabel(label)
    rows[0].axhline(0, color="0.6", linewidth=0.6, zorder=0)
    rows[0].legend(ncols=2, fontsize="small")
    rows[0].set_title(f"{'Network' if pair is None else trace_name(own)}, {own.band.item()}", parse_math=False)
    if beams is not None:
        draw_beam_series(beams, back_azimuth=rows[-2], coherence=rows[-1])
    date_ticks(rows[-1])
    return figure


def _series(axes: Axes, time: NDArray, values: NDArray, errors: NDArray | None, colour: int, label: str) -> None:
    few = len(time) <= FEW
    axes.plot(time, values, "o-", color=f"C{colour}", markersize=3 if few else 1, linewidth=0.8, label=label)
    if errors is not None and few:
        axes.vlines(time, values - errors, values + errors, color=f"C{colour}", linewidth=0.8)
    elif errors is not None:
        axes.fill_between(time, values - errors, values + errors, color=f"C{colour}", alpha=0.2, linewidth=0)
