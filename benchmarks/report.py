"""The report and the exports of a large network.

A small project is run, and its stores are repeated over many stations and days. Daily correlations and waveforms,
which neither command reads here, are left empty.
"""

import argparse
import math
import os
import shutil
import subprocess

import dask.array as da
import numpy as np
import xarray as xr

from ambient_dask.common.pairs import pair_table
from ambient_dask.engine.store.blocks import write_block
from ambient_dask.engine.store.layout import Layout
from ambient_dask.engine.store.metadata import write_metadata
from ambient_dask.project.results import open_stores
from ambient_dask.synthetic.demo import write_demo
from ambient_dask.synthetic.files import geographic
from benchmarks.common import AMBIENT_DASK, SCRATCH, measure

PROJECT = """
data = {paths = "archive", inventory = "stations.xml"}
correlate = {band = [0.05, 0.3], max_lag = 200}
stack = {}
dvv = {methods = "stretching", band = [0.1, 0.25], coda = [60, 180]}
traveltimes.periods = [5, 8, 12]
dispersion.periods = [5, 6, 8, 10, 12]
"""
ROWS_PER_BLOCK = {"pair": 4096, "station": 16, None: 1}  # by the dimension along which a variable is cut


def enlarge(small, large, n_stations, n_days):
    """Write the stores of `small` again in `large`, with each pair a copy of the one nearest in distance."""
    random = np.random.default_rng(0)
    latitude, longitude = geographic(random.uniform(-90, 90, (n_stations, 2))).T
    names = np.array([f"XX.S{i:04}" for i in range(n_stations)], object)
    stations = xr.Dataset(
        coords={"station": names, "latitude": ("station", latitude), "longitude": ("station", longitude)}
    )
    tables = {"station": stations, "pair": pair_table(stations, *np.triu_indices(n_stations, 1))}
    for name, store in open_stores(small).items():
        _enlarge_store(store, large / f"{name}.zarr", tables, n_days)

    # Every station has gaps on every third day.
    dates = np.datetime64("2024-01-01") + np.arange(n_days)
    lines = [f"{name},{day},LHZ: {random.integers(9999)} s of gaps\n" for name in names for day in dates[::3]]
    (large / "skipped.csv").write_text("what,when,reason\n" + "".join(lines))


def _enlarge_store(store, path, tables, n_days):
    picks = {}  # by dimension: for each label of the large store, the index in the small one that it copies
    if "pair" in store.dims:
        mismatch = np.abs(tables["pair"].distance.values[:, None] - store.distance.values)
        picks["pair"] = mismatch.argmin(axis=1)
    if "station" in store.dims:
        picks["station"] = np.arange(tables["station"].sizes["station"]) % store.sizes["station"]
    labels = {}
    for dim in picks:
        labels |= dict(tables[dim].coords)
    if "time" in store.dims:
        picks["time"] = np.arange(n_days) % store.sizes["time"]
        labels["time"] = store.time.values[0] + np.arange(n_days).astype("timedelta64[D]")

    coords = store.coords.to_dataset().isel(picks).assign_coords(labels).assign_attrs(store.attrs)
    layouts = {key: _layout(store[key], coords) for key in store.data_vars}
    attributes = store.attrs | {"complete": True}
    write_metadata(path, list(layouts.values()), first_days=[0] * len(layouts), attributes=attributes)
    for key, layout in layouts.items():
        is_daily_trace = layout.days and {"lag", "sample"} & set(store[key].dims)
        if not is_daily_trace:
            _fill(path, layout, store[key], picks)


def _layout(small, coords):
    """The blocks of the variable `small` on the large coordinates."""
    shape = [coords.sizes.get(dim, size) for dim, size in small.sizes.items()]
    empty = (small.dims, da.empty(shape, dtype=small.dtype, chunks=-1), small.attrs)
    rows = next((dim for dim in ROWS_PER_BLOCK if dim in small.dims), None)
    days = small.encoding["chunks"][small.dims.index("time")] if "time" in small.dims else None
    columns = math.ceil(coords.sizes["time"] / days) if days else 1
    return Layout(coords.assign({small.name: empty}), rows, ROWS_PER_BLOCK[rows], 0, days, columns)


def _fill(path, layout, small, picks):
    """Write every block of one variable."""
    name = small.name
    stored = layout.arrays[name]
    source = small.variable.load()
    random = np.random.default_rng(1)
    n_block_rows = math.ceil(layout.n_rows / layout.row_block)
    for row, column in np.ndindex(n_block_rows, layout.n_columns):
        spans = {}
        if layout.rows:
            spans[layout.rows] = slice(row * layout.row_block, (row + 1) * layout.row_block)
        if layout.days:
            spans["time"] = slice(column * layout.days, (column + 1) * layout.days)
        values = source.isel({dim: picks[dim][span] for dim, span in spans.items()}).values
        if name == "channels":  # so that 5 % of the station-days are missing
            values = np.where(random.random(values.shape) < 0.05, "", values)
        if stored.is_text and layout.days:
            padding = [(0, full - size) for full, size in zip(stored.block, values.shape, strict=True)]
            values = np.pad(values.astype(object), padding, constant_values="")
        write_block(path, {name: layout.file(name, row, column)}, layout.arrays, {name: values})


def _children_cpu_seconds():
    times = os.times()
    return times.children_user + times.children_system


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=401)
    parser.add_argument("--days", type=int, default=60)
    parser.add_argument("--export", nargs="*", default=["sac", "csv"], choices=["sac", "csv"])
    options = parser.parse_args()
    folder = SCRATCH / "report"
    small = folder / "small"
    large = folder / f"{options.stations}-{options.days}"
    if not (small / "out").exists():
        write_demo(small).write_text(PROJECT)
        subprocess.run(
            [*AMBIENT_DASK, "run", small / "project.toml", "--workers=1"], check=True, stdout=subprocess.PIPE
        )
    project = large / "project.toml"
    if not project.exists():
        enlarge(small / "out", large / "out", options.stations, options.days)
        project.write_text(PROJECT)

    n_pairs = math.comb(options.stations, 2)
    print(f"{options.stations} stations, {n_pairs:,} pairs, {options.days} days")
    commands = {"report": ["report", project]}
    for kind in options.export:
        stores = ["--store=dispersion", "--store=traveltimes"] if kind == "csv" else []
        commands[f"export {kind}"] = ["export", project, "--format", kind, "--to", large / "export", *stores]
    for name, command in commands.items():
        before = _children_cpu_seconds()
        cost = measure([*AMBIENT_DASK, *command])
        cpu_seconds = _children_cpu_seconds() - before
        print(f"{name}: {cost.seconds:.1f} s ({cpu_seconds:.1f} s of CPU), {cost.gigabytes:.2f} GB")
        shutil.rmtree(large / "export", ignore_errors=True)
    page = large / "out/report.html"
    print(f"{page}: {page.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
