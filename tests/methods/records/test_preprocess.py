"""records.preprocess: what a user's function gets, what it may return, and which text of it runs."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import xarray as xr

from ambient_dask import AmbientDaskError, UsageError, read_records
from tests.support import DAY, START, Tones, command, status, write_trace

RATE = 0.1
TIMES = np.arange(0, DAY, 1 / RATE)
GAP = slice(3000, 3100)  # of the vertical of XX.A.00
SPIKE = 5000  # in the vertical of XX.B
PROJECT = """
[data]
paths = ["archive"]
[records]
remove_response = false
"""
NAMED = 'preprocess = "cleaning:clean"\n'
CORRELATE = "[correlate]\nband = [0.005, 0.03]\nwindow = 3600\nmax_lag = 300\n"
SCALING = """
def clean(stream):
    for trace in stream:
        trace.data = trace.data * {}
    return stream
"""


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("preprocess") / "archive"
    ground = [Tones((0.002, 0.03), seed=seed)(TIMES) for seed in range(5)]
    write_trace(folder / "early", ground[0][: GAP.start], 0, RATE, "XX.A.00.VHZ")
    write_trace(folder / "late", ground[0][GAP.stop :], GAP.stop / RATE, RATE, "XX.A.00.VHZ")
    for code, samples in zip(["VHN", "VHE", "VDH"], ground[1:4], strict=True):
        write_trace(folder / code, samples, 0, RATE, f"XX.A.00.{code}")
    ground[4][SPIKE] = 500
    write_trace(folder / "spiky", ground[4], 0, RATE, "XX.B..VHZ")
    return folder


@pytest.fixture(scope="module")
def plain(archive):
    """The records without preprocessing, shape (station, component, sample)."""
    return samples_of(read(archive))


@pytest.fixture
def folder(archive, tmp_path):
    """A project's folder."""
    shutil.copytree(archive, tmp_path / "project" / "archive")
    return tmp_path / "project"


def read(archive, preprocess=None):
    return read_records(archive, remove_response=False, preprocess=preprocess)


def samples_of(records):
    return records.waveform.values[:, :, 0]


def stored(folder):
    return xr.open_zarr(folder / "out" / "records.zarr", chunks=None)


def test_the_function_gets_each_station_day_as_it_would_be_stored(archive, plain):
    seen = []

    def look(stream):
        seen.extend(stream.copy())
        return stream

    records = read(archive, look).compute()
    assert [trace.id for trace in seen] == ["XX.A.00.VHZ", "XX.A.00.VHN", "XX.A.00.VHE", "XX.A.00.VDP", "XX.B..VHZ"]
    assert [np.ma.isMaskedArray(trace.data) for trace in seen] == [True, False, False, False, False]
    assert np.flatnonzero(seen[0].data.mask).tolist() == list(range(GAP.start, GAP.stop))
    for trace, expected in zip(seen, [*plain[0], plain[1, 0]], strict=True):
        assert (trace.stats.starttime, trace.stats.sampling_rate) == (START, RATE)
        np.testing.assert_array_equal(np.ma.filled(trace.data, np.nan), expected)
    np.testing.assert_array_equal(samples_of(records), plain)
    assert "preprocess" not in "".join(records.notes.values.ravel())
    assert "preprocess" not in read(archive).settings


def test_pieces_are_put_back_in_their_places(archive, plain):
    def running_sums(stream):
        pieces = stream.split()
        for trace in pieces:
            trace.data = np.cumsum(trace.data, dtype=float)
        return pieces.reverse()

    expected = np.cumsum(plain, axis=-1, dtype=float)
    expected[0, 0, GAP.stop :] = np.cumsum(plain[0, 0, GAP.stop :], dtype=float)
    np.testing.assert_allclose(samples_of(read(archive, running_sums)), expected, rtol=1e-6)


def test_obspy_filters_as_the_docs_say(archive, plain):
    records = read(archive, lambda stream: stream.split().filter("highpass", freq=0.01, zerophase=True))
    sections = scipy.signal.butter(4, 0.01, "highpass", fs=RATE, output="sos")
    expected = scipy.signal.sosfiltfilt(sections, plain[0, 0, GAP.stop :])
    np.testing.assert_allclose(samples_of(records)[0, 0, GAP.stop :][200:-200], expected[200:-200], atol=1e-4)


def test_what_is_removed_is_no_data_and_a_filled_gap_stays_a_gap(archive, plain):
    def edit(stream):
        for trace in stream.select(component="Z"):
            trace.data = np.ma.filled(trace.data, 0)
        for trace in stream.select(component="N"):
            trace.data[:7] = np.nan
        for trace in stream.select(component="E"):
            stream.remove(trace)
        return stream

    records = read(archive, edit).compute()
    expected = plain.copy()
    expected[0, 1, :7] = np.nan
    expected[0, 2] = np.nan
    np.testing.assert_array_equal(samples_of(records), expected)
    notes = records.notes.values[0, 0]
    assert "VHZ: 1000 s that records.preprocess filled stay gaps" in notes
    assert "VHN: 70 s left out (records.preprocess); VHE: 86400 s left out (records.preprocess)" in notes


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("trace.decimate(2, no_filter=True)", "at 0.05 Hz, but was given 0.1 Hz"),
        ("trace.stats.starttime += 0.001", "on other samples"),
        ("trace.stats.starttime += 10", "on other samples"),
        ("trace.stats.starttime -= 10", "on other samples"),
        ("trace.data = np.append(trace.data, 0)", "on other samples: 8641 from"),
        ("trace.data = trace.data[1:]", "cut short"),
        ("trace.trim(trace.stats.starttime + 10)", "cut short"),
        ("stream += trace.copy()", "pieces of XX.B..VHZ that overlap"),
        ("trace.stats.channel = 'VHN'", "the channel XX.B..VHN, but was given only XX.B..VHZ"),
        ("trace.stats.station = 'C'", "the channel XX.C..VHZ"),
        ("trace.data[3] = np.inf", "infinite"),
        ("trace.data = trace.data.astype(float) * 1e60", "infinite"),
        ("trace.data = trace.data * 1j", "of type complex"),
        ("return None", "returned None"),
        ("return trace", "of type Trace"),
        ("1 / 0", r"raised ZeroDivisionError: division by zero \(cleaning.py, line 4\)"),
        ("raise SystemExit", "raised SystemExit"),
    ],
)
def test_a_wrong_result_is_a_failure(archive, tmp_path, monkeypatch, statement, cause):
    text = f"import numpy as np\ndef clean(stream):\n    trace = stream[0]\n    {statement}\n    return stream\n"
    (tmp_path / "cleaning.py").write_text(text)
    monkeypatch.chdir(tmp_path)
    records = read_records(archive, stations="XX.B", remove_response=False, preprocess="cleaning:clean")
    with pytest.raises(AmbientDaskError, match=rf"\(cleaning:clean\) failed on XX.B, 2024-01-01: .*{cause}.*\n\w"):
        records.compute()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("absent:clean", "", "there is no absent.py in"),
        ("absent.too:clean", "", "there is no absent/too.py in"),
        ("cleaning:absent", "", "cleaning.py has no function absent"),
        ("cleaning:clean", "clean = 3", "has no function clean"),
        ("cleaning:clean", "def clean(:", "cannot be imported: SyntaxError.*line 1"),
        ("cleaning:clean", "\nimport absent", "cannot be imported: ModuleNotFoundError.*absent.*line 2"),
        ("cleaning.clean", "", 'should be "module:function"'),
        ("cleaning.py:clean", "", 'should be "module:function"'),
    ],
)
def test_a_function_that_cannot_be_had_is_refused_before_any_work(folder, monkeypatch, run, name, text, message):
    (folder / "cleaning.py").write_text(text)
    with pytest.raises(UsageError, match=message):
        run(folder / "project.toml", f'{PROJECT}preprocess = "{name}"')
    assert not (folder / "out" / "records.zarr").exists()
    assert command("plan", folder / "project.toml").exit_code == 2
    monkeypatch.chdir(folder)
    with pytest.raises(UsageError, match=message):
        read("archive", name)


def test_the_folder_comes_before_installed_modules_and_leaves_no_trace(archive, plain, tmp_path, monkeypatch):
    for place, factor in (("installed", 2), ("here", 3)):
        package = tmp_path / place / "site_tools"
        package.mkdir(parents=True)
        (package / "__init__.py").touch()
        (package / "gains.py").write_text(f"GAIN = {factor}")
        (package / "cleaning.py").write_text("from .gains import GAIN" + SCALING.format("GAIN"))
    monkeypatch.syspath_prepend(tmp_path / "installed")
    installed = read(archive, "site_tools.cleaning:clean")
    monkeypatch.chdir(tmp_path / "here")
    search_path = list(sys.path)
    local = read(archive, "site_tools.cleaning:clean")
    np.testing.assert_array_equal(samples_of(local), 3 * plain)
    np.testing.assert_array_equal(samples_of(installed), 2 * plain)
    assert sys.path == search_path
    assert sys.modules.pop("site_tools.gains").GAIN == 2
    del sys.modules["site_tools"]


def test_the_text_that_was_read_runs_and_names_the_tasks(archive, plain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    versions = []
    for factor in (2, 3, 3):
        Path("cleaning.py").write_text(SCALING.format(factor))
        versions.append(read(archive, "cleaning:clean"))
    Path("cleaning.py").unlink()
    assert versions[1].waveform.data.name == versions[2].waveform.data.name
    np.testing.assert_allclose(samples_of(versions[1][["waveform"]] - versions[0][["waveform"]]), plain, atol=1e-4)
    assert read(archive, lambda s: s).waveform.data.name != read(archive, lambda s: s[:1]).waveform.data.name


def test_the_example_of_the_docs_runs_and_its_text_is_a_setting(folder, plain, run):
    page = (Path(__file__).parents[3] / "docs" / "methods" / "records.md").read_text()
    example = re.search(r"```py\n(.*?)```", page, re.S)[1]
    (folder / "my_module.py").write_text(example)
    run(folder / "project.toml", f'{PROJECT}preprocess = "my_module:despike"\n{CORRELATE}')
    expected = plain.copy()
    expected[1, 0, SPIKE] = np.nan
    np.testing.assert_array_equal(samples_of(stored(folder)), expected)
    assert json.loads(stored(folder).settings)["records"]["preprocess"] == "my_module:despike"

    # Neither another place nor other line endings change anything.
    moved = folder.rename(folder.with_name("moved"))
    project = moved / "project.toml"
    (moved / "my_module.py").write_bytes(example.replace("\n", "\r\n").encode())
    assert not status(project)["project_changed"]
    assert "anew" not in run(project)

    (moved / "my_module.py").write_text(example.replace("20", "2000"))
    with pytest.raises(UsageError, match=r"(?s)records.preprocess \(digest of its module's text\) was.*--overwrite"):
        run(project)
    assert "Made anew for a setting" in run(project, overwrite=True)
    np.testing.assert_array_equal(samples_of(stored(moved)), plain)

    (moved / "my_module.py").unlink()
    assert status(project)["state"] == "complete"


def test_one_worker_keeps_projects_and_their_sibling_modules_apart(folder, plain, run):
    text = """
from early import GAIN

def clean(stream):
    import late

    for trace in stream:
        trace.data = trace.data * (GAIN * late.GAIN)
    return stream
"""
    other = shutil.copytree(folder, folder.with_name("other"))
    for place, gain in ((folder, 2), (other, 3), (folder, 4)):
        shutil.rmtree(place / "out", ignore_errors=True)
        (place / "cleaning.py").write_text(text)
        for sibling in ("early.py", "late.py"):
            (place / sibling).write_text(f"GAIN = {gain}")
        run(place / "project.toml", PROJECT + NAMED)
        np.testing.assert_array_equal(samples_of(stored(place)), gain**2 * plain)


def test_an_exception_on_a_worker_fails_the_run_until_it_is_mended(folder, plain, run):
    (folder / "cleaning.py").write_text("class Odd(Exception): ...\ndef clean(stream):\n    raise Odd('no')")
    with pytest.raises(AmbientDaskError):
        run(folder / "project.toml", PROJECT + NAMED)
    (failure,) = status(folder / "project.toml")["failures"]
    assert "failed on XX.A.00, 2024-01-01: it raised Odd: no (cleaning.py, line 3)" in failure
    assert "stream.split()" in failure
    (folder / "cleaning.py").write_text(SCALING.format(-1))
    run(folder / "project.toml")
    np.testing.assert_array_equal(samples_of(stored(folder)), -plain)


def test_records_without_a_function_import_no_obspy(archive):
    script = "import sys, ambient_dask as ad; ad.read_records(sys.argv[1], remove_response=False).compute()"
    subprocess.run([sys.executable, "-c", f"{script}; assert 'obspy' not in sys.modules", archive], check=True)
