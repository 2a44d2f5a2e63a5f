"""Records -> beams: where the noise comes from, interval by interval (Hadziioannou et al., 2011, section 6)."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from functools import partial
from math import ceil
from typing import Literal

import numpy as np
import scipy.fft
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.pairs import station_coordinate
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.common.records import RECORD_DIMS
from ambient_dask.engine.blocks import Output, history, joined, map_blocks, require
from ambient_dask.engine.step import KEPT, Need, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.beam.geometry import Array, is_line, map_positions
from ambient_dask.methods.beam.plane_waves import Grid, beam, correlation_with_mean, default_slowness_steps
from ambient_dask.methods.beam.settings import BeamSettings
from ambient_dask.methods.beam.spectra import Windowing, default_window, shortest_window, window_spectra
from ambient_dask.settings.arguments import takes_keys_of
from ambient_dask.settings.values import check_below_nyquist, whole_samples
from ambient_dask.signal.means import mean_of
from ambient_dask.units import DAY

MOST_NAMED = 10  # stations that a message lists

# Between the two maps of `form_beams`, `time` counts days and `part` the intervals of a day.
SPECTRA = {"spectra": Output(("station", "time", "part", "window", "bin"), np.complex64)}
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


@takes_keys_of(BeamSettings, "beam")
def beamform(
    records: xr.Dataset,
    *,
    band: Sequence[float] = (0.1, 0.2),
    component: Literal["Z", "N", "E", "P"] = "Z",
    stations: str | Sequence[str] = ("*",),
    interval: int = DAY,
    window: float | None = None,
    max_slowness: float = 1.0,
    slowness_step: float | None = None,
    azimuth_step: float = 2,
) -> xr.Dataset:
    """The power of plane waves over back-azimuth and slowness, in each interval. Lazy.

    Parameters
    ----------
    records
        `waveform` (station, component, time, sample) with the coordinates `latitude` and `longitude`, as from
        `read_records`.
    band
        The lowest and the highest frequency, in Hz. The default holds the secondary microseism.
    component
        The one component of the records that is used.
    stations
        Names or patterns, such as ``"CI.*"``, of the stations that form the array. It needs three that are not in line.
    interval
        Seconds of record in each beam. It must divide a day.
    window
        Seconds in each of the windows into which an interval is cut. By default the longest of: 40 of the longest
        periods, 8 / bandwidth, and four times the time in which the slowest wave crosses the array.
    max_slowness
        The greatest slowness of the grid, in s/km.
    slowness_step
        The spacing of the grid in s/km. By default a third of the array's resolution, within 1/200 to 1/40 of
        `max_slowness`.
    azimuth_step
        The spacing of the grid in degrees, from 0.1 to 45.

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

    Examples
    --------
    The swell of the example comes from the south-west, at 3.8 km/s.

    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> beams = ad.beamform(examples.records(), band=(0.015, 0.03), max_slowness=0.5).compute()
    >>> round(float(beams.peak_back_azimuth.mean())), round(float(beams.peak_velocity.mean()), 1)
    (230, 3.8)
    """
    options = BeamSettings.from_arguments(locals(), "beam")
    waveform = require(records, "beam", "waveform", RECORD_DIMS)
    array = choose_array(waveform.coords.to_dataset(), options)
    beams = form_beams(records, array, options)
    mean = mean_beam(beams)
    return joined(beams, mean, beam_coherence(beams, mean))


def choose_array(stations: xr.Dataset, settings: BeamSettings) -> Array:
    """The stations that match the settings. They must have coordinates, and must not lie in line."""
    all_names = stations.station.values.tolist()
    names = sorted(name for name in all_names if _matches(name, settings.stations))
    chosen = stations.sel(station=names)
    latitude = station_coordinate(chosen, "latitude")
    longitude = station_coordinate(chosen, "longitude")

    unlocated = [names[index] for index in np.flatnonzero(np.isnan(latitude + longitude))]
    if unlocated:
        raise UsageError(
            f"[beam] needs coordinates, and there are none for {', '.join(unlocated[:MOST_NAMED])}.\n"
            "Give them in data.inventory, or leave those stations out with beam.stations."
        )
    positions = map_positions(latitude, longitude)
    if is_line(positions):
        listed = ", ".join(names[:MOST_NAMED]) or "none"
        raise UsageError(
            f"[beam] needs three stations that are not in line, and beam.stations gives {len(names)} of "
            f"{len(all_names)}: {listed}.\nWiden beam.stations, add stations, or remove the table."
        )
    return Array(names, positions)


def form_beams(records: xr.Dataset, array: Array, settings: BeamSettings) -> xr.Dataset:
    """The power and its peak: a map over blocks of stations, and then one over days."""
    waveform = _array_records(records, array, settings.component)
    samples_per_day = waveform.sizes["sample"]
    windowing = _windowing(array, settings, rate=samples_per_day / DAY)
    grid = _grid(array, settings)
    # The records may hold the stations in another order than the array.
    positions = array.positions[np.searchsorted(array.names, waveform.station.values.tolist())]

    # The spectra are taken station by station, so that only the band of all stations has to meet in one task.
    n_parts, n_windows = windowing.starts(samples_per_day).shape
    parts = np.arange(n_parts)
    spectra = map_blocks(
        "beam-spectra",
        partial(_spectra, windowing=windowing),
        [waveform],
        over=["station", "time"],
        outputs=SPECTRA,
        coords={"part": parts, "window": np.arange(n_windows), "bin": windowing.bins},
    ).spectra

    grid_coords = {
        "back_azimuth": ("back_azimuth", grid.back_azimuths, {"units": "degrees"}),
        "slowness": ("slowness", grid.slownesses, {"units": "s/km"}),
    }
    by_day = map_blocks(
        "beam",
        partial(_beams, positions=positions, windowing=windowing, grid=grid),
        [spectra],
        over=["time"],
        outputs={name: Output(("time", "part", *output.dims[1:]), output.dtype) for name, output in BEAMS.items()},
        coords={"part": parts, **grid_coords},
    )

    # Join the days and their parts into one axis of intervals.
    time = waveform.time.values[:, None] + parts * np.timedelta64(settings.interval, "s")
    variables = {}
    for name, output in BEAMS.items():
        values = by_day[name].data
        variables[name] = (output.dims, values.reshape(-1, *values.shape[2:]), dict(output.attrs))

    attrs = history(records, "beam", settings.model_dump(mode="json"))
    attrs["band"] = list(settings.band)
    attrs["interval"] = settings.interval
    attrs["window"] = windowing.length / windowing.rate
    return xr.Dataset(variables, {"time": time.ravel(), **grid_coords}, attrs)


def mean_beam(beams: xr.Dataset) -> xr.Dataset:
    """The mean of the power: a sum over time."""
    return map_blocks("beam-mean", _sums, [beams.power], over=[], outputs=MEAN, summed="time", then=_mean)


def beam_coherence(beams: xr.Dataset, mean: xr.Dataset) -> xr.Dataset:
    """The correlation coefficient of each beam with the mean: a map over time."""
    return map_blocks("beam-coherence", _coherence, [beams.power, mean.mean_power], over=["time"], outputs=COHERENCE)


def steps(settings: BeamSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project."""
    array = choose_array(pipeline.axes.stations, settings)
    step = partial(Step, stage="beam", store="beams.zarr", rows=None)
    return [
        step(
            name="beams",
            build=lambda _, records: form_beams(records, array, settings),
            settings=settings.for_fingerprint(),
            days=1,
            needs=(Need("records", variables=("waveform",), stations=tuple(array.names)),),
            coordinates=("latitude", "longitude"),
            counts=_counts,
            advice="Three stations must have a whole window without gaps at one time: shorten beam.window.",
        ),
        step(
            name="mean_beam",
            build=lambda _, beams: mean_beam(beams),
            settings={},
            days=None,
            needs=(Need("beams", variables=("power",), sparse=True),),
        ),
        step(
            name="beam_coherence",
            build=lambda _, beams, mean: beam_coherence(beams, mean),
            settings={},
            days=1,
            needs=(Need("beams", variables=("power",)), Need("mean_beam")),
        ),
    ]


def _counts(block: Mapping[str, NDArray]) -> dict[str, int]:
    """The intervals of a block that have a beam."""
    return {KEPT: int(np.count_nonzero(block["stations"]))}


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(name.upper(), pattern.upper()) for pattern in patterns)


def _array_records(records: xr.Dataset, array: Array, component: str) -> xr.DataArray:
    """One component at the stations of the array, over (station, time, sample)."""
    waveform = require(records, "beam", "waveform", RECORD_DIMS)
    components = waveform.component.values.tolist()
    if component not in components:
        raise UsageError(
            f"beam.component is {component}, but the records hold only {', '.join(components)}.\n"
            "Change it, or widen data.channels."
        )
    waveform = waveform.sel(component=component, drop=True)
    rows = np.flatnonzero(waveform.station.isin(array.names))
    if len(rows) == waveform.sizes["station"]:
        return waveform  # indexing would copy the records
    return waveform.isel(station=rows)


def _windowing(array: Array, settings: BeamSettings, rate: float) -> Windowing:
    """The windows of the settings, with the default length filled in and checked."""
    check_below_nyquist("beam.band", settings.band, rate)
    samples_per_interval = whole_samples("beam.interval", settings.interval, rate)
    crossing_time = array.aperture * settings.max_slowness

    if settings.window:
        length = round(settings.window * rate)
    else:
        wanted = ceil(default_window(settings.band, crossing_time) * rate)
        length = min(samples_per_interval, scipy.fft.next_fast_len(wanted, real=True))

    shortest = shortest_window(settings.band, crossing_time)
    if length / rate < shortest:
        raise UsageError(
            f"beam.window is {length / rate:g} s, but this band, on an array {array.aperture:.3g} km across, needs "
            f"{shortest:.4g} s.\nLengthen beam.window and beam.interval, widen the band, or lower beam.max_slowness."
        )
    return Windowing(rate=rate, band=settings.band, length=length, intervals=DAY // settings.interval)


def _grid(array: Array, settings: BeamSettings) -> Grid:
    """The grid of the settings. Each step is rounded so that a whole number of them fills its range."""
    if settings.slowness_step:
        slowness_steps = round(settings.max_slowness / settings.slowness_step)
    else:
        slowness_steps = default_slowness_steps(settings.max_slowness, settings.band[1], array.aperture)
    azimuth_steps = round(360 / settings.azimuth_step)
    return Grid(
        back_azimuths=np.linspace(0, 360, azimuth_steps, endpoint=False),
        slownesses=np.linspace(0, settings.max_slowness, slowness_steps + 1),
    )


def _spectra(records: NDArray, windowing: Windowing) -> Sequence[NDArray]:
    return [window_spectra(records, windowing)]


def _beams(spectra: NDArray, positions: NDArray, windowing: Windowing, grid: Grid) -> Sequence[NDArray]:
    """Each variable of `BEAMS`, shape (day, part, ...), from a block of `SPECTRA`."""
    n_days, n_parts = spectra.shape[1:3]
    beams = [beam(spectra[:, day, part], positions, windowing, grid) for day, part in np.ndindex(n_days, n_parts)]
    variables = []
    for name, output in BEAMS.items():
        values = np.array([getattr(one, name) for one in beams], output.dtype)
        variables.append(values.reshape(n_days, n_parts, *values.shape[1:]))
    return variables


def _sums(power: NDArray) -> Sequence[NDArray]:
    total = np.nansum(power, axis=0, dtype=float)
    count = np.isfinite(power).sum(axis=0)
    return total, count


def _mean(total: NDArray, count: NDArray) -> Sequence[NDArray]:
    return [mean_of(total, count).astype(np.float32)]


def _coherence(power: NDArray, mean: NDArray) -> Sequence[NDArray]:
    return [correlation_with_mean(power, mean)]
