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
from ambient_dask.methods.dvv.measurement import Mean, Source, measure
from ambient_dask.methods.dvv.settings import DvvSettings
from ambient_dask.methods.dvv.stage import measure_dvv
from ambient_dask.synthetic.coda import band_noise, daily_correlations, stretched
from benchmarks import common

RATE = 20.0  # Hz
BAND = (0.1, 0.9)  # Hz
CODA = (20, 120)  # s
LAGS = np.arange(-2400, 2401) / RATE
SETTINGS = {"band": BAND, "coda": CODA, "max_dvv": 0.01, "mwcs_window": 10, "mwcs_step": 5}
PEERS = {"stretching": ("yam", "yam_stretch.py"), "mwcs": ("msnoise", "msnoise_mwcs.py")}


def kernel(ccf, technique):
    """A call that measures correlations of shape (pair, day, lag) against their first day, without dask."""
    correlations = daily_correlations(ccf, RATE)
    (design,) = designs(correlations, correlations, DvvSettings.parse(SETTINGS | {"methods": technique}))
    days = ccf[:, 1:]
    windows = np.ones(days.shape[:2], int)
    source = Source(
        current=Mean(days, windows),
        shared=Mean(days, np.zeros_like(windows)),
        reference=Mean(ccf[:, 0], windows[:, 0]),
    )
    return partial(measure, source, np.tile(CODA, (len(ccf), 1)), design)


def stage(ccf, technique):
    """The same through the public function."""
    correlations = daily_correlations(ccf, RATE)
    settings = SETTINGS | {"methods": technique, "reference": ("2024-01-01", "2024-01-01")}
    return lambda: measure_dvv(correlations, **settings).compute(scheduler="synchronous")


def stretched_days(true):
    """A reference, and then a noisy copy of it for each dv/v: shape (1 + day, lag)."""
    random = np.random.default_rng(0)
    reference = band_noise(random, LAGS.shape, RATE, BAND) * np.exp(-np.abs(LAGS) / 60)
    noise = 0.03 * band_noise(random, (len(true), len(LAGS)), RATE, BAND)
    return np.vstack([reference, stretched(reference, RATE, true) + noise]).astype(np.float32)


def print_times(ccf, technique, peer, peer_seconds, repeats):
    """The time for a trace in several layouts, beside that of the peer."""
    n = len(ccf) - 1
    peer_each = peer_seconds / n
    print(f"{technique}\n  {peer:42}{1000 * peer_each:7.3f} ms a trace")
    one_day_of_pairs = np.array([[ccf[0], day] for day in ccf[1:]])
    ours = {
        f"kernel, {n} days of one pair": (kernel(ccf[None], technique), n),
        f"kernel, one day of {n} pairs": (kernel(one_day_of_pairs, technique), n),
        f"measure_dvv, {n} days of one pair": (stage(ccf[None], technique), n),
        f"measure_dvv, {n} days of 10 pairs": (stage(np.array([ccf] * 10), technique), 10 * n),
    }
    for name, (function, n_traces) in ours.items():
        with threadpool_limits(1):
            seconds = timeit.repeat(function, timer=time.process_time, repeat=repeats, number=1)
        each = min(seconds) / n_traces
        print(f"  {name:42}{1000 * each:7.3f} ms a trace, {peer_each / each:5.1f} times as fast")


def print_agreement(dvv, peer, peer_dvv, true):
    coefficient = np.corrcoef(dvv, peer_dvv)[0, 1]
    our_slope = np.polyfit(true, dvv, 1)[0]
    peer_slope = np.polyfit(true, peer_dvv, 1)[0]
    print(
        f"  Ours against {peer}: r = {coefficient:.4f}, rms difference {np.std(dvv - peer_dvv):.4%}. "
        f"Slope against the truth: ours {our_slope:.3f}, {peer} {peer_slope:.3f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    true = np.linspace(-0.001, 0.001, options.traces)  # MSNoise skips cycles beyond this
    ccf = stretched_days(true)

    # Each peer runs in its own environment, and exchanges files with this script.
    common.SCRATCH.mkdir(parents=True, exist_ok=True)
    input_file = common.SCRATCH / "dvv-work.npz"
    result_file = common.SCRATCH / "dvv-result.npz"
    np.savez(input_file, ccf=ccf.astype(float), rate=RATE, band=BAND, coda=CODA)
    for technique, (peer, script) in PEERS.items():
        script_path = Path(__file__).parent / "peers" / script
        common.measure([common.peer_python(peer), script_path, input_file, result_file, options.repeats])
        theirs = np.load(result_file)
        print_times(ccf, technique, peer, theirs["seconds"], options.repeats)
        ours = kernel(ccf[None], technique)()
        print_agreement(ours.dvv.ravel(), peer, theirs["dvv"], true)


if __name__ == "__main__":
    main()
