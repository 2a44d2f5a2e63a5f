"""The package as a user installs it, outside the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments), "--no-deps"], check=True)


def test_the_demo_runs_from_a_wheel_and_git_installs_the_same(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    pip("wheel", ROOT, "--wheel-dir", tmp_path)
    pip("install", *tmp_path.glob("*.whl"), "--target", tmp_path / "wheel")
    pip("install", f"git+{ROOT.as_uri()}", "--target", tmp_path / "git")
    for source in ("wheel", "git"):
        for shipped in ("workflows/*.toml", "cluster_configs/*.yaml", "__init__.pyi", "report/*.jinja"):
            assert list((tmp_path / source / "ambient_dask").glob(shipped)), f"{shipped} from {source}"

    environment = os.environ | {"PYTHONPATH": str(tmp_path / "wheel")}
    options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
    where = subprocess.run([sys.executable, "-c", "import ambient_dask; print(ambient_dask.__file__)"], **options)
    assert where.stdout.startswith(str(tmp_path / "wheel"))
    demo = subprocess.run([tmp_path / "wheel" / "bin" / "ambient-dask", "demo"], **options)
    assert (demo.returncode, demo.stderr) == (0, "")
    assert "recovered" in demo.stdout
    assert " ok" in demo.stdout
