"""Binary SAC files of continuous records."""

from typing import NamedTuple

from numpy.typing import NDArray

from ambient_dask.archive.channels import Channel, Header, Piece, is_credible, station_name
from ambient_dask.archive.sac_header import read_header, read_samples
from ambient_dask.errors import UnusableFileError
from ambient_dask.signal.segments import Segment

CORRELATION = "SAC file that holds a correlation, not a record"


class _Record(NamedTuple):
    """What one file holds. Its start is kept in two parts, since their sum would round to a quarter microsecond."""

    channel: Channel
    reference: int
    """Whole seconds since 1970."""
    begin: float
    """Seconds from `reference` to the first sample."""
    samples: NDArray
    faults: list[str]


def headers(content: bytes) -> tuple[list[Header], list[str]]:
    """The one run of samples in a file, and what is wrong with it."""
    record = _parse(content)
    start = record.reference + record.begin
    end = start + (len(record.samples) - 1) / record.channel.rate
    return [Header(record.channel, start, end)], record.faults


def read(content: bytes, start: int) -> tuple[list[Piece], list[str]]:
    """The samples, with times that count from `start` (seconds since 1970), and what is wrong with the file."""
    record = _parse(content)
    channel = record.channel
    if not is_credible(channel.rate):
        return [], record.faults
    segment = Segment(record.samples, record.reference - start + record.begin, channel.rate)
    return [Piece(channel.station, channel.code, segment, channel.header_orientation)], record.faults


def _parse(content: bytes) -> _Record:
    sac = read_header(content)
    samples = read_samples(content)
    begin = sac.b or 0.0
    # A correlation has time zero within a sample of its middle, and the other station in the event's headers.
    centred = begin < 0 and abs(2 * begin * sac.rate + sac.npts - 1) < 2
    has_event = sac.evla is not None or sac.kevnm or sac.dist
    if centred and has_event:
        raise UnusableFileError(CORRELATION)
    if sac.reference_ms is None:
        raise UnusableFileError("SAC file without a valid date (nzyear, nzjday)")
    if not len(samples):
        raise UnusableFileError("SAC file without samples")
    if not sac.kstnm or not sac.kcmpnm:
        raise UnusableFileError("SAC file without a station or a channel code (kstnm, kcmpnm)")

    channel = Channel(
        station=station_name(sac.knetwk, sac.kstnm, sac.khole),
        code=sac.kcmpnm,
        rate=sac.rate,
        azimuth=sac.cmpaz,
        dip=None if sac.cmpinc is None else sac.cmpinc - 90,  # SAC counts from straight up, SEED from the horizontal
        latitude=sac.stla,
        longitude=sac.stlo,
        elevation=sac.stel,
    )
    faults = []
    if len(samples) < sac.npts:
        faults.append(f"cut off: it holds {len(samples)} of {sac.npts} samples")
    seconds, milliseconds = divmod(sac.reference_ms, 1000)
    return _Record(channel, seconds, milliseconds / 1000 + begin, samples, faults)
