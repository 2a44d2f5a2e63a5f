"""The numbers and tables of the report, as values for its template."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ambient_dask.common.figures import Stores
from ambient_dask.common.findings import span_text
from ambient_dask.engine.blocks import settings_by_stage
from ambient_dask.engine.skipped import Skipped
from ambient_dask.report.coverage import MissingDays, missing_days
from ambient_dask.report.plots import State

MOST_KINDS = 40  # of reason in skipped.csv
MOST_ENTRIES = 100  # of each kind
NUMBER = re.compile(r"(?<![\w.])\d[\d.e+,]*")  # that is not part of a name
CHANNEL_PREFIX = re.compile(r"^(\S{1,3}|\S+\.\S+): ")  # "LHZ: ", or a name with a dot in it


class StationRow(NamedTuple):
    """A station in the page's tables."""

    name: str
    position: list[str]
    """Latitude, longitude and elevation. Each is empty if unknown."""
    channels: str
    n_days: int
    """With data."""
    missing: list[MissingDays]


class SkippedKind(NamedTuple):
    """The entries of skipped.csv whose reasons differ only in numbers and channels."""

    reason: str
    total: int
    first_entries: list[Skipped]


class StoreRow(NamedTuple):
    """What a store holds."""

    variables: str
    sizes: str


def headline_numbers(coverage: xr.Dataset, pairs: xr.Dataset | None, stores: Stores) -> dict[str, str]:
    """The numbers at the top of the page, by their labels."""
    has_data = coverage.state.values >= State.GAPS  # (station, day)
    numbers = {"stations with data": f"{has_data.any(axis=1).sum():,} of {len(has_data):,}"}

    if pairs is not None:
        n_pairs = pairs.sizes["pair"]
        numbers["pair" if n_pairs == 1 else "pairs"] = f"{n_pairs:,}"

    dates = np.datetime_as_string(coverage.time.values[has_data.any(axis=0)], "D")
    label = "day with data" if len(dates) == 1 else "days with data"
    if len(dates):
        label += f", {span_text(dates[0], dates[-1])}"
    numbers[label] = f"{len(dates):,}"
    numbers["station-days missing"] = f"{(~has_data).sum():,} of {has_data.size:,}"

    first_store = next(iter(stores.values()))
    if rate := first_store.attrs.get("sampling_rate"):
        numbers["sampling rate"] = f"{rate:g} Hz"
    return numbers


def station_rows(coverage: xr.Dataset) -> Iterator[StationRow]:
    """A row for each station of the coverage."""
    names = coverage.station.values
    latitudes = coverage.latitude.values
    longitudes = coverage.longitude.values
    elevations = coverage.elevation.values
    channels = coverage.channels.values
    n_days = (coverage.state.values >= State.GAPS).sum(axis=1)
    for row, missing in enumerate(missing_days(coverage)):
        position = [_fixed_point(latitudes[row], 4), _fixed_point(longitudes[row], 4), _fixed_point(elevations[row], 0)]
        yield StationRow(names[row], position, channels[row], n_days[row], missing)


def skipped_kinds(skipped: Sequence[Skipped]) -> list[SkippedKind]:
    """The entries of skipped.csv by kind, the commonest first. The rarest kinds are put together."""
    by_kind = defaultdict(list)
    for entry in skipped:
        by_kind[_kind_of(entry.reason)].append(entry)
    groups = sorted(by_kind.items(), key=lambda group: len(group[1]), reverse=True)
    if len(groups) > MOST_KINDS:
        rare = [entry for _, entries in groups[MOST_KINDS:] for entry in entries]
        groups = [*groups[:MOST_KINDS], ("other reasons", rare)]

    kinds = []
    for kind, entries in groups:
        # A reason that all entries share is shown with its numbers.
        all_alike = len({entry.reason for entry in entries}) == 1
        reason = entries[0].reason if all_alike else kind
        kinds.append(SkippedKind(reason, total=len(entries), first_entries=entries[:MOST_ENTRIES]))
    return kinds


def store_row(store: xr.Dataset) -> StoreRow:
    """The names of a store's variables, and the sizes of its dimensions."""
    variables = sorted(map(str, store.data_vars))
    sizes = [f"{dim}\N{NO-BREAK SPACE}{size:,}" for dim, size in store.sizes.items()]
    return StoreRow(variables=", ".join(variables), sizes=" · ".join(sizes))


def stored_settings(stores: Stores) -> dict[str, dict[str, str]]:
    """By table, the settings that made the stores, which need not be those of the project file today."""
    tables: dict[str, dict[str, str]] = {}
    for name, store in stores.items():
        # A store also holds the settings of the stages before its own.
        for stage, values in settings_by_stage(store.attrs).items():
            texts = {key: json.dumps(value, ensure_ascii=False) for key, value in values.items() if value is not None}
            title = f"[{stage}]"
            if title in tables and tables[title] != texts:
                title += f" in {name}.zarr"
            tables[title] = texts
    return tables


def _fixed_point(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if np.isfinite(value) else ""


def _kind_of(reason: str) -> str:
    """A reason without its particulars: "LHZ: 30 s of gaps; LHN: 45 s of gaps" becomes "N s of gaps"."""
    clauses = NUMBER.sub("N", reason).split("; ")
    distinct = dict.fromkeys(CHANNEL_PREFIX.sub("", clause) for clause in clauses)
    return "; ".join(distinct)
