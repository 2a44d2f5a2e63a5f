"""The correlations of a scan that pass the settings, by pair, day and component."""

from collections import Counter
from collections.abc import Callable
from datetime import date
from math import gcd
from typing import NamedTuple

from ambient_dask.archive.channels import station_matches
from ambient_dask.archive.correlations.file import Entry
from ambient_dask.archive.correlations.names import name_stations
from ambient_dask.archive.correlations.scan import Scan
from ambient_dask.archive.settings import DataSettings
from ambient_dask.engine.skipped import Skipped
from ambient_dask.errors import AmbientDaskError, UsageError
from ambient_dask.units import DAY

LETTER_ORDER = "ZRTNE12P"  # in which the components are sorted
CAUSES_SHOWN = 4  # in the message that no file is left

Entries = dict[str, Entry]  # by path


class PairFile(NamedTuple):
    """The file behind one correlation of a pair A-B, and how its samples are turned into that correlation."""

    path: str
    entry: Entry
    reverse: bool
    """Whether its lags count the other way."""
    sign: int
    """+1 or -1, by which its samples are multiplied."""


DayFiles = dict[tuple[str, int], PairFile]  # of one pair on one day, by component and interval of the day


class Collection:
    """The correlations of a scan that pass the settings.

    Attributes
    ----------
    files
        The files: by the names of A and B, then by day since 1970, then by component and interval of the day.
    positions
        Latitude and longitude of each station that has them.
    rate
        The sampling rate, in Hz.
    reach
        The number of samples on each side of zero lag.
    interval
        The time that one correlation stands for, in seconds: a day, or a whole part of it.
    components
        Those that some file has.
    windows_per_day
        The most windows that a file has for a day of data.
    skipped
        The files that were left out or are in doubt.
    """

    def __init__(self, scan: Scan, data: DataSettings) -> None:
        files = sorted(scan.files.items())
        entries = {path: found for path, found in files if isinstance(found, Entry)}
        self.skipped = [Skipped(path, "", found) for path, found in files if isinstance(found, str)]
        self._left_out = Counter(skipped.reason for skipped in self.skipped)
        self._unreadable = scan.unreadable

        naming = name_stations(entries.values())
        self._names = naming.names
        self.positions = naming.positions
        for name in naming.ambiguous:
            self._list(name, "this name is at several places: told apart by coordinates")

        entries = self._of_stations(entries, data.stations)
        entries = self._with_one_date_for_stacks(entries)
        entries = self._within_dates(entries, data.start or date.min, data.end or date.max)

        # All files share one lag axis, which is that of the majority. Longer ones are cut.
        self.rate = _usual_rate(entries)
        reason = f"not sampled at {self.rate:g} Hz, as most files are"
        entries = self._keep(entries, lambda entry: entry.rate == self.rate, reason, listed=True)
        self.reach = _usual_reach(entries)
        reason = f"its lags end before {self.reach / self.rate:g} s, which most files reach"
        entries = self._keep(entries, lambda entry: entry.reach >= self.reach, reason, listed=True)

        self.interval = _interval(entries)
        self.files: dict[tuple[str, str], dict[int, DayFiles]] = {}
        for path in sorted(entries, key=lambda path: self._preference(entries[path])):
            self._add(path, entries[path], data.reverse_lag)
        self.components = self._components()
        most_windows = max(entry.windows / entry.days for entry in entries.values())
        self.windows_per_day = self.intervals_per_day * most_windows

    @property
    def intervals_per_day(self) -> int:
        """One for daily correlations and for stacks."""
        return DAY // self.interval

    def _stations(self, entry: Entry) -> tuple[str, str]:
        """The names of the virtual source and of the receiver."""
        return self._names[entry.source], self._names[entry.receiver]

    def _preference(self, entry: Entry) -> tuple[int, bool]:
        """Of two files for one correlation the lower wins: a day before a stack, and then A-B before B-A."""
        source, receiver = self._stations(entry)
        return entry.days, source > receiver

    def _add(self, path: str, entry: Entry, reverse_lag: bool) -> None:
        """Put a file in its place among the `files`, unless another is there."""
        source, receiver = self._stations(entry)
        if source <= receiver:
            pair = (source, receiver)
            component = entry.component
            file = PairFile(path, entry, reverse=reverse_lag, sign=1)
        else:
            # The file is of B-A. For sensors i at A and j at B, C_ij(lag) of A-B is C_ji(-lag) of B-A. And R and T
            # follow the path, so both point the other way at both stations: each such letter changes the sign.
            pair = (receiver, source)
            component = entry.component[::-1]
            n_turned = sum(letter in "RT" for letter in component)
            file = PairFile(path, entry, reverse=not reverse_lag, sign=(-1) ** n_turned)

        day, seconds = divmod(entry.time or 0, DAY)
        day_files = self.files.setdefault(pair, {}).setdefault(day, {})
        used = day_files.setdefault((component, seconds // self.interval), file)
        if used.path != path:
            self._list(path, f"the same pair, component and time as {used.path}, which is used")
        elif entry.doubt:
            self._list(path, entry.doubt)

    def _components(self) -> list[str]:
        found: set[str] = set()
        for files_by_day in self.files.values():
            for day_files in files_by_day.values():
                found.update(component for component, _ in day_files)
        return sorted(found, key=lambda component: [LETTER_ORDER.index(letter) for letter in component])

    def _of_stations(self, entries: Entries, patterns: tuple[str, ...]) -> Entries:
        """The entries whose two stations both match."""
        wanted = {name for name in set(self._names.values()) if station_matches(name, patterns)}
        return self._keep(entries, lambda entry: wanted.issuperset(self._stations(entry)), "not in data.stations")

    def _with_one_date_for_stacks(self, entries: Entries) -> Entries:
        """If the files are stacks, give all the earliest of their dates, so that they make up one interval."""
        times = {entry.time for entry in entries.values()}
        correlations = {(self._stations(entry), entry.component) for entry in entries.values()}
        one_file_each = len(correlations) == len(entries)
        some_undated = None in times
        some_stacked = any(entry.days > 1 for entry in entries.values())
        are_stacks = times == {None} or (one_file_each and (some_undated or some_stacked))
        if not are_stacks:
            return entries
        earliest = min((time for time in times if time is not None), default=0)
        return {path: entry._replace(time=earliest) for path, entry in entries.items()}

    def _within_dates(self, entries: Entries, start: date, end: date) -> Entries:
        """The entries that have a date from `start` to `end`, both included."""
        reason = "no date (nzyear, nzjday), where other files have one"
        entries = self._keep(entries, lambda entry: entry.time is not None, reason, listed=True)
        first_day = (start - date(1970, 1, 1)).days
        last_day = (end - date(1970, 1, 1)).days
        reason = "outside data.start to data.end"
        return self._keep(entries, lambda entry: first_day <= (entry.time or 0) // DAY <= last_day, reason)

    def _keep(self, entries: Entries, test: Callable[[Entry], bool], reason: str, listed: bool = False) -> Entries:
        """The entries that pass a test. The others are counted under the `reason`, and if `listed` also named."""
        kept = {path: entry for path, entry in entries.items() if test(entry)}
        self._left_out[reason] += len(entries) - len(kept)
        if listed:
            self.skipped += [Skipped(path, "", reason) for path in entries if path not in kept]
        if not kept:
            raise self._nothing_left()
        return kept

    def _list(self, what: str, reason: str) -> None:
        self.skipped.append(Skipped(what=what, when="", reason=reason))

    def _nothing_left(self) -> AmbientDaskError:
        """The error that says why no file is left."""
        if self._unreadable:
            path, fault = next(iter(self._unreadable.items()))
            return AmbientDaskError(f"{path} cannot be read: {fault}.\nMend that and run again.")
        commonest = self._left_out.most_common(CAUSES_SHOWN)
        causes = "; ".join(f"{reason} ({count})" for reason, count in commonest if count)
        return UsageError(
            f"data.correlations leaves no file to import: {causes or 'it holds no files'}.\n"
            "Give SAC files with zero lag inside and the event as the virtual source, or widen [data]."
        )


def _usual_rate(entries: Entries) -> float:
    """That of most files. In a tie, that of the first."""
    counts = Counter(entry.rate for entry in entries.values())
    return max(counts, key=lambda rate: counts[rate])


def _usual_reach(entries: Entries) -> int:
    """That of most files. In a tie, the shortest, which leaves out the fewest."""
    counts = Counter(entry.reach for entry in entries.values())
    return max(counts, key=lambda reach: (counts[reach], -reach))


def _interval(entries: Entries) -> int:
    """A day, unless a correlation has several files in one: then the longest part of a day on which all files start."""
    starts = {((entry.source, entry.receiver, entry.component), entry.time or 0) for entry in entries.values()}
    days = {(correlation, time // DAY) for correlation, time in starts}
    if len(days) == len(starts):
        return DAY
    return gcd(DAY, *(time for _, time in starts))
