"""The figures of [obs]."""

from datetime import date

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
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
from ambient_dask.methods.obs.tilt_compliance import LOWEST_BIN, ByNoise
from ambient_dask.signal.water_waves import compliance_cutoff

MOST_DAYS = 30  # that a figure reads, spread evenly: each is a file for every variable
MOST_NAMED = 20  # stations in a message
BEFORE_COLOUR = "#777777"
AFTER_COLOUR = "#0072b2"
GATE_COLOUR = "#009e73"
BAND_COLOURS = ("#0072b2", "#e69f00", "#009e73")
SOURCES = ByNoise(tilt="horizontal", compliance="pressure")


def plot_obs_spectra(
    obs: xr.Dataset, *, station: str | None = None, time: date | np.datetime64 | str | None = None
) -> Figure:
    """The power of a sea-floor station's vertical before and after the correction.

    Parameters
    ----------
    obs
        As from `clean_obs`, or obs.zarr.
    station
        The name of a station under water. By default, the one in the shallowest water.
    time
        The day to draw. By default, the median and the range of up to 30 evenly spread days.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> obs = ad.clean_obs(examples.records(), water_depth={"XX.SEA": 150})
    >>> figure = ad.plot_obs_spectra(obs, time="2024-01-02")
    >>> figure.axes[0].get_title()
    'XX.SEA, 150 m deep, 2024-01-02'
    """
    days, title = _station_days(obs, ["psd_before", "psd_after"], station, time)
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    _median_in_range(axes, days.psd_before, BEFORE_COLOUR, "Before")
    _median_in_range(axes, days.psd_after, AFTER_COLOUR, "After")
    cutoff = compliance_cutoff(float(days.water_depth))
    _frequency_axis(axes, days, cutoff, "Cutoff of the compliance")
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
        The name of a station under water. By default, the one in the shallowest water.
    time
        The day to draw. By default, the median and the range of up to 30 evenly spread days.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> obs = ad.clean_obs(examples.records(), water_depth={"XX.SEA": 150})
    >>> figure = ad.plot_obs_transfer(obs, station="XX.SEA")
    >>> figure.get_suptitle()
    'XX.SEA, 150 m deep, 4 days from 2024-01-01 to 2024-01-04'
    """
    days, title = _station_days(obs, ["coherence", "admittance", "phase", "gate"], station, time)
    cutoffs = ByNoise(
        tilt=stage_settings(obs, "obs").get("tilt_cutoff", np.nan),
        compliance=compliance_cutoff(float(days.water_depth)),
    )
    figure = Figure((9, 7), layout="constrained")
    figure.suptitle(title, parse_math=False)
    columns = figure.subplots(3, 2, sharex=True).T
    for column, noise, source, cutoff in zip(columns, days.noise.values, SOURCES, cutoffs, strict=True):
        coherence_axes, admittance_axes, phase_axes = column
        fit = days.sel(noise=noise)

        mean_gate = fit.gate.fillna(0).mean("time")
        coherence_axes.fill_between(fit.frequency, mean_gate, color=GATE_COLOUR, alpha=0.2, lw=0)
        _median_in_range(coherence_axes, fit.coherence, AFTER_COLOUR)
        coherence_axes.set(title=f"{noise.capitalize()}: {source} to vertical", ylim=(0, 1.02), ylabel="Coherence")

        _median_in_range(admittance_axes, fit.admittance, AFTER_COLOUR)
        admittance_axes.set(ylabel="Admittance", yscale="log" if (fit.admittance > 0).any() else "linear")

        # A phase wraps around, so every day is drawn in place of a median.
        phase = fit.phase.transpose("frequency", "time")
        phase_axes.plot(fit.frequency, phase, ".", ms=2, color=AFTER_COLOUR, alpha=0.6)
        phase_axes.set(ylabel="Phase (°)", xlabel="Frequency (Hz)", ylim=(-185, 185), yticks=range(-180, 181, 90))

        for axes in column:
            _frequency_axis(axes, days, cutoff)
        if fit.coherence.isnull().all():
            admittance_axes.set_yticks([])
            say_empty(admittance_axes, f"No {source} record")
    return figure


def plot_obs_days(obs: xr.Dataset, station: str | None = None) -> Figure:
    """A station's reduction in each band, and the angle and direction of its tilt, on every day."""
    names = ["reduction", "tilt_angle", "tilt_direction"]
    days, title = _station_days(obs, names, station, day=None, most_days=obs.sizes.get("time", 1))
    figure = Figure((8, 6), layout="constrained")
    reduction_axes, angle_axes, direction_axes = figure.subplots(3, sharex=True)

    for band, colour in zip(days.band.values, BAND_COLOURS, strict=False):
        reduction_axes.plot(days.time, days.reduction.sel(band=band), "o", ms=4, color=colour, label=band)
    reduction_axes.set(yscale="log", ylabel="rms before / after")
    reduction_axes.set_ylim(_reduction_limits(days.reduction))
    plain_ticks(reduction_axes.yaxis)
    reduction_axes.set_title(title, parse_math=False)
    reduction_axes.legend(ncols=3, fontsize="small")

    angle_axes.plot(days.time, days.tilt_angle, "o", ms=4, color=AFTER_COLOUR)
    greatest_angle = float(days.tilt_angle.fillna(0).max())
    angle_axes.set(ylabel="Tilt angle (°)", ylim=(0, 1.2 * greatest_angle or 1))

    direction_axes.plot(days.time, days.tilt_direction, "o", ms=4, color=AFTER_COLOUR)
    direction_axes.set(ylabel="Tilt direction (°)", ylim=(0, 360), yticks=range(0, 361, 90))
    one_day = np.timedelta64(1, "D")
    direction_axes.set_xlim(days.time.values[0] - one_day, days.time.values[-1] + one_day)
    date_ticks(direction_axes)
    return figure


def plot_obs_reduction(obs: xr.Dataset) -> Figure:
    """Each sea-floor station's reduction against its water depth, as the median of up to 30 days."""
    stations = under_water(obs)
    shown = obs[["reduction", "water_depth"]].sel(station=stations)
    shown = shown.isel(time=spread(obs.sizes["time"], MOST_DAYS)).compute()
    # Unlike NumPy, pandas does not warn about a station that has only NaN. It sorts the stations, though.
    median = shown.reduction.to_series().groupby(["station", "band"]).median()
    median = median.to_xarray().sel(station=stations)

    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    axes.axhline(1, color=BEFORE_COLOUR, lw=0.8)
    for band, colour in zip(shown.band.values, BAND_COLOURS, strict=False):
        axes.plot(shown.water_depth, median.sel(band=band), "o", color=colour, label=band)
    axes.set(yscale="log", xlabel="Water depth (m)", ylabel="rms before / after", title="Reduction at each station")
    axes.set_xlim(0, 1.1 * float(shown.water_depth.max()))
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

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> records = examples.records().sel(station=["XX.ALP", "XX.SEA"]).isel(time=[0])
    >>> corrected = ad.with_vertical(records, ad.clean_obs(records, water_depth={"XX.SEA": 150}))
    >>> def measure(records):
    ...     stacks = ad.stack(ad.correlate(records, band=[0.04, 0.2], max_lag=600), methods="linear")
    ...     return ad.measure_dispersion(stacks, periods=[12, 15], reference_group=[[5, 3], [30, 3]])
    >>> gain = ad.snr_gain(measure(records), measure(corrected)).compute()
    >>> ad.plot_snr_gain(gain).get_suptitle()
    'Mean down-weighted signal-to-noise ratio, 12 to 20 s'
    """
    require(gain, "plot_snr_gain", "gain", ["station"])
    gain = placed(gain.compute())
    shortest, longest = gain.period_band
    figure = Figure((11, 4.5), layout="constrained")
    figure.suptitle(f"Mean down-weighted signal-to-noise ratio, {shortest:g} to {longest:g} s")
    before_axes, after_axes, gain_axes = figure.subplots(1, 3)

    # The maps of before and after share one scale of colours.
    highest_snr = float(gain[["before", "after"]].to_array().fillna(1).max())
    snr_scale = Normalize(0, highest_snr)
    _station_map(before_axes, gain, gain.before.values.clip(0), "Before", "viridis", snr_scale)
    _station_map(after_axes, gain, gain.after.values.clip(0), "After", "viridis", snr_scale)

    # That of the gain is logarithmic, and white at 1, where nothing changed.
    limit = float(np.clip(gain.gain.fillna(1).max(), 2, 100))
    gain_scale = LogNorm(1 / limit, limit, clip=True)
    bar = _station_map(gain_axes, gain, gain.gain.values.clip(1 / limit, limit), "After / before", "RdBu", gain_scale)
    plain_ticks(bar.ax.xaxis)
    return figure


def under_water(obs: xr.Dataset) -> np.ndarray:
    """The names of the sea-floor stations, the shallowest first."""
    depth = require(obs, "This figure", "water_depth", ["station"]).compute()
    if not (depth > 0).any():
        raise UsageError("No station lies under water, so none was corrected.\nGive obs.water_depth for those that do.")
    by_depth = depth.where(depth > 0, drop=True).to_series().sort_values(kind="stable")
    return np.array(by_depth.index, object)


def _station_days(
    obs: xr.Dataset,
    names: list[str],
    station: str | None,
    day: date | np.datetime64 | str | None,
    most_days: int = MOST_DAYS,
) -> tuple[xr.Dataset, str]:
    """The variables `names` of one station, in memory, on the days that have a fit; and a title."""
    # The user may have selected a single day or station already.
    for dim in "time", "station":
        if dim in obs.coords and dim not in obs.dims:
            obs = obs.expand_dims(dim)
    stations = under_water(obs).tolist()
    station = station or stations[0]
    if station not in stations:
        raise UsageError(f"{station} is no station under water.\nChoose one of {', '.join(stations[:MOST_NAMED])}.")

    days = obs[[*names, "water_depth", "windows"]].sel(station=station)
    if day is not None:
        days = days.isel(time=_dates(days) == moment(day).astype("datetime64[D]"))
    # The station may have been live for a small part of the time. Without dask, it is cheap to find those days first.
    if not days.chunks:
        days = days.isel(time=days.windows.values > 0)
    days = days.isel(time=spread(days.sizes["time"], most_days)).compute()
    days = days.isel(time=days.windows.values > 0)
    if not days.sizes["time"]:
        raise UsageError(
            f"{station} has no transfer functions on {day or 'the days that were read'}.\n"
            "Choose another day. The variable `notes` says what was lacking."
        )

    dates = _dates(days)
    when = str(dates[0]) if len(dates) == 1 else f"{len(dates)} days from {dates[0]} to {dates[-1]}"
    days = days.isel(frequency=slice(LOWEST_BIN, None), missing_dims="ignore")
    return days, f"{station}, {float(days.water_depth):g} m deep, {when}"


def _dates(days: xr.Dataset) -> np.ndarray:
    return days.time.values.astype("datetime64[D]")


def _station_map(
    axes: Axes, stations: xr.Dataset, values: np.ndarray, label: str, colours: str, scale: Normalize
) -> Colorbar:
    """A map with a coloured dot for each station. One without a value is drawn empty."""
    points = axes.scatter(
        stations.longitude.values,
        stations.latitude.values,
        s=90,
        c=values,
        cmap=colours,
        norm=scale,
        edgecolors="black",
        lw=0.5,
        plotnonfinite=True,
    )
    bar = axes.figure.colorbar(points, location="bottom", label=label)
    draw_map(axes, stations, margin=0.2, ticks=4)
    axes.label_outer()
    return bar


def _median_in_range(axes: Axes, values: xr.DataArray, colour: str, label: str | None = None) -> None:
    """Draw the median over time as a line, and shade the range from the least to the greatest value."""
    table = values.transpose("time", "frequency").to_pandas()
    axes.fill_between(values.frequency, table.min(), table.max(), color=colour, alpha=0.25, lw=0)
    axes.plot(values.frequency, table.median(), color=colour, lw=1.2, label=label)


def _frequency_axis(axes: Axes, days: xr.Dataset, cutoff: float, label: str | None = None) -> None:
    """A logarithmic axis over the stored frequencies, with a dotted line at `cutoff` Hz."""
    axes.axvline(cutoff, color="black", ls=":", lw=1, label=label)
    axes.set(xscale="log", xlim=days.frequency.values[[0, -1]])
    plain_ticks(axes.xaxis)


def _reduction_limits(reduction: xr.DataArray) -> tuple[float, float]:
    """The limits of a logarithmic axis that always shows 1, at which nothing changed."""
    values = reduction.values[np.isfinite(reduction.values) & (reduction.values > 0)]
    return values.min(initial=1) / 1.3, values.max(initial=2) * 1.5
