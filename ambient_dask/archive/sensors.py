"""What is known of each channel over time, from inventories, SAC headers and its own code."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from ambient_dask.archive.channels import LETTERS, Channel
from ambient_dask.archive.metadata import Epoch, timeline
from ambient_dask.config.table import DAY
from ambient_dask.kernels.response import Response

Orientation = tuple[float, float]  # azimuth and dip


@dataclass(frozen=True)
class Setup:
    """How a sensor stood from `start` to `stop`, in seconds of one day."""

    start: float
    stop: float
    orientation: Orientation | None
    response: Response | None


class Sensors:
    """The epochs of all channels, each channel's resolved into one timeline."""

    def __init__(self, epochs: Iterable[Epoch], stations: Iterable[str]) -> None:
        by_channel = defaultdict(list)
        for epoch in epochs:
            by_channel[epoch.station, epoch.code].append(epoch)
        self._timelines = {key: timeline(own) for key, own in by_channel.items()}
        self._networks: dict[str, set[str]] = defaultdict(set)
        for station in {*stations, *(station for station, _ in by_channel)}:
            network, _, rest = station.partition(".")
            self._networks[rest] |= {network} - {""}

    def name(self, station: str) -> str:
        """A station without a network code belongs to the one network that has its code, if there is one."""
        if station.startswith(".") and len(networks := self._networks[station[1:]]) == 1:
            return min(networks) + station
        return station

    def epochs(self, channel: Channel) -> list[Epoch]:
        """A channel's epochs, in order and without overlap."""
        return self._timeline(channel)[0]

    def conflicts(self, channel: Channel) -> list[tuple[float, float]]:
        """The spans in which a channel's metadata contradict each other."""
        return self._timeline(channel)[1]

    def setups(self, channel: Channel, day: int) -> tuple[Setup, ...]:
        """The setups that cover a day."""
        epochs = [e for e in self.epochs(channel) if e.start < (day + 1) * DAY and e.end > day * DAY]
        changes = {min(max(time - day * DAY, 0), DAY) for e in epochs for time in (e.start, e.end)}
        setups: list[Setup] = []
        for start, stop in pairwise(sorted({0, DAY, *changes})):
            epoch = next((e for e in epochs if e.start <= day * DAY + (start + stop) / 2 < e.end), None)
            sensor = orientation(channel, epoch), epoch.response if epoch else None
            if setups and (setups[-1].orientation, setups[-1].response) == sensor:
                start = setups.pop().start
            setups.append(Setup(start, stop, *sensor))
        return tuple(setups)

    def position(self, channel: Channel, day: int) -> tuple[float, float, float] | None:
        """Latitude, longitude from -180 to 180, and elevation, from the epoch nearest to a day."""
        station = self.name(channel.station)
        site = self._timelines.get((".".join(station.split(".")[:2]), ""), ([], []))[0]
        epochs = sorted(self.epochs(channel) or site, key=lambda e: max(e.start - (day + 1) * DAY, day * DAY - e.end))
        sources: list[Epoch | Channel] = [*epochs, channel]
        for source in sources:
            if source.latitude is not None and source.longitude is not None and abs(source.latitude) <= 90:
                longitude = source.longitude if abs(source.longitude) <= 180 else (source.longitude + 180) % 360 - 180
                return (source.latitude, longitude, float("nan") if source.elevation is None else source.elevation)
        return None

    def _timeline(self, channel: Channel) -> tuple[list[Epoch], list[tuple[float, float]]]:
        own = self._timelines.get((self.name(channel.station), channel.code))
        return own or self._timelines.get((channel.station, channel.code), ([], []))


def orientation(channel: Channel, epoch: Epoch | None) -> Orientation | None:
    """From the inventory, or else the SAC header, or else the channel's last letter. None if that is 1 or 2."""
    by_letter = LETTERS.get(channel.code[-1:])
    usual_dip = by_letter[1] if by_letter else 0.0
    for azimuth, dip in ([(epoch.azimuth, epoch.dip)] if epoch else []) + [(channel.azimuth, channel.dip)]:
        dip = usual_dip if dip is None and azimuth is not None else dip
        if dip is not None and (azimuth is not None or abs(dip) == 90):
            return azimuth or 0.0, dip
    return by_letter
