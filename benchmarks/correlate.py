"""From 20 Hz miniSEED files to stored daily correlations: the whole command on one core, beside the peers."""

import argparse
import io
import shutil
import tarfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import obspy
import xarray as xr

from ambient_dask.synthetic.files import geographic, write_mseed, write_stationxml
from ambient_dask.synthetic.wavefield import PlaneWaves
from benchmarks.common import AMBIENT_DASK, SCRATCH, measure, peer_python

RATE, FIRST_DAY = 20.0, date(2024, 1, 1)
PEER_SCRIPTS = Path(__file__).parent / "peers"
PROJECT = """
[data]
paths = ["archive"]
inventory = ["xml"]

[records]
sampling_rate = 20
remove_response = false

[correlate]
band = [0.1, 2.0]
window = 1800
overlap = 0.75
max_lag = 200
"""


def make_archive(n_stations, n_days):
    """Plane waves from eight directions under local noise, in the layout and with the names that NoisePy needs."""
    folder = SCRATCH / f"correlate-{n_stations}-{n_days}"
    if (folder / "project.toml").exists():
        return folder
    (folder / "xml").mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(0)
    positions = random.uniform(-60, 60, (n_stations, 2))
    codes = [f"S{i:02}" for i in range(n_stations)]
    for code, place in zip(codes, geographic(positions), strict=True):
        write_stationxml(folder / "xml" / f"XX_{code}.xml", {f"XX.{code}.00": place}, ["BHZ"], RATE)
    waves = PlaneWaves((0.1, 2.0), headings=np.arange(0, 360, 45)).days(positions, RATE, seed=1)
    for day in (FIRST_DAY + timedelta(n) for n in range(n_days)):
        for code, (record,) in zip(codes, next(waves), strict=True):
            path = folder / "archive" / f"{day:%Y/%Y_%j}" / f"XX{code}__BHZ00_{day:%Y%j}.ms"
            counts = 300 * (record + random.standard_normal(len(record)))
            write_mseed(path, f"XX.{code}.00", "BHZ", day, RATE, counts)
    (folder / "project.toml").write_text(PROJECT)
    return folder


def run_noisepy(folder, n_days):
    """The cost, and the first day's correlation of the first pair, with our lags."""
    shutil.rmtree(folder / "noisepy", ignore_errors=True)
    cost = measure([peer_python("noisepy"), PEER_SCRIPTS / "noisepy_correlate.py", folder, n_days])
    path = min((folder / "noisepy").glob("XX.S0[01]/XX.S0[01]/*.tar.gz"), key=lambda path: path.name)
    with tarfile.open(path) as archive:
        member = next(name for name in archive.getnames() if name.endswith(".npy"))
        trace = np.load(io.BytesIO(archive.extractfile(member).read())).ravel()
    trace = np.roll(trace, -1)  # NoisePy's lags are one sample late
    return cost, trace if path.parent.name == "XX.S01" else trace[::-1]


def run_msnoise(folder, _):
    """As `run_noisepy`, from links to the same files in the SDS layout."""
    shutil.rmtree(project := folder / "msnoise", ignore_errors=True)
    for path in folder.glob("archive/*/*/*.ms"):
        code, year, day = path.name[2:5], *path.parent.name.split("_")
        link = project / "sds" / year / "XX" / code / "BHZ.D" / f"XX.{code}.00.BHZ.D.{year}.{day}"
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path)
    cost = measure([peer_python("msnoise"), PEER_SCRIPTS / "msnoise_correlate.py", project / "sds"], cwd=project)
    return cost, obspy.read(min(project.glob("STACKS/01/001_DAYS/ZZ/XX?S00*S01*/*")))[0].data


RUNNERS = {"noisepy": run_noisepy, "msnoise": run_msnoise}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=48)
    parser.add_argument("--days", type=int, default=2)
    parser.add_argument("--peers", nargs="*", choices=RUNNERS, default=list(RUNNERS))
    options = parser.parse_args()
    folder = make_archive(options.stations, options.days)
    shutil.rmtree(folder / "out", ignore_errors=True)
    ours = measure([*AMBIENT_DASK, "run", folder / "project.toml", "--workers", 1])
    print(f"{options.stations} stations, {options.days} days, one core")
    print(f"ambient-dask  {ours.seconds:6.1f} s  {ours.gigabytes:5.2f} GB")
    ccf = xr.open_zarr(folder / "out" / "correlations.zarr").ccf.sel(pair="XX.S00.00-XX.S01.00").values[0, 0]
    for name in options.peers:
        cost, trace = RUNNERS[name](folder, options.days)
        print(
            f"{name:12}  {cost.seconds:6.1f} s  {cost.gigabytes:5.2f} GB  {cost.seconds / ours.seconds:5.1f} times "
            f"as long; r = {np.corrcoef(ccf, trace)[0, 1]:.3f} with ours"
        )


if __name__ == "__main__":
    main()
