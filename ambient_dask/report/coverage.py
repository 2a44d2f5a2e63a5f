"""Which station-days a project has, and why it lacks each of the others."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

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

GAPS = re.compile(r"(?:^|; )\S+: (\S+) s of gaps")
DAYS_AT_ONCE = 64
NO_FILE = "no readable file has data of the day"
NOT_COMPUTED = "not computed: the run failed or was stopped"


def read_skipped(output: Path) -> list[Skipped]:
    """The rows of skipped.csv, which a run that was stopped may not have written."""
    if not (path := output / "skipped.csv").exists():
        return []
    with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        rows = csv.reader(line.replace("\0", "") for line in file)
        return [Skipped(*map(from_csv_cell, row)) for row in rows if len(row) == 3][1:]


def station_days(output: Path, stores: Mapping[str, xr.Dataset], skipped: Sequence[Skipped]) -> xr.Dataset:
    """The coverage, for the stored stations and for those that were left out altogether, sorted by name.

    Returns
    -------
    `state` (station, time), a `State` for each day; `reason` (station, time), empty where there are data;
    `channels` (station); and the stations' `latitude`, `longitude` and `elevation`.
    """
    records, axes = stores.get("records"), StoredAxes.load(output)
    places = _places(stores)
    known = set(places.station.values.tolist())
    left_out = list(_left_out(skipped, known)) if records else []
    places = places.reindex(station=np.array(sorted(known | {entry[0] for entry in left_out}), object))
    rows = {name: i for i, name in enumerate(places.station.values.tolist())}
    days = _day_numbers(records.time.values) if records else axes.first_day + np.arange(axes.live.shape[1])
    state = np.full((len(rows), len(days)), State.NO_FILE, np.int8)
    reason = np.full(state.shape, "", object)
    channels = np.full(len(rows), "", object)

    for station, channel, when, why in left_out:
        for first, last in when:
            span = rows[station], slice(*days.searchsorted([first, last + 1]))
            state[span] = State.LEFT_OUT
            reason[span] += f"; {channel}: {why}"
    reason[state == State.LEFT_OUT] = [text[2:] for text in reason[state == State.LEFT_OUT]]
    for station, live in zip(axes.stations, axes.live, strict=True):
        if station in rows:
            planned = np.isin(days, axes.first_day + np.flatnonzero(live))
            state[rows[station], planned] = State.NOT_COMPUTED if records else State.WHOLE
    reason[state == State.NO_FILE], reason[state == State.NOT_COMPUTED] = NO_FILE, NOT_COMPUTED
    if records:
        stored = np.array([rows[name] for name in records.station.values.tolist()])
        codes = defaultdict(set)
        for row, column, own, note in _read_days(output, records):
            cell = stored[row], column
            state[cell], reason[cell] = _judge(own, note)
            codes[stored[row]].add(own)
        for row, sets in codes.items():
            channels[row] = " ".join(sorted({code for own in sets for code in own.split()}))
    reason[state >= State.GAPS] = ""
    dims, places = ("station", "time"), places.assign_coords(time=days.astype("datetime64[D]"))
    return places.assign(state=(dims, state), reason=(dims, reason), channels=("station", channels))


def missing_days(coverage: xr.Dataset) -> Iterator[list[tuple[str, int, str]]]:
    """For each station, each reason with the number of days that it explains and their dates."""
    days = _day_numbers(coverage.time.values)
    for reasons in coverage.reason.values:
        found = {text: days[reasons == text] for text in dict.fromkeys(reasons.tolist()) if text}
        yield [(text, len(own), days_text(own)) for text, own in found.items()]


def _day_numbers(times: NDArray | Sequence[str]) -> NDArray[np.int64]:
    return np.asarray(times).astype("datetime64[D]").astype(np.int64)


def _places(stores: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The stations of the records, or else the ends of the pairs."""
    keys = ("latitude", "longitude", "elevation")
    store = next(iter(stores.values()))
    ends = [""] if "station" in store.dims else ["_a", "_b"] if "pair" in store.dims else []
    repeated = [name for end in ends for name in store[f"station{end}"].values.tolist()]
    names, first = np.unique(np.array(repeated, object), return_index=True)
    coords = {
        key: ("station", np.concatenate([store[key + end].values for end in ends])[first])
        if ends and key + ends[0] in store.coords
        else ("station", np.full(len(names), np.nan))
        for key in keys
    }
    return xr.Dataset(coords={"station": names, **coords})


def _left_out(skipped: Sequence[Skipped], stations: set[str]) -> Iterator[tuple[str, str, list[NDArray], str]]:
    """Station, channel, first and last days, and reason of the entries that are about a channel."""
    for what, when, why in skipped:
        station, _, channel = what.rpartition(" ")
        if when and "." in station and "." not in channel and what not in stations:
            spans = re.findall(r"(\d{4}-\d\d-\d\d)(?: to (\d{4}-\d\d-\d\d))?", when)
            yield station, channel, [_day_numbers([first, last or first]) for first, last in spans], why


def _read_days(output: Path, records: xr.Dataset) -> Iterator[tuple[int, int, str, str]]:
    """Row, column, channels and note of each stored station-day."""
    columns = np.r_[(*stored_times(output / "records.zarr", records.channels), slice(0))]
    columns = columns[columns < records.sizes["time"]]
    for start in range(0, len(columns), DAYS_AT_ONCE):
        own = columns[start : start + DAYS_AT_ONCE]
        channels, notes = (read(records[key].isel(time=own)).values.astype(object) for key in ("channels", "notes"))
        rows, at = np.nonzero(channels != "")
        yield from zip(rows.tolist(), own[at].tolist(), channels[rows, at], notes[rows, at], strict=True)


@lru_cache(1024)
def _judge(channels: str, note: str) -> tuple[State, str]:
    gaps = [float(seconds) for seconds in GAPS.findall(note)]
    if sum(seconds >= DAY for seconds in gaps) >= len(channels.split()):
        return State.UNUSABLE, f"no usable samples: {GAPS.sub('', note).strip('; ') or 'all are gaps'}"
    return State.GAPS if max(gaps, default=0) > DAY / 100 else State.WHOLE, ""
