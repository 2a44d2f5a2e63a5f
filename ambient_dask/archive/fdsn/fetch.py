"""A fetch: list the channels, then download the metadata and the days that the archive lacks."""

import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from datetime import date
from functools import partial
from itertools import islice
from math import ceil, floor
from pathlib import Path
from typing import NamedTuple

from ambient_dask.archive.fdsn.inventory import STATIONS, is_pattern, provide_inventory
from ambient_dask.archive.fdsn.records import STATE, Sds
from ambient_dask.archive.fdsn.service import RequestError, Service
from ambient_dask.archive.fdsn.settings import FetchSettings
from ambient_dask.archive.fdsn.stations import Codes, Offer, fetch_metadata, find_offers
from ambient_dask.archive.settings import DataSettings
from ambient_dask.engine.store.files import write_file
from ambient_dask.errors import AmbientDaskError, UsageError
from ambient_dask.units import DAY

FAILURES_SHOWN = 8  # in the closing message


class _Job(NamedTuple):
    """The download of one station's metadata, or of one channel-day."""

    name: str
    """For the list of failures."""
    download: Callable[[], int]
    """Returns zero if there was nothing to download."""


class Fetch:
    """What a project asks of a service. Making one lists the channels, and `run` downloads.

    With `recheck`, it asks again for the days of which the service had no data.

    Attributes
    ----------
    summary
        A sentence on what the service lists and what will be asked for.
    requests
        The number of downloads: one for each station's metadata, and one for each missing channel-day.
    counts
        The channel-days, by what became of them.
    failures
        A line for each thing that could not be fetched.
    """

    def __init__(self, data: DataSettings, settings: FetchSettings, recheck: bool = False) -> None:
        self.data = data
        self.settings = settings
        self.root = _archive_folder(data)
        self.counts: Counter[str] = Counter()
        self.failures: list[str] = []
        _require_bounds(data, settings)
        days = _requested_days(data)
        self._service = Service(settings)
        self._archive = Sds(self.root, self._service)

        listed = self._list_offers(days)
        unsafe_names = {str(offer.codes) for offer in listed if not offer.codes.are_plain}
        for name in sorted(unsafe_names):
            self.failures.append(f"{name!r}: these codes cannot name a file; leave them out with data.stations")
        plain = [offer for offer in listed if offer.codes.are_plain]
        self._restricted = {offer.codes for offer in plain if offer.restricted}
        offers = [offer for offer in plain if not offer.restricted]

        self._offers_by_station = _by_station(offers)
        days_by_channel = _days_by_channel(offers, days)
        self._missing_by_day = self._find_missing(days_by_channel, recheck)

        n_stations = len(self._offers_by_station)
        n_missing = sum(map(len, self._missing_by_day.values()))
        self.requests = n_stations + n_missing
        self.summary = (
            f"{self._service.address} lists {n_stations:,} stations with {len(days_by_channel):,} channels: "
            f"{n_missing:,} of {n_missing + self.counts.total():,} channel-days to ask for"
        )

    def run(self, advance: Callable[[], None] = lambda: None) -> Iterator[str]:
        """Download, calling `advance` after each of `requests`. Then yield a summary, and raise if any failed."""
        with warnings.catch_warnings(action="ignore"):  # ObsPy's, on metadata that the scan judges later
            n_updated = sum(bool(updated) for updated in self._run_jobs(self._metadata_jobs(), advance))
        provide_inventory(self.data.inventory, self.root)

        total_bytes = 0
        for size in self._run_jobs(self._record_jobs(), advance):
            if size is None:
                self.counts["failed"] += 1
            elif size == 0:
                self.counts["with no data"] += 1
            else:
                self.counts["fetched"] += 1
                total_bytes += size

        outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in self.counts.items())
        yield f"Archive in {self.root}:"
        yield f"  metadata: {n_updated:,} of {len(self._offers_by_station):,} stations fetched"
        yield f"  channel-days: {outcomes or 'none fetched'}"
        yield f"  {total_bytes / 1e6:,.1f} MB of records downloaded"
        if self._restricted:
            yield f"  {len(self._restricted):,} restricted channels left out, such as {min(self._restricted)!s}"
        self._raise_failures()
        if not self.counts["fetched"] and not self.counts["there already"]:
            yield "Nothing failed, but the service has no data of these channels and days. Choose others."

    def _list_offers(self, days: range) -> list[Offer]:
        """The epochs that match the project, of which at least one is open."""
        try:
            with warnings.catch_warnings(action="ignore"):
                offers = find_offers(self._service, self.data, self.settings, days.start * DAY, days.stop * DAY)
        except RequestError as error:
            raise AmbientDaskError(
                f"{self._service.address} gave no list of stations: {error}.\n"
                "Check fetch.service, or fetch again later."
            ) from None
        if all(offer.restricted for offer in offers):
            lacking = "open channel" if offers else "channel"
            raise UsageError(
                f"{self._service.address} has no {lacking} that matches data.stations = "
                f"{list(self.data.stations)} and data.channels = {list(self.data.channels)} in these dates and this "
                "region.\nWiden them, or try another fetch.service."
            )
        return offers

    def _find_missing(self, days_by_channel: Mapping[Codes, set[int]], recheck: bool) -> dict[int, list[Codes]]:
        """The channels to ask for on each day. The other channel-days are counted."""
        missing = defaultdict(list)
        for codes, days in days_by_channel.items():
            for day in days:
                if self._archive.has(codes, day):
                    self.counts["there already"] += 1
                elif not recheck and self._archive.known_empty(codes, day):
                    self.counts["known to have no data"] += 1
                else:
                    missing[day].append(codes)
        return missing

    def _metadata_jobs(self) -> Iterator[_Job]:
        for station, offers in self._offers_by_station.items():
            path = self.root / STATIONS / f"{station}.xml"
            yield _Job(name=f"{station}, metadata", download=partial(fetch_metadata, self._service, path, offers))

    def _record_jobs(self) -> Iterator[_Job]:
        """Day by day, so that a fetch which is stopped leaves whole days to correlate."""
        for day in sorted(self._missing_by_day):
            date_text = time.strftime("%Y-%m-%d", time.gmtime(day * DAY))
            for codes in self._missing_by_day[day]:
                yield _Job(name=f"{codes}, {date_text}", download=partial(self._archive.fetch, codes, day))

    def _run_jobs(self, jobs: Iterator[_Job], advance: Callable[[], None]) -> Iterator[int | None]:
        """The result of each job as it ends, or None if it failed. No more are started once the service is stopped."""
        connections = self.settings.connections
        running: dict[Future[int], str] = {}
        with ThreadPoolExecutor(connections) as pool:
            try:
                while True:
                    if not self._service.stop_reason:
                        for job in islice(jobs, connections - len(running)):
                            running[pool.submit(job.download)] = job.name
                    if not running:
                        return
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        name = running.pop(future)
                        advance()
                        yield self._result(future, name)
            except BaseException:
                # Wake the threads that wait to try again, or leaving the pool would wait for them.
                self._service.stop("interrupted")
                raise

    def _result(self, future: Future[int], name: str) -> int | None:
        try:
            return future.result()
        except RequestError as error:
            self.failures.append(f"{name}: {error}")
            return None

    def _raise_failures(self) -> None:
        """List the failures in the archive's failed.txt, and raise if there are any."""
        listing = self.root / STATE / "failed.txt"
        if not self.failures:
            listing.unlink(missing_ok=True)
            return
        failures = sorted(self.failures)
        write_file(listing, "".join(f"{line}\n" for line in failures).encode())
        lines = failures[:FAILURES_SHOWN]
        if len(failures) > FAILURES_SHOWN:
            lines.append(f"and {len(failures) - FAILURES_SHOWN:,} more, all in {listing}")
        if self._service.stop_reason:
            lines.append(f"The rest was not asked for, as {self._service.stop_reason}")
        indented = "".join(f"  {line}\n" for line in lines)
        raise AmbientDaskError(
            f"The fetch is not complete:\n{indented}Fetch again later: only what is missing is asked for."
        )


def _archive_folder(data: DataSettings) -> Path:
    if not data.paths:
        raise UsageError("fetch downloads records, but [data] gives correlations.\nName a folder in data.paths.")
    root = data.paths[0]
    is_file = root.exists() and not root.is_dir()
    if is_file or is_pattern(root):
        raise UsageError(
            f"fetch writes into the first of data.paths, but {root} is a file or a pattern.\nPut a folder first."
        )
    return root


def _require_bounds(data: DataSettings, settings: FetchSettings) -> None:
    """Refuse a request for all days, or for all stations."""
    if not data.start:
        raise UsageError("fetch needs data.start.\nGive the first day, and in data.end the last if it is not today.")
    has_region = settings.latitude or settings.longitude or settings.centre
    matches_every_station = any(not pattern.strip("*.") for pattern in data.stations)  # such as "*" and "*.*"
    if matches_every_station and not has_region:
        raise UsageError(
            "fetch would ask for every station of the service.\n"
            "Give codes in data.stations, or a region in fetch.latitude and fetch.longitude."
        )


def _requested_days(data: DataSettings) -> range:
    """From data.start to data.end, or to today if that is earlier, in days since 1970."""
    assert data.start
    first = (data.start - date(1970, 1, 1)).days
    last = ((data.end or date.max) - date(1970, 1, 1)).days
    today = int(time.time() // DAY)
    if first > today:
        raise UsageError(f"data.start = {data.start} lies in the future.\nCorrect it.")
    return range(first, min(last, today) + 1)


def _by_station(offers: Sequence[Offer]) -> dict[str, list[Offer]]:
    """By NET.STA."""
    by_station = defaultdict(list)
    for offer in offers:
        by_station[f"{offer.codes.network}.{offer.codes.station}"].append(offer)
    return by_station


def _days_by_channel(offers: Sequence[Offer], requested: range) -> dict[Codes, set[int]]:
    """Those of the `requested` days that the epochs of each channel touch."""
    days: dict[Codes, set[int]] = defaultdict(set)
    for offer in offers:
        start = max(offer.start / DAY, requested.start)
        end = min(offer.end / DAY, requested.stop)
        days[offer.codes].update(range(floor(start), ceil(end)))
    return days
