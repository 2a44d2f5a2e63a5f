"""Packed files, and the kinds of metadata."""

import bz2
import gzip
import lzma
import shutil
from pathlib import Path

import numpy as np
import obspy
import pymseed
import pytest
import scipy.signal

from ambient_dask import UsageError, read_records
from ambient_dask.archive import files
from ambient_dask.archive.contents import inspect_file
from tests.support import DAY, START, Tones, band_passed, write_inventory, write_trace

GROUND = Tones((0.02, 0.3))
SECONDS = np.arange(DAY, dtype=float)
COUNTS = np.rint(1000 * GROUND(SECONDS)).astype("i4")
ROOTS = "ZEROS 3\n0 0\nPOLES 2\n-0.3 0.3\n-0.3 -0.3\nCONSTANT {}\n"
COMMENTS = """* NETWORK   (KNETWK): XX
* STATION    (KSTNM): A
* LOCATION   (KHOLE): --
* CHANNEL   (KCMPNM): LHZ
* START             : {}
* END               : {}
* LATITUDE          : 34.5
* LONGITUDE         : -106.25
* DIP               : {}
* AZIMUTH           : 0.0
* INPUT UNIT        : {}
"""


def raw(paths, **options):
    return read_records(paths, remove_response=False, **options).compute()


def obspy_file(name):
    path = next(Path(obspy.__file__).parent.glob(f"*/**/tests/data/{name}"), None)
    return path or pytest.skip("this ObsPy comes without its test files")


def test_formats_and_packings_mix_in_any_layout(tmp_path):
    archive = tmp_path / "archive"
    write_trace(archive / "2024/XX/S0/LHZ.D/XX.S0..LHZ.D.2024.001", COUNTS, name="XX.S0..LHZ")
    for i, (packing, sac) in enumerate([(gzip, None), (bz2, {}), (lzma, None)], 1):
        path = write_trace(archive / f"{i}.dat", COUNTS, name=f"XX.S{i}..LHZ", sac=sac)
        path.write_bytes(packing.compress(path.read_bytes()))
    for i, bundle in enumerate(["zip", "gztar"], 4):
        write_trace(tmp_path / bundle / "first", COUNTS[:5000], name=f"XX.S{i}..LHZ", sac={})
        rest = write_trace(tmp_path / bundle / "deep" / "rest", COUNTS[5000:], 5000, name=f"XX.S{i}..LHZ")
        rest.write_bytes(gzip.compress(rest.read_bytes()))
        (tmp_path / bundle / "notes").write_text("field notes")
        shutil.make_archive(archive / bundle, bundle, tmp_path / bundle)
    records = raw(archive)
    assert records.station.values.tolist() == [f"XX.S{i}" for i in range(6)]
    np.testing.assert_allclose(records.waveform[:, 0, 0], np.tile(scipy.signal.detrend(COUNTS), (6, 1)), atol=0.01)
    assert ["notes': not miniSEED" in line for line in records.attrs["skipped"]] == [True, True]
    assert not records.notes.values.any()


def test_miniseed_3_agrees_with_2(tmp_path):
    old = write_trace(tmp_path / "old", COUNTS)
    traces = pymseed.MS3TraceList.from_file(str(old), unpack_data=True)
    traces.to_file(str(tmp_path / "new"), format_version=3, encoding=pymseed.DataEncoding.STEIM2)
    assert (tmp_path / "new").read_bytes().startswith(b"MS\3")
    assert raw(tmp_path / "new").identical(raw(old))


def test_a_packed_file_that_is_cut_off_gives_its_start(tmp_path):
    packed = gzip.compress(write_trace(tmp_path / "a", COUNTS, reclen=512).read_bytes())
    (tmp_path / "a").write_bytes(packed[: len(packed) // 2])
    records = raw(tmp_path)
    assert np.isfinite(records.waveform).sum() == pytest.approx(DAY / 2, rel=0.02)
    assert "cut off" in records.attrs["skipped"][0]


def test_a_damaged_first_record_does_not_hide_the_others(tmp_path):
    content = write_trace(tmp_path / "a", COUNTS, reclen=4096).read_bytes()
    (tmp_path / "a").write_bytes(b"\xff" * 100 + content[100:])
    records = raw(tmp_path)
    np.testing.assert_allclose(records.waveform[0, 0, 0, 5000:], COUNTS[5000:], atol=2)
    assert "4096 bytes cannot be read" in records.attrs["skipped"][0]


def test_a_large_file_is_read_from_the_disk_to_the_same_values(tmp_path, monkeypatch):
    path = write_trace(tmp_path / "a", COUNTS)
    path.write_bytes(path.read_bytes() + b"cut")
    expected = raw(tmp_path)
    monkeypatch.setattr(files, "MAPPED", 1000)
    assert not isinstance(files.load(path)[1], bytes)
    assert raw(tmp_path).identical(expected)


@pytest.mark.parametrize(
    ("name", "text", "sign"),
    [
        ("SAC_PZs_XX_A_LHZ__2020.001.00.00.00.0000_2599.365.23.59.59.99999", ROOTS.format(5e8), 1),
        ("XX.A..LHZ.pz", ROOTS.format(5e8).lower().replace("\n", "\r\n"), 1),
        ("any", COMMENTS.format("2020-01-01T00:00:00", "", -90, "NM") + ROOTS.format(0.5), 1),
        (
            "two epochs",
            COMMENTS.format("2020-01-01T00:00:00", "2023-12-31T23:59:59", 0, "M")
            + ROOTS.format(1)
            + COMMENTS.format("2024,001,00:00:00", "No Ending Time", 180, "M")
            + ROOTS.format(5e8),
            -1,
        ),
    ],
)
def test_poles_and_zeros_come_off(tmp_path, name, text, sign):
    s = 2j * np.pi * GROUND.frequencies
    gain = 5e8 * s**2 / ((s + 0.3) ** 2 + 0.09)
    counts = np.real(gain @ np.exp(np.outer(s, SECONDS[:20000]) + 1j * GROUND.phases[:, None])) * np.sqrt(2 / len(s))
    write_trace(tmp_path / "a", counts)
    (tmp_path / name).write_text(text)
    records = read_records(tmp_path).compute()
    ours, true = (band_passed(x[:20000], (0.015, 0.35), 1) for x in (records.waveform.values[0, 0, 0], GROUND(SECONDS)))
    np.testing.assert_allclose(ours[2000:-2000], sign * true[2000:-2000], atol=5e-3)
    assert np.isnan(records.latitude) if "*" not in text else records.latitude == 34.5


def test_a_data_centres_resp_and_poles_and_zeros_agree():
    (poles,) = inspect_file(str(obspy_file("IU.ANMO.00.BHZ.sacpz")), ("*",)).epochs
    epochs = inspect_file(str(obspy_file("RESP.ANMO.IU.00.BHZ")), ("*",)).epochs
    (resp,) = (epoch for epoch in epochs if epoch.start == poles.start)
    assert (resp.station, resp.code, resp.latitude, resp.dip) == ("IU.ANMO.00", "BHZ", None, None)
    assert (poles.station, poles.latitude, poles.dip) == ("IU.ANMO.00", 34.945981, -90)
    frequencies = np.geomspace(0.005, 0.1, 30)  # above this, the digital filters that only RESP has begin to show
    (amplitude, phase), (expected, expected_phase) = (e.response.polar(frequencies) for e in (resp, poles))
    np.testing.assert_allclose(amplitude / 9.244e8, expected / 8.11548e8, rtol=0.005)  # the gains that they state
    np.testing.assert_allclose(np.exp(1j * phase), np.exp(1j * expected_phase), atol=0.03)


def test_the_response_comes_from_resp_and_the_rest_from_other_files(tmp_path):
    resp = obspy_file("RESP.NZ.CRLZ.10.HHZ.windows")
    path = write_trace(tmp_path / "a", COUNTS, name="NZ.CRLZ.10.HHZ")
    epoch = {"name": "NZ.CRLZ.10.HHZ", "gain": None, "dip": 90, "azimuth": 0, "latitude": -43.5}
    records = read_records(path, [resp, write_inventory(tmp_path / "xml", [epoch])]).compute()
    theirs = obspy.read(path).detrend().remove_response(obspy.read_inventory(resp, "RESP"), water_level=None)[0].data
    ours, theirs = (band_passed(x, (0.015, 0.35), 1)[6000:-6000] for x in (records.waveform.values[0, 0, 0], theirs))
    np.testing.assert_allclose(ours, -theirs, atol=0.01 * theirs.std())
    assert (records.latitude.item(), records.attrs["skipped"]) == (-43.5, [])


def test_a_station_list_places_stations_and_turns_channels(tmp_path):
    for name in ("XX.007.00.LHZ", "XX.007.10.LHZ", "XX.NA.00.LHZ", "XX.C..LH1", "YY.D..LHZ"):
        write_trace(tmp_path / "data" / name, COUNTS[:500], name=name)
    (tmp_path / "list").write_text(
        "Sta;Net;Loc;Lat;Lon;Elev (km);Channel;Azimuth\n007;XX;00;1,5;350;0,25\n007;xx;10;2,5;11;\n"
        "NA;XX;;3,5;12;\nXX.C;;--;4,5;13;;LH1;90\nD;;;5,5;14;\n",
        encoding="utf-16",
    )
    records = raw(tmp_path / "data", inventory=tmp_path / "list")
    assert records.station.values.tolist() == ["XX.007.00", "XX.007.10", "XX.C", "XX.NA.00", "YY.D"]
    assert records.latitude.values.tolist() == [1.5, 2.5, 4.5, 3.5, 5.5]
    assert (records.longitude[0], records.elevation[0]) == (-10, 250)
    np.testing.assert_allclose(records.waveform.sel(station="XX.C", component="E")[0, :500], COUNTS[:500], atol=60)


def test_text_in_a_volume_is_not_taken_for_a_damaged_record(data):
    contents = inspect_file(str(data / "piton-2010" / "YA.dataless"), ())
    assert contents.epochs
    assert contents.faults == []


def test_a_list_in_utm_is_not_taken_for_degrees(tmp_path, data):
    write_trace(tmp_path / "a", COUNTS[:500], name="YA.UV05.00.HHZ")
    with pytest.raises(UsageError, match=r"stations-utm\.csv.*metres, as in UTM"):
        raw(tmp_path, inventory=data / "piton-2010" / "stations-utm.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_stationxml_survives_an_editor(tmp_path, encoding):
    path = write_inventory(tmp_path / "xml", [{"name": "XX.A..LHZ", "start_date": START, "description": "Orléans"}])
    expected = inspect_file(str(path), ()).epochs
    path.write_text("\n" + path.read_text("utf-8"), encoding)
    assert inspect_file(str(path), ()).epochs == expected != []
