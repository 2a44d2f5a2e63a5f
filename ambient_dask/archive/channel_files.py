"""Which of a station's sensors are read on a day, and from which files."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ambient_dask.archive.channels import SEISMOMETERS, Channel, HeaderOrientation, is_pressure, rank
from ambient_dask.archive.sensors import DayEpoch, Sensors
from ambient_dask.units import DAY


@dataclass(frozen=True)
class ChannelFiles:
    """Where one channel's samples of a day are, and the metadata with which to read them."""

    code: str
    stations: frozenset[str]
    """The names that the station has in the files."""
    files: tuple[tuple[str, int], ...]
    """Path and digest."""
    epochs: tuple[tuple[HeaderOrientation, tuple[DayEpoch, ...]], ...]
    """The day's epochs under each orientation that the files' headers give. Only SAC files give more than one."""


class ChannelInFile(NamedTuple):
    """One file's data of one channel on one day."""

    channel: Channel
    path: str
    digest: int
    seconds: float


Sensor = Mapping[str, Sequence[ChannelInFile]]  # by channel code


def choose_channels(
    available: Sequence[ChannelInFile], day: int, sensors: Sensors, patterns: tuple[str, ...]
) -> Iterator[ChannelFiles]:
    """The channels of a station's best seismometer, and of its best pressure gauge."""
    # A seismometer's channels share all but their last letter. Each pressure channel is a gauge by itself.
    seismometers: dict[str, dict[str, list[ChannelInFile]]] = defaultdict(dict)
    gauges: dict[str, dict[str, list[ChannelInFile]]] = defaultdict(dict)
    for entry in available:
        code = entry.channel.code
        sensor = gauges[code] if is_pressure(code) else seismometers[code[:-1]]
        sensor.setdefault(code, []).append(entry)

    for candidates in (seismometers, gauges):
        if candidates:
            best = _best(list(candidates.values()), patterns)
            for code in sorted(best):
                yield _channel_files(code, best[code], day, sensors)


def _channel_files(code: str, entries: Sequence[ChannelInFile], day: int, sensors: Sensors) -> ChannelFiles:
    files = dict.fromkeys((entry.path, entry.digest) for entry in entries)  # each once, in order
    by_orientation = {entry.channel.header_orientation: entry.channel for entry in entries}
    epochs = [(orientation, sensors.day_epochs(channel, day)) for orientation, channel in by_orientation.items()]
    return ChannelFiles(
        code=code,
        stations=frozenset(entry.channel.station for entry in entries),
        files=tuple(files),
        epochs=tuple(epochs),
    )


def _best(candidates: Sequence[Sensor], patterns: tuple[str, ...]) -> Sensor:
    """The earlier pattern wins, then the higher gain, then more channels, then the lower rate.

    A sensor with under half the best coverage gives way.
    """
    if len(candidates) == 1:
        return candidates[0]

    def priority(sensor: Sensor) -> tuple:
        first_code = min(sensor)
        pattern = min(rank(code, patterns) or 0 for code in sensor)
        instrument = SEISMOMETERS.find(first_code[1:2])
        rate = min(entry.channel.rate for entry in sensor[first_code])
        return pattern, instrument, -len(sensor), rate, first_code

    most = max(map(_coverage, candidates))
    well_covered = [sensor for sensor in candidates if _coverage(sensor) >= most / 2]
    return min(well_covered, key=priority)


def _coverage(sensor: Sensor) -> float:
    """The seconds of data of a sensor's fullest channel. Repeated data cannot make it more than a day."""
    seconds = [sum(entry.seconds for entry in entries) for entries in sensor.values()]
    return min(DAY, max(seconds))
