"""Removal of an instrument response that is known on a modest grid of frequencies.

docs/methods/records.md gives the equation, under "The response".
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.signal.tapers import ramp

# Of the Nyquist frequency: where the taper that hides the digitiser's filter starts to fall, and where it is zero.
HIGH_CUT_START = 0.9
HIGH_CUT_END = 0.98


@dataclass(frozen=True)
class Response:
    """Counts per m/s, or per Pa. Held as bytes, so that equal responses compare and hash equal."""

    table: bytes
    """Three rows of little-endian single precision: frequency in Hz, log amplitude, and unwrapped phase in radians."""

    @classmethod
    def from_values(cls, frequencies: NDArray[np.float64], values: NDArray[np.complex128]) -> "Response":
        """From complex values at rising frequencies above zero."""
        amplitude = np.maximum(np.abs(values), 1e-30)  # a zero of the response has no logarithm
        phase = np.unwrap(np.angle(values))
        table = np.array([frequencies, np.log(amplitude), phase], "<f4")
        return cls(table.tobytes())

    def polar(self, frequencies: NDArray[np.float64]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Amplitude and phase at any frequencies. Beyond the table, they are those at its ends."""
        known_frequencies, known_log_amplitude, known_phase = np.frombuffer(self.table, "<f4").reshape(3, -1)
        # The amplitude is interpolated on log-log axes, where a power law is straight, and the phase on linear
        # axes, where a delay is.
        log_frequencies = np.log(np.maximum(frequencies, known_frequencies[0]))
        log_amplitude = np.interp(log_frequencies, np.log(known_frequencies), known_log_amplitude)
        phase = np.interp(frequencies, known_frequencies, known_phase)
        return np.exp(log_amplitude.astype(np.float32)), phase.astype(np.float32)


def remove_response(
    samples: NDArray[np.float32], rate: float, response: Response, lowest: float, water_level: float
) -> NDArray[np.float32]:
    """Ground velocity in m/s, or pressure in Pa, from one record.

    The record is mirrored past its ends and tapered there, so that none of its samples is tapered.

    Parameters
    ----------
    samples
        Detrended counts without gaps, shape (sample,).
    rate
        Hz.
    lowest
        Hz. The result falls to zero between this frequency and half of it.
    water_level
        dB under the response's peak. A weaker response is divided as if it were this strong; its phase is
        corrected in full.
    """
    # Each mirrored margin is as long as the longest period that passes, 2 / lowest.
    margin = min(len(samples) - 1, round(2 * rate / lowest))
    padded = np.pad(samples, margin, mode="reflect")
    if margin:
        taper = ramp(np.arange(margin), 0, margin)
        padded[:margin] *= taper
        padded[-margin:] *= taper[::-1]
    length = scipy.fft.next_fast_len(len(padded), real=True)
    spectrum = scipy.fft.rfft(padded, length)
    spectrum *= inverse_response(response, length, rate, lowest, water_level)
    corrected = scipy.fft.irfft(spectrum, length, overwrite_x=True)
    return corrected[margin : margin + len(samples)]


@lru_cache(maxsize=4)  # the channels of a station, and the stations of a network, often have one response
def inverse_response(
    response: Response, length: int, rate: float, lowest: float, water_level: float
) -> NDArray[np.complex64]:
    """G exp(-i arg R) / max(|R|, 10^(-L/20) max |R|), at the frequencies of a real FFT of this length."""
    frequencies = scipy.fft.rfftfreq(length, 1 / rate)
    amplitude, phase = response.polar(frequencies)
    # Decibels of an amplitude are 20 log10: 60 dB is a thousandth of the peak.
    floor = amplitude.max() * np.float32(10 ** (-water_level / 20))
    gain = 1 / np.maximum(amplitude, floor)

    # The taper G is one between `low` and `high`, and is evaluated only outside them.
    nyquist = rate / 2
    low, high = np.searchsorted(frequencies, [lowest, HIGH_CUT_START * nyquist])
    gain[:low] *= ramp(frequencies[:low], zero=lowest / 2, one=lowest)
    gain[high:] *= ramp(frequencies[high:] / nyquist, zero=HIGH_CUT_END, one=HIGH_CUT_START)

    # A cosine and a sine in single precision are faster than a complex exponential.
    inverse = np.empty(len(gain), np.complex64)
    inverse.real = gain * np.cos(phase)
    inverse.imag = -gain * np.sin(phase)
    return inverse
