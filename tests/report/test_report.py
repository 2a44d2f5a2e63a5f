"""The report, as Chromium shows it."""

import shutil

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

from ambient_dask.cli import app
from ambient_dask.methods.correlate import window_counts as samples
from ambient_dask.methods.stack.report import quick_stacks
from ambient_dask.project.results import open_stores
from ambient_dask.report.coverage import NO_FILE, NOT_COMPUTED, State, read_skipped, station_days
from ambient_dask.report.plots import plot_coverage, plot_stations
from tests.support import DAY, write_trace

RATE = 0.25
MARKUP, MATHS = "<IMG>.<SCRIPT>", "XX.$\\NO$"
FILE = "<img src=x onerror=alert(1)>.txt"
PROJECT = """
data.paths = "archive"
records = {remove_response = false, sampling_rate = 0.25}
correlate = {band = [0.01, 0.1], window = 3600, overlap = 0, max_lag = 400}
"""
STAGES = """
stack = {}
dvv = {methods = ["stretching"], band = [0.02, 0.08], coda = [60, 300]}
dispersion.periods = [15, 20, 25]
"""
FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"


def write_archive(folder, placed=True):
    """Four days. One station lacks a file, one is flat for a day, one has a gap, and one is too slow to be used."""
    noise = np.random.default_rng(0).normal(size=(4, int(DAY * RATE))).astype("f4")
    for i, name in enumerate([MARKUP, MATHS, "XX.A", "XX.SLOW"]):
        place = {"stla": 45 + 0.4 * i, "stlo": [179.5, -179.2, 179.9, 179][i]} if placed else {}
        for day in {0, 1, 2, 3} - ({1, 2} if name == MARKUP else set()):
            trace = np.roll(noise[day], 6 * i)
            if (name, day) == (MATHS, 2):
                trace[:] = 0
            if (name, day) == ("XX.A", 3):
                trace = trace[: len(trace) // 2]
            step = 2 if name == "XX.SLOW" else 1
            path = folder / f"archive/{i}-{day}"
            write_trace(path, trace[::step], day * DAY, RATE / step, f"{name}..LHZ", sac=place)
    (folder / "archive" / FILE).write_text("notes")


@pytest.fixture(scope="module")
def project(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_archive(folder)
    run(folder / "project.toml", PROJECT + STAGES)
    return folder / "project.toml"


@pytest.fixture
def copy(project, tmp_path):
    """The project with its records alone."""
    later = shutil.ignore_patterns("archive", "correlations.zarr", "stacks.zarr", "d*.zarr")
    return shutil.copytree(project.parent, tmp_path / "copy", ignore=later) / project.name


@pytest.fixture(scope="module")
def shown(project, chromium):
    """The page in Chromium, with all that it asked for and complained of."""
    from playwright.sync_api import sync_playwright

    report(project)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS.split())
        page, requests, complaints = browser.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda message: complaints.append(str(message)))
        page.goto((project.parent / "out/report.html").as_uri())
        yield page, requests, complaints
        browser.close()


def report(project, status=0):
    result = CliRunner().invoke(app, ["report", str(project)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return (project.parent / "out/report.html").read_text() if status < 2 else result.output


def coverage_of(output):
    return station_days(output, open_stores(output), read_skipped(output))


def test_the_page_opens_with_no_error_and_no_request(shown):
    page, requests, complaints = shown
    assert not complaints
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) >= 6
    assert min(widths) > 300
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_each_method_with_figures_has_a_section(shown):
    titles = shown[0].locator("section[id^=results] > h2").all_inner_texts()
    assert titles == ["Correlations", "Stacks", "Changes of velocity", "Dispersion"]


@pytest.mark.parametrize("width", [400, 800, 1280])
def test_every_link_is_in_view_and_leads_to_a_title_that_is_not_covered(shown, width):
    page = shown[0].context.browser.new_page(viewport={"width": width, "height": 600})
    page.goto(shown[0].url)
    links = page.locator("nav a").all()
    assert len(links) == page.locator("section").count()
    assert max(link.evaluate("link => link.getBoundingClientRect().right") for link in links) <= width
    for link in links:
        link.click()
        title = page.locator(f"{link.get_attribute('href')} > h2").bounding_box()
        navigation = page.locator("nav").bounding_box()
        assert max(navigation["y"] + navigation["height"], 0) <= title["y"] < 600
    page.close()


def test_names_are_shown_as_text(shown):
    page = shown[0]
    assert page.locator("#stations .name").all_inner_texts() == [MARKUP, MATHS, "XX.A", "XX.SLOW"]
    assert FILE in page.locator("#skipped").text_content()
    assert page.locator("script, img:not(figure > img)").count() == 0


def test_each_missing_station_day_has_its_reason(shown):
    rows = [row.split("\t") for row in shown[0].locator("#coverage tr").all_inner_texts()[1:]]
    assert [(name, days, dates.strip()) for name, days, _, dates in rows] == [
        (MARKUP, "2", "2024-01-02 to 2024-01-03"),
        (MATHS, "1", "2024-01-03"),
        ("XX.SLOW", "4", "2024-01-01 to 2024-01-04"),
    ]
    assert rows[0][2] == NO_FILE
    assert rows[1][2].startswith("no usable samples: LHZ: 86400 s left out")
    assert rows[2][2] == "LHZ: sampled more slowly than records.sampling_rate: 0.125 Hz"


def test_settings_and_papers_are_those_of_the_stages_that_ran(shown):
    page = shown[0]
    assert "window = 3600" in page.locator("#settings").inner_text()
    papers = page.locator("#cite").inner_text()
    assert all(author in papers for author in ("Seats", "Baig", "Hadziioannou", "Bensen"))
    assert not any(author in papers for author in ("Tian", "Sabra", "Clarke"))


def test_a_failure_is_not_shown_as_missing_data(copy, monkeypatch):
    store = copy.parent / "out/records.zarr"
    assert coverage_of(store.parent).state.sel(station="XX.A").values.tolist() == [State.WHOLE] * 3 + [State.GAPS]
    (store / "channels/c/0/1").unlink()
    (store / "zarr.json").write_text((store / "zarr.json").read_text().replace('"complete": true', '"complete": false'))
    assert coverage_of(store.parent).reason.values[:3, 1].tolist() == [NO_FILE, NOT_COMPUTED, NOT_COMPUTED]
    monkeypatch.setattr("ambient_dask.methods.dvv.report.figures", lambda _: (1 / zero for zero in [0]))
    page = report(copy, status=1)
    assert "Not complete: records.zarr" in page
    assert "Changes of velocity: ZeroDivisionError" in page
    assert page.count("<figure>") == 2


def test_correlations_without_stacks_or_coordinates(run, tmp_path):
    write_archive(tmp_path, placed=False)
    run(tmp_path / "project.toml", PROJECT)
    page = report(tmp_path / "project.toml")
    assert "There is no map" in page
    assert "Record section of 3 of 3 pairs" in page


def test_imported_correlations(data, run, tmp_path):
    files = [str(path) for path in sorted((data / "ech-can-daily").iterdir())[:6:2]]
    run(tmp_path / "project.toml", f"data.correlations = {files}")
    page = report(tmp_path / "project.toml")
    assert "Record section of 1 of 1 pairs" in page
    assert "Seats" not in page
    assert page.count(NO_FILE) == 2
    assert (coverage_of(tmp_path / "out").state == State.WHOLE).sum("time").values.tolist() == [3, 3]


def test_a_project_that_has_not_run(tmp_path):
    (tmp_path / "project.toml").write_text(PROJECT)
    assert "ambient-dask run" in report(tmp_path / "project.toml", status=2)


def test_summaries_equal_the_stores_until_their_budget_is_spent(project, monkeypatch):
    stores = open_stores(project.parent / "out")
    correlations = stores["correlations"]
    counts = samples.count_windows(correlations)
    assert counts.windows.sel(verdict="good").values.tolist() == [72, 24, 0, 48]
    assert counts.windows.sel(verdict="gap").values[3] == 24
    linear = stores["stacks"].ccf.sel(stacking=["linear"]).values
    np.testing.assert_allclose(quick_stacks(correlations, counts).ccf, linear, atol=1e-5 * np.nanmax(linear))
    monkeypatch.setattr(samples, "MOST_BLOCKS", 2)
    sampled = samples.count_windows(correlations)
    assert (sampled.windows.sel(verdict="good").values.tolist(), sampled.of) == ([72, 48], 4)


def test_the_map_runs_across_the_date_line(project):
    west, east = plot_stations(coverage_of(project.parent / "out")).axes[0].get_xlim()
    assert 170 < west < 179.5 < 180.8 < east < 190


def test_days_that_lie_years_apart_stay_visible():
    state = np.zeros((1, 4000), "i1")
    state[0, [0, 2, 3999]] = State.WHOLE
    coords = {"station": ["XX.A"], "time": np.arange(4000).astype("datetime64[D]")}
    axes = plot_coverage(xr.Dataset({"state": (("station", "time"), state)}, coords)).axes[0]
    assert axes.images[0].get_array().shape[1] == 4
    assert axes.get_xticklabels()[-1].get_text() == "1980-12-13"
