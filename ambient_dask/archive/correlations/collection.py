"""The correlations of a scan that pass the settings, by pair, day and component."""

from collections import Counter
from collections.abc import Callable, Mapping
from datetime import date
from math import gcd
from typing import NamedTuple

from ambient_dask.archive.channels import station_matches
from ambient_dask.archive.correlations.file import End, Entry
from ambient_dask.archive.correlations.names import name_stations
from ambient_dask.archive.correlations.scan import Scan
from ambient_dask.archive.settings import DataSettings
from ambient_dask.engine.skipped import Skipped
from ambient_dask.errors import AmbientDaskError, UsageError
from ambient_dask.units import DAY

ORDER = "ZRTNE12P"  # of the components


class Source(NamedTuple):
    """The file behind one correlation of a pair, and how it is turned into that."""

    path: str
    entry: Entry
    reverse: bool
    """Whether its lags count the other way."""
    sign: int


class Collection:
    """The correlations of a scan that pass the settings.

    Attributes
    ----------
    sources
        By the names of A and B, then by day since 1970, then by component and interval of the day.
    positions
        Latitude and longitude of each station that has them.
    rate, reach
        The samples in a second, and on each side of zero lag.
    interval
        In seconds: a day, or a whole part of it.
    components
        Those that some file has.
    windows_per_day
        The most windows that a file has for a day of data.
    skipped
        The files that were left out or are in doubt.
    """

    def __init__(self, scan: Scan, data: DataSettings) -> None:
        self.skipped = [Skipped(path, "", own) for path, own in sorted(scan.files.items()) if isinstance(own, str)]
        self._removed = Counter(entry.reason for entry in self.skipped)
        self._unreadable = scan.unreadable
        entries = {path: own for path, own in sorted(scan.files.items()) if isinstance(own, Entry)}
        names, self.positions, ambiguous = name_stations(entries.values())
        self.skipped += [
            Skipped(name, "", "this name is at several places: told apart by coordinates") for name in ambiguous
        ]
        wanted = {name for name in set(names.values()) if station_matches(name, data.stations)}
        entries = self._keep(entries, lambda e: {names[e.source], names[e.receiver]} <= wanted, "not in data.stations")
        entries = self._date(entries, names, data)

        self.rate = Counter(entry.rate for entry in entries.values()).most_common(1)[0][0]
        reason = f"not sampled at {self.rate:g} Hz, as most files are"
        entries = self._keep(entries, lambda entry: entry.rate == self.rate, reason, listed=True)
        counts = Counter(entry.reach for entry in entries.values())
        self.reach = min(counts, key=lambda reach: (-counts[reach], reach))
        reason = f"its lags end before {self.reach / self.rate:g} s, which most files reach"
        entries = self._keep(entries, lambda entry: entry.reach >= self.reach, reason, listed=True)

        starts = {(e.source, e.receiver, e.component, e.time or 0) for e in entries.values()}
        several = len({(*start[:3], start[3] // DAY) for start in starts}) < len(starts)
        self.interval = gcd(DAY, *(start[3] for start in starts)) if several else DAY
        self.sources: dict[tuple[str, str], dict[int, dict[tuple[str, int], Source]]] = {}
        # Of two files for one place, a day goes before a stack, and one that is stored as it is before its mirror.
        for path, entry in sorted(
            entries.items(), key=lambda e: (e[1].days, names[e[1].source] > names[e[1].receiver])
        ):
            self._place(path, entry, names[entry.source], names[entry.receiver], data.reverse_lag)
        found = {component for days in self.sources.values() for day in days.values() for component, _ in day}
        self.components = sorted(found, key=lambda component: [ORDER.index(letter) for letter in component])
        self.windows_per_day = DAY // self.interval * max(entry.windows / entry.days for entry in entries.values())

    def _place(self, path: str, entry: Entry, source: str, receiver: str, reverse_lag: bool) -> None:
        """Seen from the other end, a correlation is mirrored, its letters swap, and R and T point the other way."""
        swapped = source > receiver
        component = entry.component[::-1] if swapped else entry.component
        sign = -1 if swapped and sum(letter in "RT" for letter in component) == 1 else 1
        day, seconds = divmod(entry.time or 0, DAY)
        places = self.sources.setdefault((min(source, receiver), max(source, receiver)), {}).setdefault(day, {})
        kept = places.setdefault(
            (component, seconds // self.interval), Source(path, entry, swapped != reverse_lag, sign)
        )
        if kept.path != path:
            self.skipped.append(Skipped(path, "", f"the same pair, component and time as {kept.path}, which is used"))
        elif entry.doubt:
            self.skipped.append(Skipped(path, "", entry.doubt))

    def _date(self, entries: dict[str, Entry], names: Mapping[End, str], data: DataSettings) -> dict[str, Entry]:
        """The entries within the dates. Stacks, one for each pair and component, all get the earliest date."""
        times = {entry.time for entry in entries.values()}
        single = len({(names[e.source], names[e.receiver], e.component) for e in entries.values()}) == len(entries)
        if times == {None} or (single and (None in times or any(entry.days > 1 for entry in entries.values()))):
            first = min((time for time in times if time is not None), default=0)
            entries = {path: entry._replace(time=first) for path, entry in entries.items()}
        reason = "no date (nzyear, nzjday), where other files have one"
        entries = self._keep(entries, lambda entry: entry.time is not None, reason, listed=True)
        first, last = ((day - date(1970, 1, 1)).days for day in (data.start or date.min, data.end or date.max))
        return self._keep(entries, lambda e: first <= (e.time or 0) // DAY <= last, "outside data.start to data.end")

    def _keep(
        self, entries: dict[str, Entry], test: Callable[[Entry], bool], reason: str, listed: bool = False
    ) -> dict[str, Entry]:
        """The entries that pass a test. The others are counted, or also `listed`, for the message if none is left."""
        kept = {path: entry for path, entry in entries.items() if test(entry)}
        self._removed[reason] += len(entries) - len(kept)
        if listed:
            self.skipped += [Skipped(path, "", reason) for path in entries if path not in kept]
        if not kept:
            for path, fault in self._unreadable.items():
                raise AmbientDaskError(f"{path} cannot be read: {fault}.\nMend that and run again.")
            causes = "; ".join(f"{why} ({count})" for why, count in self._removed.most_common(4) if count)
            raise UsageError(
                f"data.correlations leaves no file to import: {causes or 'it holds no files'}.\n"
                "Give SAC files with zero lag inside and the event as the virtual source, or widen [data]."
            )
        return kept
