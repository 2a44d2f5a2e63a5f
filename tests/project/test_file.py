from pathlib import Path

import pytest

from ambient_dask import UsageError
from ambient_dask.project.file import load_project

DATA = '[data]\npaths = ["archive"]\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[correlate]\nwindw = 3", r"correlate.windw is not a known key.\nDid you mean window\?"),
        ("[corelate]", r"corelate is not a known key.\nDid you mean correlate\?"),
        ("[records]\nsampling_rate = 1\n[correlate]\nband = [0.1, 0.9]", "holds only 0.5 Hz.\nLower the band"),
        ("[correlate]\nband = [0.3, 0.1]", "correlate.band .* lower than the second"),
        ("[correlate]\nband = 0.3", "correlate.band .* two values"),
        ("[correlate]\nmax_lag = 1800", "correlate.max_lag = 1800 s is not shorter"),
        ("[correlate]\ninterval = 5000", "neither divides a day"),
        ("[correlate]\ninterval = 600", "correlate.window = 1800 s is longer"),
        ('[correlate]\ncomponents = ["ZX"]', "correlate.components has the wrong value 'ZX'"),
        ('[correlate]\ntime_norm = "one-bit"', "correlate.time_norm .* 'onebit'"),
        ("[correlate]\noverlap = nan", "correlate.overlap"),
        ("[stack]", r"no \[correlate\] table"),
        ("start = 2005-04-02\nend = 2005-04-01", "lies before data.start"),
        ("reverse_lag = true", "data.reverse_lag is for data.correlations"),
        ("[records", "not valid TOML"),
    ],
)
def test_a_wrong_file_gets_the_key_and_the_cure(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(DATA + text)
    with pytest.raises(UsageError, match=message):
        load_project(tmp_path / "p.toml")


def test_a_default_equals_the_same_value_typed(tmp_path):
    """Stored results are trusted by their settings, so 2 and 2.0 must not pass for a change."""
    (tmp_path / "p.toml").write_text(DATA + "[correlate]\n[stack]")
    plain = load_project(tmp_path / "p.toml")
    (tmp_path / "p.toml").write_text(DATA + "[correlate]\nwindow = 1800\n[stack]\nnu = 2")
    assert repr(load_project(tmp_path / "p.toml")) == repr(plain)


def test_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "p.toml").write_text(DATA)
    project = load_project(tmp_path / "p.toml")
    assert (project.output, project.data.paths) == (tmp_path / "out", (tmp_path / "archive",))


def test_a_parent_is_that_of_the_folder_behind_a_link(tmp_path):
    (tmp_path / "disk" / "project").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "disk" / "project")
    (tmp_path / "link" / "p.toml").write_text(DATA.replace("archive", "../archive"))
    assert load_project(tmp_path / "link" / "p.toml").data.paths == (tmp_path / "disk" / "archive",)


@pytest.mark.parametrize("path", sorted((Path(__file__).parents[2] / "workflows").glob("*.toml")), ids=lambda p: p.name)
def test_the_shipped_workflows_are_valid(path):
    assert load_project(path).output.parent == path.parent
