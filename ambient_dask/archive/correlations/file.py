"""One SAC file that holds a correlation: what its header says, and its samples on a lag axis."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.channels import clean, is_pressure
from ambient_dask.archive.files import load
from ambient_dask.archive.sac_header import SacHeader, read_header, read_samples
from ambient_dask.engine.fingerprints import fingerprint_of
from ambient_dask.errors import AmbientDaskError, UnusableFileError

ON_GRID = 0.01  # of a sample: a zero lag this close to a sample lies on it
HEADER_ROUNDING = 2e-7  # relative: `b` is stored in single precision
LARGEST_COUNT = 2**24  # single precision holds every whole number below this

LETTER = "[ZNERT12P]"
CHANNEL = f"(?:[A-Z][A-Z])?{LETTER}"  # Z or BHZ
# The ways in which kcmpnm names a component. Groups 1 and 2 end in the letters of the source and the receiver.
ROTATED_COMPONENT = re.compile("[A-Z]?([ZRT])([ZRT])")  # ZR, CZR
TWO_CHANNELS = re.compile(f"({CHANNEL})[-_.]?({CHANNEL})")  # NE, Z-R, BHZBHR, BHZ-BHR
TWO_LETTERS = re.compile(LETTER + LETTER)


class End(NamedTuple):
    """The virtual source or the receiver, as one header gives it."""

    network: str
    code: str
    """STA or STA.LOC. Empty for a station without a name."""
    latitude: float | None
    longitude: float | None

    @property
    def position(self) -> tuple[float, float] | None:
        """Latitude and longitude, if the header gives them."""
        if self.latitude is None or self.longitude is None:
            return None
        return self.latitude, self.longitude


class Entry(NamedTuple):
    """What a file holds. The notes of a scan store the fields in this order."""

    source: End
    receiver: End
    component: str
    """The source's letter first."""
    time: int | None
    """Seconds since 1970, to the nearest minute."""
    rate: float
    """Hz."""
    zero: float
    """The index of the sample at zero lag, which need not be whole."""
    reach: int
    """The number of samples that both sides of zero lag have."""
    days: int
    """The number of days in the stack."""
    windows: int
    """The number of windows in the stack. Where the header does not say, one for each day."""
    distance: float | None
    """km, as the header gives it."""
    digest: int
    """The fingerprint of the file's bytes."""
    doubt: str
    """What had to be assumed, if anything."""


def inspect_correlations(paths: Sequence[str]) -> list[Entry | UnusableFileError | OSError]:
    """What each file holds, or why it cannot be used, or why it cannot be read just now."""
    return [_inspect(path) for path in paths]


def read_correlation(path: str, digest: int, zero: float, reach: int) -> NDArray[np.float32]:
    """The samples of a file around zero lag, shape (2 * reach + 1,). `digest` and `zero` are from its `Entry`."""
    try:
        _, content = load(path)
    except UnusableFileError:
        content = b""  # it was usable when it was scanned, so it has changed
    if fingerprint_of(content) != digest:
        raise AmbientDaskError(f"{path} has changed since it was scanned.\nRun again.")
    samples = read_samples(content)
    centre = round(zero)
    if zero != centre:
        samples = _advanced(samples, zero - centre)
    return samples[centre - reach : centre + reach + 1].astype(np.float32)


def _advanced(samples: NDArray[np.float32], shift: float) -> NDArray:
    """y[k] = x[k + shift], for a fraction of a sample, by the shift theorem. The result is padded at its end."""
    import scipy.fft  # slow to import, and most files have a sample at zero lag

    # Twice the length, so that one end does not wrap round onto the other.
    length = scipy.fft.next_fast_len(2 * len(samples), real=True)
    # Y(f) = X(f) exp(2 pi i f shift), with f in cycles per sample.
    phase_ramp = np.exp(2j * np.pi * scipy.fft.rfftfreq(length) * shift)
    return scipy.fft.irfft(scipy.fft.rfft(samples, length) * phase_ramp, length)


def _inspect(path: str) -> Entry | UnusableFileError | OSError:
    try:
        kind, content = load(path)
        if kind != "sac":
            raise UnusableFileError("not a SAC file")
        return _entry(content)
    except (UnusableFileError, OSError) as error:
        return error


def _entry(content: bytes) -> Entry:
    sac = read_header(content)
    samples = read_samples(content)
    if not 0 < sac.npts == len(samples):
        raise UnusableFileError(f"cut off: it holds {len(samples)} of {sac.npts} samples")
    zero = _zero_lag_index(sac)
    samples_before = round(zero)
    samples_after = sac.npts - 1 - samples_before
    reach = min(samples_before, samples_after)
    if reach < 1:
        raise UnusableFileError("not a two-sided correlation: its lags (b, delta, npts) do not pass through zero")
    if not 0 < np.abs(samples).max() < np.inf:
        raise UnusableFileError("its samples are all zero, or not all finite")

    days = _count(sac.user0) or 1
    windows = _count(sac.user1) if sac.kuser1 == "WINDOWS" else 0
    component = _component(sac.kcmpnm, receiver_channel=sac.kuser2 if _from_ancc(sac) else "")
    source, receiver = _source_and_receiver(sac)
    return Entry(
        source=source,
        receiver=receiver,
        component=component or "ZZ",
        time=_nearest_minute(sac.reference_ms),
        rate=sac.rate,
        zero=zero,
        reach=reach,
        days=days,
        windows=windows or days,
        distance=sac.dist,
        digest=int(fingerprint_of(content)),
        doubt="" if component else f"kcmpnm = {sac.kcmpnm} names no component: taken as ZZ",
    )


def _zero_lag_index(sac: SacHeader) -> float:
    """Sample k has the lag b + k / rate, which is zero at k = -b * rate."""
    index = -(sac.b or 0.0) * sac.rate
    nearest = round(index)
    tolerance = ON_GRID + HEADER_ROUNDING * abs(index)
    return nearest if abs(index - nearest) < tolerance else index


def _nearest_minute(milliseconds: int | None) -> int | None:
    """In seconds."""
    if milliseconds is None:
        return None
    return round(milliseconds / 60_000) * 60


def _count(value: float | None) -> int:
    """A header value that can be a count, or else zero."""
    if value is not None and 1 <= value < LARGEST_COUNT and value == int(value):
        return int(value)
    return 0


def _from_ancc(sac: SacHeader) -> bool:
    """Whether the header is as the program ANCC writes it.

    That has the source's network and channel in knetwk and kcmpnm, and the receiver's in kuser1 and kuser2.
    """
    has_second_network = 0 < len(sac.kuser1) <= 2
    has_second_channel = len(sac.kuser2) == 3
    return has_second_network and has_second_channel and "." not in sac.kevnm


def _source_and_receiver(sac: SacHeader) -> tuple[End, End]:
    """The header's event is the virtual source, and its station is the receiver."""
    if "\ufffd" in sac.kevnm:
        raise UnusableFileError("damaged SAC header (kevnm is not text)")
    if _from_ancc(sac):
        source_network = sac.knetwk
        receiver_network = sac.kuser1
    else:
        source_network = ""
        receiver_network = sac.knetwk

    source_network, source_code = _network_and_code(sac.kevnm, source_network)
    source = _end(source_network, source_code, sac.evla, sac.evlo)

    receiver_code = f"{sac.kstnm}.{sac.khole}" if sac.kstnm and sac.khole else sac.kstnm
    if "." in sac.kstnm:  # NET.STA
        receiver_network, receiver_code = _network_and_code(receiver_code, "")
    receiver = _end(receiver_network, receiver_code, sac.stla, sac.stlo)
    # Programs that name no station put the name of their method in kstnm.
    if not sac.kevnm and not receiver.network and receiver.latitude is not None:
        receiver = receiver._replace(code="")

    if not source.code and source.latitude is None:
        raise UnusableFileError("its header gives no virtual source (kevnm, or evla and evlo)")
    if not receiver.code and receiver.latitude is None:
        raise UnusableFileError("its header gives no receiver (kstnm, or stla and stlo)")
    return source, receiver


@lru_cache(2**14)
def _network_and_code(name: str, default_network: str) -> tuple[str, str]:
    """NET, and STA or STA.LOC, from STA, NET.STA, NET.STA.LOC or NET.STA.LOC.CHA."""
    codes = [clean(code) for code in name.split(".")]
    if len(codes) == 1:
        return default_network, codes[0]
    station_and_location = [code for code in codes[1:3] if code]
    return codes[0], ".".join(station_and_location)


@lru_cache(2**14)  # the files of a station then share one object, in memory and on their way from a worker
def _end(network: str, code: str, latitude: float | None, longitude: float | None) -> End:
    """With both coordinates or neither. A longitude from 180 to 360 becomes a negative one."""
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        return End(network, code, latitude=None, longitude=None)
    if longitude > 180:
        longitude = round(longitude - 360, 6)  # the subtraction leaves stray digits
    return End(network, code, latitude, longitude)


@lru_cache(256)
def _component(kcmpnm: str, receiver_channel: str) -> str:
    """The letters of the source and of the receiver, or nothing if the header does not name them."""
    if not kcmpnm:
        return "ZZ"
    if match := ROTATED_COMPONENT.fullmatch(kcmpnm) or TWO_CHANNELS.fullmatch(kcmpnm):
        return match[1][-1] + match[2][-1]
    if len(kcmpnm) not in (1, 3):
        return ""
    # One channel, such as Z or LHZ. It holds for both ends, unless the header has another for the receiver.
    letters = _letter(kcmpnm) + _letter(receiver_channel or kcmpnm)
    return letters if TWO_LETTERS.fullmatch(letters) else ""


def _letter(channel: str) -> str:
    return "P" if is_pressure(channel) else channel[-1]
