"""Traveltimes and dispersion for up to 80,000 pairs through `run`: time for each pair, and a worker's memory.

    python -m benchmarks.imaging [--stations 142 401] [--methods linear amplitude] [--components ZZ TT]

The stacks come from SAC files, whose import is timed apart. They take 8.6 kB for each pair and component.
"""

import argparse
import io
import itertools
import shutil

import numpy as np
import scipy.fft
import scipy.special
import xarray as xr
from obspy.io.sac import SACTrace, header
from pyproj import Geod

from ambient_dask.signal.tapers import band_taper
from ambient_dask.synthetic.files import geographic
from benchmarks.common import AMBIENT_DASK, SCRATCH, measure

MAX_LAG, WIDTH = 1000, 1200  # s; km of the square that holds the stations
PROJECT = """
[data]
correlations = ["ccf"]
[stack]
methods = {methods}
[traveltimes]
periods = [8, 16, 24, 30, 40]
[dispersion]
periods = [8, 10, 12, 16, 20, 24]
substacks = 0
"""


def phase_velocity(frequency):
    return 3 + np.exp(-frequency / 0.05)


def write_stacks(folder, n_stations, components):
    """The correlations of waves from all sides, with noise. ObsPy's writer is too slow for so many files."""
    random = np.random.default_rng(0)
    places = geographic(random.uniform(-WIDTH / 2, WIDTH / 2, (n_stations, 2))).astype(np.float32)
    noise = random.standard_normal((997, 2 * MAX_LAG + 1), np.float32)
    frequency = scipy.fft.rfftfreq(4096)
    wavenumber, band = 2 * np.pi * frequency / phase_velocity(frequency), band_taper(frequency, (0.01, 0.25))
    SACTrace(data=noise[0], delta=1.0, b=-MAX_LAG, knetwk="XX").write(template := io.BytesIO(), byteorder="little")
    head = bytearray(template.getvalue()[:632])
    floats, texts = np.frombuffer(head, "<f4", 70), np.frombuffer(head, "S8", 24, 440)
    for a in range(n_stations - 1):
        others = places[a + 1 :].astype(float)
        own = np.broadcast_to(places[a].astype(float), others.shape)
        metres = np.array(Geod(ellps="WGS84").inv(*(v.tolist() for v in (*own.T[::-1], *others.T[::-1])))[2])
        traces = scipy.fft.irfft(scipy.special.j0(metres[:, None] / 1000 * wavenumber) * band)
        traces = np.roll(traces, MAX_LAG, axis=-1)[:, : 2 * MAX_LAG + 1]
        (folder / str(a)).mkdir(parents=True)
        for (b, trace), component in itertools.product(enumerate(traces, a + 1), components):
            floats[[header.FLOATHDRS.index(key) for key in ("evla", "evlo", "stla", "stlo")]] = *places[a], *places[b]
            for key, text in {"kevnm": f"XX.S{a:04}", "kevnm2": "", "kstnm": f"S{b:04}", "kcmpnm": component}.items():
                texts[header.STRHDRS.index(key)] = text.ljust(8).encode()
            samples = trace / trace.max() + 0.03 * noise[random.integers(len(noise))]
            (folder / str(a) / f"{b}.{component}").write_bytes(bytes(head) + samples.astype("<f4").tobytes())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--stations", type=int, nargs="+", default=[142, 401])
    parser.add_argument("--methods", nargs="+", default=["linear"])
    parser.add_argument("--components", nargs="+", default=["ZZ"])
    options = parser.parse_args()
    print("One worker on one core.")
    for n_stations in options.stations:
        folder = SCRATCH / "imaging"
        shutil.rmtree(folder, ignore_errors=True)
        write_stacks(folder / "ccf", n_stations, options.components)
        (folder / "project.toml").write_text(PROJECT.format(methods=options.methods))
        command = [*AMBIENT_DASK, "run", folder / "project.toml", "--workers", 1]
        before, cost = measure([*command, "--until", "stack"]), measure(command)
        result = xr.open_zarr(folder / "out" / "dispersion.zarr", chunks=None).isel(stacking=0, component=0)
        error = abs(result.phase_velocity / phase_velocity(1 / result.period) - 1).where(~result.short_path)
        pairs = result.sizes["pair"]
        print(
            f"{pairs:,} pairs: import and stacks {before.seconds:.0f} s; traveltimes and dispersion "
            f"{cost.seconds:.0f} s with the start, {1000 * cost.seconds / pairs:.2f} ms a pair; worker and driver "
            f"together {cost.gigabytes:.2f} GB, driver {cost.driver_gigabytes:.2f} GB; "
            f"99 % of the phase velocities within {error.quantile(0.99).item():.2%}"
        )
        shutil.rmtree(folder)


if __name__ == "__main__":
    main()
