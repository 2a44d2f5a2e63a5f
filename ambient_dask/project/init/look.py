"""What a folder holds, as far as `init` needs to know: stations, channels, days and distances."""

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
        # There are no usable records. The scan has noted which files it refused for being correlations.
        has_correlations = any(CORRELATION in fault for fault in index.faults().values())
        if not has_correlations:
            raise
        data = data.model_copy(update={"paths": (), "correlations": data.paths})
        collection = Collection(scan_correlations(data, exclude, mapper=mapper), data)
        locate(collection, data, index)
        found = _correlations(collection)
    found.skipped += [Skipped(path, "", f"cannot be read: {why}") for path, why in index.unreadable.items()]
    return found


def _records(selection: Selection) -> Findings:
    """Gather what the channels offer by station."""
    _, letters_by_channel = selection.vet(sampling_rate=None, remove_response=False)
    stations: dict[str, Station] = defaultdict(Station)
    rates_by_code = defaultdict(set)
    seconds_per_day = []  # of each channel

    for key, channel_days in selection.days.items():
        channel = selection.channels[key]
        letters = letters_by_channel[key]
        days = channel_days["day"]
        rates_by_code[channel.code].add(channel.rate)
        # The upper quartile, so that the partial days at either end of a deployment do not count.
        seconds_per_day.append(np.quantile(channel_days["seconds"], 0.75))

        station = stations[selection.station(key)]
        station.rate = max(station.rate, channel.rate)
        station.letters |= letters
        station.days = np.union1d(station.days, days)
        station.position = selection.sensors.position(channel, int(days[0])) or station.position
        for epoch in selection.sensors.epochs(channel):
            if not epoch.response:
                continue
            # Day d lasts from d to d + 1, and counts if the epoch covers any of it.
            in_epoch = (days + 1 > epoch.start / DAY) & (days < epoch.end / DAY)
            station.days_with_response = np.union1d(station.days_with_response, days[in_epoch])
            if in_epoch.any():
                station.letters_with_response |= letters

    stations = dict(sorted(stations.items()))
    return Findings(
        stations=stations,
        distances=_distances(stations),
        channels=dict(sorted(rates_by_code.items())),
        skipped=selection.skipped,
        seconds=min(float(np.median(seconds_per_day)), DAY),
    )


def _distances(stations: dict[str, Station]) -> NDArray[np.float64]:
    """The distance, in km, of each pair of stations that have data on the same day."""
    first_day = min(station.days[0] for station in stations.values())
    last_day = max(station.days[-1] for station in stations.values())
    # Shape (station, day), in floats so that BLAS does the product.
    has_data = np.zeros((len(stations), last_day - first_day + 1), np.float32)
    for row, station in enumerate(stations.values()):
        has_data[row, station.days - first_day] = 1
    shared_days = has_data @ has_data.T
    index_a, index_b = np.nonzero(np.triu(shared_days, k=1))

    latitude, longitude, _ = np.array([station.position for station in stations.values()]).T
    coords = {"station": list(stations), "latitude": ("station", latitude), "longitude": ("station", longitude)}
    return pair_table(xr.Dataset(coords=coords), index_a, index_b).distance.values


def _correlations(collection: Collection) -> Findings:
    """Gather what the files of correlations offer by station."""
    stations: dict[str, Station] = defaultdict(Station)
    for pair, days in collection.files.items():
        for name in pair:
            station = stations[name]
            station.rate = collection.rate
            station.days = np.union1d(station.days, list(days))
            latitude, longitude = collection.positions.get(name, (np.nan, np.nan))
            station.position = (latitude, longitude, np.nan)
    _, pairs = imported_tables(collection)
    return Findings(
        stations=dict(sorted(stations.items())),
        distances=pairs.distance.values,
        channels={component: {collection.rate} for component in collection.components},
        skipped=collection.skipped,
        max_lag=collection.reach / collection.rate,
    )
