"""What is known of each channel over time, from inventories, SAC headers and its own code."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from ambient_dask.archive.channels import LETTERS, Channel
from ambient_dask.archive.metadata import Epoch, timeline
from ambient_dask.signal.response import Response
from ambient_dask.units import DAY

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

    def __init__(self, epochs: Iterable[Epoch], channels: Sequence[Channel]) -> None:
        by_channel = defaultdict(list)
        for epoch in epochs:
            by_channel[epoch.station, epoch.code].append(epoch)
        self._timelines = {key: timeline(own) for key, own in by_channel.items()}
        self._networks: dict[str, set[str]] = defaultdict(set)
        for station in {*(channel.station for channel in channels), *(station for station, _ in by_channel)}:
            network, _, rest = station.partition(".")
            self._networks[rest] |= {network} - {""}
        self._sites: dict[str, list[Epoch]] = defaultdict(list)
        for (station, code), (own, _) in sorted(self._timelines.items(), key=lambda item: item[0]):
            self._sites[station.split(".")[1]] += [] if code else own
        self._triaxial = {
            (channel.station, channel.code[:-1]) for channel in channels if channel.code[-1:] in ("V", "W")
        }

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
        # Beside V and W, U is one of three slanted axes, and no vertical.
        slanted = channel.code[-1:] == "U" and (channel.station, channel.code[:-1]) in self._triaxial
        by_letter = None if slanted else LETTERS.get(channel.code[-1:])
        setups: list[Setup] = []
        for start, stop in pairwise(sorted({0, DAY, *changes})):
            epoch = next((e for e in epochs if e.start <= day * DAY + (start + stop) / 2 < e.end), None)
            sensor = _orientation(channel, epoch, by_letter), epoch.response if epoch else None
            if setups and (setups[-1].orientation, setups[-1].response) == sensor:
                start = setups.pop().start
            setups.append(Setup(start, stop, *sensor))
        return tuple(setups)

    def position(self, channel: Channel, day: int) -> tuple[float, float, float] | None:
        """Latitude, longitude from -180 to 180, and elevation.

        From the channel's epoch nearest to a day, or else its station's, or else its SAC header.
        """
        network, code, *_ = (station := self.name(channel.station)).split(".")

        def apart(epoch: Epoch) -> float:
            return max(epoch.start - (day + 1) * DAY, day * DAY - epoch.end)

        site = [epoch for epoch in self._sites.get(code, ()) if epoch.station.split(".")[0] in (network, "")]
        site.sort(key=lambda e: (e.station.split(".")[2:] != station.split(".")[2:], e.station.count("."), apart(e)))
        sources: list[Epoch | Channel] = [*sorted(self.epochs(channel), key=apart), *site, channel]
        elevation = next((source.elevation for source in sources if source.elevation is not None), float("nan"))
        for source in sources:
            latitude, longitude = source.latitude, source.longitude
            if latitude is not None and longitude is not None and abs(latitude) <= 90 and abs(longitude) <= 360:
                return latitude, longitude if abs(longitude) <= 180 else (longitude + 180) % 360 - 180, elevation
        return None

    def _timeline(self, channel: Channel) -> tuple[list[Epoch], list[tuple[float, float]]]:
        names = self.name(channel.station), channel.station, "." + channel.station.partition(".")[2]
        return next(filter(None, (self._timelines.get((name, channel.code)) for name in names)), ([], []))


def _orientation(channel: Channel, epoch: Epoch | None, by_letter: Orientation | None) -> Orientation | None:
    """From the inventory, or else the SAC header, or else the channel's last letter. None if that is 1 or 2."""
    usual_dip = by_letter[1] if by_letter else 0.0
    for azimuth, dip in ([(epoch.azimuth, epoch.dip)] if epoch else []) + [(channel.azimuth, channel.dip)]:
        dip = usual_dip if dip is None and azimuth is not None else dip
        if dip is not None and (azimuth is not None or abs(dip) == 90):
            return azimuth or 0.0, dip
    return by_letter
