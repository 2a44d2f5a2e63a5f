"""The stations and days that an archive offers under a project's settings, laid out for a run."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambient_dask.archive.channel_files import ChannelInFile, choose_channels
from ambient_dask.archive.index import Index
from ambient_dask.archive.selection import Selection
from ambient_dask.archive.settings import DataSettings
from ambient_dask.engine.fingerprints import Fingerprints
from ambient_dask.methods.records.settings import RecordsSettings
from ambient_dask.methods.records.station_day import StationDay

COMPONENTS = "ZNE12P"  # in their stored order


class _ChannelStart(NamedTuple):
    """Orders the channels of a station: the first gives the station its first day and its position."""

    day: int
    description: str
    """Decides between channels of one first day, in a way that does not depend on the order of the scan."""
    key: int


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
        selection = Selection(index, data)
        self.settings = records.at_rate(records.sampling_rate or selection.default_rate(), lowest_needed)
        fingerprints, components = selection.vet(self.settings.sampling_rate, self.settings.remove_response)
        self.skipped = selection.skipped
        letters = {letter for key in selection.days for letter in components[key]}
        self.components = "".join(letter for letter in COMPONENTS if letter in letters)

        self._index = index
        self._patterns = data.channels
        self._selection = selection
        self._station_of = {key: selection.station(key) for key in selection.days}
        self._cached_day: int | None = None
        self._cached_files: dict[str, list[ChannelInFile]] = {}
        self._lay_out(fingerprints)

    def station_days(self, day: int, stations: Sequence[str]) -> list[StationDay | None]:
        """What to read for each of these stations on a day, or None where there is nothing."""
        files = self._files_on(day)
        jobs: list[StationDay | None] = []
        for station in stations:
            if station in files:
                channels = choose_channels(files[station], day, self._selection.sensors, self._patterns)
                jobs.append(StationDay(station, day, tuple(channels)))
            else:
                jobs.append(None)
        return jobs

    def _files_on(self, day: int) -> dict[str, list[ChannelInFile]]:
        """By station. The last day's are kept, since a day is often asked for a block at a time."""
        if day != self._cached_day:
            files = defaultdict(list)
            for key, path, digest, seconds in self._index.files_on(day):
                if self._selection.has(key, day):
                    entry = ChannelInFile(self._selection.channels[key], path, digest, seconds)
                    files[self._station_of[key]].append(entry)
            self._cached_day = day
            self._cached_files = files
        return self._cached_files

    def _lay_out(self, channel_fingerprints: dict[int, Fingerprints]) -> None:
        """Set the stations, their positions, the days and the fingerprints. The argument is emptied, to save memory."""
        selection = self._selection
        starts: dict[str, list[_ChannelStart]] = defaultdict(list)
        for key, coverage in selection.days.items():
            start = _ChannelStart(int(coverage["day"][0]), repr(selection.channels[key]), key)
            starts[self._station_of[key]].append(start)
        first_days = {station: min(channel_starts).day for station, channel_starts in starts.items()}
        last_day = max(int(coverage["day"][-1]) for coverage in selection.days.values())

        self.stations = sorted(starts, key=lambda station: (first_days[station], station))
        self.first_day = min(first_days.values())
        self.fingerprints = np.zeros((len(starts), last_day - self.first_day + 1), np.uint64)
        self.positions = np.full((len(starts), 3), np.nan)
        for row, station in enumerate(self.stations):
            # Backwards, so that the position of the first channel that has one is written last.
            for day, _, key in sorted(starts[station], reverse=True):
                columns = selection.days[key]["day"] - self.first_day
                self.fingerprints[row, columns] += channel_fingerprints.pop(key)
                if position := selection.sensors.position(selection.channels[key], day):
                    self.positions[row] = position
