"""dask-jobqueue's classes. Importing that package turns Ctrl-C into a silent exit with status 0, which is undone."""

import signal

_handler = signal.getsignal(signal.SIGINT)
try:
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob
finally:
    signal.signal(signal.SIGINT, _handler)

__all__ = ["SLURMCluster", "SLURMJob"]
