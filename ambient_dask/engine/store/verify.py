"""Stored files against the checksums in the ledgers."""

import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ambient_dask.engine.store import STATE
from ambient_dask.engine.store.ledger import Entry, Ledger
from ambient_dask.engine.store.lock import Lock
from ambient_dask.engine.store.metadata import metadata_checksum, set_complete, stored_first_day
from ambient_dask.engine.store.progress import Record
from ambient_dask.errors import UsageError

READERS = 8  # threads, which mostly wait for the disk
READ_BYTES = 2**22
BATCH = 1000  # blocks between entries in the ledger


@dataclass
class Findings:
    """What was checked, and each fault as the file with what is wrong."""

    blocks: int = 0
    size: int = 0
    faults: list[str] = field(default_factory=list)


class _BlockFiles(NamedTuple):
    """Where one variable's blocks lie."""

    folder: Path
    pattern: str
    """The name of a block's file in it, with the fields `row` and `column`."""
    first_day: int


def verify_output(output: Path) -> Findings:
    """Check every stored block and all metadata. Bad blocks are reopened, so that the next run makes them anew."""
    steps = sorted(path.stem for path in (output / STATE / "ledgers").glob("[!.]*.jsonl"))
    if not steps:
        raise UsageError(f"{output} holds no results to verify.\nRun the project first.")
    findings = Findings()
    with Lock(output), ThreadPoolExecutor(READERS) as pool:
        record = Record.load(output)
        for step in steps:
            ledger = Ledger(output, step)
            if not ledger.header:
                if ledger.fingerprints:
                    findings.faults.append(f"{ledger.path} is damaged")
                continue
            store = output / ledger.header["store"]
            known = [entry["error"] for entry in ledger.entries() if entry.get("damaged")]
            found = _verify_blocks(store, ledger, pool, findings)
            if count := record.steps.get(step):
                count.done = max(0, count.done - len(found))
                count.failed += len(found)
            if faults := [*_metadata_faults(store, ledger), *known, *found]:
                set_complete(store, False)
                findings.faults = list(dict.fromkeys(findings.faults + faults))  # steps share the metadata of a store
        if findings.faults:
            record.state = "incomplete"
            record.message = "`verify` found damage, which the next run mends."
            record.failures = list(dict.fromkeys(record.failures + findings.faults))
            record.save(output)
    return findings


def _verify_blocks(store: Path, ledger: Ledger, pool: ThreadPoolExecutor, findings: Findings) -> list[str]:
    """Read and count the blocks that are done. Returns the faults, which it has entered in the ledger."""
    variables = {
        name: _BlockFiles(store / name, pattern, stored_first_day(store / name, ledger.header["first_day"]))
        for name, pattern in ledger.header["files"].items()
    }
    check = partial(_block_fault, variables, ledger.header["days"])
    done = (entry for entry in ledger.entries() if entry.get("mark"))
    faults = []
    while batch := list(islice(done, BATCH)):
        checked = zip(batch, pool.map(check, batch), strict=True)
        damaged = [{"block": entry["block"], "error": fault, "damaged": True} for entry, fault in checked if fault]
        ledger.append(damaged)
        faults += [entry["error"] for entry in damaged]
        findings.blocks += len(batch)
        findings.size += sum(size for entry in batch for size, _ in entry["files"].values())
    return faults


def _metadata_faults(store: Path, ledger: Ledger) -> Iterator[str]:
    for key, checksum in ledger.header["metadata"].items():
        if not (store / key).is_file():
            yield f"{store / key} is missing"
        elif metadata_checksum(key, (store / key).read_bytes()) != checksum:
            yield f"{store / key} has a wrong checksum"


def _block_fault(variables: dict[str, _BlockFiles], days: int | None, entry: Entry) -> str | None:
    row, day = entry["block"]
    for name, files in variables.items():
        column = (day - files.first_day) // days if days else 0
        path = files.folder / files.pattern.format(row=row, column=column)
        try:
            if _size_and_checksum(path) != entry["files"][name]:
                return f"{path} has a wrong checksum"
        except FileNotFoundError:
            return f"{path} is missing"
        except OSError as error:
            return f"{path} cannot be read: {error.strerror}"
    return None


def _size_and_checksum(path: Path) -> list[int]:
    size = checksum = 0
    with path.open("rb") as file:
        while part := file.read(READ_BYTES):
            size += len(part)
            checksum = zlib.crc32(part, checksum)
    return [size, checksum]
