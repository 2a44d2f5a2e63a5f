"""Gaps, flat spans and trends in a regularly sampled record. A gap is a run of NaN."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

MOST_BRIDGED = 0.2  # of the neighbourhood of a gap; past that, the record is more bridge than data
JUMP = 10  # times the usual change across a gap's length: the offset has changed, not the ground


def runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Start and stop of each run of True."""
    if not mask.any():
        return []
    if mask.all():
        return [(0, len(mask))]
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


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
    missing = ~np.isfinite(record)
    if not missing.any():
        return record
    if missing.all():
        return np.zeros_like(record)
    filled = record.copy()
    filled[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), record[~missing])
    return filled


def detrend(samples: NDArray[np.float32]) -> NDArray[np.float32]:
    """Subtract the least-squares line along the last axis."""
    constant, slope = _lines(samples.shape[-1])
    result = samples - samples[..., :1]  # so that an offset does not swamp the sums
    result -= (np.vecdot(result, constant) * constant[0])[..., None]
    result -= np.vecdot(result, slope)[..., None] * slope
    return result


@lru_cache(maxsize=4)
def _lines(n: int) -> NDArray[np.float32]:
    """An orthonormal basis of the straight lines through `n` samples."""
    lines = np.ones((2, n), np.float32)
    lines[0] /= np.sqrt(n)
    lines[1] = np.linspace(-1, 1, n, dtype=np.float32) * np.sqrt(3 * (n - 1) / (n * (n + 1)))
    return lines
