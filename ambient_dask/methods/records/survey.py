"""The stations and days that an archive offers under a project's settings, laid out for a run."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ambient_dask.archive.channel_files import Offer, choose_feeds
from ambient_dask.archive.index import Index
from ambient_dask.archive.selection import Selection
from ambient_dask.archive.settings import DataSettings
from ambient_dask.engine.fingerprints import Fingerprints
from ambient_dask.methods.records.settings import RecordsSettings
from ambient_dask.methods.records.station_day import StationDay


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
    fingerprints
        Shape (station, day): the files and metadata behind each station-day, and zero where it has no data.
    skipped
        The files and channels that were left out.
    """

    def __init__(
        self, index: Index, data: DataSettings, records: RecordsSettings, lowest_needed: float = np.inf
    ) -> None:
        self._index, self._patterns = index, data.channels
        self._selection = selection = Selection(index, data)
        self.settings = records.at_rate(records.sampling_rate or selection.default_rate(), lowest_needed)
        fingerprints, letters = selection.vet(self.settings.sampling_rate, self.settings.remove_response)
        self.skipped = selection.skipped
        self.components = "".join(c for c in "ZNE12P" if any(c in letters[key] for key in selection.days))
        self._names = {key: selection.station(key) for key in selection.days}
        self._offers: tuple[int | None, dict[str, list[Offer]]] = None, {}
        self._lay_out(fingerprints)

    def station_days(self, day: int, stations: Sequence[str]) -> list[StationDay | None]:
        """What to read for each of these stations on a day, or None where there is nothing."""
        offers, sensors = self._offers_on(day), self._selection.sensors
        return [
            StationDay(station, day, tuple(choose_feeds(own, day, sensors, self._patterns))) if own else None
            for station, own in zip(stations, map(offers.get, stations), strict=True)
        ]

    def _offers_on(self, day: int) -> dict[str, list[Offer]]:
        """By station. The last day's are kept, since a day is often asked for a block at a time."""
        if self._offers[0] != day:
            offers = defaultdict(list)
            for key, path, digest, seconds in self._index.files_on(day):
                if self._selection.has(key, day):
                    offers[self._names[key]].append(Offer(self._selection.channels[key], path, digest, seconds))
            self._offers = day, offers
        return self._offers[1]

    def _lay_out(self, fingerprints: dict[int, Fingerprints]) -> None:
        days, channels = self._selection.days, self._selection.channels
        starts: dict[str, list[tuple[int, str, int]]] = defaultdict(list)
        for key, own in days.items():
            starts[self._names[key]].append((int(own["day"][0]), repr(channels[key]), key))
        self.stations = sorted(starts, key=lambda station: (min(starts[station])[0], station))
        self.first_day = min(starts[self.stations[0]])[0]
        n_days = max(int(own["day"][-1]) for own in days.values()) - self.first_day + 1
        self.fingerprints = np.zeros((len(starts), n_days), np.uint64)
        self.positions = np.full((len(starts), 3), np.nan)
        for row, station in enumerate(self.stations):
            for day, _, key in sorted(starts[station], reverse=True):
                self.fingerprints[row, days[key]["day"] - self.first_day] += fingerprints.pop(key)
                self.positions[row] = self._selection.sensors.position(channels[key], day) or self.positions[row]
