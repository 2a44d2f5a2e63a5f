"""The two data-adaptive filters of Baig et al. (2009). Each is built from a sum over days, then applied."""

from collections.abc import Iterator

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.kernels.dost import crop_centred, dost, inverse_dost, octaves, pad_centred, padded_length

FEWEST = 4  # coefficients on each side of zero lag that an octave needs in order to be rescaled
BATCH_SAMPLES = 2**16  # traces are taken this many samples at a time, to stay in the cache
TINY = np.float32(1e-30)


def n_coefficients(n_lags: int) -> int:
    """The length of the DOST of a correlation, and so of a filter."""
    return padded_length(n_lags) // 2 + 1


def amplitude_sum(correlations: NDArray[np.float32], weights: NDArray) -> NDArray[np.float32]:
    """Weighted sum over days of the moduli of the DOST (eq. 13).

    Parameters
    ----------
    correlations
        Shape (..., day, lag), with zero lag at the centre. Days of NaN are left out.
    weights
        Shape (..., day).
    """
    total = np.zeros((weights[..., 0].size, n_coefficients(correlations.shape[-1])), np.float32)
    factors = weights.reshape(len(total), -1).astype(np.float32)
    for rows, day, traces in _days(correlations):
        _add(total, rows, np.abs(dost(pad_centred(traces))) * factors[rows, day, None])
    return total.reshape(*correlations.shape[:-2], -1)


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


def phase_sum(correlations: NDArray[np.float32]) -> NDArray[np.complex64]:
    """Sum over days of the unit phasors of the DOST, after each day is divided by its envelope (eq. 16).

    Takes shape (..., day, lag), with zero lag at the centre. Days of NaN are left out.
    """
    n_lags = correlations.shape[-1]
    total = np.zeros((correlations[..., 0, 0].size, n_coefficients(n_lags)), np.complex64)
    for rows, _, traces in _days(correlations):
        coefficients = dost(pad_centred(_phasors(traces)[0]))
        coefficients *= 1 / (np.abs(coefficients) + TINY)
        _add(total, rows, coefficients)
    return total.reshape(*correlations.shape[:-2], -1)


def phasor_sum(correlations: NDArray[np.float32]) -> NDArray[np.complex64]:
    """Sum over days of the unit phasors of the analytic signal (Schimmel and Paulssen, 1997), shape (..., lag).

    Takes shape (..., day, lag). Days of NaN are left out.
    """
    total = np.zeros((correlations[..., 0, 0].size, correlations.shape[-1]), np.complex64)
    for rows, _, traces in _days(correlations):
        cosine, sine = _phasors(traces)
        _add(total, rows, cosine + np.complex64(1j) * sine)
    return total.reshape(*correlations.shape[:-2], -1)


def phase_filter(total: NDArray[np.complex64], days: NDArray, nu: float) -> NDArray[np.float32]:
    """The phase coherence filter (eq. 16), from `phase_sum` and the days in it. NaN where there are none."""
    result: NDArray = (np.abs(total) / np.where(days > 0, days, np.nan).astype(np.float32)[..., None]) ** np.float32(nu)
    for octave in octaves(2 * (total.shape[-1] - 1)):
        result[..., octave] = _smooth(result[..., octave])
    return result


def apply_filter(correlations: NDArray[np.float32], weights: NDArray[np.float32]) -> NDArray[np.float32]:
    """Multiply the DOST of each day, shape (..., day, lag), by a filter, shape (..., coefficient) (eq. 15)."""
    n_days, n_lags = correlations.shape[-2:]
    weights = weights.reshape(-1, weights.shape[-1])
    result = np.full((len(weights), n_days, n_lags), np.nan, np.float32)
    for rows, day, traces in _days(correlations):
        coefficients = dost(pad_centred(traces))
        coefficients *= weights[rows]
        result[rows, day] = crop_centred(inverse_dost(coefficients), n_lags)
    return result.reshape(correlations.shape)


def _days(correlations: NDArray[np.float32]) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp], NDArray]]:
    """Batches of the traces that have data: their row in the flattened leading axes, their day, their values."""
    flat = correlations.reshape(-1, *correlations.shape[-2:])
    rows, days = np.nonzero(~np.isnan(flat[..., 0]))
    batch = max(8, BATCH_SAMPLES // padded_length(flat.shape[-1]))
    for start in range(0, len(rows), batch):
        part = slice(start, start + batch)
        yield rows[part], days[part], flat[rows[part], days[part]].astype(np.float32, copy=False)


def _phasors(traces: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Traces and their Hilbert transforms, each over the envelope."""
    # Scaled first, so that squares of ground motion stay within single precision.
    signal = traces / np.maximum(np.abs(traces).max(axis=-1, keepdims=True), TINY)
    quadrature = scipy.fft.irfft(scipy.fft.rfft(pad_centred(signal)) * np.complex64(-1j), overwrite_x=True)
    quadrature = crop_centred(quadrature, traces.shape[-1])
    scale = 1 / np.sqrt(signal * signal + quadrature * quadrature + TINY)
    return signal * scale, quadrature * scale


def _add(total: NDArray, rows: NDArray[np.intp], values: NDArray) -> None:
    """Add each of `values` to its row of `total`. Rows may repeat."""
    for row, value in zip(rows.tolist(), values, strict=True):
        total[row] += value


def _rescale(values: NDArray[np.float32], within: NDArray[np.float32]) -> NDArray[np.float32]:
    low, high = within.min(axis=-1, keepdims=True), within.max(axis=-1, keepdims=True)
    return np.clip(values - low, 0, high - low) / np.maximum(high - low, TINY)


def _smooth(values: NDArray) -> NDArray:
    """The kernel (1/4, 1/2, 1/4) along an octave, which is periodic."""
    return (np.roll(values, 1, axis=-1) + 2 * values + np.roll(values, -1, axis=-1)) / 4
