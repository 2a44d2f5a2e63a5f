"""Draws the README's figure from the output of `make demo`:  python docs/figure.py demo/out docs/demo.png"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.dates import DateFormatter, DayLocator
from matplotlib.figure import Figure
from scipy.signal import butter, resample, sosfiltfilt

import ambient_dask as ad
from ambient_dask.synthetic.network import DIRECT, DROP, DROP_DAY, HEADING, ON_LAND, RAYLEIGH, SCATTERED, SWELL_VELOCITY

TRUE = {"color": "tab:orange", "linestyle": "--", "linewidth": 1.2}


def draw(output: Path) -> Figure:
    records, stacks, beams = (xr.open_zarr(output / f"{name}.zarr") for name in ("records", "stacks", "beams"))
    drop = records.time.values[DROP_DAY]
    correlations = ad.correlate(records.sel(station=list(ON_LAND)), band=SCATTERED, max_lag=200, interval=6 * 3600)
    before = records.time.dt.date.values[[0, DROP_DAY - 1]].tolist()
    dvv = ad.measure_dvv(correlations, methods="stretching", coda=[30, 190], reference=before)
    figure = Figure((11, 3.3), layout="constrained")
    figure.get_layout_engine().set(rect=(0, 0, 0.99, 0.96))
    grid = figure.add_gridspec(1, 3, width_ratios=[1.5, 1.4, 1])

    axes = figure.add_subplot(grid[0], title="Stacked correlations", xlabel="Lag (s)", ylabel="Distance (km)")
    band_pass = butter(4, DIRECT, "bandpass", fs=stacks.sampling_rate, output="sos")
    for trace in stacks.ccf.sel(stacking="linear", component="ZZ").load():
        values, lags = resample(sosfiltfilt(band_pass, trace.values), 8 * trace.size, t=trace.lag.values)
        axes.plot(lags, trace.distance.item() + 8 * values / np.abs(values).max(), color="#17365d", linewidth=0.7)
    axes.plot(np.array([-170, 0, 170]) / RAYLEIGH, [170, 0, 170], label=f"{RAYLEIGH:g} km/s", **TRUE)
    axes.set(xlim=(-80, 80), ylim=(70, 165))
    axes.legend(loc="lower center", handlelength=1.2, frameon=False, fontsize="small")

    axes = figure.add_subplot(grid[1], title="Change of velocity, every six hours", ylabel="dv/v (%)", xlabel="2024")
    values, errors = 100 * dvv[["network_dvv", "network_error"]].squeeze().to_dataarray().values
    middles = dvv.time.values + np.timedelta64(3, "h")
    axes.step(middles, 100 * DROP * (middles > drop), where="mid", label="true", **TRUE)
    axes.errorbar(middles, values, errors, fmt="o", color="#17365d", markersize=4, linewidth=1, label="measured")
    axes.xaxis.set(major_locator=DayLocator(), major_formatter=DateFormatter("%d %b"))
    axes.legend(frameon=False, fontsize="small")

    axes = figure.add_subplot(grid[2], projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    axes.pcolormesh(np.radians(beams.back_azimuth), beams.slowness, beams.mean_power.T, cmap="Blues")
    axes.plot(np.radians(HEADING + 180), 1 / SWELL_VELOCITY, "+", color=TRUE["color"], markersize=12, markeredgewidth=2)
    axes.set_thetagrids([0, 90, 180, 270], list("NESW"))
    axes.set_rgrids([1 / SWELL_VELOCITY], [f"{SWELL_VELOCITY:g} km/s"], angle=20, fontsize="small")
    axes.set_title("Where the swell comes from", y=1.13)
    return figure


if __name__ == "__main__":
    draw(Path(sys.argv[1])).savefig(sys.argv[2], dpi=110)
