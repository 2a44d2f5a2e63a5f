"""What a worker process needs in order to be fast. Workers in batch jobs load this module with ``--preload``."""

import ctypes
import sys

from threadpoolctl import threadpool_limits

# For glibc's allocator: keep freed arrays for the next ones. Asking the system anew costs more than the arithmetic.
ALLOCATOR = {
    -8: 1,  # M_ARENA_MAX: one heap for all threads, since the others cannot hold large arrays
    -3: 2**26 + 2**20,  # M_MMAP_THRESHOLD, above the largest block. A glibc before 2.35 refuses more than 2**25.
    -1: 2**28,  # M_TRIM_THRESHOLD
}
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
    """One thread for BLAS, and an allocator that keeps its memory."""
    threadpool_limits(1)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, value in ALLOCATOR.items():
            mallopt(parameter, value) or mallopt(parameter, 2**25)
