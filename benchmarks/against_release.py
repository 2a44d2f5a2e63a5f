"""Every stored variable against an earlier release: on the real data, and on that release's own demo.

The release is taken from git, and runs with the libraries of this environment. Its output is kept for the next time.
"""

import argparse
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.common import SCRATCH

ROOT = Path(__file__).parents[1]
RELEASE = "398f6b541bec6c34a45185cc8f46e354000d0829"  # 0.1.0
ROUNDING = 1e-5  # of a variable's largest value
ALL_STACKS = '["linear", "amplitude", "phase_weighted", "phase_coherence", "robust"]'
PROJECTS = {
    "california": f"""
        data.paths = "DATA/california-2005"
        beam = {{ band = [0.03, 0.06], max_slowness = 0.5, azimuth_step = 10 }}
        correlate = {{ band = [0.01, 0.3], max_lag = 800 }}
        stack.methods = {ALL_STACKS}
        denoise = {{}}
        dvv = {{ band = [0.1, 0.2], coda = [20, 300], coda_velocity = 2.5, moving_stack = 5 }}
        symmetry = {{ band = [0.05, 0.2], min_symmetry = 0.7 }}
        traveltimes = {{}}
        dispersion.reference_phase = [[5, 3.0], [40, 3.8]]
        directionality.seasons = true
        convergence = {{ min_velocity = 2, recipes.onebit.time_norm = "onebit" }}
    """,
    "california-sums": """
        data = { paths = "DATA/california-2005", end = 2005-04-08 }
        correlate = { band = [0.01, 0.3], max_lag = 800, time_norm = "running_mean", stack_only = true }
        stack.methods = ["linear", "amplitude", "phase_weighted", "phase_coherence"]
    """,
    "piton": """
        data = { paths = "DATA/piton-2010/waveforms", inventory = "DATA/piton-2010/YA.dataless" }
        records.sampling_rate = 10
        correlate = { band = [0.1, 2.0], max_lag = 100, interval = 3600, autocorrelations = true }
        dvv = { band = [[0.2, 0.9], [0.9, 2.0]], coda = [10, 60], error = "weaver", sides = "causal" }
        symmetry.band = [0.2, 0.9]
    """,
    "cascadia": """
        data.paths = "DATA/cascadia-m08a"
        records.remove_response = false
        obs.water_depth = { "7D.M08A" = 126.4 }
        correlate = { band = [0.02, 0.5], autocorrelations = true, components = ["ZZ", "Z1", "ZP"] }
    """,
    "cascadia-sequential": """
        data.paths = "DATA/cascadia-m08a"
        records = { remove_response = false, sampling_rate = 1 }
        obs = { water_depth = { "7D.M08A" = 126.4 }, method = "sequential" }
    """,
    "three-component": """
        data.paths = "DATA/three-component"
        records.remove_response = false
        stack = {}
        [correlate]
        components = ["ZZ", "ZR", "RZ", "RR", "TT", "NE"]
        time_norm = "onebit"
        whitening = "plain"
        whiten_first = true
        interval = 172800
    """,
    "ech-can": f"""
        data.correlations = "DATA/ech-can-daily"
        stack.methods = {ALL_STACKS}
        denoise = {{}}
        dispersion = {{ periods = [100, 150, 200], velocities = [3, 4.5] }}
    """,
    "demo": None,
}


def run(source, *arguments):
    """A command of the package that lies in the folder `source`."""
    command = [sys.executable, "-m", "ambient_dask", *map(str, arguments), "--workers", "1"]
    subprocess.run(command, cwd=source, check=True, stdout=subprocess.DEVNULL)


def released_output(name, release, data):
    """The folder of a project that the release has run."""
    source, folder = SCRATCH / f"release-{release[:8]}", SCRATCH / f"release-{release[:8]}-{name}"
    if not source.exists():
        archive = subprocess.run(["git", "archive", release], cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
    if not (folder / "finished").exists():
        shutil.rmtree(folder, ignore_errors=True)
        if PROJECTS[name] is None:
            run(source, "demo", folder)
        else:
            folder.mkdir()
            (folder / "project.toml").write_text(PROJECTS[name].replace("DATA", str(data)))
            run(source, "run", folder / "project.toml")
        (folder / "finished").touch()
    return folder


def differences(theirs, ours):
    """For each variable of each store: the greatest difference over its largest value. Infinite for another kind."""
    for path in sorted(theirs.rglob("*.zarr")):
        old, new = (xr.open_zarr(folder / path.relative_to(theirs), chunks=None) for folder in (theirs, ours))
        for name, variable in old.variables.items():
            yield f"{path.stem}.{name}", difference(variable, new.variables.get(name))


def difference(old, new):
    if new is None or (old.dims, old.shape, old.dtype) != (new.dims, new.shape, new.dtype):
        return np.inf
    old, new = old.values, new.values
    if old.dtype.kind not in "fc":
        return 0 if np.array_equal(old, new) else np.inf
    finite = np.isfinite(old)
    if not np.array_equal(old[~finite], new[~finite], equal_nan=True) or not np.isfinite(new[finite]).all():
        return np.inf
    return np.abs(new[finite] - old[finite]).max(initial=0) / (np.abs(old[finite]).max(initial=0) or 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("projects", nargs="*", help=f"By default all: {', '.join(PROJECTS)}")
    parser.add_argument("--release", default=RELEASE, help="Its commit")
    options = parser.parse_args()
    data, worst = Path(os.environ["AMBIENT_DASK_DATA"]).resolve(), 0
    for name in options.projects or PROJECTS:
        released = released_output(name, options.release, data)
        with tempfile.TemporaryDirectory() as scratch:
            folder = shutil.copytree(released, Path(scratch) / name, ignore=shutil.ignore_patterns("out"))
            run(ROOT, "run", folder / "project.toml")
            found = dict(differences(released / "out", folder / "out"))
        changed = {variable: size for variable, size in found.items() if size}
        print(f"{name}: {len(found) - len(changed)} of {len(found)} variables are equal to the last bit")
        for variable, size in changed.items():
            print(f"  {variable} differs by {size:.1e} of its largest value")
        worst = max([worst, *changed.values()])
    if worst > ROUNDING:
        sys.exit("That is more than rounding.")


if __name__ == "__main__":
    main()
