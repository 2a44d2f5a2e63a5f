"""The measurements on paths through `run`, on synthetic noise in a layered model."""

import numpy as np
import pytest
import xarray as xr
from obspy import UTCDateTime

from ambient_dask import UsageError
from ambient_dask.methods.convergence.stage import measure_convergence
from ambient_dask.methods.directionality.plots import plot_fans
from ambient_dask.methods.directionality.stage import measure_directionality
from ambient_dask.methods.dispersion.stage import measure_dispersion
from ambient_dask.methods.traveltimes.stage import measure_traveltimes
from ambient_dask.project.results import open_stores
from ambient_dask.synthetic.files import geographic, write_mseed, write_stationxml
from ambient_dask.synthetic.wavefield import PlaneWaves
from tests.support import assert_same_stores, computing_nothing, report_figures, write_network

IMAGING = ("stack", "traveltimes", "dispersion", "directionality", "convergence")
MODEL = [[2, 4.0, 2.2, 2.3], [15, 6.0, 3.45, 2.7], [18, 6.7, 3.8, 2.9], [0, 8.1, 4.5, 3.3]]  # km, km/s, km/s, g/cm3
POSITIONS = [(0, 0), (150, 10), (-60, 190), (230, 220), (-130, -90)]
PERIODS, RATE, DAYS = [10, 12, 16, 20, 24], 0.3125, 16
PROJECT = f"""
[data]
paths = ["archive"]
inventory = ["stations.xml"]
[records]
remove_response = false
[correlate]
band = [0.015, 0.14]
window = 3200
overlap = 0.5
max_lag = 480
components = ["ZZ", "ZR", "RZ", "RR", "TT"]
[traveltimes]
periods = {PERIODS}
[dispersion]
periods = {PERIODS}
reference_phase = "prior.csv"
[directionality]
period_bands = [12, 20]
seasons = true
[convergence]
lengths = [1, 2, 4, 8]
"""


@pytest.fixture(scope="module")
def truth():
    """Phase velocity as a function of frequency, for each wave."""
    from disba import PhaseDispersion
    from scipy.interpolate import CubicSpline

    periods, model = np.geomspace(5, 100, 40), PhaseDispersion(*np.array(MODEL, float).T, dc=0.001)
    return {w: CubicSpline(1 / periods[::-1], model(periods, wave=w).velocity[::-1]) for w in ("rayleigh", "love")}


def velocities(curve):
    frequency = 1 / np.array(PERIODS)
    phase = curve(frequency)
    return phase, phase / (1 - frequency * curve(frequency, 1) / phase)


@pytest.fixture(scope="module")
def output(tmp_path_factory, run, truth):
    folder, names = tmp_path_factory.mktemp("layered"), [f"XX.S{i}" for i in range(len(POSITIONS))]
    channels = ["LHZ", "LHN", "LHE"]
    write_stationxml(folder / "stations.xml", dict(zip(names, geographic(POSITIONS), strict=True)), channels, RATE)
    waves = PlaneWaves((0.015, 0.14), truth["rayleigh"], truth["love"], np.arange(0, 360, 2.5))
    days = waves.days(POSITIONS, RATE, 0, "ZNE")
    records = np.concatenate([next(days) for _ in range(DAYS)], axis=-1)
    for name, station in zip(names, records, strict=True):
        for channel, samples in zip(channels, station, strict=True):
            write_mseed(
                folder / "archive" / name / channel, name, channel, UTCDateTime(2024, 2, 22), RATE, 1e3 * samples
            )
    (folder / "prior.csv").write_text("period,velocity\n8,3.2\n20,3.6\n60,4.1\n")
    run(folder / "project.toml", PROJECT)
    return folder / "out"


def load(output, name):
    return xr.open_zarr(output / f"{name}.zarr", chunks=None).load()


@pytest.mark.parametrize("component", ["ZZ", "ZR", "RZ", "RR", "TT"])
def test_velocities_match_the_model_on_paths_of_three_wavelengths(output, truth, component):
    phase, group = velocities(truth["love" if component == "TT" else "rayleigh"])
    result = load(output, "dispersion").sel(stacking="linear", component=component)
    wavelengths = result.distance.values[:, None] / (phase * PERIODS)
    far = wavelengths >= 3
    assert far.sum() >= 35
    assert far.any(axis=0).all()
    for prefix in "", "matched_":
        errors = [
            abs(result[f"{prefix}{k}_velocity"].values / v - 1)[far] for k, v in [("phase", phase), ("group", group)]
        ]
        print(component, prefix, [f"{100 * e.max():.2f}" for e in errors])
        slack = 1 if component in ("ZZ", "TT") else 1.5  # on R, the Love wave is stronger than the Rayleigh wave
        assert errors[0].max() < 0.005 * slack
        assert errors[1].max() < 0.02 * slack
    assert np.isfinite(result.group_velocity).all()
    clear = abs(wavelengths - 3) > 0.05
    np.testing.assert_array_equal(result.short_path.values[clear], ~far[clear])


def test_traveltimes_match_the_model(output, truth):
    times = load(output, "traveltimes")
    for wave, curve in truth.items():
        picked = times.traveltime.sel(wave=wave)
        ratio = picked / (times.distance / xr.DataArray(velocities(curve)[1], dims="period"))
        print(wave, picked.count(["pair", "period"]).values, abs(ratio - 1).max(["pair", "period"]).values)
        assert (picked.count(["pair", "period"]) >= 30).all()
        assert abs(ratio.sel(stacking="linear") - 1).max() < 0.03
        assert abs(ratio.sel(stacking="amplitude") - 1).max() < 0.1
    np.testing.assert_array_equal(times.accepted, times.traveltime.count("pair"))


def test_the_public_functions_give_what_the_run_stores(output):
    stacks, correlations = (xr.open_zarr(output / f"{name}.zarr").chunk(pair=6) for name in ("stacks", "correlations"))
    stacks = stacks.assign_coords(stacks.coords.to_dataset().compute().coords)
    correlations = correlations.assign_coords(correlations.coords.to_dataset().compute().coords)
    with computing_nothing():
        results = {
            "traveltimes": measure_traveltimes(stacks, periods=PERIODS),
            "dispersion": measure_dispersion(
                stacks, correlations, periods=PERIODS, reference_phase=output.parent / "prior.csv"
            ),
            "directionality": measure_directionality(correlations, period_bands=[12, 20], seasons=True),
            "convergence": measure_convergence(correlations, lengths=[1, 2, 4, 8]),
        }
    for name, result in results.items():
        stored = load(output, name)
        stored = stored.sel(recipe="project", drop=True) if name == "convergence" else stored
        xr.testing.assert_allclose(result.compute(), stored, rtol=2e-3, atol=1e-4)


def test_seasons_divide_the_days(output):
    days = load(output, "directionality").days.isel(pair=0, component=0)
    np.testing.assert_allclose(days.sel(season=["all", "DJF", "MAM", "JJA"]), [16, 8, 8, np.nan], rtol=0.01)


def test_the_report_has_a_figure_of_each_store(output, tmp_path):
    figures = list(report_figures(open_stores(output), *IMAGING))
    for word in "Record section", "DOST", "Rayleigh", "Love", "Dispersion", "frequency-time", "Fans", "short stacks":
        assert any(word in caption for caption, _ in figures)
    figures.append(("", plot_fans(load(output, "directionality"), station="XX.S0")))
    for number, (_, figure) in enumerate(figures):
        figure.savefig(tmp_path / f"{number}.png", dpi=40)
    assert not list(report_figures({}, *IMAGING))


SMALL = """
[data]
paths = ["archive"]
inventory = ["stations.xml"]
[correlate]
max_lag = 400
[stack]
methods = ["linear", "robust", "phase_weighted"]
[traveltimes]
[dispersion]
substacks = 3
[directionality]
period_bands = [15, 30]
[convergence]
recipes.long = { window = 43200, overlap = 0 }
"""


def test_a_grown_run_equals_a_clean_one(tmp_path, run):
    write_network(tmp_path / "grown", [1, 2, 3], [1, 2])
    run(tmp_path / "grown" / "project.toml", SMALL)
    for name in "grown", "clean":
        write_network(tmp_path / name, range(4), range(4))
        run(tmp_path / name / "project.toml", SMALL)
    assert_same_stores(tmp_path / "grown" / "out", tmp_path / "clean" / "out", 1e-3)
    likeness = load(tmp_path / "clean" / "out", "convergence").likeness.sel(length=1)
    assert likeness.recipe.values.tolist() == ["project", "long"]
    assert np.isfinite(likeness).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[traveltimes]\nperiods = [4, 20]", "traveltimes.periods has 4 s"),
        ("[dispersion]\nperiods = 2000", "outside correlate.band"),
        ('[dispersion]\ncomponents = "TT"', "dispersion.components has TT"),
        ('[dispersion]\nreference_phase = "absent.csv"', r"dispersion.reference_phase names .*absent"),
        ("[dispersion]\nreference_group = [[10, 3000]]", "km/s"),
        ('[directionality]\nstacking = "robust"', "stack.methods"),
        ("[stack]\ndates = [2020-01-01, 2020-02-01]", "stack.dates"),
        ("[convergence]\nrecipes.a = { window = 100 }", "convergence.recipes.a, correlate.max_lag"),
        ("[convergence]\nrecipes.a = { band = [1, 2] }", "not a key of a recipe"),
        ("stack_only = true\n[convergence]", "needs the intervals"),
        ("stack_only = true\n[directionality]\nseasons = true", "needs the intervals"),
    ],
)
def test_wrong_settings_are_refused_before_any_work(tmp_path, run, text, message):
    write_network(tmp_path, range(2), range(1))
    with pytest.raises(UsageError, match=message):
        run(tmp_path / "project.toml", SMALL.split("[stack]")[0] + text)
    assert not list(tmp_path.glob("out/*.zarr"))


def test_the_measurements_need_only_stacks(tmp_path, run):
    write_network(tmp_path, range(3), range(1))
    tables = "stack_only = true\n[traveltimes]\n[dispersion]\n[directionality]\nperiod_bands = [15, 30]"
    assert "no group_error" in run(tmp_path / "project.toml", SMALL.split("[stack]")[0] + tables)
    curves = load(tmp_path / "out", "dispersion")
    assert "group_error" not in curves
    assert curves.group_velocity.notnull().any()
    assert load(tmp_path / "out", "directionality").strength.notnull().any()
