"""The axes of a project, and its steps in the order in which they run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ambient_dask.archive.correlations.collection import Collection
from ambient_dask.archive.correlations.scan import scan_correlations
from ambient_dask.archive.index import Index, Mapper
from ambient_dask.archive.selection import Skipped
from ambient_dask.archive.survey import Survey, scan
from ambient_dask.config.correlations import StackSettings
from ambient_dask.config.project import Project
from ambient_dask.stages import (
    beam,
    convergence,
    correlate,
    denoise,
    directionality,
    dispersion,
    dvv,
    imported,
    obs,
    records,
    stack,
    stack_only,
    symmetry,
    traveltimes,
)
from ambient_dask.stages.inputs import between
from ambient_dask.stages.pairs import choose_pairs
from ambient_dask.stages.step import Axes, Step, day_axis
from ambient_dask.store import STATE
from ambient_dask.store.files import update_file


@dataclass(frozen=True)
class Order:
    """The labels along `station` and `pair` that are already stored. New ones join the end."""

    stations: Sequence[str] = ()
    pairs: Sequence[str] = ()


@dataclass(frozen=True)
class Pipeline:
    """What a project asks for, given what its files hold."""

    axes: Axes
    steps: list[Step]
    skipped: list[Skipped]
    unreadable: dict[str, str]
    """Files that could not be read just now, with the reason."""


def open_pipeline(project: Project, index: Index, order: Order, mapper: Mapper = map) -> Pipeline:
    """Scan the project's files into the index, and lay out its work. The steps read the index as they build."""
    if project.data.correlations:
        return _open_import(with_stack(project), index, order, mapper)
    scan(index, project.data, project.records, project.output, mapper)
    survey = Survey(index, project.data, project.records, project.lowest_frequency)
    return Pipeline(*assemble(project, survey, order), survey.skipped, index.unreadable)


def assemble(project: Project, survey: Survey, order: Order) -> tuple[Axes, list[Step]]:
    """The axes and the steps of a project that starts from records."""
    project, rate = with_stack(project), survey.settings.sampling_rate
    assert rate is not None
    stations = records.station_table(survey)
    rows = stored_first(stations.station.values, order.stations)
    stations, live = stations.isel(station=rows), survey.fingerprints[rows] != 0

    recipe = correlate.Recipe(project.correlate.at_rate(rate), survey.components, rate) if project.correlate else None
    pairs = xr.Dataset(coords={"pair": np.array([], object)})
    if recipe:
        pairs = choose_pairs(stations, recipe.settings, recipe.tile, live)
        pairs = pairs.isel(pair=stored_first(pairs.pair.values, order.pairs))
    axes = Axes(
        stations, pairs, survey.first_day, live, records.station_block(survey), recipe.pair_block if recipe else 1
    )

    steps = records.steps(survey, project.data, axes)
    if project.obs:
        steps += obs.steps(project.obs, axes)
    if project.beam:
        steps += beam.steps(project.beam, axes)
    if recipe:
        sweep = convergence.recipe_steps(project, recipe)
        own, *others = (obs.corrected(s, project.obs) if project.obs else s for s in correlate.steps(recipe) + sweep)
        steps += [own, *after_correlations(project, axes, recipe.days, others)]
        if recipe.settings.stack_only:
            steps = stack_only.fuse(steps, project)
    return axes, steps


def after_correlations(project: Project, axes: Axes, days: int, sweep: Sequence[Step] = ()) -> list[Step]:
    """The steps that start from correlations in blocks of this many days, and those of a sweep's other recipes."""
    steps = []
    if project.stack:
        starts = day_axis(range(axes.first_day, axes.first_day + axes.live.shape[1], days))
        between(xr.Dataset(coords={"time": starts}), project.stack.dates, "stack.dates")
        steps += stack.steps(project.stack, axes)
    if project.denoise:
        steps += denoise.steps(dvv.frozen(project.denoise, project.dvv), days)
    if project.dvv:
        steps += dvv.steps(project, axes, days)
    if project.symmetry:
        steps += symmetry.steps(project.symmetry, axes, days)
    if project.traveltimes and project.stack:
        steps += traveltimes.steps(project.traveltimes, axes, project.stack.methods)
    if project.dispersion:
        steps += dispersion.steps(project, axes)
    if project.directionality:
        steps += directionality.steps(project, axes)
    if project.convergence:
        steps += [*sweep, *convergence.steps(project, axes)]
    return steps


def with_stack(project: Project) -> Project:
    """With a default [stack], where it has none but needs stacks."""
    sums_only = project.correlate and project.correlate.stack_only
    if project.stack or not (project.traveltimes or project.dispersion or project.directionality or sums_only):
        return project
    return project.model_copy(update={"stack": StackSettings()})


def stored_first(labels: np.ndarray, stored: Sequence[str]) -> np.ndarray:
    """The indices that put the stored labels first, in their stored order, and leave the others in theirs."""
    place = pd.Index(stored, dtype=object).get_indexer(pd.Index(labels, dtype=object))
    return np.argsort(np.where(place < 0, len(stored), place), kind="stable")


def _open_import(project: Project, index: Index, order: Order, mapper: Mapper) -> Pipeline:
    """A project that starts from correlations. What a scan finds is noted in the output folder, once that exists."""
    notes = project.output / STATE / "correlation-files.json"
    found = scan_correlations(project.data, project.output, notes.read_bytes() if notes.exists() else b"", mapper)
    if notes.parent.exists():
        update_file(notes, found.notes())
    collection = Collection(found, project.data)
    imported.locate(collection, project.data, index)
    stations, pairs = imported.tables(collection)
    stations = stations.isel(station=stored_first(stations.station.values, order.stations))
    axes = imported.project_axes(collection, stations, pairs.isel(pair=stored_first(pairs.pair.values, order.pairs)))
    steps = imported.steps(collection, project.data, axes) + after_correlations(project, axes, 1)
    return Pipeline(axes, steps, collection.skipped, found.unreadable | index.unreadable)
