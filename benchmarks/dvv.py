"""dv/v of traces of 4,801 samples on one core: stretching beside yam, and MWCS beside MSNoise. CPU time.

The peers' functions take traces in memory, and so does our kernel. `measure_dvv` adds the building of its graph, the
reference and the network's mean. Ours also band-passes, fits the lag shift and finds the error.
"""

import argparse
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ambient_dask.methods.dvv.design import designs
from ambient_dask.methods.dvv.measurement import Mean, measure
from ambient_dask.methods.dvv.settings import DvvSettings
from ambient_dask.methods.dvv.stage import measure_dvv
from ambient_dask.synthetic.coda import band_noise, daily_correlations, stretched
from benchmarks import common

RATE, BAND, CODA = 20.0, (0.1, 0.9), (20, 120)
SETTINGS = {"band": BAND, "coda": CODA, "max_dvv": 0.01, "mwcs_window": 10, "mwcs_step": 5}
PEERS = {"stretching": ("yam", "yam_stretch.py"), "mwcs": ("msnoise", "msnoise_mwcs.py")}


def kernel(ccf, technique):
    """Of the shape (pair, day, lag), against the first day."""
    correlations = daily_correlations(ccf, RATE)
    (design,) = designs(correlations, correlations, DvvSettings.parse(SETTINGS | {"methods": technique}))
    ones = np.ones(ccf[:, 1:].shape[:2], int)
    means = Mean(ccf[:, 1:], ones), Mean(ccf[:, 1:], 0 * ones), Mean(ccf[:, 0], ones[:, 0])
    return partial(measure, *means, np.tile(CODA, (len(ccf), 1)), design)


def stage(ccf, technique):
    correlations = daily_correlations(ccf, RATE)
    settings = SETTINGS | {"methods": technique, "reference": ("2024-01-01", "2024-01-01")}
    return lambda: measure_dvv(correlations, **settings).compute(scheduler="synchronous")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    random, n = np.random.default_rng(0), options.traces
    true = np.linspace(-0.001, 0.001, n)  # MSNoise skips cycles beyond this
    reference = band_noise(random, (4801,), RATE, BAND) * np.exp(-np.abs(np.arange(-2400, 2401)) / RATE / 60)
    days = stretched(reference, RATE, true) + 0.03 * band_noise(random, (n, 4801), RATE, BAND)
    ccf = np.vstack([reference, days]).astype(np.float32)
    common.SCRATCH.mkdir(parents=True, exist_ok=True)
    files = common.SCRATCH / "dvv-work.npz", common.SCRATCH / "dvv-result.npz"
    np.savez(files[0], ccf=ccf.astype(float), rate=RATE, band=BAND, coda=CODA)
    for technique, (peer, script) in PEERS.items():
        common.measure([common.peer_python(peer), Path(__file__).parent / "peers" / script, *files, options.repeats])
        theirs = np.load(files[1])
        print(f"{technique}\n  {peer:42}{1000 * theirs['seconds'] / n:7.3f} ms a trace")
        ours = {
            f"kernel, {n} days of one pair": (kernel(ccf[None], technique), n),
            f"kernel, one day of {n} pairs": (kernel(np.stack([ccf[[0] * n], ccf[1:]], axis=1), technique), n),
            f"measure_dvv, {n} days of one pair": (stage(ccf[None], technique), n),
            f"measure_dvv, {n} days of 10 pairs": (stage(np.array([ccf] * 10), technique), 10 * n),
        }
        for name, (function, traces) in ours.items():
            with threadpool_limits(1):
                each = min(timeit.repeat(function, timer=time.process_time, repeat=options.repeats, number=1)) / traces
            print(f"  {name:42}{1000 * each:7.3f} ms a trace, {theirs['seconds'] / n / each:5.1f} times as fast")
        dvv = kernel(ccf[None], technique)()[0][0, 0, 0]
        print(
            f"  Ours against {peer}: r = {np.corrcoef(dvv, theirs['dvv'])[0, 1]:.4f}, rms difference "
            f"{np.std(dvv - theirs['dvv']):.4%}. Slope against the truth: ours {np.polyfit(true, dvv, 1)[0]:.3f}, "
            f"{peer} {np.polyfit(true, theirs['dvv'], 1)[0]:.3f}"
        )


if __name__ == "__main__":
    main()
