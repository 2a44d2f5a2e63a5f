"""From the files of one station and day to Z, N, E and P on the common grid.

docs/methods/records.md lists the steps. Times are in seconds from midnight, and a gap is NaN.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.channel_files import ChannelFiles
from ambient_dask.archive.channels import SLOWER, HeaderOrientation, Piece, is_pressure
from ambient_dask.archive.contents import read_day
from ambient_dask.archive.sensors import DayEpoch
from ambient_dask.methods.records.components import Samples, fill_components
from ambient_dask.methods.records.settings import RecordsSettings
from ambient_dask.signal.gaps import any_finite, bridge, detrend, is_whole, runs
from ambient_dask.signal.response import remove_response
from ambient_dask.signal.segments import Segment, drop_bad_samples, merge, to_grid
from ambient_dask.units import DAY

Preprocess = Callable[[Any], Any]  # from one ObsPy Stream to another
Record = Mapping[str, Samples]  # a station-day by component: views of the block, which are filled in place


@dataclass(frozen=True)
class StationDay:
    """All that a worker needs to make one station-day."""

    station: str
    day: int
    """In days since 1970."""
    channels: tuple[ChannelFiles, ...]

    @property
    def codes(self) -> list[str]:
        return [channel.code for channel in self.channels]


class _ChannelDay(NamedTuple):
    """One channel on the grid, still in the direction of its sensor."""

    code: str
    samples: Samples
    epochs: Sequence[DayEpoch]


class _Reader:
    """Hands out the samples of one day, channel by channel. A file of many channels or stations is read once."""

    def __init__(self, jobs: Sequence[StationDay]) -> None:
        channels = [channel for job in jobs for channel in job.channels]
        self._wanted = {(station, channel.code) for channel in channels for station in channel.stations}
        self._waiting: dict[tuple[str, str], list[Piece]] = defaultdict(list)  # read, and not yet handed out
        self._faults: dict[str, list[str]] = {}  # of each file that has been read

    def take(self, channel: ChannelFiles, day: int, notes: list[str]) -> list[Piece]:
        """A channel's pieces, which the reader then lets go. The faults of its files are added to `notes`."""
        for path, digest in channel.files:
            if path not in self._faults:
                self._read(path, digest, day)
            notes += [f"{Path(path).name}: {fault}" for fault in self._faults[path]]
        pieces = []
        for station in sorted(channel.stations):
            pieces += self._waiting.pop((station, channel.code), [])
        return pieces

    def _read(self, path: str, digest: int, day: int) -> None:
        pieces, faults = read_day(path, digest, day, lambda station, code: (station, code) in self._wanted)
        self._faults[path] = faults
        for piece in pieces:
            self._waiting[piece.station, piece.code].append(piece)


def read_block(
    jobs: Sequence[StationDay | None], components: str, settings: RecordsSettings, preprocess: Preprocess | None
) -> tuple[NDArray[np.float32], list[str]]:
    """The records, shape (station, component, sample), of several stations on one day, and a note on each.

    A station without data on that day has None for its job.
    """
    rate = settings.sampling_rate
    assert rate is not None
    waveform = np.full((len(jobs), len(components), round(DAY * rate)), np.nan, np.float32)
    block_notes = [""] * len(jobs)
    reader = _Reader([job for job in jobs if job])
    for row, job in enumerate(jobs):
        if job is None:
            continue
        notes: list[str] = []
        channels = []
        for files in job.channels:
            pieces = reader.take(files, job.day, notes)
            epochs = _epochs_of_pieces(files, pieces)
            samples = _on_grid([piece.segment for piece in pieces], files.code, epochs, settings, notes)
            channels.append(_ChannelDay(files.code, samples, epochs))
        record = dict(zip(components, waveform[row], strict=True))
        notes += _orient(channels, record, rate)
        if preprocess is not None:
            notes += _preprocess(preprocess, job, record, rate)
        block_notes[row] = "; ".join(dict.fromkeys(notes))  # each once
    return waveform, block_notes


def _epochs_of_pieces(files: ChannelFiles, pieces: Sequence[Piece]) -> Sequence[DayEpoch]:
    """The day's epochs, with a change wherever a SAC file gives another orientation than the one before it."""
    epochs_under = dict(files.epochs)
    if len(epochs_under) == 1 or not pieces:
        return next(iter(epochs_under.values()))

    # Each orientation holds from the start of its first file to that of the next orientation. The first, from midnight.
    known = [piece for piece in pieces if piece.header_orientation in epochs_under]
    known.sort(key=lambda piece: piece.segment.span.start)
    starts = [0.0]
    orientations: list[HeaderOrientation] = [known[0].header_orientation]
    for piece in known:
        if piece.header_orientation != orientations[-1]:
            starts.append(piece.segment.span.start)
            orientations.append(piece.header_orientation)

    epochs = []
    for orientation, (start, stop) in zip(orientations, pairwise([*starts, DAY]), strict=True):
        for epoch in epochs_under[orientation]:
            part = replace(epoch, start=max(epoch.start, start), stop=min(epoch.stop, stop))
            if part.start < part.stop:
                epochs.append(part)
    return epochs


def _on_grid(
    segments: list[Segment], code: str, epochs: Sequence[DayEpoch], settings: RecordsSettings, notes: list[str]
) -> Samples:
    """One channel's day: merged, resampled, bridged, detrended, and corrected epoch by epoch.

    What is left out is added to `notes`.
    """
    rate = settings.sampling_rate
    assert rate is not None
    too_slow = [segment for segment in segments if segment.rate < SLOWER * rate]
    fast_enough = [segment for segment in segments if segment.rate >= SLOWER * rate]
    segments, seconds_lost = drop_bad_samples(fast_enough)
    seconds_lost["sampled too slowly"] = sum(segment.seconds for segment in too_slow)
    segments, seconds_lost["overlaps that disagree"] = merge(segments)
    seconds_lost["no response"] = 0

    parts = []
    n_missing = 0
    for epoch in epochs:
        in_epoch = [segment.between(epoch.start, epoch.stop) for segment in segments]
        in_epoch = [segment for segment in in_epoch if len(segment.samples)]
        if settings.remove_response and epoch.response is None:
            seconds_lost["no response"] += sum(segment.seconds for segment in in_epoch)
            in_epoch = []
        span = _grid_slice(epoch.start, epoch.stop, rate)
        samples = to_grid(in_epoch, rate, first=span.start, count=span.stop - span.start)
        samples, unbroken = _bridged(samples, longest=round(settings.max_gap * rate))
        n_missing += len(samples) - sum(map(len, unbroken))
        for run in unbroken:
            _correct(run, epoch, settings)
        parts.append(samples)

    notes += [f"{code}: {seconds:.6g} s left out ({reason})" for reason, seconds in seconds_lost.items() if seconds]
    if n_missing:
        notes.append(f"{code}: {n_missing / rate:.6g} s of gaps")
    return parts[0] if len(parts) == 1 else np.concatenate(parts)  # most days have one epoch, and need no copy


def _bridged(samples: Samples, longest: int) -> tuple[Samples, list[Samples]]:
    """The samples with gaps up to `longest` samples bridged, and a view of each unbroken run of them."""
    if not len(samples):  # an epoch that lies between two samples
        return samples, []
    if is_whole(samples):
        return samples, [samples]
    samples = bridge(samples, longest)
    return samples, [samples[start:stop] for start, stop in runs(~np.isnan(samples))]


def _correct(run: Samples, epoch: DayEpoch, settings: RecordsSettings) -> None:
    """Detrend an unbroken run and remove its response, in place."""
    assert settings.sampling_rate is not None
    assert settings.lowest_frequency is not None
    detrend(run)
    if settings.remove_response and epoch.response:
        run[:] = remove_response(
            run, settings.sampling_rate, epoch.response, settings.lowest_frequency, settings.water_level
        )


def _orient(channels: Sequence[_ChannelDay], record: Record, rate: float) -> list[str]:
    """Fill `record` from the channels, from each change of any channel's epoch to the next. Returns notes."""
    changes = {epoch.start for channel in channels for epoch in channel.epochs}
    notes = []
    for start, stop in pairwise(sorted({DAY, *changes})):
        span = _grid_slice(start, stop, rate)
        samples = {}
        orientations = {}
        for channel in channels:
            if any_finite(channel.samples[span]):
                epoch = next(epoch for epoch in channel.epochs if epoch.stop > start)
                samples[channel.code] = channel.samples[span]
                orientations[channel.code] = epoch.orientation
        targets = {letter: component[span] for letter, component in record.items()}
        notes += fill_components(samples, orientations, targets)
    return notes


def _preprocess(function: Preprocess, job: StationDay, record: Record, rate: float) -> list[str]:
    """Pass the components that have data through the user's function, in place. Returns notes on what it did."""
    from ambient_dask.archive.streams import preprocess_day  # here, so that other runs need not import ObsPy

    channels = {}
    for letter, samples in record.items():
        if any_finite(samples):
            # The band and instrument codes are those of the sensor: LH1 gives LHN, and LDH gives LDP.
            source = next((code for code in job.codes if is_pressure(code) == (letter == "P")), "")
            channels[source[:-1] + letter] = samples
    if not channels:
        return []
    return preprocess_day(function, job.station, job.day, rate, channels)


def _grid_slice(start: float, stop: float, rate: float) -> slice:
    """The grid's samples at or after `start` and before `stop`. A millionth of a sample is allowed for rounding."""
    return slice(ceil(start * rate - 1e-6), ceil(stop * rate - 1e-6))
