"""One SAC file that holds a correlation: what its header says, and its samples on a lag axis."""

import re
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ambient_dask.archive.channels import clean, is_pressure, nominal_rate
from ambient_dask.archive.files import load
from ambient_dask.archive.sac import HEADER_BYTES, decimal, read_header
from ambient_dask.errors import AmbientDaskError, UnusableFileError
from ambient_dask.kernels.marks import mark_of

LETTER = "[ZNERT12P]"
ON_GRID = 0.01  # of a sample


class End(NamedTuple):
    """The virtual source or the receiver, as one header gives it."""

    network: str
    code: str
    """STA or STA.LOC. Empty for a station without a name."""
    latitude: float | None
    longitude: float | None


class Entry(NamedTuple):
    """What a file holds."""

    source: End
    receiver: End
    component: str
    """The source's letter first."""
    time: int | None
    """Seconds since 1970, to the nearest minute."""
    rate: float
    zero: float
    """The index of the sample at zero lag, which need not be whole."""
    reach: int
    """The samples that both sides have."""
    days: int
    windows: int
    distance: float | None
    digest: int
    doubt: str


def inspect_correlation(path: str) -> Entry | UnusableFileError | OSError:
    """What a file holds, or why it cannot be used, or why it cannot be read just now."""
    try:
        kind, content = load(path)
        if kind != "sac":
            raise UnusableFileError("not a SAC file")
        return _entry(content)
    except (UnusableFileError, OSError) as error:
        return error


def read_correlation(path: str, entry: Entry, reach: int) -> NDArray[np.float32]:
    """The samples from `reach` before zero lag to as many after it."""
    try:
        content = load(path)[1]
    except UnusableFileError:
        content = b""
    if mark_of(content) != entry.digest:
        raise AmbientDaskError(f"{path} has changed since it was scanned.\nRun again.")
    order = "<" if int.from_bytes(content[304:308], "little") < 256 else ">"
    samples = _samples(content, order, int(np.frombuffer(content, f"{order}i4", 1, 316)[0]))
    zero = round(entry.zero)
    if entry.zero != zero:
        n = scipy.fft.next_fast_len(2 * len(samples), real=True)
        advance = np.exp(2j * np.pi * scipy.fft.rfftfreq(n) * (entry.zero - zero))
        samples = scipy.fft.irfft(scipy.fft.rfft(samples, n) * advance, n)
    return samples[zero - reach : zero + reach + 1].astype(np.float32)


def _samples(content: bytes, order: str, count: int) -> NDArray:
    return np.frombuffer(content, f"{order}f4", count, HEADER_BYTES)


def _entry(content: bytes) -> Entry:
    sac = read_header(content)
    if sac.iftype not in ("itime", None) or sac.leven is False or not 0 < (sac.delta or 0) < np.inf:
        raise UnusableFileError("SAC file that is not an evenly sampled time series")
    count, held = sac.npts or 0, (len(content) - HEADER_BYTES) // 4
    if not 0 < count <= held:
        raise UnusableFileError(f"cut off: it holds {held} of {count} samples")
    rate = nominal_rate(1 / float(sac.delta))
    zero = -(decimal(sac.b) or 0.0) * rate
    zero = round(zero) if abs(zero - round(zero)) < ON_GRID + 2e-7 * abs(zero) else zero
    reach = min(round(zero), count - 1 - round(zero))
    if reach < 1:
        raise UnusableFileError("not a two-sided correlation: its lags (b, delta, npts) do not pass through zero")
    samples = _samples(content, "<" if sac.byteorder == "little" else ">", count)
    if not np.isfinite(samples).all() or not samples.any():
        raise UnusableFileError("its samples are all zero, or not all finite")
    days = _count(sac.user0) or 1
    windows = (clean(sac.kuser1) == "WINDOWS" and _count(sac.user1)) or days
    try:
        time = round(sac.reftime.timestamp / 60) * 60
    except Exception:  # ObsPy has several errors for a missing or impossible date
        time = None
    component = _component(clean(sac.kcmpnm), clean(sac.kuser2) if _from_ancc(sac) else "")
    doubt = "" if component else f"kcmpnm = {clean(sac.kcmpnm)} names no component: taken as ZZ"
    facts: tuple[Any, ...] = time, rate, zero, reach, days, windows, decimal(sac.dist), int(mark_of(content)), doubt
    source, receiver = _ends(sac)
    return Entry(source, receiver, component or "ZZ", *facts)


def _count(value: float | None) -> int:
    """A header value that can be a count, or else zero."""
    return int(value) if value and 1 <= value < 2**24 and value == int(value) else 0


def _from_ancc(sac: Any) -> bool:
    """ANCC has the source's network and channel in knetwk and kcmpnm, and the receiver's in kuser1 and kuser2."""
    return 0 < len(clean(sac.kuser1)) <= 2 and len(clean(sac.kuser2)) == 3 and "." not in clean(sac.kevnm)


def _ends(sac: Any) -> tuple[End, End]:
    event, network = clean(sac.kevnm), clean(sac.knetwk)
    code = ".".join(filter(None, [clean(sac.kstnm), clean(sac.kstnm) and clean(sac.khole)]))
    source = End(*_codes(event, network if _from_ancc(sac) else ""), *_position(sac.evla, sac.evlo))
    receiver = End(
        *(_codes(code, "") if "." in clean(sac.kstnm) else (clean(sac.kuser1) if _from_ancc(sac) else network, code)),
        *_position(sac.stla, sac.stlo),
    )
    if not event and not receiver.network and receiver.latitude is not None:
        receiver = receiver._replace(code="")  # codes that name no station put the name of their method in kstnm
    for end, keys in (
        (source, "virtual source (kevnm, or evla and evlo)"),
        (receiver, "receiver (kstnm, or stla and stlo)"),
    ):
        if not end.code and end.latitude is None:
            raise UnusableFileError(f"its header gives no {keys}")
    return source, receiver


def _codes(name: str, network: str) -> tuple[str, str]:
    """The network and the rest of STA, NET.STA, NET.STA.LOC or NET.STA.LOC.CHA."""
    first, *rest = map(clean, name.split("."))
    return (first, ".".join(filter(None, rest[:2]))) if rest else (network, first)


def _position(latitude: float | None, longitude: float | None) -> tuple[float | None, float | None]:
    latitude, longitude = decimal(latitude), decimal(longitude)
    if latitude is None or longitude is None or abs(latitude) > 90:
        return None, None
    return latitude, round(longitude - 360, 6) if longitude > 180 else longitude


def _component(code: str, second: str) -> str:
    """The two letters from "ZR", "Z-R", "BHZBHR" or "CZR", or from one channel for each end. Empty if unknown."""
    channel = f"(?:[A-Z][A-Z])?{LETTER}"
    if not code:
        return "ZZ"
    if match := re.fullmatch(f"[A-Z]?([ZRT][ZRT])|({LETTER}{LETTER})", code):
        return match[1] or match[2]
    if match := re.fullmatch(f"({channel})[-_.]?({channel})", code):
        return match[1][-1] + match[2][-1]
    letters = "".join("P" if is_pressure(own) else own[-1] for own in (code, second or code))
    return letters if len(code) in (1, 3) and re.fullmatch(f"{LETTER}{LETTER}", letters) else ""
