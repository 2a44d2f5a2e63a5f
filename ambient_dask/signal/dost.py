"""The discrete orthonormal S transform with octave sampling (Stockwell, 2007; Baig et al., 2009, eqs. 5-10).

It is an FFT, and then a short inverse FFT of the bins of each octave. With X the orthonormal FFT, the octave of the
b bins from b to 2 b - 1 has the coefficients

    c(tau) = sqrt(2 / b) sum over j of X[b + j] exp(2 pi i j tau / b),    j and tau from 0 to b - 1.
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
    The transform keeps the energy, 1 + 4 + 1 + 9 + 1.

    >>> import ambient_dask as ad
    >>> coefficients = ad.dost([1.0, 2.0, 0.0, -1.0, 3.0, 0.0, 0.0, 1.0])
    >>> round(float(sum(abs(coefficients) ** 2)), 9)
    16.0
    """
    signal = np.atleast_1d(signal)
    n = signal.shape[-1]
    if np.iscomplexobj(signal) or not _is_power_of_two(n):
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
    >>> import ambient_dask as ad
    >>> ad.inverse_dost(ad.dost([1.0, 2.0, 4.0, -1.0])).round(9).tolist()
    [1.0, 2.0, 4.0, -1.0]
    """
    coefficients = np.atleast_1d(coefficients)
    n = 2 * (coefficients.shape[-1] - 1)
    if not _is_power_of_two(n):
        raise UsageError(f"A DOST has a power of two plus one coefficients, not {n // 2 + 1}.\nPass all of them.")
    complex_type = np.result_type(coefficients, np.complex64)
    scaled = (coefficients / dost_gains(n)).astype(complex_type)
    return scipy.fft.irfft(to_frequency(scaled), n)


def to_time(spectra: NDArray[np.complexfloating]) -> NDArray[np.complexfloating]:
    """Turn real FFTs, shape (..., n / 2 + 1), into the DOST without its `dost_gains`. In place, for speed."""
    return _by_octave(spectra, scipy.fft.ifft)


def to_frequency(coefficients: NDArray[np.complexfloating]) -> NDArray[np.complexfloating]:
    """Undo `to_time`, likewise in place."""
    return _by_octave(coefficients, scipy.fft.fft)


def dost_gains(n: int) -> NDArray[np.float64]:
    """The factor on each result of `to_time` that makes the DOST of `n` samples keep the energy."""
    # SciPy's FFT needs 1 / sqrt(n) to be orthonormal, and its inverse FFT of b bins sqrt(b). The factor 2 is the
    # energy of the negative frequencies, which the mean and the Nyquist frequency do not have.
    gains = np.ones(n // 2 + 1)
    for octave in octaves(n):
        gains[octave] = np.sqrt(2 * octave.start)
    return gains / np.sqrt(n)


def octaves(n: int) -> list[slice]:
    """The coefficients of each octave of a signal of `n` samples, from the lowest up."""
    n_octaves = n.bit_length() - 2  # log2(n) - 1: the last ends just below the Nyquist frequency
    return [slice(2**p, 2 ** (p + 1)) for p in range(n_octaves)]


def padded_length(n_lags: int) -> int:
    """The next power of two above the length of a correlation, to which it is padded."""
    return 2 ** n_lags.bit_length()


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


def _is_power_of_two(n: int) -> bool:
    return n >= 2 and n.bit_count() == 1


def _by_octave(values: NDArray, transform: Callable[..., NDArray]) -> NDArray:
    """Replace each octave along the last axis by its `transform`, in place."""
    n = 2 * (values.shape[-1] - 1)
    n_low = min(LOW_BINS, n // 2)
    values[..., :n_low] = values[..., :n_low] @ _low_octaves(n_low, transform, values.dtype)
    for octave in octaves(n):
        if octave.start >= n_low:
            values[..., octave] = transform(values[..., octave], overwrite_x=True)
    return values


@cache
def _low_octaves(n_bins: int, transform: Callable[..., NDArray], dtype: np.dtype) -> NDArray:
    """The block-diagonal matrix that transforms each octave of the first `n_bins` bins."""
    # The matrix of a linear transform is the transform of the identity.
    matrix = np.eye(n_bins, dtype=dtype)
    for octave in octaves(2 * n_bins):
        matrix[:, octave] = transform(matrix[:, octave])
    return matrix
