"""Normalisation of windows in time (one-bit, running mean) and in frequency (whitening).

Arrays have the shape (channel, window, sample) or (channel, window, frequency), for one channel or two horizontals.
Two horizontals are divided by one amplitude, their root mean square, so normalising commutes with rotating. `share`,
shape (window, 1), is one over the number of channels in that mean. See docs/methods/correlations.md.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.methods.correlate.running_mean import running_mean
from ambient_dask.methods.correlate.windows import Windows
from ambient_dask.signal.traces import TINY

Gain = NDArray[np.float32] | float


@dataclass(frozen=True)
class Normalisation:
    """What is done to each window, in time and in frequency."""

    reject: float | None
    """Standard deviations that a window's largest value may reach."""
    time: Literal["none", "onebit", "running_mean"]
    running_band: tuple[float, float]
    """Hz, in which the running mean of the amplitude is measured."""
    running_samples: int
    """The length of that running mean, an odd number."""
    whitening: Literal["smoothed", "plain", "none", "level"]
    """"level" keeps the shape of the spectrum and gives each window the power of a whitened one."""
    whitening_points: int
    """Width of the smoothing, in frequency steps of the unpadded window."""
    whiten_first: bool
    """Whether whitening comes before the normalisation in time."""

    @property
    def ends_white(self) -> bool:
        """Whether whitening is the last thing that is done to a window."""
        if self.whitening == "none":
            return False
        return self.time == "none" or not self.whiten_first


def transform(
    padded: NDArray[np.float32], share: NDArray[np.float32], windows: Windows, normalisation: Normalisation
) -> tuple[NDArray[np.complex64], Gain]:
    """Normalise tapered, zero-padded windows in time, and transform them. `padded` is overwritten.

    Returns
    -------
    spectrum
        At `windows.bins`.
    gain
        The whitening that is still to be applied. The caller joins it with `band_weights`, which saves a pass over
        the complex values.
    """
    spectrum = scipy.fft.rfft(padded)
    if normalisation.time != "none":
        if normalisation.whiten_first:
            all_bins = slice(0, spectrum.shape[-1])
            spectrum *= _whitening_gain(spectrum, share, all_bins, windows, normalisation)
        _normalise_in_time(spectrum, share, windows, normalisation, out=padded)
        spectrum = scipy.fft.rfft(padded)
        if normalisation.whiten_first:
            return spectrum[..., windows.bins], 1.0
    gain = _whitening_gain(spectrum, share, windows.bins, windows, normalisation)
    return spectrum[..., windows.bins], gain


def band_weights(windows: Windows, normalisation: Normalisation) -> NDArray[np.float32]:
    """The band's taper G(f) at `windows.bins`, times the square root of the scale of a correlation."""
    weights = windows.band_pass(windows.band)[windows.bins]
    if normalisation.ends_white:
        # With |u| = 1, the inverse FFT of G^2 is 2 sum(G^2) / N at zero lag. This scale makes it 1.
        scale = windows.fft_length / (2 * np.sum(weights**2))
    else:
        # A sum of lagged products over sum(taper^2) is their mean. The inverse FFT divides by the undecimated
        # length, which is too long by the decimation.
        scale = windows.decimation / np.sum(windows.taper**2)
    return weights * np.float32(np.sqrt(scale))


def vector_length(vectors: NDArray) -> NDArray[np.float32]:
    """The length of real or complex vectors whose components lie along the first axis."""
    moduli = np.abs(vectors)
    if len(moduli) == 1:
        return moduli[0]
    return np.sqrt(np.einsum("i...,i...->...", moduli, moduli))


def _normalise_in_time(
    spectrum: NDArray[np.complex64],
    share: NDArray[np.float32],
    windows: Windows,
    normalisation: Normalisation,
    out: NDArray[np.float32],
) -> None:
    """Write the normalised, tapered windows that have this `spectrum` to `out`, and leave its padding at zero."""
    n_samples = len(windows.taper)

    def band_passed(band: tuple[float, float]) -> NDArray[np.float32]:
        filtered = scipy.fft.irfft(spectrum * windows.band_pass(band), out.shape[-1])
        return filtered[..., :n_samples]

    # The band comes first. Otherwise strong periods outside it would decide the sign and the weight of each sample.
    samples = band_passed(windows.band)
    if normalisation.time == "onebit":
        amplitude = vector_length(samples)
    else:
        is_same_band = normalisation.running_band == windows.band
        measured = samples if is_same_band else band_passed(normalisation.running_band)
        amplitude = running_mean(vector_length(measured), normalisation.running_samples // 2)

    # Dividing by the amplitude undoes the taper, so it is applied again.
    np.multiply(samples, _one_over_rms(amplitude, share) * windows.taper, out=out[..., :n_samples])


def _whitening_gain(
    spectrum: NDArray[np.complex64],
    share: NDArray[np.float32],
    bins: slice,
    windows: Windows,
    normalisation: Normalisation,
) -> Gain:
    """One over the amplitude spectrum, in `bins`: the 1 / {|u|} of Seats et al. (2012), eq. 1."""
    if normalisation.whitening == "none":
        return 1.0
    if normalisation.whitening == "level":
        # One number for each window: the rms of |u| over the band, weighted by G^2.
        band_power = windows.band_pass(windows.band)[windows.bins] ** 2
        mean_power = vector_length(spectrum[..., windows.bins]) ** 2 @ (band_power / band_power.sum())
        amplitude = np.sqrt(mean_power)[:, None]
    elif normalisation.whitening == "plain":
        amplitude = vector_length(spectrum[..., bins])
    else:
        # Padding makes the frequency steps finer, so the same width in Hz takes more of them.
        half_width = round(normalisation.whitening_points * windows.fft_length / windows.length) // 2
        # The mean at the edges of the band reaches beyond them.
        first = max(0, bins.start - half_width)
        smoothed = running_mean(vector_length(spectrum[..., first : bins.stop + half_width]), half_width)
        amplitude = smoothed[..., bins.start - first : bins.stop - first]
    return _one_over_rms(amplitude, share)


def _one_over_rms(length: NDArray[np.float32], share: NDArray[np.float32]) -> NDArray[np.float32]:
    """One over the rms of a vector's channels, which is its length times sqrt(share). Zeros times it stay zeros."""
    return share**-0.5 / (length + TINY)
