"""Inputs for the examples in the docstrings: the network of the demo, which `network.py` describes.

Four land stations record direct waves with group velocities of 3.0 (Rayleigh) and 3.4 km/s (Love), and a coda that
slows by 0.2 % on the third of four days. A fifth station lies on the sea floor. This module is not public.
"""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

import xarray as xr
from obspy.io.sac import SACTrace

import ambient_dask
from ambient_dask.synthetic import network


@cache
def folder() -> Path:
    """A temporary folder with miniSEED files in `archive`, and stations.xml."""
    path = Path(tempfile.mkdtemp(prefix="ambient-dask-example-"))
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    network.write_network(path)
    return path


def records() -> xr.Dataset:
    """Of all five stations, at 1 Hz. The one on the sea floor, XX.SEA, has a pressure gauge and lies 150 m deep."""
    return _records().copy(deep=True)


def correlations() -> xr.Dataset:
    """Daily ZZ and TT of the six pairs on land, from 0.05 to 0.44 Hz, with lags up to 200 s."""
    return _correlations().copy(deep=True)


def stacks() -> xr.Dataset:
    """The linear stacks of `correlations`, and those through the amplitude filter."""
    return ambient_dask.stack(correlations()).compute()


@cache
def sac_folder() -> Path:
    """A temporary folder with the ZZ of `correlations` as SAC files, as another program might have made them."""
    path = folder() / "sac"
    path.mkdir()
    ccf = correlations().ccf.sel(component="ZZ")
    for pair in ccf:
        a, b = pair.station_a.item(), pair.station_b.item()
        for day, trace in enumerate(pair, start=1):
            sac = SACTrace(data=trace.values, delta=1 / network.RATE, nzyear=network.FIRST_DAY.year, nzjday=day)
            sac.b = float(trace.lag[0])
            sac.kevnm, sac.evla, sac.evlo = a, float(trace.latitude_a), float(trace.longitude_a)
            sac.knetwk, sac.kstnm = b.split(".")
            sac.stla, sac.stlo, sac.kcmpnm = float(trace.latitude_b), float(trace.longitude_b), "ZZ"
            sac.write(str(path / f"{a}_{b}_{day}.sac"))
    return path


@cache
def _records() -> xr.Dataset:
    return ambient_dask.read_records(folder() / "archive", folder() / "stations.xml").compute()


@cache
def _correlations() -> xr.Dataset:
    on_land = _records().sel(station=list(network.ON_LAND))
    band = network.DIRECT[0], network.SCATTERED[1]
    return ambient_dask.correlate(on_land, band=band, max_lag=200, components=["ZZ", "TT"]).compute()
