"""Loaded by workers with --preload: a store is not written while a file hold-NAME lies beside the output folder."""

import time


def dask_setup(worker):
    from ambient_dask.engine import graphs

    def write_when_allowed(store, *arguments, write_block=graphs.write_block):
        while (store.parents[1] / f"hold-{store.stem}").exists():
            time.sleep(0.1)
        return write_block(store, *arguments)

    graphs.write_block = write_when_allowed
