"""One driver to an output folder."""

import json
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from ambient_dask import AmbientDaskError, UsageError
from ambient_dask.engine.store import lock
from ambient_dask.engine.store.lock import Lock, holder


def leave(output, host, pid=1):
    (path := output / "state" / "lock" / "other.json").parent.mkdir(parents=True)
    path.write_text(json.dumps([host, pid, -100.0, "77"]))
    return path


def test_of_many_that_start_together_never_two_get_it(tmp_path):
    start, inside, seen = threading.Barrier(6), [], []

    def contend(_):
        start.wait()
        with suppress(UsageError), Lock(tmp_path):
            inside.append(1)
            time.sleep(0.1)
            seen.append(len(inside))
            inside.pop()

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(contend, range(6)))
    assert set(seen) == {1}
    assert holder(tmp_path) is None


def test_a_process_number_that_is_used_again_holds_nothing(tmp_path):
    stale = leave(tmp_path, socket.gethostname(), os.getpid())
    assert holder(tmp_path) is None
    with Lock(tmp_path):
        assert not stale.exists()


def test_another_host_keeps_it_while_it_gives_signs(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT", 0.1)
    other = leave(tmp_path, "node7")
    threading.Timer(1, other.touch).start()
    with pytest.raises(UsageError, match="process 1 on node7, SLURM job 77"), Lock(tmp_path):
        pass
    monkeypatch.setattr(lock, "SILENCE", 1)
    with Lock(tmp_path) as own:
        assert holder(tmp_path).pid == os.getpid()
        own.check()
        next(other.parent.iterdir()).unlink()
        with pytest.raises(AmbientDaskError, match="lost its lock"):
            own.check()
