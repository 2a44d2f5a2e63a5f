"""Records -> obs: sea-floor verticals without their tilt and compliance noise (Tian and Ritzwoller, 2017)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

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
from ambient_dask.methods.obs.seafloor import BANDS, Cleaned, Cleaning, Flag, clean_day
from ambient_dask.methods.obs.settings import ObsSettings
from ambient_dask.methods.obs.transfer import HORIZONTALS, PRESSURE
from ambient_dask.units import DAY

DIMS = ("station", "time", "sample")
NOISES = ("tilt", "compliance")
FEWEST_SAMPLES = 32  # in a window

_DAILY, _SPECTRUM, _BY_NOISE = DIMS[:2], (*DIMS[:2], "frequency"), (*DIMS[:2], "noise", "frequency")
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


def clean_obs(records: xr.Dataset, **settings: Any) -> xr.Dataset:
    """Take the tilt and compliance noise from the verticals of ocean-bottom stations, lazily.

    Each station-day is fitted by itself, on whichever of its horizontals and pressure gauge have data. Stations on
    land pass through. `with_vertical` puts the result back among the records, for `correlate`.

    Parameters
    ----------
    records
        `waveform` (station, component, time, sample), as from `read_records`. The coordinate `elevation`, in metres,
        tells which stations lie under water.
    **settings
        The keys of the table ``[obs]``, such as `water_depth` in metres and `method`.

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
    """
    options = ObsSettings.parse(settings, "obs")
    depths = water_depths(require(records, "obs", "waveform", RECORD_DIMS), options.water_depth)
    return clean_stations(records, depths, options).assign(water_depth=depths.variable)


def with_vertical(records: xr.Dataset, obs: xr.Dataset) -> xr.Dataset:
    """The records with the vertical from `clean_obs` in place of their own. Lazy.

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
    """
    waveform = require(records, "with_vertical", "waveform", RECORD_DIMS)
    vertical = require(obs, "with_vertical", "waveform", DIMS)
    for dim in DIMS:
        if not np.array_equal(waveform[dim].values, vertical[dim].values):
            raise UsageError(
                f"with_vertical was given records and corrected verticals that differ along `{dim}`.\n"
                "Select the same stations and days in both."
            )
    kernel = partial(_insert, position=_letters(waveform).index("Z"))
    outputs = {"waveform": Output(RECORD_DIMS, attrs=waveform.attrs)}
    result = map_blocks("obs-insert", kernel, [waveform, vertical], _DAILY, outputs)
    return result.assign_attrs({key: value for key, value in (records.attrs | obs.attrs).items() if key != "complete"})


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
        rate,
        length,
        settings.method,
        settings.tilt_cutoff,
        settings.min_coherence,
        settings.iterations,
        settings.reject,
    )
    coords = {
        "noise": np.array(NOISES, object),
        "frequency": ("frequency", cleaning.frequencies, {"units": "Hz"}),
        **band_axis(BANDS, "Hz"),
    }
    kernel = partial(_block, letters=_letters(waveform), cleaning=cleaning)
    result = map_blocks("obs", kernel, [waveform, depths], _DAILY, OUTPUTS, coords)
    result.waveform.attrs["units"] = waveform.attrs.get("units", "as in the records").removesuffix("; Pa in P")
    return result.assign_attrs(history(records, "obs", _own_settings(settings)))


def steps(settings: ObsSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project.

    The depths are a step of their own, not a setting: a changed depth then makes only that station's blocks
    stale, and a new station changes nothing that is stored.
    """
    axes = pipeline.axes
    depths = water_depths(axes.stations, settings.water_depth)
    fingerprints = np.zeros(axes.live.shape, np.uint64)
    fingerprints[:, 0] = fingerprints_of(zip(depths.station.values.tolist(), depths.values.tolist(), strict=True))
    return [
        Step(
            "water_depth",
            "obs",
            "obs.zarr",
            lambda part: depths.sel(station=part.rows.station.values).to_dataset(),
            {},
            rows="station",
            days=None,
            files=Files("the water depths, from the elevations or obs.water_depth,", fingerprints),
            remarks=describe_sites(depths),
        ),
        Step(
            "obs",
            "obs",
            "obs.zarr",
            lambda _, records, sites: clean_stations(records, sites.water_depth, settings),
            settings.for_fingerprint(without={"water_depth", "use_corrected"}),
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
    (need,) = step.needs
    return replace(
        step,
        build=lambda part, records, obs: step.build(part, with_vertical(records, obs)),
        needs=(need, replace(need, step="obs")),
    )


def _own_settings(settings: ObsSettings) -> dict[str, Any]:
    return settings.model_dump(mode="json", exclude={"water_depth", "use_corrected"})


def _letters(waveform: xr.DataArray) -> str:
    letters = "".join(waveform.component.values.tolist())
    if "Z" not in letters:
        raise UsageError(
            f"[obs] corrects the vertical, but the records hold only {', '.join(letters)}.\nWiden data.channels."
        )
    return letters


def _insert(records: NDArray, vertical: NDArray, position: int) -> Sequence[NDArray]:
    result = records.astype(np.float32)
    result[:, position] = vertical
    return [result]


def _block(records: NDArray, depths: NDArray, letters: str, cleaning: Cleaning) -> Sequence[NDArray]:
    n_stations, _, n_days, n_samples = records.shape
    sizes = dict(zip(DIMS, (n_stations, n_days, n_samples), strict=True))
    sizes |= {"noise": len(NOISES), "frequency": len(cleaning.frequencies), "band": len(BANDS)}
    block = {}
    for name, output in OUTPUTS.items():
        nothing = {"f": np.nan, "O": ""}.get(np.dtype(output.dtype).kind, 0)
        block[name] = np.full([sizes[dim] for dim in output.dims], nothing, output.dtype)
    for station, day in np.ndindex(n_stations, n_days):
        own = zip(letters, records[station, :, day].astype(np.float32, copy=False), strict=True)
        channels = {letter: samples for letter, samples in own if np.isfinite(samples).any()}
        if "Z" in channels:
            for name, value in _station_day(channels, float(depths[station]), cleaning).items():
                block[name][station, day] = value
    return list(block.values())


def _station_day(channels: Mapping[str, NDArray[np.float32]], depth: float, cleaning: Cleaning) -> dict[str, Any]:
    """The variables of one station and day, from the channels that have any data."""
    if not depth > 0:
        day, note = Cleaned.untouched(channels["Z"]), ""
        if np.isnan(depth) or "P" in channels:
            doubt = "its elevation is unknown" if np.isnan(depth) else "it has a pressure gauge, but no water depth"
            note = f"passed through as on land: {doubt}; if it lies under water, give obs.water_depth"
        return {"waveform": day.waveform, "mask": day.flags, "masked": 0, "corrections": "none", "notes": note}

    pair = max("NE", "12", key=lambda pair: sum(np.isfinite(channels[c]).sum() for c in pair if c in channels))
    absent = np.full_like(channels["Z"], np.nan)
    letters = f"Z{pair}P"
    day = clean_day(np.array([channels.get(letter, absent) for letter in letters]), depth, cleaning)
    made, notes = [], []
    for index, (noise, sources) in enumerate(zip(NOISES, (HORIZONTALS, [PRESSURE]), strict=True)):
        sensor = ("horizontals", "pressure gauge")[index]
        if day.fit and day.fit.gates[index].any():
            made.append(noise)
        elif not any(letters[source] in channels for source in sources):
            notes.append(f"no {noise} correction: no {sensor}")
        elif not set(sources) & set(day.usable):
            notes.append(f"no {noise} correction: too few windows without gaps on the vertical and the {sensor}")
        else:
            notes.append(f"no {noise} correction: the vertical is not coherent with the {sensor}")
    both_horizontals = set(HORIZONTALS) <= set(day.usable)
    if "tilt" in made and not both_horizontals:
        notes.append("the tilt is corrected with one horizontal only")
    if made and notes:
        notes.insert(0, f"{' and '.join(made)} corrected")
    masked = 0.0
    for flag, cause in (Flag.GAP_ON_OTHER_CHANNEL, "gaps"), (Flag.TRANSIENT_ON_OTHER_CHANNEL, "transients"):
        if seconds := np.count_nonzero(day.flags == flag.value) / cleaning.rate:
            masked += seconds
            notes.append(f"{seconds:.0f} s of the vertical masked for {cause} on a horizontal or the gauge")

    values = {"waveform": day.waveform, "mask": day.flags, "masked": masked, "windows": day.windows}
    values |= {"corrections": " and ".join(made) or "none", "notes": "; ".join(notes)}
    if day.fit and len(made) == len(NOISES):
        values["order"] = {None: "joint", True: "tilt first", False: "compliance first"}[day.fit.tilt_first]
    if day.fit and both_horizontals and np.isfinite(day.angle):
        values |= {"tilt_direction": day.fit.direction, "tilt_angle": day.angle}
    return values | _spectra(day, len(cleaning.frequencies))


def _spectra(day: Cleaned, count: int) -> dict[str, Any]:
    """The diagnostics along the first `count` frequencies."""
    values: dict[str, Any] = {}
    if day.densities is not None:
        values |= {"psd_before": day.densities[0], "psd_after": day.densities[1], "reduction": day.reduction}
    if day.fit:
        coherence = np.array([relation.coherence for relation in day.fit.relations])
        own = {
            "coherence": np.abs(coherence),
            "admittance": np.array([relation.admittance for relation in day.fit.relations]),
            "phase": np.angle(coherence, deg=True),
            "gate": np.array(day.fit.gates),
        }
        values |= {name: np.where(coherence != 0, value, np.nan)[:, :count] for name, value in own.items()}
    return values


def _counts(block: Mapping[str, NDArray]) -> dict[str, int]:
    counts = Counter(str(made) for made in block["corrections"].ravel() if made)
    named = {"passed through" if made == "none" else f"corrected for {made}": n for made, n in counts.items()}
    return {KEPT: counts.total(), **named, "s masked": round(float(np.nansum(block["masked"])))}
