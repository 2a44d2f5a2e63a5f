"""The demo: a project on the network of `network.py`, and what its run recovers of the medium."""

from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
import xarray as xr

from ambient_dask.errors import UsageError
from ambient_dask.project.registry import registry
from ambient_dask.synthetic import network
from ambient_dask.synthetic.network import DIRECT, DROP, DROP_DAY, HEADING, LOVE, RAYLEIGH, SCATTERED, SEA_FLOOR

SIGNATURE = "# Written by `ambient-dask demo`."
HEAD = f"""{SIGNATURE} Edit it, and run it with `ambient-dask run project.toml`.
output = "out"

[data]
paths = ["archive"]
inventory = ["stations.xml"]
"""
TABLES = {
    "records": [f"sampling_rate = {network.RATE}"],
    "obs": [f'water_depth = {{ "XX.SEA" = {SEA_FLOOR.depth} }}'],
    "beam": [f"band = {list(network.SWELL)}", "max_slowness = 0.5"],
    "correlate": [
        f"band = {[DIRECT[0], SCATTERED[1]]}",
        "max_lag = 200",
        "max_distance = 200",
        'components = ["ZZ", "TT"]',
    ],
    "stack": ['methods = ["linear", "amplitude"]'],
    "denoise": [],
    "dvv": [f"band = {list(SCATTERED)}", "coda = [30, 190]"],
    "symmetry": [f"band = {list(DIRECT)}"],
    "traveltimes": ["periods = [6, 8]"],
    "dispersion": [
        "periods = [6, 8, 10]",
        'components = ["ZZ"]',
        "reference_phase = [[5, 3.25], [12, 3.6]]",
        "substacks = 0",
    ],
    "directionality": ["period_bands = [5, 10]"],
    "convergence": [f"band = {list(DIRECT)}", "lengths = [1, 2]"],
}
WAVES = (("Rayleigh", "ZZ", RAYLEIGH), ("Love", "TT", LOVE))


class Finding(NamedTuple):
    """One recovered value."""

    quantity: str
    true: float
    recovered: float
    tolerance: float

    @classmethod
    def of_velocity(cls, quantity: str, true: float, recovered: float) -> "Finding":
        return cls(quantity, true, recovered, tolerance=0.02 * true)


def write_demo(folder: Path) -> Path:
    """Write the records, the metadata and the project file, and return the last."""
    project = folder / "project.toml"
    ours = project.is_file() and project.read_bytes().startswith(SIGNATURE.encode())
    if folder.exists() and not ours and (folder.is_file() or any(folder.iterdir())):
        raise UsageError(f"{folder} is in use, and the demo would write into it.\nName a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    installed = {method.name for method in registry().methods}
    tables = ["\n".join([f"[{name}]", *keys, ""]) for name, keys in TABLES.items() if name in installed]
    project.write_text("\n".join([HEAD, *tables]))
    network.write_network(folder)
    return project


def findings(output: Path) -> Iterator[Finding]:
    """What the stores of a finished demo say of the medium."""
    for name, check in CHECKS.items():
        if (path := output / f"{name}.zarr").exists():
            yield from check(xr.open_zarr(path, chunks=None))


def _stacks(stacks: xr.Dataset) -> Iterator[Finding]:
    for (wave, component, true), stacking in product(WAVES, stacks.stacking.values):
        recovered = _envelope_velocity(stacks.ccf.sel(stacking=stacking, component=component))
        yield Finding.of_velocity(f"{wave} group velocity (km/s), {stacking} stack", true, recovered)


def _denoised(denoised: xr.Dataset) -> Iterator[Finding]:
    for wave, component, true in WAVES:
        recovered = _envelope_velocity(denoised.ccf.isel(time=0).sel(component=component))
        yield Finding.of_velocity(f"{wave} group velocity (km/s), one denoised day", true, recovered)


def _traveltimes(times: xr.Dataset) -> Iterator[Finding]:
    for wave, _, true in WAVES:
        recovered = _median(times.distance / times.traveltime.sel(wave=wave.lower()))
        yield Finding.of_velocity(f"{wave} group velocity (km/s), traveltimes", true, recovered)


def _dispersion(curves: xr.Dataset) -> Iterator[Finding]:
    yield Finding.of_velocity("Rayleigh group velocity (km/s), dispersion", RAYLEIGH, _median(curves.group_velocity))
    for period in curves.period.values[[0, -1]]:
        true = float(network.phase_velocity(RAYLEIGH, 1 / period))
        recovered = _median(curves.phase_velocity.sel(period=period))
        yield Finding.of_velocity(f"Rayleigh phase velocity (km/s) at {period:g} s", true, recovered)


def _directionality(fans: xr.Dataset) -> Iterator[Finding]:
    snr = fans.side_snr.mean(["season", "component", "period"])
    stronger_from_a = (snr.sel(side="causal") > snr.sel(side="acausal")).values
    along = np.cos(np.radians(snr.azimuth.values - HEADING))
    agree = (stronger_from_a == (along > 0))[np.abs(along) > 0.5]  # paths across the waves tell nothing
    yield Finding("Paths that are stronger away from the source (share)", 1, agree.mean(), 0)


def _convergence(convergence: xr.Dataset) -> Iterator[Finding]:
    # Against the stack of N days, the misfit 1 / r^2 - 1 of a stack of n days goes as 1 / n - 1 / N.
    one_day, two_days = (convergence.likeness**-2 - 1).mean(["pair", "component"]).values.ravel()
    true = (1 - 1 / network.N_DAYS) / (1 / 2 - 1 / network.N_DAYS)
    yield Finding("Misfit of 1-day stacks over that of 2-day stacks", true, one_day / two_days, 0.2 * true)


def _dvv(dvv: xr.Dataset) -> Iterator[Finding]:
    percent = 100 * dvv.network_dvv.isel(band=0).load()
    drop = percent[..., DROP_DAY:].mean("time") - percent[..., :DROP_DAY].mean("time")
    true = 100 * DROP
    for source, technique in product(drop.source.values, drop.technique.values):
        recovered = drop.sel(source=source, technique=technique).item()
        yield Finding(f"Velocity drop (%), {source} {technique}", true, recovered, 0.1 * abs(true))
    last_day_before = int(np.diff(percent[0, 0]).argmin())
    yield Finding("First day of the drop", DROP_DAY + 1, last_day_before + 2, 0)  # counted from one


def _symmetry(symmetry: xr.Dataset) -> Iterator[Finding]:
    strongest = symmetry.pick_time.sel(component="ZZ", pick=0)
    recovered = _median(strongest.distance / strongest)
    yield Finding.of_velocity("Rayleigh group velocity (km/s), symmetric arrivals", RAYLEIGH, recovered)


def _beams(beams: xr.Dataset) -> Iterator[Finding]:
    yield Finding.of_velocity("Swell's velocity (km/s), beam", network.SWELL_VELOCITY, _median(beams.peak_velocity))
    yield Finding("Swell's back-azimuth (degrees), beam", HEADING + 180, _median(beams.peak_back_azimuth), 2)


def _obs(obs: xr.Dataset) -> Iterator[Finding]:
    recovered = _median(obs.tilt_direction.sel(station=list(network.OFFSHORE)))
    yield Finding("Tilt of the sea-floor sensor (degrees from north)", SEA_FLOOR.direction, recovered, 2)


CHECKS: dict[str, Callable[[xr.Dataset], Iterator[Finding]]] = {  # by store
    "stacks": _stacks,
    "denoised": _denoised,
    "traveltimes": _traveltimes,
    "dispersion": _dispersion,
    "directionality": _directionality,
    "convergence": _convergence,
    "dvv": _dvv,
    "symmetry": _symmetry,
    "beams": _beams,
    "obs": _obs,
}


def _median(values: xr.DataArray) -> float:
    return float(values.median())


def _envelope_velocity(ccf: xr.DataArray, oversampling: int = 32) -> float:
    """The median over pairs of distance over the time of the direct waves' greatest envelope, on both sides."""
    folded = (ccf.values + ccf.values[:, ::-1])[:, ccf.sizes["lag"] // 2 :]
    n_lags = folded.shape[1]
    direct = scipy.fft.rfftfreq(n_lags, 1 / network.RATE) < DIRECT[1]
    # Without its negative frequencies a signal is analytic, and its modulus is the envelope.
    envelope = np.abs(scipy.fft.ifft(scipy.fft.rfft(folded) * direct, oversampling * n_lags))
    seconds = envelope.argmax(axis=1) / oversampling / network.RATE
    return float(np.median(ccf.distance.values / seconds))
