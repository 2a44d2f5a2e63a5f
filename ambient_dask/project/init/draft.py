"""From a folder of data to a project file that runs."""

import tomllib
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ambient_dask.archive.files import expand
from ambient_dask.archive.index import Index, Mapper
from ambient_dask.archive.settings import DataSettings
from ambient_dask.common.findings import Findings
from ambient_dask.common.pipeline import Archive
from ambient_dask.common.proposal import Setting
from ambient_dask.engine.plan import make_plan
from ambient_dask.errors import UsageError
from ambient_dask.project.file import parse_project
from ambient_dask.project.init.look import look
from ambient_dask.project.init.proposal import propose
from ambient_dask.project.init.recipe import adapt_recipe
from ambient_dask.project.init.text import opening_comment, path_text, project_text
from ambient_dask.project.steps import lay_out


class Draft(NamedTuple):
    """A project file, and what its user must be told."""

    text: str
    found: Findings
    notes: list[str]


def draft_project(
    paths: Sequence[Path],
    inventory: Sequence[Path],
    folder: Path,
    recipe: Path | None,
    mapper: Mapper = map,
) -> Draft:
    """Look at the data, and draft a project file for `folder`, from the workflow `recipe` if one is given."""
    given = DataSettings.parse({"paths": paths, "inventory": inventory}, "data")
    _require_paths(given.paths, argument="PATH")
    _require_paths(given.inventory, argument="--inventory")

    with closing(Index()) as index:
        found = look(index, given, exclude=folder / "out", mapper=mapper)
        data = _data_table(given, found, folder)
        proposal = propose(found)
        check = partial(_why_refused, folder=folder, index=index, mapper=mapper)

        if recipe:
            adaptation = adapt_recipe(recipe, data, proposal, check)
            text = adaptation.text()
            notes = [note for key, note in proposal.notes.items() if adaptation.has(key)]
            notes += adaptation.changes
        else:
            text = project_text(data, found, proposal)
            notes = list(proposal.notes.values())

        if refusal := check(tomllib.loads(text)):
            on_one_line = " ".join(refusal.split())
            notes.append(f"This must be mended before it runs: {on_one_line}")
    return Draft(opening_comment(found, notes) + text, found, notes)


def _data_table(given: DataSettings, found: Findings, folder: Path) -> dict[str, Setting]:
    """The keys of [data] that name the files."""
    paths = [path_text(path, folder) for path in given.paths]
    if found.are_correlations:
        data = {"correlations": Setting(paths, "SAC files")}
    else:
        data = {"paths": Setting(paths, "folders, files or globs")}
    if given.inventory:
        data["inventory"] = Setting([path_text(path, folder) for path in given.inventory], "station metadata")
    return data


def _why_refused(values: dict[str, Any], folder: Path, index: Index, mapper: Mapper) -> str:
    """Plan a project as `run` would, on the files in the index. Returns the refusal, or "" if there is none."""
    try:
        project = parse_project(values, folder)
        pipeline = lay_out(project, Archive(index, mapper, is_scanned=True))
        make_plan(pipeline.axes, pipeline.steps)
    except UsageError as error:
        return str(error)
    return ""


def _require_paths(paths: Sequence[Path], argument: str) -> None:
    """Refuse a path that matches nothing, or that a project file could not hold."""
    for path in paths:
        try:
            expand([path], argument)
            str(path).encode()
        except UsageError:
            raise UsageError(f"{argument} names {path}, but there is no such folder or file.\nCorrect it.") from None
        except UnicodeError:
            raise UsageError(f"{path!r} is not UTF-8, as a project file must be.\nRename it, or link to it.") from None
