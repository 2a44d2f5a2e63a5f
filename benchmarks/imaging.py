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

MAX_LAG = 1000  # s, at one sample a second
N_LAGS = 2 * MAX_LAG + 1
WIDTH = 1200  # km, of the square that holds the stations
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


def isotropic_correlations(distance):
    """Of waves from all sides, on paths of these lengths in km. Shape (path, lag), with a peak of one."""
    frequency = scipy.fft.rfftfreq(4096)
    wavenumber = 2 * np.pi * frequency / phase_velocity(frequency)
    spectra = scipy.special.j0(distance[:, None] * wavenumber) * band_taper(frequency, (0.01, 0.25))
    traces = np.roll(scipy.fft.irfft(spectra), MAX_LAG, axis=-1)[:, :N_LAGS]
    return traces / traces.max(axis=-1, keepdims=True)


def distances_from(place, others):
    """km, between places that are rows of latitude and longitude."""
    latitudes, longitudes = others.T.tolist()
    latitude, longitude = place.tolist()
    count = len(others)
    _, _, metres = Geod(ellps="WGS84").inv([longitude] * count, [latitude] * count, longitudes, latitudes)
    return np.array(metres) / 1000


def write_stacks(folder, n_stations, components):
    """A SAC file with a noisy correlation for each pair and component."""
    random = np.random.default_rng(0)
    places = geographic(random.uniform(-WIDTH / 2, WIDTH / 2, (n_stations, 2))).astype(np.float32)
    noise = random.standard_normal((997, N_LAGS), np.float32)

    # ObsPy's writer is too slow for so many files. It writes one header, which is then changed in place.
    template = io.BytesIO()
    SACTrace(data=noise[0], delta=1.0, b=-MAX_LAG, knetwk="XX").write(template, byteorder="little")
    sac_header = bytearray(template.getvalue()[:632])
    floats = np.frombuffer(sac_header, "<f4", count=70)
    texts = np.frombuffer(sac_header, "S8", count=24, offset=440)
    position_fields = [header.FLOATHDRS.index(key) for key in ("evla", "evlo", "stla", "stlo")]

    for a in range(n_stations - 1):
        traces = isotropic_correlations(distances_from(places[a], places[a + 1 :]))
        (folder / str(a)).mkdir(parents=True)
        for (b, trace), component in itertools.product(enumerate(traces, a + 1), components):
            floats[position_fields] = *places[a], *places[b]
            names = {"kevnm": f"XX.S{a:04}", "kevnm2": "", "kstnm": f"S{b:04}", "kcmpnm": component}
            for key, text in names.items():
                texts[header.STRHDRS.index(key)] = text.ljust(8).encode()
            samples = trace + 0.03 * noise[random.integers(len(noise))]
            (folder / str(a) / f"{b}.{component}").write_bytes(bytes(sac_header) + samples.astype("<f4").tobytes())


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
        before = measure([*command, "--until", "stack"])
        cost = measure(command)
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
