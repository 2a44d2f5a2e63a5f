"""The two data-adaptive filters of Baig et al. (2009). Each is built from a sum over days, then applied.

Correlations have the shape (..., day, lag), with zero lag at the centre, and a day of NaN is left out. Sums and
filters have the shape (..., coefficient), laid out as `dost` returns them. The equations are the paper's, and
docs/methods/stacks.md says where these filters depart from it.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.dost import crop_centred, dost_gains, octaves, padded_length, to_frequency, to_time
from ambient_dask.signal.means import mean_of, usable
from ambient_dask.signal.traces import TINY, in_batches

FEWEST_COEFFICIENTS = 4  # coefficients on each side of zero lag that an octave needs in order to be rescaled
BATCH_SAMPLES = 2**17  # traces are taken this many samples at a time, to stay in the processor's cache
SMALLEST_BATCH = 4  # traces: SciPy transforms this many at once


def n_coefficients(n_lags: int) -> int:
    """The length of the DOST of a correlation, and so of a filter."""
    return padded_length(n_lags) // 2 + 1


def amplitude_sum(correlations: NDArray[np.float32], windows: NDArray) -> NDArray[np.float32]:
    """Eq. 13: w = sum over days k of n_k |c_k|, with c_k the DOST and n_k the `windows`, shape (..., day)."""
    n_lags = correlations.shape[-1]
    weights = usable(correlations, windows)
    total = _sum_days(correlations, weights, terms=_moduli, n_terms=n_coefficients(n_lags), dtype=np.float32)
    # The gains are the same for every day, so they are applied once, to the sum.
    return total * dost_gains(padded_length(n_lags)).astype(np.float32)


def amplitude_filter(total: NDArray[np.float32], n_lags: int, nu: float) -> NDArray[np.float32]:
    """The relative amplitude filter, eq. 14: smooth(((w - min w) / (max w - min w))^nu), with w from `amplitude_sum`.

    The minimum and the maximum are those of one side of one octave, over the coefficients that lie within the lags.
    Otherwise the padding would count as the quietest part. The coefficient at zero lag belongs to both sides.
    """
    n = padded_length(n_lags)
    max_lag = n_lags // 2
    weights = np.ones_like(total)
    for octave in octaves(n):
        amplitude = total[..., octave]
        # The coefficients of an octave are evenly spread over the n samples, with zero lag at the centre.
        width = amplitude.shape[-1]
        centre = width // 2
        reach = max_lag * width // n
        if reach < FEWEST_COEFFICIENTS:
            continue
        acausal = _rescale(amplitude[..., : centre + 1], within=amplitude[..., centre - reach : centre + 1]) ** nu
        causal = _rescale(amplitude[..., centre:], within=amplitude[..., centre : centre + reach + 1]) ** nu
        zero_lag = (acausal[..., -1:] + causal[..., :1]) / 2
        both_sides = np.concatenate([acausal[..., :-1], zero_lag, causal[..., 1:]], axis=-1)
        weights[..., octave] = _smooth(both_sides)
    return weights


def phase_sum(correlations: NDArray[np.float32], counted: NDArray | bool = True) -> NDArray[np.complex64]:
    """The sum in eq. 16: of c_k / |c_k| over days k, with c_k the DOST of a day that is divided by its envelope.

    The days that are `counted`, shape (..., day), all have the same weight.
    """
    n_lags = correlations.shape[-1]
    weights = usable(correlations, np.asarray(counted, bool))
    return _sum_days(correlations, weights, terms=_dost_phasors, n_terms=n_coefficients(n_lags), dtype=np.complex64)


def phasor_sum(correlations: NDArray[np.float32], counted: NDArray | bool = True) -> NDArray[np.complex64]:
    """The sum over days of exp(i phi), with phi the instantaneous phase (Schimmel and Paulssen, 1997).

    It has the shape (..., lag). The days that are `counted`, shape (..., day), all have the same weight.
    """
    n_lags = correlations.shape[-1]
    weights = usable(correlations, np.asarray(counted, bool))
    total = _sum_days(correlations, weights, terms=_analytic_phasors, n_terms=padded_length(n_lags), dtype=np.complex64)
    return crop_centred(total, n_lags)


def phase_filter(total: NDArray[np.complex64], days: NDArray, nu: float) -> NDArray[np.float32]:
    """The phase coherence filter, eq. 16: smooth(|total / days|^nu), from `phase_sum`. NaN where there are no days."""
    coherence = mean_of(np.abs(total), days)
    weights: NDArray = coherence ** np.float32(nu)
    n = 2 * (total.shape[-1] - 1)
    for octave in octaves(n):
        weights[..., octave] = _smooth(weights[..., octave])
    return weights


def apply_filter(correlations: NDArray[np.float32], weights: NDArray[np.float32]) -> NDArray[np.float32]:
    """Eq. 15: multiply the DOST of each day by a filter, and transform back to the shape of the correlations."""
    n_days, n_lags = correlations.shape[-2:]
    # All traces are numbered through, so that trace i takes filter i // n_days.
    filters = weights.reshape(-1, weights.shape[-1])
    has_data = ~np.isnan(correlations[..., 0]).ravel()
    result = np.empty((len(has_data), n_lags), np.float32)
    result[~has_data] = np.nan
    for traces, padded in _padded_batches(correlations, has_data):
        coefficients = to_time(scipy.fft.rfft(padded))  # the DOST's gains would cancel on the way back
        rows = traces // n_days
        if rows[0] == rows[-1]:
            coefficients *= filters[rows[0]]  # spares a copy of the filter for each trace
        else:
            coefficients *= filters[rows]
        filtered = scipy.fft.irfft(to_frequency(coefficients))
        result[_as_slice(traces)] = crop_centred(filtered, n_lags)
    return result.reshape(correlations.shape)


def _padded_batches(correlations: NDArray, wanted: NDArray[np.bool_]) -> Iterator[tuple[NDArray[np.intp], NDArray]]:
    """The `wanted` traces, a few at a time: their indices among all, and their padded values.

    For speed the batches share one buffer, whose padding the caller must leave at zero.
    """
    n_lags = correlations.shape[-1]
    n = padded_length(n_lags)
    all_traces = correlations.reshape(-1, n_lags)
    batch_size = max(SMALLEST_BATCH, BATCH_SAMPLES // n)
    buffer = np.zeros((batch_size, n), np.float32)
    for traces in in_batches(np.flatnonzero(wanted), batch_size):
        padded = buffer[: len(traces)]
        crop_centred(padded, n_lags)[...] = all_traces[_as_slice(traces)]
        yield traces, padded


def _as_slice(indices: NDArray[np.intp]) -> slice | NDArray[np.intp]:
    """Rising indices as a slice if they are consecutive, since a slice selects without a copy."""
    first, last = indices[0], indices[-1]
    if last - first < len(indices):
        return slice(first, last + 1)
    return indices


def _sum_days(
    correlations: NDArray, weights: NDArray, terms: Callable[[NDArray], NDArray], n_terms: int, dtype: type
) -> NDArray:
    """The weighted sum over days of `terms`, which makes `n_terms` values of `dtype` from each padded trace."""
    n_days = correlations.shape[-2]
    trace_weights = weights.ravel().astype(np.float32)
    # A row is one pair and component. Trace i belongs to row i // n_days, so a batch may hold days of several.
    total = np.zeros((weights.size // n_days, n_terms), dtype)
    for traces, padded in _padded_batches(correlations, trace_weights > 0):
        rows = traces // n_days
        starts_a_row = np.append(True, rows[1:] != rows[:-1])
        distinct_rows = rows[starts_a_row]

        # One matrix product sums all of them: this matrix, shape (row, trace), has each trace's weight in its row.
        # It is real, so complex terms go through it as pairs of floats, for half the work.
        summing = (distinct_rows[:, None] == rows) * trace_weights[traces]
        sums = summing @ terms(padded).view(np.float32)
        total[_as_slice(distinct_rows)] += sums.view(dtype)
    return total.reshape(*correlations.shape[:-2], n_terms)


def _moduli(padded: NDArray[np.float32]) -> NDArray[np.float32]:
    """|c| of each trace, without the DOST's gains."""
    return np.abs(to_time(scipy.fft.rfft(padded)))


def _dost_phasors(padded: NDArray[np.float32]) -> NDArray[np.complex64]:
    """c / |c| of each trace over its envelope. `padded` is overwritten."""
    _divide_by_envelope(padded)
    coefficients = to_time(scipy.fft.rfft(padded))
    moduli = np.abs(coefficients)
    moduli += TINY
    coefficients *= np.divide(1, moduli, out=moduli)  # quicker than a complex division
    return coefficients


def _analytic_phasors(padded: NDArray[np.float32]) -> NDArray[np.complex64]:
    """exp(i phi) of each trace: its analytic signal over its envelope. `padded` is overwritten."""
    hilbert, envelope = _divide_by_envelope(padded)
    phasors = np.empty(padded.shape, np.complex64)
    phasors.real = padded
    phasors.imag = hilbert / envelope
    return phasors


def _divide_by_envelope(padded: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Divide traces, shape (trace, sample), by their envelopes, in place.

    Returns the Hilbert transforms and the envelopes of the traces at a peak of one.
    """
    # To a peak of one first, so that squares of ground motion stay within single precision.
    peaks = np.maximum(padded.max(axis=1), -padded.min(axis=1))
    padded *= 1 / np.maximum(peaks, TINY)[:, None]

    # The Hilbert transform turns each positive frequency by -90 degrees.
    spectra = scipy.fft.rfft(padded)
    spectra *= np.complex64(-1j)
    hilbert = scipy.fft.irfft(spectra)

    # envelope = sqrt(x^2 + H(x)^2). The memory of the spectra, n + 2 floats a trace, is free to hold the second square.
    scratch = spectra.view(np.float32)[:, :-2]
    envelope = np.square(padded)
    envelope += np.square(hilbert, out=scratch)
    envelope += TINY
    np.sqrt(envelope, out=envelope)
    padded /= envelope
    return hilbert, envelope


def _rescale(values: NDArray[np.float32], within: NDArray[np.float32]) -> NDArray[np.float32]:
    """From 0 at the minimum of `within` to 1 at its maximum, along the last axis, and clipped to those."""
    lowest = within.min(axis=-1, keepdims=True)
    spread = within.max(axis=-1, keepdims=True) - lowest
    return np.clip(values - lowest, 0, spread) / np.maximum(spread, TINY)


def _smooth(values: NDArray) -> NDArray:
    """The kernel (1/4, 1/2, 1/4) along an octave, which is periodic."""
    return (np.roll(values, 1, axis=-1) + 2 * values + np.roll(values, -1, axis=-1)) / 4
