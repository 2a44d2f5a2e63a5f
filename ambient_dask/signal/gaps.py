"""Gaps, flat spans and trends in a regularly sampled record. A gap is a run of NaN."""

import numpy as np
from numpy.typing import NDArray

MOST_BRIDGED = 0.2  # of the neighbourhood of a gap; past that, the record is more bridge than data
JUMP = 10  # times the usual change across a gap's length: the offset has changed, not the ground
ONE_SIGMA = 0.68  # the quantile of |x| that is the standard deviation of Gaussian x, and that outliers do not move
PIECE = 2**15  # samples of a long record that are worked on at a time, in the cache


def runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Start and stop of each run of True."""
    if not mask.any():
        return []
    if mask.all():
        return [(0, len(mask))]
    # With False beyond both ends, the changes alternate between the start of a run and its stop.
    changes = np.diff(mask, prepend=False, append=False)
    edges = np.flatnonzero(changes).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def is_whole(record: NDArray[np.floating]) -> bool:
    """Whether all samples of one record are finite."""
    # A finite sum of squares proves it sooner than a mask does. The mask decides if that sum overflows.
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isfinite(record @ record) or np.isfinite(record).all())


def any_finite(samples: NDArray[np.floating]) -> bool:
    """Whether any sample is finite."""
    few = samples[..., ::997]  # which mostly settle it, without a pass over the whole day
    return bool(np.isfinite(few).any() or np.isfinite(samples).any())


def flat_runs(samples: NDArray, shortest: int) -> list[tuple[int, int]]:
    """Start and stop of each run of at least `shortest` equal samples."""
    # For speed: such a run holds four equal samples that lie a quarter of its length apart. Most records have none.
    coarse = samples[:: max(1, shortest // 4)]
    same = coarse[1:] == coarse[:-1]
    if not (same[2:] & same[1:-1] & same[:-2]).any():
        return []
    # A run of n repeats is n + 1 equal samples.
    repeats = runs(samples[1:] == samples[:-1])
    return [(start, stop + 1) for start, stop in repeats if stop + 1 - start >= shortest]


def bridge(record: NDArray[np.float32], longest: int) -> NDArray[np.float32]:
    """Draw a line across each lone gap of at most `longest` samples, and level a jump in offset across it.

    A short gap at either end holds the nearest value. The input is left as it is.
    """
    missing = np.isnan(record)
    longest_here = min(longest, len(record) - 1)  # a record that is all gap has nothing to bridge from
    gaps = [(start, stop) for start, stop in runs(missing) if stop - start <= longest_here]
    if not gaps:
        return record
    record = record.copy()
    reach = 10 * max(longest, 10)  # samples of the neighbourhood on each side of a gap
    for start, stop in gaps:
        near = slice(max(0, start - reach), stop + reach)
        if missing[near].mean() > MOST_BRIDGED:
            continue
        if start == 0:
            record[:stop] = record[stop]
        elif stop == len(record):
            record[start:] = record[start - 1]
        else:
            _draw_line(record, start, stop, record[near])
    return record


def fill(record: NDArray[np.float32]) -> NDArray[np.float32]:
    """Draw a line across every gap, so that a filter can pass over it. An empty record becomes zeros."""
    if is_whole(record):
        return record
    missing = ~np.isfinite(record)
    if missing.all():
        return np.zeros_like(record)
    filled = record.copy()
    filled[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), record[~missing])
    return filled


def detrend(samples: NDArray[np.float32]) -> None:
    """Subtract the least-squares line from one record, in place.

    With t the sample's index counted from the middle of the record, the line is mean(x) + slope t, where
    slope = sum(t x) / sum(t^2) and sum(t^2) = n (n^2 - 1) / 12.
    """
    n = len(samples)
    # For speed, the sums are dot products in single precision over short pieces, and are added up in double.
    steps = np.arange(min(n, PIECE), dtype=np.float32)
    ones = np.ones_like(steps)
    middle = (n - 1) / 2
    pieces = [(start - middle, samples[start : start + PIECE]) for start in range(0, n, PIECE)]

    offset = samples[0]
    total = 0.0  # sum(x)
    moment = 0.0  # sum(t x), where t = t_first + steps within a piece
    for t_first, piece in pieces:
        piece -= offset  # so that it does not swamp the sums
        piece_total = float(piece @ ones[: len(piece)])
        piece_moment = float(piece @ steps[: len(piece)])
        total += piece_total
        moment = moment + t_first * piece_total + piece_moment
    slope = 12 * moment / max(n * (n * n - 1), 1)

    steps *= slope
    for t_first, piece in pieces:
        piece -= steps[: len(piece)] + (total / n + slope * t_first)


def _draw_line(record: NDArray[np.float32], start: int, stop: int, neighbourhood: NDArray[np.float32]) -> None:
    """Bridge one gap inside a record, in place. A jump across it is first taken off all later samples."""
    distance = stop - start + 1  # from the last sample before the gap to the first after it
    jump = record[stop] - record[start - 1]
    changes = np.abs(neighbourhood[distance:] - neighbourhood[:-distance])
    if abs(jump) > JUMP * np.nanquantile(changes, ONE_SIGMA):
        record[stop:] -= jump
    line = np.linspace(record[start - 1], record[stop], distance + 1)
    record[start:stop] = line[1:-1]
