"""Picking the arrivals that are alike on both sides of a correlation (Sabra et al., 2006)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ambient_dask.methods.symmetry.sides import Analysis, analytic_derivative, batches_with_data, noise_level, symmetry
from ambient_dask.signal.peaks import summit

WEAKEST = 0.01  # of the greatest envelope of a trace: a weaker peak may be the band-pass's ringing of that one


@dataclass(frozen=True)
class Criteria:
    """What a peak must meet to be picked."""

    min_symmetry: float
    """The value of R that it must exceed."""
    min_snr: float
    """Standard deviations of the noise that the envelope must reach on both sides."""
    max_arrivals: int
    """Only this many of the strongest are kept."""


class Picks(NamedTuple):
    """The arrivals of each trace, shape (..., pick), with the strongest first and NaN after the last."""

    time: NDArray
    """Of the peak of the envelope, in seconds."""
    phase: NDArray
    """At that time, in degrees from -180 to 180."""
    frequency: NDArray
    """The instantaneous frequency at that time, in Hz."""


class Arrivals(NamedTuple):
    """What is measured on each correlation. The fields are named as in symmetry.zarr."""

    symmetry: NDArray[np.float32]
    """R, shape (..., lag from zero up)."""
    snr: NDArray[np.float32]
    """The envelope of the weaker side in standard deviations of the noise, of the same shape."""
    pick_time: NDArray[np.float32]
    pick_phase: NDArray[np.float32]
    pick_frequency: NDArray[np.float32]


def find_arrivals(ccf: NDArray, analysis: Analysis, criteria: Criteria) -> Arrivals:
    """The symmetry and the picks of correlations, shape (..., lag). All is NaN for a correlation that is NaN."""
    traces = ccf.reshape(-1, ccf.shape[-1])
    lags_shape = (len(traces), ccf.shape[-1] // 2 + 1)
    picks_shape = (len(traces), criteria.max_arrivals)
    result = Arrivals(
        symmetry=np.full(lags_shape, np.nan, np.float32),
        snr=np.full(lags_shape, np.nan, np.float32),
        pick_time=np.full(picks_shape, np.nan, np.float32),
        pick_phase=np.full(picks_shape, np.nan, np.float32),
        pick_frequency=np.full(picks_shape, np.nan, np.float32),
    )
    for rows in batches_with_data(traces):
        batch = _examine(traces[rows], analysis, criteria)
        for array, values in zip(result, batch, strict=True):
            array[rows] = values
    return Arrivals._make(array.reshape(*ccf.shape[:-1], -1) for array in result)


def _examine(ccf: NDArray, analysis: Analysis, criteria: Criteria) -> Arrivals:
    """As `find_arrivals`, for correlations of shape (trace, lag) that all have data."""
    analytic = analytic_derivative(ccf, analysis)
    coefficient = symmetry(analytic.real, analysis.half_width)
    noise = noise_level(analytic.real, analysis)

    # The acausal side is turned into the analytic signal of -D(-t), which equals D(t) for a symmetric correlation.
    # Reversing time makes the frequencies negative, and the conjugate makes them positive again.
    zero_lag = ccf.shape[-1] // 2
    causal = analytic[:, zero_lag:]
    acausal = -analytic[:, zero_lag::-1].conj()

    # Noise alone often gives a high R in so short a window, so both sides must also stand above the noise.
    weaker = np.minimum(np.abs(causal), np.abs(acausal))
    snr: NDArray = weaker / np.where(noise > 0, noise, np.nan)[:, None]
    greatest = np.abs(analytic).max(axis=1, keepdims=True)
    strong = (snr >= criteria.min_snr) & (weaker >= WEAKEST * greatest)
    allowed = strong & (coefficient > criteria.min_symmetry)

    picks = _pick(causal + acausal, allowed, analysis, criteria.max_arrivals)
    return Arrivals(coefficient, snr, pick_time=picks.time, pick_phase=picks.phase, pick_frequency=picks.frequency)


def _pick(folded: NDArray[np.complex64], allowed: NDArray[np.bool_], analysis: Analysis, max_arrivals: int) -> Picks:
    """The highest allowed peaks of the envelope of an analytic signal, shape (trace, lag from zero up)."""
    envelope = np.abs(folded)
    rows, lags = _peaks(envelope, allowed, analysis.half_width)

    # Sort by trace, and within each by falling height. The rank of a peak counts from the first of its trace.
    order = np.lexsort((-envelope[rows, lags], rows))
    rows, lags = rows[order], lags[order]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    kept = rank < max_arrivals

    # Each peak is found between the samples, from the three around it. To unwrap their phases, `summit` is told how
    # many radians the middle of the band turns in one sample.
    three_samples = folded[rows[:, None], lags[:, None] + np.arange(-1, 2)]
    top = summit(three_samples, np.pi * sum(analysis.band) / analysis.rate)

    def by_trace(values: NDArray) -> NDArray:
        """From shape (peak,) to (trace, pick)."""
        table = np.full((len(folded), max_arrivals), np.nan)
        table[rows[kept], rank[kept]] = values[kept]
        return table

    return Picks(
        time=by_trace((lags + top.offset) / analysis.rate),
        phase=by_trace(wrapped(np.degrees(top.phase))),
        frequency=by_trace(top.advance * analysis.rate / (2 * np.pi)),
    )


def wrapped(degrees: NDArray) -> NDArray:
    """The same angles, from -180 to 180."""
    return (degrees + 180) % 360 - 180


def _peaks(envelope: NDArray, allowed: NDArray[np.bool_], half_width: int) -> tuple[NDArray, NDArray]:
    """The trace and the sample of each allowed peak that is the highest point within `half_width` samples."""
    # rising[:, i] tells whether the envelope rises into sample i. The infinities keep the two ends from being peaks.
    rising = np.diff(envelope, axis=1, prepend=np.inf, append=np.inf) > 0
    is_peak = rising[:, :-1] & ~rising[:, 1:]
    rows, lags = np.nonzero(allowed & is_peak)

    # Near zero lag the window spans both sides, and any correlation looks symmetric. Near the end it is cut short.
    inside = (lags > half_width) & (lags < envelope.shape[1] - half_width)
    rows, lags = rows[inside], lags[inside]

    # The band does not resolve two peaks that are closer than 1 / bandwidth.
    surroundings = sliding_window_view(envelope, 2 * half_width + 1, axis=1)[rows, lags - half_width]
    highest = envelope[rows, lags] >= surroundings.max(axis=1)
    return rows[highest], lags[highest]
