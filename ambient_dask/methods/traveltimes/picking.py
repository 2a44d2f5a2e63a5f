"""Group traveltimes from both sides of a correlation, with the quality tests of Baig et al. (2009), section 4.1."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.signal.means import mean_of
from ambient_dask.signal.narrow_band import NarrowBand, batch_size, transform
from ambient_dask.signal.traces import has_data, in_batches

WAVES = {"rayleigh": ("ZZ", "ZR", "RZ", "RR"), "love": ("TT",)}  # the components on which each wave is picked
NOISE_PERIODS = 2  # that the lags must hold past the slowest wave, for the noise to be measured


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


@dataclass(frozen=True)
class Search:
    """Where arrivals are sought."""

    rate: float
    """Of the correlations, in Hz."""
    periods: tuple[float, ...]
    """Seconds: the centre 1 / f0 of each band."""
    velocities: tuple[float, float]
    """km/s, between which the arrival lies. All that is slower is noise."""
    alpha: float
    """Each band is exp(-alpha ((f - f0) / f0)^2)."""


@dataclass(frozen=True)
class Limits:
    """What an accepted pick must meet."""

    held_periods: tuple[float, float]
    """The shortest and the longest period in the correlations, in seconds."""
    min_rayleigh_snr: float
    min_love_snr: float
    max_asymmetry: float
    """The difference of the two sides' times, over their mean."""
    min_cycles: float
    """The traveltime over the period."""


class Picks(NamedTuple):
    """The peaks of the envelopes. Each field has the shape (..., side, period), with the causal side first."""

    time: NDArray[np.float32]
    """Seconds from zero lag, positive on both sides. NaN without data."""
    snr: NDArray[np.float32]
    """The peak over the rms of all slower lags on its side. NaN without data, or where those lags are too few."""
    at_edge: NDArray[np.bool_]
    """Whether the envelope is highest at one of the two velocities."""


class Traveltimes(NamedTuple):
    """The result for a block of stacks. docs/stores.md describes the fields."""

    traveltime: NDArray[np.float32]
    reason: NDArray[np.uint8]
    component_reason: NDArray[np.uint8]
    side_time: NDArray[np.float32]
    side_snr: NDArray[np.float32]


def traveltimes(
    ccf: NDArray, distance: NDArray, components: Sequence[str], search: Search, limits: Limits
) -> Traveltimes:
    """Pick and test each component, and take for each wave the mean of the times that pass.

    `ccf` has the shape (stacking, pair, component, lag), and `distance` is that of each pair in km.
    """
    leading_shape = ccf.shape[:-1]
    trace_distance = np.broadcast_to(distance[:, None], leading_shape).ravel()
    trace_picks = pick_sides(ccf.reshape(len(trace_distance), -1), trace_distance, search)
    picks = Picks._make(field.reshape(*leading_shape, 2, -1) for field in trace_picks)

    # Both are (stacking, pair, component, period).
    component_reason = judge(picks, components, np.array(search.periods), limits)
    component_time = picks.time.mean(axis=-2)

    wave_times = []
    wave_reasons = []
    for wave_components in WAVES.values():
        of_wave = np.isin(components, wave_components)
        time, reason = combine(component_time[:, :, of_wave], component_reason[:, :, of_wave])
        wave_times.append(time)
        wave_reasons.append(reason)

    return Traveltimes(
        traveltime=np.stack(wave_times, axis=2),
        reason=np.stack(wave_reasons, axis=2),
        component_reason=component_reason,
        side_time=picks.time,
        side_snr=picks.snr,
    )


def pick_sides(traces: NDArray, distance: NDArray, search: Search) -> Picks:
    """The envelope's peak between two velocities, on each side of zero lag and in each band.

    `traces` has the shape (trace, lag), with zero lag at the centre. `distance` is that of each trace, in km.
    """
    n_traces, n_lags = traces.shape
    shape = (n_traces, 2, len(search.periods))
    picks = Picks(
        time=np.full(shape, np.nan, np.float32),
        snr=np.full(shape, np.nan, np.float32),
        at_edge=np.zeros(shape, bool),
    )
    slowest, fastest = search.velocities
    max_lag = n_lags // 2 / search.rate
    zero_lag = max_lag  # on the time axis of a `NarrowBand`, which counts from the first sample

    for rows in in_batches(np.flatnonzero(has_data(traces)), batch_size(n_lags)):
        spectra = transform(traces[rows], search.rate)
        earliest = distance[rows] / fastest
        latest = distance[rows] / slowest
        for column, period in enumerate(search.periods):
            band = NarrowBand(spectra, 1 / period, search.alpha, lowest_alpha=search.alpha)
            causal_peak = band.peak(zero_lag + earliest, zero_lag + latest)
            causal_noise = band.rms(zero_lag + latest, zero_lag + max_lag)
            acausal_peak = band.peak(zero_lag - latest, zero_lag - earliest)
            acausal_noise = band.rms(np.zeros_like(latest), zero_lag - latest)

            enough_noise = latest + NOISE_PERIODS * period <= max_lag
            for side, (peak, noise) in enumerate([(causal_peak, causal_noise), (acausal_peak, acausal_noise)]):
                picks.time[rows, side, column] = np.abs(peak.time - zero_lag)
                picks.snr[rows, side, column] = np.where(enough_noise, peak.amplitude / noise, np.nan)
                picks.at_edge[rows, side, column] = peak.at_edge
    return picks


def judge(picks: Picks, components: Sequence[str], periods: NDArray, limits: Limits) -> NDArray[np.uint8]:
    """The `Reason` of picks of shape (..., component, side, period), in the shape (..., component, period)."""
    side_axis = -2
    mean_time = picks.time.mean(axis=side_axis)
    shortest, longest = limits.held_periods
    is_love = np.isin(components, WAVES["love"])
    min_snr = np.where(is_love, limits.min_love_snr, limits.min_rayleigh_snr)[:, None]
    failures = {
        Reason.NO_DATA: np.isnan(mean_time),
        Reason.OUTSIDE_BAND: (periods < shortest) | (periods > longest),
        Reason.LAGS_TOO_SHORT: np.isnan(picks.snr).any(axis=side_axis),
        Reason.LOW_SNR: picks.snr.min(axis=side_axis) <= min_snr,
        Reason.PEAK_AT_EDGE: picks.at_edge.any(axis=side_axis),
        Reason.SIDES_DISAGREE: np.ptp(picks.time, axis=side_axis) > limits.max_asymmetry * mean_time,
        Reason.TOO_FEW_CYCLES: mean_time < limits.min_cycles * periods,
    }
    codes = [int(reason) for reason in failures]
    first_failure = np.select(list(failures.values()), codes, default=int(Reason.ACCEPTED))
    return first_failure.astype(np.uint8)


def combine(time: NDArray, reason: NDArray) -> tuple[NDArray[np.float32], NDArray[np.uint8]]:
    """The mean time of the accepted components, and the `Reason` of the one that passed most tests.

    The arguments have the shape (..., component, period), and the results (..., period).
    """
    accepted = reason == Reason.ACCEPTED
    total = np.where(accepted, time, 0).sum(axis=-2)
    mean = mean_of(total, accepted.sum(axis=-2))
    furthest = reason.max(axis=-2, initial=int(Reason.NO_DATA))  # a wave may have no component at all
    return mean.astype(np.float32), furthest
