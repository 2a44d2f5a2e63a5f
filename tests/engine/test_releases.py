"""The rules by which a release may change without harm to stored work (docs/upgrading.md, docs/architecture.md).

A later release is played by changing a method's declaration: its table gets a key, or one of its steps a revision.
"""

import json
import re
import shutil
from dataclasses import replace
from typing import Annotated

import numpy as np
import pytest
import xarray as xr

from ambient_dask import UsageError, __version__
from ambient_dask.engine.store.ledger import Ledger
from ambient_dask.extend import Added
from ambient_dask.methods.correlate import CorrelateSettings
from ambient_dask.methods.stack.settings import StackSettings
from ambient_dask.project.file import project_class
from ambient_dask.project.registry import registry
from tests.support import assert_same_stores, block_files, command, computed, write_network

STATIONS, DAYS = range(3), range(2)
PROJECT = """
data = { paths = ["archive"], inventory = ["stations.xml"] }
stack.methods = "linear"
denoise = {}
traveltimes = { periods = [20], min_rayleigh_snr = 0 }
[correlate]
band = [0.01, 0.1]
max_lag = 400
"""
AFTER_CORRELATIONS = ["stacks", "phase_filter", "denoised", "traveltimes", "traveltime_counts"]


@pytest.fixture
def release(monkeypatch):
    """``release(name, table=..., revised={step: revision})`` changes a method for the rest of the test."""

    def release(name, table=None, revised=None):
        methods = registry().methods
        index, method = next((i, method) for i, method in enumerate(methods) if method.name == name)

        def steps(settings, pipeline):
            made = method.load(method.steps)(settings, pipeline)
            revisions = revised or {}
            return [replace(step, revision=revisions.get(step.name, 1), correction="a wrong sign") for step in made]

        changed = replace(method, table=table or method.table, steps=steps)
        monkeypatch.setattr(registry(), "methods", [*methods[:index], changed, *methods[index + 1 :]])
        project_class.cache_clear()

    yield release
    project_class.cache_clear()


def plan(project):
    return json.loads(command("plan", project, "--json").stdout)


def causes(project):
    """The kinds of cause for which `plan` would make each step anew."""
    steps = plan(project)["steps"].items()
    return {name: [cause["kind"] for cause in step["made_anew"]] for name, step in steps if step["made_anew"]}


def stored_settings(project):
    return json.loads(xr.open_zarr(project.parent / "out/correlations.zarr").settings)["correlate"]


class WithTaper(CorrelateSettings):
    taper: Annotated[float, Added(old_value=0.05)] = 0.05


class WithBetterTaper(CorrelateSettings):
    taper: Annotated[float, Added(old_value=0.05)] = 0.2


class WithGain(StackSettings):
    gain: Annotated[float, Added(old_value=1)] = 2


def test_a_key_added_to_correlate_leaves_stored_work_alone(project, run, release):
    before = block_files(project.parent / "out")
    release("correlate", table=WithTaper)
    assert computed(run(project)) == []
    assert computed(run(project, PROJECT + "taper = 0.05")) == []
    assert block_files(project.parent / "out") == before
    with pytest.raises(UsageError, match=r"correlate.taper was not set, and is 0.1"):
        run(project, PROJECT + "taper = 0.1")


def test_a_key_that_declares_no_old_value_would_make_the_work_stale(project, run, release):
    class Careless(CorrelateSettings):
        taper: float = 0.05

    release("correlate", table=Careless)
    with pytest.raises(UsageError, match=r"correlate.taper was not set"):
        run(project)


def test_a_new_default_waits_until_the_step_is_made_anew(project, run, release):
    before = block_files(project.parent / "out", "correlations")
    release("correlate", table=WithBetterTaper)
    assert plan(project)["notes"][0].startswith("correlate.taper stays at 0.05")
    write_network(project.parent, STATIONS, days=[2])
    for overwrite in (False, True):
        assert "correlate.taper stays at 0.05" in run(project, overwrite=overwrite)
        assert stored_settings(project)["taper"] == 0.05
    assert before.items() < block_files(project.parent / "out", "correlations").items()

    assert "stays at" not in run(project, PROJECT.replace("400", "300"), overwrite=True)
    assert stored_settings(project)["taper"] == 0.2
    assert computed(run(project)) == []


def test_a_new_default_that_is_written_out_is_a_changed_setting(project, run, release):
    release("correlate", table=WithBetterTaper)
    with pytest.raises(UsageError, match=r"correlate.taper was not set, and is 0.2"):
        run(project, PROJECT + "taper = 0.2")


def test_a_new_default_that_one_step_has_taken_is_not_taken_back(project, run, release):
    release("stack", table=WithGain)
    run(project, f"stack.gain = 2{PROJECT}", until="stack")
    assert computed(run(project, PROJECT)) == ["traveltimes", "traveltime_counts"]


def test_a_new_project_gets_the_new_default(project, run, release):
    shutil.rmtree(project.parent / "out")
    release("correlate", table=WithBetterTaper)
    assert "stays at" not in run(project, until="correlate")
    assert stored_settings(project)["taper"] == 0.2
    assert computed(run(project, until="correlate")) == []


def test_a_raised_revision_redoes_a_measurement_and_what_follows_from_it(clean, project, run, release):
    release("stack", revised={"stacks": 2})
    following = ["stacks", "traveltimes", "traveltime_counts"]
    assert causes(project) == {name: ["correction"] for name in following}
    account = run(project)
    assert f"for a correction (stacks had revision 1, and has 2: a wrong sign): {', '.join(following)}" in account
    assert computed(account) == following
    assert_same_stores(project.parent / "out", clean, tolerance=0)
    assert Ledger(project.parent / "out", "stacks").fingerprints != Ledger(clean, "stacks").fingerprints
    assert computed(run(project)) == []


def test_a_store_never_holds_two_revisions(project, run, release, monkeypatch):
    release("denoise", revised={"denoised": 2})

    def killed(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("ambient_dask.engine.runner.execute", killed)
    with pytest.raises(KeyboardInterrupt):
        run(project)
    denoised = xr.open_zarr(project.parent / "out/denoised.zarr")
    assert not denoised.complete
    assert denoised.ccf.isnull().all()
    assert denoised["filter"].notnull().all()


@pytest.mark.parametrize(("method", "step"), [("correlate", "correlations"), ("records", "records")])
def test_a_raised_revision_of_correlations_deletes_nothing_without_overwrite(project, run, release, method, step):
    before = block_files(project.parent / "out")
    release(method, revised={step: 2})
    refusal = rf"correlations.zarr was made before a correction \({step} had revision 1.*\n.*--overwrite"
    assert re.search(refusal, plan(project)["refusal"])
    with pytest.raises(UsageError, match=refusal):
        run(project)
    assert block_files(project.parent / "out") == before
    assert xr.open_zarr(project.parent / "out/correlations.zarr").complete
    assert computed(run(project, overwrite=True))[-6:] == ["correlations", *AFTER_CORRELATIONS]


def test_sums_take_the_revision_of_their_correlations(project, run, release):
    run(project, PROJECT.replace("denoise = {}", "") + "stack_only = true")
    release("correlate", revised={"correlations": 2})
    with pytest.raises(UsageError, match=r"sums.zarr was made before a correction"):
        run(project)


def test_an_earlier_release_does_not_undo_a_correction(project, run, release):
    release("stack", revised={"stacks": 2})
    run(project)
    release("stack", revised={"stacks": 1})
    with pytest.raises(
        UsageError, match=rf"stacks.zarr was made by release {__version__}, with a correction.*\nUpgrade"
    ):
        run(project)


def test_a_refusal_counts_what_overwrite_could_not_make_again(project, run):
    for day in DAYS:
        (project.parent / "archive" / f"XX.S01.LHZ.{day}").unlink()
    with pytest.raises(UsageError, match=r"max_lag was 400.*\n.* 2 station-days .*XX.S01.* drop them for good"):
        run(project, PROJECT.replace("400", "300"))


def test_each_entry_names_its_release(clean):
    for step in ("records", "correlations", *AFTER_CORRELATIONS):
        assert {entry["release"] for entry in Ledger(clean, step).entries()} == {__version__}


def test_plan_and_run_tell_a_setting_from_a_file(project, run):
    assert causes(project) == {}
    project.write_text(PROJECT.replace("denoise = {}", "denoise.nu = 1"))
    assert causes(project) == {"phase_filter": ["setting"], "denoised": ["setting"]}
    line = "Made anew for a setting (denoise.nu was 0.5, and is 1.0): phase_filter, denoised"
    assert line in command("plan", project).stdout
    assert line in run(project)

    write_network(project.parent, STATIONS, days=[2])  # adds to the correlations, and replaces none
    assert causes(project) == {name: ["file"] for name in AFTER_CORRELATIONS}
    run(project, until="correlate")
    assert "for a file (the files of records or their metadata have changed): stacks, " in run(project)

    archive = project.parent / "archive"
    content = (archive / "XX.S01.LHZ.1").read_bytes()
    (archive / "XX.S01.LHZ.1").write_bytes(content[:-4096])
    assert causes(project) == {name: ["file"] for name in ("records", "correlations", *AFTER_CORRELATIONS)}


def test_more_pairs_are_a_setting(project, run):
    project.write_text(PROJECT + "autocorrelations = true")
    assert (
        "Made anew for a setting (the choice of pairs has changed): correlations, " in command("plan", project).stdout
    )


@pytest.mark.parametrize("stack_only", [False, True])
def test_a_store_keeps_the_blocks_that_it_was_made_with(tmp_path, run, monkeypatch, stack_only):
    text = PROJECT.replace("denoise = {}", "") + f"stack_only = {str(stack_only).lower()}"
    write_network(tmp_path, range(4), days=[0])
    with monkeypatch.context() as earlier:
        earlier.setattr("ambient_dask.common.correlations.BLOCK_PAIRS", 4)
        earlier.setattr("ambient_dask.methods.records.stage.BLOCK_STATIONS", 2)
        earlier.setattr("ambient_dask.methods.stack.stack_only.SPAN", 1)
        earlier.setattr("ambient_dask.engine.store.layout.CHUNK_VALUES", 500)
        run(tmp_path / "project.toml", text)
    costly, variable = ("sums", "total") if stack_only else ("correlations", "ccf")
    before = block_files(tmp_path / "out", "records") | block_files(tmp_path / "out", costly)
    assert computed(run(tmp_path / "project.toml")) == []

    (tmp_path / "out" / f"{costly}.zarr" / variable / "zarr.json").write_text("damaged")
    write_network(tmp_path, range(4), days=[1])
    assert f"{costly}: 2 of 4 blocks computed" in run(tmp_path / "project.toml")
    assert before.items() < block_files(tmp_path / "out").items()
    encoding = xr.open_zarr(tmp_path / "out" / f"{costly}.zarr")[variable].encoding
    assert (encoding["shards"][0], encoding["chunks"][0]) == (4, 2)

    run(tmp_path / "fresh.toml", f'output = "fresh"{text}')
    grown, fresh = (xr.open_zarr(tmp_path / name / "stacks.zarr").ccf for name in ("out", "fresh"))
    assert fresh.encoding["shards"][1] > 4
    np.testing.assert_allclose(grown, fresh.sel(pair=grown.pair), atol=1e-6)
