"""The full S transform (Stockwell et al., 1996; Baig et al., 2009, eqs. 1-4)."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from ambient_dask.errors import UsageError


def s_transform(
    signal: ArrayLike, sampling_rate: float = 1.0, *, band: Sequence[float] | None = None
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """The fully redundant S transform along the last axis, for comparison with the DOST and for plots.

    Parameters
    ----------
    signal
        Shape (..., n). The result takes up to 8 n^2 bytes for each signal.
    sampling_rate
        In Hz.
    band
        Lowest and highest frequency to compute, in Hz. By default, from zero to the Nyquist frequency.

    Returns
    -------
    frequencies : numpy.ndarray
        In Hz: those of the FFT that lie in the band.
    transform : numpy.ndarray
        Complex, shape (..., frequency, n). Its sum over time is the FFT of the signal, and a cosine of amplitude 1
        has a modulus of 1/2 at its own frequency.

    References
    ----------
    Stockwell et al. (1996), as Baig, Campillo and Brenguier (2009) give it in their equations 1 to 4.

    Examples
    --------
    >>> import ambient_dask as ad
    >>> import numpy as np
    >>> cosine = np.cos(2 * np.pi * np.arange(64) / 8)
    >>> frequencies, transform = ad.s_transform(cosine, band=(0.125, 0.125))
    >>> frequencies.tolist(), round(float(np.abs(transform).mean()), 9)
    ([0.125], 0.5)
    """
    signal = np.atleast_1d(signal)
    if np.iscomplexobj(signal) or not signal.shape[-1] or not sampling_rate > 0:
        raise UsageError(
            f"s_transform takes real signals at a positive sampling rate, not {signal.shape[-1]} values of "
            f"{signal.dtype} at {sampling_rate:g} Hz.\nCorrect the rate, or transform real and imaginary parts apart."
        )
    spectrum = scipy.fft.fft(signal.astype(np.float64))
    n = spectrum.shape[-1]
    frequencies = scipy.fft.rfftfreq(n, 1 / sampling_rate)
    low, high = band or (0, np.inf)
    bins = np.flatnonzero((frequencies >= low) & (frequencies <= high))
    if not len(bins):
        raise UsageError(
            f"s_transform's band of {low:g} to {high:g} Hz holds none of the signal's frequencies, which step by "
            f"{sampling_rate / n:.3g} up to {frequencies[-1]:g} Hz.\nWiden the band, or give the sampling_rate."
        )

    # The window is a Gaussian with a standard deviation of one period. With X the FFT, the row of bin k is then the
    # inverse FFT over m of X[k + m] exp(-2 pi^2 m^2 / k^2).
    k = bins[:, None]
    m = np.rint(scipy.fft.fftfreq(n, 1 / n)).astype(int)
    gaussian = np.exp(-2 * (np.pi * m / np.maximum(k, 1)) ** 2)
    # At zero frequency the window is infinitely long, and the row is the signal's mean.
    gaussian[bins == 0] = m == 0
    shifted = spectrum[..., (k + m) % n]
    return frequencies[bins], scipy.fft.ifft(shifted * gaussian)
