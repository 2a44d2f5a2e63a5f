"""The figures of [dvv]."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ambient_dask.common.plots import choose, date_ticks
from ambient_dask.common.time_plots import FEW_TIMES, draw_beam_series, time_step, trace_name
from ambient_dask.engine.blocks import require
from ambient_dask.errors import UsageError
from ambient_dask.methods.dvv.stage import DIMS as DVV_DIMS


class Panel(NamedTuple):
    """One variable against time."""

    label: str
    variable: str
    error: str | None = None
    scale: float = 1


NETWORK_PANELS = (Panel("dv/v (%)", "network_dvv", error="network_error", scale=100),)
PAIR_PANELS = (
    Panel("dv/v (%)", "dvv", error="error", scale=100),
    Panel("Coherence", "coherence"),
    Panel("Lag shift (s)", "lag_shift", error="lag_shift_error"),
)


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
        The pair to draw, such as ``"XX.A-XX.B"``, with its coherence and its lag shift. By default, the network's mean.
    component
        The component of `pair`, such as ``"ZZ"``. By default, the first.
    band
        The label of the band, such as ``"0.1-0.9 Hz"``. By default, the first.
    beams
        As from `beamform`, or beams.zarr. Two more panels then show the back-azimuth of the noise, and the
        correlation coefficient of each beam with the mean beam. By default, they are left out.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> dvv = ad.measure_dvv(examples.correlations(), band=(0.34, 0.44), coda=(20, 190)).compute()
    >>> figure = ad.plot_dvv(dvv, pair=dvv.pair.values[0], component="ZZ")
    >>> [axes.get_ylabel() for axes in figure.axes]
    ['dv/v (%)', 'Coherence', 'Lag shift (s)']
    """
    require(dvv, "plot_dvv", "dvv", DVV_DIMS)
    if pair is None and component is not None:
        raise UsageError("The network's dv/v is a mean over all components.\nGive a pair too, or leave component out.")
    panels: tuple[Panel, ...]
    if pair is None:
        chosen = choose(dvv, band=band)
        panels = NETWORK_PANELS
        title = "Network"
    else:
        chosen = choose(dvv, band=band, pair=pair, component=component)
        panels = PAIR_PANELS
        title = trace_name(chosen)

    n_rows = len(panels) if beams is None else len(panels) + 2
    heights = [2.5] + [1] * (n_rows - 1)
    figure = Figure(figsize=(9, 1 + 1.2 * sum(heights)), layout="constrained")
    rows = figure.subplots(n_rows, sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for axes, panel in zip(rows, panels, strict=False):
        _draw_panel(axes, chosen, panel)
    if beams is not None:
        draw_beam_series(beams, back_azimuth=rows[-2], coherence=rows[-1])

    rows[0].axhline(0, color="0.6", linewidth=0.6, zorder=0)
    rows[0].legend(ncols=2, fontsize="small")
    rows[0].set_title(f"{title}, {chosen.band.item()}", parse_math=False)
    date_ticks(rows[-1])
    return figure


def _draw_panel(axes: Axes, chosen: xr.Dataset, panel: Panel) -> None:
    """One series for each source and technique."""
    dims = ("source", "technique", "time")
    values = panel.scale * chosen[panel.variable].transpose(*dims).values
    errors = panel.scale * chosen[panel.error].transpose(*dims).values if panel.error else None
    for number, (source, technique) in enumerate(np.ndindex(values.shape[:2])):
        # The series lie side by side within the interval, or the last error bar would hide the others.
        offset = time_step(chosen) * number // 25
        _draw_series(
            axes,
            time=chosen.time.values + offset,
            values=values[source, technique],
            errors=None if errors is None else errors[source, technique],
            colour=f"C{number}",
            label=f"{chosen.technique.values[technique]}, {chosen.source.values[source]}",
        )
    axes.set_ylabel(panel.label)


def _draw_series(axes: Axes, time: NDArray, values: NDArray, errors: NDArray | None, colour: str, label: str) -> None:
    """The errors are bars if the values are few, and a shaded band otherwise."""
    few = len(time) <= FEW_TIMES
    axes.plot(time, values, "o-", color=colour, markersize=3 if few else 1, linewidth=0.8, label=label)
    if errors is None:
        return
    if few:
        axes.vlines(time, values - errors, values + errors, color=colour, linewidth=0.8)
    else:
        axes.fill_between(time, values - errors, values + errors, color=colour, alpha=0.2, linewidth=0)
