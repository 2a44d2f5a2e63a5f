"""From a folder of data to a project file that runs."""

import tomllib
from collections.abc import Sequence
from contextlib import closing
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
from ambient_dask.project.init.text import heading, path_text, project_text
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
    """Look at the data, and draft a project file for `folder`."""
    given = DataSettings.parse({"paths": paths, "inventory": inventory}, "data")
    for own, argument in ((given.paths, "PATH"), (given.inventory, "--inventory")):
        _require(own, argument)
    with closing(Index()) as index:
        found = look(index, given, folder / "out", mapper)
        key, comment = ("correlations", "SAC files") if found.are_correlations else ("paths", "folders, files or globs")
        data = {key: Setting([path_text(path, folder) for path in given.paths], comment)}
        if inventory:
            data["inventory"] = Setting([path_text(path, folder) for path in given.inventory], "station metadata")

        def check(values: dict[str, Any]) -> str:
            try:
                pipeline = lay_out(parse_project(values, folder), Archive(index, mapper, is_scanned=True))
                make_plan(pipeline.axes, pipeline.steps)
            except UsageError as error:
                return str(error)
            return ""

        proposal = propose(found)
        if recipe:
            adaptation = adapt_recipe(recipe, data, proposal)
            adaptation.repair(check)
            text = adaptation.text()
            notes = [note for key, note in proposal.notes.items() if adaptation.has(key)] + adaptation.changes
        else:
            text, notes = project_text(data, found, proposal), list(proposal.notes.values())
        if fault := check(tomllib.loads(text)):
            notes.append("This must be mended before it runs: " + " ".join(fault.split()))
    return Draft(heading(found, notes) + text, found, notes)


def _require(paths: Sequence[Path], argument: str) -> None:
    for path in paths:
        try:
            expand([path], argument)
            str(path).encode()
        except UsageError:
            raise UsageError(f"{argument} names {path}, but there is no such folder or file.\nCorrect it.") from None
        except UnicodeError:
            raise UsageError(f"{path!r} is not UTF-8, as a project file must be.\nRename it, or link to it.") from None
