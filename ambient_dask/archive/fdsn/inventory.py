"""The file that data.inventory names, written from the fetched StationXML unless the user has one there."""

import glob
import hashlib
from collections.abc import Sequence
from pathlib import Path

from ambient_dask.archive.fdsn.records import STATE
from ambient_dask.archive.fdsn.stations import merge_stationxml
from ambient_dask.archive.files import existing_parent
from ambient_dask.engine.store.files import write_file

STATIONS = "stations"  # the archive's folder of StationXML


def provide_inventory(inventory: Sequence[Path], root: Path) -> None:
    """Put the metadata of the archive `root` where data.inventory points, if nothing is there but what fetch wrote."""
    if not inventory:
        return
    station_files = sorted((root / STATIONS).glob("*.xml"))
    entry = inventory[0]
    path = _file_for(entry)
    if not station_files or path.parent == root / STATIONS or is_pattern(path):
        return
    # The receipt holds the digests of what a fetch wrote there. Any other content is the user's.
    receipt = root / STATE / "inventory.sha256"
    if _user_has_inventory(entry, path, receipt):
        return
    old = path.read_bytes() if path.exists() else b""
    new = merge_stationxml([file.read_bytes() for file in station_files])
    if new != old:
        # With both digests, the receipt is right even if the fetch is stopped between the two writes.
        write_file(receipt, _digest(old) + b" " + _digest(new))
        write_file(path, new)


def is_pattern(path: Path) -> bool:
    """Whether a path does not exist, and has wildcards in the part that does not."""
    if path.exists():
        return False
    missing_part = path.relative_to(existing_parent(path))
    return glob.has_magic(str(missing_part))


def _file_for(entry: Path) -> Path:
    """The file to write for an entry of data.inventory: meta/stations.xml for both "meta" and "meta/*.xml"."""
    if is_pattern(entry):
        return entry.with_name(entry.name.replace("*", STATIONS))
    is_folder = entry.is_dir() if entry.exists() else not entry.suffix
    return entry / f"{STATIONS}.xml" if is_folder else entry


def _user_has_inventory(entry: Path, path: Path, receipt: Path) -> bool:
    """Whether the file to write is not as a fetch left it, or, before it exists, the entry names other files."""
    if path.exists():
        return not receipt.exists() or _digest(path.read_bytes()) not in receipt.read_bytes().split()
    entry_is_folder = path.parent != entry.parent
    return any(path.parent.glob("*" if entry_is_folder else entry.name))


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
