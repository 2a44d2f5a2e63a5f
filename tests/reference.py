"""Correlations and the DOST filters the slow and plain way: one pair and one window at a time, in double precision."""

from dataclasses import dataclass

import numpy as np
import scipy.signal

from ambient_dask import dost, inverse_dost  # which test_dost.py holds against explicit basis vectors


def ramp(x, zero, one):
    return 0.5 - 0.5 * np.cos(np.pi * np.clip((x - zero) / (one - zero), 0, 1))


def band_shape(frequencies, band):
    return ramp(frequencies, 0.8 * band[0], band[0]) * ramp(frequencies, 1.1 * band[1], band[1])


def running_mean(values, width):
    return np.convolve(np.pad(values, width // 2, mode="reflect"), np.ones(width) / width, "valid")


def rms_of_channels(values):
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=0))


@dataclass
class Recipe:
    """The keys of [correlate] that bear on a window, with their documented defaults."""

    band: tuple
    reject: float = 10
    time_norm: str = "none"
    running_mean_band: tuple | None = None
    running_mean_window: float | None = None
    whitening: str = "smoothed"
    whitening_points: int = 20
    whiten_first: bool = False


def spectra(window, rate, n_fft, recipe):
    """Of one window of one channel or two horizontals, shape (channel, sample). None if it is rejected."""
    if np.isnan(window).any():
        return None
    window = scipy.signal.detrend(window.astype(float))
    peak = np.linalg.norm(window, axis=0).max()
    if recipe.reject and peak > recipe.reject * np.sqrt(window.var(axis=1).sum()):
        return None

    n = window.shape[1]
    frequencies = np.fft.rfftfreq(n_fft, 1 / rate)
    taper = ramp(np.arange(n) / n, 0, 0.05) * ramp(np.arange(n) / n, 1, 0.95)

    def whitened(spectrum):
        if recipe.whitening == "none":
            return spectrum
        half_width = 0 if recipe.whitening == "plain" else round(recipe.whitening_points * n_fft / n) // 2
        return spectrum / running_mean(rms_of_channels(spectrum), 2 * half_width + 1)

    def band_passed(spectrum, band):
        return np.fft.irfft(spectrum * band_shape(frequencies, band), n_fft)[:, :n]

    spectrum = np.fft.rfft(window * taper, n_fft)
    whitens_last = recipe.whitening != "none"
    if recipe.time_norm != "none":
        if recipe.whiten_first:
            spectrum = whitened(spectrum)
            whitens_last = False
        window = band_passed(spectrum, recipe.band)
        if recipe.time_norm == "onebit":
            amplitude = rms_of_channels(window)
        else:
            running_band = recipe.running_mean_band or recipe.band
            seconds = recipe.running_mean_window or 0.5 / running_band[0]
            width = 2 * round(seconds * rate / 2) + 1
            amplitude = running_mean(rms_of_channels(band_passed(spectrum, running_band)), width)
        spectrum = np.fft.rfft(window / amplitude * taper, n_fft)

    shape = band_shape(frequencies, recipe.band)
    if whitens_last:
        return whitened(spectrum) * shape * np.sqrt(n_fft / (2 * np.sum(shape**2)))
    return spectrum * shape / np.sqrt(np.sum(taper**2))


def channels_of(record, letter, azimuth):
    """Of a day of Z, N and E: the channels that are normalised together with `letter`, and its index among them."""
    vertical, north, east = record
    if letter == "Z":
        return vertical[None], 0
    if letter in "NE":
        return np.array([north, east]), "NE".index(letter)
    angle = np.radians(azimuth)
    radial = north * np.cos(angle) + east * np.sin(angle)
    transverse = -north * np.sin(angle) + east * np.cos(angle)
    return np.array([radial, transverse]), "RT".index(letter)


def correlate_day(a, b, azimuths, component, rate, n_fft, window, overlap, max_lag, **keys):
    """The mean correlation of two days of Z, N, E and its windows. The records are rotated before all else."""
    recipe = Recipe(**keys)
    channels_a, index_a = channels_of(a, component[0], azimuths[0])
    channels_b, index_b = channels_of(b, component[1], azimuths[1])
    length = round(window * rate)
    lags = np.arange(-round(max_lag * rate), round(max_lag * rate) + 1)
    traces = []
    for start in range(0, a.shape[1] - length + 1, round(length * (1 - overlap))):
        first = spectra(channels_a[:, start : start + length], rate, n_fft, recipe)
        second = spectra(channels_b[:, start : start + length], rate, n_fft, recipe)
        if first is not None and second is not None:
            traces.append(np.fft.irfft(first[index_a].conj() * second[index_b], n_fft)[lags])
    return np.mean(traces, axis=0), len(traces)


def padded(traces):
    """In double precision, and padded to a power of two with zero lag at half of it."""
    n_lags = traces.shape[-1]
    n = 2 ** int(np.ceil(np.log2(n_lags)))
    before = n // 2 - n_lags // 2
    return np.pad(traces.astype(float), [(0, 0)] * (traces.ndim - 1) + [(before, n - n_lags - before)])


def cropped(traces, n_lags):
    centre = traces.shape[-1] // 2
    return traces[..., centre - n_lags // 2 : centre + n_lags // 2 + 1]


def octave_widths(n):
    """An octave of a DOST of n samples starts at the index that is its width."""
    return 2 ** np.arange(int(np.log2(n)) - 1)


def smoothed(weights):
    result = weights.copy()
    for width in octave_widths(2 * (len(weights) - 1)):
        octave = slice(width, 2 * width)
        result[octave] = np.convolve(np.pad(weights[octave], 1, "wrap"), [0.25, 0.5, 0.25], "valid")
    return result


def amplitude_filter(days, windows, nu):
    """Eqs. 13 and 14 of Baig et al. (2009), for correlations of shape (day, lag) that have these good windows."""
    max_lag = days.shape[-1] // 2
    n = padded(days).shape[-1]
    total = sum(count * np.abs(dost(day)) for day, count in zip(padded(days), windows, strict=True))
    weights = np.ones(len(total))
    for width in octave_widths(n):
        octave = slice(width, 2 * width)
        lags = (np.arange(width) / width - 0.5) * n
        if np.count_nonzero((lags > 0) & (lags <= max_lag)) < 4:
            continue
        sides = []
        for outward in (-lags, lags):
            within = total[octave][(outward >= 0) & (outward <= max_lag)]
            relative = np.clip((total[octave] - within.min()) / np.ptp(within), 0, 1)
            sides.append(np.where(outward >= 0, relative**nu, np.nan))
        weights[octave] = np.nanmean(sides, axis=0)
    return smoothed(weights)


def phase_coherence_filter(days, nu):
    """Eq. 16 of Baig et al. (2009), for correlations of shape (day, lag)."""
    days = padded(days)
    coefficients = dost(days / np.abs(scipy.signal.hilbert(days)))
    return smoothed(np.abs(np.mean(coefficients / np.abs(coefficients), axis=0)) ** nu)


def filtered(traces, weights):
    """Eq. 15 of Baig et al. (2009)."""
    return cropped(inverse_dost(dost(padded(traces)) * weights), traces.shape[-1])
