"""Correlations as SAC files, one for each trace with data."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.engine.store.names import file_name
from ambient_dask.engine.store.reading import Part, parts, read
from ambient_dask.export.sac_header import REFERENCE_TIME, pair_headers, reference_times
from ambient_dask.export.written import Written
from ambient_dask.units import DAY


def write(name: str, stores: Mapping[str, xr.Dataset], folder: Path) -> list[Written]:
    """Write the store `name`, and return the number of files in each folder that can be imported by itself."""
    store = stores[name]
    headers_by_pair = pair_headers(store)
    has_intervals = "time" in store.dims
    project_start = _project_start(stores)
    stackings = store.stacking.values.tolist() if "stacking" in store.dims else [""]
    roots = [folder / name / stacking for stacking in stackings]
    n_files = [0] * len(roots)

    for part in parts(store.ccf):
        # Stacks have no time and intervals no stacking. Both get the five dimensions.
        ccf = read(store.ccf.isel(part))
        ccf = ccf.expand_dims([dim for dim in ("stacking", "time") if dim not in ccf.dims])
        values = ccf.transpose("stacking", "pair", "component", "time", "lag").values
        has_data = ~np.isnan(values).any(axis=-1)
        if not has_data.any():
            continue
        traces = values[has_data].astype("<f4", copy=False)  # (trace, lag)
        # The four indices of each trace, all of shape (trace,).
        stacking, pair, component, time = np.nonzero(has_data)
        components = ccf.component.values.tolist()
        starts = _datetimes(ccf.time.values) if has_intervals else [project_start]

        # The headers of all traces are filled at once, for speed.
        headers = headers_by_pair[part["pair"]][pair]
        headers["depmin"] = traces.min(axis=-1)
        headers["depmax"] = traces.max(axis=-1)
        headers["depmen"] = traces.mean(axis=-1)
        headers["kcmpnm"] = np.array([code.ljust(8) for code in components], "S8")[component]
        for field, by_time in zip(REFERENCE_TIME, reference_times(starts).T, strict=True):
            headers[field] = by_time[time]
        days, windows = _days_and_windows(store, part)
        headers["user0"] = days[pair, component, time]
        headers["user1"] = windows[pair, component, time]

        names_a = [file_name(station) for station in ccf.station_a.values.tolist()]
        names_b = [file_name(station) for station in ccf.station_b.values.tolist()]
        stamps = [f"{start:%Y%m%dT%H%M%S}" for start in starts]
        for index, root in enumerate(stacking.tolist()):
            a = names_a[pair[index]]
            b = names_b[pair[index]]
            stem = f"COR_{a}_{b}_{components[component[index]]}"
            relative_path = f"{a}_{b}/{stem}_{stamps[time[index]]}.sac" if has_intervals else f"{a}/{stem}.sac"
            _save(roots[root] / relative_path, headers[index].tobytes() + traces[index].tobytes())
            n_files[root] += 1
    return [Written(path, count, "SAC files") for path, count in zip(roots, n_files, strict=True)]


def _project_start(stores: Mapping[str, xr.Dataset]) -> datetime:
    """The reference time of a stack: the project's first day, or 1970 if no store tells it."""
    for name in ("correlations", "records"):
        if name in stores:
            return _datetimes(stores[name].time.values[:1])[0]
    return datetime(1970, 1, 1)


def _datetimes(times: NDArray[np.datetime64]) -> list[datetime]:
    return times.astype("datetime64[s]").tolist()


def _days_and_windows(store: xr.Dataset, part: Part) -> tuple[NDArray, NDArray]:
    """The days, rounded up, and the windows in each trace, both of shape (pair, component, time)."""
    windows = _count(store, "windows", part)
    intervals = _count(store, "intervals", part)
    interval_seconds = int(store.attrs.get("interval", DAY))
    days = np.ceil(intervals * interval_seconds / DAY)
    # An imported stack is one interval, and only its windows tell how many days it holds.
    days_from_windows = np.rint(windows / store.attrs.get("windows_per_day", np.inf))
    return np.maximum(days, days_from_windows), windows


def _count(store: xr.Dataset, name: str, part: Part) -> NDArray:
    """A count for each trace, shape (pair, component, time). It is 1 where the store has no such variable."""
    if name not in store:
        return np.asarray(1)
    counts = read(store[name].isel(part)).transpose("pair", "component", ...)
    return np.atleast_3d(counts.values)


def _save(path: Path, content: bytes) -> None:
    # Most files go into a folder that exists, so trying first saves a call to the file system for each.
    try:
        path.write_bytes(content)
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
