"""Correlations of many pairs at once: one matrix product per frequency, one inverse FFT per pair.

At one frequency, let U be the spectra of a tile, shape (channel of every station, window). Then conj(U1) U2^T holds the
sum over windows of conj(u_A) u_B for all pairs of channels of two tiles. See docs/methods/correlations.md.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.linalg.blas import cgemm, cherk

from ambient_dask.methods.correlate.screening import Verdict
from ambient_dask.methods.correlate.spectra import fft_batch
from ambient_dask.methods.correlate.tiles import Tile, channel_weights
from ambient_dask.methods.correlate.windows import Windows

Matrices = Sequence[NDArray[np.complex64]]

SLAB = 32  # frequencies that are multiplied before they are transposed
BATCH_BYTES = 2**20  # of the pairs that are transformed together, to stay in the processor's cache
SAMPLE_BYTES = 4  # in single precision
CONJUGATE_TRANSPOSE = 2  # BLAS's code for it


class PairEnds(NamedTuple):
    """Where the two stations of some pairs are found. Each array has the shape (2, pair), for A and B."""

    tiles: NDArray[np.int16]
    """The index of the station's tile."""
    stations: NDArray[np.int16]
    """The index of the station within that tile."""
    azimuths: NDArray[np.float64]
    """The direction of R at the station, in degrees clockwise from north. NaN where the path has no direction."""


def correlate_day(
    tiles: Sequence[Tile], ends: PairEnds, components: Sequence[str], channels: str, windows: Windows
) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    """One day's mean correlations conj(A) B of pairs whose stations lie in any of the tiles.

    Returns
    -------
    correlations
        Shape (pair, component, interval, lag). NaN without a good window.
    counts
        Windows by the `Verdict` of the worse station, shape (pair, component, interval, verdict). All zero
        when a station has no data on the day, or the path has no direction to rotate to.
    """
    weights_a = channel_weights([component[0] for component in components], channels, ends.azimuths[0])
    weights_b = channel_weights([component[1] for component in components], channels, ends.azimuths[1])
    weights = np.array([weights_a, weights_b])

    # The ends of each pair are sorted by tile and then by station. So two tiles are multiplied once, whichever
    # of them holds A, and the pairs within one tile all lie in the upper triangle of its product.
    swapped = np.lexsort(np.array([ends.stations, ends.tiles]), axis=0)[0] == 1
    tile_indices = np.where(swapped, ends.tiles[::-1], ends.tiles)
    stations = np.where(swapped, ends.stations[::-1], ends.stations)
    weights = np.where(swapped[:, None, None], weights[::-1], weights)

    n_intervals = tiles[0].verdicts.shape[2]
    shape = (len(swapped), len(components), n_intervals)
    correlations = np.empty((*shape, windows.n_lags), np.float32)
    counts = np.empty((*shape, len(Verdict)), np.int32)
    for first, second in np.unique(tile_indices, axis=1).T:
        pairs = np.flatnonzero((tile_indices[0] == first) & (tile_indices[1] == second))
        correlations[pairs], counts[pairs] = correlate_tiles(
            tiles=(tiles[first], tiles[second]),
            stations=stations[:, pairs],
            weights=weights[:, pairs],
            swapped=swapped[pairs],
            windows=windows,
        )
    return correlations, counts


def correlate_tiles(
    tiles: tuple[Tile, Tile],
    stations: NDArray[np.integer],
    weights: NDArray[np.float32],
    swapped: NDArray[np.bool_],
    windows: Windows,
) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    """As `correlate_day`, for pairs that have one station in each of two tiles.

    Parameters
    ----------
    stations
        Shape (2, pair): the station of each pair in the first tile, and in the second.
    weights
        Shape (2, pair, component, channel), from `channel_weights`, in the same order.
    swapped
        Shape (pair,): True where A is the station in the second tile.
    """
    _, n_pairs, n_components, n_channels = weights.shape
    n_intervals = tiles[0].verdicts.shape[2]
    correlations = np.full((n_pairs, n_components, n_intervals, windows.n_lags), np.nan, np.float32)
    counts = np.zeros((n_pairs, n_components, n_intervals, len(Verdict)), np.int32)

    rows = np.array([tiles[0].rows[stations[0]], tiles[1].rows[stations[1]]])
    with_data = np.flatnonzero((rows >= 0).all(axis=0))
    if not len(with_data):
        return correlations, counts
    rows = rows[:, with_data]
    weights = weights[:, with_data]
    counts[with_data] = _count_windows(tiles, rows, weights)

    # Rotation is linear, so it can follow the sum over windows: C_RT = sum over channels i, j of R_i T_j C_ij.
    rotation = np.nan_to_num(weights[0, ..., :, None] * weights[1, ..., None, :])
    rotation = rotation.reshape(len(with_data), n_components, n_channels**2)

    span = _rows_to_multiply(rows, same_tile=tiles[0] is tiles[1])
    rows = rows - span.first[:, None]

    # For speed, all batches go through one buffer. Outside the band it stays zero.
    batch_size = fft_batch(BATCH_BYTES, SAMPLE_BYTES * windows.fft_length * n_components)
    buffer = np.zeros((batch_size, n_components, windows.fft_length // 2 + 1), np.complex64)
    for interval in range(n_intervals):
        products = _multiply(tiles, interval, span, n_channels)
        for start in range(0, len(with_data), batch_size):
            batch = slice(start, start + batch_size)
            pairs = with_data[batch]
            sums = products[rows[0, batch], :, rows[1, batch]].reshape(len(pairs), n_channels**2, -1)

            # One product both rotates and divides by the number of windows. Its weights are real, so it takes
            # the real and imaginary parts as one row of floats, for half the work.
            n_good = counts[pairs, :, interval, Verdict.GOOD, None]
            mean_weights = rotation[batch] / np.maximum(n_good, 1).astype(np.float32)
            spectra = buffer[: len(pairs)]
            spectra[..., windows.bins] = (mean_weights @ sums.view(np.float32)).view(np.complex64)

            # A swapped pair has conj(B) A, the complex conjugate of what is wanted.
            spectra.imag[np.flatnonzero(swapped[pairs])] *= -1

            # The inverse FFT starts at zero lag, and has the negative lags at its end.
            circular = scipy.fft.irfft(spectra, windows.fft_length)
            correlations[pairs, :, interval, : windows.max_lag] = circular[..., -windows.max_lag :]
            correlations[pairs, :, interval, windows.max_lag :] = circular[..., : windows.max_lag + 1]
    correlations[counts[..., Verdict.GOOD] == 0] = np.nan
    return correlations, counts


def cross_spectra(a: Matrices, b: Matrices | None = None) -> NDArray[np.complex64]:
    """Sums over windows of conj(a) b, shape (channel of a, channel of b, frequency).

    Each side comes in pieces of consecutive channels, each of shape (frequency, channel, window). Without `b`, the
    result is the upper triangle of `a` with itself, for half the work.
    """
    n_bins = len(a[0])
    n_a = sum(piece.shape[1] for piece in a)
    n_b = sum(piece.shape[1] for piece in b or a)

    # BLAS has its matrices in column order, so these two are transposed, and it writes to them without a copy.
    # It makes one frequency at a time, whereas the inverse FFT wants the frequencies of a pair side by side. So a slab
    # of them is made, and then transposed. Without a spare row, its matrices would compete for the same cache lines.
    result = np.empty((n_b, n_a, n_bins), np.complex64)
    slab = np.zeros((SLAB, n_b + 1, n_a), np.complex64)[:, :-1]
    for start in range(0, n_bins, SLAB):
        bins = slice(start, start + SLAB)
        products = slab[: n_bins - start]
        if b is None:
            for left, product in zip(_all_channels(a, bins), products, strict=True):
                cherk(1, left.T, 0, product.T, trans=CONJUGATE_TRANSPOSE, overwrite_c=True)
        else:
            for left, right, product in zip(_all_channels(a, bins), _all_channels(b, bins), products, strict=True):
                cgemm(1, left.T, right.T, 0, product.T, trans_a=CONJUGATE_TRANSPOSE, overwrite_c=True)
        result[..., bins] = products.transpose(1, 2, 0)
    return result.swapaxes(0, 1)


class _RowSpan(NamedTuple):
    """The rows of two tiles that are multiplied. The arrays have one value for each tile."""

    first: NDArray[np.intp]
    stop: NDArray[np.intp]
    is_triangle: bool
    """Whether both are the same rows of one tile, of whose product only the upper triangle is made."""


def _rows_to_multiply(rows: NDArray[np.intp], same_tile: bool) -> _RowSpan:
    """The smallest rectangle or triangle of the product that holds these pairs of rows, shape (2, pair)."""
    first = rows.min(axis=1)
    stop = rows.max(axis=1) + 1
    above_diagonal = same_tile and (rows[0] < rows[1]).all()
    if above_diagonal and np.ptp(rows) ** 2 / 2 < np.prod(stop - first):
        return _RowSpan(first=np.full(2, first.min()), stop=np.full(2, stop.max()), is_triangle=True)
    return _RowSpan(first=first, stop=stop, is_triangle=False)


def _multiply(tiles: tuple[Tile, Tile], interval: int, span: _RowSpan, n_channels: int) -> NDArray[np.complex64]:
    """The cross-spectra of one interval, summed over its windows, shape (row, channel, row, channel, frequency)."""
    left = tiles[0].matrices(interval, span.first[0], span.stop[0])
    right = None if span.is_triangle else tiles[1].matrices(interval, span.first[1], span.stop[1])
    n_left, n_right = span.stop - span.first
    return cross_spectra(left, right).reshape(n_left, n_channels, n_right, n_channels, -1)


def _all_channels(pieces: Matrices, bins: slice) -> NDArray[np.complex64]:
    """Some frequencies of all pieces as one array. A single piece is not copied."""
    if len(pieces) == 1:
        return pieces[0][bins]
    return np.concatenate([piece[bins] for piece in pieces], axis=1)


def _count_windows(tiles: tuple[Tile, Tile], rows: NDArray[np.intp], weights: NDArray[np.float32]) -> NDArray[np.int32]:
    """The windows of each pair by verdict, shape (pair, component, interval, verdict)."""
    # The two channels of R or T have the same verdicts, so the one with the greater weight stands for both.
    channels = np.nan_to_num(np.abs(weights)).argmax(axis=-1)
    first_verdicts = tiles[0].verdicts[rows[0, :, None], channels[0]]
    second_verdicts = tiles[1].verdicts[rows[1, :, None], channels[1]]
    worse = np.minimum(first_verdicts, second_verdicts)
    counts = np.stack([np.count_nonzero(worse == int(verdict), axis=-1) for verdict in Verdict], axis=-1)

    has_no_direction = np.isnan(weights).any(axis=(0, -1))
    counts[has_no_direction] = 0
    return counts.astype(np.int32)
