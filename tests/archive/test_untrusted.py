"""Files that are damaged or hostile end in a result or a listed reason."""

import bz2
import gzip
import io
import pickle
import struct
import tarfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from ambient_dask import UsageError, read_records
from ambient_dask.archive import packing
from ambient_dask.archive.contents import inspect_file
from ambient_dask.archive.formats import MSEED
from tests.support import Tones, write_inventory, write_trace

ROUNDS = 30
COUNTS = np.rint(1000 * Tones((0.02, 0.3))(np.arange(3000.0))).astype("i4")
POLES = (
    b"* STATION : A\n* CHANNEL : LHZ\n* START : 2020-01-01T00:00:00\n* DIP : 0\nZEROS 2\nPOLES 1\n-1 0\nCONSTANT 9\n"
)


def reason(path):
    contents = inspect_file(str(path), ("*",))
    assert not contents.seconds
    assert not contents.epochs
    return "; ".join(contents.faults)


def garbled(content, random, head, stride):
    """Cut off, or with a few bytes changed: mostly within the first `head` of every `stride`."""
    content = bytearray(content)
    if random.random() < 0.2:
        return content[: random.integers(len(content))]
    for _ in range(random.integers(1, 6)):
        place = stride * random.integers(max(1, len(content) // stride)) + random.integers(head)
        place = random.integers(len(content)) if random.random() < 0.2 else place % len(content)
        content[place] = random.choice([0, 0x7F, 0x80, 0xFF, ord("9"), random.integers(256)])
    return content


def test_a_pickle_is_never_loaded(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "loaded",)

    for name, pack in (("a.mseed", bytes), ("b.gz", gzip.compress)):
        (tmp_path / name).write_bytes(pack(pickle.dumps(["obspy.core.stream", Touch()], protocol=2)))
        assert reason(tmp_path / name).startswith("not miniSEED")
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_entities_are_not_expanded(tmp_path, encoding):
    text = write_inventory(tmp_path / "a", [{"name": "XX.A..LHZ"}]).read_text().partition("?>")[2]
    (tmp_path / "a").write_text('<!DOCTYPE x [<!ENTITY e "B">]>' + text.replace('code="A"', 'code="&e;"'), encoding)
    assert "DOCTYPE" in reason(tmp_path / "a")


def test_a_file_that_unpacks_past_the_limit_is_refused_there(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "FREE_BYTES", 2**22)
    header = write_trace(tmp_path / "a", COUNTS, sac={}).read_bytes()
    (tmp_path / "a").write_bytes(bz2.compress(header) + 2000 * bz2.compress(bytes(2**20))[: 2**8])
    tracemalloc.start()
    fault, peak = reason(tmp_path / "a"), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "it unpacks to more than" in fault
    assert peak < 2**25


def test_packings_within_packings_end(tmp_path):
    content = write_trace(tmp_path / "a", COUNTS).read_bytes()
    for _ in range(4):
        content = gzip.compress(content)
    (tmp_path / "a").write_bytes(content)
    assert reason(tmp_path / "a") == "packed more than 3 times over"


def test_a_bundle_writes_nothing_and_follows_no_link(tmp_path):
    record = write_trace(tmp_path / "elsewhere", COUNTS, name="XX.B..LHZ")
    (tmp_path / "data").mkdir()
    with tarfile.open(tmp_path / "data" / "a", "w") as tape:
        link, escape = tarfile.TarInfo("link"), tarfile.TarInfo("../escaped")
        link.type, link.linkname, escape.size = tarfile.SYMTYPE, str(record), 5
        tape.addfile(link)
        tape.addfile(escape, io.BytesIO(b"notes"))
    assert "'../escaped': not miniSEED" in reason(tmp_path / "data" / "a")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a", "data", "elsewhere"]


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with write_trace(tmp_path / "a", COUNTS, sac={}).open("r+b") as file:
        file.truncate(2**31 + 1)  # a hole, which takes no room
    assert "larger than the 2,048 MiB allowed" in reason(tmp_path / "a")


@pytest.mark.parametrize(
    ("sac", "place", "value", "message"),
    [
        ({}, 0, struct.pack("<f", 1e-30), "claims a rate of 1e+30 Hz"),
        ({}, 0, struct.pack("<f", 1e9), "claims a rate of 1e-09 Hz"),
        ({}, 0, struct.pack("<f", 0), "not an evenly sampled"),
        ({}, 20, struct.pack("<f", 1e30), "outside the years"),
        ({}, 280, struct.pack("<i", 2**31 - 1), "valid date"),
        (None, 32, bytes(4), "claims a rate of 0 Hz"),
        (None, 32, struct.pack(">hh", 32767, 32767), "claims a rate"),
        (None, 8, b"\xff\xfe", "garbled codes"),
    ],
)
def test_an_absurd_header_is_named(tmp_path, sac, place, value, message):
    content = write_trace(tmp_path / "a", COUNTS[:100], sac=sac).read_bytes()
    (tmp_path / "a").write_bytes(content[:place] + value + content[place + len(value) :])
    assert message in reason(tmp_path / "a")


def test_headers_that_claim_centuries_of_channels_are_refused(tmp_path):
    record = write_trace(tmp_path / "a", COUNTS[:100], rate=0.001, reclen=512).read_bytes()
    records = (record[:8] + b"%05d" % i + record[13:30] + b"\xff\xff" + record[32:] for i in range(1000))
    (tmp_path / "a").write_bytes(b"".join(records))
    assert reason(tmp_path / "a") == "its headers claim more than 500,000 days of data"


def test_an_absurd_longitude_is_no_position(tmp_path):
    content = write_trace(tmp_path / "a", COUNTS, sac={"stla": 1, "stlo": 2, "lcalda": True}).read_bytes()
    (tmp_path / "a").write_bytes(content[:128] + struct.pack("<f", 1e30) + content[132:])
    assert np.isnan(read_records(tmp_path, remove_response=False).longitude.item())


def test_codes_hold_no_control_characters(tmp_path):
    write_trace(tmp_path / "a", COUNTS, name="XX.A\x1b[2J\nB..LHZ", sac={})
    assert read_records(tmp_path, remove_response=False).station.item() == "XX.A_[2J_B"


@pytest.mark.parametrize(
    ("options", "pack", "head", "stride"),
    [
        ({"reclen": 512, "encoding": "STEIM2"}, bytes, 72, 512),
        ({"reclen": 512, "encoding": "INT32"}, bytes, 64, 512),
        ({"sac": {"stla": 45, "stlo": 10, "cmpaz": 0, "cmpinc": 0}}, bytes, 632, 10**6),
        ({"reclen": 512}, gzip.compress, 30, 10**6),
    ],
    ids=["steim", "integers", "sac", "gzip"],
)
def test_garbled_records_spare_their_neighbour_and_end_in_a_result(tmp_path, options, pack, head, stride):
    content = pack(write_trace(tmp_path / "a", COUNTS, name="XX.B..LHZ", **options).read_bytes())
    write_trace(tmp_path / "sound", COUNTS, name="AA.SOUND..LHZ")
    expected = read_records(tmp_path / "sound", remove_response=False).waveform.values[0, 0, 0]
    random, listed = np.random.default_rng(0), 0
    for _ in range(ROUNDS):
        (tmp_path / "a").write_bytes(garbled(content, random, head, stride))
        records = read_records(tmp_path, remove_response=False, sampling_rate=1, start="2024-01-01", end="2024-01-02")
        records = records.compute()
        np.testing.assert_array_equal(records.waveform.sel(station="AA.SOUND", component="Z")[0], expected)
        assert not np.isinf(records.waveform).any()
        listed += bool(records.attrs["skipped"])
    assert listed >= 3


@pytest.mark.parametrize("kind", ["xml", "poles", "seed"])
def test_garbled_metadata_end_in_a_result_or_a_message(tmp_path, data, kind):
    content = {
        "xml": write_inventory(tmp_path / "meta", [{"name": "XX.A..LHZ"}]).read_bytes(),
        "poles": POLES,
        "seed": min((data / "california-2005" / "seed").iterdir()).read_bytes(),
    }[kind]
    content = content[: MSEED.search(content).start() + 4096] if kind == "seed" else content
    write_trace(tmp_path / "a", COUNTS)
    random, messages = np.random.default_rng(0), []
    for _ in range(ROUNDS):
        (tmp_path / "meta").write_bytes(garbled(content, random, 300, 4096 if kind == "seed" else 300))
        try:
            assert np.isfinite(read_records(tmp_path / "a", tmp_path / "meta").waveform[0, :, 0, :3000]).any()
        except UsageError as error:
            messages.append(str(error))
    assert messages
    assert all("\n" in message for message in messages)
