"""The figures of [obs]."""

from datetime import date

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ambient_dask.common.plots import (
    date_ticks,
    draw_map,
    moment,
    placed,
    plain_ticks,
    say_empty,
    spread,
    stage_settings,
)
from ambient_dask.engine.blocks import require
from ambient_dask.errors import UsageError
from ambient_dask.methods.obs.tilt_compliance import LOWEST_BIN
from ambient_dask.signal.water_waves import compliance_cutoff

MOST_DAYS = 30  # that a figure reads, spread evenly: each is a file for every variable
BEFORE, AFTER = "#777777", "#0072b2"
BAND_COLOURS = ("#0072b2", "#e69f00", "#009e73")


def plot_obs_spectra(
    obs: xr.Dataset, *, station: str | None = None, time: date | np.datetime64 | str | None = None
) -> Figure:
    """The power of a sea-floor station's vertical before and after the correction.

    Parameters
    ----------
    obs
        As from `clean_obs`, or obs.zarr.
    station
        By default the one in the shallowest water.
    time
        The day to draw. By default, the median and the range of up to 30 evenly spread days.

    Returns
    -------
    matplotlib.figure.Figure
    """
    own, title = _select(obs, ["psd_before", "psd_after"], station, time)
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    for name, colour in ("before", BEFORE), ("after", AFTER):
        _median_in_range(axes, own[f"psd_{name}"], colour, name.capitalize())
    _frequency_axis(axes, own, compliance_cutoff(float(own.water_depth)), "Cutoff of the compliance")
    axes.set(yscale="log", xlabel="Frequency (Hz)", ylabel="Power of the vertical (units² / Hz)")
    axes.set_title(title, parse_math=False)
    axes.legend()
    return figure


def plot_obs_transfer(
    obs: xr.Dataset, *, station: str | None = None, time: date | np.datetime64 | str | None = None
) -> Figure:
    """Coherence, admittance and phase of a station's tilt and compliance, each with the other noise taken out.

    The shading under the coherence is the strength of the correction, and the dotted line is its cutoff.

    Parameters
    ----------
    obs
        As from `clean_obs`, or obs.zarr.
    station
        By default the one in the shallowest water.
    time
        The day to draw. By default, the median and the range of up to 30 evenly spread days.

    Returns
    -------
    matplotlib.figure.Figure
    """
    own, title = _select(obs, ["coherence", "admittance", "phase", "gate"], station, time)
    figure = Figure((9, 7), layout="constrained")
    figure.suptitle(title, parse_math=False)
    grid = figure.subplots(3, 2, sharex=True)
    cutoffs = stage_settings(obs, "obs").get("tilt_cutoff", np.nan), compliance_cutoff(float(own.water_depth))
    for column, noise, source, cutoff in zip(
        grid.T, own.noise.values, ("horizontal", "pressure"), cutoffs, strict=True
    ):
        one = own.sel(noise=noise)
        column[0].fill_between(one.frequency, one.gate.fillna(0).mean("time"), color="#009e73", alpha=0.2, lw=0)
        _median_in_range(column[0], one.coherence, AFTER)
        _median_in_range(column[1], one.admittance, AFTER)
        column[2].plot(one.frequency, one.phase.transpose("frequency", "time"), ".", ms=2, color=AFTER, alpha=0.6)
        column[0].set(title=f"{noise.capitalize()}: {source} to vertical", ylim=(0, 1.02), ylabel="Coherence")
        column[1].set(ylabel="Admittance", yscale="log" if (one.admittance > 0).any() else "linear")
        column[2].set(ylabel="Phase (°)", xlabel="Frequency (Hz)", ylim=(-185, 185), yticks=range(-180, 181, 90))
        for axes in column:
            _frequency_axis(axes, own, cutoff)
        if one.coherence.isnull().all():
            column[1].set_yticks([])
            say_empty(column[1], f"No {source} record")
    return figure


def plot_obs_days(obs: xr.Dataset, station: str | None = None) -> Figure:
    """A station's reduction in each band, and the angle and direction of its tilt, on every day."""
    own, title = _select(obs, ["reduction", "tilt_angle", "tilt_direction"], station, None, obs.sizes.get("time", 1))
    figure = Figure((8, 6), layout="constrained")
    reduction, angle, direction = figure.subplots(3, sharex=True)
    for band, colour in zip(own.band.values, BAND_COLOURS, strict=False):
        reduction.plot(own.time, own.reduction.sel(band=band), "o", ms=4, color=colour, label=band)
    reduction.set(yscale="log", ylabel="rms before / after")
    reduction.set_ylim(_reduction_limits(own.reduction))
    plain_ticks(reduction.yaxis)
    reduction.set_title(title, parse_math=False)
    reduction.legend(ncols=3, fontsize="small")
    angle.plot(own.time, own.tilt_angle, "o", ms=4, color=AFTER)
    angle.set(ylabel="Tilt angle (°)", ylim=(0, 1.2 * float(own.tilt_angle.fillna(0).max()) or 1))
    direction.plot(own.time, own.tilt_direction, "o", ms=4, color=AFTER)
    day = np.timedelta64(1, "D")
    direction.set(ylabel="Tilt direction (°)", ylim=(0, 360), yticks=range(0, 361, 90))
    direction.set_xlim(own.time.values[0] - day, own.time.values[-1] + day)
    date_ticks(direction)
    return figure


def plot_obs_reduction(obs: xr.Dataset) -> Figure:
    """Each sea-floor station's reduction against its water depth, as the median of up to 30 days."""
    stations = under_water(obs)
    own = obs[["reduction", "water_depth"]].sel(station=stations).isel(time=spread(obs.sizes["time"], MOST_DAYS))
    own = own.compute()
    median = own.reduction.to_series().groupby(["station", "band"]).median().to_xarray().sel(station=stations)
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    axes.axhline(1, color=BEFORE, lw=0.8)
    for band, colour in zip(own.band.values, BAND_COLOURS, strict=False):
        axes.plot(own.water_depth, median.sel(band=band), "o", color=colour, label=band)
    axes.set(yscale="log", xlabel="Water depth (m)", ylabel="rms before / after", title="Reduction at each station")
    axes.set_xlim(0, 1.1 * float(own.water_depth.max()))
    axes.set_ylim(_reduction_limits(median))
    plain_ticks(axes.yaxis)
    axes.legend()
    return figure


def plot_snr_gain(gain: xr.Dataset) -> Figure:
    """Maps of each station's signal-to-noise ratio before and after the correction, and of the gain.

    Parameters
    ----------
    gain
        As from `snr_gain`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(gain, "plot_snr_gain", "gain", ["station"])
    gain = placed(gain.compute())
    north, east = gain.latitude.values, gain.longitude.values
    ratios = {"cmap": "viridis", "norm": Normalize(0, float(gain[["before", "after"]].to_array().fillna(1).max()))}
    most = float(np.clip(gain.gain.fillna(1).max(), 2, 100))
    styles = {"before": ratios, "after": ratios, "gain": {"cmap": "RdBu", "norm": LogNorm(1 / most, most, clip=True)}}

    figure = Figure((11, 4.5), layout="constrained")
    figure.suptitle("Mean down-weighted signal-to-noise ratio, {:g} to {:g} s".format(*gain.period_band))
    for axes, (name, style) in zip(figure.subplots(1, 3), styles.items(), strict=True):
        values = gain[name].values.clip(*((1 / most, most) if name == "gain" else (0, None)))
        points = axes.scatter(east, north, 90, values, edgecolors="black", lw=0.5, plotnonfinite=True, **style)
        bar = figure.colorbar(
            points, location="bottom", label="After / before" if name == "gain" else name.capitalize()
        )
        if name == "gain":
            plain_ticks(bar.ax.xaxis)
        draw_map(axes, gain, margin=0.2, ticks=4)
        axes.label_outer()
    return figure


def under_water(obs: xr.Dataset) -> np.ndarray:
    """The names of the sea-floor stations, the shallowest first."""
    depth = require(obs, "This figure", "water_depth", ["station"]).compute()
    if not (depth > 0).any():
        raise UsageError("No station lies under water, so none was corrected.\nGive obs.water_depth for those that do.")
    return np.array(depth.where(depth > 0, drop=True).to_series().sort_values(kind="stable").index, object)


def _select(
    obs: xr.Dataset,
    names: list[str],
    station: str | None,
    day: date | np.datetime64 | str | None,
    most: int = MOST_DAYS,
) -> tuple[xr.Dataset, str]:
    """Variables of one station on the days that have them, in memory, and a title."""
    obs = obs if "time" in obs.dims or "time" not in obs.coords else obs.expand_dims("time")
    obs = obs if "station" in obs.dims or "station" not in obs.coords else obs.expand_dims("station")
    stations = under_water(obs).tolist()
    station = station or stations[0]
    if station not in stations:
        raise UsageError(f"{station} is no station under water.\nChoose one of {', '.join(stations[:20])}.")
    own = obs[[*names, "water_depth", "windows"]].sel(station=station)
    if day is not None:
        own = own.isel(time=own.time.values.astype("datetime64[D]") == moment(day).astype("datetime64[D]"))
    if not own.chunks:  # a store: the station may have been live for a small part of the time
        own = own.isel(time=own.windows.values > 0)
    own = own.isel(time=spread(own.sizes["time"], most)).compute()
    own = own.isel(time=own.windows.values > 0)
    if not own.sizes["time"]:
        raise UsageError(
            f"{station} has no transfer functions on {day or 'the days that were read'}.\n"
            "Choose another day. The variable `notes` says what was lacking."
        )
    days = own.time.values.astype("datetime64[D]")
    when = str(days[0]) if len(days) == 1 else f"{len(days)} days from {days[0]} to {days[-1]}"
    own = own.isel(frequency=slice(LOWEST_BIN, None), missing_dims="ignore")
    return own, f"{station}, {float(own.water_depth):g} m deep, {when}"


def _median_in_range(axes: Axes, values: xr.DataArray, colour: str, label: str | None = None) -> None:
    """The median over time as a line, within the range."""
    table = values.transpose("time", "frequency").to_pandas()
    axes.fill_between(values.frequency, table.min(), table.max(), color=colour, alpha=0.25, lw=0)
    axes.plot(values.frequency, table.median(), color=colour, lw=1.2, label=label)


def _frequency_axis(axes: Axes, own: xr.Dataset, cutoff: float, label: str | None = None) -> None:
    axes.axvline(cutoff, color="black", ls=":", lw=1, label=label)
    axes.set(xscale="log", xlim=own.frequency.values[[0, -1]])
    plain_ticks(axes.xaxis)


def _reduction_limits(reduction: xr.DataArray) -> tuple[float, float]:
    """Of a logarithmic axis that always shows 1, at which nothing changed."""
    values = reduction.values[np.isfinite(reduction.values) & (reduction.values > 0)]
    return values.min(initial=1) / 1.3, values.max(initial=2) * 1.5
