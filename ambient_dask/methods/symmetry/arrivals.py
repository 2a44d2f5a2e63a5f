"""Arrivals that are alike on both sides of a correlation, and how they emerge (Sabra et al., 2006)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ambient_dask.signal.peaks import summit
from ambient_dask.signal.tapers import band_taper
from ambient_dask.signal.traces import in_batches

BATCH_SAMPLES = 2**17
WEAKEST = 0.01  # of the greatest envelope of a trace: what is weaker may be the ringing of that


@dataclass(frozen=True)
class Picking:
    """The settings of [symmetry], in seconds and Hz, with their defaults filled in."""

    rate: float
    band: tuple[float, float]
    noise_window: tuple[float, float]
    min_symmetry: float
    min_snr: float
    max_arrivals: int

    @property
    def half_width(self) -> int:
        """1 / bandwidth, in samples."""
        return round(self.rate / (self.band[1] - self.band[0]))


def derivative(ccf: NDArray, picking: Picking) -> NDArray[np.complex64]:
    """The analytic signal of the time derivative in the band, over the band's rms angular frequency.

    Its real part is the paper's D, scaled to the size of the correlation. Shape (trace, lag).
    """
    n_lags, (low, high) = ccf.shape[-1], picking.band
    n = scipy.fft.next_fast_len(n_lags + 8 * picking.half_width)
    hertz = scipy.fft.rfftfreq(n, 1 / picking.rate)
    gain = 2j * hertz * band_taper(hertz, picking.band) / np.sqrt((low * low + low * high + high * high) / 3)
    return scipy.fft.ifft(scipy.fft.rfft(ccf.astype(np.float32), n) * gain.astype(np.complex64), n)[:, :n_lags]


def symmetry(derivative: NDArray[np.floating], half_width: int) -> NDArray[np.float32]:
    """The paper's R: the local likeness of the causal and acausal sides, from -1 to 1.

    Takes the time derivative of correlations, shape (..., 2 n + 1) with zero lag at the centre, and half the sliding
    window in samples. Returns shape (..., n + 1), for lags from zero up: NaN where either side has no energy.
    """
    values = derivative.astype(float)
    centre, width = values.shape[-1] // 2, 2 * half_width + 1

    def sliding_sum(terms: NDArray) -> NDArray:
        total = np.cumsum(np.pad(terms, [(0, 0)] * (terms.ndim - 1) + [(half_width + 1, half_width)]), axis=-1)
        return total[..., width:] - total[..., :-width]

    energy = sliding_sum(values * values)
    scale = np.sqrt(energy[..., centre:] * energy[..., centre::-1])
    likeness = -sliding_sum(values * values[..., ::-1])[..., centre:] / np.where(scale > 0, scale, np.nan)
    return np.clip(likeness, -1, 1).astype(np.float32)


def examine(ccf: NDArray, picking: Picking) -> Sequence[NDArray[np.float32]]:
    """The symmetry and the picks of correlations, shape (..., lag).

    Returns R and the envelope of the weaker side in standard deviations of the noise, both for lags from zero up;
    and for each of the strongest arrivals the time of its envelope's peak in seconds, its phase there in degrees,
    and its frequency in Hz, each of shape (..., arrival).
    """
    flat, centre = ccf.reshape(-1, ccf.shape[-1]), ccf.shape[-1] // 2
    sizes = [centre + 1] * 2 + [picking.max_arrivals] * 3
    results = [np.full((len(flat), size), np.nan, np.float32) for size in sizes]
    for rows in _batches(flat):
        analytic = derivative(flat[rows], picking)
        likeness, noise = symmetry(analytic.real, picking.half_width), _noise(analytic.real, picking)
        causal, acausal = analytic[:, centre:], -analytic[:, centre::-1].conj()
        weaker = np.minimum(np.abs(causal), np.abs(acausal))
        snr = weaker / np.where(noise > 0, noise, np.nan)[:, None]
        strong = (snr >= picking.min_snr) & (weaker >= WEAKEST * np.abs(analytic).max(axis=1, keepdims=True))
        picks = _pick(causal + acausal, strong & (likeness > picking.min_symmetry), picking)
        for result, values in zip(results, (likeness, snr, *picks), strict=True):
            result[rows] = values
    return [result.reshape(*ccf.shape[:-1], -1) for result in results]


def emergence_sums(ccf: NDArray, slots: NDArray, lengths: Sequence[int], picking: Picking) -> Sequence[NDArray]:
    """Sums of R and of the noise over all distinct, complete stacks of each length, and their count.

    Takes correlations of shape (..., time, lag) and the number of each interval since 1970. Returns the shapes
    (..., length, lag from zero up), (..., length) and (..., length).
    """
    flat = ccf.reshape(-1, *ccf.shape[-2:])
    likeness = np.zeros((len(flat), len(lengths), ccf.shape[-1] // 2 + 1), np.float32)
    noise, count = np.zeros(likeness.shape[:2], np.float32), np.zeros(likeness.shape[:2], np.int32)
    for i, length in enumerate(lengths):
        _, starts, sizes = np.unique(slots // length, return_index=True, return_counts=True)
        for start in starts[sizes == length]:
            stacks = flat[:, start : start + length].mean(axis=1)
            for rows in _batches(stacks):
                values = derivative(stacks[rows], picking).real
                likeness[rows, i] += np.nan_to_num(symmetry(values, picking.half_width))
                noise[rows, i] += _noise(values, picking)
                count[rows, i] += 1
    return [array.reshape(*ccf.shape[:-2], *array.shape[1:]) for array in (likeness, noise, count)]


def _batches(traces: NDArray) -> list[NDArray[np.intp]]:
    """The rows that have data, a few at a time."""
    return in_batches(np.flatnonzero(~np.isnan(traces[:, 0])), max(1, BATCH_SAMPLES // traces.shape[1]))


def _noise(values: NDArray, picking: Picking) -> NDArray[np.float32]:
    lags = np.abs(np.arange(values.shape[1]) - values.shape[1] // 2) / picking.rate
    inside = (lags >= picking.noise_window[0]) & (lags <= picking.noise_window[1])
    return values[:, inside].std(axis=1, dtype=float).astype(np.float32)


def _pick(folded: NDArray[np.complex64], allowed: NDArray[np.bool_], picking: Picking) -> NDArray:
    """The time, phase and frequency of the highest allowed peaks of the envelope: shape (3, trace, arrival)."""
    envelope, width = np.abs(folded), picking.half_width
    rising = np.diff(envelope, axis=1, prepend=np.inf, append=np.inf) > 0
    rows, lags = np.nonzero(allowed & rising[:, :-1] & ~rising[:, 1:])
    # Near zero lag the window spans both sides, and any correlation looks symmetric.
    inside = (lags > width) & (lags < envelope.shape[1] - width)
    rows, lags = rows[inside], lags[inside]
    highest = envelope[rows, lags] >= sliding_window_view(envelope, 2 * width + 1, axis=1)[rows, lags - width].max(1)
    rows, lags = rows[highest], lags[highest]
    order = np.lexsort((-envelope[rows, lags], rows))
    rows, lags = rows[order], lags[order]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)

    top = summit(folded[rows[:, None], lags[:, None] + np.arange(-1, 2)], np.pi * sum(picking.band) / picking.rate)
    phase = (np.degrees(top.phase) + 180) % 360 - 180
    values = np.array([(lags + top.offset) / picking.rate, phase, top.advance * picking.rate / (2 * np.pi)])
    picks, kept = np.full((3, len(folded), picking.max_arrivals), np.nan), rank < picking.max_arrivals
    picks[:, rows[kept], rank[kept]] = values[:, kept]
    return picks
