"""Removal of an instrument response that is known on a modest grid of frequencies."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.tapers import ramp

HIGH_CUT = (0.98, 0.9)  # of the Nyquist frequency: zero and one of the taper that hides the digitiser's filter


@dataclass(frozen=True)
class Response:
    """Counts per m/s, or per Pa. Held as bytes, so that equal responses compare and hash equal."""

    table: bytes

    @classmethod
    def from_values(cls, frequencies: NDArray[np.float64], values: NDArray[np.complex128]) -> "Response":
        """From complex values at rising frequencies above zero."""
        amplitude = np.maximum(np.abs(values), 1e-30)
        table = np.array([frequencies, np.log(amplitude), np.unwrap(np.angle(values))], "<f4")
        return cls(table.tobytes())

    def polar(self, frequencies: NDArray[np.float64]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Amplitude and phase at any frequencies."""
        grid, log_amplitude, phase = np.frombuffer(self.table, "<f4").reshape(3, -1)
        logs = np.log(np.maximum(frequencies, grid[0]))
        amplitude = np.exp(np.interp(logs, np.log(grid), log_amplitude).astype(np.float32))
        return amplitude, np.interp(frequencies, grid, phase).astype(np.float32)


def remove_response(
    samples: NDArray[np.float32], rate: float, response: Response, lowest: float, water_level: float
) -> NDArray[np.float32]:
    """Ground velocity, or pressure, from detrended counts without gaps.

    The record is mirrored past its ends and tapered there, so that none of its own samples is tapered.

    Parameters
    ----------
    lowest
        Hz. The result falls to zero between this frequency and half of it.
    water_level
        dB under the response's peak. A weaker response is divided as if it were this strong; its phase is
        corrected in full.
    """
    margin = min(len(samples) - 1, round(2 * rate / lowest))
    padded = np.pad(samples, margin, mode="reflect")
    if margin:
        taper = ramp(np.arange(margin), 0, margin)
        padded[:margin] *= taper
        padded[-margin:] *= taper[::-1]
    length = scipy.fft.next_fast_len(len(padded), real=True)
    spectrum = scipy.fft.rfft(padded, length)
    spectrum *= _inverse(response, length, rate, lowest, water_level)
    return scipy.fft.irfft(spectrum, length, overwrite_x=True)[margin : margin + len(samples)]


@lru_cache(maxsize=4)
def _inverse(response: Response, length: int, rate: float, lowest: float, water_level: float) -> NDArray[np.complex64]:
    frequencies = scipy.fft.rfftfreq(length, 1 / rate)
    amplitude, phase = response.polar(frequencies)
    gain = 1 / np.maximum(amplitude, amplitude.max() * np.float32(10 ** (-water_level / 20)))
    low, high = np.searchsorted(frequencies, [lowest, HIGH_CUT[1] * rate / 2])
    gain[:low] *= ramp(frequencies[:low], lowest / 2, lowest)
    gain[high:] *= ramp(frequencies[high:] / (rate / 2), *HIGH_CUT)
    inverse = np.empty(len(gain), np.complex64)
    inverse.real, inverse.imag = gain * np.cos(phase), -gain * np.sin(phase)
    return inverse
