"""The manual: its examples run as they are printed, its reference pages are complete, and its links lead somewhere."""

import inspect
import io
import json
import os
import re
import shlex
import subprocess
import tarfile
import tomllib
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import get_args

import dask.distributed
import numpy as np
import obspy
import pytest
import tomlkit
import typer
import yaml
from typer.testing import CliRunner

import ambient_dask as ad
from ambient_dask.archive.index import Index
from ambient_dask.cli import app
from ambient_dask.cluster import local
from ambient_dask.cluster.cluster_file import AmbientDaskSection, Driver, Slurm, load_cluster
from ambient_dask.common.pipeline import Archive
from ambient_dask.engine.plan import make_plan
from ambient_dask.engine.store import FORMAT_VERSION
from ambient_dask.project.file import load_project, parse_project, project_class
from ambient_dask.project.steps import lay_out
from ambient_dask.synthetic.demo import write_demo
from ambient_dask.synthetic.network import DIRECT, DROP, RAYLEIGH
from tests.support import band_passed, peak_lag

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
README, NEW_STAGE = ROOT / "README.md", DOCS / "adding-a-stage.md"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
TRUE_DVV = np.array([0, 0, DROP, DROP])
TABLES = {
    name: next(iter(get_args(field.annotation)), field.annotation)
    for name, field in project_class().model_fields.items()
    if name != "output"
}
COMMANDS = typer.main.get_command(app).commands


def blocks(page, language):
    return [code for kind, code in FENCE.findall(page.read_text()) if kind == language]


def sections(page):
    """The text under each second-level heading, by its title."""
    parts = re.split(r"^## (.*)$", FENCE.sub("", page.read_text()), flags=re.MULTILINE)
    return {title.strip("`"): text for title, text in zip(parts[1::2], parts[2::2], strict=True)}


def rows(text):
    """The cells of each row of a table that starts with code."""
    return [re.split(r"(?<!\\)\|", line)[1:-1] for line in text.splitlines() if line.startswith("| `")]


def spans(text):
    return re.findall(r"`([^`]+)`", text)


def run_python(page, folder):
    """The names that the Python blocks of a page leave, when they are run in turn."""
    names = {}
    with chdir(folder):
        for code in blocks(page, "python"):
            exec(compile(code, str(page), "exec"), names)
    return names


def edit_project(path, text):
    """Set these keys in a project file, as a reader would."""
    project = tomlkit.parse(path.read_text())
    for table, keys in tomllib.loads(text).items():
        project.setdefault(table, {}).update(keys)
    path.write_text(tomlkit.dumps(project))


def type_command(line, shown):
    """Run a line of the tutorial, and find the lines that it shows in the output. `...` stands for any text."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "cd":
        os.chdir(*arguments)
    elif program != "ambient-dask":
        subprocess.run(line, shell=True, check=True)
    elif arguments[0] == "demo":  # only its records are needed, and its run has a test of its own
        write_demo(Path(arguments[1]))
    else:
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == (2 if "# refused" in line else 0), result.output
        for text in shown:
            pattern = ".*".join(map(re.escape, text.split("...")))
            assert re.search(f"^{pattern}$", result.output, re.MULTILINE), f"{line}: no {text!r} in\n{result.output}"


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory, workers):
    """The folder and the Python names that a reader has at the end of the tutorial."""
    names = {}
    with chdir(tmp_path_factory.mktemp("tutorial")), pytest.MonkeyPatch.context() as patch:
        # Every command gets the session's worker, and leaves it running.
        patch.setattr(type(workers), "__enter__", lambda self: self)
        patch.setattr(type(workers), "__exit__", lambda *_: None)
        patch.setattr(local, "LocalWorkers", lambda *_, **__: workers)
        for language, code in FENCE.findall((DOCS / "tutorial.md").read_text()):
            if language == "python":
                exec(code, names)
            elif language == "toml":
                edit_project(Path("project.toml"), code)
            else:
                for line, *shown in map(str.splitlines, re.split(r"^\$ ", code, flags=re.MULTILINE)[1:]):
                    type_command(line, shown)
        return Path.cwd(), names


@pytest.fixture(scope="module")
def survey(tutorial):
    return tutorial[0]


@pytest.fixture(scope="module")
def demo(survey):
    return survey.parent / "demo"


def assert_direct_wave(trace):
    trace = trace.copy(data=band_passed(trace.values, DIRECT, rate=1))
    assert abs(peak_lag(trace, envelope=True)) == pytest.approx(float(trace.distance) / RAYLEIGH, abs=1)


def test_the_tutorial_finds_the_velocity_and_its_drop(tutorial):
    folder, names = tutorial
    assert names["velocity"] == pytest.approx(RAYLEIGH, rel=0.03)
    np.testing.assert_allclose(names["percent"], 100 * TRUE_DVV, atol=0.03)
    assert "Hadziioannou" in (folder / "out" / "report.html").read_text()
    assert len((folder / "tables" / "network_dvv.csv").read_text().splitlines()) == 1 + len(TRUE_DVV)


def test_the_readme_and_the_stores_page_show_the_direct_wave(survey):
    assert_direct_wave(run_python(README, survey)["stacks"].ccf[0, 0, 0])
    assert_direct_wave(run_python(DOCS / "stores.md", survey)["trace"])


def test_the_notebook_finds_the_drop_with_its_own_client(survey, monkeypatch):
    in_this_process = partial(dask.distributed.Client, processes=False, dashboard_address=None, protocol="inproc://")
    monkeypatch.setattr(dask.distributed, "Client", in_this_process)
    names = run_python(DOCS / "python.md", survey)
    measured = names["dvv"].network_dvv
    assert measured.source.values.tolist() == ["raw", "denoised"]
    np.testing.assert_allclose(measured, np.broadcast_to(TRUE_DVV, measured.shape), atol=4e-4)
    assert_direct_wave(names["robust"].ccf.squeeze())
    assert names["robust"].intervals.item() == 3
    assert min((survey / name).stat().st_size for name in ("dvv.png", "section.png")) > 10_000


def test_the_ocean_bottom_example_shows_a_gain(demo):
    assert run_python(DOCS / "methods" / "ocean-bottom.md", demo)["gain"].gain.sel(station="XX.SEA") > 1.5


def test_the_correlations_of_both_peers_come_over_with_their_lags(tmp_path, demo):
    """The files are laid out as the peers write them. NoisePy's samples lie one late."""
    lags, pair, days = np.arange(-200, 201) / 5, ("XX.ALP", "XX.BAY"), ("2024-01-01", "2024-01-02")
    pulse = np.exp(-((lags - 12) ** 2)).astype("f4")
    for day in days:
        path = tmp_path / "STACKS/01/001_DAYS/ZZ/XX_ALP_XX_BAY" / f"{day}.MSEED"
        path.parent.mkdir(parents=True, exist_ok=True)
        obspy.Trace(pulse, {"sampling_rate": 5}).write(path, "MSEED")
        np.save(array := io.BytesIO(), np.roll(pulse, 1)[None, None])
        header = json.dumps({"metadata": [["BHZ", "", "BHZ", "", {"dt": 0.2, "comp": "ZZ"}]]}).encode()
        path = tmp_path.joinpath("CCF", *pair, f"{day.replace('-', '_')}_00_00_00T2024_01_03_00_00_00.tar.gz")
        path.parent.mkdir(parents=True, exist_ok=True)
        with tarfile.open(path, "w:gz") as bundle:
            for name, content in {"array.npy": array.getvalue(), "params.json": header}.items():
                member = tarfile.TarInfo(name)
                member.size = len(content)
                bundle.addfile(member, io.BytesIO(content))
    run_python(DOCS / "migrating.md", tmp_path)
    for folder in ("from-msnoise", "from-noisepy"):
        ccf = ad.read_correlations(tmp_path / folder, demo / "stations.xml").ccf.compute()
        trace = ccf.sel(pair="-".join(pair), component="ZZ", time=list(days))
        assert trace.idxmax("lag").values == pytest.approx([12, 12])
        assert float(trace.distance) == pytest.approx(np.hypot(115, 25), rel=0.01)


def test_every_page_with_python_is_run_by_a_test():
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    for page in PAGES:
        assert not blocks(page, "python") or f'{page.name}"' in tests, page


def test_the_project_files_and_the_cluster_file_are_valid(tmp_path):
    examples = [code for page in PAGES if page != NEW_STAGE for code in blocks(page, "toml")]
    assert len(examples) >= 6
    for tables in map(tomllib.loads, examples):
        parse_project(tables if "data" in tables else {"data": {"paths": "records"}, "correlate": {}} | tables)
    (tmp_path / "slurm.yaml").write_text(*blocks(DOCS / "slurm.md", "yaml"))
    assert load_cluster(tmp_path / "slurm.yaml").jobs() == 8


def test_the_commands_that_are_only_shown_have_the_right_arguments():
    lines = [line for page in PAGES for code in blocks(page, "sh") for line in code.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ambient-dask ")]
    assert len(commands) >= 9
    for name, *arguments in commands:
        COMMANDS[name].make_context(name, arguments)


@pytest.mark.parametrize("name", TABLES)
def test_each_key_is_listed_once_with_its_default(name):
    fields = TABLES[name].model_fields
    listed = [(key, row[1]) for row in rows(sections(DOCS / "project-file.md")[f"[{name}]"]) for key in spans(row[0])]
    assert sorted(key for key, _ in listed) == sorted(fields)
    for key, cell in listed:
        default = fields[key].get_default(call_default_factory=True)
        if value := re.fullmatch(r" `([^`]+)` ", cell):
            assert tomllib.loads(f"value = {value[1]}")["value"] == json.loads(json.dumps(default)), key
        else:
            assert fields[key].is_required() or default in (None, (), {}, ("*",)), f"{key} has the default {default}"


def test_the_keys_that_the_pages_name_exist():
    named = {span for page in PAGES for span in spans(FENCE.sub("", page.read_text()))}
    dotted = [span.split(".") for span in named if re.fullmatch(rf"({'|'.join(TABLES)})\.(?!zarr|csv|py)\w+", span)]
    assert len(dotted) > 30
    assert [f"{table}.{key}" for table, key in dotted if key not in TABLES[table].model_fields] == []


def test_each_key_of_the_cluster_file_is_listed():
    text = sections(DOCS / "slurm.md")["The cluster file"]
    listed = {span.split(".")[-1].replace("-", "_") for row in rows(text) for span in spans(row[0])}
    keys = {key for section in (Slurm, AmbientDaskSection, Driver) for key in section.model_fields}
    assert listed - {"slurm", "ambient_dask"} == keys - {"driver"}


def test_each_command_and_flag_is_listed():
    commands, flags = (DOCS / "commands.md").read_text().split("## Flags")
    assert {spans(row[0])[0].split()[0] for row in rows(commands)} == set(COMMANDS)
    listed = {(name, spans(row[0])[0].split()[0]) for row in rows(flags) for name in spans(row[1])}
    options = [(name, option) for name, command in COMMANDS.items() for option in command.params]
    assert listed == {(name, flag) for name, o in options for flag in o.opts if flag[0] == "-" and not o.hidden}


def test_each_public_name_is_listed_with_its_arguments():
    expected = set()
    for name in ad.__all__:
        if not inspect.isclass(public := getattr(ad, name)):
            keys = public.table.model_fields if hasattr(public, "table") else ()
            parameters = inspect.signature(public).parameters.values()
            listed = [p for p in parameters if p.name not in keys or p.default is p.empty]
            bare = inspect.Signature([p.replace(annotation=p.empty, default=p.empty) for p in listed])
            name += str(bare).removesuffix(")") + (", ...)" if keys else ")")
        expected.add(name)
    assert {spans(row[0])[0] for row in rows((DOCS / "python.md").read_text())} == expected


def test_each_stored_variable_is_listed_with_its_dimensions_and_each_correction_too(demo):
    project = load_project(demo / "project.toml")
    dispersion = project.dispersion.model_copy(update={"substacks": 3})
    sums = {"data": project.data, "correlate": {"stack_only": True}}
    sums["stack"] = {"methods": ["amplitude", "phase_weighted", "phase_coherence"]}
    stored, index, upgrading = set(), Index(), (DOCS / "upgrading.md").read_text()
    for own in project.model_copy(update={"dispersion": dispersion}), parse_project(sums):
        pipeline = lay_out(own, Archive(index))
        for planned in make_plan(pipeline.axes, pipeline.steps):
            step = planned.step
            assert step.revision == 1 or f"`{step.name}`, revision {step.revision}" in upgrading
            arrays = planned.layout.template.data_vars
            stored |= {(planned.step.store, name, ", ".join(array.dims)) for name, array in arrays.items()}
    index.close()
    stores = {store: rows(text) for store, text in sections(DOCS / "stores.md").items() if store.endswith(".zarr")}
    assert {(s, name, row[1].strip()) for s, own in stores.items() for row in own for name in spans(row[0])} == stored


def test_the_versions_are_those_of_the_code():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == ad.__version__
    assert f"The format version is {FORMAT_VERSION}." in (DOCS / "stores.md").read_text()


def test_links_and_anchors_lead_somewhere_and_the_readme_lists_every_page():
    broken, from_readme = [], {README}
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCE.sub("", page.read_text())):
            path, _, anchor = link.partition("#")
            target = Path(os.path.normpath(page.parent / path)) if path else page
            from_readme |= {target} if page == README else set()
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []
    assert set(PAGES) <= from_readme


def anchors(page):
    """As GitHub makes them from the headings."""
    titles = re.findall(r"^#+ (.*)$", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}
