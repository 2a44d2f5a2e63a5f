"""Which stations and days an archive offers under a project's settings, and what it leaves out."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.channels import SEISMOMETERS, Channel, is_pressure, is_seismic, rank
from ambient_dask.archive.files import expand
from ambient_dask.archive.index import Index, Mapper
from ambient_dask.archive.sensors import Sensors, Setup
from ambient_dask.archive.station_day import SLOWER, Feed, StationDay
from ambient_dask.config.records import DataSettings, RecordsSettings
from ambient_dask.config.table import DAY
from ambient_dask.errors import AmbientDaskError, UsageError
from ambient_dask.kernels.marks import Marks, mark_of, scramble
from ambient_dask.kernels.orientation import direction

EPOCH = date(1970, 1, 1)
HIGHEST_DEFAULT_RATE = 20.0
LEAST_SECONDS = 60  # less of a day than this is the spill of its neighbour's file

NOT_STATION = "not in data.stations"
NOT_CHANNEL = "not in data.channels"
NOT_DATE = "outside data.start to data.end"
NOT_SEISMIC = "neither ground motion nor water pressure"
TOO_SLOW = "sampled more slowly than records.sampling_rate"
TOO_SHORT = f"less than {LEAST_SECONDS} s of data on the day"
NO_RESPONSE = "no response"
NO_ORIENTATION = "unknown orientation"
CURES = {
    NOT_STATION: "Widen data.stations.",
    NOT_CHANNEL: "Widen data.channels.",
    NOT_DATE: "Widen data.start and data.end.",
    TOO_SLOW: "Lower records.sampling_rate.",
    NO_RESPONSE: "Give the responses in data.inventory, or set records.remove_response = false.",
    NO_ORIENTATION: "Give the azimuths and dips in data.inventory.",
}


class Skipped(NamedTuple):
    """Something that was left out, or that the user should know was in doubt."""

    what: str
    when: str
    reason: str


def scan(
    index: Index, data: DataSettings, records: RecordsSettings, exclude: Path | None = None, mapper: Mapper = map
) -> None:
    """Bring an index up to date with the files that [data] names."""
    paths, inventories = expand(data.paths, "data.paths"), expand(data.inventory, "data.inventory")
    index.update([*paths, *inventories], data.channels if records.remove_response else (), exclude, mapper)
    for path in inventories:
        if str(path) in index.unreadable:
            raise AmbientDaskError(f"{path} cannot be read: {index.unreadable[str(path)]}.\nMend that and run again.")
        if not index.has_metadata(path):
            fault = index.faults().get(str(path), "no station metadata")
            raise UsageError(f"data.inventory names {path}: {fault}.\nGive StationXML or dataless SEED.")


class Survey:
    """The station-days of an index that pass the settings.

    Attributes
    ----------
    settings
        [records], with its defaults filled in.
    stations
        Names, in the order of their first days.
    positions
        Latitude, longitude and elevation, shape (station, 3). NaN where unknown.
    components
        The letters that some station has.
    first_day
        In days since 1970.
    marks
        Shape (station, day): the files and metadata behind each station-day, and zero where it has no data.
    skipped
        The files and channels that were left out.
    """

    def __init__(
        self, index: Index, data: DataSettings, records: RecordsSettings, lowest_needed: float = np.inf
    ) -> None:
        self._index, self._data = index, data
        self.skipped = [Skipped(path, "", fault) for path, fault in index.faults().items()]
        self._removed: Counter[str] = Counter()
        self._channels = index.channels()
        coverage = index.coverage()
        coverage = coverage[np.lexsort((coverage["day"], coverage["channel"]))]
        keys, starts = np.unique(coverage["channel"], return_index=True)
        self._days = dict(zip(keys.tolist(), np.split(coverage, starts)[1:], strict=True))
        self._sensors = Sensors(index.epochs(), (self._channels[key].station for key in self._days))
        span = [day_text(coverage["day"].min()), day_text(coverage["day"].max())] if len(coverage) else []
        self._found = (sorted({self._channels[key].code for key in self._days}), span)

        self._choose()
        self.settings = records.at_rate(records.sampling_rate or self._default_rate(), lowest_needed)
        self._lay_out(self._vet())

    def station_days(self, day: int, stations: Sequence[str]) -> list[StationDay | None]:
        """What to read for each of these stations on a day, or None where there is nothing."""
        offered: dict[str, dict[int, list]] = {station: defaultdict(list) for station in stations}
        for key, path, digest, seconds in self._index.files_on(day):
            station = self._sensors.name(self._channels[key].station)
            if station in offered and key in self._days:
                days = self._days[key]["day"]
                if days[min(int(days.searchsorted(day)), len(days) - 1)] == day:
                    offered[station][key].append((path, digest, seconds))
        return [StationDay(day, tuple(self._feeds(day, own))) if own else None for own in offered.values()]

    def _feeds(self, day: int, files: dict[int, list]) -> Iterator[Feed]:
        """The channels of a station's best seismometer, and of its best pressure gauge."""
        sensors: dict[bool, dict[str, dict[str, list[int]]]] = {False: {}, True: {}}
        for key in sorted(files, key=lambda key: repr(self._channels[key])):
            code = self._channels[key].code
            sensor = code if is_pressure(code) else code[:-1]
            sensors[is_pressure(code)].setdefault(sensor, {}).setdefault(code, []).append(key)

        def seconds(sensor: dict[str, list[int]]) -> float:
            return max(min(DAY, sum(file[2] for key in keys for file in files[key])) for keys in sensor.values())

        for candidates in filter(None, sensors.values()):
            most = max(map(seconds, candidates.values()))
            best = min((sensor for sensor in candidates.values() if seconds(sensor) >= most / 2), key=self._priority)
            for code, keys in sorted(best.items()):
                yield Feed(
                    code,
                    frozenset(self._channels[key].station for key in keys),
                    tuple(dict.fromkeys(file[:2] for key in keys for file in files[key])),
                    self._sensors.setups(self._channels[keys[0]], day),
                )

    def _priority(self, sensor: dict[str, list[int]]) -> tuple:
        """The earlier pattern of data.channels, then the higher gain, then more channels, then the lower rate."""
        code = min(sensor)
        pattern = min(rank(code, self._data.channels) or 0 for code in sensor)
        return pattern, SEISMOMETERS.find(code[1:2]), -len(sensor), self._channels[sensor[code][0]].rate, code

    def _remove(self, key: int, gone: NDArray[np.bool_] | bool, reason: str, detail: str | None = "") -> None:
        """Take days from a channel. They are listed unless `detail` is None: the user asked for it."""
        if key not in self._days or not np.any(gone):
            return
        own, channel = self._days.pop(key), self._channels[key]
        gone = np.broadcast_to(gone, own.shape)
        self._removed[reason] += int(gone.sum())
        if detail is not None:
            what = f"{self._sensors.name(channel.station)} {channel.code}"
            self.skipped.append(Skipped(what, days_text(own["day"][gone]), reason + (detail and f": {detail}")))
        if not gone.all():
            self._days[key] = own[~gone]

    def _choose(self) -> None:
        """Apply [data]."""
        first, last = ((day - EPOCH).days for day in (self._data.start or date.min, self._data.end or date.max))
        for key, own in list(self._days.items()):
            channel = self._channels[key]
            station = self._sensors.name(channel.station)
            names = (station, ".".join(station.split(".")[:2]), station.split(".")[1])
            self._remove(key, all(rank(name, self._data.stations) is None for name in names), NOT_STATION, None)
            self._remove(key, rank(channel.code, self._data.channels) is None, NOT_CHANNEL, None)
            self._remove(key, (own["day"] < first) | (own["day"] > last), NOT_DATE, None)
            self._remove(key, not (is_seismic(channel.code) or is_pressure(channel.code)), NOT_SEISMIC)
        self._refuse_if_empty()

    def _default_rate(self) -> float:
        fastest: dict[str, float] = {}
        for channel in (self._channels[key] for key in self._days):
            fastest[channel.station] = max(fastest.get(channel.station, 0), float(f"{channel.rate:.4g}"))
        return max(1, round(min(*fastest.values(), HIGHEST_DEFAULT_RATE) * DAY)) / DAY

    def _vet(self) -> dict[int, Marks]:
        """Remove the days that cannot be used, and mark the rest of each channel's by its files and setups."""
        marks = {}
        letters: set[str] = set()
        for key in list(self._days):
            channel = self._channels[key]
            self._remove(
                key, channel.rate < SLOWER * (self.settings.sampling_rate or 0), TOO_SLOW, f"{channel.rate:g} Hz"
            )
            if key in self._days:
                self._remove(key, self._days[key]["seconds"] < LEAST_SECONDS, TOO_SHORT)
            if key not in self._days:
                continue
            own = self._days[key]
            salt, faults = np.zeros(len(own), np.uint64), np.full(len(own), "", object)
            for days, setups in self._alike(channel, own["day"]):
                salt[days] = mark_of([channel.code, *((s.start, s.stop, s.orientation) for s in setups)])
                for setup in setups:
                    salt[days] = scramble(salt[days], mark_of(setup.response.table if setup.response else None))
                if self.settings.remove_response and not any(setup.response for setup in setups):
                    faults[days] = NO_RESPONSE
                elif not (given := _letters(channel.code, setups)):
                    faults[days] = NO_ORIENTATION
                else:
                    letters |= set(given)
            why = next((e.fault for e in self._sensors.epochs(channel) if e.fault), "no metadata for that time")
            self._remove(key, faults == NO_RESPONSE, NO_RESPONSE, why)
            self._remove(key, faults[faults != NO_RESPONSE] == NO_ORIENTATION, NO_ORIENTATION)
            if key in self._days:
                marks[key] = scramble(scramble(own["digest"], salt), own["day"].astype(np.uint64))[faults == ""]
                self._report_conflicts(key)
        self._refuse_if_empty()
        self.components = "".join(letter for letter in "ZNE12P" if letter in letters)
        return marks

    def _alike(self, channel: Channel, days: NDArray[np.int32]) -> Iterator[tuple[slice, tuple[Setup, ...]]]:
        """Runs of `days` between changes of the metadata, each with its setups."""
        changes = [time // DAY for e in self._sensors.epochs(channel) for time in (e.start, e.end) if abs(time) < 1e12]
        edges = np.unique([0, len(days), *days.searchsorted(changes), *days.searchsorted(changes, "right")])
        for start, stop in pairwise(edges):
            yield slice(start, stop), self._sensors.setups(channel, int(days[start]))

    def _report_conflicts(self, key: int) -> None:
        channel, days = self._channels[key], self._days[key]["day"].astype(np.int64)
        touched = np.zeros(len(days), bool)
        for start, end in self._sensors.conflicts(channel):
            touched |= (days * DAY < end) & ((days + 1) * DAY > start)
        if touched.any():
            what = f"{self._sensors.name(channel.station)} {channel.code}"
            reason = "epochs overlap with different responses or orientations: the one that starts later is used"
            self.skipped.append(Skipped(what, days_text(days[touched]), reason))

    def _lay_out(self, marks: dict[int, Marks]) -> None:
        starts: dict[str, list[tuple[int, str, int]]] = defaultdict(list)
        for key, own in self._days.items():
            channel = self._channels[key]
            starts[self._sensors.name(channel.station)].append((int(own["day"][0]), repr(channel), key))
        self.stations = sorted(starts, key=lambda station: (min(starts[station])[0], station))
        self.first_day = min(starts[self.stations[0]])[0]
        n_days = max(int(own["day"][-1]) for own in self._days.values()) - self.first_day + 1
        self.marks = np.zeros((len(starts), n_days), np.uint64)
        self.positions = np.full((len(starts), 3), np.nan)
        for row, station in enumerate(self.stations):
            for day, _, key in sorted(starts[station], reverse=True):
                self.marks[row, self._days[key]["day"] - self.first_day] += marks[key]
                self.positions[row] = self._sensors.position(self._channels[key], day) or self.positions[row]

    def _refuse_if_empty(self) -> None:
        if self._days:
            return
        lines = [f"  {path} cannot be read: {reason}" for path, reason in list(self._index.unreadable.items())[:5]]
        codes, span = self._found
        if codes:
            lines.append(f"  The files hold {', '.join(codes[:20])} from {span[0]} to {span[1]}.")
            lines += [f"  {count} channel-days: {reason}" for reason, count in self._removed.items()]
            cure = next((CURES[r] for r in reversed(CURES) if r in self._removed), "Give other data.paths.")
        else:
            lines += [f"  {entry.what}: {entry.reason}" for entry in self.skipped[:5]]
            cure = "Point data.paths at miniSEED, SEED or SAC records."
        error = AmbientDaskError if self._index.unreadable else UsageError
        raise error("\n".join(["No records are left to work on.", *lines, cure]))


def _letters(code: str, setups: Sequence[Setup]) -> str:
    """The components to which a channel may contribute."""
    if is_pressure(code):
        return "P"
    vectors = [direction(*setup.orientation) for setup in setups if setup.orientation]
    if not vectors:
        return code[-1:] if code[-1:] in ("1", "2") else ""
    vertical = code[-1:] == "Z" or any(vector[0] for vector in vectors)
    return "Z" * vertical + "NE" * (code[-1:] in ("N", "E") or any(vector[1:].any() for vector in vectors))


def day_text(day: int) -> str:
    """A day since 1970, as a date."""
    return str(EPOCH + timedelta(int(day)))


def days_text(days: NDArray[np.integer]) -> str:
    """Rising days since 1970, as dates and ranges of dates."""
    spans = np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)
    return ", ".join(day_text(own[0]) + (f" to {day_text(own[-1])}" if len(own) > 1 else "") for own in spans)
