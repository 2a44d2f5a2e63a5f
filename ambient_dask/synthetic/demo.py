"""The demo: a small network in a known medium, and what a run recovers of that medium."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
import xarray as xr

from ambient_dask.errors import UsageError
from ambient_dask.synthetic.files import geographic, write_mseed, write_stationxml
from ambient_dask.synthetic.wavefield import PlaneWaves

POSITIONS = {"XX.ALP": (-60, -20), "XX.BAY": (55, -45), "XX.COL": (40, 60), "XX.DUN": (-45, 70)}  # km east, north
RATE, FIRST_DAY, N_DAYS = 1.0, date(2024, 1, 1), 6
RAYLEIGH, LOVE = 3.0, 3.4  # km/s
LOCAL_NOISE = 1.0  # at each station, relative to the waves
SIGNATURE = "# Written by `ambient-dask demo`."
PROJECT = f"""{SIGNATURE} Edit it, and run it with `ambient-dask run project.toml`.
output = "out"

[data]
paths = ["archive"]
inventory = ["stations.xml"]

[records]
sampling_rate = {RATE}

[correlate]
band = [0.05, 0.3]
max_lag = 200
components = ["ZZ", "TT"]

[stack]
methods = ["linear", "amplitude"]

[denoise]
"""


class Finding(NamedTuple):
    """One recovered value."""

    quantity: str
    true: float
    recovered: float
    tolerance: float


def write_demo(folder: Path) -> Path:
    """Write the records, the metadata and the project file, and return the last."""
    project = folder / "project.toml"
    ours = project.is_file() and project.read_bytes().startswith(SIGNATURE.encode())
    if folder.exists() and not ours and (folder.is_file() or any(folder.iterdir())):
        raise UsageError(f"{folder} is in use, and the demo would write into it.\nName a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    project.write_text(PROJECT)
    positions = list(POSITIONS.values())
    coordinates = dict(zip(POSITIONS, geographic(positions).tolist(), strict=True))
    write_stationxml(folder / "stations.xml", coordinates, ["LHZ", "LHN", "LHE"], RATE)
    random = np.random.default_rng(1)
    waves = PlaneWaves((0.04, 0.32), RAYLEIGH, LOVE, np.arange(0, 360, 3.0)).days(positions, RATE, 0, "ZNE")
    for day in (FIRST_DAY + timedelta(n) for n in range(N_DAYS)):
        for station, record in zip(POSITIONS, next(waves), strict=True):
            for letter, samples in zip("ZNE", record, strict=True):
                counts = 1000 * (samples + LOCAL_NOISE * random.standard_normal(len(samples)))
                write_mseed(
                    folder / "archive" / f"{station}.LH{letter}.{day}", station, f"LH{letter}", day, RATE, counts
                )
    return project


def findings(output: Path) -> Iterator[Finding]:
    """What the stores of a finished demo say of the medium."""
    stacks = xr.open_zarr(output / "stacks.zarr").ccf
    denoised = xr.open_zarr(output / "denoised.zarr").ccf.isel(time=0)
    sources = {f"{method} stack": stacks.sel(stacking=method) for method in stacks.stacking.values}
    for wave, component, velocity in (("Rayleigh", "ZZ", RAYLEIGH), ("Love", "TT", LOVE)):
        for name, ccf in (sources | {"one denoised day": denoised}).items():
            recovered = _velocity(ccf.sel(component=component))
            yield Finding(f"{wave} velocity (km/s), {name}", velocity, recovered, 0.02 * velocity)


def _velocity(ccf: xr.DataArray, oversampling: int = 32) -> float:
    """The median over pairs of distance over the time of the folded correlation's greatest envelope."""
    folded = (ccf.values + ccf.values[:, ::-1])[:, ccf.sizes["lag"] // 2 :]
    envelope = np.abs(scipy.fft.ifft(scipy.fft.rfft(folded), oversampling * folded.shape[1]))
    return float(np.median(ccf.distance.values / (envelope.argmax(axis=1) / oversampling / RATE)))
