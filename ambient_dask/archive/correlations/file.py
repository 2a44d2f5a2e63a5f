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
    """In the stack."""
    windows: int
    """In the stack. Where the header does not say, one for each day."""
    distance: float | None
    """km, as the header gives it."""
    digest: int
    """Of the file's bytes."""
    doubt: str
    """What had to be assumed, if anything."""


def inspect_correlations(paths: Sequence[str]) -> list[Entry | UnusableFileError | OSError]:
    """What each file holds, or why it cannot be used, or why it cannot be read just now."""
    return [_inspect(path) for path in paths]


def read_correlation(path: str, digest: int, zero: float, reach: int) -> NDArray[np.float32]:
    """The samples from `reach` before zero lag to as many after it, of the file whose `Entry` has these values."""
    try:
        content = load(path)[1]
    except UnusableFileError:
        content = b""
    if fingerprint_of(content) != digest:
        raise AmbientDaskError(f"{path} has changed since it was scanned.\nRun again.")
    samples, centre = read_samples(content), round(zero)
    if zero != centre:
        import scipy.fft

        n = scipy.fft.next_fast_len(2 * len(samples), real=True)
        advance = np.exp(2j * np.pi * scipy.fft.rfftfreq(n) * (zero - centre))
        samples = scipy.fft.irfft(scipy.fft.rfft(samples, n) * advance, n)
    return samples[centre - reach : centre + reach + 1].astype(np.float32)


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
    zero = -(sac.b or 0.0) * sac.rate
    zero = round(zero) if abs(zero - round(zero)) < ON_GRID + 2e-7 * abs(zero) else zero  # b has single precision
    reach = min(round(zero), sac.npts - 1 - round(zero))
    if reach < 1:
        raise UnusableFileError("not a two-sided correlation: its lags (b, delta, npts) do not pass through zero")
    if not 0 < np.abs(samples).max() < np.inf:
        raise UnusableFileError("its samples are all zero, or not all finite")
    days = _count(sac.user0) or 1
    component = _component(sac.kcmpnm, sac.kuser2 if _from_ancc(sac) else "")
    source, receiver = _ends(sac)
    return Entry(
        source=source,
        receiver=receiver,
        component=component or "ZZ",
        time=None if sac.reference_ms is None else round(sac.reference_ms / 60_000) * 60,
        rate=sac.rate,
        zero=zero,
        reach=reach,
        days=days,
        windows=(sac.kuser1 == "WINDOWS" and _count(sac.user1)) or days,
        distance=sac.dist,
        digest=int(fingerprint_of(content)),
        doubt="" if component else f"kcmpnm = {sac.kcmpnm} names no component: taken as ZZ",
    )


def _count(value: float | None) -> int:
    """A header value that can be a count, or else zero."""
    return int(value) if value and 1 <= value < 2**24 and value == int(value) else 0


def _from_ancc(sac: SacHeader) -> bool:
    """Whether the header is as the code ANCC writes it.

    That has the source's network and channel in knetwk and kcmpnm, and the receiver's in kuser1 and kuser2.
    """
    return 0 < len(sac.kuser1) <= 2 and len(sac.kuser2) == 3 and "." not in sac.kevnm


def _ends(sac: SacHeader) -> tuple[End, End]:
    """The virtual source and the receiver."""
    if "\ufffd" in sac.kevnm:
        raise UnusableFileError("damaged SAC header (kevnm is not text)")
    source_network, network = (sac.knetwk, sac.kuser1) if _from_ancc(sac) else ("", sac.knetwk)
    code = f"{sac.kstnm}.{sac.khole}" if sac.kstnm and sac.khole else sac.kstnm
    source = _end(*_codes(sac.kevnm, source_network), sac.evla, sac.evlo)
    receiver = _end(*(_codes(code, "") if "." in sac.kstnm else (network, code)), sac.stla, sac.stlo)
    if not sac.kevnm and not receiver.network and receiver.latitude is not None:
        receiver = receiver._replace(code="")  # programs that name no station put the name of their method in kstnm
    for end, keys in (
        (source, "virtual source (kevnm, or evla and evlo)"),
        (receiver, "receiver (kstnm, or stla and stlo)"),
    ):
        if not end.code and end.latitude is None:
            raise UnusableFileError(f"its header gives no {keys}")
    return source, receiver


@lru_cache(2**14)
def _codes(name: str, network: str) -> tuple[str, str]:
    """The network and the rest of STA, NET.STA, NET.STA.LOC or NET.STA.LOC.CHA."""
    first, *rest = map(clean, name.split("."))
    return (first, ".".join(filter(None, rest[:2]))) if rest else (network, first)


@lru_cache(2**14)  # the files of a station then share one object, in memory and on their way from a worker
def _end(network: str, code: str, latitude: float | None, longitude: float | None) -> End:
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        return End(network, code, None, None)
    return End(network, code, latitude, round(longitude - 360, 6) if longitude > 180 else longitude)


@lru_cache(256)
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
