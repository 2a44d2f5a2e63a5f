"""Files -> records: every station-day on one UTC grid."""

import pickle
from collections.abc import Sequence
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
from ambient_dask.common.pipeline import Pipeline, stored_first
from ambient_dask.common.records import RECORD_DIMS
from ambient_dask.engine.blocks import Output, even_chunks, fitting, history, slices, unpack
from ambient_dask.engine.days import day_axis
from ambient_dask.engine.fingerprints import fingerprints_of, scramble
from ambient_dask.engine.step import KEPT, Axes, BlockSize, Files, Part, Step
from ambient_dask.errors import AmbientDaskError
from ambient_dask.methods.records.cost import reading_cost
from ambient_dask.methods.records.settings import RecordsSettings
from ambient_dask.methods.records.station_day import StationDay, read_block
from ambient_dask.methods.records.survey import Survey
from ambient_dask.signal.gaps import any_finite
from ambient_dask.units import DAY

BLOCK_BYTES, BLOCK_STATIONS = 2**26, 16


def read_records(
    paths: Paths,
    inventory: Paths = (),
    *,
    stations: str | Sequence[str] = "*",
    channels: str | Sequence[str] = "*",
    start: date | str | None = None,
    end: date | str | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Continuous records on one UTC grid. The headers are read now, and the samples lazily.

    Parameters
    ----------
    paths
        Folders, files or globs of miniSEED, SAC or full SEED.
    inventory
        StationXML, dataless SEED, RESP, SAC poles and zeros or a station list, where the files lack metadata.
    stations, channels
        Patterns, such as ``"TA.*"`` and ``"LH?"``.
    start, end
        The first and the last day.
    **settings
        The keys of the table ``[records]``, such as `sampling_rate` and `remove_response`.

    Returns
    -------
    `waveform` (station, component, time, sample) with one `time` per day and NaN in gaps, in m/s and Pa if the
    response is removed. `channels` and `notes` (station, time) say what was read and what was wrong with it. The
    attribute `skipped` lists the files and channels that were left out.
    """
    selection = {"stations": stations, "channels": channels, "start": start, "end": end}
    data = DataSettings.parse({"paths": paths, "inventory": inventory, **selection}, "data")
    options = RecordsSettings.parse(settings, "records")
    index = Index()
    try:
        scan(index, data, options.remove_response)
        for path, reason in index.unreadable.items():
            raise AmbientDaskError(f"{path} cannot be read: {reason}.\nMend that, or leave it out of the paths.")
        survey = Survey(index, data, options)
        days = range(survey.first_day, survey.first_day + survey.fingerprints.shape[1])
        records = _records(survey, Part(station_table(survey), days, BlockSize(station_block(survey), 1)))
    finally:
        index.close()
    return records.assign_attrs(skipped=[": ".join(filter(None, entry)) for entry in survey.skipped])


def station_table(survey: Survey) -> xr.Dataset:
    """The coordinates along `station`."""
    units = {"latitude": "degrees_north", "longitude": "degrees_east", "elevation": "m"}
    coords = {name: ("station", survey.positions[:, i], {"units": units[name]}) for i, name in enumerate(units)}
    return xr.Dataset(coords={"station": np.array(survey.stations, object), **coords})


def samples_per_day(survey: Survey) -> int:
    """The length of `sample`."""
    return round(DAY * (survey.settings.sampling_rate or 0))


def station_block(survey: Survey) -> int:
    """The stations in one block."""
    return fitting(BLOCK_BYTES, 4 * len(survey.components) * samples_per_day(survey), BLOCK_STATIONS)


def steps(settings: RecordsSettings, pipeline: Pipeline) -> list[Step]:
    """The stage in a project. It scans the files, and gives the project its stations and days."""
    archive, data = pipeline.archive, pipeline.data
    if not archive.is_scanned:
        scan(archive.index, data, settings.remove_response, pipeline.output, archive.mapper)
    survey = Survey(archive.index, data, settings, pipeline.lowest_frequency)
    assert survey.settings.sampling_rate
    stations = station_table(survey)
    order = stored_first(stations.station.values, pipeline.stored.stations)
    pipeline.axes = axes = Axes(
        stations=stations.isel(station=order),
        pairs=xr.Dataset(coords={"pair": np.array([], object)}),
        first_day=survey.first_day,
        live=survey.fingerprints[order] != 0,
        station_block=station_block(survey),
        pair_block=1,
    )
    pipeline.components, pipeline.sampling_rate = survey.components, survey.settings.sampling_rate
    pipeline.skipped += survey.skipped
    pipeline.unreadable |= archive.index.unreadable
    row = {station: i for i, station in enumerate(survey.stations)}
    names = axes.stations.station.values.tolist()
    fingerprints = scramble(survey.fingerprints[[row[name] for name in names]], fingerprints_of(names)[:, None])
    return [
        Step(
            "records",
            "records",
            "records.zarr",
            lambda part: _records(survey, part),
            survey.settings.for_fingerprint() | {"channels": list(data.channels)},
            rows="station",
            days=1,
            files=Files("the files of records or their metadata", fingerprints),
            cost=partial(reading_cost, archive.index, data.channels),
            counts=_counts,
            advice="The notes in skipped.csv say what is wrong with each channel.",
        )
    ]


def _records(survey: Survey, part: Part) -> xr.Dataset:
    names = part.rows.station.values.tolist()
    chunks = {"station": even_chunks(len(names), part.block.rows), "time": (1,) * len(part.days)}
    jobs = [survey.station_days(day, names) for day in part.days]
    token = tokenize(pickle.dumps(jobs), survey.components, survey.settings.model_dump(), part.block)
    keys, graph = {}, {}
    for row, rows in enumerate(slices(chunks["station"])):
        for column, own in enumerate(jobs):
            keys[row, column] = key = (f"records-{token}", row, column)
            graph[key] = Task(key, _block, own[rows], survey.components, survey.settings)
    units = "m/s; Pa in P" if survey.settings.remove_response else "as in the files"
    outputs = {
        "waveform": Output(
            RECORD_DIMS, attrs={"units": units, "comment": "Z is up. Sample i is at time + i / sampling_rate."}
        ),
        "channels": Output(("station", "time"), object, {"long_name": "the channels that were read"}),
        "notes": Output(("station", "time"), object, {"long_name": "what was left out, and why"}),
    }
    sizes = {"component": len(survey.components), "sample": samples_per_day(survey)}
    layers = HighLevelGraph.from_collections(f"records-{token}", graph)
    return xr.Dataset(
        unpack("records", token, layers, keys, chunks, sizes, outputs),
        {**part.rows.coords, "component": np.array(list(survey.components), object), "time": day_axis(part.days)},
        history(None, "records", survey.settings.model_dump(mode="json"))
        | {"sampling_rate": survey.settings.sampling_rate},
    )


def _block(jobs: Sequence[StationDay | None], components: str, settings: RecordsSettings) -> tuple[NDArray, ...]:
    waveform, notes = read_block(jobs, components, settings)
    channels = [" ".join(feed.code for feed in job.feeds) if job else "" for job in jobs]
    return waveform[:, :, None], np.array(channels, object)[:, None], np.array(notes, object)[:, None]


def _counts(block: Any) -> dict[str, int]:
    return {KEPT: sum(map(any_finite, block["waveform"]))}
