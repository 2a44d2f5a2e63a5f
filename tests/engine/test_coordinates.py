"""Corrected coordinates reach every result that used them, and no other."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from obspy.io.sac import SACTrace

from ambient_dask import UsageError
from ambient_dask.project.registry import registry
from ambient_dask.synthetic.files import write_stationxml
from tests.support import assert_same_stores, block_files, computed, move_station, write_network

STATIONS, DAYS = range(4), range(2)
PROJECT = """
data = { paths = ["archive"], inventory = ["stations.xml"] }
beam = { band = [0.02, 0.05], max_slowness = 0.5, azimuth_step = 30, stations = ["XX.S00", "XX.S01", "XX.S02"] }
correlate = { band = [0.01, 0.1], max_lag = 400 }
stack.methods = "linear"
dvv = { methods = "stretching", coda = [20, 200], coda_velocity = 3 }
symmetry = {}
traveltimes = { periods = [20], min_rayleigh_snr = 0 }
dispersion = { periods = [20, 25], substacks = 3 }
directionality.period_bands = [20, 25]
convergence = { lengths = [1], min_velocity = 2 }
"""
BEAMS = ["beams", "mean_beam", "beam_coherence"]
ON_PATHS = [
    *("dvv", "network_dvv", "traveltimes", "traveltime_counts"),
    *("dispersion", "dispersion_reference", "weighted_snr", "station_snr", "dispersion_errors"),
    *("directionality", "fan_reference", "fans", "convergence"),
]


def assert_equal_to_a_fresh_run(project, run):
    run(project.with_name("fresh.toml"), f'output = "fresh"\n{project.read_text()}')
    assert_same_stores(project.parent / "out", project.parent / "fresh")


def test_a_move_reaches_beams_and_paths_but_not_zz(project, run):
    move_station(project.parent / "stations.xml", "S01", north=0.2)
    account = run(project)
    assert computed(account) == BEAMS + ON_PATHS
    assert f"for a file (the coordinates of stations have changed): {', '.join(BEAMS + ON_PATHS)}\n" in account
    assert_equal_to_a_fresh_run(project, run)


def test_a_station_outside_the_beam_leaves_it_alone_and_so_do_steps_that_need_no_distance(project, run):
    run(project, PROJECT.replace(", coda_velocity = 3", "").replace(", min_velocity = 2", ""))
    move_station(project.parent / "stations.xml", "S03", north=0.2)
    assert computed(run(project)) == ON_PATHS[2:-1]
    records = project.parent / "archive" / "XX.S03.LHZ.1"
    records.write_bytes(records.read_bytes()[:-4096])
    assert computed(run(project, until="beam")) == ["records"]


def test_a_move_of_a_metre_along_the_path_is_noticed(tmp_path, run):
    """It changes the distance, and neither azimuth."""
    write_network(tmp_path, stations=range(2), days=[0])
    write_stationxml(tmp_path / "stations.xml", {"XX.S00": (45, 10), "XX.S01": (46, 10)}, ["LHZ"], 0.25)
    lines = [line for line in PROJECT.splitlines() if line.startswith(("data", "correlate", "traveltimes"))]
    run(tmp_path / "project.toml", "\n".join(lines))
    move_station(tmp_path / "stations.xml", "S01", north=1e-5)
    assert computed(run(tmp_path / "project.toml")) == ["traveltimes", "traveltime_counts"]


def test_rotated_correlations_are_made_anew_on_the_days_of_the_moved_station(tmp_path, run):
    channels = ("LHZ", "LHN", "LHE")
    write_network(tmp_path, stations=range(2), days=[0], channels=channels)
    write_network(tmp_path, stations=range(3), days=[1], channels=channels)
    text = PROJECT.split("beam")[0] + 'correlate = { max_lag = 400, components = "TT" }'
    run(project := tmp_path / "project.toml", text)
    move_station(tmp_path / "stations.xml", "S02", north=0.5)
    assert "correlations: 1 of 2 blocks computed" in run(project)
    assert_equal_to_a_fresh_run(project, run)


def test_imported_correlations_stay_when_their_stations_move(tmp_path, run):
    write_network(tmp_path, stations=[], days=[])
    samples = np.random.default_rng(0).standard_normal(801).astype("f4")
    for b in ("S01", "S02"):
        sac = SACTrace(data=samples, delta=1, b=-400, kevnm="XX.S00", knetwk="XX", kstnm=b, kcmpnm="ZZ")
        sac.write(str(tmp_path / f"{b}.sac"))
    text = 'data = { correlations = "*.sac", inventory = "stations.xml" }\ntraveltimes.periods = [20]'
    run(project := tmp_path / "project.toml", text)
    before = block_files(tmp_path / "out", "correlations")
    move_station(tmp_path / "stations.xml", "S01", north=0.5)
    assert computed(run(project)) == ["traveltimes", "traveltime_counts"]
    assert block_files(tmp_path / "out", "correlations") == before
    assert_equal_to_a_fresh_run(project, run)


def test_a_step_does_not_see_a_coordinate_that_it_has_not_declared(project, run, monkeypatch):
    def forgetful(method):
        def steps(settings, pipeline):
            return [replace(step, coordinates=()) for step in method.load(method.steps)(settings, pipeline)]

        return replace(method, steps=steps) if method.name == "traveltimes" else method

    shutil.rmtree(project.parent / "out")
    monkeypatch.setattr(registry(), "methods", list(map(forgetful, registry().methods)))
    with pytest.raises(UsageError, match="traveltimes needs the coordinate `distance`"):
        run(project)
