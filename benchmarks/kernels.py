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
from ambient_dask.signal.response import _inverse
from benchmarks.common import best_time, real_data

RANDOM = np.random.default_rng(0)


def complex_noise(*shape):
    return RANDOM.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32).view(np.complex64)


def records():
    """A real 100 Hz day, read, decimated to 20 Hz and corrected for its response. The metadata are read before."""
    folder = real_data() / "piton-2010"
    path, metadata = folder / "waveforms" / "YA.UV05.00.HHZ.D.2010.244", folder / "YA.dataless"
    lazy, inventory = read_records(path, metadata, sampling_rate=20), obspy.read_inventory(metadata)
    results = {}

    def ours():
        _inverse.cache_clear()
        results["ours"] = lazy.waveform.compute(scheduler="synchronous").values.ravel()

    def decimated():
        (trace,) = obspy.read(path).detrend("linear").taper(0.001)
        return trace.filter("lowpass", freq=8, corners=8, zerophase=True).decimate(5, no_filter=True)

    def usual():
        results["usual"] = decimated().remove_response(inventory, pre_filt=(0.005, 0.01, 9, 9.8), taper=False).data

    fast, slow, part = best_time(ours), best_time(usual, 2), best_time(decimated, 2)
    a, b = (scipy.fft.rfft(trace[: 20 * 86400])[86400 // 20 : 5 * 86400] for trace in results.values())
    r = np.vdot(a, b).real / np.linalg.norm(a) / np.linalg.norm(b)
    print(f"100 Hz day: {fast:.2f} s, ObsPy {slow:.1f} s: {slow / fast:.0f} times; r = {r:.4f} in 0.05-5 Hz")
    print(f"  ObsPy takes {part:.1f} s of that to read and decimate")


def products(tile=32, stations=400):
    """The cross-spectra of 400 three-component stations, tile by tile, against one large `cgemm`."""
    large = np.asfortranarray(complex_noise(1500, 1500))
    peak = 8 * 1500**3 / best_time(lambda: cgemm(1, large, large))
    a, b = complex_noise(2, 800, 3 * tile, 189)
    between, within = best_time(lambda: cross_spectra([a], [b])), best_time(lambda: cross_spectra([a]))
    tiles = stations / tile
    seconds = tiles * (tiles - 1) / 2 * between + tiles * within
    rate = 8 * 800 * 189 * 9 * stations * (stations - 1) / 2 / seconds
    print(f"cross-spectra: {rate / 1e9:.1f} GFLOP/s, cgemm {peak / 1e9:.1f}: {rate / peak:.0%}")


def denoising():
    """Building and applying the phase coherence filter, against a forward and an inverse complex FFT."""
    ccf = RANDOM.standard_normal((100, 1, 60, 2001), np.float32)
    padded = pad_centred(ccf).astype(np.complex64)
    transforms = best_time(lambda: scipy.fft.ifft(scipy.fft.fft(padded)))
    ours = best_time(lambda: apply_filter(ccf, phase_filter(phase_sum(ccf), np.full((100, 1), 60), 0.5)))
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
