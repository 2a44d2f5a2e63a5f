"""Pieces of one channel's record at their true times, and their way onto a regular grid."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ambient_dask.signal.gaps import flat_runs, runs
from ambient_dask.signal.resampling import interpolate, resample, single

# A run of one value that lasts both this many samples and this many seconds is no ground motion.
FLAT_SAMPLES = 100
FLAT_SECONDS = 10.0
LARGEST_SAMPLE = 1e17  # beyond this lie fill values and garbage, whose squares single precision cannot hold
LONGEST_STEP = 2500  # input samples per output sample, beyond which the filter is applied in stages
STAGE_STEP = 100  # input samples per output sample in such a stage
LARGEST_DENOMINATOR = 64  # of a ratio of rates for `resample`, whose matrix grows with it
STAMP_RESOLUTION = 1.01e-4  # s, of a miniSEED 2 record
TIMING_TOLERANCE = 0.004  # of an output sample: a clock that stays this near the nominal rate counts as steady
RATE_TOLERANCE = 1e-4  # relative, within which two segments have the same rate


class Span(NamedTuple):
    """In seconds."""

    start: float
    stop: float


@dataclass(frozen=True)
class Segment:
    """Consecutive samples. Sample i was taken at ``start + i / rate + interp(i, knots, drift)`` seconds."""

    samples: NDArray
    start: float
    rate: float
    """The nominal rate, in Hz."""
    knots: NDArray[np.float64] = field(default_factory=lambda: np.zeros(1))
    """The positions, in samples, at which the time is known from a stamp."""
    drift: NDArray[np.float64] = field(default_factory=lambda: np.zeros(1))
    """At each knot: the seconds by which the stamp is later than the nominal rate would have it."""

    def time(self, index: ArrayLike) -> NDArray[np.float64]:
        """Times of sample positions."""
        index = np.asarray(index, np.float64)
        return self.start + index / self.rate + np.interp(index, self.knots, self.drift)

    def position(self, time: ArrayLike) -> NDArray[np.float64]:
        """Sample positions of times: the inverse of `time`."""
        time = np.asarray(time, np.float64)
        drift = np.interp(time, self.time(self.knots), self.drift)
        return (time - self.start - drift) * self.rate

    @property
    def span(self) -> Span:
        """From half a sample before the first sample to half a sample after the last."""
        return Span(float(self.time(-0.5)), float(self.time(len(self.samples) - 0.5)))

    @property
    def seconds(self) -> float:
        """Its length at the nominal rate."""
        return len(self.samples) / self.rate

    def part(self, first: int, stop: int) -> "Segment":
        """Samples `first` to `stop`, at their times."""
        start = self.start + first / self.rate
        return Segment(self.samples[first:stop], start, self.rate, self.knots - first, self.drift)

    def between(self, start: float, stop: float) -> "Segment":
        """The samples taken at or after `start` and before `stop`."""
        # A sample that is early by a thousandth of the interval, as from rounding, counts as on the limit.
        limits = np.ceil(self.position([start, stop]) - 1e-3)
        first, last = np.clip(limits, 0, len(self.samples))
        return self.part(int(first), int(last))


def drop_bad_samples(segments: Iterable[Segment]) -> tuple[list[Segment], dict[str, float]]:
    """Cut out NaN and flat spans. Also returns the seconds lost to each."""
    kept: list[Segment] = []
    lost = {"not a number": 0.0, "flat": 0.0}
    for segment in segments:
        samples = segment.samples
        is_float = samples.dtype.kind == "f"
        # NaN fails every comparison, so this one finds it too.
        bad = ~(np.abs(samples) < LARGEST_SAMPLE) if is_float else np.zeros(len(samples), bool)
        lost["not a number"] += np.count_nonzero(bad) / segment.rate
        shortest_flat = max(FLAT_SAMPLES, round(FLAT_SECONDS * segment.rate))
        for start, stop in flat_runs(samples, shortest_flat):
            bad[start:stop] = True
            lost["flat"] += (stop - start) / segment.rate
        kept += [segment.part(start, stop) for start, stop in runs(~bad)]
    return kept, {reason: seconds for reason, seconds in lost.items() if seconds}


def merge(segments: Iterable[Segment]) -> tuple[list[Segment], float]:
    """Keep repeated data once, cut out overlaps that disagree, and join what is contiguous.

    Returns the segments in order of time, and the seconds cut out.
    """
    ordered = [segment for segment in segments if len(segment.samples)]
    ordered.sort(key=lambda segment: segment.span)
    conflicts = _conflicts(ordered)
    chains: list[list[Segment]] = []
    for piece in _disjoint_pieces(ordered, conflicts):
        if chains and _follows(chains[-1][-1], piece):
            chains[-1].append(piece)
        else:
            chains.append([piece])
    seconds_cut = sum(stop - start for start, stop in conflicts)
    return [_join(chain) for chain in chains], seconds_cut


def to_grid(segments: Sequence[Segment], rate: float, first: int, count: int) -> NDArray[np.float32]:
    """Resample to the times ``(first + arange(count)) / rate``, with NaN in the gaps.

    One offset is taken from all the segments, before single precision could lose the signal under it.
    """
    if not segments:
        return np.full(count, np.nan, np.float32)
    # The median of the first samples. It is one of them, so that whole counts stay whole.
    offset = float(np.quantile(segments[0].samples[:101], 0.5, method="lower"))
    spans = [_grid_span(segment, rate, first, count) for segment in segments]
    if spans == [(0, count)] and count:
        # For speed, a whole day is not copied into a grid. But the caller writes to it, so it may be no view.
        whole = _resample(segments[0], offset, rate, first, count)
        return whole.copy() if np.may_share_memory(whole, segments[0].samples) else whole
    grid = np.full(count, np.nan, np.float32)
    for segment, (start, stop) in zip(segments, spans, strict=True):
        if stop > start:
            grid[start:stop] = _resample(segment, offset, rate, first + start, stop - start)
    return grid


def _grid_span(segment: Segment, rate: float, first: int, count: int) -> tuple[int, int]:
    """Start and stop of the grid's samples that lie within a segment."""
    limits = np.ceil(np.array(segment.span) * rate) - first
    start, stop = np.clip(limits, 0, count)
    return int(start), int(stop)


def _resample(segment: Segment, offset: float, rate: float, first: int, count: int) -> NDArray[np.float32]:
    """One segment, less the offset, at the times ``(first + arange(count)) / rate``."""
    while segment.rate > LONGEST_STEP * rate:
        segment = _decimate(segment, offset)
        offset = 0.0
    samples = segment.samples
    step = Fraction(segment.rate / rate).limit_denominator(LARGEST_DENOMINATOR)
    position = float(segment.position(first / rate))

    # The fast way takes steps of one size. Its error in time is linear between knots, so it is largest at one of them
    # or at an end.
    checks = np.clip(np.append(segment.knots, len(samples)), 0, len(samples))
    assumed_times = (first + (checks - position) / float(step)) / rate
    error = np.abs(segment.time(checks) - assumed_times).max()
    if error <= max(TIMING_TOLERANCE / rate, STAMP_RESOLUTION):
        return resample(samples, position, step, count, offset=offset)
    positions = segment.position((first + np.arange(count)) / rate)
    return interpolate(single(samples, offset), positions, segment.rate / rate)


def _decimate(segment: Segment, offset: float) -> Segment:
    """A segment, less the offset, at a rate that is STAGE_STEP times lower."""
    count = len(segment.samples) // STAGE_STEP + 1
    samples = resample(segment.samples, 0.0, Fraction(STAGE_STEP), count, offset=offset)
    return Segment(samples, segment.start, segment.rate / STAGE_STEP, segment.knots / STAGE_STEP, segment.drift)


def _conflicts(ordered: Sequence[Segment]) -> list[Span]:
    """The spans, disjoint and in order, in which two segments hold different data."""
    found: list[Span] = []
    # It is enough to compare each segment with the earlier one that reaches furthest.
    furthest = None
    end = -np.inf
    for segment in ordered:
        start, stop = segment.span
        if furthest and start < end - 0.5 / furthest.rate:
            found += _disagreement(furthest, segment, overlap=Span(start, min(end, stop)))
        if stop > end:
            furthest = segment
            end = stop
    return _union(found)


def _union(spans: Iterable[Span]) -> list[Span]:
    """In order, with those that touch or overlap made one."""
    united: list[Span] = []
    for span in sorted(spans):
        if united and span.start <= united[-1].stop:
            previous = united.pop()
            span = Span(previous.start, max(previous.stop, span.stop))
        united.append(span)
    return united


def _disagreement(earlier: Segment, later: Segment, overlap: Span) -> list[Span]:
    """From the first to the last sample at which two segments differ. Nothing if they agree."""
    if not _same_rate(earlier, later):
        return [overlap]
    shift = max(0, round(float(earlier.position(later.time(0)))))
    of_earlier = earlier.samples[shift : shift + len(later.samples)]
    of_later = later.samples[: len(of_earlier)]
    # Single precision, so that a SAC copy of integer counts agrees with its source.
    differing = np.flatnonzero(of_earlier.astype(np.float32) != of_later.astype(np.float32))
    if not len(differing):
        return []
    return [Span(float(later.time(differing[0] - 0.5)), float(later.time(differing[-1] + 0.5)))]


def _disjoint_pieces(ordered: Sequence[Segment], conflicts: Sequence[Span]) -> list[Segment]:
    """What each segment adds to the earlier ones, outside the conflicts."""
    pieces = []
    covered = -np.inf  # the time up to which earlier segments reach
    for segment in ordered:
        rest = segment.between(covered, np.inf)
        start, stop = segment.span
        start = max(covered, start)
        covered = max(covered, stop)
        # A search, since a stuck clock can give thousands of segments and of conflicts.
        first_conflict = bisect_right(conflicts, start, key=lambda conflict: conflict.stop)
        for i in range(first_conflict, len(conflicts)):
            if conflicts[i].start >= stop:
                break
            pieces.append(rest.between(-np.inf, conflicts[i].start))
            rest = rest.between(conflicts[i].stop, np.inf)
        pieces.append(rest)
    return [piece for piece in pieces if len(piece.samples)]


def _same_rate(earlier: Segment, later: Segment) -> bool:
    return bool(np.isclose(earlier.rate, later.rate, rtol=RATE_TOLERANCE))


def _follows(earlier: Segment, later: Segment) -> bool:
    """Whether one segment continues another, to within half a sample."""
    return _same_rate(earlier, later) and abs(later.span.start - earlier.span.stop) < 0.5 / earlier.rate


def _join(chain: Sequence[Segment]) -> Segment:
    """One segment in which every sample keeps its time."""
    if len(chain) == 1:
        return chain[0]
    knots = []
    times = []
    n_samples = 0
    for segment in chain:
        # Its first and last samples become knots too, so that a small step in time at a joint is kept.
        length = len(segment.samples)
        with_ends = np.append(segment.knots, [0, length])
        segment_knots = np.unique(np.clip(with_ends, 0, length - 1))
        knots.append(segment_knots + n_samples)
        times.append(segment.time(segment_knots))
        n_samples += length
    head = chain[0]
    all_knots = np.concatenate(knots)
    drift = np.concatenate(times) - head.start - all_knots / head.rate
    samples = np.concatenate([segment.samples for segment in chain])
    return Segment(samples, head.start, head.rate, all_knots, drift)
