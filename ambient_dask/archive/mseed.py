"""miniSEED, alone or inside a full SEED volume, through libmseed."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pymseed
from numpy.typing import NDArray

from ambient_dask.archive.channels import Channel, Header, Piece, clean, nominal_rate, station_name
from ambient_dask.archive.files import MSEED
from ambient_dask.kernels.segments import STAMP_RESOLUTION, Segment

NANOSECONDS = 10**9


def headers(content: bytes, volume: bool) -> tuple[list[Header], list[str]]:
    """The runs of samples in a file, and what is wrong with it. A `volume` has control headers among its records."""
    traces, _, faults = _open(content, volume)
    found = [
        Header(
            Channel(*_codes(trace.sourceid), nominal_rate(run.samprate)),
            run.starttime / NANOSECONDS,
            run.endtime / NANOSECONDS,
        )
        for trace in traces
        for run in trace
        if run.samprate > 0 and run.samplecnt > 0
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
    traces, content, faults = _open(content, volume, unpack_data=True, **selection)
    pieces = []
    stamps = None
    for trace in traces:
        if not wanted(*_codes(trace.sourceid)):
            continue
        for run in trace:
            if run.samprate <= 0 or run.sampletype not in ("i", "f", "d") or not run.numsamples:
                continue
            rate, count = nominal_rate(run.samprate), run.numsamples
            knots, drift = np.zeros(1), np.zeros(1)
            # libmseed joins records that are off by less than half a sample each. The last stamp gives that away.
            late = (run.endtime - run.starttime) / NANOSECONDS - (count - 1) / rate
            if abs(late) > STAMP_RESOLUTION:
                stamps = stamps or _stamps(content)
                knots, drift = _drift(stamps[trace.sourceid], run.starttime, rate, count, late)
            first = (run.starttime - start * NANOSECONDS) / NANOSECONDS
            segment = Segment(run.take_np_datasamples(), first, rate, knots, drift)
            pieces.append(Piece(*_codes(trace.sourceid), segment))
    return pieces, faults


def _codes(source: str) -> tuple[str, str]:
    network, *station, location, band, instrument, orientation = source.removeprefix("FDSN:").split("_")
    return station_name(network, "_".join(station), location), clean(band + instrument + orientation)


def _open(content: bytes, volume: bool, **options: Any) -> tuple[Any, bytes, list[str]]:
    """A trace list of the sound records of a file, those records, and what was left out."""
    if not volume:
        try:
            whole = len(content) % pymseed.MS3Record.parse(content).reclen == 0
            traces = pymseed.MS3TraceList.from_buffer(content, **options)
            if whole and not _failed_integrity():
                return traces, content, []
        except pymseed.PymseedError:
            pass  # the records are now taken one by one, and the loss is reported
    content, faults = _salvage(content, volume, options.get("unpack_data", False))
    return pymseed.MS3TraceList.from_buffer(content, **options) if content else [], content, faults


def _failed_integrity() -> bool:
    return any("integrity" in message for message in pymseed.get_error_messages())


def _salvage(content: bytes, volume: bool, unpack: bool) -> tuple[bytes, list[str]]:
    view = memoryview(content)
    records: list[tuple[memoryview, bool]] = []
    broken = position = 0
    while match := MSEED.search(content, position):
        try:
            length = pymseed.MS3Record.parse(view[match.start() :], unpack_data=unpack).reclen
        except pymseed.PymseedError:
            broken += match.start() % 256 == 0  # elsewhere the match is chance, within text or samples
            position = match.start() + 1
            continue
        position = match.start() + length
        records.append((view[match.start() : position], _failed_integrity()))

    faults = []
    if lost := (broken if volume else len(content) - sum(len(record) for record, _ in records)):
        faults.append(f"cut off or damaged: {lost} {'records' if volume else 'bytes'} cannot be read")
    # Some digitisers write a wrong check value in every record. Only a rare failure means damage.
    suspect = sum(failed for _, failed in records)
    keep = suspect > max(len(records) / 2, 2)
    if suspect:
        faults.append(f"{suspect} records fail their integrity check, and are {'used' if keep else 'left out'}")
    return b"".join(record for record, failed in records if keep or not failed), faults


def _stamps(content: bytes) -> dict[str, list[tuple[int, int]]]:
    """The start time and the sample count of each record, by channel and in order of time."""
    stamps = defaultdict(set)
    for record in pymseed.MS3Record.from_buffer(content):
        stamps[record.sourceid].add((record.starttime, record.samplecnt))
    return {source: sorted(own) for source, own in stamps.items()}


def _drift(
    stamps: list[tuple[int, int]], start: int, rate: float, count: int, late: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The first sample of each record in a run, and how late it is stamped against the nominal rate."""
    knots, drift = [], []
    index, previous = 0, 0.0
    for time, samples in stamps:
        error = (time - start) / NANOSECONDS - index / rate
        if samples and index < count - 1 and time >= start and abs(error - previous) <= 0.51 / rate:
            knots.append(index)
            drift.append(previous := error)
            index += samples
    return np.array([*knots, count - 1], float), np.array([*drift, late])
