"""Records cut into windows, and the spectra of those in the band of the beam."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ambient_dask.signal.tapers import window_taper
from ambient_dask.signal.traces import TINY, power

ROUNDING = 1e-6  # of a frequency bin: one that lies on the edge of the band is inside it


@dataclass(frozen=True)
class Windowing:
    """How a day is cut into intervals, and each of those into Hann windows that overlap by half."""

    rate: float
    """Samples per second."""
    band: tuple[float, float]
    """Hz."""
    length: int
    """Of a window, in samples."""
    intervals: int
    """In a day."""

    @property
    def bins(self) -> NDArray[np.intp]:
        """The indices of a window's FFT that lie in the band."""
        low, high = np.array(self.band) * self.length / self.rate
        first = np.ceil(low - ROUNDING)
        last = np.floor(high + ROUNDING)
        return np.arange(first, last + 1).astype(np.intp)

    @property
    def angular_frequencies(self) -> NDArray[np.float64]:
        """Of the `bins`, in rad/s."""
        return 2 * np.pi * self.bins * self.rate / self.length

    def starts(self, samples_per_day: int) -> NDArray[np.intp]:
        """The first sample of each window, shape (interval, window). No window reaches into the next interval."""
        samples_per_interval = samples_per_day // self.intervals
        interval_starts = samples_per_interval * np.arange(self.intervals)
        within_interval = np.arange(0, samples_per_interval - self.length + 1, self.length // 2)
        return interval_starts[:, None] + within_interval


def default_window(band: tuple[float, float], crossing_time: float) -> float:
    """The seconds in a window, for a band in Hz and a slowest wave that crosses the array in `crossing_time` seconds.

    It holds 40 of the longest periods and puts 8 frequencies into the band. It also lasts four crossings, so that the
    windows of all stations hold mostly the same waves.
    """
    low, high = band
    return max(40 / low, 8 / (high - low), 4 * crossing_time)


def shortest_window(band: tuple[float, float], crossing_time: float) -> float:
    """As `default_window`, but the least that is accepted: 4 periods, 2 frequencies and 2 crossings."""
    low, high = band
    return max(4 / low, 2 / (high - low), 2 * crossing_time)


def window_spectra(records: NDArray, windowing: Windowing) -> NDArray[np.complex64]:
    """The spectrum of each window, scaled to unit energy in the band.

    The scaling keeps a station with a high gain, or a window with an earthquake, from dominating the beam.

    Parameters
    ----------
    records
        Whole days in any unit, shape (..., sample), with NaN in the gaps.

    Returns
    -------
    Shape (..., interval, window, frequency). Zero for a window that holds a gap or is constant.
    """
    starts = windowing.starts(records.shape[-1])
    bins = windowing.bins
    hann = window_taper(windowing.length, fraction=0.5)
    result = np.zeros((*records.shape[:-1], *starts.shape, len(bins)), np.complex64)

    # The windows are a copy of twice the size of the records, so they are cut from one station-day at a time.
    for station_day in np.ndindex(records.shape[:-1]):
        windows = sliding_window_view(records[station_day], windowing.length)[starts]
        peak_to_peak = np.ptp(windows, axis=-1)
        good = np.isfinite(peak_to_peak) & (peak_to_peak > 0)
        windows = windows[good]

        # The division brings any unit near 1, so that the energy stays within the range of float32.
        windows = (windows - windows.mean(axis=1, keepdims=True)) / peak_to_peak[good, None] * hann
        spectra = scipy.fft.rfft(windows.astype(np.float32, copy=False))[:, bins]
        energy = power(spectra).sum(axis=1, keepdims=True)
        result[station_day][good] = spectra / np.sqrt(energy + TINY)
    return result
