"""miniSEED, alone or inside a full SEED volume, through libmseed.

Here a *record* is miniSEED's: a few hundred or thousand bytes with one time stamp. libmseed joins the records of one
channel (a *trace*) into *runs* of consecutive samples.
"""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pymseed
from numpy.typing import NDArray

from ambient_dask.archive.channels import Channel, Header, Piece, clean, is_credible, nominal_rate, station_name
from ambient_dask.archive.formats import MSEED
from ambient_dask.signal.segments import STAMP_RESOLUTION, Segment

NANOSECONDS = 10**9  # in a second
TEXT = re.compile(rb"[ -~]{32}")  # printable ASCII, as in the control headers of a volume
RECORD_GRID = 256  # bytes: the records of a volume start at multiples of this
MOST_MISSES = 200_000  # things that look like a record and are none, before the rest of a file is given up
SAMPLED_BANDS = "BHLMSE"  # first letters of channels that must have a rate
NUMERIC = ("i", "f", "d")  # libmseed's types of sample, other than text


class _Decoded(NamedTuple):
    """libmseed's list of traces, and the bytes of the records that it was made from."""

    traces: Any
    content: bytes


class _Record(NamedTuple):
    content: memoryview
    encoding: int
    failed_integrity: bool


class _Stamp(NamedTuple):
    """What a record's header says of its timing."""

    time: int
    """Nanoseconds since 1970."""
    n_samples: int
    rate: float


def headers(content: bytes, volume: bool) -> tuple[list[Header], list[str]]:
    """The runs of samples in a file, and what is wrong with it. A `volume` has control headers among its records."""
    parts, faults = _open(content, volume)
    found = []
    for part in parts:
        for station, code, trace in _named_traces(part.traces, faults):
            for run in trace:
                # A log has no rate, and is no fault. A seismic channel without one is kept, to be listed as faulty.
                if run.samplecnt > 0 and (run.samprate or code[:1] in SAMPLED_BANDS):
                    channel = Channel(station, code, nominal_rate(run.samprate))
                    found.append(Header(channel, run.starttime / NANOSECONDS, run.endtime / NANOSECONDS))
    return found, faults


def read(
    content: bytes, volume: bool, start: int, stop: int, wanted: Callable[[str, str], bool]
) -> tuple[list[Piece], list[str]]:
    """The records of the `wanted` stations and channels that touch a span, in seconds since 1970.

    Times in the result count from `start`. Also returns what is wrong with the file.
    """
    window = {
        "starttime": pymseed.nstime2timestr((start - 1) * NANOSECONDS),
        "endtime": pymseed.nstime2timestr(stop * NANOSECONDS),
    }
    parts, faults = _open(content, volume, unpack_data=True, **window)
    pieces = []
    for part in parts:
        stamps = None  # read only if a clock drifts, since that takes a loop in Python over all records
        for station, code, trace in _named_traces(part.traces, faults):
            if not wanted(station, code):
                continue
            for run in filter(_holds_samples, trace):
                rate = nominal_rate(run.samprate)
                knots = np.zeros(1)
                drift = np.zeros(1)
                # libmseed joins records that are off by less than half a sample each. The last stamp gives that away.
                late = (run.endtime - run.starttime) / NANOSECONDS - (run.numsamples - 1) / rate
                if abs(late) > STAMP_RESOLUTION:
                    stamps = stamps or _stamps(part.content, window)
                    knots, drift = _drift(stamps.get(trace.sourceid, []), run.starttime, rate, run.numsamples, late)
                first = (run.starttime - start * NANOSECONDS) / NANOSECONDS
                segment = Segment(run.take_np_datasamples(), first, rate, knots, drift)
                pieces.append(Piece(station, code, segment))
    return pieces, faults


def _holds_samples(run: Any) -> bool:
    return is_credible(run.samprate) and run.sampletype in NUMERIC and run.numsamples > 0


def _named_traces(traces: Any, faults: list[str]) -> Iterator[tuple[str, str, Any]]:
    """Each trace after its station and channel code. One whose codes are garbled goes into `faults`."""
    for trace in traces:
        # The identifier is FDSN:NET_STA_LOC_B_I_O, and a station code may have underscores in it.
        try:
            network, *station, location, band, instrument, orientation = trace.sourceid.removeprefix("FDSN:").split("_")
        except ValueError:
            station = []
        if any(station):
            yield station_name(network, "_".join(station), location), clean(band + instrument + orientation), trace
        else:
            faults.append("records with garbled codes, or no station code, are left out")


def _open(content: bytes, volume: bool, **options: Any) -> tuple[list[_Decoded], list[str]]:
    """The sound records of a file, and what was left out. `options` go to libmseed."""
    # A sound file takes one call. Any other is searched record by record, and the loss is reported.
    if not volume:
        with suppress(pymseed.PymseedError):
            ends_with_a_record = len(content) % pymseed.MS3Record.parse(content).reclen == 0
            traces = pymseed.MS3TraceList.from_buffer(content, **options)
            if ends_with_a_record and not _failed_integrity():
                return [_Decoded(traces, content)], []
    groups, faults = _salvage(content, volume, unpack=options.get("unpack_data", False))
    parts = []
    for group in groups:
        try:
            parts.append(_Decoded(pymseed.MS3TraceList.from_buffer(group, **options), group))
        except pymseed.PymseedError as error:
            faults.append(f"damaged: {len(group)} bytes cannot be read ({error})")
    return parts, faults


def _failed_integrity() -> bool:
    """Whether libmseed has just decoded a Steim record that does not end on the value which it states."""
    return any("integrity" in message for message in pymseed.get_error_messages())


def _salvage(content: bytes, volume: bool, unpack: bool) -> tuple[list[bytes], list[str]]:
    """The sound records, joined by encoding, since libmseed does not mix integers and floats in one run."""
    records, n_broken = _find_records(content, unpack)
    faults = []
    # The control headers of a volume are no loss, so there the bytes cannot be counted.
    lost_bytes = len(content) - sum(len(record.content) for record in records)
    if volume and n_broken:
        faults.append(f"cut off or damaged: {n_broken} records cannot be read")
    elif not volume and lost_bytes:
        faults.append(f"cut off or damaged: {lost_bytes} bytes cannot be read")

    # Some digitisers write a wrong check value in every record. Only a rare failure means damage.
    n_failed = sum(record.failed_integrity for record in records)
    keep_failed = n_failed > max(len(records) / 2, 2)
    if n_failed:
        fate = "used" if keep_failed else "left out"
        faults.append(f"{n_failed} records fail their integrity check, and are {fate}")

    by_encoding = defaultdict(list)
    for record in records:
        if keep_failed or not record.failed_integrity:
            by_encoding[record.encoding].append(record.content)
    return [b"".join(group) for group in by_encoding.values()], faults


def _find_records(content: bytes, unpack: bool) -> tuple[list[_Record], int]:
    """The records that can be parsed, wherever they start, and the number of those that cannot."""
    view = memoryview(content)
    records = []
    n_broken = 0
    n_misses = 0
    position = 0
    while n_misses < MOST_MISSES:
        match = MSEED.search(content, position)
        if not match:
            break
        start = match.start()
        try:
            record = pymseed.MS3Record.parse(view[start:], unpack_data=unpack)
            failed = _failed_integrity()
        except (pymseed.PymseedError, ValueError):
            # Off the grid of records, or within the text of control headers, the match is chance.
            if start % RECORD_GRID == 0 and not TEXT.match(content, start):
                n_broken += 1
            n_misses += 1
            position = start + 1
            continue
        position = start + record.reclen
        records.append(_Record(view[start:position], record.encoding, failed))
    return records, n_broken


def _stamps(content: bytes, window: dict[str, Any]) -> dict[str, list[_Stamp]]:
    """The stamp of each record, by the identifier of its channel and in order of time."""
    by_channel = defaultdict(set)
    with suppress(pymseed.PymseedError):  # at bytes after the last record, which the trace list passed over too
        for record in pymseed.MS3Record.from_buffer(content, **window):
            with suppress(UnicodeError):  # garbled codes, which are listed
                by_channel[record.sourceid].add(_Stamp(record.starttime, record.samplecnt, record.samprate))
    return {source: sorted(stamps) for source, stamps in by_channel.items()}


def _drift(
    stamps: Sequence[_Stamp], start: int, rate: float, n_samples: int, late: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The first sample of each record in a run, and the seconds by which it is stamped late against the nominal rate.

    The run has `n_samples` from `start`, in nanoseconds since 1970. Its last sample is `late` seconds late.
    """
    knots = []
    drift = []
    index = 0  # in the run, of the next record's first sample
    previous_error = 0.0
    first_stamp = bisect_left(stamps, start, key=lambda stamp: stamp.time)
    for position in range(first_stamp, len(stamps)):
        stamp = stamps[position]
        error = (stamp.time - start) / NANOSECONDS - index / rate
        jump = error - previous_error
        if index >= n_samples - 1 or jump > 1 / rate:  # this record, and all later ones, lie beyond the run
            break
        # Records of other runs may lie in between. The limits are just outside those within which libmseed joins
        # records: a relative 1e-4 in rate, and half a sample in time.
        same_rate = abs(stamp.rate / rate - 1) < 2e-4
        if stamp.n_samples and same_rate and abs(jump) <= 0.51 / rate:
            knots.append(index)
            drift.append(error)
            previous_error = error
            index += stamp.n_samples
    return np.array([*knots, n_samples - 1], float), np.array([*drift, late])
