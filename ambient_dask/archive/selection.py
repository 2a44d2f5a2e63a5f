"""The channel-days of an index that pass a project's settings, and the reason for each one that does not."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.channels import SLOWER, Channel, is_pressure, is_seismic, rank, station_matches
from ambient_dask.archive.index import Index
from ambient_dask.archive.sensors import DayEpoch, Sensors
from ambient_dask.archive.settings import DataSettings
from ambient_dask.archive.stray_days import stray_days
from ambient_dask.engine.days import EPOCH, day_text, days_text
from ambient_dask.engine.fingerprints import Fingerprints, fingerprint_of, scramble
from ambient_dask.engine.skipped import Skipped
from ambient_dask.errors import AmbientDaskError, UsageError
from ambient_dask.signal.orientation import direction
from ambient_dask.units import DAY

HIGHEST_DEFAULT_RATE = 20.0  # Hz
LEAST_SECONDS = 60  # less of a day than this is the spill of its neighbour's file
OPEN_END = 1e12  # s from 1970: an epoch's start or end beyond this is no date

# The reasons for which a channel-day is left out.
NOT_STATION = "not in data.stations"
NOT_CHANNEL = "not in data.channels"
NOT_DATE = "outside data.start to data.end"
NOT_SEISMIC = "neither ground motion nor water pressure"
STRAY = "dated far from all other data, as by a clock that was not set (give data.start and data.end to keep it)"
TOO_SLOW = "sampled more slowly than records.sampling_rate"
TOO_SHORT = f"less than {LEAST_SECONDS} s of data on the day"
NO_RESPONSE = "no response"
NO_ORIENTATION = "unknown orientation"

ASKED_FOR = (NOT_STATION, NOT_CHANNEL, NOT_DATE)  # by the user, and so not listed among what was skipped
# In the order of the tests. When nothing is left, the last test that removed anything gives the advice.
ADVICE = {
    NOT_STATION: "Widen data.stations.",
    NOT_CHANNEL: "Widen data.channels.",
    NOT_DATE: "Widen data.start and data.end.",
    TOO_SLOW: "Lower records.sampling_rate.",
    NO_RESPONSE: "Give the responses in data.inventory, or set records.remove_response = false.",
    NO_ORIENTATION: "Give the azimuths and dips in data.inventory.",
}


class Selection:
    """Starts with all that [data] asks for. `vet` then takes out what [records] cannot use.

    A `key` is the number of a channel in the index.

    Attributes
    ----------
    channels
        By key.
    days
        By the key of each channel that is left: its rows of `Index.coverage`, in order of time.
    sensors
        The metadata of the channels.
    skipped
        The files and channel-days that were left out, or are in doubt.
    """

    def __init__(self, index: Index, data: DataSettings) -> None:
        self.skipped = [Skipped(path, "", fault) for path, fault in index.faults().items()]
        self.channels = index.channels()
        self.days = _by_channel(index.coverage())
        self.sensors = Sensors(index.epochs(), [self.channels[key] for key in self.days])

        # For the message when nothing is left.
        self._unreadable = index.unreadable
        self._removed: Counter[str] = Counter()
        self._found = self._describe()

        self._apply_data_settings(data)
        self._refuse_if_empty()
        if not (data.start and data.end):
            self._remove_strays()

    def station(self, key: int) -> str:
        """The name of a channel's station."""
        return self.sensors.name(self.channels[key].station)

    def has(self, key: int, day: int) -> bool:
        """Whether a channel's data of a day are left."""
        if key not in self.days:
            return False
        days = self.days[key]["day"]
        nearest = bisect_left(days, day, hi=len(days) - 1)
        return bool(days[nearest] == day)

    def fastest_rates(self) -> dict[str, float]:
        """Each station's highest rate, in Hz."""
        fastest: dict[str, float] = {}
        for key, coverage in self.days.items():
            if coverage["seconds"].max() >= LEAST_SECONDS:
                station = self.station(key)
                rate = float(f"{self.channels[key].rate:.4g}")  # a measured 19.99998 Hz stands for 20
                fastest[station] = max(fastest.get(station, 0), rate)
        return fastest

    def default_rate(self) -> float:
        """The highest that every station offers, with a whole number of samples in a day."""
        rate = min([*self.fastest_rates().values(), HIGHEST_DEFAULT_RATE])
        samples_per_day = max(1, round(rate * DAY))
        return samples_per_day / DAY

    def vet(
        self, sampling_rate: float | None, remove_response: bool
    ) -> tuple[dict[int, Fingerprints], dict[int, set[str]]]:
        """Remove the days that cannot be used.

        Returns, by key, the fingerprints of the other days' files and metadata, and the components that the channel
        contributes to.
        """
        fingerprints = {}
        components = {}
        slowest = SLOWER * (sampling_rate or 0)
        for key in list(self.days):
            # Each test may take the channel's last day, and with it the channel.
            rate = self.channels[key].rate
            self._remove(key, rate < slowest, TOO_SLOW, detail=f"{rate:g} Hz")
            if key in self.days:
                self._remove(key, self.days[key]["seconds"] < LEAST_SECONDS, TOO_SHORT)
            if key in self.days:
                fingerprints[key], components[key] = self._vet_metadata(key, remove_response)
            if key in self.days:
                self._report_conflicts(key)
        self._refuse_if_empty()
        return fingerprints, components

    def _remove(self, key: int, gone: NDArray[np.bool_] | bool, reason: str, detail: str = "") -> None:
        """Take some days from a channel, or with `gone` = True all of them."""
        if key not in self.days or not np.any(gone):
            return
        coverage = self.days.pop(key)
        gone = np.broadcast_to(gone, coverage.shape)
        self._removed[reason] += int(gone.sum())
        if reason not in ASKED_FOR:
            self._report(key, coverage["day"][gone], f"{reason}: {detail}" if detail else reason)
        if not gone.all():
            self.days[key] = coverage[~gone]

    def _report(self, key: int, days: NDArray[np.integer], reason: str) -> None:
        what = f"{self.station(key)} {self.channels[key].code}"
        self.skipped.append(Skipped(what, days_text(days), reason))

    def _apply_data_settings(self, data: DataSettings) -> None:
        first_day = ((data.start or date.min) - EPOCH).days
        last_day = ((data.end or date.max) - EPOCH).days
        for key, coverage in list(self.days.items()):
            code = self.channels[key].code
            days = coverage["day"]
            self._remove(key, not station_matches(self.station(key), data.stations), NOT_STATION)
            self._remove(key, rank(code, data.channels) is None, NOT_CHANNEL)
            self._remove(key, (days < first_day) | (days > last_day), NOT_DATE)
            self._remove(key, not (is_seismic(code) or is_pressure(code)), NOT_SEISMIC)

    def _remove_strays(self) -> None:
        strays = stray_days(self.days.values(), today=(date.today() - EPOCH).days)
        if len(strays):
            for key, coverage in list(self.days.items()):
                self._remove(key, np.isin(coverage["day"], strays), STRAY)

    def _vet_metadata(self, key: int, remove_response: bool) -> tuple[Fingerprints, set[str]]:
        """Remove a channel's days that lack a response or an orientation. Returns its entries in `vet`'s result."""
        channel = self.channels[key]
        coverage = self.days[key]
        metadata_fingerprints = np.zeros(len(coverage), np.uint64)
        no_response = np.zeros(len(coverage), bool)
        no_orientation = np.zeros(len(coverage), bool)
        components: set[str] = set()
        for days, epochs in self._days_with_same_epochs(channel, coverage["day"]):
            metadata_fingerprints[days] = _fingerprint_of_epochs(channel.code, epochs)
            if remove_response and not any(epoch.response for epoch in epochs):
                no_response[days] = True
            else:
                letters = _components(channel.code, epochs)
                components |= letters
                no_orientation[days] = not letters

        faults = (epoch.fault for epoch in self.sensors.epochs(channel) if epoch.fault)
        self._remove(key, no_response, NO_RESPONSE, detail=next(faults, "no metadata for that time"))
        self._remove(key, no_orientation[~no_response], NO_ORIENTATION)

        # A day's fingerprint is of its files, its metadata and its date, since one file may hold many days.
        fingerprints = scramble(coverage["digest"], metadata_fingerprints)
        fingerprints = scramble(fingerprints, coverage["day"].astype(np.uint64))
        return fingerprints[~(no_response | no_orientation)], components

    def _days_with_same_epochs(
        self, channel: Channel, days: NDArray[np.int32]
    ) -> Iterator[tuple[slice, tuple[DayEpoch, ...]]]:
        """Runs of `days` between changes of the metadata, so that years of days are vetted in a few steps."""
        times = [time for epoch in self.sensors.epochs(channel) for time in (epoch.start, epoch.end)]
        change_days = [time // DAY for time in times if abs(time) < OPEN_END]
        # The day of a change is a run by itself.
        before = days.searchsorted(change_days, "left")
        after = days.searchsorted(change_days, "right")
        for start, stop in pairwise(np.unique([0, len(days), *before, *after])):
            yield slice(start, stop), self.sensors.day_epochs(channel, int(days[start]))

    def _report_conflicts(self, key: int) -> None:
        days = self.days[key]["day"].astype(np.int64)  # seconds since 1970 overflow 32 bits
        touched = np.zeros(len(days), bool)
        for start, end in self.sensors.conflicts(self.channels[key]):
            touched |= (days * DAY < end) & ((days + 1) * DAY > start)
        if touched.any():
            reason = "epochs overlap with different responses or orientations: the one that starts later is used"
            self._report(key, days[touched], reason)

    def _describe(self) -> str:
        """A sentence on the channels and days that are left, or nothing if there are none."""
        if not self.days:
            return ""
        codes = sorted({self.channels[key].code for key in self.days})
        first_day = min(int(coverage["day"][0]) for coverage in self.days.values())
        last_day = max(int(coverage["day"][-1]) for coverage in self.days.values())
        return f"The files hold {', '.join(codes[:20])} from {day_text(first_day)} to {day_text(last_day)}."

    def _refuse_if_empty(self) -> None:
        if self.days:
            return
        details = [f"{path} cannot be read: {reason}" for path, reason in list(self._unreadable.items())[:5]]
        if self._found:
            details.append(self._found)
            details += [f"{count} channel-days: {reason}" for reason, count in self._removed.items()]
            applicable = [advice for reason, advice in ADVICE.items() if reason in self._removed]
            advice = applicable[-1] if applicable else "Give other data.paths."
        else:
            details += [f"{entry.what}: {entry.reason}" for entry in self.skipped[:5]]
            advice = "Point data.paths at miniSEED, SEED or SAC records."
        lines = ["No records are left to work on.", *(f"  {detail}" for detail in details), advice]
        # A file that cannot be read just now is a failure, and no mistake of the user's.
        error = AmbientDaskError if self._unreadable else UsageError
        raise error("\n".join(lines))


def _by_channel(coverage: NDArray[np.void]) -> dict[int, NDArray[np.void]]:
    """The rows of `Index.coverage` by key, each channel's in order of time."""
    order = np.lexsort((coverage["day"], coverage["channel"]))
    counts = np.bincount(coverage["channel"])
    stops = np.cumsum(counts)
    starts = stops - counts
    return {key: coverage[order[starts[key] : stops[key]]] for key in np.flatnonzero(counts).tolist()}


def _fingerprint_of_epochs(code: str, epochs: Sequence[DayEpoch]) -> Fingerprints:
    """Of the metadata with which a channel is read on a day, shape (1,). Stored work depends on every detail."""
    orientations = [(epoch.start, epoch.stop, epoch.orientation) for epoch in epochs]
    fingerprint = np.array([fingerprint_of([code, *orientations])])
    for epoch in epochs:
        table = epoch.response.table if epoch.response else None
        fingerprint = scramble(fingerprint, fingerprint_of(table))
    return fingerprint


def _components(code: str, epochs: Sequence[DayEpoch]) -> set[str]:
    """The components to which a channel may contribute."""
    if is_pressure(code):
        return {"P"}
    letter = code[-1:]
    directions = [direction(*epoch.orientation) for epoch in epochs if epoch.orientation]
    if not directions:
        return {letter} if letter in ("1", "2") else set()
    has_vertical_part = any(up for up, _, _ in directions)
    has_horizontal_part = any(north or east for _, north, east in directions)
    # The letter counts too, since it takes the place of directions that cannot be true.
    components = set()
    if letter == "Z" or has_vertical_part:
        components.add("Z")
    if letter in ("N", "E") or (letter != "Z" and has_horizontal_part):
        components.update("NE")
    return components
