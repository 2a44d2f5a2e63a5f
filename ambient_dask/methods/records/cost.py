"""What reading the records costs, for `plan`."""

from ambient_dask.archive.channels import rank
from ambient_dask.archive.index import Index
from ambient_dask.engine.cost import Cost, Workload
from ambient_dask.units import DAY

PER_RAW_SAMPLE = 28.0  # units of work, to decode and to resample
PER_RECORD_SAMPLE = 165.0  # to detrend, and to remove the response
BYTES_PER_RAW_SAMPLE = 8  # of memory, while a station-day is made
BYTES_PER_RECORD_SAMPLE = 4  # single precision


def reading_cost(index: Index, patterns: tuple[str, ...], load: Workload) -> Cost:
    """Of the channels that match these patterns. The time that records.preprocess takes is unknown, and left out."""
    channels = [channel for channel in index.channels().values() if rank(channel.code, patterns) is not None]
    n_stations = len({channel.station for channel in channels})
    raw_samples = DAY * sum(channel.rate for channel in channels) / max(1, n_stations)  # of a mean station-day
    record_samples = load.stored_bytes / BYTES_PER_RECORD_SAMPLE  # of all station-days
    work = PER_RAW_SAMPLE * raw_samples * load.station_days + PER_RECORD_SAMPLE * record_samples
    return Cost(work, memory=BYTES_PER_RAW_SAMPLE * raw_samples)
