"""A fetch: list the channels, then download the metadata and the days that the archive lacks."""

import glob
import hashlib
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from itertools import islice
from math import ceil
from pathlib import Path
from typing import Any

from ambient_dask.archive.fdsn.records import STATE, Sds
from ambient_dask.archive.fdsn.service import RequestError, Service
from ambient_dask.archive.fdsn.settings import FetchSettings
from ambient_dask.archive.fdsn.stations import Codes, Offer, fetch_metadata, find_offers, merge_stationxml
from ambient_dask.archive.settings import DataSettings
from ambient_dask.engine.store.files import write_file
from ambient_dask.errors import AmbientDaskError, UsageError
from ambient_dask.units import DAY

STATIONS = "stations"  # the archive's folder of StationXML
SHOWN = 8  # failures in the closing message


@dataclass
class Fetch:
    """What a project asks of a service. Making one lists the channels, and `run` downloads."""

    data: DataSettings
    settings: FetchSettings
    recheck: bool = False
    """Ask again for the days of which the service had no data."""
    counts: Counter[str] = field(default_factory=Counter, init=False)
    failures: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self.root, (first, stop) = _root(self.data), _days(self.data, self.settings)
        self._service = Service(self.settings)
        self._archive = Sds(self.root, self._service)
        self._stations: dict[str, list[Offer]] = defaultdict(list)
        self._missing: dict[int, list[Codes]] = defaultdict(list)
        days: dict[Codes, set[int]] = defaultdict(set)
        for offer in self._offers((first * DAY, stop * DAY)):
            self._stations[".".join(offer.codes[:2])].append(offer)
            start, end = max(offer.start / DAY, first), min(offer.end / DAY, stop)
            days[offer.codes].update(range(int(start // 1), ceil(end)))
        for codes, own in days.items():
            for day in own:
                if self._archive.has(codes, day):
                    self.counts["there already"] += 1
                elif not self.recheck and self._archive.known_empty(codes, day):
                    self.counts["known to have no data"] += 1
                else:
                    self._missing[day].append(codes)
        missing = sum(map(len, self._missing.values()))
        self.requests = len(self._stations) + missing
        self.heading = (
            f"{self._service.address} lists {len(self._stations):,} stations with {len(days):,} channels: "
            f"{missing:,} of {missing + self.counts.total():,} channel-days to ask for"
        )

    def run(self, advance: Callable[[], None] = lambda: None) -> Iterator[str]:
        """Download, calling `advance` after each of `requests`, then yield the account and raise if any failed."""
        folder, size = self.root / STATIONS, 0
        metadata = (
            (f"{name}, metadata", partial(fetch_metadata, self._service, folder / f"{name}.xml", offers))
            for name, offers in self._stations.items()
        )
        records = (
            (f"{codes}, {time.strftime('%Y-%m-%d', time.gmtime(day * DAY))}", partial(self._archive.fetch, codes, day))
            for day in sorted(self._missing)
            for codes in self._missing[day]
        )
        with warnings.catch_warnings(action="ignore"):  # ObsPy's, on metadata that the scan judges later
            updated = sum(bool(result) for result in self._each(metadata, advance))
        _provide_inventory(self.data.inventory, self.root)
        for result in self._each(records, advance):
            self.counts["failed" if result is None else "fetched" if result else "with no data"] += 1
            size += result or 0
        yield f"Archive in {self.root}:"
        yield f"  metadata: {updated:,} of {len(self._stations):,} stations fetched"
        yield f"  channel-days: {', '.join(f'{n:,} {what}' for what, n in self.counts.items()) or 'none fetched'}"
        yield f"  {size / 1e6:,.1f} MB of records downloaded"
        if self._restricted:
            yield f"  {len(self._restricted):,} restricted channels left out, such as {min(self._restricted)!s}"
        self._raise_failures()
        if not self.counts["fetched"] + self.counts["there already"]:
            yield "Nothing failed, but the service has no data of these channels and days. Choose others."

    def _offers(self, span: tuple[int, int]) -> list[Offer]:
        try:
            with warnings.catch_warnings(action="ignore"):
                offers = find_offers(self._service, self.data, self.settings, span)
        except RequestError as error:
            raise AmbientDaskError(
                f"{self._service.address} gave no list of stations: {error}.\n"
                "Check fetch.service, or fetch again later."
            ) from None
        for name in sorted({str(offer.codes) for offer in offers if not offer.codes.are_plain}):
            self.failures.append(f"{name!r}: these codes cannot name a file; leave them out with data.stations")
        self._restricted = {offer.codes for offer in offers if offer.restricted and offer.codes.are_plain}
        if all(offer.restricted for offer in offers):
            raise UsageError(
                f"{self._service.address} has no {'open ' * bool(offers)}channel that matches data.stations = "
                f"{list(self.data.stations)} and data.channels = {list(self.data.channels)} in these dates and this "
                "region.\nWiden them, or try another fetch.service."
            )
        return [offer for offer in offers if offer.codes.are_plain and not offer.restricted]

    def _each(self, jobs: Iterable[tuple[str, Callable[[], int]]], advance: Callable[[], None]) -> Iterator[int | None]:
        """The results of named jobs, a few at a time, and None for each that failed."""
        jobs, most = iter(jobs), self.settings.connections
        running: dict[Future[Any], str] = {}
        with ThreadPoolExecutor(most) as pool:
            try:
                while True:
                    if not self._service.stop_reason:
                        running |= {pool.submit(job): name for name, job in islice(jobs, most - len(running))}
                    if not running:
                        return
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        name = running.pop(future)
                        if failed := isinstance(future.exception(), RequestError):
                            self.failures.append(f"{name}: {future.exception()}")
                        advance()
                        yield None if failed else future.result()
            except BaseException:
                self._service.stop("interrupted")
                raise

    def _raise_failures(self) -> None:
        listing = self.root / STATE / "failed.txt"
        if not self.failures:
            listing.unlink(missing_ok=True)
            return
        write_file(listing, "".join(f"{line}\n" for line in sorted(self.failures)).encode())
        lines = sorted(self.failures)[:SHOWN]
        lines += [f"and {len(self.failures) - SHOWN:,} more, all in {listing}"] * (len(self.failures) > SHOWN)
        lines += [f"The rest was not asked for, as {self._service.stop_reason}"] * bool(self._service.stop_reason)
        cure = "Fetch again later: only what is missing is asked for."
        raise AmbientDaskError("\n".join(["The fetch is not complete:", *(f"  {line}" for line in lines), cure]))


def _root(data: DataSettings) -> Path:
    if not data.paths:
        raise UsageError("fetch downloads records, but [data] gives correlations.\nName a folder in data.paths.")
    root = data.paths[0]
    if not root.is_dir() and (root.exists() or _is_pattern(root)):
        raise UsageError(
            f"fetch writes into the first of data.paths, but {root} is a file or a pattern.\nPut a folder first."
        )
    return root


def _is_pattern(path: Path) -> bool:
    """Whether the part of a path that does not exist has wildcards."""
    return glob.has_magic(str(path.relative_to(next(parent for parent in path.parents if parent.exists()))))


def _days(data: DataSettings, settings: FetchSettings) -> tuple[int, int]:
    """The first day and the one after the last, since 1970. Refuses a request without bounds."""
    if not data.start:
        raise UsageError("fetch needs data.start.\nGive the first day, and in data.end the last if it is not today.")
    anywhere = not (settings.latitude or settings.longitude or settings.centre)
    if anywhere and any(not pattern.strip("*.") for pattern in data.stations):
        raise UsageError(
            "fetch would ask for every station of the service.\n"
            "Give codes in data.stations, or a region in fetch.latitude and fetch.longitude."
        )
    first, last = ((day - date(1970, 1, 1)).days for day in (data.start, data.end or date.max))
    if first > (today := int(time.time() // DAY)):
        raise UsageError(f"data.start = {data.start} lies in the future.\nCorrect it.")
    return first, min(last, today) + 1


def _provide_inventory(inventory: Sequence[Path], root: Path) -> None:
    """Put the stations' metadata where data.inventory points, if nothing is there or only what a fetch wrote."""
    if not inventory or not (parts := sorted((root / STATIONS).glob("*.xml"))):
        return
    path = inventory[0]
    if not path.exists() and _is_pattern(path):
        path = path.with_name(path.name.replace("*", STATIONS))
    elif path.is_dir() or not (path.suffix or path.exists()):
        path /= f"{STATIONS}.xml"
    if path.parent == root / STATIONS or (not path.exists() and _is_pattern(path)):
        return
    receipt = root / STATE / "inventory.sha256"
    if path.exists():
        if not receipt.exists() or _digest(path.read_bytes()) not in receipt.read_bytes().split():
            return
    elif any(path.parent.glob(inventory[0].name if path.parent == inventory[0].parent else "*")):
        return
    content = merge_stationxml([part.read_bytes() for part in parts])
    if content != (old := path.read_bytes() if path.exists() else b""):
        write_file(receipt, b" ".join(map(_digest, (old, content))))
        write_file(path, content)


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
