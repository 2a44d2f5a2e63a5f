"""Tiles: one day's spectra of a block of stations, laid out for the matrix products of `cross_spectra`.

A channel of a tile is named by a component of the records, such as Z or N. R and T are made of two more, "n" and "e".
Those are N and E in only the windows where both are good, since a rotation needs both.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.correlate.normalisation import Normalisation
from ambient_dask.methods.correlate.screening import Verdict
from ambient_dask.methods.correlate.spectra import window_spectra
from ambient_dask.methods.correlate.windows import Windows
from ambient_dask.signal.gaps import any_finite
from ambient_dask.signal.orientation import path_weights

CHANNEL_ORDER = "ZNEne12P"
NORMALISED_TOGETHER = ("Z", "NE", "12", "P")


@dataclass(frozen=True)
class Tile:
    """One day's spectra of a block of stations. Only a station with data has a row."""

    spectra: tuple[NDArray[np.complex64], ...]
    """Pieces of consecutive rows, each of shape (interval, frequency, row, channel, window)."""
    verdicts: NDArray[np.uint8]
    """Shape (row, channel, interval, window)."""
    rows: NDArray[np.intp]
    """The row of each station of the block, or -1."""

    def __sizeof__(self) -> int:
        """For dask, which places tasks and manages memory by the size of results."""
        return sum(piece.nbytes for piece in self.spectra) + self.verdicts.nbytes

    @classmethod
    def joined(cls, tiles: Sequence["Tile"]) -> "Tile":
        """The stations of several tiles as one. Their spectra are not copied."""
        has_data = np.concatenate([tile.rows >= 0 for tile in tiles])
        return cls(
            spectra=tuple(piece for tile in tiles for piece in tile.spectra),
            verdicts=np.concatenate([tile.verdicts for tile in tiles]),
            rows=_number_rows(has_data),
        )

    def matrices(self, interval: int, first_row: int, stop_row: int) -> list[NDArray[np.complex64]]:
        """These rows as `cross_spectra` takes them: views of shape (frequency, row and channel, window)."""
        matrices = []
        piece_start = 0
        for piece in self.spectra:
            rows = slice(max(first_row - piece_start, 0), max(stop_row - piece_start, 0))
            selected = piece[interval, :, rows]
            if selected.size:
                n_bins, _, _, n_windows = selected.shape
                matrices.append(selected.reshape(n_bins, -1, n_windows))
            piece_start += piece.shape[2]
        return matrices


def channels_for(components: Sequence[str]) -> str:
    """The channels whose spectra these components of the correlation need: "Zne" for ZZ and ZR."""
    needed = "".join(components).replace("R", "ne").replace("T", "ne")
    return "".join(channel for channel in CHANNEL_ORDER if channel in needed)


def channel_weights(letters: Sequence[str], channels: str, azimuths: NDArray[np.float64]) -> NDArray[np.float32]:
    """The weight of each channel in each of the `letters` at one end of each path, shape (pair, letter, channel).

    `azimuths`, shape (pair,), are the directions of R at that end, in degrees clockwise from north.
    """
    weights = np.zeros((len(azimuths), len(letters), len(channels)), np.float32)
    for i, letter in enumerate(letters):
        if letter in "RT":
            north_and_east = [channels.index("n"), channels.index("e")]
            weights[:, i, north_and_east] = path_weights(letter, azimuths)
        else:
            weights[:, i, channels.index(letter)] = 1
    return weights


def make_tile(
    records: NDArray[np.float32], letters: str, channels: str, windows: Windows, normalisation: Normalisation
) -> Tile:
    """The spectra of `channels` from one day of records, shape (station, component, sample).

    `letters` names the components of the records. A channel that they lack has a gap in every window.
    """
    has_data = np.array([any_finite(day) for day in records])
    n_rows = int(has_data.sum())
    n_intervals = records.shape[-1] // windows.interval
    spectra = np.zeros((n_intervals, windows.n_bins, n_rows, len(channels), windows.per_interval), np.complex64)
    verdicts = np.full((n_rows, len(channels), n_intervals, windows.per_interval), Verdict.GAP, np.uint8)

    for group in NORMALISED_TOGETHER:
        recorded = [letter for letter in group if letter in letters]
        wanted = [channel for channel in channels if channel.upper() in recorded]
        if not wanted:
            continue
        components = [letters.index(letter) for letter in recorded]
        # A slice takes a single component without a copy.
        selection = slice(components[0], components[0] + 1) if len(components) == 1 else components

        for row, station in enumerate(np.flatnonzero(has_data)):
            group_spectra, group_verdicts = window_spectra(records[station, selection], windows, normalisation)
            for channel in wanted:
                source = recorded.index(channel.upper())
                target = channels.index(channel)
                if channel in group:
                    spectra[:, :, row, target] = group_spectra[source].swapaxes(1, 2)
                    verdicts[row, target] = group_verdicts[source]
                elif len(recorded) == 2:
                    # "n" or "e": a window is only as good as the worse of the two horizontals.
                    spectra[:, :, row, target] = group_spectra[source].swapaxes(1, 2)
                    verdicts[row, target] = group_verdicts.min(axis=0)
                    interval, window = np.nonzero(verdicts[row, target] != Verdict.GOOD)
                    spectra[interval, :, row, target, window] = 0
    return Tile(spectra=(spectra,), verdicts=verdicts, rows=_number_rows(has_data))


def _number_rows(has_data: NDArray[np.bool_]) -> NDArray[np.intp]:
    """0, 1, 2 and so on for the stations with data, and -1 for the others."""
    return np.where(has_data, np.cumsum(has_data) - 1, -1)
