"""Records -> obs: sea-floor verticals without their tilt and compliance noise (Tian and Ritzwoller, 2017)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ambient_dask.common.correlations import band_axis
from ambient_dask.common.pipeline import Pipeline
from ambient_dask.common.records import RECORD_DIMS
from ambient_dask.common.water_depth import describe_sites, water_depths
from ambient_dask.engine.blocks import Output, flag_attributes, history, map_blocks, require
from ambient_dask.engine.fingerprints import fingerprints_of
from ambient_dask.engine.step import KEPT, Files, Need, Step
from ambient_dask.errors import UsageError
from ambient_dask.methods.obs.seafloor import BANDS, Cleaning, Flag
from ambient_dask.methods.obs.settings import ObsSettings
from ambient_dask.methods.obs.station_day import NOISES, station_day_variables
from ambient_dask.settings.arguments import takes_keys_of
from ambient_dask.units import DAY

DIMS = ("station", "time", "sample")
FEWEST_SAMPLES = 32  # in a window
# The depths are stored by station, and `use_corrected` bears only on the correlations.
NOT_IN_STORED_SETTINGS = {"water_depth", "use_corrected"}

_DAILY = ("station", "time")
_SPECTRUM = (*_DAILY, "frequency")
_BY_NOISE = (*_DAILY, "noise", "frequency")
_RELATION = "of the vertical, less the other noise, to the horizontal along the tilt or to the pressure"
OUTPUTS = {
    "waveform": Output(DIMS, attrs={"long_name": "corrected vertical, NaN in gaps and where masked"}),
    "mask": Output(DIMS, np.uint8, {"long_name": "what became of each sample", **flag_attributes(Flag)}),
    "masked": Output(_DAILY, attrs={"long_name": "time masked for a fault on another channel", "units": "s"}),
    "corrections": Output(_DAILY, object, {"long_name": "tilt and compliance, tilt, compliance, or none"}),
    "order": Output(_DAILY, object, {"long_name": "joint, tilt first or compliance first, where both were made"}),
    "windows": Output(_DAILY, np.int32, {"long_name": "half-overlapped windows in the fit"}),
    "tilt_direction": Output(
        _DAILY, attrs={"units": "degrees", "long_name": "in which the vertical leans, from N towards E or 1 towards 2"}
    ),
    "tilt_angle": Output(_DAILY, attrs={"units": "degrees", "long_name": "by which the vertical leans"}),
    "coherence": Output(_BY_NOISE, attrs={"long_name": f"coherence {_RELATION}"}),
    "admittance": Output(_BY_NOISE, attrs={"long_name": f"ratio of amplitudes {_RELATION}"}),
    "phase": Output(_BY_NOISE, attrs={"units": "degrees", "long_name": f"lead {_RELATION}"}),
    "gate": Output(_BY_NOISE, attrs={"long_name": "strength of the correction, from 0 to 1"}),
    "psd_before": Output(_SPECTRUM, attrs={"long_name": "power per Hz of the raw vertical, in the median window"}),
    "psd_after": Output(_SPECTRUM, attrs={"long_name": "power per Hz of the corrected vertical, likewise"}),
    "reduction": Output((*_DAILY, "band"), attrs={"long_name": "median over the windows of rms before / rms after"}),
    "notes": Output(_DAILY, object, {"long_name": "what was left uncorrected or masked, and why"}),
}


@takes_keys_of(ObsSettings, "obs")
def clean_obs(
    records: xr.Dataset,
    *,
    water_depth: Mapping[str, float] | None = None,
    method: Literal["joint", "sequential"] = "joint",
    iterations: int = 2,
    window: float = 2000,
    reject: float = 3,
    tilt_cutoff: float = 0.11,
    min_coherence: float = 0.5,
    use_corrected: bool = True,
) -> xr.Dataset:
    """Take the tilt and compliance noise from the verticals of ocean-bottom stations, lazily.

    Each station-day is fitted by itself, on whichever of its horizontals and pressure gauge have data. Stations on
    land pass through. `with_vertical` puts the result back among the records, for `correlate`.

    Parameters
    ----------
    records
        `waveform` (station, component, time, sample), as from `read_records`. The coordinate `elevation`, in metres,
        tells which stations lie under water.
    water_depth
        Metres, by station, as in ``{"7D.M08A": 126.4}``. Zero means on land. It sets the frequency above which no
        compliance is corrected. By default, and for the stations that are not named, it follows from the elevation.
    method
        "joint" is one least-squares fit on both horizontals and the pressure. "sequential" is the paper's method: the
        more coherent noise first, then the other.
    iterations
        Rounds of the sequential method, from 1 to 20.
    window
        Seconds in each of the half-overlapped windows from which the transfer functions are made, from 200 to 7200.
    reject
        A window is left out of the fit if the amplitude of its residual is over this many times the median window's.
    tilt_cutoff
        Hz, above which no tilt is corrected.
    min_coherence
        Frequencies at which the vertical is less coherent with the noise, from 0 to 1, are left as they are.
    use_corrected
        Matters only in a project, where False correlates the uncorrected vertical. It has no effect here.

    Returns
    -------
    xarray.Dataset
        - `waveform` (station, time, sample): the corrected vertical, in the units of the records. It is NaN where a gap
          or a transient on another channel would spoil it, as `mask` records;
        - `corrections`, `order` and `notes` (station, time), which say which station got what;
        - `tilt_direction` and `tilt_angle` (station, time) in degrees, the first from N towards E or from 1 towards 2;
        - `coherence`, `admittance`, `phase` in degrees and `gate` (station, time, noise, frequency);
        - `psd_before` and `psd_after` (station, time, frequency), and the `reduction` of the rms in each `band`;
        - `water_depth` (station) in metres.

    References
    ----------
    Tian and Ritzwoller (2017), section 2.

    Examples
    --------
    The station on the sea floor leans by 1 degree, towards an azimuth of 60 degrees.

    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> obs = ad.clean_obs(examples.records(), water_depth={"XX.SEA": 150})
    >>> day = obs.sel(station="XX.SEA", time="2024-01-01").compute()
    >>> day.corrections.item()
    'tilt and compliance'
    >>> round(float(day.tilt_angle), 1), round(float(day.tilt_direction), -1)
    (1.0, 60.0)
    """
    options = ObsSettings.from_arguments(locals(), "obs")
    waveform = require(records, "obs", "waveform", RECORD_DIMS)
    depths = water_depths(waveform, options.water_depth)
    return clean_stations(records, depths, options).assign(water_depth=depths.variable)


def with_vertical(records: xr.Dataset, obs: xr.Dataset) -> xr.Dataset:
    """The records, with their vertical replaced by the corrected one from `clean_obs`. Lazy.

    ``correlate(with_vertical(records, clean_obs(records)))`` correlates land and sea-floor stations together.

    Parameters
    ----------
    records
        `waveform` (station, component, time, sample), as from `read_records`.
    obs
        As from `clean_obs`, or obs.zarr, for the same stations and days.

    Returns
    -------
    xarray.Dataset
        `waveform` on the axes and in the units of the records.

    Examples
    --------
    The vertical on the sea floor becomes quieter, and that on land stays as it is.

    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> records = examples.records().sel(station=["XX.ALP", "XX.SEA"])
    >>> obs = ad.clean_obs(records, water_depth={"XX.SEA": 150})
    >>> corrected = ad.with_vertical(records, obs).compute()
    >>> reduction = records.waveform.std(["time", "sample"]) / corrected.waveform.std(["time", "sample"])
    >>> [round(float(value)) for value in reduction.sel(component="Z")]
    [1, 11]
    """
    waveform = require(records, "with_vertical", "waveform", RECORD_DIMS)
    vertical = require(obs, "with_vertical", "waveform", DIMS)
    for dim in DIMS:
        if not np.array_equal(waveform[dim].values, vertical[dim].values):
            raise UsageError(
                f"with_vertical was given records and corrected verticals that differ along `{dim}`.\n"
                "Select the same stations and days in both."
            )
    kernel = partial(_replace_vertical, position=_components(waveform).index("Z"))
    outputs = {"waveform": Output(RECORD_DIMS, attrs=waveform.attrs)}
    result = map_blocks("obs-insert", kernel, [waveform, vertical], over=_DAILY, outputs=outputs)
    attrs = records.attrs | obs.attrs
    attrs.pop("complete", None)  # which describes a store, and not what is made from it
    return result.assign_attrs(attrs)


def clean_stations(records: xr.Dataset, depths: xr.DataArray, settings: ObsSettings) -> xr.Dataset:
    """`clean_obs` for known water depths along `station`."""
    waveform = require(records, "obs", "waveform", RECORD_DIMS)
    rate = waveform.sizes["sample"] / DAY
    length = round(settings.window * rate)
    if length < FEWEST_SAMPLES:
        raise UsageError(
            f"obs.window = {settings.window:g} s holds only {length} samples at records.sampling_rate = {rate:g}.\n"
            "Lengthen the window, or raise the sampling rate."
        )
    cleaning = Cleaning(
        rate=rate,
        length=length,
        method=settings.method,
        tilt_cutoff=settings.tilt_cutoff,
        min_coherence=settings.min_coherence,
        iterations=settings.iterations,
        reject=settings.reject,
    )
    coords = {
        "noise": np.array(NOISES, object),
        "frequency": ("frequency", cleaning.frequencies, {"units": "Hz"}),
        **band_axis(BANDS, "Hz"),
    }
    kernel = partial(_clean_block, components=_components(waveform), cleaning=cleaning)
    result = map_blocks("obs", kernel, [waveform, depths], over=_DAILY, outputs=OUTPUTS, coords=coords)
    record_units = waveform.attrs.get("units", "as in the records")
    result.waveform.attrs["units"] = record_units.removesuffix("; Pa in P")
    stored_settings = settings.model_dump(mode="json", exclude=NOT_IN_STORED_SETTINGS)
    return result.assign_attrs(history(records, "obs", stored_settings))


def steps(settings: ObsSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project.

    The depths are a separate step, not a setting: a changed depth then makes only that station's blocks
    stale, and a new station changes nothing that is stored.
    """
    axes = pipeline.axes
    depths = water_depths(axes.stations, settings.water_depth)
    # Input is fingerprinted by station and day. A depth holds for all days, and is entered on the first.
    station_depths = zip(depths.station.values.tolist(), depths.values.tolist(), strict=True)
    fingerprints = np.zeros(axes.live.shape, np.uint64)
    fingerprints[:, 0] = fingerprints_of(station_depths)
    return [
        Step(
            name="water_depth",
            stage="obs",
            store="obs.zarr",
            build=lambda part: depths.sel(station=part.rows.station.values).to_dataset(),
            settings={},
            rows="station",
            days=None,
            files=Files("the water depths, from the elevations or obs.water_depth,", fingerprints),
            remarks=describe_sites(depths),
        ),
        Step(
            name="obs",
            stage="obs",
            store="obs.zarr",
            build=lambda _, records, sites: clean_stations(records, sites.water_depth, settings),
            settings=settings.for_fingerprint(without=NOT_IN_STORED_SETTINGS),
            rows="station",
            days=1,
            needs=(Need("records", ("waveform",)), Need("water_depth")),
            counts=_counts,
            advice="It needs vertical records: widen data.channels.",
        ),
    ]


def on_corrected_vertical(step: Step, settings: ObsSettings) -> Step:
    """A step whose only input is the records, made to work on their corrected vertical."""
    if not settings.use_corrected:
        return step
    (records_need,) = step.needs
    return replace(
        step,
        build=lambda part, records, obs: step.build(part, with_vertical(records, obs)),
        needs=(records_need, replace(records_need, step="obs")),
    )


def _components(waveform: xr.DataArray) -> str:
    """The letters of the components, in their order. Z must be among them."""
    letters = "".join(waveform.component.values.tolist())
    if "Z" not in letters:
        raise UsageError(
            f"[obs] corrects the vertical, but the records hold only {', '.join(letters)}.\nWiden data.channels."
        )
    return letters


def _replace_vertical(records: NDArray, vertical: NDArray, position: int) -> Sequence[NDArray]:
    result = records.astype(np.float32)  # a copy, since other tasks may read the same block
    result[:, position] = vertical
    return [result]


def _clean_block(records: NDArray, depths: NDArray, components: str, cleaning: Cleaning) -> Sequence[NDArray]:
    """Each of `OUTPUTS`, for records of the shape (station, component, time, sample) and depths along `station`."""
    n_stations, _, n_days, n_samples = records.shape
    sizes = {
        "station": n_stations,
        "time": n_days,
        "sample": n_samples,
        "noise": len(NOISES),
        "frequency": len(cleaning.frequencies),
        "band": len(BANDS),
    }
    block = {name: _without_data(output, sizes) for name, output in OUTPUTS.items()}
    for station, day in np.ndindex(n_stations, n_days):
        day_records = records[station, :, day].astype(np.float32, copy=False)
        channels = {
            letter: samples
            for letter, samples in zip(components, day_records, strict=True)
            if np.isfinite(samples).any()
        }
        if "Z" not in channels:
            continue
        variables = station_day_variables(channels, float(depths[station]), cleaning)
        for name, value in variables.items():
            block[name][station, day] = value
    return list(block.values())


def _without_data(output: Output, sizes: Mapping[str, int]) -> NDArray:
    """A block of one variable: NaN for floats, empty for text, and zero for counts and flags."""
    shape = [sizes[dim] for dim in output.dims]
    fill_value = {"f": np.nan, "O": ""}.get(np.dtype(output.dtype).kind, 0)
    return np.full(shape, fill_value, output.dtype)


def _counts(block: Mapping[str, NDArray]) -> dict[str, int]:
    """For the account of a run: the station-days with each kind of correction, and the seconds that were masked."""
    station_days = Counter(str(corrections) for corrections in block["corrections"].ravel() if corrections)
    counts = {KEPT: station_days.total()}
    for corrections, count in station_days.items():
        label = "passed through" if corrections == "none" else f"corrected for {corrections}"
        counts[label] = count
    counts["s masked"] = round(float(np.nansum(block["masked"])))
    return counts
