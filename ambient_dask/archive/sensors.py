"""What is known of each channel over time, from inventories, SAC headers and its code."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ambient_dask.archive.channels import LETTERS, Channel
from ambient_dask.archive.metadata import Epoch, timeline
from ambient_dask.signal.response import Response
from ambient_dask.units import DAY

Orientation = tuple[float, float]  # azimuth and dip, in degrees


@dataclass(frozen=True)
class DayEpoch:
    """A channel epoch as the samples of one day are read with it.

    An `Epoch` is what the metadata say. This is cut to the day, and its orientation is completed from the SAC header
    or the channel's letter. The epochs of a day cover all of it, also where there are no metadata.
    """

    start: float
    stop: float
    """In seconds from midnight."""
    orientation: Orientation | None
    response: Response | None


class _Timeline(NamedTuple):
    epochs: list[Epoch]
    """In order and without overlap."""
    conflicts: list[tuple[float, float]]


class Sensors:
    """The epochs of all channels, each channel's resolved into one timeline."""

    def __init__(self, epochs: Iterable[Epoch], channels: Sequence[Channel]) -> None:
        by_channel = defaultdict(list)
        for epoch in epochs:
            by_channel[epoch.station, epoch.code].append(epoch)
        self._timelines = {key: _Timeline(*timeline(channel_epochs)) for key, channel_epochs in by_channel.items()}

        # By STA or STA.LOC: the networks that have such a station, in the records or in the metadata.
        self._networks: dict[str, set[str]] = defaultdict(set)
        stations = {channel.station for channel in channels} | {station for station, _ in by_channel}
        for station in stations:
            network, _, rest = station.partition(".")
            if network:
                self._networks[rest].add(network)

        # By STA: the epochs without a channel code, which give the position of a station as a whole.
        self._station_epochs: dict[str, list[Epoch]] = defaultdict(list)
        for station, code in sorted(self._timelines):
            if not code:
                self._station_epochs[station.split(".")[1]] += self._timelines[station, code].epochs

        # The sensors that have a channel V or W.
        self._triaxial = {_sensor_of(channel) for channel in channels if channel.code[-1:] in ("V", "W")}

    def name(self, station: str) -> str:
        """A station without a network code belongs to the one network that has its code, if there is one."""
        if station.startswith("."):
            networks = self._networks[station[1:]]
            if len(networks) == 1:
                return min(networks) + station
        return station

    def epochs(self, channel: Channel) -> list[Epoch]:
        """A channel's epochs, in order and without overlap."""
        return self._timeline(channel).epochs

    def conflicts(self, channel: Channel) -> list[tuple[float, float]]:
        """The spans, in seconds since 1970, in which a channel's metadata contradict each other."""
        return self._timeline(channel).conflicts

    def day_epochs(self, channel: Channel, day: int) -> tuple[DayEpoch, ...]:
        """The epochs that cover a day, with a new one wherever the orientation or the response changes."""
        midnight = day * DAY
        epochs = [epoch for epoch in self.epochs(channel) if epoch.start < midnight + DAY and epoch.end > midnight]
        changes: set[float] = {0, DAY}  # whole numbers, and so they stand in the fingerprints
        for epoch in epochs:
            changes.update(min(max(time - midnight, 0), DAY) for time in (epoch.start, epoch.end))
        by_letter = self._orientation_by_letter(channel)

        found: list[DayEpoch] = []
        for start, stop in pairwise(sorted(changes)):
            middle = midnight + (start + stop) / 2
            active = next((epoch for epoch in epochs if epoch.start <= middle < epoch.end), None)
            orientation = _orientation(channel, active, by_letter)
            response = active.response if active else None
            if found and found[-1].orientation == orientation and found[-1].response == response:
                start = found.pop().start
            found.append(DayEpoch(start, stop, orientation, response))
        return tuple(found)

    def position(self, channel: Channel, day: int) -> tuple[float, float, float] | None:
        """Latitude, longitude from -180 to 180, and elevation.

        From the channel's epoch nearest to a day, or else its station's, or else its SAC header.
        """
        channel_epochs = sorted(self.epochs(channel), key=lambda epoch: _seconds_apart(epoch, day))
        sources: list[Epoch | Channel] = [*channel_epochs, *self._epochs_of_station(channel, day), channel]
        elevation = next((source.elevation for source in sources if source.elevation is not None), float("nan"))
        for source in sources:
            latitude = source.latitude
            longitude = source.longitude
            if latitude is None or longitude is None:
                continue
            if abs(latitude) <= 90 and abs(longitude) <= 360:
                if abs(longitude) > 180:
                    longitude = (longitude + 180) % 360 - 180
                return latitude, longitude, elevation
        return None

    def _epochs_of_station(self, channel: Channel, day: int) -> list[Epoch]:
        """Those of a channel's station as a whole: first of its location, then of none, and the nearest in time."""
        network, code, *location = self.name(channel.station).split(".")

        def preference(epoch: Epoch) -> tuple[bool, int, float]:
            epoch_location = epoch.station.split(".")[2:]
            return epoch_location != location, len(epoch_location), _seconds_apart(epoch, day)

        namesakes = self._station_epochs.get(code, ())
        in_network = [epoch for epoch in namesakes if epoch.station.split(".")[0] in (network, "")]
        return sorted(in_network, key=preference)

    def _orientation_by_letter(self, channel: Channel) -> Orientation | None:
        letter = channel.code[-1:]
        # Beside V and W, U is one of three slanted axes, and no vertical.
        if letter == "U" and _sensor_of(channel) in self._triaxial:
            return None
        return LETTERS.get(letter)

    def _timeline(self, channel: Channel) -> _Timeline:
        """Either the records or the metadata may lack the network code."""
        without_network = "." + channel.station.partition(".")[2]
        for station in (self.name(channel.station), channel.station, without_network):
            if (station, channel.code) in self._timelines:
                return self._timelines[station, channel.code]
        return _Timeline([], [])


def _sensor_of(channel: Channel) -> tuple[str, str]:
    """The station, and the code without the letter of the component."""
    return channel.station, channel.code[:-1]


def _seconds_apart(epoch: Epoch, day: int) -> float:
    """Between an epoch and a day. Negative if they overlap."""
    return max(epoch.start - (day + 1) * DAY, day * DAY - epoch.end)


def _orientation(channel: Channel, epoch: Epoch | None, by_letter: Orientation | None) -> Orientation | None:
    """From the inventory, or else the SAC header, or else the channel's last letter. None if that is 1 or 2."""
    usual_dip = by_letter[1] if by_letter else 0.0
    sources: list[Epoch | Channel] = [epoch, channel] if epoch else [channel]
    for source in sources:
        azimuth = source.azimuth
        dip = source.dip
        if azimuth is not None:
            return azimuth or 0.0, usual_dip if dip is None else dip  # -0.0 becomes 0.0, for the fingerprints
        if dip is not None and abs(dip) == 90:  # a vertical needs no azimuth
            return 0.0, dip
    return by_letter
