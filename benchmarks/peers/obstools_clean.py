"""OBStools on the work of benchmarks/obs.py. Arguments: a glob of one day, an output file, and the repeats.

The output holds the corrected vertical and the CPU seconds, without imports and reading.
"""

import sys
import time

import numpy as np
from obspy import read
from obstools.atacr import DayNoise, EventStream, TFNoise

PIECE = 7200  # s: OBStools corrects only records as long as its own windows

pattern, output, repeats = sys.argv[1], sys.argv[2], int(sys.argv[3])
stream = read(pattern)
traces = [stream.select(channel=code)[0] for code in ("BH1", "BH2", "BHZ", "BDH")]
rate, n = round(traces[0].stats.sampling_rate), traces[0].stats.npts


def clean():
    noise = DayNoise(*traces, window=float(PIECE))
    noise.QC_daily_spectra()
    noise.average_daily_spectra()
    transfer = TFNoise(noise)
    transfer.transfer_func()
    corrected, length = np.empty(n), PIECE * rate
    for start in range(0, n - length + 1, length // 2):
        begin = traces[0].stats.starttime + start / rate
        piece = EventStream(*(trace.slice(begin, begin + (length - 1) / rate) for trace in traces))
        piece.correct_data(transfer)
        # Each piece gives its middle half, and the next one writes over its end.
        skipped = length // 4 if start else 0
        corrected[start + skipped : start + length] = piece.correct["ZP-21"][skipped:]
    return corrected


seconds = []
for _ in range(repeats):
    started = time.process_time()
    corrected = clean()
    seconds.append(time.process_time() - started)
np.savez(output, corrected=corrected, seconds=min(seconds))
