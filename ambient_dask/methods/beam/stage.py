"""Records -> beams: where the noise comes from, interval by interval (Hadziioannou et al., 2011, section 6)."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from math import ceil
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.pipeline import Pipeline
from ambient_dask.common.records import RECORD_DIMS
from ambient_dask.engine.blocks import Output, history, joined, map_blocks, require
from ambient_dask.engine.step import KEPT, Need, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.beam.plane_waves import Windowing, beam, is_line, likeness_to_mean, window_spectra
from ambient_dask.methods.beam.settings import BeamSettings
from ambient_dask.settings.values import check_below_nyquist, whole_samples
from ambient_dask.signal.means import mean_of
from ambient_dask.units import DAY

GRID = ("back_azimuth", "slowness")
BEAMS = {
    "power": Output(("time", *GRID), attrs={"long_name": "beam power: 1 for one plane wave without noise"}),
    "peak_back_azimuth": Output(("time",), attrs={"units": "degrees", "sign": "clockwise from north to the source"}),
    "peak_velocity": Output(("time",), attrs={"long_name": "apparent velocity of the peak", "units": "km/s"}),
    "peak_power": Output(("time",), attrs={"long_name": "beam power at the peak"}),
    "stations": Output(("time",), np.int32, {"long_name": "stations in the beam"}),
}
MEAN = {"mean_power": Output(GRID, attrs={"long_name": "mean of the beam power over time"})}
COHERENCE = {"coherence": Output(("time",), attrs={"long_name": "correlation coefficient of power with mean_power"})}


@dataclass(frozen=True)
class Array:
    """The stations of a beam."""

    names: list[str]
    positions: NDArray[np.float64]
    """East and north of the centre in km, shape (station, 2)."""

    @property
    def aperture(self) -> float:
        """km."""
        return float(np.linalg.norm(self.positions[:, None] - self.positions, axis=2).max())


def beamform(records: xr.Dataset, **settings: Any) -> xr.Dataset:
    """The power of plane waves over back-azimuth and slowness, in each interval. Lazy.

    Parameters
    ----------
    records
        `waveform` (station, component, time, sample) with the coordinates `latitude` and `longitude`, as from
        `read_records`.
    **settings
        The keys of the table ``[beam]``, such as `band` in Hz, `interval` in seconds and `max_slowness` in s/km.

    Returns
    -------
    xarray.Dataset
        `power` (time, back_azimuth, slowness), which is 1 for one plane wave without noise, and its `mean_power` over
        time. Along `time`:

        - `peak_back_azimuth`, in degrees clockwise from north towards the source;
        - `peak_velocity` in km/s, and `peak_power`;
        - `coherence`, the correlation coefficient of the beam with the mean one;
        - the count of `stations` in the beam.

    References
    ----------
    Hadziioannou et al. (2011), section 6. They give the direction of travel, which is 180 degrees from ours.
    """
    options = BeamSettings.parse(settings, "beam")
    array = choose_array(require(records, "beam", "waveform", RECORD_DIMS).coords.to_dataset(), options)
    beams = form_beams(records, array, options)
    mean = mean_beam(beams)
    return joined(beams, mean, beam_coherence(beams, mean))


def choose_array(stations: xr.Dataset, settings: BeamSettings) -> Array:
    """The stations that match the settings, on an azimuthal equidistant map about their centre."""
    from pyproj import Geod

    every = stations.station.values.tolist()
    names = sorted(name for name in every if any(fnmatchcase(name.upper(), p.upper()) for p in settings.stations))
    chosen = stations.sel(station=names)
    latitude, longitude = (
        chosen[key].values.astype(float) if key in chosen.coords else np.full(len(names), np.nan)
        for key in ("latitude", "longitude")
    )
    if lacking := [name for name, value in zip(names, latitude + longitude, strict=True) if np.isnan(value)]:
        raise UsageError(
            f"[beam] needs coordinates, and there are none for {', '.join(lacking[:10])}.\n"
            "Give them in data.inventory, or leave those stations out with beam.stations."
        )
    positions, centre = np.zeros((len(names), 2)), (0.0, 0.0)
    if len(names) > 1:
        around = np.angle(np.exp(1j * np.radians(longitude)).sum(), deg=True)
        centre = round(float(latitude.mean()), 4), round(float(around), 4)
        ends = [centre[1]] * len(names), [centre[0]] * len(names), longitude.tolist(), latitude.tolist()
        azimuth, _, metres = np.array(Geod(ellps="WGS84").inv(*ends))
        positions = (metres / 1000 * [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]).T
    if is_line(positions):
        raise UsageError(
            f"[beam] needs three stations that are not in line, and beam.stations gives {len(names)} of {len(every)}: "
            f"{', '.join(names[:10]) or 'none'}.\nWiden beam.stations, add stations, or remove the table."
        )
    return Array(names, positions)


def form_beams(records: xr.Dataset, array: Array, settings: BeamSettings) -> xr.Dataset:
    """The power and its peak: a map over blocks of stations, and then one over days."""
    waveform = require(records, "beam", "waveform", RECORD_DIMS)
    letters, samples = waveform.component.values.tolist(), waveform.sizes["sample"]
    if settings.component not in letters:
        raise UsageError(
            f"beam.component is {settings.component}, but the records hold only {', '.join(letters)}.\n"
            "Change it, or widen data.channels."
        )
    windowing = _windowing(array, settings, samples / DAY)
    chosen = np.flatnonzero(waveform.station.isin(array.names))
    waveform = waveform.sel(component=settings.component, drop=True)
    waveform = waveform if len(chosen) == waveform.sizes["station"] else waveform.isel(station=chosen)
    positions = array.positions[np.searchsorted(array.names, waveform.station.values.tolist())]

    # A day is cut into `part`s, one for each interval. They join `time` at the end.
    parts, windows = map(np.arange, windowing.starts(samples).shape)
    outputs = {"spectra": Output(("station", "time", "part", "window", "bin"), np.complex64)}
    coords: dict[str, Any] = {"part": parts, "window": windows, "bin": windowing.bins}
    kernel = partial(_spectra, windowing=windowing)
    spectra = map_blocks("beam-spectra", kernel, [waveform], ["station", "time"], outputs, coords).spectra

    back_azimuths, slownesses = _grid(array, settings)
    grid = {"back_azimuth": (GRID[0], back_azimuths, {"units": "degrees"})}
    grid["slowness"] = (GRID[1], slownesses, {"units": "s/km"})
    outputs = {name: Output(("time", "part", *output.dims[1:]), output.dtype) for name, output in BEAMS.items()}
    former = partial(_beams, positions=positions, windowing=windowing, grid=(back_azimuths, slownesses))
    daily = map_blocks("beam", former, [spectra], ["time"], outputs, {"part": parts, **grid})
    variables = {
        name: (output.dims, daily[name].data.reshape(-1, *daily[name].shape[2:]), dict(output.attrs))
        for name, output in BEAMS.items()
    }
    time = (waveform.time.values[:, None] + parts * np.timedelta64(settings.interval, "s")).ravel()
    attrs = history(records, "beam", settings.model_dump(mode="json"))
    attrs |= {"band": list(settings.band), "interval": settings.interval, "window": windowing.length / windowing.rate}
    return xr.Dataset(variables, {"time": time, **grid}, attrs)


def mean_beam(beams: xr.Dataset) -> xr.Dataset:
    """The mean of the power: a sum over time."""
    return map_blocks("beam-mean", _sums, [beams.power], [], MEAN, summed="time", then=_mean)


def beam_coherence(beams: xr.Dataset, mean: xr.Dataset) -> xr.Dataset:
    """The likeness of each beam to the mean: a map over time."""
    return map_blocks("beam-coherence", _coherence, [beams.power, mean.mean_power], ["time"], COHERENCE)


def steps(settings: BeamSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project."""
    array = choose_array(pipeline.axes.stations, settings)
    step = partial(Step, stage="beam", store="beams.zarr", rows=None)
    return [
        step(
            "beams",
            build=lambda _, records: form_beams(records, array, settings),
            settings=settings.for_fingerprint(),
            days=1,
            needs=(Need("records", ("waveform",), stations=tuple(array.names)),),
            coordinates=("latitude", "longitude"),
            counts=lambda block: {KEPT: int(np.count_nonzero(block["stations"]))},
            advice="Three stations must have a whole window without gaps at one time: shorten beam.window.",
        ),
        step(
            "mean_beam",
            build=lambda _, beams: mean_beam(beams),
            settings={},
            days=None,
            needs=(Need("beams", ("power",), sparse=True),),
        ),
        step(
            "beam_coherence",
            build=lambda _, beams, mean: beam_coherence(beams, mean),
            settings={},
            days=1,
            needs=(Need("beams", ("power",)), Need("mean_beam")),
        ),
    ]


def _windowing(array: Array, settings: BeamSettings, rate: float) -> Windowing:
    check_below_nyquist("beam.band", settings.band, rate)
    low, high = settings.band
    interval, passage = whole_samples("beam.interval", settings.interval, rate), array.aperture * settings.max_slowness
    wanted = ceil(max(40 / low, 8 / (high - low), 4 * passage) * rate)
    length = round(settings.window * rate) if settings.window else min(interval, scipy.fft.next_fast_len(wanted, True))
    if length / rate < (least := max(4 / low, 2 / (high - low), 2 * passage)):
        raise UsageError(
            f"beam.window is {length / rate:g} s, but this band, on an array {array.aperture:.3g} km across, needs "
            f"{least:.4g} s.\nLengthen beam.window and beam.interval, widen the band, or lower beam.max_slowness."
        )
    return Windowing(rate, settings.band, length, DAY // settings.interval)


def _grid(array: Array, settings: BeamSettings) -> tuple[NDArray, NDArray]:
    """The back-azimuths in degrees, and the slownesses in s/km."""
    steps = np.clip(ceil(3 * settings.max_slowness * settings.band[1] * array.aperture), 40, 200)
    if settings.slowness_step:
        steps = round(settings.max_slowness / settings.slowness_step)
    back_azimuths = np.linspace(0, 360, round(360 / settings.azimuth_step), endpoint=False)
    return back_azimuths, np.linspace(0, settings.max_slowness, steps + 1)


def _spectra(records: NDArray, windowing: Windowing) -> Sequence[NDArray]:
    return [window_spectra(records, windowing)]


def _beams(
    spectra: NDArray, positions: NDArray, windowing: Windowing, grid: tuple[NDArray, NDArray]
) -> Sequence[NDArray]:
    shape = spectra.shape[1:3]
    results = [beam(spectra[:, day, part], positions, windowing, *grid) for day, part in np.ndindex(shape)]
    arrays = [np.array(own, o.dtype) for own, o in zip(zip(*results, strict=True), BEAMS.values(), strict=True)]
    return [array.reshape(*shape, *array.shape[1:]) for array in arrays]


def _sums(power: NDArray) -> Sequence[NDArray]:
    return np.nansum(power, axis=0, dtype=float), np.isfinite(power).sum(axis=0)


def _mean(total: NDArray, count: NDArray) -> Sequence[NDArray]:
    return [mean_of(total, count).astype(np.float32)]


def _coherence(power: NDArray, mean: NDArray) -> Sequence[NDArray]:
    return [likeness_to_mean(power, mean)]
