"""Pieces of one channel's record at their true times, and their way onto a regular grid."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ambient_dask.signal.gaps import flat_runs, runs
from ambient_dask.signal.resampling import interpolate, resample, single

Span = tuple[float, float]

FLAT_SAMPLES, FLAT_SECONDS = 100, 10.0  # a run of one value that is longer than both is no ground motion
LARGEST_SAMPLE = 1e17  # beyond this lie fill values and garbage, whose squares single precision cannot hold
LONGEST_STEP = 2500  # input samples per output sample, beyond which the filter is applied in stages
STAMP_RESOLUTION = 1.01e-4  # s, of a miniSEED 2 record
TIMING_TOLERANCE = 0.004  # of an output sample: a clock that stays this near the nominal rate counts as steady


@dataclass(frozen=True)
class Segment:
    """Consecutive samples. Sample i was taken at ``start + i / rate + interp(i, knots, drift)`` seconds."""

    samples: NDArray
    start: float
    rate: float
    knots: NDArray[np.float64] = field(default_factory=lambda: np.zeros(1))
    drift: NDArray[np.float64] = field(default_factory=lambda: np.zeros(1))

    def time(self, index: ArrayLike) -> NDArray[np.float64]:
        """Times of sample positions."""
        index = np.asarray(index, np.float64)
        return self.start + index / self.rate + np.interp(index, self.knots, self.drift)

    def position(self, time: ArrayLike) -> NDArray[np.float64]:
        """Sample positions of times."""
        stamps = self.time(self.knots)
        time = np.asarray(time, np.float64)
        return (time - self.start - np.interp(time, stamps, self.drift)) * self.rate

    @property
    def span(self) -> Span:
        """From half a sample before the first sample to half a sample after the last."""
        return float(self.time(-0.5)), float(self.time(len(self.samples) - 0.5))

    def part(self, first: int, stop: int) -> "Segment":
        """Samples `first` to `stop`, at their times."""
        return Segment(
            self.samples[first:stop], self.start + first / self.rate, self.rate, self.knots - first, self.drift
        )

    def between(self, start: float, stop: float) -> "Segment":
        """The samples taken at or after `start` and before `stop`."""
        first, last = np.clip(np.ceil(self.position([start, stop]) - 1e-3), 0, len(self.samples))
        return self.part(int(first), int(last))


def drop_bad_samples(segments: Iterable[Segment]) -> tuple[list[Segment], dict[str, float]]:
    """Cut out NaN and flat spans. Also returns the seconds lost to each."""
    kept: list[Segment] = []
    lost = {"not a number": 0.0, "flat": 0.0}
    for segment in segments:
        samples = segment.samples
        bad = ~(np.abs(samples) < LARGEST_SAMPLE) if samples.dtype.kind == "f" else np.zeros(len(samples), bool)
        lost["not a number"] += np.count_nonzero(bad) / segment.rate
        for start, stop in flat_runs(samples, max(FLAT_SAMPLES, round(FLAT_SECONDS * segment.rate))):
            bad[start:stop] = True
            lost["flat"] += (stop - start) / segment.rate
        kept += [segment.part(start, stop) for start, stop in runs(~bad)]
    return kept, {reason: seconds for reason, seconds in lost.items() if seconds}


def merge(segments: Iterable[Segment]) -> tuple[list[Segment], float]:
    """Keep repeated data once, cut out overlaps that disagree, and join what is contiguous.

    Returns the segments in order of time, and the seconds cut out.
    """
    ordered = sorted((s for s in segments if len(s.samples)), key=lambda s: s.span)
    conflicts = _conflicts(ordered)
    pieces: list[Segment] = []
    covered = -np.inf
    for segment in ordered:
        rest = segment.between(covered, np.inf)
        first, last = max(covered, segment.span[0]), segment.span[1]
        covered = max(covered, last)
        for i in range(bisect_right(conflicts, first, key=lambda span: span[1]), len(conflicts)):
            if conflicts[i][0] >= last:
                break
            pieces.append(rest.between(-np.inf, conflicts[i][0]))
            rest = rest.between(conflicts[i][1], np.inf)
        pieces.append(rest)

    chains: list[list[Segment]] = []
    for piece in (piece for piece in pieces if len(piece.samples)):
        if chains and _follows(chains[-1][-1], piece):
            chains[-1].append(piece)
        else:
            chains.append([piece])
    return [_join(chain) for chain in chains], sum(stop - start for start, stop in conflicts)


def to_grid(segments: Sequence[Segment], rate: float, first: int, count: int) -> NDArray[np.float32]:
    """Resample to the times ``(first + arange(count)) / rate``, with NaN in the gaps.

    One offset is taken from all the segments, before single precision could lose the signal under it.
    """
    offset = float(np.quantile(segments[0].samples[:101], 0.5, method="lower")) if segments else 0.0
    spans = [np.clip(np.ceil(np.array(own.span) * rate) - first, 0, count).astype(int).tolist() for own in segments]
    if spans == [[0, count]] and count:
        whole = _resample(segments[0], offset, rate, first, count)
        return whole.copy() if np.may_share_memory(whole, segments[0].samples) else whole
    grid = np.full(count, np.nan, np.float32)
    for segment, (start, stop) in zip(segments, spans, strict=True):
        if stop > start:
            grid[start:stop] = _resample(segment, offset, rate, first + start, stop - start)
    return grid


def _resample(segment: Segment, offset: float, rate: float, first: int, count: int) -> NDArray[np.float32]:
    samples = segment.samples
    while segment.rate > LONGEST_STEP * rate:
        samples, offset = resample(samples, 0.0, Fraction(100), len(samples) // 100 + 1, offset=offset), 0.0
        segment = Segment(samples, segment.start, segment.rate / 100, segment.knots / 100, segment.drift)
    step = Fraction(segment.rate / rate).limit_denominator(64)
    position = float(segment.position(first / rate))
    checks = np.clip(np.append(segment.knots, len(samples)), 0, len(samples))
    error = segment.time(checks) - (first + (checks - position) / float(step)) / rate
    if np.abs(error).max() <= max(TIMING_TOLERANCE / rate, STAMP_RESOLUTION):
        return resample(samples, position, step, count, offset=offset)
    positions = segment.position((first + np.arange(count)) / rate)
    return interpolate(single(samples, offset), positions, segment.rate / rate)


def _conflicts(ordered: Sequence[Segment]) -> list[Span]:
    """The spans, disjoint and in order, in which two segments hold different data."""
    found: list[Span] = []
    furthest, end = None, -np.inf  # comparing with the segment that reaches furthest finds all
    for segment in ordered:
        start, stop = segment.span
        if furthest and start < end - 0.5 / furthest.rate:
            found += _disagreement(furthest, segment, start, min(end, stop))
        if stop > end:
            furthest, end = segment, stop
    united: list[Span] = []
    for start, stop in sorted(found):
        if united and start <= united[-1][1]:
            united[-1] = (united[-1][0], max(united[-1][1], stop))
        else:
            united.append((start, stop))
    return united


def _disagreement(earlier: Segment, later: Segment, start: float, stop: float) -> list[Span]:
    """From the first to the last sample at which two segments differ, within their overlap."""
    if not np.isclose(earlier.rate, later.rate, rtol=1e-4):
        return [(start, stop)]
    ours = earlier.samples[max(0, round(float(earlier.position(later.time(0))))) :][: len(later.samples)]
    # Single precision, so that a SAC copy of integer counts agrees with its source.
    differ = np.flatnonzero(ours.astype(np.float32) != later.samples[: len(ours)].astype(np.float32))
    return [(float(later.time(differ[0] - 0.5)), float(later.time(differ[-1] + 0.5)))] if len(differ) else []


def _follows(earlier: Segment, later: Segment) -> bool:
    same_rate = bool(np.isclose(earlier.rate, later.rate, rtol=1e-4))
    return same_rate and abs(later.span[0] - earlier.span[1]) < 0.5 / earlier.rate


def _join(chain: Sequence[Segment]) -> Segment:
    """One segment in which every sample keeps its own time."""
    if len(chain) == 1:
        return chain[0]
    head = chain[0]
    knots, times, count = [], [], 0
    for segment in chain:
        own = np.unique(np.clip(np.append(segment.knots, [0, len(segment.samples)]), 0, len(segment.samples) - 1))
        knots.append(own + count)
        times.append(segment.time(own))
        count += len(segment.samples)
    joined = np.concatenate(knots)
    drift = np.concatenate(times) - head.start - joined / head.rate
    return Segment(np.concatenate([s.samples for s in chain]), head.start, head.rate, joined, drift)
