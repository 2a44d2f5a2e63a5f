"""The settings of [dvv], checked against the correlations and with their defaults filled in."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import band_of, require_lags
from ambient_dask.common.pairs import require_positions
from ambient_dask.errors import UsageError
from ambient_dask.methods.dvv.measurement import Design
from ambient_dask.methods.dvv.settings import DvvSettings

LEAST_CELLS = 2  # the length of a coda or of an MWCS window, times the bandwidth


def coda_windows(pairs: xr.Dataset, settings: DvvSettings, max_lag: float) -> NDArray[np.float64]:
    """The first and the last lag of each pair's coda, in seconds: shape (pair, 2)."""
    arrival, since = np.zeros(pairs.sizes["pair"]), ""
    if settings.coda_velocity:
        if "distance" not in pairs.coords:
            raise UsageError("dvv.coda_velocity needs the coordinate `distance` along `pair`.\nAdd it, in km.")
        require_positions(pairs, "dvv.coda_velocity")
        arrival = pairs.distance.values / settings.coda_velocity
        since = f" for {pairs.pair.values[arrival.argmax()]}, at dvv.coda_velocity = {settings.coda_velocity:g} km/s"
    if settings.coda:
        windows = arrival[:, None] + settings.coda
    else:
        windows = np.column_stack([arrival if since else arrival + max_lag / 6, np.full(len(arrival), max_lag)])
    if windows.max() > max_lag * (1 + 1e-6):
        raise UsageError(
            f"dvv.coda reaches {windows.max():g} s{since}, but the maximum lag of the correlations is {max_lag:g} s.\n"
            "End the coda earlier, or raise correlate.max_lag."
        )
    return windows


def designs(correlations: xr.Dataset, pairs: xr.Dataset, settings: DvvSettings) -> list[Design]:
    """The measurement in each band. It is checked for all of `pairs`, and does not depend on them."""
    rate, max_lag = require_lags(correlations, "dvv"), float(correlations.variables["lag"].values[-1])
    shortest = float(np.diff(coda_windows(pairs, settings, max_lag)).min())
    first, last = settings.coda or (max_lag / 6, max_lag)
    result = []
    for asked in settings.band or [None]:
        low, high = band = band_of(correlations, "dvv.band", asked, rate)
        least = LEAST_CELLS / (high - low)
        window = settings.mwcs_window or max(least, min(8 / (high - low), (last - first) / 2))
        lengths = {"dvv.coda": shortest} | ({"dvv.mwcs_window": window} if "mwcs" in settings.methods else {})
        for key, length in lengths.items():
            if length < least:
                raise UsageError(
                    f"{key} lasts {length:g} s, but a band of {low:g} to {high:g} Hz needs at least {least:.3g} s.\n"
                    "Lengthen it, or widen dvv.band."
                )
        if window > last - first or (settings.mwcs_step or 0) > window:
            raise UsageError(
                f"dvv.mwcs_window is {window:g} s, which does not lie between dvv.mwcs_step and the coda's "
                f"{last - first:g} s.\nChange the window, or shorten the step."
            )
        if (settings.max_shift or 0) > max_lag / 2:
            raise UsageError(
                f"dvv.max_shift = {settings.max_shift:g} s is over half the maximum lag of {max_lag:g} s.\n"
                "Lower it, or raise correlate.max_lag."
            )
        result.append(
            Design(
                rate,
                correlations.sizes["lag"],
                band,
                reach=max_lag if settings.coda_velocity else last,
                techniques=settings.methods,
                sides=settings.sides,
                max_dvv=settings.max_dvv,
                max_shift=max(1, 2 / (low + high)) if settings.max_shift is None else settings.max_shift,
                mwcs_window=window,
                mwcs_step=settings.mwcs_step or window / 2,
                min_coherence=settings.min_coherence,
                weaver=settings.error == "weaver",
            )
        )
    return result
