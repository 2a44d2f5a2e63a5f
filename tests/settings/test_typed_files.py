"""Project files, phase curves and station lists, as people save them."""

from datetime import date

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ambient_dask import UsageError
from ambient_dask.archive.station_list import is_station_list, listed_epochs
from ambient_dask.errors import UnusableFileError
from ambient_dask.methods.dispersion.settings import DispersionSettings
from ambient_dask.project.file import load_project, parse_project, project_class
from ambient_dask.settings.text import read_curve

PROJECT = """[data]
paths = ["raw/new"]
channels = ["LH?", "BH?"]
start = 2005-04-01
[records]
remove_response = false
[correlate]
band = [0.01, 0.3]
time_norm = "running_mean"
max_lag = 800
"""
CURVE = [(6, 3.125), (7.5, 3.25), (20, 3.5)]
LIST = "network,station,location,latitude,longitude,elevation\nKS,007,00,38.5,-98.25,1523.5\nKS,NA,10,-3.125,7,2\n"
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=150, phases=[Phase.generate])


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("typed") / "file"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def curve(path):
    return read_curve(path, "phase")


@pytest.mark.parametrize(
    "content",
    [
        *(PROJECT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("# Orléans\n" + PROJECT).encode("cp1252"),
        f"```toml\n{PROJECT}```\n",
        PROJECT.replace("\n", "\r\n"),
        PROJECT.replace("\n", "\r"),
        PROJECT.replace(" =", "\u00a0="),
        PROJECT.replace('"raw/new"', "\u201craw/new\u201d"),
        *(PROJECT.replace("/", slash) for slash in ("\\", "\\\\")),
        *(
            PROJECT.replace("2005-04-01", day)
            for day in ('"2005-04-01"', "20050401", '"2005/4/1"', "2005-04-01T00:00:00")
        ),
        PROJECT.replace("800", '"800"').replace("0.3", '"0.3"'),
        PROJECT.replace("false", "False"),
        PROJECT.replace("[correlate]", "[Correlate]").replace("max_lag", "MAX-LAG"),
        PROJECT.replace("running_mean", "Running-Mean"),
        PROJECT.replace('["LH?", "BH?"]', '"LH?, BH?"'),
    ],
    ids=lambda _: "",
)
def test_a_project_file_gives_the_clean_result(save, content):
    project = load_project(path := save(content))
    assert (project.data.paths, project.data.start) == ((path.parent / "raw" / "new",), date(2005, 4, 1))
    assert project == load_project(save(PROJECT))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2005-04-01", '"01/04/2005"', "data.start .* year-month-day"),
        ("2005-04-01", "01.04.2005", "line 4.*\nWrite a date as year-month-day"),
        ("2005-04-01", "1112313600", "data.start .* year-month-day"),
        ("2005-04-01", "2005-04-01T12:00:00", "data.start"),
        ("800", "true", "correlate.max_lag .* should be a number"),
        ("0.3]", "true]", "correlate.band .* should be a number"),
        ("800", "80,5", "decimal comma"),
        ("800", "800\nMax_Lag = 700", "max_lag and Max_Lag are the same key"),
        ("800", "[" * 5000, "nested too deeply"),
        ("raw/new", "C:\\Users\\me", "Windows drive"),
        ("raw/new", "Orl\udce9ans", "Line 2 .*\nSave the file as UTF-8"),
        (PROJECT, "\n", "empty"),
        (PROJECT, "PK\3\4", "not plain text"),
    ],
    ids=lambda text: text[:12].encode(errors="replace").decode(),
)
def test_an_ambiguous_project_file_gets_its_cause(save, old, new, message):
    with pytest.raises(UsageError, match=message):
        load_project(save(PROJECT.replace(old, new).encode(errors="surrogateescape")))


def test_a_typed_file_has_a_limit(save):
    with pytest.raises(UsageError, match="16 MiB"):
        load_project(save(b"#" * (2**24 + 1)))


@pytest.mark.parametrize(
    "text",
    [
        "6 3.125\n7.5\t3.25\n  20   3.5",
        "6 3,125\n7,5 3,25\n20 3,5",
        "6, 3.125, 0.1\n7.5, 3.25, 0.1\n20, 3.5, 0.1",
        "   1  1  32 KURK   AAA   50.7154   78.6202\n 6.0 3.125\n 7.5 3.25\n 20.0 3.5\n",
        "Period and velocity of model 2, from 2005\n\nVELOCITY;Period\n3,125;6\n;\n3,25;7,5\n3,5;20\n;\n",
        "# Period (s)  Phase velocity (m/s)\n6 3125\n7.5 3250 # read off a figure\n20 3500",
        'sep=,\n"T","group velocity","phase_velocity_km_s"\n"6","1","3,125"\n"7,5","1","3,25"\n"20","1","3,5"',
        "period\tc\ns\tm/s\n6\t3 125\n7.5\t3,250.0\n20\t3.5e3",
    ],
)
def test_a_phase_curve_gives_the_clean_result(save, text):
    assert curve(save(text)) == CURVE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frequency,velocity\n0.1,3.2\n0.2,3.1", "no column of period"),
        ("period,group velocity\n6,3.2\n7,3.1", "no column of phase velocity"),
        ("period,velocity\n6,3,125\n7,3,25", "Line 2 has 3 values"),
        ("6,3,125\n7,3,25", "decimal points"),
        ("about 6,3.1\n7,3.2", "Line 1 gives the period as 'about 6'"),
        ("period;velocity\n6.5;3,125\n7.5;3.25", "thousands or decimals"),
        ("period (min),velocity\n6,3.1", "unknown unit 'min'"),
        ("period,velocity\n6,nan", "not a number"),
        ("period,velocity\n", "no rows"),
    ],
)
def test_an_ambiguous_phase_curve_gets_its_cause(save, text, message):
    with pytest.raises(UsageError, match=message):
        curve(save(text))


def test_each_reference_takes_its_own_kind_of_velocity(save):
    path = save("period,phase_velocity,group_velocity\n10,3.2,2.9\n20,3.5,3.0")
    settings = DispersionSettings.parse({"reference_phase": path, "reference_group": path})
    assert (settings.reference_phase, settings.reference_group) == (((10, 3.2), (20, 3.5)), ((10, 2.9), (20, 3)))
    with pytest.raises(UsageError, match="no column of group velocity"):
        DispersionSettings.parse({"reference_group": save("period,phase_velocity\n10,3.2\n20,3.5")})


def test_aftans_prior_curve(data):
    (path,) = (data / "aftan-m14a-m17a").glob("*_PHP")
    assert curve(path) == [tuple(map(float, line.split())) for line in path.read_text().splitlines()[1:]]


@pytest.mark.parametrize(
    "text",
    [
        LIST,
        LIST.replace(",", "\t").upper(),
        LIST.replace(",", "  "),
        "Stations of 2022\n\n" + LIST.replace(",", ";").replace(".", ",").replace("-", "\u2212") + ";;;\n",
        "#" + LIST.replace(",", " | "),
        'Lon (°E),Lat (°N),Name,Height [m],Site\n-98.25,38.5,KS.007.00,"1,523.5","Barn, north"\n7,-3.125,KS.NA.10,2,\n',
    ],
)
def test_a_station_list_gives_the_clean_result(text):
    assert is_station_list(text)
    rows = [(row.station, row.latitude, row.longitude, row.elevation) for row in listed_epochs(text)]
    assert rows == [("KS.007.00", 38.5, -98.25, 1523.5), ("KS.NA.10", -3.125, 7, 2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("KS.A,38.5,28.25\nKS.B,38.6,28.35", "no header"),
        ("station,lat,lon\nA,7649794,366571", "Line 2 gives the latitude as 7649794"),
        ("station,lat,lon (W)\nA,38.5,98.25", "unknown unit 'w'"),
        ("station,lat,lon\nA,38.5,98\nA,38.6,98", r"Lines 2 and 3 differ on \.A"),
        ("station,lat,lon\nks.a,38.5,98\nKS.A,38.6,98", r"Lines 2 and 3 differ on KS\.A"),
        ("station,lat,lon\nA,38.5,98\nTotal,38.5,98", "totals"),
    ],
)
def test_an_ambiguous_station_list_gets_its_cause(text, message):
    with pytest.raises(UnusableFileError, match=message):
        listed_epochs(text)


@SEEDED
@given(
    rows=st.lists(st.tuples(*2 * [st.floats(1e-3, 1e4)]), min_size=1, max_size=5),
    style=st.sampled_from([(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ","), ("  ", "."), (" ", ",")]),
    header=st.sampled_from([[], ["period", "velocity"], ["Vel [km/s]", "PERIOD (s)"]]),
    title=st.sampled_from(["", "A prior curve\n\n", "# of 2005\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_any_curve_in_any_style_comes_back(save, rows, style, header, title, encoding, end):
    order = -1 if "PERIOD (s)" in header else 1
    lines = [header, *([repr(value).replace(".", style[1]) for value in row[::order]] for row in rows)]
    assert curve(save((title + end.join(map(style[0].join, lines))).encode(encoding))) == rows


@SEEDED
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 170), st.integers(0, 4), st.text("\"'\\\n\t\0,;|.-=[]{}# e19\u201c\ufffd", max_size=4)
        ),
        max_size=5,
    )
)
def test_any_mistyping_ends_in_a_result_or_a_message(save, edits):
    readers = {
        PROJECT: lambda text: load_project(save(text)),
        "period,velocity\n6,3.125\n7.5,3.25\n": lambda text: curve(save(text)),
        "6 3.125\n7.5 3.25\n": lambda text: curve(save(text)),
        LIST: listed_epochs,
    }
    for text, read in readers.items():
        for place, length, typed in edits:
            place %= len(text) + 1
            text = text[:place] + typed + text[place + length :]
        assert_result_or_message(read, text)


KEYS = [
    (name, key)
    for name, field in project_class().model_fields.items()
    for table in getattr(field.annotation, "__args__", [field.annotation])
    for key in getattr(table, "model_fields", ())
]
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.dates() | st.text(max_size=4) | st.sampled_from([1e308, 5e-324]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=1),
    max_leaves=4,
)


@settings(SEEDED, max_examples=30)
@given(value=VALUES)
def test_any_value_of_any_key_ends_in_a_result_or_a_message(value):
    for table, key in KEYS:
        values = {"data": {"paths": "a"}, "records": {"sampling_rate": 2}, "correlate": {}}
        assert_result_or_message(parse_project, values | {table: values.get(table, {}) | {key: value}})


def assert_result_or_message(read, source):
    try:
        outcome = read(source)
    except UsageError as error:
        outcome = str(error).partition("\n")[2]  # the advice
    except UnusableFileError as error:
        outcome = str(error).split(". ", 2)[2]
    assert outcome
