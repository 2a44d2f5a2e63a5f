"""Correlations as SAC files, with A as the event and B as the station."""

import re
from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from obspy.io.sac.header import ENUM_VALS, FLOATHDRS, FNULL, INTHDRS, INULL, SNULL, STRHDRS

from ambient_dask.engine.store.names import file_name
from ambient_dask.engine.store.reading import Part, parts, read
from ambient_dask.errors import UsageError
from ambient_dask.units import DAY

# Headers are filled for a whole block at once: ObsPy's writer takes many times as long as the disk.
TEXTS = [(name, "S16" if name == "kevnm" else "S8") for name in STRHDRS if name != "kevnm2"]
HEADER = np.dtype([(name, "<f4") for name in FLOATHDRS] + [(name, "<i4") for name in INTHDRS] + TEXTS)
BLANK = (FNULL,) * len(FLOATHDRS) + (INULL,) * len(INTHDRS) + tuple(SNULL.ljust(int(size[1:])) for _, size in TEXTS)
FIXED = {"nvhdr": 6, "iftype": ENUM_VALS["itime"], "idep": ENUM_VALS["iunkn"], "iztype": ENUM_VALS["io"], "o": 0}
FIXED |= {"leven": 1, "lpspol": 0, "lovrok": 1, "lcalda": 0, "unused23": 0, "kuser0": "days    ", "kuser1": "windows "}
GEOMETRY = {"evla": "latitude_a", "evlo": "longitude_a", "stla": "latitude_b", "stlo": "longitude_b"}
GEOMETRY |= {"dist": "distance", "az": "azimuth", "baz": "back_azimuth"}
CLOCK = ("nzyear", "nzjday", "nzhour", "nzmin", "nzsec", "nzmsec")
KM_PER_DEGREE = 111.195


def write(name: str, stores: Mapping[str, xr.Dataset], folder: Path) -> dict[Path, tuple[int, str]]:
    """One file for each trace with data of the store `name`. Returns the counts, by the folders that import alone."""
    store = stores[name]
    pairs = _pair_headers(store)
    times = next((stores[own].time.values for own in ("correlations", "records") if own in stores), [0])
    stackings = store.stacking.values.tolist() if "stacking" in store.dims else [""]
    counts = dict.fromkeys((folder / name / stacking for stacking in stackings), 0)
    for part in parts(store.ccf):
        ccf = read(store.ccf.isel(part))
        ccf = ccf.expand_dims([dim for dim in ("stacking", "time") if dim not in ccf.dims])
        values = ccf.transpose("stacking", "pair", "component", "time", "lag").values
        present = ~np.isnan(values).any(axis=-1)
        if not present.any():
            continue
        stacking, pair, component, time = np.nonzero(present)
        traces, headers = values[present].astype("<f4", copy=False), pairs[part["pair"]][pair]
        for key, reduce in (("depmin", np.min), ("depmax", np.max), ("depmen", np.mean)):
            headers[key] = reduce(traces, axis=-1)
        components = ccf.component.values.tolist()
        headers["kcmpnm"] = np.array([each.ljust(8) for each in components], "S8")[component]
        starts = (ccf.time.values if "time" in store.dims else np.array(times[:1])).astype("datetime64[s]").tolist()
        for key, own in zip(CLOCK, np.array([_clock(start) for start in starts]).T, strict=True):
            headers[key] = own[time]
        headers["user0"], headers["user1"] = (own[pair, component, time] for own in _counts(store, part))

        ends = [[file_name(each) for each in ccf[f"station_{end}"].values.tolist()] for end in "ab"]
        stamps = [f"_{start:%Y%m%dT%H%M%S}" * ("time" in store.dims) for start in starts]
        roots = list(counts)
        for i, (s, p, c, t) in enumerate(zip(stacking.tolist(), pair, component, time, strict=True)):
            a, b = ends[0][p], ends[1][p]
            own_folder = roots[s] / (f"{a}_{b}" if stamps[t] else a)
            _save(
                own_folder / f"COR_{a}_{b}_{components[c]}{stamps[t]}.sac", headers[i].tobytes() + traces[i].tobytes()
            )
            counts[roots[s]] += 1
    return {path: (count, "SAC files") for path, count in counts.items()}


def _counts(store: xr.Dataset, part: Part) -> tuple[NDArray, NDArray]:
    """The days, rounded up, and the windows in each trace, shape (pair, component, time)."""
    windows, intervals = (
        np.atleast_3d(read(store[key].isel(part)).transpose("pair", "component", ...).values) if key in store else 1
        for key in ("windows", "intervals")
    )
    days = np.ceil(intervals * int(store.attrs.get("interval", DAY)) / DAY)
    # An imported stack is one interval, and only its windows tell of its days.
    return np.maximum(days, np.rint(windows / store.attrs.get("windows_per_day", np.inf))), np.asarray(windows)


def _pair_headers(store: xr.Dataset) -> NDArray[np.void]:
    """All that depends only on the pair."""
    headers = np.tile(np.array(BLANK, HEADER), store.sizes["pair"])
    lag = store.lag.values
    axis = {"npts": len(lag), "b": lag[0], "e": lag[-1], "delta": (lag[-1] - lag[0]) / (len(lag) - 1)}
    known: dict[str, Any] = {key: store[own].values for key, own in GEOMETRY.items() if own in store.coords}
    known |= {key: np.where(known[key] > 180, known[key] - 360, known[key]) for key in ("evlo", "stlo") if key in known}
    known |= {"gcarc": known["dist"] / KM_PER_DEGREE} if "dist" in known else {}
    for key, value in (FIXED | axis | {key: np.nan_to_num(own, nan=FNULL) for key, own in known.items()}).items():
        headers[key] = value
    headers["kevnm"] = [_fitted(_named(name) or SNULL, 16, name) for name in store.station_a.values.tolist()]
    codes = np.array([_codes(name) for name in store.station_b.values.tolist()])
    headers["knetwk"], headers["kstnm"], headers["khole"] = codes.T
    return headers


@lru_cache(4096)
def _codes(name: str) -> tuple[bytes, ...]:
    network, _, rest = _named(name).partition(".")
    station, _, location = rest.rpartition(".") if "." in rest else (rest, "", "")
    return tuple(_fitted(code or SNULL, 8, name) for code in (network, station, location))


def _named(station: str) -> str:
    """Nothing for a station that was imported without a name, and is called after its coordinates."""
    return "" if re.fullmatch(r"[\d.]+[NS]_[\d.]+[EW]", station) else station


def _fitted(text: str, width: int, station: str) -> bytes:
    if len(content := text.encode(errors="replace")) > width:
        raise UsageError(
            f"The station {station!r} does not fit a SAC header, which holds 8 characters a code and 16 in all.\n"
            "Use --format netcdf, or leave it out with data.stations."
        )
    return content.ljust(width)


def _clock(time: datetime) -> tuple[int, ...]:
    return time.year, time.timetuple().tm_yday, time.hour, time.minute, time.second, 0


def _save(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
