"""Binary SAC files of continuous records."""

import numpy as np

from ambient_dask.archive.channels import Channel, Header, Piece, is_credible, station_name
from ambient_dask.archive.sac_header import read_header, read_samples
from ambient_dask.errors import UnusableFileError
from ambient_dask.signal.segments import Segment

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


def _parse(content: bytes) -> tuple[Channel, int, float, np.ndarray, list[str]]:
    """The channel, the start as whole seconds and the rest, the samples, and the faults."""
    sac = read_header(content)
    begin, samples = sac.b or 0.0, read_samples(content)
    centred = begin < 0 and abs(2 * begin * sac.rate + sac.npts - 1) < 2
    if centred and (sac.evla is not None or sac.kevnm or sac.dist):
        raise UnusableFileError(CORRELATION)
    if sac.reference_ms is None:
        raise UnusableFileError("SAC file without a valid date (nzyear, nzjday)")
    if not len(samples):
        raise UnusableFileError("SAC file without samples")
    if not sac.kstnm or not sac.kcmpnm:
        raise UnusableFileError("SAC file without a station or a channel code (kstnm, kcmpnm)")
    name, dip = station_name(sac.knetwk, sac.kstnm, sac.khole), None if sac.cmpinc is None else sac.cmpinc - 90
    channel = Channel(name, sac.kcmpnm, sac.rate, sac.cmpaz, dip, sac.stla, sac.stlo, sac.stel)
    seconds, milliseconds = divmod(sac.reference_ms, 1000)
    faults = [f"cut off: it holds {len(samples)} of {sac.npts} samples"] if len(samples) < sac.npts else []
    return channel, seconds, milliseconds / 1000 + begin, samples, faults
