"""MWCS by MSNoise, with 10 s windows every 5 s. Takes the input and the output file; runs in MSNoise's environment."""

import sys
import time

import numpy as np
from msnoise.move2obspy import mwcs

work = np.load(sys.argv[1])
(reference, *days), rate, (first, last) = work["ccf"], float(work["rate"]), work["coda"]
seconds = []
for _ in range(int(sys.argv[3])):
    start = time.process_time()
    tables = [mwcs(day, reference, *work["band"], rate, -(len(day) // 2) / rate, 10, 5) for day in days]
    seconds.append(time.process_time() - start)
dvv = []
for lag, delay, error, _ in (table.T for table in tables):  # the line is not counted in the time
    inside = (np.abs(lag) > first) & (np.abs(lag) < last)
    dvv.append(-np.polyfit(lag[inside], delay[inside], 1, w=1 / error[inside])[0])
np.savez(sys.argv[2], seconds=min(seconds), dvv=dvv)
