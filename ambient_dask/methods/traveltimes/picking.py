"""Group traveltimes from both sides of a correlation, with the quality tests of Baig et al. (2009)."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ambient_dask.signal.means import mean_of
from ambient_dask.signal.narrow_band import NarrowBand, transform
from ambient_dask.signal.traces import has_data, in_batches

NOISE_PERIODS = 2  # that the lags must hold past the slowest wave
BATCH_SAMPLES = 2**18


class Reason(IntEnum):
    """The first test that a measurement fails, in the order in which they are made."""

    NO_DATA = 0
    OUTSIDE_BAND = 1
    LAGS_TOO_SHORT = 2
    LOW_SNR = 3
    PEAK_AT_EDGE = 4
    SIDES_DISAGREE = 5
    TOO_FEW_CYCLES = 6
    ACCEPTED = 7


def pick_sides(
    traces: NDArray,
    distance: NDArray,
    rate: float,
    periods: NDArray,
    velocities: tuple[float, float],
    alpha: float,
) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.bool_]]:
    """The envelope's peak between two velocities, on each side of zero lag.

    Parameters
    ----------
    traces
        Shape (trace, lag), with zero lag at the centre.
    distance
        Of each trace, in km.
    rate, periods, velocities
        In Hz, seconds and km/s.
    alpha
        Each band is exp(-alpha ((f - f0) / f0)^2).

    Returns
    -------
    time, snr, at_edge
        Each of shape (trace, side, period), with the causal side first. The ratio is that of the peak to the rms
        of all slower lags, and NaN where those are too few. Both are NaN without data.
    """
    shape, max_lag = (len(traces), 2, len(periods)), traces.shape[-1] // 2 / rate
    time, snr, at_edge = np.full(shape, np.nan, np.float32), np.full(shape, np.nan, np.float32), np.zeros(shape, bool)
    for rows in in_batches(np.flatnonzero(has_data(traces)), max(16, BATCH_SAMPLES // traces.shape[-1])):
        spectra = transform(traces[rows], rate)
        early, late = distance[rows] / velocities[1], distance[rows] / velocities[0]
        for column, period in enumerate(periods):
            band = NarrowBand(spectra, 1 / period, alpha, alpha)
            # A band's times count from the first sample, so zero lag lies at `max_lag`.
            causal = band.peak(max_lag + early, max_lag + late), band.rms(max_lag + late, 2 * max_lag)
            acausal = band.peak(max_lag - late, max_lag - early), band.rms(0 * late, max_lag - late)
            for side, (peak, noise) in enumerate([causal, acausal]):
                at = rows, side, column
                time[at], at_edge[at] = np.abs(peak.time - max_lag), peak.at_edge
                snr[at] = np.where(late + NOISE_PERIODS * period <= max_lag, peak.amplitude / noise, np.nan)
    return time, snr, at_edge


def judge(
    time: NDArray, snr: NDArray, at_edge: NDArray, min_snr: NDArray, max_asymmetry: float, min_time: NDArray
) -> NDArray[np.uint8]:
    """The `Reason` of picks of shape (..., side, period). The limits broadcast to (..., period)."""
    mean = time.mean(axis=-2)
    failures = {
        Reason.NO_DATA: np.isnan(mean),
        Reason.LAGS_TOO_SHORT: np.isnan(snr).any(axis=-2),
        Reason.LOW_SNR: snr.min(axis=-2) <= min_snr,
        Reason.PEAK_AT_EDGE: at_edge.any(axis=-2),
        Reason.SIDES_DISAGREE: np.ptp(time, axis=-2) > max_asymmetry * mean,
        Reason.TOO_FEW_CYCLES: mean < min_time,
    }
    return np.select(list(failures.values()), list(map(int, failures)), int(Reason.ACCEPTED)).astype(np.uint8)


def combine(time: NDArray, reason: NDArray) -> tuple[NDArray[np.float32], NDArray[np.uint8]]:
    """The mean of the accepted times, shape (..., component, period), and the reason of the one that got furthest."""
    accepted = reason == Reason.ACCEPTED
    mean = mean_of(np.where(accepted, time, 0).sum(axis=-2), accepted.sum(axis=-2))
    return mean.astype(np.float32), reason.max(axis=-2, initial=0)
