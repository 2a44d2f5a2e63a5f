"""miniSEED, alone or inside a full SEED volume, through libmseed."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pymseed
from numpy.typing import NDArray

from ambient_dask.archive.channels import Channel, Header, Piece, clean, is_credible, nominal_rate, station_name
from ambient_dask.archive.formats import MSEED
from ambient_dask.signal.segments import STAMP_RESOLUTION, Segment

NANOSECONDS = 10**9
TEXT = re.compile(rb"[ -~]{32}")
MOST_MISSES = 200_000  # things that look like a record and are none, before the rest of a file is given up


def headers(content: bytes, volume: bool) -> tuple[list[Header], list[str]]:
    """The runs of samples in a file, and what is wrong with it. A `volume` has control headers among its records."""
    parts, faults = _open(content, volume)
    found = [
        Header(Channel(*codes, nominal_rate(run.samprate)), run.starttime / NANOSECONDS, run.endtime / NANOSECONDS)
        for traces, _ in parts
        for codes, trace in _named(traces, faults)
        for run in trace
        if run.samplecnt > 0 and (run.samprate or codes[1][:1] in "BHLMSE")  # a log has no rate, and is no fault
    ]
    return found, faults


def read(
    content: bytes, volume: bool, start: int, stop: int, wanted: Callable[[str, str], bool]
) -> tuple[list[Piece], list[str]]:
    """The records of the `wanted` stations and channels that touch a span, in seconds since 1970.

    Times in the result count from `start`. Also returns what is wrong with the file.
    """
    limits = {"starttime": (start - 1) * NANOSECONDS, "endtime": stop * NANOSECONDS}
    selection = {key: pymseed.nstime2timestr(time) for key, time in limits.items()}
    parts, faults = _open(content, volume, unpack_data=True, **selection)
    pieces = []
    for traces, records in parts:
        stamps = None
        for codes, trace in _named(traces, faults):
            for run in trace if wanted(*codes) else ():
                if not is_credible(run.samprate) or run.sampletype not in ("i", "f", "d") or not run.numsamples:
                    continue
                rate, count = nominal_rate(run.samprate), run.numsamples
                knots, drift = np.zeros(1), np.zeros(1)
                # libmseed joins records that are off by less than half a sample each. The last stamp gives that away.
                late = (run.endtime - run.starttime) / NANOSECONDS - (count - 1) / rate
                if abs(late) > STAMP_RESOLUTION:
                    stamps = stamps or _stamps(records, selection)
                    knots, drift = _drift(stamps[trace.sourceid], run.starttime, rate, count, late)
                first = (run.starttime - start * NANOSECONDS) / NANOSECONDS
                pieces.append(Piece(*codes, Segment(run.take_np_datasamples(), first, rate, knots, drift)))
    return pieces, faults


def _named(traces: Any, faults: list[str]) -> Iterator[tuple[tuple[str, str], Any]]:
    """Each trace with its station and channel code. One whose codes are garbled goes into `faults`."""
    for trace in traces:
        try:
            network, *station, location, band, instrument, orientation = trace.sourceid.removeprefix("FDSN:").split("_")
        except ValueError:
            station = []
        if any(station):
            yield (station_name(network, "_".join(station), location), clean(band + instrument + orientation)), trace
        else:
            faults.append("records with garbled codes, or no station code, are left out")


def _open(content: bytes, volume: bool, **options: Any) -> tuple[list[tuple[Any, bytes]], list[str]]:
    """Trace lists of the sound records of a file, each with those records, and what was left out."""
    if not volume:
        with suppress(pymseed.PymseedError):  # the records are then taken one by one, and the loss is reported
            whole = len(content) % pymseed.MS3Record.parse(content).reclen == 0
            traces = pymseed.MS3TraceList.from_buffer(content, **options)
            if whole and not _failed_integrity():
                return [(traces, content)], []
    groups, faults = _salvage(content, volume, options.get("unpack_data", False))
    parts = []
    for records in groups:
        try:
            parts.append((pymseed.MS3TraceList.from_buffer(records, **options), records))
        except pymseed.PymseedError as error:
            faults.append(f"damaged: {len(records)} bytes cannot be read ({error})")
    return parts, faults


def _failed_integrity() -> bool:
    return any("integrity" in message for message in pymseed.get_error_messages())


def _salvage(content: bytes, volume: bool, unpack: bool) -> tuple[list[bytes], list[str]]:
    """The sound records, joined by encoding, since libmseed does not mix integers and floats in one run."""
    view = memoryview(content)
    records: list[tuple[memoryview, int, bool]] = []
    broken = misses = position = 0
    while misses < MOST_MISSES and (match := MSEED.search(content, position)):
        try:
            record = pymseed.MS3Record.parse(view[match.start() :], unpack_data=unpack)
            failed = _failed_integrity()
        except (pymseed.PymseedError, ValueError):
            # Off the grid of records, or within the text of control headers, the match is chance.
            broken += match.start() % 256 == 0 and not TEXT.match(content, match.start())
            misses += 1
            position = match.start() + 1
            continue
        position = match.start() + record.reclen
        records.append((view[match.start() : position], record.encoding, failed))

    faults = []
    if lost := (broken if volume else len(content) - sum(len(record[0]) for record in records)):
        faults.append(f"cut off or damaged: {lost} {'records' if volume else 'bytes'} cannot be read")
    # Some digitisers write a wrong check value in every record. Only a rare failure means damage.
    suspect = sum(failed for *_, failed in records)
    keep = suspect > max(len(records) / 2, 2)
    if suspect:
        faults.append(f"{suspect} records fail their integrity check, and are {'used' if keep else 'left out'}")
    groups = defaultdict(list)
    for part, encoding, failed in records:
        if keep or not failed:
            groups[encoding].append(part)
    return [b"".join(group) for group in groups.values()], faults


def _stamps(content: bytes, selection: dict[str, Any]) -> dict[str, list[tuple[int, int, float]]]:
    """The start time, the sample count and the rate of each record, by channel and in order of time."""
    stamps = defaultdict(set)
    with suppress(pymseed.PymseedError):  # at bytes after the last record, which the trace list passed over too
        for record in pymseed.MS3Record.from_buffer(content, **selection):
            with suppress(UnicodeError):  # garbled codes, which are listed
                stamps[record.sourceid].add((record.starttime, record.samplecnt, record.samprate))
    return defaultdict(list, {source: sorted(own) for source, own in stamps.items()})


def _drift(
    stamps: list[tuple[int, int, float]], start: int, rate: float, count: int, late: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The first sample of each record in a run, and how late it is stamped against the nominal rate."""
    knots, drift = [], []
    index, previous = 0, 0.0
    for position in range(bisect_left(stamps, (start,)), len(stamps)):
        time, samples, own_rate = stamps[position]
        error = (time - start) / NANOSECONDS - index / rate
        if index >= count - 1 or error - previous > 1 / rate:
            break
        if samples and abs(own_rate / rate - 1) < 2e-4 and abs(error - previous) <= 0.51 / rate:
            knots.append(index)
            drift.append(previous := error)
            index += samples
    return np.array([*knots, count - 1], float), np.array([*drift, late])
