"""Make the kept output folder of a new format: ``python -m tests.release.keep_output``. Earlier ones stay."""

import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from ambient_dask.engine.store import FORMAT_VERSION
from tests.support import write_network

# Every stage, on two days. The third day's files wait in `later`.
PROJECT = """\
data = { paths = ["archive"], inventory = ["stations.xml"] }
obs = { water_depth = { "XX.S00" = 3000 }, window = 4000 }
beam = { band = [0.008, 0.02], max_slowness = 0.5, azimuth_step = 30 }
correlate = { band = [0.005, 0.02], window = 7200, max_lag = 1000, components = ["ZZ", "TT"] }
stack = {}
denoise = {}
dvv = { coda = [300, 900], methods = "stretching" }
symmetry = {}
traveltimes = { periods = [60], min_rayleigh_snr = 0, max_asymmetry = 1, min_cycles = 0 }
dispersion = { periods = [60, 70] }
directionality = {}
convergence = {}
"""


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main():
    kept = Path(__file__).with_name(f"format-{FORMAT_VERSION}.tar.xz")
    if kept.exists():
        sys.exit(f"{kept} is what a release stored, and stays as it is.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        options = {"stations": range(3), "channels": ("VHZ", "VHN", "VHE"), "rate": 0.05}
        write_network(folder, days=[2], **options)
        (folder / "archive").rename(folder / "later")
        write_network(folder, days=range(2), **options)
        (folder / "project.toml").write_text(PROJECT)
        subprocess.run([sys.executable, "-m", "ambient_dask", "run", folder / "project.toml"], check=True)
        with tarfile.open(kept, "w:xz") as archive:
            archive.add(folder, ".", filter=anonymous)


if __name__ == "__main__":
    main()
