"""Stretching by yam, over 1,001 trials within 1 %. Takes the input and the output file; runs in yam's environment."""

import sys
import time

import numpy as np
from obspy import Stream, Trace, UTCDateTime
from yam.stretch import stretch

work = np.load(sys.argv[1])
header = {"sampling_rate": float(work["rate"])} | {
    f"{code}{end}": "X" for code in ("network", "station", "location", "channel") for end in (1, 2)
}
reference, *days = (Trace(ccf, header | {"starttime": UTCDateTime(86400 * i)}) for i, ccf in enumerate(work["ccf"]))
seconds = []
for _ in range(int(sys.argv[3])):
    start = time.process_time()
    result = stretch(Stream(days), 1, 1001, work["coda"], reftr=reference)
    seconds.append(time.process_time() - start)
np.savez(sys.argv[2], seconds=min(seconds), dvv=result["velchange_vs_time"] / 100)
