"""Picks of symmetric arrivals, joined through time into tracks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.methods.symmetry.arrivals import Picks, wrapped

SLOTS_PER_TRACK = 4  # tracks that are followed at once for each that is kept, so that stray picks displace no good one
NO_TRACK = -1


class Tracks(NamedTuple):
    """Shape (..., interval, arrival), with the track of the shortest lag first. NaN where a track is not seen."""

    arrival_time: NDArray[np.float32]
    """Seconds."""
    dvv: NDArray[np.float32]
    """-(t - t0) / t0, with t0 the first time of the track."""


def track(time: NDArray, phase: NDArray, frequency: NDArray, max_jump: float) -> Tracks:
    """Follow each arrival from interval to interval, and keep those that are seen most often.

    A pick joins the nearest track within `max_jump` seconds, or opens one. The peak of its envelope gives the cycle,
    and its phase the time within that cycle.

    Parameters
    ----------
    time, phase, frequency
        Of the picks, in seconds, degrees and Hz: shape (..., interval, pick), the strongest first. As many tracks are
        kept as an interval has room for picks.
    """
    shape = time.shape
    # A row is one pair and component.
    by_row = (-1, *shape[-2:])
    picks = Picks(time.reshape(by_row), phase.reshape(by_row), frequency.reshape(by_row))
    labels, phase_times = _link(picks, max_jump)

    times = np.full(picks.time.shape, np.nan)
    first_times = np.full((len(times), 1, shape[-1]), np.nan)
    for row in np.flatnonzero((labels != NO_TRACK).any(axis=(1, 2))):
        for arrival, label in enumerate(_most_seen(labels[row], phase_times[row])):
            intervals, ranks = np.nonzero(labels[row] == label)
            # The phase gives the changes of time precisely, but starts from the envelope of the first pick alone.
            # So the track is moved as a whole onto the mean of all its envelopes' peaks.
            track_times = phase_times[row, intervals, ranks]
            track_times += np.mean(picks.time[row, intervals, ranks] - track_times)
            times[row, intervals, arrival] = track_times
            first_times[row, 0, arrival] = track_times[0]

    dvv = 1 - times / first_times
    return Tracks(arrival_time=times.astype(np.float32).reshape(shape), dvv=dvv.astype(np.float32).reshape(shape))


class _OpenTracks:
    """The tracks that are being followed. Each row has a fixed number of slots, and each array is (row, slot)."""

    def __init__(self, n_rows: int, n_slots: int) -> None:
        shape = (n_rows, n_slots)
        self.label = np.zeros(shape, np.int64)
        self.sightings = np.zeros(shape, np.int64)
        self.first_phase = np.full(shape, np.inf)
        self.last_interval = np.zeros(shape, np.int64)
        self.last_time = np.full(shape, np.inf)  # so that no pick is near an empty slot

    def slots_for(self, rows: NDArray, time: NDArray, interval: int, max_jump: float) -> tuple[NDArray, NDArray]:
        """The slot for one pick in each of the `rows`, and whether the pick opens a new track there."""
        # A track takes only one pick of an interval, and the strongest picks choose first.
        taken = (self.last_interval[rows] == interval) & (self.sightings[rows] > 0)
        jump = np.where(taken, np.inf, np.abs(self.last_time[rows] - time[:, None]))
        is_new = jump.min(axis=1) > max_jump

        # A new track takes an empty slot, or else that of the track which was seen least, and longest ago.
        age = interval - self.last_interval[rows] + 1
        worth = np.where(taken, np.inf, self.sightings[rows] / age)
        return np.where(is_new, worth.argmin(axis=1), jump.argmin(axis=1)), is_new

    def open(self, rows: NDArray, slots: NDArray, label: int, phase: NDArray) -> None:
        """Start a track in one slot of each of the `rows`."""
        self.label[rows, slots] = label
        self.sightings[rows, slots] = 0
        self.first_phase[rows, slots] = phase

    def extend(self, rows: NDArray, slots: NDArray, interval: int, time: NDArray) -> None:
        """Add a sighting to one track of each of the `rows`."""
        self.sightings[rows, slots] += 1
        self.last_interval[rows, slots] = interval
        self.last_time[rows, slots] = time


def _link(picks: Picks, max_jump: float) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """For each pick, shape (row, interval, pick): the label of its track, and its time as the phase gives it.

    A label is the index of the track's first pick among all picks of the row: interval * n_picks + rank.
    """
    n_rows, _, n_picks = picks.time.shape
    tracks = _OpenTracks(n_rows, n_slots=SLOTS_PER_TRACK * n_picks)
    labels = np.full(picks.time.shape, NO_TRACK)
    phase_times = np.full(picks.time.shape, np.nan)

    # The picks must be taken in turn. For speed, all rows take each turn together.
    picked = ~np.isnan(picks.time)
    for interval, rank in np.argwhere(picked.any(axis=0)).tolist():
        rows = np.flatnonzero(picked[:, interval, rank])
        time = picks.time[rows, interval, rank]
        phase = picks.phase[rows, interval, rank]
        frequency = picks.frequency[rows, interval, rank]

        slots, is_new = tracks.slots_for(rows, time, interval, max_jump)
        tracks.open(rows[is_new], slots[is_new], label=interval * n_picks + rank, phase=phase[is_new])

        # The time nearest to the peak at which the wave has the track's first phase: t + (phi_0 - phi) / (360 f).
        phase_to_go = wrapped(tracks.first_phase[rows, slots] - phase)
        phase_time = time + phase_to_go / 360 / frequency

        tracks.extend(rows, slots, interval, phase_time)
        labels[rows, interval, rank] = tracks.label[rows, slots]
        phase_times[rows, interval, rank] = phase_time
    return labels, phase_times


def _most_seen(labels: NDArray, phase_times: NDArray) -> NDArray[np.int64]:
    """The labels of the tracks to keep, in the order of their first times. Takes one row, shape (interval, pick)."""
    n_kept = labels.shape[-1]
    candidates, sightings = np.unique(labels[labels != NO_TRACK], return_counts=True)
    # Among tracks that are seen equally often, the stable sort prefers the one that was opened first.
    kept = candidates[np.argsort(-sightings, kind="stable")[:n_kept]]
    first_times = phase_times.ravel()[kept]  # a label is the index of the first pick
    return kept[np.argsort(first_times)]
