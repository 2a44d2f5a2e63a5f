"""Looking at a folder for `init`."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.archive.correlations.collection import Collection
from ambient_dask.archive.correlations.locate import locate
from ambient_dask.archive.correlations.scan import scan_correlations
from ambient_dask.archive.index import Index, Mapper
from ambient_dask.archive.sac import CORRELATION
from ambient_dask.archive.scan import scan
from ambient_dask.archive.selection import Selection
from ambient_dask.archive.settings import DataSettings
from ambient_dask.common.findings import Findings, Station
from ambient_dask.common.imported import imported_tables
from ambient_dask.common.pairs import pair_table
from ambient_dask.engine.skipped import Skipped
from ambient_dask.errors import UsageError
from ambient_dask.units import DAY


def look(index: Index, data: DataSettings, exclude: Path, mapper: Mapper = map) -> Findings:
    """Scan data.paths into the index. A folder without records may hold correlations."""
    scan(index, data, True, exclude, mapper)
    try:
        found = _records(Selection(index, data))
    except UsageError:
        if not any(CORRELATION in fault for fault in index.faults().values()):
            raise
        data = data.model_copy(update={"paths": (), "correlations": data.paths})
        collection = Collection(scan_correlations(data, exclude, mapper=mapper), data)
        locate(collection, data, index)
        found = _correlations(collection)
    found.skipped += [Skipped(path, "", f"cannot be read: {why}") for path, why in index.unreadable.items()]
    return found


def _records(selection: Selection) -> Findings:
    _, letters = selection.vet(sampling_rate=None, remove_response=False)
    stations: dict[str, Station] = defaultdict(Station)
    channels, seconds = defaultdict(set), []
    for key, own in selection.days.items():
        channel, station, days = selection.channels[key], stations[selection.station(key)], own["day"]
        station.rate = max(station.rate, channel.rate)
        station.letters |= letters[key]
        station.days = np.union1d(station.days, days)
        for epoch in selection.sensors.epochs(channel):
            if epoch.response:
                covered = days[(days + 1 > epoch.start / DAY) & (days < epoch.end / DAY)]
                station.days_with_response = np.union1d(station.days_with_response, covered)
                station.letters_with_response |= letters[key] if len(covered) else set()
        station.position = selection.sensors.position(channel, int(days[0])) or station.position
        channels[channel.code].add(channel.rate)
        seconds.append(np.quantile(own["seconds"], 0.75))
    stations = dict(sorted(stations.items()))
    usual = min(float(np.median(seconds)), DAY)
    return Findings(stations, _distances(stations), dict(sorted(channels.items())), selection.skipped, usual)


def _distances(stations: dict[str, Station]) -> NDArray[np.float64]:
    """km, of the pairs that have data on the same day."""
    first = min(station.days[0] for station in stations.values())
    live = np.zeros((len(stations), max(s.days[-1] for s in stations.values()) - first + 1), np.float32)
    for row, station in zip(live, stations.values(), strict=True):
        row[station.days - first] = 1
    latitude, longitude, _ = np.array([station.position for station in stations.values()]).T
    coords = {"station": list(stations), "latitude": ("station", latitude), "longitude": ("station", longitude)}
    return pair_table(xr.Dataset(coords=coords), *np.nonzero(np.triu(live @ live.T, 1))).distance.values


def _correlations(collection: Collection) -> Findings:
    stations: dict[str, Station] = defaultdict(Station)
    for pair, days in collection.sources.items():
        for name in pair:
            stations[name].rate = collection.rate
            stations[name].days = np.union1d(stations[name].days, list(days))
            stations[name].position = (*collection.positions.get(name, (np.nan, np.nan)), np.nan)
    return Findings(
        dict(sorted(stations.items())),
        imported_tables(collection)[1].distance.values,
        {component: {collection.rate} for component in collection.components},
        collection.skipped,
        max_lag=collection.reach / collection.rate,
    )
