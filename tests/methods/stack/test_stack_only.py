"""A project that keeps only sums has the stacks of one that keeps every day."""

import pytest
import xarray as xr

from ambient_dask import UsageError
from ambient_dask.methods.stack import stack_only
from tests.support import assert_same_stores, write_network

PROJECT = """
data = { paths = ["archive"], inventory = ["stations.xml"] }
stack.methods = ["linear", "amplitude", "phase_weighted"]
correlate.max_lag = 400
correlate.interval = 43200
"""
SUMS = PROJECT + "correlate.stack_only = true\n"


def test_grown_sums_give_the_stacks_of_the_days(tmp_path, run, monkeypatch):
    monkeypatch.setattr("ambient_dask.common.correlations.BLOCK_PAIRS", 2)
    monkeypatch.setattr(stack_only, "GROUP", 2)
    # A span ends after day 20. The fourth station misses the first span.
    write_network(tmp_path, range(3), [21])
    run(tmp_path / "sums.toml", SUMS)
    write_network(tmp_path, range(3), [19, 20])
    assert "sums: 2 of 4 blocks computed" in run(tmp_path / "sums.toml")
    write_network(tmp_path, range(4), [22])
    run(tmp_path / "sums.toml")
    assert {path.stem for path in (tmp_path / "out").glob("*.zarr")} == {"records", "sums", "stacks"}

    run(tmp_path / "days.toml", 'output = "days"' + PROJECT)
    ours, theirs = (xr.open_zarr(tmp_path / name / "stacks.zarr").compute() for name in ("out", "days"))
    assert sorted(theirs.intervals.values.ravel()) == [2, 2, 2, 8, 8, 8]
    xr.testing.assert_allclose(ours.sel(pair=theirs.pair), theirs, atol=1e-5 * abs(theirs.ccf).max().item())
    run(tmp_path / "clean.toml", 'output = "clean"' + SUMS)
    assert_same_stores(tmp_path / "out", tmp_path / "clean")

    assert "sums: up to date" in run(tmp_path / "sums.toml", SUMS + "stack.nu = 1")
    with pytest.raises(UsageError, match="other settings"):
        run(tmp_path / "sums.toml", SUMS.replace(', "amplitude"', ""))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SUMS + "[denoise]", r"\[denoise\] needs"),
        (SUMS.replace("amplitude", "robust"), "robust"),
        (SUMS.replace("43200", "172800"), "correlate.interval"),
    ],
)
def test_what_needs_single_intervals_is_refused(tmp_path, run, text, cause):
    write_network(tmp_path, range(2), [0])
    with pytest.raises(UsageError, match=f"{cause}.*correlate.stack_only"):
        run(tmp_path / "project.toml", text)
    assert not list(tmp_path.glob("out/*.zarr"))
