"""The discrete orthonormal S transform with octave sampling (Stockwell, 2007; Baig et al., 2009, eqs. 5-10)."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from ambient_dask.errors import UsageError


def dost(signal: ArrayLike) -> NDArray[np.complexfloating]:
    """The DOST of real signals, along the last axis.

    Parameters
    ----------
    signal
        Shape (..., n), with n a power of two. Single precision stays single.

    Returns
    -------
    Shape (..., n / 2 + 1). The octave of the FFT bins b to 2 b - 1 has its b coefficients at those same indices,
    and the one at b + k is centred on sample k n / b. Index 0 is the mean and the last one the Nyquist frequency.
    Negative frequencies are folded in, so that the squared moduli add up to the signal's energy.

    Examples
    --------
    >>> coefficients = dost([1.0, 2.0, 0.0, -1.0, 3.0, 0.0, 0.0, 1.0])
    >>> round(float(np.sum(np.abs(coefficients) ** 2)), 9)
    16.0
    """
    signal = np.asarray(signal)
    n = signal.shape[-1]
    if np.iscomplexobj(signal) or n < 2 or n & (n - 1):
        raise UsageError(
            f"The DOST takes real signals whose length is a power of two, not {n} values of {signal.dtype}. "
            "Pad the signal with zeros, and transform real and imaginary parts apart."
        )
    coefficients = scipy.fft.rfft(signal, norm="ortho")
    for octave in octaves(n):
        gain = (2 * (octave.stop - octave.start)) ** 0.5
        np.multiply(scipy.fft.ifft(coefficients[..., octave]), gain, out=coefficients[..., octave])
    return coefficients


def inverse_dost(coefficients: ArrayLike) -> NDArray[np.floating]:
    """The signals, shape (..., n), that have these `dost` coefficients, shape (..., n / 2 + 1)."""
    coefficients = np.asarray(coefficients)
    n = 2 * (coefficients.shape[-1] - 1)
    if n < 2 or n & (n - 1):
        raise UsageError(f"A DOST has a power of two plus one coefficients, not {n // 2 + 1}. Pass all of them.")
    spectrum = np.empty(coefficients.shape, np.result_type(coefficients, np.complex64))
    spectrum[..., [0, -1]] = coefficients[..., [0, -1]]
    for octave in octaves(n):
        gain = (2 * (octave.stop - octave.start)) ** -0.5
        np.multiply(scipy.fft.fft(coefficients[..., octave]), gain, out=spectrum[..., octave])
    return scipy.fft.irfft(spectrum, n, norm="ortho", overwrite_x=True)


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
