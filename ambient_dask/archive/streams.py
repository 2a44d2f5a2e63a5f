"""A station-day as an ObsPy Stream, for the user's function that records.preprocess names."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from obspy import Stream, Trace, UTCDateTime

from ambient_dask.archive.user_function import USER_ERRORS, describe_error, file_of, name_of
from ambient_dask.engine.days import day_text
from ambient_dask.errors import AmbientDaskError
from ambient_dask.units import DAY

TIME_TOLERANCE = 2e-6  # s by which a returned sample may miss the grid, since ObsPy rounds times to microseconds

Channels = Mapping[str, NDArray[np.float32]]  # a day of samples by channel code, with NaN in the gaps


class _Refusal(Exception):
    """What a function has done wrong, and on a second line the advice."""


def preprocess_day(
    function: Callable[[Any], Any], station: str, day: int, rate: float, channels: Channels
) -> list[str]:
    """Pass a station-day through a function from Stream to Stream, and write the result into `channels`.

    Parameters
    ----------
    station
        NET.STA or NET.STA.LOC.
    day
        In days since 1970.
    rate
        Hz.

    Returns
    -------
    Notes on the samples that the function has removed, and on the gaps that it has filled, which stay gaps.
    """
    midnight = UTCDateTime(day * DAY)
    stream = Stream([_as_trace(samples, station, code, midnight, rate) for code, samples in channels.items()])
    given = {trace.id: samples for trace, samples in zip(stream, channels.values(), strict=True)}
    notes = []
    try:
        returned = _traces_by_id(_call(function, stream), list(given))
        for code, (trace_id, samples) in zip(channels, given.items(), strict=True):
            had_data = ~np.isnan(samples)
            result = _on_grid(returned[trace_id], had_data, midnight, rate)
            has_data = ~np.isnan(result)
            if removed := np.count_nonzero(had_data & ~has_data):
                notes.append(f"{code}: {removed / rate:.6g} s left out (records.preprocess)")
            if filled := np.count_nonzero(has_data & ~had_data):
                notes.append(f"{code}: {filled / rate:.6g} s that records.preprocess filled stay gaps")
            np.copyto(samples, result, where=had_data)
    except _Refusal as refusal:
        message = f"records.preprocess ({name_of(function)}) failed on {station}, {day_text(day)}: it {refusal}"
    else:
        return notes
    # Outside the handler, so that the error carries nothing of the user's module, which the driver cannot unpickle.
    raise AmbientDaskError(message)


def _as_trace(samples: NDArray[np.float32], station: str, code: str, start: UTCDateTime, rate: float) -> Trace:
    """A copy of the samples. It is a masked array only if it has gaps, since most methods of ObsPy refuse those."""
    network, station_code, *location = station.split(".")
    header = {
        "network": network,
        "station": station_code,
        "location": location[0] if location else "",
        "channel": code,
        "starttime": start,
        "sampling_rate": rate,
    }
    gaps = np.isnan(samples)
    return Trace(np.ma.masked_array(samples.copy(), gaps) if gaps.any() else samples.copy(), header)


def _call(function: Callable[[Any], Any], stream: Stream) -> Stream:
    has_gaps = any(np.ma.is_masked(trace.data) for trace in stream)
    try:
        result = function(stream)
    except USER_ERRORS as error:
        advice = "Correct the function, and run again."
        if has_gaps:
            advice += " This day has gaps, which are masked: most methods of ObsPy need stream.split() first."
        raise _Refusal(f"raised {describe_error(error, file_of(function))}.\n{advice}") from None
    if not isinstance(result, Stream) or not all(isinstance(trace, Trace) for trace in result):
        what = "None" if result is None else f"an object of type {type(result).__name__}"
        raise _Refusal(f"returned {what}, and no Stream of traces.\nEnd the function with `return stream`.")
    return result


def _traces_by_id(stream: Stream, ids: Sequence[str]) -> dict[str, list[Trace]]:
    """The pieces of each channel that was given, without the empty ones."""
    pieces: dict[str, list[Trace]] = {trace_id: [] for trace_id in ids}
    for trace in stream:
        if trace.id not in pieces:
            raise _Refusal(
                f"returned the channel {trace.id}, but was given only {', '.join(ids)}.\n"
                "Keep the codes as they are, and add no channel."
            )
        if len(trace.data):
            pieces[trace.id].append(trace)
    return pieces


def _on_grid(
    pieces: Sequence[Trace], had_data: NDArray[np.bool_], midnight: UTCDateTime, rate: float
) -> NDArray[np.float32]:
    """One channel's day from its returned pieces, with NaN between them."""
    result = np.full(len(had_data), np.nan, np.float32)
    covered = np.zeros(len(had_data), bool)
    for trace in pieces:
        span = _span(trace, midnight, rate, len(result))
        if covered[span].any():
            raise _Refusal(f"returned pieces of {trace.id} that overlap.\nReturn each sample once.")
        covered[span] = True
        result[span] = _values(trace)

    # A shortened array keeps its start time in ObsPy, so data[100:] or data[::2] would pass for a trimmed trace.
    first = had_data.argmax()
    last = len(had_data) - 1 - had_data[::-1].argmax()
    if pieces and not (covered[: first + 1].any() and covered[last:].any()):
        raise _Refusal(
            f"returned {pieces[0].id} cut short, so its samples may have shifted.\n"
            "Keep the length: mask the samples that are to go, or trim with pad=True."
        )
    return result


def _span(trace: Trace, midnight: UTCDateTime, rate: float, n_samples: int) -> slice:
    """Where a trace lies among the samples of the day."""
    if abs(trace.stats.sampling_rate / rate - 1) * DAY > TIME_TOLERANCE:
        raise _Refusal(
            f"returned {trace.id} at {trace.stats.sampling_rate:.12g} Hz, but was given {rate:.12g} Hz.\n"
            "Do not resample: set records.sampling_rate instead."
        )
    seconds = (trace.stats.starttime.ns - midnight.ns) / 1e9
    first = round(seconds * rate)
    stop = first + len(trace.data)
    if abs(seconds - first / rate) > TIME_TOLERANCE or first < 0 or stop > n_samples:
        raise _Refusal(
            f"returned {trace.id} on other samples: {len(trace.data)} from {trace.stats.starttime}, where it was "
            f"given {n_samples} from midnight.\nKeep the start time, and add no samples."
        )
    return slice(first, stop)


def _values(trace: Trace) -> NDArray[np.float32]:
    """The samples of a trace in single precision, with NaN where they are masked."""
    if trace.data.dtype.kind not in "fiu":
        raise _Refusal(f"returned {trace.id} with samples of type {trace.data.dtype}.\nReturn real numbers.")
    with np.errstate(over="ignore"):
        values = np.ma.filled(trace.data.astype(np.float32), np.nan)
    if np.isinf(values).any():
        raise _Refusal(
            f"returned {trace.id} with samples that are infinite in single precision.\n"
            "Look for a division by zero, or mask those samples."
        )
    return values
