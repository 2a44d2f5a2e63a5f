"""Correlation the slow and plain way: one pair and one window at a time, in double precision."""

import numpy as np
import scipy.signal


def ramp(x, zero, one):
    return 0.5 - 0.5 * np.cos(np.pi * np.clip((x - zero) / (one - zero), 0, 1))


def band_shape(frequencies, band):
    return ramp(frequencies, 0.8 * band[0], band[0]) * ramp(frequencies, 1.1 * band[1], band[1])


def running_mean(values, width):
    return np.convolve(np.pad(values, width // 2, mode="reflect"), np.ones(width) / width, "valid")


def spectra(window, rate, n_fft, band, time_norm="none", whitening="smoothed", whiten_first=False, **running):
    """Of one window of one channel or two horizontals, shape (channel, sample). None if it is rejected."""
    if np.isnan(window).any():
        return None
    n = window.shape[1]
    frequencies = np.fft.rfftfreq(n_fft, 1 / rate)
    taper = ramp(np.arange(n) / n, 0, 0.05) * ramp(np.arange(n) / n, 1, 0.95)
    window = scipy.signal.detrend(window.astype(float))
    if np.linalg.norm(window, axis=0).max() > 10 * np.sqrt(window.var(axis=1).sum()):
        return None

    def size(values):
        return np.sqrt(np.mean(np.abs(values) ** 2, axis=0))

    def whiten(spectrum):
        width = {"smoothed": round(20 * n_fft / n) // 2 * 2 + 1, "plain": 1, "none": None}[whitening]
        return spectrum / running_mean(size(spectrum), width) if width else spectrum

    spectrum = np.fft.rfft(window * taper, n_fft)
    if time_norm != "none":
        spectrum = whiten(spectrum) if whiten_first else spectrum
        window = np.fft.irfft(spectrum * band_shape(frequencies, band), n_fft)[:, :n]
        if time_norm == "onebit":
            window = window / size(window)
        else:
            own = running["running_mean_band"]
            guide = np.fft.irfft(spectrum * band_shape(frequencies, own), n_fft)[:, :n]
            window = window / running_mean(size(guide), 2 * round(0.25 / own[0] * rate) + 1)
        spectrum = np.fft.rfft(window * taper, n_fft)
    shape = band_shape(frequencies, band)
    if whitening == "none" or (whiten_first and time_norm != "none"):
        return spectrum * shape / np.sqrt(np.sum(taper**2))
    return whiten(spectrum) * shape * np.sqrt(n_fft / (2 * np.sum(shape**2)))


def correlate_day(a, b, headings, component, rate, n_fft, window, overlap, max_lag, **recipe):
    """The mean correlation of two days of Z, N, E and its windows. The records are rotated before all else."""
    ends = []
    for record, heading, letter in zip((a, b), np.radians(headings), component, strict=True):
        z, n, e = record
        if letter in "RT":
            n, e = n * np.cos(heading) + e * np.sin(heading), -n * np.sin(heading) + e * np.cos(heading)
        ends.append((z[None], 0) if letter == "Z" else (np.array([n, e]), int(letter in "ET")))
    length, lags = round(window * rate), np.arange(-round(max_lag * rate), round(max_lag * rate) + 1)
    traces = []
    for start in range(0, a.shape[1] - length + 1, round(length * (1 - overlap))):
        first, second = (spectra(record[:, start : start + length], rate, n_fft, **recipe) for record, _ in ends)
        if first is not None and second is not None:
            traces.append(np.fft.irfft(first[ends[0][1]].conj() * second[ends[1][1]], n_fft)[lags])
    return np.mean(traces, axis=0), len(traces)
