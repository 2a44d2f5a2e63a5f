"""Gaps, flat spans and trends in a regularly sampled record. A gap is a run of NaN."""

import numpy as np
from numpy.typing import NDArray

MOST_BRIDGED = 0.2  # of the neighbourhood of a gap; past that, the record is more bridge than data
JUMP = 10  # times the usual change across a gap's length: the offset has changed, not the ground
PIECE = 2**15  # samples of a long record that are worked on at a time, in the cache


def runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Start and stop of each run of True."""
    if not mask.any():
        return []
    if mask.all():
        return [(0, len(mask))]
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def is_whole(record: NDArray[np.floating]) -> bool:
    """Whether all samples of one record are finite. A sum shows that sooner than a mask."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isfinite(record @ record) or np.isfinite(record).all())


def any_finite(samples: NDArray[np.floating]) -> bool:
    """Whether any sample is finite. A few along the last axis mostly show that."""
    return bool(np.isfinite(samples[..., ::997]).any() or np.isfinite(samples).any())


def flat_runs(samples: NDArray, shortest: int) -> list[tuple[int, int]]:
    """Start and stop of each run of at least `shortest` equal samples."""
    coarse = samples[:: max(1, shortest // 4)]
    same = coarse[1:] == coarse[:-1]
    if not (same[2:] & same[1:-1] & same[:-2]).any():
        return []
    return [(start, stop + 1) for start, stop in runs(samples[1:] == samples[:-1]) if stop + 1 - start >= shortest]


def bridge(record: NDArray[np.float32], longest: int) -> NDArray[np.float32]:
    """Draw a line across each lone gap of at most `longest` samples, and level a jump in offset across it.

    A short gap at either end holds the nearest value.
    """
    missing = np.isnan(record)
    gaps = [(start, stop) for start, stop in runs(missing) if stop - start <= min(longest, len(record) - 1)]
    if not gaps:
        return record
    record = record.copy()
    reach = 10 * max(longest, 10)
    for start, stop in gaps:
        near = slice(max(0, start - reach), stop + reach)
        if missing[near].mean() > MOST_BRIDGED:
            continue
        if start == 0 or stop == len(record):
            record[start:stop] = record[stop if start == 0 else start - 1]
            continue
        span = stop - start + 1
        jump = record[stop] - record[start - 1]
        changes = np.abs(record[near][span:] - record[near][:-span])
        if abs(jump) > JUMP * np.nanquantile(changes, 0.68):
            record[stop:] -= jump
        record[start:stop] = np.linspace(record[start - 1], record[stop], span + 1)[1:-1]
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
    """Subtract the least-squares line from one record, in place."""
    n = len(samples)
    steps = np.arange(min(n, PIECE), dtype=np.float32)
    ones = np.ones_like(steps)
    pieces = [(start - (n - 1) / 2, samples[start : start + PIECE]) for start in range(0, n, PIECE)]
    first, total, moment = samples[0], 0.0, 0.0
    for position, piece in pieces:
        piece -= first  # so that an offset does not swamp the sums
        own = float(piece @ ones[: len(piece)])
        total, moment = total + own, moment + position * own + float(piece @ steps[: len(piece)])
    slope = 12 * moment / max(n * (n * n - 1), 1)
    steps *= slope
    for position, piece in pieces:
        piece -= steps[: len(piece)] + (total / n + slope * position)
