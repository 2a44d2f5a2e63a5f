"""Planning ten years of a rolling array from a synthetic index: the driver's memory, and its time for each day."""

import argparse
import json
import multiprocessing
import resource
import sqlite3
import time
from contextlib import closing
from datetime import date
from pathlib import Path

import cloudpickle

from ambient_dask.archive.channels import Channel
from ambient_dask.archive.index import Index
from ambient_dask.common.pipeline import Archive
from ambient_dask.engine.estimate import estimate_lines, estimate_work
from ambient_dask.engine.graphs import batch_graph, batches
from ambient_dask.project.file import load_project
from ambient_dask.project.run import plan_project
from benchmarks.common import SCRATCH

WORKFLOW = Path(__file__).parents[1] / "workflows" / "usarray.toml"
CHANNELS, FIRST_DAY = ("LHZ", "LHN", "LHE"), (date(2005, 1, 1) - date(1970, 1, 1)).days


def make_index(path, n_stations, n_live, n_days):
    """The metadata are scanned from a real file. The records, one file for each station-day, are only entered."""
    from ambient_dask.synthetic.files import write_stationxml

    names = [f"TA.S{i:04}" for i in range(n_stations)]
    places = {name: (30 + 0.63 * (i % 30), -124 + 0.9 * (i // 30)) for i, name in enumerate(names)}
    write_stationxml(inventory := path.with_name("stations.xml"), places, CHANNELS, 1.0)
    (partial := path.with_suffix(".partial")).unlink(missing_ok=True)
    with closing(Index(partial)) as index:
        index.update([inventory], ("LH?",))
    step = n_days / (n_stations - n_live)  # days between one move of a station and the next
    with closing(sqlite3.connect(partial)) as db, db:
        db.execute("PRAGMA cache_size = -500000")
        for i, name in enumerate(names):
            days = range(FIRST_DAY + max(0, round((i - n_live) * step)), FIRST_DAY + min(n_days, round((i + 1) * step)))
            files = [
                (i * 10**5 + day, f"/archive/{name}/{day}".encode(), "", None, i * 10**5 + day, "") for day in days
            ]
            db.executemany("INSERT INTO files VALUES (?, ?, ?, ?, ?, ?)", files)
            for key, code in enumerate(CHANNELS, 3 * i):
                db.execute("INSERT INTO channels VALUES (?, ?)", (key, json.dumps(Channel(name, code, 1.0))))
                db.executemany("INSERT INTO spans VALUES (?, ?, ?, 86400)", [(d, key, i * 10**5 + d) for d in days])
    partial.rename(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=1700)
    parser.add_argument("--live", type=int, default=400)
    parser.add_argument("--days", type=int, default=3652)
    options = parser.parse_args()
    (folder := SCRATCH / f"rolling-{options.stations}-{options.live}-{options.days}").mkdir(parents=True, exist_ok=True)
    if not (path := folder / "index.sqlite").exists():  # in another process, whose memory does not count
        maker = multiprocessing.Process(target=make_index, args=(path, options.stations, options.live, options.days))
        maker.start()
        maker.join()
    (folder / "project.toml").write_text(WORKFLOW.read_text())
    project = load_project(folder / "project.toml")

    start = time.process_time()
    with closing(Index(path)) as index:
        work = plan_project(project, Archive(index, is_scanned=True))
        print("\n".join(estimate_lines(estimate_work(work))))
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        print(f"Planning: {time.process_time() - start:.0f} s and {memory:.2f} GB")
        for planned in work.plan:  # the driver's own work, for a batch from the middle
            pending = planned.blocks != 0
            pending[: len(pending) // 2 * (not planned.step.days)] = False
            pending[:, : pending.shape[1] // 2] = False
            batch, start = next(batches(planned, pending)), time.process_time()
            graph, _ = batch_graph(planned, batch, project.output)
            size = len(cloudpickle.dumps(graph))
            seconds, count = time.process_time() - start, sum(1 for _ in batches(planned, planned.blocks != 0))
            print(
                f"{planned.step.name}: {count:,} batches; one of {len(batch.blocks)} blocks and {len(graph):,} tasks "
                f"({size / 1e6:.1f} MB) is built in {seconds:.2f} s"
            )


if __name__ == "__main__":
    main()
