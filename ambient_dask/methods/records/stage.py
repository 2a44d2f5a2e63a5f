"""Files -> records: every station-day on one UTC grid."""

import pickle
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task
from dask.tokenize import tokenize
from numpy.typing import NDArray

from ambient_dask.archive.index import Index
from ambient_dask.archive.scan import scan
from ambient_dask.archive.settings import DataSettings, Paths
from ambient_dask.archive.user_function import UserFunction, find_function, name_of
from ambient_dask.common.pipeline import Pipeline, stored_first
from ambient_dask.common.records import RECORD_DIMS
from ambient_dask.engine.blocks import Output, even_chunks, fitting, history, slices, unpack
from ambient_dask.engine.days import day_axis
from ambient_dask.engine.fingerprints import fingerprints_of, scramble
from ambient_dask.engine.step import KEPT, Axes, BlockSize, Files, Part, Step
from ambient_dask.errors import AmbientDaskError
from ambient_dask.methods.records.cost import reading_cost
from ambient_dask.methods.records.settings import RecordsSettings
from ambient_dask.methods.records.station_day import Preprocess, StationDay, read_block
from ambient_dask.methods.records.survey import Survey
from ambient_dask.settings.arguments import takes_keys_of
from ambient_dask.signal.gaps import any_finite
from ambient_dask.units import DAY

# A block is one day of as many stations as fit in these bytes, up to this number.
BLOCK_BYTES = 2**26
BLOCK_STATIONS = 16

POSITION_UNITS = {"latitude": "degrees_north", "longitude": "degrees_east", "elevation": "m"}
# Among the step's settings. A user reads it in "records.preprocess (digest of its module's text) was ..., and is ...".
MODULE_TEXT = "preprocess (digest of its module's text)"


@takes_keys_of(RecordsSettings, "records")
def read_records(
    paths: Paths,
    inventory: Paths = (),
    *,
    stations: str | Sequence[str] = "*",
    channels: str | Sequence[str] = "*",
    start: date | str | None = None,
    end: date | str | None = None,
    sampling_rate: float | None = None,
    remove_response: bool = True,
    lowest_frequency: float | None = None,
    water_level: float = 60,
    max_gap: float = 10,
    preprocess: str | Callable[[Any], Any] | None = None,
) -> xr.Dataset:
    """Continuous records on one UTC grid. The headers are read now, and the samples lazily.

    Parameters
    ----------
    paths
        Folders, files or globs of miniSEED, SAC or full SEED.
    inventory
        StationXML, dataless SEED, RESP, SAC poles and zeros or a station list, where the files lack metadata.
    stations, channels
        Patterns, such as ``"TA.*"`` and ``"LH?"``. Where a station has several sensors, the earlier pattern wins.
    start, end
        The first and the last day. By default, those of the files.
    sampling_rate
        Hz, of the grid. Slower channels are left out. By default the highest that every station offers, up to 20.
    remove_response
        Whether to convert to m/s and Pa. Channels without a response are then left out.
    lowest_frequency
        Hz, down to which the response is removed. By default 0.002 or the rate over 2000, whichever is higher, but
        at most the rate over 50.
    water_level
        dB under the peak of the response's amplitude, below which that is not corrected further.
    max_gap
        Seconds. Gaps up to this length are bridged by a line.
    preprocess
        A function that takes each finished station-day as an ObsPy Stream, with its gaps masked, and returns it on
        the same samples. Or its name as ``"module:function"``: the module is sought in the current folder first.
        By default there is none.

    Returns
    -------
    xarray.Dataset
        `waveform` (station, component, time, sample) with one `time` per day and NaN in gaps, in m/s and Pa if the
        response is removed. `channels` and `notes` (station, time) say what was read and what was wrong with it. The
        attribute `skipped` lists the files and channels that were left out.

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> folder = examples.folder()
    >>> records = ad.read_records(folder / "archive", folder / "stations.xml", sampling_rate=0.5)
    >>> dict(records.waveform.sizes)
    {'station': 5, 'component': 4, 'time': 4, 'sample': 43200}
    >>> records.component.values.tolist(), records.waveform.units
    (['Z', 'N', 'E', 'P'], 'm/s; Pa in P')
    """
    # The table holds only the name of a function. A function itself goes past it.
    options = RecordsSettings.from_arguments(
        locals() | {"preprocess": None if callable(preprocess) else preprocess}, "records"
    )
    selection = {"stations": stations, "channels": channels, "start": start, "end": end}
    data = DataSettings.parse({"paths": paths, "inventory": inventory, **selection}, "data")
    function = preprocess if callable(preprocess) else _named_function(options)
    with closing(Index()) as index:
        scan(index, data, options.remove_response)
        if index.unreadable:
            path, reason = next(iter(index.unreadable.items()))
            raise AmbientDaskError(f"{path} cannot be read: {reason}.\nMend that, or leave it out of the paths.")
        survey = Survey(index, data, options)
        days = range(survey.first_day, survey.first_day + survey.fingerprints.shape[1])
        everything = Part(station_table(survey), days, BlockSize(rows=station_block(survey), days=1))
        records = _lazy_records(survey, function, everything)
    return records.assign_attrs(skipped=[": ".join(filter(None, entry)) for entry in survey.skipped])


def station_table(survey: Survey) -> xr.Dataset:
    """The coordinates along `station`."""
    coords: dict[str, Any] = {"station": np.array(survey.stations, object)}
    for (name, units), values in zip(POSITION_UNITS.items(), survey.positions.T, strict=True):
        coords[name] = ("station", values, {"units": units})
    return xr.Dataset(coords=coords)


def samples_per_day(survey: Survey) -> int:
    """The length of `sample`."""
    return round(DAY * (survey.settings.sampling_rate or 0))


def station_block(survey: Survey) -> int:
    """The stations in one block."""
    station_day_bytes = 4 * len(survey.components) * samples_per_day(survey)  # in single precision
    return fitting(BLOCK_BYTES, station_day_bytes, BLOCK_STATIONS)


def steps(settings: RecordsSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project. It scans the files, and gives the project its stations and days."""
    preprocess = _named_function(settings)  # before the scan, which may take long
    archive = pipeline.archive
    data = pipeline.data
    if not archive.is_scanned:
        scan(archive.index, data, settings.remove_response, exclude=pipeline.output, mapper=archive.mapper)
    survey = Survey(archive.index, data, settings, pipeline.lowest_frequency)
    assert survey.settings.sampling_rate

    stations = station_table(survey)
    order = stored_first(stations.station.values, pipeline.stored.stations)
    stations = stations.isel(station=order)
    fingerprints = survey.fingerprints[order]
    pipeline.axes = Axes(
        stations=stations,
        pairs=xr.Dataset(coords={"pair": np.array([], object)}),
        first_day=survey.first_day,
        live=fingerprints != 0,
        station_block=station_block(survey),
        pair_block=1,
    )
    pipeline.components = survey.components
    pipeline.sampling_rate = survey.settings.sampling_rate
    pipeline.skipped += survey.skipped
    pipeline.unreadable |= archive.index.unreadable

    # The name counts too: a block is out of date if another station comes to lie in one of its rows.
    fingerprints = scramble(fingerprints, fingerprints_of(stations.station.values.tolist())[:, None])
    step_settings = survey.settings.for_fingerprint() | {"channels": list(data.channels)}
    if preprocess:
        step_settings[MODULE_TEXT] = preprocess.digest
    return [
        Step(
            name="records",
            stage="records",
            store="records.zarr",
            build=partial(_lazy_records, survey, preprocess),
            settings=step_settings,
            rows="station",
            days=1,
            files=Files("the files of records or their metadata", fingerprints),
            cost=partial(reading_cost, archive.index, data.channels),
            counts=_counts,
            advice="The notes in skipped.csv say what is wrong with each channel.",
        )
    ]


def _named_function(settings: RecordsSettings) -> UserFunction | None:
    """The function that records.preprocess names."""
    if not settings.preprocess:
        return None
    return find_function(settings.preprocess, settings.module_folder, "records.preprocess")


def _lazy_records(survey: Survey, preprocess: Preprocess | None, part: Part) -> xr.Dataset:
    """The records of some stations and days, with one task for each block of stations on each day."""
    settings = survey.settings
    names = part.rows.station.values.tolist()
    chunks = {"station": even_chunks(len(names), part.block.rows), "time": (1,) * len(part.days)}
    jobs_by_day = [survey.station_days(day, names) for day in part.days]
    # The jobs are pickled first, so that dask hashes one string and does not walk through each of them.
    token = tokenize(pickle.dumps(jobs_by_day), survey.components, settings.model_dump(), preprocess, part.block)
    layer = f"records-{token}"
    keys = {}
    tasks = {}
    for row, rows in enumerate(slices(chunks["station"])):
        for column, jobs in enumerate(jobs_by_day):
            key = (layer, row, column)
            keys[row, column] = key
            tasks[key] = Task(key, _block, jobs[rows], survey.components, settings, preprocess)

    units = "m/s; Pa in P" if settings.remove_response else "as in the files"
    comment = "Z is up. Sample i is at time + i / sampling_rate."
    outputs = {
        "waveform": Output(RECORD_DIMS, attrs={"units": units, "comment": comment}),
        "channels": Output(("station", "time"), object, {"long_name": "the channels that were read"}),
        "notes": Output(("station", "time"), object, {"long_name": "what was left out, and why"}),
    }
    sizes = {"component": len(survey.components), "sample": samples_per_day(survey)}
    graph = HighLevelGraph.from_collections(layer, tasks)
    variables = unpack("records", token, graph, keys, chunks, sizes, outputs)
    coords = {**part.rows.coords, "component": np.array(list(survey.components), object), "time": day_axis(part.days)}

    recorded = settings.model_dump(mode="json", exclude={"preprocess"})
    if preprocess is not None:
        recorded["preprocess"] = name_of(preprocess)
    attrs = history(None, "records", recorded) | {"sampling_rate": settings.sampling_rate}
    return xr.Dataset(variables, coords, attrs)


def _block(
    jobs: Sequence[StationDay | None], components: str, settings: RecordsSettings, preprocess: Preprocess | None
) -> tuple[NDArray, ...]:
    """One block of `waveform`, `channels` and `notes`, each with a time axis of one day."""
    waveform, notes = read_block(jobs, components, settings, preprocess)
    channels = [" ".join(job.codes) if job else "" for job in jobs]
    return waveform[:, :, None], np.array(channels, object)[:, None], np.array(notes, object)[:, None]


def _counts(block: Any) -> dict[str, int]:
    """The station-days of a block that hold any data."""
    return {KEPT: sum(map(any_finite, block["waveform"]))}
