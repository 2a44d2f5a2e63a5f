"""What the phase coherence filter does for dv/v: scatter, outliers, bias, and the shortest stack that resolves a step.

Scatter and outliers are those of single days without a change. The step is put in by stretching the later half of the
same days. A stack resolves it when its rms scatter is under a third of what comes back of the step.
"""

import argparse
import os
import sys
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr

from ambient_dask.methods.correlate.stage import correlate
from ambient_dask.methods.denoise.stage import denoise
from ambient_dask.methods.dvv.stage import measure_dvv
from ambient_dask.methods.records.stage import read_records
from ambient_dask.synthetic.coda import band_noise, daily_correlations, stretched

RATE = 2.5  # Hz
BAND = (0.1, 0.9)  # Hz
LAGS = np.arange(-325, 326) / RATE
PARKFIELD = {"band": BAND, "coda": (20, 120)}
STACKS = (1, 2, 3, 5, 10, 20)  # days
OUTLIER = 5  # robust standard deviations of raw stretching
MAD_TO_SIGMA = 1.4826  # the standard deviation of a Gaussian over its median absolute deviation


class Case(NamedTuple):
    correlations: xr.Dataset
    settings: dict
    """Of `measure_dvv`."""
    step: float
    """The dv/v that is put into the later half of the days."""


def synthetic(options, noise, bursts=0.0):
    """A coda under steady noise of this rms, relative to the coda at 70 s. On a share of the days, bursts add to it."""
    random = np.random.default_rng(0)
    shape = (options.pairs, options.days, len(LAGS))
    ccf = band_noise(random, (options.pairs, 1, len(LAGS)), RATE, BAND) * np.exp((70 - np.abs(LAGS)) / 40)
    ccf = ccf + noise * band_noise(random, shape, RATE, BAND)
    # Each burst is about 20 s long and 15 times as strong as the noise, at a lag of its own in each pair.
    burst_lags = random.uniform(-120, 120, (options.pairs, options.days, 1))
    envelopes = np.exp(-(((LAGS - burst_lags) / 10) ** 2))
    has_burst = random.random((options.days, 1)) < bursts
    ccf += np.where(has_burst, 15 * noise, 0) * envelopes * band_noise(random, shape, RATE, BAND)
    return Case(daily_correlations(ccf, RATE), PARKFIELD, step=0.001)


def california(_):
    """The 30 days of April 2005, with the 100 s that follow the surface waves."""
    data = os.environ.get("AMBIENT_DASK_DATA")
    if not data:
        sys.exit("Point AMBIENT_DASK_DATA at the real records, or leave california out of --cases.")
    records = read_records(Path(data) / "california-2005" / "seed", sampling_rate=1, remove_response=False)
    correlations = correlate(records, band=(0.05, 0.35), max_lag=600).compute()
    return Case(correlations, {"band": (0.1, 0.3), "coda": (0, 100), "coda_velocity": 2.5}, step=0.003)


CASES = {
    "steady": lambda options: synthetic(options, 2),
    "weak": lambda options: synthetic(options, 5),
    "bursts": lambda options: synthetic(options, 2, bursts=0.3),
    "california": california,
}


def with_step(correlations, step):
    """The correlations, with the later half of the days stretched by a dv/v of `step`."""
    ccf = correlations.ccf.copy()
    rate = 1 / np.diff(correlations.lag)[0]
    later = ccf.values[:, :, ccf.sizes["time"] // 2 :]
    for index in np.argwhere(np.isfinite(later[..., 0])):
        later[tuple(index)] = stretched(later[tuple(index)], rate, step)
    return correlations.assign(ccf=ccf)


def report(case):
    """Print a line for each technique and source, of the pairs and of the network."""
    correlations = case.correlations
    n_days = correlations.sizes["time"]
    lengths = [length for length in STACKS if length <= n_days / 3]
    denoised = denoise(correlations).compute()
    unchanged = {
        length: measure_dvv(correlations, denoised, moving_stack=length, **case.settings).compute()
        for length in lengths
    }
    changed = with_step(correlations, case.step)
    stepped = measure_dvv(changed, denoise(changed), **case.settings).compute()

    for level, name in [("pairs", "dvv"), ("network", "network_dvv")]:
        daily = unchanged[1][name]
        dims = [dim for dim in daily.dims if dim not in ("source", "technique")]
        robust = MAD_TO_SIGMA * np.abs(daily).median(dims)
        is_outlier = np.abs(daily) > OUTLIER * robust.sel(source="raw", technique="stretching", drop=True)
        outliers = is_outlier.sum(dims) / daily.count(dims)

        change = stepped[name] - daily
        before = change[..., : n_days // 2].median(dims)
        after = change[..., n_days // 2 :].median(dims)
        recovered = (after - before) / case.step

        rms = {}
        for length in lengths:
            full_stacks = unchanged[length][name][..., length - 1 :]
            # A stack is itself length / n_days of the reference, which hides that share of its variance.
            rms[length] = np.sqrt((full_stacks**2).mean(dims) / (1 - length / n_days))

        for technique in daily.technique.values:
            for source in daily.source.values:
                at = {"source": source, "technique": technique}
                share = recovered.sel(at).item()
                resolving = [length for length in lengths if rms[length].sel(at) < share * case.step / 3]
                shortest = resolving[0] if resolving else f">{lengths[-1]}"
                coherence = unchanged[1].coherence.sel(at).mean().item()
                print(
                    f"  {level:8}{technique:11}{source:9}{coherence:5.2f}{100 * robust.sel(at).item():9.4f}"
                    f"{100 * rms[1].sel(at).item():9.4f}{outliers.sel(at).item():9.1%}{share:7.2f}{shortest:>7}",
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
        case = CASES[name](options)
        sizes = case.correlations.sizes
        print(f"{name}: {sizes['pair']} pairs, {sizes['time']} days, a step of {case.step:.1%}")
        report(case)


if __name__ == "__main__":
    main()
