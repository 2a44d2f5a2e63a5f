"""Correlations of many pairs at once: one matrix product per frequency, one inverse FFT per pair."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.linalg.blas import cgemm, cherk

from ambient_dask.methods.correlate.spectra import LANES, Normalisation, Verdict, window_spectra
from ambient_dask.methods.correlate.windows import Windows
from ambient_dask.signal.gaps import any_finite
from ambient_dask.signal.orientation import path_weights

Matrices = Sequence[NDArray[np.complex64]]

# Channels are named by the records' components. "n" and "e" are N and E in the windows where both are good.
GROUPS = ("Z", "NE", "12", "P")
SLAB = 32  # frequencies that are multiplied before they are transposed
BATCH_BYTES = 2**20  # of the pairs that are transformed together


@dataclass(frozen=True)
class Tile:
    """One day's spectra of a block of stations."""

    spectra: tuple[NDArray[np.complex64], ...]
    """Runs of rows, each of shape (interval, frequency, row, channel, window). Only stations with data have a row."""
    verdicts: NDArray[np.uint8]
    """Shape (row, channel, interval, window)."""
    rows: NDArray[np.intp]
    """The row of each station of the block, or -1."""

    def __sizeof__(self) -> int:
        return sum(part.nbytes for part in self.spectra) + self.verdicts.nbytes

    @classmethod
    def joined(cls, tiles: Sequence["Tile"]) -> "Tile":
        """The stations of several tiles as one. Their spectra are not copied."""
        live = np.concatenate([tile.rows >= 0 for tile in tiles])
        spectra = tuple(part for tile in tiles for part in tile.spectra)
        return cls(spectra, np.concatenate([tile.verdicts for tile in tiles]), _rows(live))

    def matrices(self, interval: int, first: int, stop: int) -> list[NDArray[np.complex64]]:
        """These rows as `cross_spectra` takes them."""
        parts = []
        for part in self.spectra:
            if (own := part[interval, :, max(first, 0) : max(stop, 0)]).size:
                parts.append(own.reshape(len(own), -1, own.shape[-1]))
            first, stop = first - part.shape[2], stop - part.shape[2]
        return parts


def channels_for(components: Sequence[str]) -> str:
    """The channels whose spectra these components of the correlation need."""
    letters = set("".join(components).replace("R", "ne").replace("T", "ne"))
    return "".join(channel for channel in "ZNEne12P" if channel in letters)


def make_tile(
    records: NDArray[np.float32], letters: str, channels: str, windows: Windows, normalisation: Normalisation
) -> Tile:
    """Spectra of `channels` from one day of records, shape (station, component, sample), named by `letters`."""
    live = np.array([any_finite(day) for day in records])
    shape = (int(live.sum()), len(channels), records.shape[-1] // windows.interval)
    spectra = np.zeros(
        (shape[2], windows.bins.stop - windows.bins.start, *shape[:2], windows.per_interval), np.complex64
    )
    verdicts = np.full((*shape, windows.per_interval), Verdict.GAP, np.uint8)
    for group in GROUPS:
        present = [letter for letter in group if letter in letters]
        wanted = [(i, channel) for i, channel in enumerate(channels) if channel.upper() in present]
        if not wanted:
            continue
        for row, station in enumerate(np.flatnonzero(live)):
            at = [letters.index(letter) for letter in present]
            own = records[station, at[0], None] if len(at) == 1 else records[station, at]
            spectrum, verdict = window_spectra(own, windows, normalisation)
            for i, channel in wanted:
                source = present.index(channel.upper())
                if channel in group:
                    spectra[:, :, row, i], verdicts[row, i] = spectrum[source].swapaxes(1, 2), verdict[source]
                elif len(present) == 2:
                    verdicts[row, i] = verdict.min(axis=0)
                    spectra[:, :, row, i] = spectrum[source].swapaxes(1, 2)
                    interval, window = np.nonzero(verdicts[row, i] != Verdict.GOOD)
                    spectra[interval, :, row, i, window] = 0
    return Tile((spectra,), verdicts, _rows(live))


def mixing(letters: Sequence[str], channels: str, heading: NDArray[np.float64]) -> NDArray[np.float32]:
    """The weight of each channel in each letter at one end of each path, shape (pair, letter, channel)."""
    weights = np.zeros((len(heading), len(letters), len(channels)), np.float32)
    for i, letter in enumerate(letters):
        if letter in "RT":
            weights[:, i, [channels.index("n"), channels.index("e")]] = path_weights(letter, heading)
        else:
            weights[:, i, channels.index(letter)] = 1
    return weights


def correlate_tiles(
    tiles: tuple[Tile, Tile],
    stations: NDArray[np.integer],
    weights: NDArray[np.float32],
    swapped: NDArray[np.bool_],
    windows: Windows,
) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    """Mean correlations conj(A) B of pairs that have one station in each tile.

    Parameters
    ----------
    stations
        Shape (2, pair): the station of each pair in the first tile, and in the second.
    weights
        Shape (2, pair, component, channel), from `mixing`, in the same order. NaN where a path has no direction.
    swapped
        Shape (pair,): True where A is the station in the second tile.

    Returns
    -------
    correlations
        Shape (pair, component, interval, lag). NaN without a good window.
    counts
        Windows by the `Verdict` of the worse station, shape (pair, component, interval, verdict). All zero
        when a station has no data on the day, or the path has no direction to rotate to.
    """
    _, n_pairs, n_components, n_channels = weights.shape
    n_intervals = tiles[0].verdicts.shape[2]
    result = np.full((n_pairs, n_components, n_intervals, 2 * windows.max_lag + 1), np.nan, np.float32)
    counts = np.zeros((n_pairs, n_components, n_intervals, len(Verdict)), np.int32)
    rows = np.array([tile.rows[own] for tile, own in zip(tiles, stations, strict=True)])
    live = np.flatnonzero((rows >= 0).all(axis=0))
    if not len(live):
        return result, counts
    rows, weights = rows[:, live], weights[:, live]
    counts[live] = _count(tiles, rows, weights)
    tensor = np.nan_to_num(weights[0, ..., :, None] * weights[1, ..., None, :]).reshape(len(live), n_components, -1)

    first, last = rows.min(axis=1), rows.max(axis=1) + 1
    triangle = tiles[0] is tiles[1] and (rows[0] < rows[1]).all() and np.ptp(rows) ** 2 < 2 * np.prod(last - first)
    if triangle:
        first[:], last[:] = first.min(), last.max()
    rows = rows - first[:, None]
    batch = LANES * max(1, BATCH_BYTES // (LANES * 4 * windows.fft_length * n_components))
    padded = np.zeros((batch, n_components, windows.fft_length // 2 + 1), np.complex64)
    shape = (last[0] - first[0], n_channels, last[1] - first[1], n_channels, -1)
    for interval in range(n_intervals):
        a, b = (tile.matrices(interval, i, j) for tile, i, j in zip(tiles, first, last, strict=True))
        product = cross_spectra(a, None if triangle else b).reshape(shape)
        for start in range(0, len(live), batch):
            part = slice(start, start + batch)
            pairs = live[part]
            entries = product[rows[0, part], :, rows[1, part]].reshape(len(pairs), n_channels**2, -1)
            good = counts[pairs, :, interval, Verdict.GOOD, None]
            mean = tensor[part] / np.maximum(good, 1).astype(np.float32)
            padded[: len(pairs), :, windows.bins] = (mean @ entries.view(np.float32)).view(np.complex64)
            padded.imag[np.flatnonzero(swapped[pairs])] *= -1
            circular = scipy.fft.irfft(padded[: len(pairs)], windows.fft_length)
            result[pairs, :, interval, : windows.max_lag] = circular[..., -windows.max_lag :]
            result[pairs, :, interval, windows.max_lag :] = circular[..., : windows.max_lag + 1]
    result[counts[..., Verdict.GOOD] == 0] = np.nan
    return result, counts


def cross_spectra(a: Matrices, b: Matrices | None = None) -> NDArray[np.complex64]:
    """Sums over windows of conj(a) b, shape (a, b, frequency).

    Each side comes as runs of channels, of shape (frequency, channel, window). Without `b`, the upper triangle of
    `a` with itself, for half the work.
    """
    shape, n_bins = [sum(part.shape[1] for part in side) for side in (b or a, a)], len(a[0])
    # Transposed, as BLAS has it. Without a spare row, the matrices of a slab would compete for the same cache lines.
    result = np.empty((*shape, n_bins), np.complex64)
    slab = np.zeros((SLAB, shape[0] + 1, shape[1]), np.complex64)[:, :-1]
    for start in range(0, n_bins, SLAB):
        bins, own = slice(start, start + SLAB), slab[: n_bins - start]
        if b is None:
            for left, product in zip(_gathered(a, bins), own, strict=True):
                cherk(1, left.T, 0, product.T, trans=2, overwrite_c=True)
        else:
            for left, right, product in zip(_gathered(a, bins), _gathered(b, bins), own, strict=True):
                cgemm(1, left.T, right.T, 0, product.T, trans_a=2, overwrite_c=True)
        result[..., bins] = own.transpose(1, 2, 0)
    return result.swapaxes(0, 1)


def _gathered(parts: Matrices, bins: slice) -> NDArray[np.complex64]:
    return parts[0][bins] if len(parts) == 1 else np.concatenate([part[bins] for part in parts], axis=1)


def _rows(live: NDArray[np.bool_]) -> NDArray[np.intp]:
    return np.where(live, np.cumsum(live) - 1, -1)


def _count(tiles: tuple[Tile, Tile], rows: NDArray[np.intp], weights: NDArray[np.float32]) -> NDArray[np.int32]:
    """Windows of each pair by verdict. The channels that one letter mixes share their verdicts."""
    channel = np.nan_to_num(np.abs(weights)).argmax(axis=-1)
    worse = np.minimum(*(tile.verdicts[r[:, None], c] for tile, r, c in zip(tiles, rows, channel, strict=True)))
    counts = np.stack([np.count_nonzero(worse == int(verdict), axis=-1) for verdict in Verdict], axis=-1)
    counts[np.isnan(weights).any(axis=(0, -1))] = 0
    return counts.astype(np.int32)
