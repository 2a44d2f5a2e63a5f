"""`init`, and then `run` and `report` with nothing edited."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

from ambient_dask.cli import app
from ambient_dask.common.findings import Findings, Station
from ambient_dask.common.proposal import Proposal, usual_band
from ambient_dask.project.file import load_project
from ambient_dask.synthetic.files import geographic
from tests.support import DAY, write_inventory, write_network, write_trace

RECIPES = sorted((Path(__file__).parents[2] / "workflows").glob("*.toml"))


def command(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return " ".join(result.output.split())


def init(folder, path, *options):
    """What it said, and the project."""
    said = command("init", folder, "-o", path, "--workers", 1, *options)
    assert "must be mended" not in said
    return said, load_project(path)


def write_line(folder, kilometres, rates, seconds=DAY, letters="Z"):
    """Noise at stations on a line, at these distances along it and with these sampling rates."""
    random = np.random.default_rng(0)
    positions = geographic([[x, 0] for x in kilometres])
    for i, (latitude, longitude) in enumerate(positions):
        for letter in letters:
            samples = random.standard_normal(round(seconds * rates[i]))
            header = {"stla": latitude, "stlo": longitude}
            write_trace(folder / f"{i}{letter}", samples, rate=rates[i], name=f"XX.S{i}..BH{letter}", sac=header)
    return folder


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    write_network(folder, days=range(2), channels=("LHZ", "LHN", "LHE"))
    return folder


@pytest.mark.parametrize(
    ("name", "pairs", "components", "told"),
    [
        ("california-2005", 15, ["ZZ"], "Days: 30 .2005-04-01 to 2005-04-30. Pairs: 15 .75.2 to 796.9 km"),
        ("piton-2010", 3, ["ZZ"], r"HHZ .100 Hz.*stations-utm\.csv: .* UTM"),
        ("cascadia-m08a", 1, ["ZZ"], r"no responses.*looks like kilometres.* 126\.4 m.*no azimuths"),
        ("three-component", 6, ["ZZ", "RR", "TT"], "17.1 km.*no responses, so their removal is turned off"),
        ("aftan-m14a-m17a", 1, ["ZZ"], "lags to 3600 s.*223.9 km"),
        ("ech-can-daily", 1, ["ZZ"], "Days: 60.*16,582.0 km"),
    ],
)
def test_real_folders_go_through_unedited(tmp_path, data, run, name, pairs, components, told):
    said, project = init(data / name, tmp_path / "project.toml")
    assert re.search(told, said)
    assert bool(project.correlate and project.records.remove_response) == name.startswith(("california", "piton"))
    run(tmp_path / "project.toml")
    stacks = xr.open_zarr(tmp_path / "out" / "stacks.zarr").ccf
    assert (stacks.sizes["pair"], stacks.component.values.tolist()) == (pairs, components)
    assert np.isfinite(stacks.values).all()
    assert (stacks.distance / 2 < stacks.lag.max()).all()
    command("report", tmp_path / "project.toml")
    assert stacks.station_a.values[0] in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("kilometres", "rates", "seconds", "rate", "window"),
    [
        ([0, 0.02, 0.05], [250] * 3, 400, 100, 120),
        ([0, 3], [6.25, 40], 1000, 5, 300),
        ([0, 200], [0.1, 0.1], DAY, 0.1, 3600),
        ([0, 5000], [1, 1], DAY, 1, 14400),
        ([0, 5, 10, 15, 20], [1, 20, 20, 20, 20], 2000, 10, 600),
    ],
)
def test_the_settings_suit_the_distances_rates_and_lengths(tmp_path, kilometres, rates, seconds, rate, window):
    said, project = init(write_line(tmp_path / "data", kilometres, rates, seconds), tmp_path / "project.toml")
    assert (project.records.sampling_rate, project.correlate.window) == (rate, window)
    assert project.correlate.max_lag > kilometres[-1] / 2.5
    assert project.correlate.band[1] > 0.5 / kilometres[1]  # at 0.5 km/s, a wavelength fits into the shortest path
    assert ("left out: XX.S0" in said) == (len(rates) == 5)


@pytest.mark.parametrize(
    ("distances", "channel", "rate", "band"),
    [
        ([100], "BHZ", 1, (0.01, 0.3)),
        ([2, 3, 900], "BHZ", 10, (0.1, 4)),  # the median path is local, and the mean regional
        ([3], "BHZ", 1, (0.05, 0.4)),  # up to 80 % of the Nyquist frequency, and three octaves wide
        ([100], "EHZ", 5, (0.1, 1)),  # short-period sensors record little below 0.1 Hz
    ],
)
def test_the_band_suits_the_median_path_the_rate_and_the_sensors(distances, channel, rate, band):
    found = Findings({"XX.A": Station(rate)}, np.array(distances, float), {channel: {rate}}, skipped=[])
    assert usual_band(Proposal(found).scale, rate, found) == band


def test_only_stations_that_share_a_day_are_a_pair(tmp_path):
    write_network(tmp_path / "data", days=[0], stations=[0, 1])
    write_network(tmp_path / "data", days=[1], stations=[1, 2])
    said, _ = init(tmp_path / "data", tmp_path / "p.toml")
    assert "Stations: 3 " in said
    assert "Pairs: 2 " in said


def test_a_recipe_loses_the_methods_that_need_paths_if_there_is_one_station(tmp_path):
    write_network(tmp_path / "data", days=[0], stations=[0], rate=1)
    said, project = init(tmp_path / "data", tmp_path / "p.toml", "--recipe", "baig")
    assert "[traveltimes] is left out: there are no pairs" in said
    assert project.correlate.autocorrelations
    assert project.stack


def test_the_file_moves_with_its_data_and_its_comments_can_be_switched_on(tmp_path, network, monkeypatch):
    monkeypatch.chdir(shutil.copytree(network, tmp_path / 'a "b" [c]'))
    command("init", "archive", "--inventory", "stations.xml", "--workers", 1)
    monkeypatch.chdir(tmp_path)
    path = (tmp_path / 'a "b" [c]').rename(tmp_path / "moved") / "project.toml"
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text()))
    project = load_project(path)
    assert (project.data.paths, project.data.inventory) == ((path.parent / "archive",), (path.parent / "stations.xml",))
    assert project.dvv.coda[1] == project.correlate.max_lag
    assert "dispersion" in command("plan", path)


def test_what_the_files_lack_is_named(tmp_path, network):
    said, project = init(network / "archive", tmp_path / "bare.toml")
    assert "no coordinates for XX.S00, XX.S01" in said
    assert project.correlate.components == ("ZZ", "NN", "EE")
    epochs = [{"name": f"XX.S0{i}..LHZ"} for i in range(3)]
    said, project = init(
        network / "archive", tmp_path / "p.toml", "--inventory", write_inventory(tmp_path / "x", epochs)
    )
    assert "no response for some or all days or channels of XX.S00, XX.S01, XX.S02, XX.S03" in said
    assert project.correlate.components == ("ZZ",)
    assert project.records.remove_response
    for code in ("LHZ", "LDH"):
        write_trace(tmp_path / "sea" / code, np.sin(np.arange(9000.0)), name=f"XX.A..{code}")
    said, project = init(tmp_path / "sea", tmp_path / "sea.toml")
    assert "no water depth for the pressure gauge of XX.A" in said
    assert project.obs is None


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda path: path.stem)
def test_every_recipe_is_fitted_to_other_data_and_keeps_its_comments(tmp_path, network, recipe):
    said, project = init(network, tmp_path / "p.toml", "--recipe", recipe.stem)
    assert recipe.read_text().splitlines()[0] in (tmp_path / "p.toml").read_text()
    assert "--recipe" not in (tmp_path / "p.toml").read_text()
    assert project.data.paths == (network,)
    assert project.records.sampling_rate in (0.25, None)
    assert "records.sampling_rate is 0.25 in place of" in said or not load_project(recipe).records.sampling_rate


def test_a_recipe_that_fits_is_left_as_it_is(tmp_path):
    write_network(tmp_path / "data", days=[0], stations=[0, 1], rate=1)
    _, project = init(tmp_path / "data", tmp_path / "p.toml", "--recipe", "correlate")
    (recipe,) = (load_project(path) for path in RECIPES if path.stem == "correlate")
    assert project.model_dump(exclude={"data", "output"}) == recipe.model_dump(exclude={"data", "output"})


def test_mistakes_get_a_message_and_cost_nothing(tmp_path, network):
    path = tmp_path / "p.toml"
    (tmp_path / "notes.txt").write_text("field notes")
    assert "no such folder" in command("init", tmp_path / "absent", "-o", path, "--workers", 1, status=2)
    assert "notes.txt: not miniSEED" in command("init", tmp_path, "-o", path, "--workers", 1, status=2)
    assert "Use one of: " in command("init", network, "-o", path, "--recipe", "../pyproject", status=2)
    assert not path.exists()
    path.write_text("mine")
    assert "exists already" in command("init", network, "-o", path, status=2)
    assert path.read_text() == "mine"
    assert init(network, path, "--overwrite")[1].correlate.components == ("ZZ", "RR", "TT")
