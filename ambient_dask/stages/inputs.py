"""What the stages after `correlate` ask of their input."""

from datetime import date

import numpy as np
import xarray as xr

from ambient_dask.errors import UsageError
from ambient_dask.stages.blocks import require
from ambient_dask.stages.correlate import DIMS


def require_lags(dataset: xr.Dataset, stage: str) -> float:
    """The sampling rate of a lag axis, which must be regular and symmetric with a sample at zero."""
    lag = dataset.lag.values
    step = (lag[-1] - lag[0]) / max(len(lag) - 1, 1)
    regular = (np.arange(len(lag)) - len(lag) // 2) * step
    if len(lag) % 2 == 0 or step <= 0 or np.abs(lag - regular).max() > 0.01 * step:
        raise UsageError(
            f"{stage} needs evenly spaced lags with zero at the centre, and these run from {lag[0]:g} to "
            f"{lag[-1]:g} s in {len(lag)} samples.\nSelect the same span on both sides."
        )
    return float(1 / step)


def require_correlations(correlations: xr.Dataset, stage: str) -> tuple[xr.DataArray, xr.DataArray]:
    """`ccf` (pair, component, time, lag), and its `windows`. Without those, each interval with data counts once."""
    ccf = require(correlations, stage, "ccf", DIMS)
    require_lags(correlations, stage)
    if "windows" in correlations:
        return ccf, require(correlations, stage, "windows", DIMS[:3])
    return ccf, ccf.isel(lag=0, drop=True).notnull().astype(np.int32)


def between(dataset: xr.Dataset, dates: tuple[date, date] | None, key: str) -> xr.Dataset:
    """The intervals that start on or between the two days of the setting `key`. All of them, without dates."""
    if dates is None:
        return dataset
    days = dataset.time.values.astype("datetime64[D]")
    inside = (days >= np.datetime64(dates[0])) & (days <= np.datetime64(dates[1]))
    if not inside.any():
        raise UsageError(
            f"{key} is {dates[0]} to {dates[1]}, but no interval starts on those days.\n"
            "Choose days that have correlations."
        )
    return dataset if inside.all() else dataset.isel(time=inside)
