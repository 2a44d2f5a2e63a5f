"""The formats that are read, and how each is told from its first bytes. Nothing else is ever parsed."""

import re
from typing import Literal

from ambient_dask.archive.sac_header import VERSION_BYTES
from ambient_dask.errors import UnusableFileError
from ambient_dask.settings.text import LARGEST_TEXT, decode

Format = Literal["mseed", "seed", "sac", "stationxml", "resp", "sacpz", "stations"]
Packing = Literal["gzip", "bzip2", "xz", "zip", "tar"]

HEAD = 8200  # bytes that tell the format
SHORTEST_RECORD = 128  # bytes of miniSEED 2. Longer records are multiples of this.

# The start of a miniSEED record. Version 2 has a sequence number and a quality code, "000001D ", and version 3 "MS\3".
MSEED = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03")
# A stricter test, for use within a file: then come 12 letters of codes, and a year whose high byte is 7 or 8
# (1792 to 2303) in either byte order.
NUMBERED_RECORD = re.compile(rb"[0-9]{6}[DRQM][ \0][ -~]{12}.?[\x07\x08]", re.DOTALL)
# The header of a SEED volume: "000001V "
SEED = re.compile(rb"[0-9 ]{6}V ")
# SAC has no signature, but the version of its header is 6 or 7.
SAC_VERSIONS = {version.to_bytes(4, order) for version in (6, 7) for order in ("little", "big")}
# A field of the blockette of a station or a channel: "B050F03     Station:     ANMO"
RESP_LINE = re.compile(r"^B05[02]F\d\d", re.MULTILINE)
# "ZEROS 3"
POLES_OR_ZEROS_LINE = re.compile(r"^[ \t]*(ZEROS|POLES)[ \t]+\d", re.MULTILINE | re.IGNORECASE)
# The signature with which each starts. That of tar comes after the first file's name and attributes.
PACKINGS: dict[Packing, re.Pattern[bytes]] = {
    "gzip": re.compile(rb"\x1f\x8b\x08"),
    "bzip2": re.compile(rb"BZh[1-9]"),
    "xz": re.compile(rb"\xfd7zXZ\0"),
    "zip": re.compile(rb"PK\x03\x04"),
    "tar": re.compile(rb".{257}ustar[\0 ]", re.DOTALL),
}

MIB = 2**20
GIB = 2**30
LARGEST: dict[Format | Packing, int] = {  # bytes
    "mseed": 16 * GIB,  # a large one is not read into memory
    "seed": 2 * GIB,
    "sac": 2 * GIB,
    "stationxml": GIB,
    "resp": 256 * MIB,
    "sacpz": 256 * MIB,
    "stations": LARGEST_TEXT,
    **dict.fromkeys(PACKINGS, 2 * GIB),
}
UNKNOWN = "not miniSEED, SEED, SAC, StationXML, RESP, SAC poles and zeros, or a station list"


def detect(head: bytes) -> Format | Packing:
    """The format or the packing of a file that starts with these `HEAD` bytes."""
    if not head:
        raise UnusableFileError("empty file")
    for packing, signature in PACKINGS.items():
        if signature.match(head):
            return packing
    kind = _binary_format(head) or _text_format(decode(head))
    if kind is None:
        raise UnusableFileError(UNKNOWN)
    return kind


def check_size(kind: Format | Packing, size: int) -> None:
    """Refuse a file of `size` bytes if that is too large to be held."""
    if size > LARGEST[kind]:
        raise UnusableFileError(f"larger than the {LARGEST[kind] // MIB:,} MiB allowed for its format: split it")


def _binary_format(head: bytes) -> Format | None:
    if MSEED.match(head):
        return "mseed"
    if SEED.match(head):
        return "seed"
    if head[VERSION_BYTES] in SAC_VERSIONS:
        return "sac"
    # A damaged first record must not hide the others.
    later_starts = range(SHORTEST_RECORD, len(head), SHORTEST_RECORD)
    if any(NUMBERED_RECORD.match(head, start) for start in later_starts):
        return "mseed"
    return None


def _text_format(text: str) -> Format | None:
    # Imported here, because it brings in scipy.fft, which the detection of binary files can do without.
    from ambient_dask.archive.station_list import is_station_list

    if text.lstrip().startswith("<") and "FDSNStationXML" in text:
        return "stationxml"
    if RESP_LINE.search(text):
        return "resp"
    if POLES_OR_ZEROS_LINE.search(text):
        return "sacpz"
    if is_station_list(text):
        return "stations"
    return None
