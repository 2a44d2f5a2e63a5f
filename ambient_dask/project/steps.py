"""From a project file to its axes, and to its steps in the order in which they run."""

from collections.abc import Mapping, Sequence

from ambient_dask.common.pipeline import Archive, Pipeline
from ambient_dask.engine.step import Step
from ambient_dask.engine.store.axes import StoredAxes
from ambient_dask.errors import UsageError
from ambient_dask.project.file import Project
from ambient_dask.settings.table import Table


def lay_out(
    project: Project, archive: Archive, stored: StoredAxes | None = None, tables: Mapping[str, Table] | None = None
) -> Pipeline:
    """Let each method add its steps. Those that read files go on using the archive's index as they build.

    `tables` take the place of the project's own.
    """
    tables = project.tables | dict(tables or {})
    pipeline = Pipeline(tables, project.output, archive, stored or StoredAxes.empty(), project.lowest_frequency)
    for method in project.methods:
        for step in method.load(method.steps)(tables.get(method.name), pipeline):
            _check_step(step, method.name, pipeline.steps)
            pipeline.steps.append(step)
    pipeline.steps = [step for step in pipeline.steps if not step.why_not_stored]
    return pipeline


def _check_step(step: Step, table: str, earlier: Sequence[Step]) -> None:
    """Refuse a step whose input is not stored, or that would overwrite the results of another."""
    by_name = {other.name: other for other in earlier}
    for need in step.needs:
        if need.step not in by_name:
            raise UsageError(
                f"[{table}] reads the step {need.step}, which does not come before it.\n"
                "Its package must name that step in the `needs` of its method."
            )
        if why := by_name[need.step].why_not_stored:
            raise UsageError(f"[{table}] needs {why}.\nRemove one of the two.")
    for other in earlier:
        if other.name == step.name or (other.store == step.store and other.stage != step.stage):
            raise UsageError(
                f"[{table}] and [{other.stage}] would both write the step {step.name} or the store {step.store}.\n"
                "Remove one of the two tables, or rename those in its package."
            )
