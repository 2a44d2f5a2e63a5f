"""Which station-days a project has, and why it lacks each of the others."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.engine.days import days_text
from ambient_dask.engine.skipped import Skipped
from ambient_dask.engine.store.axes import StoredAxes
from ambient_dask.engine.store.names import from_csv_cell
from ambient_dask.engine.store.reading import read, stored_times
from ambient_dask.report.plots import State
from ambient_dask.units import DAY

# One channel's clause in the note of a station-day, such as "LHZ: 120 s of gaps". The group holds the seconds.
GAPS = re.compile(r"(?:^|; )\S+: (\S+) s of gaps")
# A day or a span of days in skipped.csv, such as "2024-01-01 to 2024-01-04".
DAY_SPAN = re.compile(r"(\d{4}-\d\d-\d\d)(?: to (\d{4}-\d\d-\d\d))?")
NEGLIGIBLE_GAPS = DAY / 100  # s in a day that still counts as whole
DAYS_AT_ONCE = 64  # that are read of the records, which bounds the memory
NO_FILE = "no readable file has data of the day"
NOT_COMPUTED = "not computed: the run failed or was stopped"


class MissingDays(NamedTuple):
    """The days that one station lacks for one reason."""

    reason: str
    n_days: int
    dates: str


class _LeftOut(NamedTuple):
    """A channel that was left out for a span of days, which are counted from 1970."""

    station: str
    channel: str
    first_day: int
    last_day: int
    reason: str


def read_skipped(output: Path) -> list[Skipped]:
    """The rows of skipped.csv, which a run that was stopped may not have written."""
    path = output / "skipped.csv"
    if not path.exists():
        return []
    # The file may have been saved by a spreadsheet, or be damaged, so it is read leniently.
    with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        lines = (line.replace("\0", "") for line in file)
        rows = [row for row in csv.reader(lines) if len(row) == 3]
    return [Skipped(*map(from_csv_cell, row)) for row in rows[1:]]  # after the header


def station_days(output: Path, stores: Mapping[str, xr.Dataset], skipped: Sequence[Skipped]) -> xr.Dataset:
    """The coverage, for the stored stations and for those that were left out altogether, sorted by name.

    Returns
    -------
    `state` (station, time), a `State` for each day; `reason` (station, time), empty where there are data;
    `channels` (station); and the stations' `latitude`, `longitude` and `elevation`.
    """
    records = stores.get("records")
    axes = StoredAxes.load(output)
    stations = _stored_stations(stores)
    stored_names = set(stations.station.values.tolist())
    left_out = list(_left_out(skipped, stored_names)) if records else []
    names = sorted(stored_names | {entry.station for entry in left_out})
    days = _day_numbers(records.time.values) if records else axes.first_day + np.arange(axes.live.shape[1])

    # Each of these overrules the one before: no file, left out, planned, stored.
    grid = _Grid(names, days)
    grid.enter_left_out(left_out)
    # Imported correlations have no records that could tell more than the plan does.
    grid.enter_planned(axes, State.NOT_COMPUTED if records else State.WHOLE)
    if records:
        grid.enter_stored(output, records)

    dims = ("station", "time")
    coverage = stations.reindex(station=np.array(names, object))
    coverage = coverage.assign_coords(time=days.astype("datetime64[D]"))
    return coverage.assign(state=(dims, grid.state), reason=(dims, grid.reasons()), channels=("station", grid.channels))


def missing_days(coverage: xr.Dataset) -> Iterator[list[MissingDays]]:
    """For each station, the days that it lacks, by reason."""
    days = _day_numbers(coverage.time.values)
    for reason_by_day in coverage.reason.values:
        missing = []
        for reason in dict.fromkeys(reason_by_day.tolist()):
            if reason:
                explained = days[reason_by_day == reason]
                missing.append(MissingDays(reason, len(explained), days_text(explained)))
        yield missing


class _Grid:
    """The state of each station-day while it is being worked out, in arrays of shape (station, day)."""

    def __init__(self, stations: Sequence[str], days: NDArray[np.int64]) -> None:
        self._rows = {name: row for row, name in enumerate(stations)}
        self._days = days
        self.state = np.full((len(stations), len(days)), State.NO_FILE, np.int8)
        self._reason = np.full(self.state.shape, "", object)
        self.channels = np.full(len(stations), "", object)

    def enter_left_out(self, left_out: Sequence[_LeftOut]) -> None:
        """The days on which channels were left out, with the reasons of all of a station's channels."""
        for entry in left_out:
            start, stop = self._days.searchsorted([entry.first_day, entry.last_day + 1])
            cells = self._rows[entry.station], slice(start, stop)
            self.state[cells] = State.LEFT_OUT
            self._reason[cells] += f"; {entry.channel}: {entry.reason}"
        is_left_out = self.state == State.LEFT_OUT
        self._reason[is_left_out] = [text.removeprefix("; ") for text in self._reason[is_left_out]]

    def enter_planned(self, axes: StoredAxes, state: State) -> None:
        """The days for which the run has found usable files."""
        for station, is_live in zip(axes.stations, axes.live, strict=True):
            if station in self._rows:
                live_days = axes.first_day + np.flatnonzero(is_live)
                self.state[self._rows[station], np.isin(self._days, live_days)] = state

    def enter_stored(self, output: Path, records: xr.Dataset) -> None:
        """The days that the records hold, and the channels that they were made from."""
        rows = [self._rows[name] for name in records.station.values.tolist()]
        channel_lists = defaultdict(set)  # by row, each such as "LHE LHN LHZ"
        for station, day, channels, note in _read_days(output, records):
            row = rows[station]
            self.state[row, day], self._reason[row, day] = _judge(channels, note)
            channel_lists[row].add(channels)
        for row, lists in channel_lists.items():
            codes = set(" ".join(lists).split())
            self.channels[row] = " ".join(sorted(codes))

    def reasons(self) -> NDArray:
        """Why each station-day is missing, or "" if it is not."""
        self._reason[self.state == State.NO_FILE] = NO_FILE
        self._reason[self.state == State.NOT_COMPUTED] = NOT_COMPUTED
        self._reason[self.state >= State.GAPS] = ""
        return self._reason


def _day_numbers(times: NDArray | Sequence[str]) -> NDArray[np.int64]:
    """Days since 1970."""
    return np.asarray(times).astype("datetime64[D]").astype(np.int64)


def _stored_stations(stores: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The stations of the first store with their positions: those of the records, or else the ends of the pairs."""
    store = next(iter(stores.values()))
    if "station" in store.dims:
        suffixes = [""]
    elif "pair" in store.dims:
        suffixes = ["_a", "_b"]
    else:
        suffixes = []

    with_repeats = []
    for suffix in suffixes:
        with_repeats += store[f"station{suffix}"].values.tolist()
    names, first_occurrence = np.unique(np.array(with_repeats, object), return_index=True)

    stations = xr.Dataset(coords={"station": names})
    for key in ("latitude", "longitude", "elevation"):
        if suffixes and key + suffixes[0] in store.coords:
            values = np.concatenate([store[key + suffix].values for suffix in suffixes])[first_occurrence]
        else:
            values = np.full(len(names), np.nan)
        stations.coords[key] = ("station", values)
    return stations


def _left_out(skipped: Sequence[Skipped], stations: set[str]) -> Iterator[_LeftOut]:
    """The entries of skipped.csv that are about a channel, such as "XX.A LHZ", and not about a file or a station."""
    for what, when, reason in skipped:
        station, _, channel = what.rpartition(" ")
        is_channel = "." in station and "." not in channel and what not in stations
        if not is_channel:
            continue
        for first, last in DAY_SPAN.findall(when):
            first_day, last_day = _day_numbers([first, last or first]).tolist()
            yield _LeftOut(station, channel, first_day, last_day, reason)


def _read_days(output: Path, records: xr.Dataset) -> Iterator[tuple[int, int, str, str]]:
    """Of each stored station-day: the index of its station and of its day, its channels, and its note."""
    # Only the days whose files exist are read, since a project may span years without data.
    spans = stored_times(output / "records.zarr", records.channels)
    stored_days = np.r_[(*spans, slice(0))]  # the empty slice is for a store without any
    stored_days = stored_days[stored_days < records.sizes["time"]]
    for start in range(0, len(stored_days), DAYS_AT_ONCE):
        days = stored_days[start : start + DAYS_AT_ONCE]
        channels = read(records["channels"].isel(time=days)).values.astype(object)
        notes = read(records["notes"].isel(time=days)).values.astype(object)
        is_stored = channels != ""
        rows, columns = np.nonzero(is_stored)
        yield from zip(rows.tolist(), days[columns].tolist(), channels[is_stored], notes[is_stored], strict=True)


@lru_cache(1024)  # most days have the same channels and no note
def _judge(channels: str, note: str) -> tuple[State, str]:
    """The state of a stored station-day, and the reason if it is unusable."""
    gap_seconds = [float(seconds) for seconds in GAPS.findall(note)]
    n_empty_channels = sum(seconds >= DAY for seconds in gap_seconds)
    if n_empty_channels >= len(channels.split()):
        rest_of_note = GAPS.sub("", note).strip("; ")
        return State.UNUSABLE, f"no usable samples: {rest_of_note or 'all are gaps'}"
    if max(gap_seconds, default=0) > NEGLIGIBLE_GAPS:
        return State.GAPS, ""
    return State.WHOLE, ""
