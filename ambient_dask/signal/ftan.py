"""Frequency-time analysis (FTAN): the arrival of a surface wave in each of many narrow bands.

The traces are one side of correlations, from zero lag on. The equations are in docs/methods/dispersion.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.signal.narrow_band import NarrowBand, Peak, Spectra, batch_size, envelope_width, transform
from ambient_dask.signal.traces import has_data, in_batches

ALPHA = 20.0  # the default; wider bands bias the group velocity at an Airy phase by over 2 %
ALPHA_DISTANCE = 1000  # km, beyond which the default alpha grows as the root of the distance
PHASE_OVER_GROUP = 1.1  # the guess at the ratio of phase to group velocity, where only the second is known

SIGNAL_WIDTHS = 3  # the noise window starts no sooner than this many envelope widths after the peak
LATEST_NOISE_START = 0.75  # of the lags: a slowest wave that comes later does not delay the noise window further


class Batch(NamedTuple):
    """Traces that are filtered together, since their bands share one sampling."""

    rows: NDArray[np.intp]
    """Their indices among all traces."""
    spectra: Spectra
    distance: NDArray[np.float64]
    """km, of each."""
    alpha: NDArray[np.float64]
    """Of each."""
    lowest_alpha: float
    """Sets the sampling: see `NarrowBand`."""


class Ridge(NamedTuple):
    """The arrival in each band: the crest of the frequency-time image. Each field has the shape (trace, band)."""

    time: NDArray[np.float64]
    """The group time t, in seconds."""
    omega: NDArray[np.float64]
    """The instantaneous angular frequency, in rad/s."""
    delay: NDArray[np.float64]
    """omega t less the phase, in radians. It is continuous from band to band, and known but for whole cycles."""
    snr: NDArray[np.float64]
    """The envelope's peak over the rms of the noise. NaN where the lags hold no noise."""
    at_edge: NDArray[np.bool_]
    """Whether the envelope has no peak between the velocities."""


def fold(correlations: NDArray) -> NDArray:
    """The mean of the causal and the acausal side. Shape (..., 2 n + 1) becomes (..., n + 1), from zero lag on."""
    zero = correlations.shape[-1] // 2
    return (correlations[..., zero:] + correlations[..., zero::-1]) / 2


@dataclass(frozen=True)
class Analysis:
    """The settings of a frequency-time analysis."""

    rate: float
    """Of the traces, in Hz."""
    periods: tuple[float, ...]
    """Seconds, at which results are wanted."""
    velocities: tuple[float, float]
    """km/s, between which the group arrival is sought."""
    alpha: float | None = None
    """Each band is exp(-alpha ((f - f0) / f0)^2). By default `ALPHA`, and more beyond `ALPHA_DISTANCE`."""

    def batches(self, traces: NDArray, distance: NDArray) -> Iterator[Batch]:
        """The spectra of those traces that have data, and whose lags reach the fastest wave.

        `traces` has the shape (trace, lag), from zero lag on. `distance` is that of each trace, in km.
        """
        n_lags = traces.shape[-1]
        max_lag = (n_lags - 1) / self.rate
        earliest = distance / self.velocities[1]
        measurable = np.flatnonzero(has_data(traces) & (distance > 0) & (earliest < max_lag))

        base_alpha = self.alpha or ALPHA
        growth = np.ones_like(distance) if self.alpha else np.maximum(1, np.sqrt(distance / ALPHA_DISTANCE))
        alpha = base_alpha * growth
        # Traces whose alpha lies in the same octave share a sampling, whichever other traces there are.
        lowest_alphas = base_alpha * 2 ** np.floor(np.log2(alpha[measurable] / base_alpha))

        for lowest_alpha in np.unique(lowest_alphas):
            for rows in in_batches(measurable[lowest_alphas == lowest_alpha], batch_size(n_lags)):
                one_sided = traces[rows]  # a copy
                one_sided[:, 0] /= 2  # the two sides share the sample at zero lag
                yield Batch(rows, transform(one_sided, self.rate), distance[rows], alpha[rows], lowest_alpha)

    def ridge(self, batch: Batch, frequencies: NDArray) -> Ridge:
        """The arrival in the band around each of `frequencies`, which are in Hz."""
        slowest, fastest = self.velocities
        earliest = batch.distance / fastest
        latest = batch.distance / slowest

        arrivals = []
        for frequency in frequencies:
            band = NarrowBand(batch.spectra, frequency, batch.alpha, batch.lowest_alpha)
            peak = band.peak(earliest, latest, interior=True)
            # In noise the instantaneous frequency may be anything, even negative. This holds it between
            # 1 / (2 pi) and 20 / (2 pi) times the band's centre.
            omega = np.clip(peak.omega, frequency, 20 * frequency)
            arrival = Ridge(
                time=peak.time,
                omega=omega,
                delay=omega * peak.time - peak.phase,
                snr=_signal_to_noise(batch, band, frequency, peak, latest),
                at_edge=peak.at_edge,
            )
            arrivals.append(arrival)

        ridge = Ridge._make(np.column_stack(field) for field in zip(*arrivals, strict=True))
        ridge.delay[:, 1:] += 2 * np.pi * _cycles_between_bands(ridge).cumsum(axis=-1)
        return ridge


def _signal_to_noise(batch: Batch, band: NarrowBand, frequency: float, peak: Peak, latest: NDArray) -> NDArray:
    """The peak over the rms of the lags after the slowest wave, which arrives at `latest` seconds."""
    max_lag = batch.spectra.duration
    width = envelope_width(frequency, batch.alpha)
    after_slowest_wave = np.minimum(latest + width, LATEST_NOISE_START * max_lag)
    noise_start = np.maximum(peak.time + SIGNAL_WIDTHS * width, after_slowest_wave)
    holds_a_period = noise_start + 1 / frequency <= max_lag
    return np.where(holds_a_period, peak.amplitude / band.rms(noise_start, max_lag), np.nan)


def _cycles_between_bands(ridge: Ridge) -> NDArray[np.float64]:
    """The whole cycles that the step in the delay lacks from each band to the next, shape (trace, band - 1)."""
    # The group time is d(delay)/d(omega), so the trapezoidal rule predicts the step.
    predicted_step = np.diff(ridge.omega) * (ridge.time[:, 1:] + ridge.time[:, :-1]) / 2
    return np.rint((predicted_step - np.diff(ridge.delay)) / (2 * np.pi))
