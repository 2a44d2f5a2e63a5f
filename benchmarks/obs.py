"""Tilt and compliance removal beside OBStools, on the days of cascadia-m08a: in memory, on one core.

    python -m benchmarks.obs [--days 061 063] [--repeats 3]

Both are timed in CPU seconds, from records in memory to the corrected vertical. The reductions are medians of
rms before / rms after, over the 2000 s segments that ambient-dask keeps whole.
"""

import argparse
import os
import time
from pathlib import Path

import dask
import numpy as np
from threadpoolctl import threadpool_limits

from ambient_dask.methods.obs.seafloor import BANDS
from ambient_dask.methods.obs.stage import clean_obs
from ambient_dask.methods.records.stage import read_records
from benchmarks.common import SCRATCH, measure, peer_python
from tests.seafloor import reductions

DEPTH = {"7D.M08A": 126.4}


def ours(records, method, repeats):
    """The corrected vertical, and the CPU seconds of the fastest repeat."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        obs = clean_obs(records, water_depth=DEPTH, method=method).compute()
        seconds.append(time.process_time() - start)
    return obs.waveform.values.ravel(), min(seconds)


def obstools(pattern, repeats):
    """The same from OBStools, which runs in a separate environment."""
    SCRATCH.mkdir(parents=True, exist_ok=True)
    script = Path(__file__).parent / "peers" / "obstools_clean.py"
    output = SCRATCH / "obstools.npz"
    measure([peer_python("obstools"), script, pattern, output, repeats])
    with np.load(output) as result:
        return result["corrected"], float(result["seconds"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", nargs="+", default=["061", "063"])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if "AMBIENT_DASK_DATA" not in os.environ:
        parser.error("point AMBIENT_DASK_DATA at the folder that holds cascadia-m08a")

    band_titles = [f"{low:g}-{high:g} Hz".rjust(13) for low, high in BANDS]
    print(f"{'day':4} {'code':24} {'CPU s':>7} {'speed':>6} {'kept':>5}", *band_titles)
    for day in options.days:
        pattern = Path(os.environ["AMBIENT_DASK_DATA"]) / "cascadia-m08a" / f"2012.{day}.*"
        records = read_records(pattern, remove_response=False).compute()
        raw = records.waveform.sel(component="Z").values.ravel()
        results = {}
        for method in "joint", "sequential":
            results[f"ambient-dask, {method}"] = ours(records, method, max(3, options.repeats))
        results["OBStools"] = obstools(pattern, options.repeats)
        _, obstools_seconds = results["OBStools"]

        # All codes are judged on the same segments: those that none of them has masked.
        masked = np.isnan([corrected for corrected, _ in results.values()]).any(axis=0)
        for name, (corrected, seconds) in results.items():
            ratios = reductions(raw, np.where(masked, np.nan, corrected), records.sampling_rate)
            medians = [f"{median:13.2f}" for median in np.median(ratios, axis=1)]
            speed = obstools_seconds / seconds
            print(f"{day:4} {name:24} {seconds:7.2f} {speed:6.1f} {ratios.shape[1]:5}", *medians)


if __name__ == "__main__":
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        main()
