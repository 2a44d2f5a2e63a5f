"""Which of a station's sensors are read on a day."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ambient_dask.archive.channels import SEISMOMETERS, Channel, Heading, is_pressure, rank
from ambient_dask.archive.sensors import Sensors, Setup
from ambient_dask.units import DAY


@dataclass(frozen=True)
class Feed:
    """Where one channel's samples of a day are, and how to read them."""

    code: str
    stations: frozenset[str]
    """The names that the station has in the files."""
    files: tuple[tuple[str, int], ...]
    """Path and digest."""
    setups: tuple[tuple[Heading, tuple[Setup, ...]], ...]
    """The day's setups under each heading that the files give. Only SAC files give more than one."""


class Offer(NamedTuple):
    """One file's data of one channel on one day."""

    channel: Channel
    path: str
    digest: int
    seconds: float


Sensor = Mapping[str, Sequence[Offer]]  # by channel code


def choose_feeds(offers: Sequence[Offer], day: int, sensors: Sensors, patterns: tuple[str, ...]) -> Iterator[Feed]:
    """The channels of a station's best seismometer, and of its best pressure gauge."""
    kinds: dict[bool, dict[str, dict[str, list[Offer]]]] = {False: {}, True: {}}
    for offer in offers:
        code = offer.channel.code
        pressure = is_pressure(code)
        kinds[pressure].setdefault(code if pressure else code[:-1], defaultdict(list))[code].append(offer)
    for kind in filter(None, kinds.values()):
        for code, own in sorted(_best(list(kind.values()), patterns).items()):
            channels = {offer.channel.heading: offer.channel for offer in own}
            yield Feed(
                code,
                frozenset(offer.channel.station for offer in own),
                tuple(dict.fromkeys((offer.path, offer.digest) for offer in own)),
                tuple((heading, sensors.setups(channel, day)) for heading, channel in channels.items()),
            )


def _best(candidates: Sequence[Sensor], patterns: tuple[str, ...]) -> Sensor:
    """The earlier pattern, then the higher gain, then more channels, then the lower rate.

    A sensor with under half the best coverage gives way.
    """
    if len(candidates) == 1:
        return candidates[0]

    def priority(sensor: Sensor) -> tuple:
        code = min(sensor)
        pattern = min(rank(code, patterns) or 0 for code in sensor)
        rate = min(offer.channel.rate for offer in sensor[code])
        return pattern, SEISMOMETERS.find(code[1:2]), -len(sensor), rate, code

    most = max(map(_seconds, candidates))
    return min((sensor for sensor in candidates if _seconds(sensor) >= most / 2), key=priority)


def _seconds(sensor: Sensor) -> float:
    return max(min(DAY, sum(offer.seconds for offer in own)) for own in sensor.values())
