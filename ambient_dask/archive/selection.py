"""The channel-days of an index that pass a project's settings, and the reason for each one that does not."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ambient_dask.archive.channels import SLOWER, Channel, is_pressure, is_seismic, rank, station_matches
from ambient_dask.archive.contents import YEARS
from ambient_dask.archive.index import Index
from ambient_dask.archive.sensors import Sensors, Setup
from ambient_dask.archive.settings import DataSettings
from ambient_dask.engine.days import EPOCH, day_text, days_text
from ambient_dask.engine.fingerprints import Fingerprints, fingerprint_of, scramble
from ambient_dask.engine.skipped import Skipped
from ambient_dask.errors import AmbientDaskError, UsageError
from ambient_dask.signal.orientation import direction
from ambient_dask.units import DAY

HIGHEST_DEFAULT_RATE = 20.0
LEAST_SECONDS = 60  # less of a day than this is the spill of its neighbour's file
APART = 366  # days without data, beyond which a scrap of data is taken for a fault of the clock
SCRAP = 0.1  # of the fullest channel-day

NOT_STATION = "not in data.stations"
NOT_CHANNEL = "not in data.channels"
NOT_DATE = "outside data.start to data.end"
NOT_SEISMIC = "neither ground motion nor water pressure"
STRAY = "dated far from all other data, as by a clock that was not set (give data.start and data.end to keep it)"
TOO_SLOW = "sampled more slowly than records.sampling_rate"
TOO_SHORT = f"less than {LEAST_SECONDS} s of data on the day"
NO_RESPONSE = "no response"
NO_ORIENTATION = "unknown orientation"
CURES = {
    NOT_STATION: "Widen data.stations.",
    NOT_CHANNEL: "Widen data.channels.",
    NOT_DATE: "Widen data.start and data.end.",
    TOO_SLOW: "Lower records.sampling_rate.",
    NO_RESPONSE: "Give the responses in data.inventory, or set records.remove_response = false.",
    NO_ORIENTATION: "Give the azimuths and dips in data.inventory.",
}


class Selection:
    """Starts with all that [data] asks for. `vet` then takes out what [records] cannot use.

    Attributes
    ----------
    days
        By the number of each channel that is left: its rows of `Index.coverage`, in order of time.
    """

    def __init__(self, index: Index, data: DataSettings) -> None:
        self._unreadable = index.unreadable
        self._removed: Counter[str] = Counter()
        self.skipped = [Skipped(path, "", fault) for path, fault in index.faults().items()]
        self.channels = index.channels()
        self.days = _by_channel(index.coverage())
        self.sensors = Sensors(index.epochs(), [self.channels[key] for key in self.days])
        ends = [int(own["day"][end]) for own in self.days.values() for end in (0, -1)]
        self._found = sorted({self.channels[key].code for key in self.days}), ends
        self._choose(data)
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
        return bool(days[bisect_left(days, day, hi=len(days) - 1)] == day)

    def fastest_rates(self) -> dict[str, float]:
        """Each station's highest rate, in Hz."""
        fastest: dict[str, float] = {}
        for key, own in self.days.items():
            if own["seconds"].max() >= LEAST_SECONDS:
                rate = float(f"{self.channels[key].rate:.4g}")
                fastest[self.station(key)] = max(fastest.get(self.station(key), 0), rate)
        return fastest

    def default_rate(self) -> float:
        """The highest that every station offers, with a whole number of samples in a day."""
        return max(1, round(min([*self.fastest_rates().values(), HIGHEST_DEFAULT_RATE]) * DAY)) / DAY

    def vet(
        self, sampling_rate: float | None, remove_response: bool
    ) -> tuple[dict[int, Fingerprints], dict[int, set[str]]]:
        """Remove the days that cannot be used.

        Returns, by channel, the fingerprints of the other days' files and setups, and the components that it adds to.
        """
        fingerprints, letters = {}, {}
        for key in list(self.days):
            rate = self.channels[key].rate
            self._remove(key, rate < SLOWER * (sampling_rate or 0), TOO_SLOW, f"{rate:g} Hz")
            if key in self.days:
                self._remove(key, self.days[key]["seconds"] < LEAST_SECONDS, TOO_SHORT)
            if key in self.days:
                fingerprints[key], letters[key] = self._vet_setups(key, remove_response)
            if key in self.days:
                self._report_conflicts(key)
        self._refuse_if_empty()
        return fingerprints, letters

    def _remove(self, key: int, gone: NDArray[np.bool_] | bool, reason: str, detail: str | None = "") -> None:
        """Take days from a channel. They are listed unless `detail` is None: the user asked for it."""
        if key not in self.days or not np.any(gone):
            return
        own = self.days.pop(key)
        gone = np.broadcast_to(gone, own.shape)
        self._removed[reason] += int(gone.sum())
        if detail is not None:
            self._report(key, own["day"][gone], reason + (detail and f": {detail}"))
        if not gone.all():
            self.days[key] = own[~gone]

    def _report(self, key: int, days: NDArray[np.integer], reason: str) -> None:
        self.skipped.append(Skipped(f"{self.station(key)} {self.channels[key].code}", days_text(days), reason))

    def _choose(self, data: DataSettings) -> None:
        first, last = ((day - EPOCH).days for day in (data.start or date.min, data.end or date.max))
        for key, own in list(self.days.items()):
            station, code = self.station(key), self.channels[key].code
            self._remove(key, not station_matches(station, data.stations), NOT_STATION, None)
            self._remove(key, rank(code, data.channels) is None, NOT_CHANNEL, None)
            self._remove(key, (own["day"] < first) | (own["day"] > last), NOT_DATE, None)
            self._remove(key, not (is_seismic(code) or is_pressure(code)), NOT_SEISMIC)

    def _remove_strays(self) -> None:
        """Of spells of data that lie over a year apart, drop scraps, and those at the clock's zero or in the future."""
        origin = int(YEARS[0] // DAY)
        fullest = np.zeros(int(YEARS[1] // DAY) - origin + 1, np.float32)
        for own in self.days.values():
            fullest[own["day"] - origin] = np.maximum(fullest[own["day"] - origin], np.minimum(own["seconds"], DAY))
        days = np.flatnonzero(fullest) + origin
        spells = np.split(days, np.flatnonzero(np.diff(days) > APART) + 1)
        credible = [own for own in spells if abs(own[0]) > 1 and own[0] <= (date.today() - EPOCH).days + 1] or spells
        sizes = [fullest[own - origin].max(initial=0) for own in credible]
        kept = np.concatenate([own for own, size in zip(credible, sizes, strict=True) if size >= SCRAP * max(sizes)])
        if len(kept) < len(days):
            for key, own in list(self.days.items()):
                self._remove(key, ~np.isin(own["day"], kept), STRAY)

    def _vet_setups(self, key: int, remove_response: bool) -> tuple[Fingerprints, set[str]]:
        channel, own = self.channels[key], self.days[key]
        salt = np.zeros(len(own), np.uint64)
        no_response, no_orientation = np.zeros((2, len(own)), bool)
        letters: set[str] = set()
        for days, setups in self._alike(channel, own["day"]):
            salt[days] = fingerprint_of([channel.code, *((s.start, s.stop, s.orientation) for s in setups)])
            for setup in setups:
                salt[days] = scramble(salt[days], fingerprint_of(setup.response.table if setup.response else None))
            if remove_response and not any(setup.response for setup in setups):
                no_response[days] = True
            else:
                letters |= set(given := _letters(channel.code, setups))
                no_orientation[days] = not given
        why = next((e.fault for e in self.sensors.epochs(channel) if e.fault), "no metadata for that time")
        self._remove(key, no_response, NO_RESPONSE, why)
        self._remove(key, no_orientation[~no_response], NO_ORIENTATION)
        fingerprints = scramble(scramble(own["digest"], salt), own["day"].astype(np.uint64))
        return fingerprints[~(no_response | no_orientation)], letters

    def _alike(self, channel: Channel, days: NDArray[np.int32]) -> Iterator[tuple[slice, tuple[Setup, ...]]]:
        """Runs of `days` between changes of the metadata, each with its setups."""
        changes = [time // DAY for e in self.sensors.epochs(channel) for time in (e.start, e.end) if abs(time) < 1e12]
        edges = np.unique([0, len(days), *days.searchsorted(changes), *days.searchsorted(changes, "right")])
        for start, stop in pairwise(edges):
            yield slice(start, stop), self.sensors.setups(channel, int(days[start]))

    def _report_conflicts(self, key: int) -> None:
        days = self.days[key]["day"].astype(np.int64)
        touched = np.zeros(len(days), bool)
        for start, end in self.sensors.conflicts(self.channels[key]):
            touched |= (days * DAY < end) & ((days + 1) * DAY > start)
        if touched.any():
            reason = "epochs overlap with different responses or orientations: the one that starts later is used"
            self._report(key, days[touched], reason)

    def _refuse_if_empty(self) -> None:
        if self.days:
            return
        lines = [f"  {path} cannot be read: {reason}" for path, reason in list(self._unreadable.items())[:5]]
        codes, ends = self._found
        if codes:
            span = f"from {day_text(min(ends))} to {day_text(max(ends))}"
            lines.append(f"  The files hold {', '.join(codes[:20])} {span}.")
            lines += [f"  {count} channel-days: {reason}" for reason, count in self._removed.items()]
            cure = next((CURES[r] for r in reversed(CURES) if r in self._removed), "Give other data.paths.")
        else:
            lines += [f"  {entry.what}: {entry.reason}" for entry in self.skipped[:5]]
            cure = "Point data.paths at miniSEED, SEED or SAC records."
        error = AmbientDaskError if self._unreadable else UsageError
        raise error("\n".join(["No records are left to work on.", *lines, cure]))


def _by_channel(coverage: NDArray[np.void]) -> dict[int, NDArray[np.void]]:
    order = np.lexsort((coverage["day"], coverage["channel"]))
    counts = np.bincount(coverage["channel"])
    stops = np.cumsum(counts)
    return {key: coverage[order[stops[key] - counts[key] : stops[key]]] for key in np.flatnonzero(counts).tolist()}


def _letters(code: str, setups: Sequence[Setup]) -> str:
    """The components to which a channel may contribute."""
    if is_pressure(code):
        return "P"
    vectors = [direction(*setup.orientation) for setup in setups if setup.orientation]
    if not vectors:
        return code[-1:] if code[-1:] in ("1", "2") else ""
    vertical = code[-1:] == "Z" or any(vector[0] for vector in vectors)
    level = code[-1:] in ("N", "E") or (code[-1:] != "Z" and any(vector[1:].any() for vector in vectors))
    return "Z" * vertical + "NE" * level
