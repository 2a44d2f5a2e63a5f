"""What a worker process needs in order to be fast. Workers in batch jobs load this module with ``--preload``."""

import ctypes
import sys

from threadpoolctl import threadpool_limits

# The parameters of glibc's mallopt, by their numbers in malloc.h.
M_TRIM_THRESHOLD = -1
M_MMAP_THRESHOLD = -3
M_ARENA_MAX = -8

# Keep the memory of freed arrays for the next ones. Asking the system anew costs more than the arithmetic.
ALLOCATOR = {
    M_ARENA_MAX: 1,  # one heap for all threads, since the others cannot hold large arrays
    M_MMAP_THRESHOLD: 2**26 + 2**20,  # bytes: above the largest block, so that blocks come from the heap
    M_TRIM_THRESHOLD: 2**28,  # bytes that may lie free before any are returned to the system
}
OLD_GLIBC_LIMIT = 2**25  # the highest M_MMAP_THRESHOLD that a glibc before 2.35 accepts

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
WORKER_SETTINGS = {
    "distributed.worker.profile.interval": "100ms",
    # Pausing waits for memory that only the paused worker could free.
    "distributed.worker.memory.pause": False,
}
DRIVER_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.scheduler.dashboard.tasks.task-stream-length": 20_000,  # 1 kB each, in the driver
}


def dask_setup(worker: object = None) -> None:
    """Give BLAS one thread, and make the allocator keep its memory. ``--preload`` calls the function of this name."""
    threadpool_limits(1)
    if sys.platform != "linux":
        return
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt is None:  # another C library
        return
    for parameter, value in ALLOCATOR.items():
        accepted = mallopt(parameter, value)
        if not accepted:
            mallopt(parameter, OLD_GLIBC_LIMIT)
