"""Picks of symmetric arrivals, joined through time into tracks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

SPARE = 4  # tracks that are followed at once, for each that is kept


def track(time: NDArray, phase: NDArray, frequency: NDArray, max_jump: float) -> Sequence[NDArray[np.float32]]:
    """Follow each arrival from interval to interval, and keep those that are seen most often.

    A pick joins the nearest track within `max_jump` seconds, or opens one. Its time is then that at which its phase
    equals the track's first: the envelope tells the cycle, and the phase the place within it. Last, each track is
    moved as a whole onto the mean of its envelope's peaks.

    Parameters
    ----------
    time, phase, frequency
        Of the picks, in seconds, degrees and Hz: shape (..., interval, arrival), the strongest first.

    Returns
    -------
    The time of each track in seconds, and dv/v = -(t - t0) / t0 with t0 its first time. They have the shape of
    `time`, with the earliest track first, and are NaN where it is not seen.
    """
    shape = time.shape
    time, phase, frequency = (array.reshape(-1, *shape[-2:]) for array in (time, phase, frequency))
    n_rows, _, n_picks = time.shape
    # Each row has a few slots for tracks. A new track takes the slot whose own was seen least, and longest ago.
    last, first_phase = np.full((2, n_rows, SPARE * n_picks), np.inf)
    count, seen, name = np.zeros((3, *last.shape), np.int64)
    names, refined = np.full(time.shape, -1), np.full(time.shape, np.nan)
    for interval, pick in np.argwhere(~np.isnan(time).all(axis=0)).tolist():
        rows = np.flatnonzero(~np.isnan(time[:, interval, pick]))
        own_time, own_phase, own_frequency = (array[rows, interval, pick] for array in (time, phase, frequency))
        taken = (seen[rows] == interval) & (count[rows] > 0)
        distance = np.where(taken, np.inf, np.abs(last[rows] - own_time[:, None]))
        new = distance.min(axis=1) > max_jump
        worth = np.where(taken, np.inf, count[rows] / (interval - seen[rows] + 1))
        slots = np.where(new, worth.argmin(axis=1), distance.argmin(axis=1))
        opened = rows[new], slots[new]
        first_phase[opened], count[opened], name[opened] = own_phase[new], 0, interval * n_picks + pick
        turn = (first_phase[rows, slots] - own_phase + 180) % 360 - 180
        last[rows, slots] = refined[rows, interval, pick] = own_time + turn / 360 / own_frequency
        names[rows, interval, pick], seen[rows, slots] = name[rows, slots], interval
        count[rows, slots] += 1

    # Keep the tracks with the most sightings.
    times, starts = np.full(time.shape, np.nan), np.full((n_rows, 1, n_picks), np.nan)
    for row in np.flatnonzero((names >= 0).any(axis=(1, 2))):
        labels, sightings = np.unique(names[row][names[row] >= 0], return_counts=True)
        kept = labels[np.argsort(-sightings, kind="stable")[:n_picks]]
        origins = refined[row].ravel()[kept]  # a track is named after its first pick
        for place, label in enumerate(kept[np.argsort(origins)]):
            intervals, picks = np.nonzero(names[row] == label)
            own = refined[row, intervals, picks]
            own += np.mean(time[row, intervals, picks] - own)
            times[row, intervals, place], starts[row, 0, place] = own, own[0]
    return [array.astype(np.float32).reshape(shape) for array in (times, 1 - times / starts)]
