"""Binary SAC files of continuous records."""

import io
import warnings
from typing import Any

import numpy as np

from ambient_dask.archive.channels import Channel, Header, Piece, clean, is_credible, nominal_rate, station_name
from ambient_dask.errors import UnusableFileError
from ambient_dask.kernels.segments import Segment

HEADER_BYTES = 632
LCALDA = 432  # its place in the header
CORRELATION = "SAC file that holds a correlation, not a record"


def headers(content: bytes) -> tuple[list[Header], list[str]]:
    """The one run of samples in a file, and what is wrong with it."""
    channel, reference, offset, samples, faults = _parse(content)
    start = reference + offset
    return [Header(channel, start, start + (len(samples) - 1) / channel.rate)], faults


def read(content: bytes, start: int) -> tuple[list[Piece], list[str]]:
    """The samples, with times that count from `start` (seconds since 1970), and what is wrong with the file."""
    channel, reference, offset, samples, faults = _parse(content)
    if not is_credible(channel.rate):
        return [], faults
    segment = Segment(samples, reference - start + offset, channel.rate)
    return [Piece(channel.station, channel.code, segment, channel.heading)], faults


def read_header(content: bytes) -> Any:
    """ObsPy's `SACTrace` of a file, without its samples."""
    from obspy.io.sac import SACTrace

    # With lcalda set, ObsPy works out distances as it reads, which never ends for an absurd longitude.
    header = content[:LCALDA] + bytes(4) + content[LCALDA + 4 : HEADER_BYTES]
    try:
        with warnings.catch_warnings(action="ignore"):
            return SACTrace.read(io.BytesIO(header), headonly=True)
    except Exception as error:  # on bytes in memory, any failure is the file's
        raise UnusableFileError(f"damaged SAC header ({error})") from None


def decimal(value: float | None) -> float | None:
    """The shortest decimal number that a single-precision header value stands for."""
    return None if value is None or not np.isfinite(value) else float(str(np.float32(value)))


def _parse(content: bytes) -> tuple[Channel, int, float, np.ndarray, list[str]]:
    """The channel, the start as whole seconds and the rest, the samples, and the faults."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _interpret(read_header(content), content)
    except UnicodeError:  # ObsPy decodes a text only when it is asked for
        raise UnusableFileError("damaged SAC header (a code is not text)") from None


def _interpret(sac: Any, content: bytes) -> tuple[Channel, int, float, np.ndarray, list[str]]:
    if sac.iftype not in ("itime", None) or sac.leven is False or not 0 < (sac.delta or 0) < np.inf:
        raise UnusableFileError("SAC file that is not an evenly sampled time series")
    begin, count = decimal(sac.b) or 0.0, sac.npts or 0
    if (
        begin < 0
        and (sac.evla is not None or sac.kevnm or sac.dist)
        and abs(2 * begin + (count - 1) * sac.delta) < 2 * sac.delta
    ):
        raise UnusableFileError(CORRELATION)
    try:
        seconds, nanoseconds = divmod(sac.reftime.ns, 10**9)
    except Exception:
        raise UnusableFileError("SAC file without a valid date (nzyear, nzjday)") from None
    held = min(count, (len(content) - HEADER_BYTES) // 4)
    if held <= 0:
        raise UnusableFileError("SAC file without samples")
    if not clean(sac.kstnm) or not clean(sac.kcmpnm):
        raise UnusableFileError("SAC file without a station or a channel code (kstnm, kcmpnm)")
    samples = np.frombuffer(content, "<f4" if sac.byteorder == "little" else ">f4", held, HEADER_BYTES)
    incidence = decimal(sac.cmpinc)
    channel = Channel(
        station_name(sac.knetwk, sac.kstnm, sac.khole),
        clean(sac.kcmpnm),
        nominal_rate(1 / float(sac.delta)),
        decimal(sac.cmpaz),
        None if incidence is None else incidence - 90,
        *map(decimal, (sac.stla, sac.stlo, sac.stel)),
    )
    faults = [f"cut off: it holds {held} of {count} samples"] if held < count else []
    return channel, seconds, nanoseconds / 1e9 + begin, samples, faults
