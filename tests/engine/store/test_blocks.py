"""Our encoding of blocks, against zarr's own."""

import numpy as np
import pytest
import zarr

from ambient_dask import AmbientDaskError
from ambient_dask.engine.store.blocks import array_options, read_block, write_block
from ambient_dask.engine.store.layout import ArraySpec
from ambient_dask.engine.store.ledger import Ledger


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "i4", "u1", "?", "O"])
@pytest.mark.parametrize("chunk", [2, 8])
def test_zarr_reads_our_files_and_we_read_its(tmp_path, dtype, chunk):
    spec = ArraySpec(("kind", "pair", "time"), np.dtype(dtype), (3, 8, 2), (3, chunk, 2), 1, 2)
    values = np.random.default_rng(0).integers(0, 5, (3, 11, 6))
    values = values.astype(str).astype(object) if dtype == "O" else values.astype(dtype)
    values[:, :, 2:4] = spec.fill
    ours, theirs = (zarr.create_array(tmp_path / n, shape=values.shape, **array_options(spec)) for n in "ab")
    for row, column in ((0, 0), (1, 0), (0, 2), (1, 2)):
        part = np.s_[:, 8 * row : 8 * row + 8, 2 * column : 2 * column + 2]
        write_block(tmp_path, {"a": f"a/c/0/{row}/{column}"}, {"a": spec}, {"a": values[part]})
        theirs[part] = values[part]
    np.testing.assert_array_equal(ours[...], values)
    rows = np.array([0, 1, 3, 8, 10])
    np.testing.assert_array_equal(read_block(tmp_path / "b", spec, rows, np.array([1, 2])), values[:, rows, 2:])


@pytest.mark.parametrize("position", [0, 30, -10])
def test_a_flipped_byte_is_an_error(tmp_path, position):
    spec = ArraySpec(("pair", "lag"), np.dtype("f4"), (4, 50), (2, 50), 0)
    write_block(tmp_path, {"a": "a/c/0/0"}, {"a": spec}, {"a": np.ones((4, 50), "f4")})
    content = bytearray((tmp_path / "a/c/0/0").read_bytes())
    content[position] ^= 1
    (tmp_path / "a/c/0/0").write_bytes(content)
    with pytest.raises(AmbientDaskError, match="damaged"):
        read_block(tmp_path / "a", spec, np.arange(4), np.zeros(1, int))


def test_a_ledger_survives_a_line_cut_short(tmp_path):
    ledger = Ledger(tmp_path, "step")
    ledger.append([{"block": (0, 1), "mark": 5}, {"block": (0, 2), "mark": 7}])
    ledger.path.write_bytes(ledger.path.read_bytes()[:-3])
    Ledger(tmp_path, "step").append([{"block": (0, 3), "mark": 9}])
    assert Ledger(tmp_path, "step").fingerprints == {(0, 1): 5, (0, 3): 9}
