"""The registry is the only list of methods: another package can add one, and one of ours can be taken out."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tomlkit
import xarray as xr

from ambient_dask import UsageError
from ambient_dask.extend import Method, Table
from ambient_dask.project.registry import OWN_METHODS, in_order, own_methods
from tests.support import computed, write_network

ROOT = Path(__file__).parents[2]
BLOCKS = re.findall(r"^```\w+\n(.*?)^```$", (ROOT / "docs/adding-a-stage.md").read_text(), re.MULTILINE | re.DOTALL)
STATIONS, DAYS = range(3), range(2)
PROJECT = """
data = { paths = ["archive"], inventory = ["stations.xml"] }
correlate = { band = [0.01, 0.1], max_lag = 400 }
"""
LEAVES = {  # with a table that runs on the network of `write_network`
    "obs": {"water_depth": {"XX.S00": 3000}},
    "beam": {"band": [0.02, 0.05], "max_slowness": 0.5, "azimuth_step": 30},
    "denoise": {},
    "dvv": {"methods": "stretching"},
    "symmetry": {},
    "traveltimes": {"periods": [20]},
    "dispersion": {"periods": [20, 25]},
    "directionality": {"period_bands": [20, 25]},
    "convergence": {"lengths": [1]},
}


def python(*arguments, cwd, path):
    """A process of its own, with this folder ahead of all that is installed."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(path), os.environ.get("PYTHONPATH", "")])}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


def succeeds(*arguments, **where):
    result = python(*arguments, **where)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder into which pip has installed the package of docs/adding-a-stage.md."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("installed")
    for code in BLOCKS:
        if code.startswith("# "):
            path = source / code.split()[1]
            path.parent.mkdir(exist_ok=True)
            path.write_text(code)
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target, source], check=True)
    return target


def test_the_example_of_the_manual_adds_a_method_from_a_package_of_its_own(installed, project):
    *_, table, check = BLOCKS
    project.write_text(PROJECT + table)
    where = {"cwd": project.parent, "path": installed}
    account = succeeds("-m", "ambient_dask", "run", project, "--workers=1", **where)
    assert computed(account) == ["balance"]
    succeeds("-c", f"import noise_balance\n{check}\nassert 'measure_balance' in dir(ad)", **where)

    ccf = xr.open_zarr(project.parent / "out/correlations.zarr").ccf
    causal, acausal = ((ccf.sel(lag=side) ** 2).sum("lag") for side in (slice(0.5, 80), slice(-80, -0.5)))
    stored = xr.open_zarr(project.parent / "out/balance.zarr")
    np.testing.assert_allclose(stored.balance, (causal - acausal) / (causal + acausal), atol=1e-5)
    assert stored.complete

    succeeds("-m", "ambient_dask", "report", project, **where)
    page = (project.parent / "out/report.html").read_text()
    assert "<h2>Balance of the two sides</h2>" in page
    assert "The mean balance of each path." in page
    assert "[balance]" in page
    succeeds("-m", "ambient_dask", "export", project, "--format=csv", "--to=tables", **where)
    assert len((project.parent / "tables/balance.csv").read_text().splitlines()) == 1 + stored.balance.size

    project.write_text(PROJECT + "balance.max_lags = 80")
    assert "Did you mean max_lag?" in python("-m", "ambient_dask", "status", project, **where).stderr


def test_the_example_imports_only_what_is_public():
    imported = {module for code in BLOCKS for module in re.findall(r"^(?:from|import) (ambient_dask\S*)", code, re.M)}
    assert imported == {"ambient_dask", "ambient_dask.extend"}


def test_reading_a_project_imports_no_array_library(installed, project):
    code = "import sys, pathlib; from ambient_dask.project.file import load_project; "
    code += "load_project(pathlib.Path('project.toml')); print(*sys.modules)"
    modules = set(succeeds("-c", code, cwd=project.parent, path=installed).split())
    assert "noise_balance" in modules
    assert not modules & {"numpy", "xarray", "dask", "matplotlib", "obspy"}


@pytest.mark.parametrize(
    ("old", "new", "message", "stops_others"),
    [
        ("from pydantic", "from pedantic", "[balance] belongs to another package, but noise_balance:METHOD", False),
        ('name="balance"', 'name="dvv"', "the name of its entry point, balance", False),
        (":measure_balance", ":measure_dvv", "noise_balance adds a method with the name measure_dvv, which is", True),
        ('needs=("correlations",)', 'needs=("maps",)', "[balance] works on maps, which no installed method", False),
    ],
)
def test_a_faulty_package_gets_one_message(installed, project, tmp_path, old, new, message, stops_others):
    where = {"cwd": tmp_path, "path": shutil.copytree(installed, tmp_path / "faulty")}
    declaration = where["path"] / "noise_balance/__init__.py"
    declaration.write_text(declaration.read_text().replace(old, new))
    assert python("-m", "ambient_dask", "status", project, **where).returncode == (2 if stops_others else 0)
    project.write_text(PROJECT + "[balance]")
    result = python("-m", "ambient_dask", "status", project, **where)
    assert result.returncode == 2
    assert message in result.stderr
    assert "Traceback" not in result.stderr


def test_the_order_follows_from_the_steps_that_are_needed():
    names = [method.name for method in in_order(list(reversed(own_methods())))]
    for earlier, later in [("records", "obs"), ("obs", "correlate"), ("denoise", "dvv"), ("stack", "dispersion")]:
        assert names.index(earlier) < names.index(later)
    circle = [Method(name=a, table=Table, steps="", makes=(a,), needs=(b,)) for a, b in ("xy", "yx")]
    with pytest.raises(UsageError, match=r"\[x\], \[y\], methods need each other's steps in a circle"):
        in_order(circle)


def test_every_folder_is_in_the_registry():
    assert sorted(path.parent.name for path in ROOT.glob("ambient_dask/methods/*/__init__.py")) == sorted(OWN_METHODS)


@pytest.mark.parametrize("deleted", [list(LEAVES)[::2], list(LEAVES)[1::2]], ids="-".join)
def test_without_some_leaf_methods_the_rest_works(tmp_path, deleted):
    """Each half of them goes in turn. Import-linter shows that none imports another's files."""
    package = shutil.copytree(ROOT / "ambient_dask", tmp_path / "copy/ambient_dask")
    registry = package / "project/registry.py"
    for name in deleted:
        shutil.rmtree(package / "methods" / name)
        registry.write_text(registry.read_text().replace(f'    "{name}",\n', ""))
    write_network(tmp_path, STATIONS, DAYS)
    kept = {name: table for name, table in LEAVES.items() if name not in deleted}
    (tmp_path / "project.toml").write_text(PROJECT + tomlkit.dumps(kept))
    (tmp_path / "deleted.toml").write_text(PROJECT + f"[{deleted[0]}]")
    script = f"""
import ambient_dask as ad
from ambient_dask.cli import app

assert ad.__file__.startswith({str(package)!r})
assert all(callable(getattr(ad, name)) for name in ad.__all__)
for words in (
    "run project.toml --workers=1",
    "plan project.toml --workers=1",
    "report project.toml",
    "export project.toml --format=csv --to=tables",
    "init archive --inventory=stations.xml -o new.toml --workers=1",
):
    assert not app(words.split(), standalone_mode=False), words
assert app(["status", "deleted.toml"], standalone_mode=False) == 2
"""
    account = succeeds("-c", script, cwd=tmp_path, path=package.parent)
    stores = {store.name for method in own_methods() if method.name in kept for store in method.hooks.stores}
    assert stores <= set(computed(account))
    assert {path.stem for path in tmp_path.glob("out/*.zarr")} == stores | {"records", "correlations", "stacks"}
