"""SAC correlations that were made elsewhere."""

import numpy as np
import pytest
import xarray as xr
from obspy import UTCDateTime
from obspy.io.sac import SACTrace

from ambient_dask import UsageError, correlate
from ambient_dask.methods.imported.stage import read_correlations
from ambient_dask.synthetic.wavefield import PlaneWaves
from tests.support import assert_same_stores, computing_nothing, peak_lag, records_dataset, write_inventory

LAG = np.arange(-100, 101)
PLACES = {"XX.A": (45.0, 10.0), "XX.B.00": (45.0, 11.0), "YY.C": (46.0, 10.0)}
PROJECT = '[data]\ncorrelations = ["ccf"]\n[stack]\n[denoise]\n'


def pulse(lag=LAG, arrival=30):
    return np.exp(-(((lag - arrival) / 8) ** 2)) * np.cos(0.6 * (lag - arrival))


def write(path, samples=None, source="XX.A", receiver="XX.B.00", time="2024-01-01", places=PLACES, **headers):
    samples = pulse() if samples is None else samples
    fields = dict(zip(["knetwk", "kstnm", "khole"], receiver.split("."), strict=False))
    fields |= dict(zip(["evla", "evlo", "stla", "stlo"], (*places[source], *places[receiver]), strict=True))
    sac = SACTrace(data=np.float32(samples), delta=1.0)
    sac.reftime = UTCDateTime(time)
    for key, value in (fields | {"kevnm": source, "kcmpnm": "ZZ", "b": -(len(samples) // 2)} | headers).items():
        setattr(sac, key, value)
    path.parent.mkdir(parents=True, exist_ok=True)
    sac.write(str(path), byteorder="big" if source > receiver else "little")
    return path


def test_a_source_that_sorts_last_gives_the_tensor_of_the_other_order(tmp_path):
    positions, components = [(0, 0), (40, 25)], [a + b for a in "ZRT" for b in "ZRT"]
    day = next(PlaneWaves((0.02, 0.1), love=3.5, headings=[20, 200, 290]).days(positions, 0.25, 0, "ZNE"))[:, :, None]
    settings = {"components": components, "max_lag": 200}
    expected = correlate(records_dataset(day, "ZNE", positions, ["XX.A", "XX.B"]), **settings).compute()
    # The same two sensors, with the second one as the virtual source.
    other = correlate(records_dataset(day, "ZNE", positions, ["XX.B", "XX.A"]), **settings).compute().isel(pair=0)
    places = {"XX.B": (other.latitude_a.item(), other.longitude_a.item()), "XX.A": (45, 10)}
    for component in components:
        samples = other.ccf.sel(component=component)[0].values
        options = {"kcmpnm": component, "delta": 4.0, "b": -200}
        write(tmp_path / "ours" / component, samples, "XX.B", "XX.A", places=places, **options)
        write(tmp_path / "reversed" / component, samples[::-1], "XX.B", "XX.A", places=places, **options)
    for result in read_correlations(tmp_path / "ours"), read_correlations(tmp_path / "reversed", reverse_lag=True):
        assert result.pair.values.tolist() == ["XX.A-XX.B"]
        np.testing.assert_allclose(result.distance, expected.distance, atol=0.01)
        np.testing.assert_allclose(result.azimuth, expected.azimuth, atol=0.01)
        np.testing.assert_allclose(result.ccf.sel(component=components), expected.ccf, atol=1e-5)


@pytest.mark.parametrize(
    ("source", "receiver", "reverse_lag", "arrival"),
    [
        ("XX.A", "YY.C", False, 30),
        ("XX.A", "YY.C", True, -30),
        ("YY.C", "XX.A", False, -30),
        ("YY.C", "XX.A", True, 30),
    ],
)
def test_a_wave_from_a_to_b_arrives_at_positive_lag(tmp_path, source, receiver, reverse_lag, arrival):
    write(tmp_path / "a", pulse(arrival=30), source, receiver)
    trace = read_correlations(tmp_path, reverse_lag=reverse_lag).ccf[0, 0, 0]
    np.testing.assert_allclose(trace, pulse(arrival=arrival), atol=1e-6)


@pytest.mark.parametrize(("begin", "count"), [(-100, 201), (-100, 200), (-60, 400), (-99.5, 200), (-100.3, 201)])
def test_zero_lag_comes_from_the_header(tmp_path, begin, count):
    write(tmp_path / "a", pulse(begin + np.arange(count)), b=begin)
    trace = read_correlations(tmp_path).ccf[0, 0, 0].compute()
    np.testing.assert_allclose(trace, pulse(trace.lag.values), atol=1e-4)


def test_names_dates_and_counts_come_from_the_header(tmp_path):
    for hour in (0, 1, 31):
        write(tmp_path / str(hour), time=UTCDateTime(2024, 1, 1) + 3600 * hour, user1=5 + hour, kuser1="windows")
    with computing_nothing():
        result = read_correlations(tmp_path)
    assert result.pair.values.tolist() == ["XX.A-XX.B.00"]
    assert result.time[31] == np.datetime64("2024-01-02T07")
    assert result.windows.values.ravel().tolist() == [5, 6, *[0] * 29, 36, *[0] * 16]
    assert read_correlations(tmp_path, start="2024-01-02").time[0] == np.datetime64("2024-01-02")


@pytest.mark.parametrize(
    ("code", "component"), [("LHZ", "ZZ"), ("zr", "ZR"), ("BHZ-BHT", "ZT"), ("CRZ", "RZ"), ("BDH", "PP"), (None, "ZZ")]
)
def test_components_are_read_as_they_are_meant(tmp_path, code, component):
    write(tmp_path / "a", kcmpnm=code)
    assert read_correlations(tmp_path).component.values.tolist() == [component]


def test_start_and_end_are_both_included(tmp_path):
    for day in "1234":
        write(tmp_path / day, time=f"2024-01-0{day}")
    result = read_correlations(tmp_path, start="2024-01-02", end="2024-01-03")
    assert result.time.dt.day.values.tolist() == [2, 3]


def test_a_time_just_before_midnight_belongs_to_the_next_day(tmp_path):
    write(tmp_path / "a", time="2024-01-01T23:59:59.9")
    assert read_correlations(tmp_path).time.dt.day.values.tolist() == [2]


def test_lags_are_in_seconds_and_cut_to_the_shorter_side(tmp_path):
    lags = np.arange(-40, 60, 0.25)
    write(tmp_path / "a", pulse(lags), delta=0.25, b=-40)
    trace = read_correlations(tmp_path).ccf[0, 0, 0]
    np.testing.assert_allclose(trace.lag, np.linspace(-40, 40, 321))
    np.testing.assert_allclose(trace, pulse(trace.lag.values), atol=1e-6)


def test_windows_per_day_are_those_of_a_day_with_full_data(tmp_path):
    write(tmp_path / "stack" / "a", user0=10, user1=470, kuser1="windows")
    assert read_correlations(tmp_path / "stack").windows_per_day == 47
    for hour, windows in (("00", 12), ("06", 11)):
        write(tmp_path / "quarters" / hour, time=f"2024-01-01T{hour}", user1=windows, kuser1="windows")
    assert read_correlations(tmp_path / "quarters").windows_per_day == 4 * 12


def test_a_day_is_preferred_to_a_stack_and_a_pair_to_its_mirror(tmp_path):
    write(tmp_path / "1 stack", 3 * pulse(), user0=30)
    write(tmp_path / "2 mirror", 2 * pulse(), source="XX.B.00", receiver="XX.A")
    write(tmp_path / "3 day", pulse())
    np.testing.assert_allclose(read_correlations(tmp_path).ccf[0, 0, 0], pulse(), atol=1e-6)


def test_ancc_gives_each_end_its_network_and_channel(tmp_path):
    headers = {"kevnm": "A", "knetwk": "XX", "kcmpnm": "LHZ", "kuser1": "YY", "kuser2": "LHE"}
    write(tmp_path / "a", receiver="YY.C", **headers)
    result = read_correlations(tmp_path)
    assert (result.pair.item(), result.component.item()) == ("XX.A-YY.C", "ZE")


@pytest.mark.parametrize(
    ("here", "there", "n_pairs"),
    [
        ((80, 10), (80, 10.04), 1),  # 0.8 km apart
        ((0, 10), (0, 10.04), 2),  # 4.5 km
        ((80, 10), (80.02, 10), 2),  # 2.2 km
        ((0, 179.999), (0, -179.999), 1),  # 0.2 km
    ],
)
def test_one_name_at_two_places_is_one_station_only_within_a_kilometre(tmp_path, here, there, n_pairs):
    write(tmp_path / "a", places=PLACES | {"XX.A": here})
    write(tmp_path / "b", places=PLACES | {"XX.A": there}, time="2024-01-02")
    assert read_correlations(tmp_path).sizes["pair"] == n_pairs


def test_stacks_with_dummy_dates_are_one_interval(tmp_path):
    write(tmp_path / "a", time="2000-01-01", user0=200)
    write(tmp_path / "b", receiver="YY.C", time="2011-05-01", user0=30)
    write(tmp_path / "c", source="XX.B.00", receiver="YY.C", nzyear=None)
    assert read_correlations(tmp_path).windows.values.tolist() == [[[200]], [[30]], [[1]]]


def test_stations_without_names_are_told_apart_by_their_coordinates(tmp_path):
    nameless = {"kevnm": None, "knetwk": None, "khole": None, "kstnm": "pcc"}
    write(tmp_path / "a", **nameless)
    write(tmp_path / "b", receiver="YY.C", **nameless | {"stlo": 350.0})
    pairs = ["45.0000N_10.0000E-45.0000N_11.0000E", "45.0000N_10.0000E-46.0000N_10.0000W"]
    assert read_correlations(tmp_path).pair.values.tolist() == pairs
    write(tmp_path / "c", time="2024-01-02", kevnm="A", knetwk="XX")
    assert read_correlations(tmp_path).pair.values.tolist() == ["46.0000N_10.0000W-XX.A", "XX.A-XX.B.00"]


def test_missing_coordinates_come_from_the_inventory_or_the_distance(tmp_path):
    write(tmp_path / "ccf" / "a", evla=None, stla=None, dist=123.0)
    assert read_correlations(tmp_path / "ccf").distance.item() == 123
    inventory = write_inventory(tmp_path / "xml", [{"name": "XX.A..LHZ"}, {"name": "XX.B.00.LHZ", "longitude": 11}])
    assert read_correlations(tmp_path / "ccf", inventory).distance.item() == pytest.approx(78.85, abs=0.01)


def test_an_inventory_serves_any_location_and_must_hold_stations(tmp_path):
    write(tmp_path / "ccf" / "a", evla=None, stla=None)
    (tmp_path / "list").write_text("station,lat,lon\nXX.A,45,10\nXX.B,45,11\n")
    assert read_correlations(tmp_path / "ccf", tmp_path / "list").distance.item() == pytest.approx(78.85, abs=0.01)
    (tmp_path / "list").write_text("field notes")
    with pytest.raises(UsageError, match=r"data\.inventory names"):
        read_correlations(tmp_path / "ccf", tmp_path / "list")


@pytest.mark.parametrize("patterns", [["XX.A", "XX.B"], ["a", "B"], ["XX.A", "XX.B.00"], "XX.*"])
def test_stations_are_matched_as_those_of_records(tmp_path, patterns):
    write(tmp_path / "a")
    write(tmp_path / "b", receiver="YY.C")
    assert read_correlations(tmp_path, stations=patterns).pair.values.tolist() == ["XX.A-XX.B.00"]


@pytest.mark.parametrize("place", [440, 448, 600])
def test_a_name_that_is_not_text_costs_only_its_file(tmp_path, place):
    content = write(tmp_path / "good").read_bytes()
    (tmp_path / "bad").write_bytes(content[:place] + b"\xff\xfe" + content[place + 2 :])
    result = read_correlations(tmp_path)
    assert result.pair.values.tolist() == ["XX.A-XX.B.00"]
    assert ["not text" in line for line in result.skipped] == [True]


def test_unusable_files_are_listed_and_the_rest_is_used(tmp_path):
    for day in "123":
        write(tmp_path / f"good{day}", time=f"2024-01-0{day}")
    (tmp_path / "empty").touch()
    (tmp_path / "cut").write_bytes((tmp_path / "good1").read_bytes()[:900])
    write(tmp_path / "one-sided", b=0)
    write(tmp_path / "rate", delta=0.5, b=-50)
    write(tmp_path / "short", pulse()[50:-50])
    write(tmp_path / "twice", 2 * pulse())
    write(tmp_path / "undated", nzyear=None)
    write(tmp_path / "zeros", 0 * LAG)
    write(tmp_path / "anonymous", kevnm=None, evla=None)
    result = read_correlations(tmp_path)
    np.testing.assert_allclose(result.ccf[0, 0], [pulse()] * 3, atol=1e-6)
    listed = dict(line.removeprefix(f"{tmp_path}/").split(": ", 1) for line in result.skipped)
    words = {"empty": "empty", "cut": "cut off", "one-sided": "two-sided", "rate": "1 Hz", "short": "100 s"}
    words |= {"twice": "good1", "undated": "no date", "zeros": "all zero", "anonymous": "virtual source"}
    assert listed.keys() == words.keys()
    assert all(words[name] in reason for name, reason in listed.items())
    with pytest.raises(UsageError, match=r"not in data\.stations \(7\)"):
        read_correlations(tmp_path, stations="ZZ.*")


def test_real_stacks_import_as_they_are(data):
    california = read_correlations(data / "california-2005" / "reference")
    names = sorted(path.stem[4:].replace("_", "-") for path in (data / "california-2005" / "reference").iterdir())
    assert california.pair.values.tolist() == names
    single = read_correlations(data / "aftan-m14a-m17a")
    assert (single.pair.item(), single.component.item(), single.windows.values.item()) == ("TA.M14A-TA.M17A", "ZZ", 271)
    assert single.distance.item() == pytest.approx(223.887, abs=0.01)


def test_a_grown_project_equals_a_clean_one(tmp_path, run):
    def add(folder, days, receivers):
        for day in days:
            for receiver in receivers:
                samples = pulse() + np.random.default_rng([day, len(receiver)]).normal(0, 0.05, len(LAG))
                write(folder / "ccf" / f"{receiver}{day}", samples, receiver=receiver, time=f"2024-01-0{day}")

    grown, clean = tmp_path / "grown", tmp_path / "clean"
    add(grown, [2, 3], ["YY.C"])
    (grown / "ccf" / "readme").write_text("no correlation")
    assert "readme" in run(grown / "project.toml", PROJECT)
    (grown / "ccf" / "YY.C2").rename(grown / "ccf" / "moved")
    assert "correlations: up to date" in run(grown / "project.toml")
    for folder in grown, clean:
        add(folder, [1, 2, 3, 5], ["XX.B.00", "YY.C"])
        run(folder / "project.toml", PROJECT)
    assert_same_stores(grown / "out", clean / "out")
    stacks = xr.open_zarr(clean / "out" / "stacks.zarr", chunks=None)
    assert peak_lag(stacks.ccf[0, 0, 0]) == pytest.approx(30, abs=0.3)
    with pytest.raises(UsageError, match="reverse_lag was False"):
        run(clean / "project.toml", PROJECT.replace("[stack]", "reverse_lag = true\n[stack]"))
