"""The formats that are read, and how each is told from its first bytes. Nothing else is ever parsed."""

import re
from typing import Any, Literal

from ambient_dask.archive import Format
from ambient_dask.archive.sac_header import VERSION_BYTES
from ambient_dask.errors import UnusableFileError
from ambient_dask.settings.text import LARGEST_TEXT, decode

Packing = Literal["gzip", "bzip2", "xz", "zip", "tar"]

HEAD = 8200  # bytes that tell the format
MSEED = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03")
NUMBERED_RECORD = re.compile(rb"[0-9]{6}[DRQM][ \0][ -~]{12}.?[\x07\x08]", re.S)  # up to the year's high byte
SEED = re.compile(rb"[0-9 ]{6}V ")
SAC_VERSIONS = {version.to_bytes(4, order) for version in (6, 7) for order in ("little", "big")}
PACKINGS: dict[Any, re.Pattern[bytes]] = {
    "gzip": re.compile(rb"\x1f\x8b\x08"),
    "bzip2": re.compile(rb"BZh[1-9]"),
    "xz": re.compile(rb"\xfd7zXZ\0"),
    "zip": re.compile(rb"PK\x03\x04"),
    "tar": re.compile(rb".{257}ustar[\0 ]", re.S),
}
LARGEST: dict[str, int] = {  # bytes
    "mseed": 2**34,
    "seed": 2**31,
    "sac": 2**31,
    "stationxml": 2**30,
    "resp": 2**28,
    "sacpz": 2**28,
    "stations": LARGEST_TEXT,
    **dict.fromkeys(PACKINGS, 2**31),
}
UNKNOWN = "not miniSEED, SEED, SAC, StationXML, RESP, SAC poles and zeros, or a station list"


def detect(head: bytes) -> Format | Packing:
    """The format or the packing of a file that starts with these `HEAD` bytes."""
    if not head:
        raise UnusableFileError("empty file")
    for packing, pattern in PACKINGS.items():
        if pattern.match(head):
            return packing
    if MSEED.match(head):
        return "mseed"
    if SEED.match(head):
        return "seed"
    if head[VERSION_BYTES] in SAC_VERSIONS:
        return "sac"
    if any(NUMBERED_RECORD.match(head, start) for start in range(128, len(head), 128)):
        return "mseed"  # whose first record is damaged
    text = decode(head)
    if text.lstrip().startswith("<") and "FDSNStationXML" in text:
        return "stationxml"
    if re.search(r"(?m)^B05[02]F\d\d", text):
        return "resp"
    if re.search(r"(?mi)^[ \t]*(ZEROS|POLES)[ \t]+\d", text):
        return "sacpz"
    from ambient_dask.archive.station_list import is_station_list

    if is_station_list(text):
        return "stations"
    raise UnusableFileError(UNKNOWN)


def check_size(kind: Format | Packing, size: int) -> None:
    """Refuse a file that is too large to be held."""
    if size > LARGEST[kind]:
        raise UnusableFileError(f"larger than the {LARGEST[kind] >> 20:,} MiB allowed for its format: split it")
