"""The two data-adaptive filters of Baig et al. (2009). Each is built from a sum over days, then applied.

Correlations have the shape (..., day, lag), with zero lag at the centre, and a day of NaN is left out. Sums and
filters have the shape (..., coefficient), laid out as `dost` returns them.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.dost import crop_centred, dost_gains, octaves, padded_length, to_frequency, to_time
from ambient_dask.signal.means import mean_of, usable
from ambient_dask.signal.traces import TINY, in_batches

FEWEST = 4  # coefficients on each side of zero lag that an octave needs in order to be rescaled
BATCH_SAMPLES = 2**17  # traces are taken this many samples at a time, to stay in the cache


def n_coefficients(n_lags: int) -> int:
    """The length of the DOST of a correlation, and so of a filter."""
    return padded_length(n_lags) // 2 + 1


def amplitude_sum(correlations: NDArray[np.float32], windows: NDArray) -> NDArray[np.float32]:
    """Sum over days of the moduli of the DOST (eq. 13), each weighted by its windows, shape (..., day)."""
    n_lags = correlations.shape[-1]
    total = _sum_days(correlations, usable(correlations, windows), _moduli, n_coefficients(n_lags), np.float32)
    return total * dost_gains(padded_length(n_lags)).astype(np.float32)


def amplitude_filter(total: NDArray[np.float32], n_lags: int, nu: float) -> NDArray[np.float32]:
    """The relative amplitude filter (eq. 14), from `amplitude_sum`.

    Each side of each octave is rescaled from 0 to 1 over the coefficients that lie within the lags, so that
    the padding does not count as the quietest part. The coefficient at zero lag belongs to both sides.
    """
    n = padded_length(n_lags)
    result = np.ones_like(total)
    for octave in octaves(n):
        own = total[..., octave]
        centre = own.shape[-1] // 2
        reach = (n_lags // 2) * own.shape[-1] // n
        if reach < FEWEST:
            continue
        acausal = _rescale(own[..., : centre + 1], own[..., centre - reach : centre + 1]) ** nu
        causal = _rescale(own[..., centre:], own[..., centre : centre + reach + 1]) ** nu
        middle = (acausal[..., -1:] + causal[..., :1]) / 2
        result[..., octave] = _smooth(np.concatenate([acausal[..., :-1], middle, causal[..., 1:]], axis=-1))
    return result


def phase_sum(correlations: NDArray[np.float32], counted: NDArray | bool = True) -> NDArray[np.complex64]:
    """Sum of the unit phasors of the DOST, after each day is divided by its envelope (eq. 16).

    The days that are `counted`, shape (..., day), all weigh the same.
    """
    weights = usable(correlations, np.asarray(counted, bool))
    return _sum_days(correlations, weights, _dost_phasors, n_coefficients(correlations.shape[-1]), np.complex64)


def phasor_sum(correlations: NDArray[np.float32], counted: NDArray | bool = True) -> NDArray[np.complex64]:
    """Like `phase_sum`, of the analytic signal's unit phasors (Schimmel and Paulssen, 1997): shape (..., lag)."""
    weights, n_lags = usable(correlations, np.asarray(counted, bool)), correlations.shape[-1]
    return crop_centred(
        _sum_days(correlations, weights, _analytic_phasors, padded_length(n_lags), np.complex64), n_lags
    )


def phase_filter(total: NDArray[np.complex64], days: NDArray, nu: float) -> NDArray[np.float32]:
    """The phase coherence filter (eq. 16), from `phase_sum` and the days in it. NaN where there are none."""
    result: NDArray = mean_of(np.abs(total), days) ** np.float32(nu)
    for octave in octaves(2 * (total.shape[-1] - 1)):
        result[..., octave] = _smooth(result[..., octave])
    return result


def apply_filter(correlations: NDArray[np.float32], weights: NDArray[np.float32]) -> NDArray[np.float32]:
    """Multiply the DOST of each day by a filter (eq. 15). The result has the shape of the correlations."""
    n_days, n_lags = correlations.shape[-2:]
    weights, live = weights.reshape(-1, weights.shape[-1]), ~np.isnan(correlations[..., 0]).ravel()
    result = np.empty((len(live), n_lags), np.float32)
    result[~live] = np.nan
    for traces, padded in _padded_batches(correlations, live):
        coefficients = to_time(scipy.fft.rfft(padded))  # the DOST's gains would cancel on the way back
        first, last = traces[[0, -1]] // n_days
        coefficients *= weights[first if first == last else traces // n_days]
        result[_as_slice(traces)] = crop_centred(scipy.fft.irfft(to_frequency(coefficients)), n_lags)
    return result.reshape(correlations.shape)


def _padded_batches(correlations: NDArray, live: NDArray[np.bool_]) -> Iterator[tuple[NDArray[np.intp], NDArray]]:
    """The `live` traces, a few at a time: their indices among all, and their padded values.

    The batches share one array, whose padding the caller must leave at zero.
    """
    n_lags = correlations.shape[-1]
    flat, n = correlations.reshape(-1, n_lags), padded_length(n_lags)
    padded = np.zeros((max(4, BATCH_SAMPLES // n), n), np.float32)
    for traces in in_batches(np.flatnonzero(live), len(padded)):
        crop_centred(padded[: len(traces)], n_lags)[...] = flat[_as_slice(traces)]
        yield traces, padded[: len(traces)]


def _as_slice(indices: NDArray[np.intp]) -> slice | NDArray[np.intp]:
    """Rising indices without a gap as a slice, which selects without a copy."""
    return slice(indices[0], indices[-1] + 1) if indices[-1] - indices[0] < len(indices) else indices


def _sum_days(
    correlations: NDArray, weights: NDArray, terms: Callable[[NDArray], NDArray], length: int, dtype: type
) -> NDArray:
    """The weighted sum over days of `terms`, which makes `length` values of each padded trace."""
    n_days = correlations.shape[-2]
    total, factors = np.zeros((weights.size // n_days, length), dtype), weights.ravel().astype(np.float32)
    for traces, padded in _padded_batches(correlations, factors > 0):
        rows = traces // n_days
        distinct = rows[np.flatnonzero(np.append(True, rows[1:] != rows[:-1]))]
        shares = (distinct[:, None] == rows) * factors[traces]
        total[_as_slice(distinct)] += (shares @ terms(padded).view(np.float32)).view(dtype)
    return total.reshape(*correlations.shape[:-2], length)


def _moduli(padded: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.abs(to_time(scipy.fft.rfft(padded)))


def _dost_phasors(padded: NDArray[np.float32]) -> NDArray[np.complex64]:
    _divide_by_envelope(padded)
    coefficients = to_time(scipy.fft.rfft(padded))
    moduli = np.abs(coefficients)
    moduli += TINY
    coefficients *= np.divide(1, moduli, out=moduli)
    return coefficients


def _analytic_phasors(padded: NDArray[np.float32]) -> NDArray[np.complex64]:
    quadrature, envelope = _divide_by_envelope(padded)
    phasors = np.empty(padded.shape, np.complex64)
    phasors.real, phasors.imag = padded, quadrature / envelope
    return phasors


def _divide_by_envelope(padded: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """In place. Returns the Hilbert transform and the envelope, on a scale that they share."""
    # To a peak of one first, so that squares of ground motion stay within single precision.
    padded *= 1 / np.maximum(np.maximum(padded.max(axis=1), -padded.min(axis=1)), TINY)[:, None]
    spectra = scipy.fft.rfft(padded)
    spectra *= np.complex64(-1j)
    quadrature = scipy.fft.irfft(spectra)
    envelope = np.square(padded)
    envelope += np.square(quadrature, out=spectra.view(np.float32)[:, :-2])
    envelope += TINY
    padded /= np.sqrt(envelope, out=envelope)
    return quadrature, envelope


def _rescale(values: NDArray[np.float32], within: NDArray[np.float32]) -> NDArray[np.float32]:
    low, high = within.min(axis=-1, keepdims=True), within.max(axis=-1, keepdims=True)
    return np.clip(values - low, 0, high - low) / np.maximum(high - low, TINY)


def _smooth(values: NDArray) -> NDArray:
    """The kernel (1/4, 1/2, 1/4) along an octave, which is periodic."""
    return (np.roll(values, 1, axis=-1) + 2 * values + np.roll(values, -1, axis=-1)) / 4
