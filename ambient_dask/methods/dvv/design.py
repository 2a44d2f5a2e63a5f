"""The settings of [dvv], checked against the correlations and with their defaults filled in."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import band_of, require_lags
from ambient_dask.common.pairs import require_positions
from ambient_dask.errors import UsageError
from ambient_dask.methods.dvv.comparison import Design
from ambient_dask.methods.dvv.settings import DvvSettings

# A length in seconds times the bandwidth in Hz counts the independent samples in it.
LEAST_SAMPLES = 2  # in a coda or an MWCS window
MWCS_SAMPLES = 8  # in an MWCS window by default


def max_lag_of(correlations: xr.Dataset) -> float:
    """In seconds."""
    return float(correlations.variables["lag"].values[-1])


def coda_windows(pairs: xr.Dataset, settings: DvvSettings, max_lag: float) -> NDArray[np.float64]:
    """The first and the last lag of each pair's coda, in seconds: shape (pair, 2)."""
    n_pairs = pairs.sizes["pair"]
    if settings.coda_velocity:
        if "distance" not in pairs.coords:
            raise UsageError("dvv.coda_velocity needs the coordinate `distance` along `pair`.\nAdd it, in km.")
        require_positions(pairs, "dvv.coda_velocity")
        arrival = pairs.distance.values / settings.coda_velocity
        if settings.coda:
            windows = arrival[:, None] + settings.coda
        else:
            windows = np.column_stack([arrival, np.full(n_pairs, max_lag)])
        farthest = pairs.pair.values[arrival.argmax()]
        for_whom = f" for {farthest}, at dvv.coda_velocity = {settings.coda_velocity:g} km/s"
    else:
        windows = np.full((n_pairs, 2), _coda_or_default(settings, max_lag), float)
        for_whom = ""

    if windows.max() > max_lag * (1 + 1e-6):  # beyond rounding
        raise UsageError(
            f"dvv.coda reaches {windows.max():g} s{for_whom}, but the maximum lag of the correlations is "
            f"{max_lag:g} s.\nEnd the coda earlier, or raise correlate.max_lag."
        )
    return windows


def designs(correlations: xr.Dataset, pairs: xr.Dataset, settings: DvvSettings) -> list[Design]:
    """How to measure in each band.

    The settings are checked for all of `pairs`. The designs do not depend on those, so that a new station leaves the
    values of the other pairs as they are.
    """
    rate = require_lags(correlations, "dvv")
    max_lag = max_lag_of(correlations)
    shortest_coda = float(np.diff(coda_windows(pairs, settings, max_lag)).min())
    first, last = _coda_or_default(settings, max_lag)

    result = []
    for asked in settings.band or [None]:
        band = band_of(correlations, "dvv.band", asked, rate)
        _check_length("dvv.coda", shortest_coda, band)
        mwcs_window = _mwcs_window(settings, band, coda_length=last - first)
        design = Design(
            rate=rate,
            n_lags=correlations.sizes["lag"],
            band=band,
            reach=max_lag if settings.coda_velocity else last,
            techniques=settings.methods,
            sides=settings.sides,
            max_dvv=settings.max_dvv,
            max_shift=_max_shift(settings, band, max_lag),
            mwcs_window=mwcs_window,
            mwcs_step=settings.mwcs_step or mwcs_window / 2,
            min_coherence=settings.min_coherence,
            weaver=settings.error == "weaver",
        )
        result.append(design)
    return result


def _coda_or_default(settings: DvvSettings, max_lag: float) -> tuple[float, float]:
    """In seconds. At a maximum lag of 120 s, the default is the 20 to 120 s of Hadziioannou et al. (2011)."""
    return settings.coda or (max_lag / 6, max_lag)


def _mwcs_window(settings: DvvSettings, band: tuple[float, float], coda_length: float) -> float:
    """The length of an MWCS window in seconds, checked."""
    low, high = band
    window = settings.mwcs_window
    if window is None:
        window = min(MWCS_SAMPLES / (high - low), coda_length / 2)
        window = max(window, LEAST_SAMPLES / (high - low))
    if "mwcs" in settings.methods:
        _check_length("dvv.mwcs_window", window, band)
    if window > coda_length or (settings.mwcs_step or 0) > window:
        raise UsageError(
            f"dvv.mwcs_window is {window:g} s, which does not lie between dvv.mwcs_step and the coda's "
            f"{coda_length:g} s.\nChange the window, or shorten the step."
        )
    return window


def _max_shift(settings: DvvSettings, band: tuple[float, float], max_lag: float) -> float:
    """The largest shift of the search in seconds, checked."""
    if settings.max_shift is None:
        central_period = 2 / sum(band)
        return max(1, central_period)
    if settings.max_shift > max_lag / 2:
        raise UsageError(
            f"dvv.max_shift = {settings.max_shift:g} s is over half the maximum lag of {max_lag:g} s.\n"
            "Lower it, or raise correlate.max_lag."
        )
    return settings.max_shift


def _check_length(key: str, seconds: float, band: tuple[float, float]) -> None:
    """Refuse a window that is too short to resolve the band."""
    low, high = band
    least = LEAST_SAMPLES / (high - low)
    if seconds < least:
        raise UsageError(
            f"{key} lasts {seconds:g} s, but a band of {low:g} to {high:g} Hz needs at least {least:.3g} s.\n"
            "Lengthen it, or widen dvv.band."
        )
