"""Three costs inside a run, each against its yardstick in the same process, on one core."""

import argparse

import numpy as np
import obspy
import scipy.fft
from scipy.linalg.blas import cgemm
from threadpoolctl import threadpool_limits

from ambient_dask import read_records
from ambient_dask.methods.correlate.cross_spectra import cross_spectra
from ambient_dask.signal.dost import pad_centred
from ambient_dask.signal.dost_filters import apply_filter, phase_filter, phase_sum
from ambient_dask.signal.response import inverse_response
from benchmarks.common import best_time, real_data

RANDOM = np.random.default_rng(0)
DAY = 86400
FLOPS = 8  # real operations in one complex multiplication and addition


def complex_noise(*shape):
    return RANDOM.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32).view(np.complex64)


def records():
    """A real 100 Hz day, read, decimated to 20 Hz and corrected for its response. The metadata are read before."""
    folder = real_data() / "piton-2010"
    path = folder / "waveforms" / "YA.UV05.00.HHZ.D.2010.244"
    metadata = folder / "YA.dataless"
    lazy = read_records(path, metadata, sampling_rate=20)
    inventory = obspy.read_inventory(metadata)
    results = {}

    def ours():
        inverse_response.cache_clear()
        results["ours"] = lazy.waveform.compute(scheduler="synchronous").values.ravel()

    def decimated():
        (trace,) = obspy.read(path).detrend("linear").taper(0.001)
        return trace.filter("lowpass", freq=8, corners=8, zerophase=True).decimate(5, no_filter=True)

    def usual():
        results["usual"] = decimated().remove_response(inventory, pre_filt=(0.005, 0.01, 9, 9.8), taper=False).data

    our_seconds = best_time(ours)
    obspy_seconds = best_time(usual, 2)
    decimating_seconds = best_time(decimated, 2)

    # The FFT of a day has DAY bins to the Hz.
    band = slice(round(0.05 * DAY), 5 * DAY)
    a, b = (scipy.fft.rfft(trace[: 20 * DAY])[band] for trace in results.values())
    coefficient = np.vdot(a, b).real / np.linalg.norm(a) / np.linalg.norm(b)
    print(
        f"100 Hz day: {our_seconds:.2f} s, ObsPy {obspy_seconds:.1f} s: {obspy_seconds / our_seconds:.0f} times; "
        f"r = {coefficient:.4f} in 0.05-5 Hz"
    )
    print(f"  ObsPy takes {decimating_seconds:.1f} s of that to read and decimate")


def products(tile=32, stations=400):
    """The cross-spectra of 400 three-component stations, tile by tile, against one large `cgemm`."""
    side = 1500
    large = np.asfortranarray(complex_noise(side, side))
    peak = FLOPS * side**3 / best_time(lambda: cgemm(1, large, large))

    n_bins = 800
    n_windows = 189  # in a day, by default
    a, b = complex_noise(2, n_bins, 3 * tile, n_windows)
    between_tiles = best_time(lambda: cross_spectra([a], [b]))
    within_tile = best_time(lambda: cross_spectra([a]))
    n_tiles = stations / tile
    seconds = n_tiles * (n_tiles - 1) / 2 * between_tiles + n_tiles * within_tile

    # Only the nine components of the distinct pairs count as useful work.
    n_pairs = stations * (stations - 1) / 2
    rate = FLOPS * n_bins * n_windows * 9 * n_pairs / seconds
    print(f"cross-spectra: {rate / 1e9:.1f} GFLOP/s, cgemm {peak / 1e9:.1f}: {rate / peak:.0%}")


def denoising():
    """Building and applying the phase coherence filter, against a forward and an inverse complex FFT."""
    n_pairs, n_days = 100, 60
    ccf = RANDOM.standard_normal((n_pairs, 1, n_days, 2001), np.float32)
    padded = pad_centred(ccf).astype(np.complex64)

    def denoise():
        weights = phase_filter(phase_sum(ccf), days=np.full((n_pairs, 1), n_days), nu=0.5)
        apply_filter(ccf, weights)

    transforms = best_time(lambda: scipy.fft.ifft(scipy.fft.fft(padded)))
    ours = best_time(denoise)
    print(f"phase coherence filter: {ours:.2f} s, FFTs {transforms:.2f} s: {ours / transforms:.1f} times")


def main():
    parts = {part.__name__: part for part in (records, products, denoising)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=parts, default=list(parts))
    with threadpool_limits(1):
        for name in parser.parse_args().only:
            parts[name]()


if __name__ == "__main__":
    main()
