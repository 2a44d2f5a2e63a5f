"""Stored files against the checksums in the ledgers."""

import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path

from ambient_dask.engine.store import STATE
from ambient_dask.engine.store.ledger import Entry, Ledger
from ambient_dask.engine.store.lock import Lock
from ambient_dask.engine.store.metadata import metadata_checksum, set_complete, stored_first_day
from ambient_dask.engine.store.progress import Record
from ambient_dask.errors import UsageError

READERS = 8  # threads, which mostly wait for the disk
BATCH = 1000  # blocks between entries in the ledger


@dataclass
class Findings:
    """What was checked, and each fault as the file with what is wrong."""

    blocks: int = 0
    size: int = 0
    faults: list[str] = field(default_factory=list)


def verify_output(output: Path) -> Findings:
    """Check every stored block and all metadata. Bad blocks are marked, so that the next run makes them anew."""
    paths = sorted((output / STATE / "ledgers").glob("[!.]*.jsonl"))
    if not paths:
        raise UsageError(f"{output} holds no results to verify.\nRun the project first.")
    findings = Findings()
    with Lock(output), ThreadPoolExecutor(READERS) as pool:
        record = Record.load(output)
        for ledger in (Ledger(output, path.stem) for path in paths):
            if not ledger.header:
                findings.faults += [f"{ledger.path} is damaged"] * bool(ledger.fingerprints)
                continue
            store = output / ledger.header["store"]
            faults = list(_metadata_faults(store, ledger))
            faults += [entry["error"] for entry in ledger.entries() if entry.get("damaged")]
            check = partial(_block_fault, _patterns(store, ledger), ledger.header["days"])
            done = (entry for entry in ledger.entries() if entry.get("mark"))
            while batch := list(islice(done, BATCH)):
                bad = [(entry, fault) for entry, fault in zip(batch, pool.map(check, batch), strict=True) if fault]
                ledger.append({"block": entry["block"], "error": fault, "damaged": True} for entry, fault in bad)
                faults += [fault for _, fault in bad]
                findings.blocks += len(batch)
                findings.size += sum(size for entry in batch for size, _ in entry["files"].values())
                if count := record.steps.get(ledger.path.stem):
                    count.done, count.failed = max(0, count.done - len(bad)), count.failed + len(bad)
            if faults:
                set_complete(store, False)
            findings.faults += [fault for fault in faults if fault not in findings.faults[:BATCH]]
        if findings.faults:
            record.state, record.message = "incomplete", "`verify` found damage, which the next run mends."
            record.failures = list(dict.fromkeys(record.failures + findings.faults))
            record.save(output)
    return findings


def _metadata_faults(store: Path, ledger: Ledger) -> Iterator[str]:
    for key, checksum in ledger.header["metadata"].items():
        if not (store / key).is_file():
            yield f"{store / key} is missing"
        elif metadata_checksum(key, (store / key).read_bytes()) != checksum:
            yield f"{store / key} has a wrong checksum"


def _patterns(store: Path, ledger: Ledger) -> dict[str, tuple[Path, str, int]]:
    """For each variable: its folder, the name of a block's file in it, and the day of its first column."""
    return {
        name: (store / name, pattern, stored_first_day(store / name, ledger.header["first_day"]))
        for name, pattern in ledger.header["files"].items()
    }


def _block_fault(patterns: dict[str, tuple[Path, str, int]], days: int | None, entry: Entry) -> str | None:
    row, day = entry["block"]
    for name, (folder, pattern, first_day) in patterns.items():
        path = folder / pattern.format(row=row, column=(day - first_day) // days if days else 0)
        size = checksum = 0
        try:
            with path.open("rb") as file:
                while part := file.read(2**22):
                    size, checksum = size + len(part), zlib.crc32(part, checksum)
        except FileNotFoundError:
            return f"{path} is missing"
        except OSError as error:
            return f"{path} cannot be read: {error.strerror}"
        if [size, checksum] != entry["files"][name]:
            return f"{path} has a wrong checksum"
    return None
