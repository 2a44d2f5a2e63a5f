"""Frequency-time analysis of one-sided correlations: group and phase velocity at the instantaneous period."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ambient_dask.signal.narrow_band import NarrowBand, Spectra, envelope_width, transform
from ambient_dask.signal.tapers import ramp
from ambient_dask.signal.traces import has_data, in_batches, phasor

ALPHA = 20.0  # up to 1000 km; wider bands bias the group velocity at an Airy phase by over 2 %
SPACING = 0.08  # between bands, in the logarithm of the frequency
MARGINS = (1.6, 3.0)  # bands reach this far past the shortest period, and past the longest, where cycles are few
PULSE = (1.25, 2.5)  # in longest periods: the phase-matched window is flat up to the first, and zero from the second
ANCHOR_SNR, ANCHOR_CYCLES = 5, 1.5  # that a band needs in order to settle the whole cycles
PHASE_OVER_GROUP = 1.1  # the guess at the phase velocity, without a reference
BATCH_SAMPLES = 2**18
# In noise from all sides, the causal phase is omega t - (k r + b / (k r)) + a, from the Bessel function of the
# component: J0 for ZZ, J0 - J2 for RR and TT, and J1 for ZR and -RZ with retrograde motion. These are (a, b).
PHASES = {
    **dict.fromkeys(["ZZ", "PP"], (np.pi / 4, -1 / 8)),
    **dict.fromkeys(["RR", "TT"], (np.pi / 4, 7 / 8)),
    **dict.fromkeys(["NN", "EE", "11", "22"], (np.pi / 4, 0.0)),
    "ZR": (3 * np.pi / 4, 3 / 8),
    "RZ": (-np.pi / 4, 3 / 8),
}


class Ridge(NamedTuple):
    """The arrival in each band, shape (trace, band), from the lowest frequency up."""

    time: NDArray[np.float64]
    omega: NDArray[np.float64]
    delay: NDArray[np.float64]
    """omega t less the phase, in radians. It runs on from band to band, and is known but for whole cycles."""
    snr: NDArray[np.float64]
    at_edge: NDArray[np.bool_]


class Curves(NamedTuple):
    """Shape (trace, period), in km/s. NaN where no band has the period as its instantaneous one."""

    group: NDArray[np.float32]
    phase: NDArray[np.float32]
    snr: NDArray[np.float32]
    at_edge: NDArray[np.bool_]


class Batch(NamedTuple):
    """Traces that share the sampling of their bands."""

    rows: NDArray[np.intp]
    spectra: Spectra
    distance: NDArray[np.float64]
    alpha: NDArray[np.float64]
    lowest_alpha: float


def fold(correlations: NDArray) -> NDArray:
    """The mean of the two sides, from zero lag on."""
    zero = correlations.shape[-1] // 2
    return (correlations[..., zero:] + correlations[..., zero::-1]) / 2


@dataclass(frozen=True)
class Analysis:
    """The settings of an analysis. Its methods take traces (trace, lag) from zero lag on, and their distances in km."""

    rate: float
    periods: tuple[float, ...]
    velocities: tuple[float, float]
    """km/s, between which the group arrival is sought."""
    alpha: float | None = None
    """Each band is exp(-alpha ((f - f0) / f0)^2). By default `ALPHA`, and more with the root of a longer distance."""

    @property
    def frequencies(self) -> NDArray[np.float64]:
        """The centres of the bands. They lie on one lattice, whatever the periods."""
        low, high = 1 / (MARGINS[1] * max(self.periods)), min(MARGINS[0] / min(self.periods), 0.55 * self.rate)
        return np.exp(SPACING * np.arange(np.floor(np.log(low) / SPACING), np.ceil(np.log(high) / SPACING) + 1))

    def batches(self, traces: NDArray, distance: NDArray) -> Iterator[Batch]:
        """Of the traces that have data, and lags that reach the fastest wave."""
        reached = (distance > 0) & (distance / self.velocities[1] < (traces.shape[-1] - 1) / self.rate)
        live = np.flatnonzero(has_data(traces) & reached)
        base = self.alpha or ALPHA
        alpha = base * (np.ones_like(distance) if self.alpha else np.maximum(1, np.sqrt(distance / 1000)))
        lowest, size = base * 2 ** np.floor(np.log2(alpha[live] / base)), max(16, BATCH_SAMPLES // traces.shape[-1])
        for value in np.unique(lowest):
            for rows in in_batches(live[lowest == value], size):
                causal = traces[rows]
                causal[:, 0] /= 2  # the two sides share the sample at zero lag
                yield Batch(rows, transform(causal, self.rate), distance[rows], alpha[rows], value)

    def ridge(self, batch: Batch, frequencies: NDArray) -> Ridge:
        """The envelope's peak in each band, and its ratio to the rms of the lags after the slowest wave."""
        early, late = batch.distance / self.velocities[1], batch.distance / self.velocities[0]
        end = batch.spectra.duration
        picks: list[tuple[NDArray, ...]] = []
        for frequency in frequencies:
            band = NarrowBand(batch.spectra, frequency, batch.alpha, batch.lowest_alpha)
            peak, width = band.peak(early, late, interior=True), envelope_width(frequency, batch.alpha)
            quiet = np.maximum(peak.time + 3 * width, np.minimum(late + width, 0.75 * end))
            snr = np.where(quiet + 1 / frequency <= end, peak.amplitude / band.rms(quiet, end), np.nan)
            omega = np.clip(peak.omega, frequency, 20 * frequency)
            picks.append((peak.time, omega, omega * peak.time - peak.phase, snr, peak.at_edge))
        ridge = Ridge._make(np.column_stack(own) for own in zip(*picks, strict=True))
        # The group time is the slope of the delay against omega, which tells the cycles from one band to the next.
        expected = np.diff(ridge.omega) * (ridge.time[:, 1:] + ridge.time[:, :-1]) / 2
        ridge.delay[:, 1:] += 2 * np.pi * np.rint((expected - np.diff(ridge.delay)) / (2 * np.pi)).cumsum(axis=-1)
        return ridge

    def at_centres(self, traces: NDArray, distance: NDArray) -> Curves:
        """A quick look, without phases: one band for each period."""
        result = self._blank(len(traces))
        for batch in self.batches(traces, distance):
            ridge = self.ridge(batch, 1 / np.array(self.periods))
            result.group[batch.rows] = batch.distance[:, None] / ridge.time
            result.snr[batch.rows], result.at_edge[batch.rows] = ridge.snr, ridge.at_edge
        return result

    def measure(
        self, traces: NDArray, distance: NDArray, component: str, reference: NDArray | None, matched: bool = False
    ) -> list[Curves]:
        """The curves of the plain pass, and with `matched` those after a phase-matched filter.

        `reference` holds rows of period and phase velocity. The phase of a component that is not in `PHASES` is NaN.
        """
        results = [self._blank(len(traces)) for _ in range(1 + matched)]
        for batch in self.batches(traces, distance):
            ridges = [self.ridge(batch, self.frequencies)]
            if matched:
                clean = self.ridge(batch._replace(spectra=self._match(batch.spectra, ridges[0])), self.frequencies)
                ridges.append(clean._replace(snr=ridges[0].snr))  # the filter has taken the noise away
            for result, ridge in zip(results, ridges, strict=True):
                for whole, part in zip(result, self._curves(ridge, batch.distance, component, reference), strict=True):
                    whole[batch.rows] = part
        return results

    def _blank(self, count: int) -> Curves:
        group, phase, snr = np.full((3, count, len(self.periods)), np.nan, np.float32)
        return Curves(group, phase, snr, np.zeros(group.shape, bool))

    def _curves(self, ridge: Ridge, distance: NDArray, component: str, reference: NDArray | None) -> Curves:
        """From the two neighbouring bands, of those nearest to each period, whose instantaneous periods span it."""
        omega, centres = 2 * np.pi / np.array(self.periods), 2 * np.pi * self.frequencies
        above = ridge.omega[:, None, :] >= omega[:, None]
        spanned = above[..., 1:] != above[..., :-1]
        remote = np.abs(np.log(centres[:-1] / omega[:, None]) + SPACING / 2).astype(np.float32)
        lower = np.where(spanned, remote, np.inf).argmin(axis=-1)
        first, second = (Ridge._make(np.take_along_axis(own, lower + i, axis=-1) for own in ridge) for i in (0, 1))
        found = spanned.any(axis=-1)
        weight = (omega - first.omega) / np.where(found, second.omega - first.omega, np.nan)

        def blend(one: NDArray, other: NDArray) -> NDArray:
            return one + weight * (other - one)

        offset, near_field = PHASES.get(component, (np.nan, 0.0))
        delay = blend(*(own.delay + own.time * (omega - own.omega) / 2 for own in (first, second)))
        delay += offset + self._whole_cycles(ridge, distance, offset, reference)[:, None]
        delay = np.where(delay > 1, delay, np.nan)
        phase = omega * distance[:, None] / (delay - near_field / delay)
        group = distance[:, None] / blend(first.time, second.time)
        return Curves(group, phase, blend(first.snr, second.snr), (first.at_edge | second.at_edge) & found)

    def _whole_cycles(self, ridge: Ridge, distance: NDArray, offset: float, reference: NDArray | None) -> NDArray:
        """What the delays lack. It is settled at the longest period to which the clearest band can be followed."""
        frequencies, periods = self.frequencies, 2 * np.pi / ridge.omega
        enough = ridge.time >= ANCHOR_CYCLES * periods
        clear = enough & (ridge.snr >= ANCHOR_SNR) & ~ridge.at_edge & (np.abs(np.log(periods * frequencies)) < 0.3)
        if reference is not None:
            clear &= periods <= max(reference[-1, 0], min(self.periods)) * (1 + SPACING)
        asked = np.abs(np.log(frequencies * np.clip(1 / frequencies, min(self.periods), max(self.periods)))) <= SPACING
        bands = np.arange(len(frequencies))
        # Without a clear band: the longest period that has enough cycles, or else the shortest.
        merit = np.where(clear, 2 + ridge.snr, np.where(enough, 2 - bands / len(bands), bands / len(bands)))
        start = np.where(asked, merit, -1).argmax(axis=-1)
        # From there towards longer periods, for as long as each band is clear and its time follows on.
        joined = clear[:, :-1] & (np.abs(np.diff(ridge.time)) < periods[:, 1:] / 2 + SPACING * ridge.time[:, 1:])
        anchor = np.where(~joined & (bands[:-1] < start[:, None]), bands[1:], 0).max(axis=-1)
        at = Ridge(*(own[np.arange(len(anchor)), anchor] for own in ridge))
        if reference is None:
            expected = at.omega * at.time / PHASE_OVER_GROUP
        else:
            expected = at.omega * distance / np.interp(2 * np.pi / at.omega, *reference.T)
        return 2 * np.pi * np.rint((expected - at.delay - offset) / (2 * np.pi))

    def _match(self, spectra: Spectra, ridge: Ridge) -> Spectra:
        """Compress the wave to a pulse by the first pass's group times, cut the pulse out, and disperse it again."""
        times = np.median(sliding_window_view(np.pad(ridge.time, [(0, 0), (2, 2)], "edge"), 5, axis=-1), axis=-1)
        count, bands = spectra.values.shape[-1], np.arange(times.shape[-1])
        place = np.interp(np.arange(count) * spectra.spacing, self.frequencies, bands)
        shares = np.maximum(0, 1 - np.abs(place - bands[:, None]))
        compress = phasor(times @ (2 * np.pi * spectra.spacing * (shares.cumsum(axis=-1) - shares / 2)))
        n = 2 * (count - 1)
        lags = np.abs(scipy.fft.fftfreq(n, spectra.spacing)) / max(self.periods)
        pulse = scipy.fft.ifft(spectra.values * compress, n) * ramp(lags, PULSE[1], PULSE[0])
        return spectra._replace(values=scipy.fft.fft(pulse)[:, :count] * compress.conj())


def standard_errors(group: NDArray, phase: NDArray, omega_distance: NDArray) -> tuple[NDArray, NDArray]:
    """Of the mean group and phase velocity of sub-stacks, which lie along the first axis. NaN for under three.

    Phases are compared within one cycle. `omega_distance` is the angular frequency times the distance.
    """
    delay = omega_distance / phase
    phasors = np.exp(1j * np.nan_to_num(delay)) * np.isfinite(delay)
    residual = np.where(np.isfinite(delay), np.angle(phasors * phasors.sum(axis=0).conj()), np.nan)
    count = np.isfinite(phase).sum(axis=0)
    median = np.take_along_axis(np.sort(phase, axis=0), np.maximum(count - 1, 0)[None] // 2, axis=0)[0]
    return _standard_error(group), _standard_error(residual) * median**2 / omega_distance


def _standard_error(values: NDArray) -> NDArray:
    count = np.isfinite(values).sum(axis=0)
    count = np.where(count >= 3, count, np.nan)
    return np.sqrt(np.nansum((values - np.nansum(values, axis=0) / count) ** 2, axis=0) / (count * (count - 1)))
