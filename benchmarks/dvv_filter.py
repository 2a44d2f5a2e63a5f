"""What the phase coherence filter does for dv/v: scatter, outliers, bias, and the shortest stack that resolves a step.

Scatter and outliers are those of single days without a change. The step is put in by stretching the later half of the
same days. A stack resolves it when its rms scatter is under a third of what comes back of the step.
"""

import argparse
import os
import sys
from pathlib import Path

import dask
import numpy as np
import xarray as xr

from ambient_dask.methods.correlate.stage import correlate
from ambient_dask.methods.denoise.stage import denoise
from ambient_dask.methods.dvv.stage import measure_dvv
from ambient_dask.methods.records.stage import read_records
from ambient_dask.synthetic.coda import band_noise, daily_correlations, stretched

RATE, BAND = 2.5, (0.1, 0.9)
LAGS = np.arange(-325, 326) / RATE
PARKFIELD = {"band": BAND, "coda": (20, 120)}
STACKS = (1, 2, 3, 5, 10, 20)
OUTLIER = 5  # robust standard deviations of raw stretching


def synthetic(options, noise, bursts=0.0):
    """A coda under steady noise of this rms, relative to the coda at 70 s. On a share of the days, bursts add to it."""
    random, shape = np.random.default_rng(0), (options.pairs, options.days, len(LAGS))
    ccf = band_noise(random, (shape[0], 1, shape[2]), RATE, BAND) * np.exp((70 - np.abs(LAGS)) / 40)
    ccf = ccf + noise * band_noise(random, shape, RATE, BAND)
    # Each burst is about 20 s long and 15 times as strong as the noise, at a lag of its own in each pair.
    envelopes = np.exp(-(((LAGS - random.uniform(-120, 120, (*shape[:2], 1))) / 10) ** 2))
    ccf += 15 * noise * (random.random((shape[1], 1)) < bursts) * envelopes * band_noise(random, shape, RATE, BAND)
    return daily_correlations(ccf, RATE), PARKFIELD, 0.001


def california(_):
    """The 30 days of April 2005, with the 100 s that follow the surface waves."""
    if not (data := os.environ.get("AMBIENT_DASK_DATA")):
        sys.exit("Point AMBIENT_DASK_DATA at the real records, or leave california out of --cases.")
    records = read_records(Path(data) / "california-2005" / "seed", sampling_rate=1, remove_response=False)
    correlations = correlate(records, band=(0.05, 0.35), max_lag=600).compute()
    return correlations, {"band": (0.1, 0.3), "coda": (0, 100), "coda_velocity": 2.5}, 0.003


CASES = {
    "steady": lambda options: synthetic(options, 2),
    "weak": lambda options: synthetic(options, 5),
    "bursts": lambda options: synthetic(options, 2, bursts=0.3),
    "california": california,
}


def with_step(correlations, step):
    ccf, rate = correlations.ccf.copy(), 1 / np.diff(correlations.lag)[0]
    later = ccf.values[:, :, ccf.sizes["time"] // 2 :]
    for index in np.argwhere(np.isfinite(later[..., 0])):
        later[tuple(index)] = stretched(later[tuple(index)], rate, step)
    return correlations.assign(ccf=ccf)


def report(correlations, settings, step):
    n_days, moved = correlations.sizes["time"], with_step(correlations, step)
    denoised, stacks = denoise(correlations).compute(), [m for m in STACKS if m <= n_days / 3]
    still = {m: measure_dvv(correlations, denoised, moving_stack=m, **settings).compute() for m in stacks}
    stepped = measure_dvv(moved, denoise(moved), **settings).compute()
    for level, name in [("pairs", "dvv"), ("network", "network_dvv")]:
        values = still[1][name]
        dims = [dim for dim in values.dims if dim not in ("source", "technique")]
        robust = 1.4826 * np.abs(values).median(dims)
        outliers = (np.abs(values) > OUTLIER * robust[0, 0]).sum(dims) / values.count(dims)
        change = stepped[name] - values
        back = (change[..., n_days // 2 :].median(dims) - change[..., : n_days // 2].median(dims)) / step
        # A stack of m days is itself m / n of the reference, which hides that share of its variance.
        rms = [np.sqrt((still[m][name][..., m - 1 :] ** 2).mean(dims) / (1 - m / n_days)) for m in stacks]
        resolved = xr.concat(rms, "stack") < back * step / 3
        for j, i in np.ndindex(values.shape[1::-1]):
            shortest = stacks[resolved[:, i, j].values.argmax()] if resolved[:, i, j].any() else f">{stacks[-1]}"
            print(
                f"  {level:8}{values.technique.values[j]:11}{values.source.values[i]:9}"
                f"{still[1].coherence[i, j].mean().item():5.2f}{100 * robust[i, j].item():9.4f}"
                f"{100 * rms[0][i, j].item():9.4f}{outliers[i, j].item():9.1%}{back[i, j].item():7.2f}{shortest:>7}",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--pairs", type=int, default=10)
    parser.add_argument("--days", type=int, default=60)
    options = parser.parse_args()
    dask.config.set(scheduler="synchronous")
    print(f"{'':30}{'X':>5}{'robust %':>9}{'rms %':>9}{'outliers':>9}{'step':>7}{'stack':>7}")
    for name in options.cases:
        correlations, settings, step = CASES[name](options)
        print(f"{name}: {correlations.sizes['pair']} pairs, {correlations.sizes['time']} days, a step of {step:.1%}")
        report(correlations, settings, step)


if __name__ == "__main__":
    main()
