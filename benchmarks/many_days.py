"""Ten times the days: how the time and the memory of a whole run grow, in the driver too."""

import argparse
import shutil

from benchmarks.common import AMBIENT_DASK
from benchmarks.usarray_day import PROJECT, make_archive, measure_workers


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=12)
    parser.add_argument("--days", type=int, default=20, help="of the shorter run")
    options = parser.parse_args()
    figures = []
    print("        seconds  core-seconds  GB in all  in a worker  in the driver")
    for n_days in (options.days, 10 * options.days):
        folder = make_archive(options.stations, n_days)
        (folder / "project.toml").write_text(PROJECT + "[stack]\n")
        cost, seconds, memory = measure_workers([*AMBIENT_DASK, "run", folder / "project.toml", "--workers", 2], 2)
        shutil.rmtree(folder / "out")
        figures.append((cost.seconds, seconds, cost.gigabytes, memory, cost.driver_gigabytes))
    ratios = [long / short for short, long in zip(*figures, strict=True)]
    for name, row in zip((f"{options.days} d", f"{n_days} d", "ratio"), (*figures, ratios), strict=True):
        print(
            f"{name:6}" + "".join(f"{value:{width}.2f}" for value, width in zip(row, (9, 14, 11, 13, 15), strict=True))
        )


if __name__ == "__main__":
    main()
