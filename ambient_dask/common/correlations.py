"""What the stages after `correlate` ask of their input: its variables, lags, times and band."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.engine.blocks import Output, fitting, require
from ambient_dask.errors import UsageError
from ambient_dask.units import DAY

Days = tuple[date, date] | None  # the first and the last; None stands for all

CORRELATION_DIMS = ("pair", "component", "time", "lag")
SIGN = "conj(A) B: a wave from A to B arrives at positive lag. In ZR the first letter is at A. R points from A to B."
CORRELATIONS = {
    "ccf": Output(CORRELATION_DIMS, attrs={"long_name": "mean correlation of the good windows", "sign": SIGN}),
    "windows": Output(CORRELATION_DIMS[:3], np.int32, {"long_name": "good windows"}),
}

# The most that a block of correlations holds.
BLOCK_BYTES = 48 * 2**20
BLOCK_PAIRS = 4096

LAG_TOLERANCE = 0.01  # of a sample, by which a lag may be off the regular axis: files round their headers


def pairs_in_block(bytes_per_pair: int) -> int:
    """The pairs in a block of a new store of correlations: a power of two."""
    return fitting(BLOCK_BYTES, bytes_per_pair, BLOCK_PAIRS)


def require_lags(dataset: xr.Dataset, stage: str) -> float:
    """The sampling rate in Hz of a lag axis, which must be regular and symmetric with a sample at zero."""
    if "lag" not in dataset.variables or dataset.variables["lag"].dtype.kind not in "fiu":
        raise UsageError(f"{stage} needs the coordinate `lag`.\nAssign it, in seconds.")
    lag = dataset.variables["lag"].values
    step = (lag[-1] - lag[0]) / max(len(lag) - 1, 1)
    regular = (np.arange(len(lag)) - len(lag) // 2) * step
    if len(lag) % 2 == 0 or step <= 0 or np.abs(lag - regular).max() > LAG_TOLERANCE * step:
        raise UsageError(
            f"{stage} needs evenly spaced lags with zero at the centre, and these run from {lag[0]:g} to "
            f"{lag[-1]:g} s in {len(lag)} samples.\nSelect the same span on both sides."
        )
    return float(1 / step)


def require_correlations(correlations: xr.Dataset, stage: str, dates: Days = None) -> tuple[xr.DataArray, xr.DataArray]:
    """`ccf` (pair, component, time, lag) and its `windows`, which are zero outside the `dates`.

    Without `windows` in the dataset, each interval with data counts once.
    """
    ccf = require(correlations, stage, "ccf", CORRELATION_DIMS)
    require_lags(correlations, stage)
    if "windows" in correlations:
        windows = require(correlations, stage, "windows", CORRELATION_DIMS[:3])
    else:
        has_data = ~np.isnan(ccf.data[..., 0])
        windows = xr.DataArray(has_data, dims=CORRELATION_DIMS[:3]).astype(np.int32)
    if dates:
        inside = on_days(correlations, dates)
        if not inside.all():
            windows = windows.copy(data=windows.data * inside)
    return ccf, windows


def on_days(dataset: xr.Dataset, dates: Days) -> NDArray[np.bool_]:
    """Whether each interval starts on or between two days."""
    if dates is None:
        return np.ones(dataset.sizes["time"], bool)
    days = _starts(dataset, "A choice of days").astype("datetime64[D]")
    return (days >= np.datetime64(dates[0])) & (days <= np.datetime64(dates[1]))


def between(dataset: xr.Dataset, dates: Days, key: str) -> xr.Dataset:
    """The intervals that start on or between the two days of the setting `key`. There must be some."""
    if dates is None:
        return dataset
    inside = on_days(dataset, dates)
    if not inside.any():
        raise UsageError(
            f"{key} is {dates[0]} to {dates[1]}, but no interval starts on those days.\n"
            "Choose days that have correlations."
        )
    return dataset if inside.all() else dataset.isel(time=inside)


def seconds_of(dataset: xr.Dataset, stage: str) -> NDArray[np.int64]:
    """The start of each interval, in seconds since 1970."""
    seconds = _starts(dataset, stage).astype("datetime64[s]").astype(np.int64)
    if (np.diff(seconds) <= 0).any():
        raise UsageError(f"{stage} needs a `time` of rising dates.\nUse sortby('time'), and drop_duplicates('time').")
    return seconds


def interval_of(correlations: xr.Dataset, stage: str) -> int:
    """The seconds in an interval: as the attributes say, or else the least step of `time`, or else a day."""
    steps = np.diff(seconds_of(correlations, stage))
    if correlations.attrs.get("interval"):
        return int(correlations.attrs["interval"])
    return int(steps.min()) if len(steps) else DAY


def band_of(correlations: xr.Dataset, key: str, band: tuple[float, float] | None, rate: float) -> tuple[float, float]:
    """The band of the setting `key`, checked. By default that of the correlations, or 0.01 to 0.4 times their rate."""
    held = correlations.attrs.get("band")  # imported correlations do not say
    default = (0.01 * rate, 0.4 * rate) if held is None else held
    low, high = band or default
    if high > rate / 2 * (1 + 1e-9):  # the rate comes from the lags, and so is rounded
        raise UsageError(
            f"{key} goes up to {high:g} Hz, but correlations with a sampling rate of {rate:g} Hz hold only "
            f"{rate / 2:g} Hz.\nLower the band, or raise records.sampling_rate."
        )
    if held is not None and (low >= held[1] or high <= held[0]):
        raise UsageError(
            f"{key} is {low:g} to {high:g} Hz, but the correlations hold only {held[0]:g} to {held[1]:g} Hz.\n"
            "Move the band, or widen correlate.band."
        )
    return float(low), float(high)


def band_axis(bands: Sequence[Sequence[float]], units: str) -> dict[str, Any]:
    """The coordinates along `band`: a label such as "0.1-0.9 Hz", and the two edges as numbers."""
    lows, highs = np.array(bands, float).T
    return {
        "band": np.array([f"{low:g}-{high:g} {units}" for low, high in bands], object),
        "band_low": ("band", lows, {"units": units}),
        "band_high": ("band", highs, {"units": units}),
    }


def _starts(dataset: xr.Dataset, purpose: str) -> NDArray[np.datetime64]:
    if "time" not in dataset.variables or dataset.variables["time"].dtype.kind != "M":
        raise UsageError(f"{purpose} needs a `time` of dates.\nAssign the start of each interval to it, as datetime64.")
    return dataset.variables["time"].values
