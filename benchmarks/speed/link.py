"""On two ranks: print the latency of a reduction, and what each further byte of it costs."""

import statistics
import time

import numpy as np

from pmsossm.parallel.world import world

SMALL, LARGE = 32, 4096  # numbers

ranks = world()
seconds = {}
for size in (SMALL, LARGE):
    reduce, ticks = ranks.reducer(np.zeros(size, np.int64), "sum"), []
    for _ in range(3000):
        reduce()
        ticks.append(time.perf_counter())
    seconds[size] = statistics.median(np.diff(ticks))
if ranks.is_root:
    print(seconds[SMALL], (seconds[LARGE] - seconds[SMALL]) / (8 * (LARGE - SMALL)))
