"""The normalised spectra of a record's windows: each station's half of Welch's coherency (Seats et al., 2012)."""

from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ambient_dask.methods.correlate.normalisation import Normalisation, band_weights, transform
from ambient_dask.methods.correlate.screening import Verdict, detrend_and_screen, has_gap
from ambient_dask.methods.correlate.windows import Windows
from ambient_dask.signal.gaps import fill, is_whole
from ambient_dask.signal.resampling import resample

BATCH_SAMPLES = 2**17  # windows are taken this many samples at a time, to stay in the processor's cache
FFT_LANES = 4  # transforms that SciPy makes at once; one that is left over takes nearly as long


def fft_batch(budget: int, size: int) -> int:
    """How many items of `size` to transform together within a `budget`: a multiple of `FFT_LANES`, and never none."""
    return FFT_LANES * max(1, budget // (FFT_LANES * size))


def window_spectra(
    records: NDArray[np.float32], windows: Windows, normalisation: Normalisation
) -> tuple[NDArray[np.complex64], NDArray[np.uint8]]:
    """Normalised spectra of the windows of one day.

    Parameters
    ----------
    records
        Shape (channel, sample), with NaN in gaps: one channel, or two horizontals. Those share every weight
        and every rejection wherever both have data, so that the result does not depend on their azimuth.

    Returns
    -------
    spectra
        Shape (channel, interval, window, frequency), zero for a dropped window. They are scaled so that the
        inverse FFT of a product is the mean lagged product, and 1 at zero lag for a whitened record with itself.
    verdicts
        Shape (channel, interval, window), as `Verdict`.
    """
    n_channels, n_day_samples = records.shape
    starts = windows.starts(n_day_samples)
    verdicts = np.full((n_channels, *starts.shape), Verdict.GOOD, np.uint8)
    sliding_windows = []
    for record, channel_verdicts in zip(records, verdicts, strict=True):
        if not is_whole(record):
            channel_verdicts[has_gap(record, starts, windows.length)] = Verdict.GAP
            record = fill(record)  # or the decimation would spread NaN into the good windows
        sliding_windows.append(_every_window(record, windows))

    # Intervals make no difference here, so these views take all windows of the day as one series.
    spectra = np.empty((n_channels, *starts.shape, windows.n_bins), np.complex64)
    day_spectra = spectra.reshape(n_channels, starts.size, -1)
    day_verdicts = verdicts.reshape(n_channels, -1)
    decimated_starts = starts.ravel() // windows.decimation

    # For speed, all batches go through one buffer, in place. Its zero padding is never written to.
    n_samples = len(windows.taper)
    batch_size = fft_batch(BATCH_SAMPLES, n_channels * n_samples)
    buffer = np.zeros((n_channels, batch_size, windows.fft_length // windows.decimation), np.float32)
    weights = band_weights(windows, normalisation)
    for first in range(0, starts.size, batch_size):
        batch = slice(first, first + batch_size)
        batch_verdicts = day_verdicts[:, batch]
        if (batch_verdicts == Verdict.GAP).all():
            day_spectra[:, batch] = 0
            continue
        padded = buffer[:, : batch_verdicts.shape[1]]
        samples = padded[..., :n_samples]
        for channel in range(n_channels):
            samples[channel] = sliding_windows[channel][decimated_starts[batch]]
        share = detrend_and_screen(samples, batch_verdicts, windows.trend_basis, normalisation.reject)
        samples *= windows.taper
        spectrum, gain = transform(padded, share, windows, normalisation)
        np.multiply(spectrum, gain * weights, out=day_spectra[:, batch])
    return spectra, verdicts


def _every_window(record: NDArray[np.float32], windows: Windows) -> NDArray[np.float32]:
    """A view of the decimated record with a window from each of its samples, shape (start, sample)."""
    factor = windows.decimation
    decimated = resample(record, 0, Fraction(factor), len(record) // factor, 1.0)
    return sliding_window_view(decimated, windows.length // factor)
