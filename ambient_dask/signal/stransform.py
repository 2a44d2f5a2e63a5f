"""The full S transform (Stockwell et al., 1996; Baig et al., 2009, eqs. 1-4)."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from ambient_dask.errors import UsageError


def s_transform(
    signal: ArrayLike, sampling_rate: float = 1.0, *, band: tuple[float, float] | None = None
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
    >>> frequencies, transform = s_transform(np.cos(2 * np.pi * np.arange(64) / 8), band=(0.125, 0.125))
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
    voices = np.flatnonzero((frequencies >= low) & (frequencies <= high))[:, None]
    if not len(voices):
        raise UsageError(
            f"s_transform's band of {low:g} to {high:g} Hz holds none of the signal's frequencies, which step by "
            f"{sampling_rate / n:.3g} up to {frequencies[-1]:g} Hz.\nWiden the band, or give the sampling_rate."
        )
    offsets = np.rint(scipy.fft.fftfreq(n, 1 / n)).astype(int)
    gaussian = np.where(voices > 0, np.exp(-2 * (np.pi * offsets / np.maximum(voices, 1)) ** 2), offsets == 0)
    return frequencies[voices[:, 0]], scipy.fft.ifft(spectrum[..., (voices + offsets) % n] * gaussian)
