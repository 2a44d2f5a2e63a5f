"""The full S transform (Stockwell et al., 1996; Baig et al., 2009, eqs. 1-4)."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray


def s_transform(
    signal: ArrayLike, sampling_rate: float = 1.0, band: tuple[float, float] | None = None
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
    frequencies
        Those of the FFT that lie in the band.
    transform
        Shape (..., frequency, n). Its sum over time is the FFT of the signal, and a cosine of amplitude 1
        has a modulus of 1/2 at its own frequency.
    """
    spectrum = scipy.fft.fft(np.asarray(signal, np.float64))
    n = spectrum.shape[-1]
    frequencies = scipy.fft.rfftfreq(n, 1 / sampling_rate)
    low, high = band or (0, np.inf)
    voices = np.flatnonzero((frequencies >= low) & (frequencies <= high))[:, None]
    offsets = np.rint(scipy.fft.fftfreq(n, 1 / n)).astype(int)
    gaussian = np.where(voices > 0, np.exp(-2 * (np.pi * offsets / np.maximum(voices, 1)) ** 2), offsets == 0)
    return frequencies[voices[:, 0]], scipy.fft.ifft(spectrum[..., (voices + offsets) % n] * gaussian)
