"""The reported error of dv/v over its true scatter, on synthetic codas under noise.

The constants of ambient_dask/methods/dvv/errors.py come from `--cases calibration`. No other case has their band, coda
or noise.
"""

import argparse
from typing import NamedTuple

import numpy as np

from ambient_dask.methods.denoise.stage import denoise
from ambient_dask.methods.dvv.stage import measure_dvv
from ambient_dask.synthetic.coda import band_noise, daily_correlations


class Case(NamedTuple):
    band: tuple[float, float]
    coda: tuple[float, float]
    noise: float
    """Its rms over that of the coda in the middle of the window."""
    sides: str = "both"
    autocorrelation: bool = False
    peaked: bool = False
    """Whether signal and noise fill only the lowest third of the band."""


CASES = {
    "calibration": [Case((0.1, 0.9), (20, 120), noise) for noise in (0.2, 0.7, 1.4)],
    "check": [
        Case((0.1, 0.3), (30, 150), 0.5),
        Case((0.2, 0.5), (10, 60), 0.3),
        Case((0.5, 1.0), (15, 80), 1.0),
        Case((1.0, 2.0), (5, 30), 0.1),
        Case((2.0, 4.0), (10, 50), 1.5),
        Case((0.3, 1.5), (10, 100), 2.0),
        Case((0.1, 0.2), (40, 100), 0.4),
        Case((0.3, 1.2), (15, 70), 0.6, sides="causal"),
        Case((0.4, 1.6), (8, 50), 0.5, autocorrelation=True),
        Case((0.2, 1.4), (25, 90), 0.8, peaked=True),
    ],
}
VALUES_AND_ERRORS = [("dvv", "error"), ("network_dvv", "network_error"), ("lag_shift", "lag_shift_error")]


def simulate(case, n_pairs, n_days, seed=0, **settings):
    """dv/v, raw and denoised, of a medium that does not change."""
    random = np.random.default_rng(seed)
    low, high = case.band
    rate = 3 * high
    last_lag = case.coda[1]
    half = round(1.1 * last_lag * rate)
    lags = np.abs(np.arange(-half, half + 1)) / rate
    filled_band = (low, low + (high - low) / 3) if case.peaked else case.band

    # The envelope is one in the middle of the coda, and falls by e in half its last lag.
    envelope = np.exp((np.mean(case.coda) - lags) / last_lag * 2)
    coda = band_noise(random, (n_pairs, 1, len(lags)), rate, filled_band) * envelope
    ccf = coda + case.noise * band_noise(random, (n_pairs, n_days, len(lags)), rate, filled_band)
    if case.autocorrelation:
        ccf = ccf + ccf[..., ::-1]

    correlations = daily_correlations(ccf, rate)
    result = measure_dvv(
        correlations, denoise(correlations), band=case.band, coda=case.coda, sides=case.sides, **settings
    )
    return result.compute(scheduler="synchronous")


def ratios(result, value="dvv", error="error"):
    """The rms of the errors over the rms of the values, by source and technique."""
    dims = set(result[value].dims) - {"source", "technique"}
    return np.sqrt((result[error] ** 2).mean(dims) / (result[value] ** 2).mean(dims))


def table_row(case, result):
    """The ratios of one case, as a line of text."""
    columns = []
    for value, error in VALUES_AND_ERRORS:
        columns.append(" ".join(f"{ratio:4.2f}" for ratio in ratios(result, value, error).values.ravel()))
    band = "{:g}-{:g}".format(*case.band)
    coda = "{:g}-{:g}".format(*case.coda)
    coherence = result.coherence.sel(source="raw", technique="stretching").mean().item()
    kept = result.dvv.notnull().mean().item()
    unusual = [key for key, default in case._field_defaults.items() if getattr(case, key) != default]
    row = f"{band:10}{coda:10}{case.noise:<7}{coherence:.2f}  {'   '.join(columns)}   {kept:.1%}"
    return " ".join([row, *unusual])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--pairs", type=int, default=12)
    parser.add_argument("--days", type=int, default=100)
    parser.add_argument("--error", choices=["calibrated", "weaver"], default="calibrated")
    options = parser.parse_args()
    print("Error over scatter: raw stretching, raw MWCS, denoised stretching, denoised MWCS")
    print(f"{'band':10}{'coda':10}noise  X     {'pairs':22}{'network':22}{'shift':22}kept")
    for name in options.cases:
        for case in CASES[name]:
            result = simulate(case, options.pairs, options.days, error=options.error)
            print(table_row(case, result))


if __name__ == "__main__":
    main()
