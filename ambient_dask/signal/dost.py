"""The discrete orthonormal S transform with octave sampling (Stockwell, 2007; Baig et al., 2009, eqs. 5-10).

It is an FFT, and then a short inverse FFT of the bins of each octave.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from ambient_dask.errors import UsageError

LOW_BINS = 32  # the octaves below this bin are so short that one matrix product is quicker than their FFTs


def dost(signal: ArrayLike) -> NDArray[np.complexfloating]:
    """The discrete orthonormal S transform (DOST) of real signals, along the last axis.

    Parameters
    ----------
    signal
        Shape (..., n), with n a power of two. Single precision stays single.

    Returns
    -------
    numpy.ndarray
        Complex, in the units of the signal, shape (..., n / 2 + 1). The octave of the FFT bins b to 2 b - 1 has its b
        coefficients at those same indices, and the one at b + k is centred on sample k n / b. Index 0 is the mean and
        the last one the Nyquist frequency. Negative frequencies are folded in, so that the squared moduli add up to
        the signal's energy.

    References
    ----------
    Stockwell (2007), as Baig, Campillo and Brenguier (2009) give it in their equations 5 to 10.

    Examples
    --------
    >>> coefficients = dost([1.0, 2.0, 0.0, -1.0, 3.0, 0.0, 0.0, 1.0])
    >>> round(float(np.sum(np.abs(coefficients) ** 2)), 9)
    16.0
    """
    signal = np.atleast_1d(signal)
    n = signal.shape[-1]
    if np.iscomplexobj(signal) or n < 2 or n & (n - 1):
        raise UsageError(
            f"The DOST takes real signals whose length is a power of two, not {n} values of {signal.dtype}.\n"
            "Pad the signal with zeros, and transform real and imaginary parts apart."
        )
    coefficients = to_time(scipy.fft.rfft(signal))
    coefficients *= dost_gains(n)
    return coefficients


def inverse_dost(coefficients: ArrayLike) -> NDArray[np.floating]:
    """The real signals that have these DOST coefficients.

    Parameters
    ----------
    coefficients
        As from `dost`, shape (..., n / 2 + 1).

    Returns
    -------
    numpy.ndarray
        Shape (..., n). Single precision stays single.

    Examples
    --------
    >>> inverse_dost(dost([1.0, 2.0, 4.0, -1.0])).round(9).tolist()
    [1.0, 2.0, 4.0, -1.0]
    """
    coefficients = np.atleast_1d(coefficients)
    n = 2 * (coefficients.shape[-1] - 1)
    if n < 2 or n & (n - 1):
        raise UsageError(f"A DOST has a power of two plus one coefficients, not {n // 2 + 1}.\nPass all of them.")
    scaled = (coefficients / dost_gains(n)).astype(np.result_type(coefficients, np.complex64))
    return scipy.fft.irfft(to_frequency(scaled), n)


def to_time(spectra: NDArray[np.complexfloating]) -> NDArray[np.complexfloating]:
    """Turn the real FFTs of signals into their DOST, but for `dost_gains`. It works in place, and returns its input."""
    return _by_octave(spectra, scipy.fft.ifft)


def to_frequency(coefficients: NDArray[np.complexfloating]) -> NDArray[np.complexfloating]:
    """Undo `to_time`, likewise in place."""
    return _by_octave(coefficients, scipy.fft.fft)


def dost_gains(n: int) -> NDArray[np.float64]:
    """The factor on each result of `to_time` that makes the DOST of `n` samples keep the energy."""
    gains = np.ones(n // 2 + 1)
    for octave in octaves(n):
        gains[octave] = np.sqrt(2 * octave.start)
    return gains / np.sqrt(n)


def octaves(n: int) -> list[slice]:
    """The coefficients of each octave of a signal of `n` samples, from the lowest up."""
    return [slice(2**p, 2 ** (p + 1)) for p in range(n.bit_length() - 2)]


def padded_length(n_lags: int) -> int:
    """The power of two to which a correlation is padded."""
    return 1 << n_lags.bit_length()


def pad_centred(correlations: NDArray) -> NDArray:
    """Pad an odd number of lags with zeros to a power of two, n, with zero lag at sample n / 2."""
    n_lags = correlations.shape[-1]
    padded = np.zeros((*correlations.shape[:-1], padded_length(n_lags)), correlations.dtype)
    crop_centred(padded, n_lags)[...] = correlations
    return padded


def crop_centred(padded: NDArray, n_lags: int) -> NDArray:
    """The view that undoes `pad_centred`."""
    first = padded.shape[-1] // 2 - n_lags // 2
    return padded[..., first : first + n_lags]


def _by_octave(values: NDArray, transform: Callable[..., NDArray]) -> NDArray:
    n = 2 * (values.shape[-1] - 1)
    low = min(LOW_BINS, n // 2)
    values[..., :low] = values[..., :low] @ _low_octaves(low, transform, values.dtype)
    for octave in octaves(n):
        if octave.start >= low:
            values[..., octave] = transform(values[..., octave], overwrite_x=True)
    return values


@cache
def _low_octaves(bins: int, transform: Callable[..., NDArray], dtype: np.dtype) -> NDArray:
    """The matrix that transforms each octave of the first `bins` bins."""
    matrix = np.eye(bins, dtype=dtype)
    for octave in octaves(2 * bins):
        matrix[:, octave] = transform(matrix[:, octave])
    return matrix
