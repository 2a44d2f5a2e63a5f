"""`fetch` against a server on loopback that follows the FDSN specification, and misbehaves on request."""

import gzip
import io
import threading
import time
from email.utils import formatdate
from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np
import obspy
import pytest
import xarray as xr
from obspy import Trace, UTCDateTime
from obspy.clients.fdsn.header import URL_MAPPINGS
from obspy.core.inventory import Channel, Inventory, Network, Station
from typer.testing import CliRunner

from ambient_dask.archive.fdsn import service as fdsn_service
from ambient_dask.archive.fdsn.settings import FetchSettings
from ambient_dask.cli import app
from ambient_dask.errors import UsageError
from ambient_dask.synthetic.files import flat_response
from tests.support import DAY, START

RATE, GAIN = 0.1, 1000.0
PLACES = {"XX.A.": (45, 10), "XX.B.00": (45.5, 10.5), "YY.EAST.": (-17, 179.5), "YY.WEST.": (-17, -179.5)}
REQUIRED = {"network", "station", "location", "channel", "starttime", "endtime"}
REQUIRED_OF_STATION = REQUIRED | {"level", "minlatitude", "maxlatitude", "minlongitude", "maxlongitude"}


class Centre(ThreadingHTTPServer):
    """Holds three days from `start`. `trouble(query)` may return a status with headers, or a way to spoil the body."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.places, self.channels, self.start, self.restricted = dict(PLACES), ["LHZ"], START, set()
        self.trouble, self.log, self.delay = lambda query: None, [], 0
        self.open, self.most_open, self.lock = 0, 0, threading.Lock()

    def samples(self, name):
        return np.random.default_rng(list(name.encode())).integers(-999, 999, int(3 * DAY * RATE), np.int32)

    def asked(self, service="dataselect"):
        return [query for query in self.log if query["service"] == service]

    def matching(self, query):
        for name, (latitude, longitude) in self.places.items():
            for channel in self.channels:
                network, rest = name.split(".", 1)
                station, location = rest.rsplit(".", 1)
                codes = {"network": network, "station": station, "location": location or "--", "channel": channel}
                if all(
                    any(fnmatchcase(c, p) for p in query.get(key, "*").split(",")) for key, c in codes.items()
                ) and all(
                    float(query.get(f"min{key}", -180)) <= value <= float(query.get(f"max{key}", 180))
                    for key, value in (("latitude", latitude), ("longitude", longitude))
                ):
                    yield codes | {"location": location}, latitude, longitude

    def station(self, query):
        networks = []
        for codes, *place in self.matching(query):
            channel = Channel(codes["channel"], codes["location"], *place, 0, 0, 0, -90, sample_rate=RATE)
            channel.start_date = self.start
            channel.restricted_status = "closed" if codes["station"] in self.restricted else "open"
            channel.response = flat_response(GAIN) if query["level"] == "response" else None
            channels = [channel] * (query["level"] != "station")
            networks.append(Network(codes["network"], [Station(codes["station"], *place, 0, channels)]))
        if networks:
            Inventory(networks, source="tests").write(body := io.BytesIO(), format="STATIONXML")
            return body.getvalue()

    def dataselect(self, query):
        body = io.BytesIO()
        for codes, *_ in self.matching(query):
            trace = Trace(self.samples(".".join(codes.values())), codes | {"starttime": self.start, "delta": 1 / RATE})
            trace.trim(UTCDateTime(query["starttime"]), UTCDateTime(query["endtime"]), nearest_sample=False)
            if len(trace):
                trace.write(body, format="MSEED", reclen=512)
        return body.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        centre, address = self.server, urlsplit(self.path)
        _, root, service, version, method = address.path.split("/")
        parameters = dict(parse_qsl(address.query))
        query = parameters | {"service": service if method == "query" else method, "at": time.time()}
        with centre.lock:
            centre.log.append(query)
            centre.open += 1
            centre.most_open = max(centre.most_open, centre.open)
            trouble = centre.trouble(query)
        time.sleep(centre.delay)
        with centre.lock:
            centre.open -= 1
            if (root, version) != ("fdsnws", "1") or set(parameters) - (
                REQUIRED_OF_STATION if service == "station" else REQUIRED
            ):
                trouble = 400, {}
            if not isinstance(trouble, tuple):
                body = getattr(centre, service)(query) if method == "query" else b"1.1.0"
        if isinstance(trouble, tuple):
            return self.reply(*trouble, b"" if trouble[0] == 204 else b"Error")
        if not body:
            return self.reply(204, {}, b"")
        headers, body = {
            None: ({"Content-Length": len(body)}, body),
            "cut": ({"Content-Length": len(body)}, body[:1024]),
            "cut chunks": ({"Transfer-Encoding": "chunked"}, b"400\r\n" + body[:1024] + b"\r\n"),
            "cut in a record": ({}, body[:1300]),
            "cut between records": ({}, body[:1024]),
            "gzip": ({"Content-Encoding": "gzip"}, packed := gzip.compress(body, 1)),
            "cut gzip": ({"Content-Encoding": "gzip"}, packed[:1024]),
            "empty": ({"Content-Length": 0}, b""),
            "page": ({}, b"<html>Down for maintenance</html>" * 100),
            "other channel": ({}, body.replace(b"LHZ", b"LHE")),
        }[trouble]
        return self.reply(200, headers, body)

    def reply(self, status, headers, body):
        self.send_response(status)
        for key, value in headers.items():
            self.send_header(key, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def centre(monkeypatch):
    monkeypatch.setattr(fdsn_service, "FIRST_WAIT", 0.01)
    with Centre() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def fetch(centre, tmp_path):
    def fetch(*options, stations='"XX.*"', dates="start = 2024-01-01\nend = 2024-01-02", data="", table="", status=0):
        (tmp_path / "project.toml").write_text(
            f'[data]\npaths = ["sds"]\nstations = [{stations}]\n{dates}\n{data}\n'
            f'[fetch]\nservice = "http://127.0.0.1:{centre.server_port}"\n{table}\n'
        )
        centre.log.clear()
        result = CliRunner().invoke(app, ["fetch", str(tmp_path / "project.toml"), *options], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return fetch


def files(folder):
    return sorted(path.name for path in (folder / "sds").glob("2*/*/*/*.D/*"))


def is_day(query, station="A", day="2024-01-02"):
    return query["service"] == "dataselect" and query["station"] == station and query["starttime"].startswith(day)


def assert_whole(centre, folder):
    """Read with ObsPy, from where SDS has it."""
    [trace] = obspy.read(folder / "sds/2024/XX/A/LHZ.D/XX.A..LHZ.D.2024.002").merge()
    assert trace.stats.starttime == START + DAY
    np.testing.assert_array_equal(trace.data, centre.samples("XX.A..LHZ").reshape(3, -1)[1])


def test_run_reads_what_fetch_writes(centre, fetch, run, tmp_path):
    assert "4 fetched" in fetch(data='inventory = ["stations.xml"]')
    assert_whole(centre, tmp_path)
    assert "Skipped" not in run(tmp_path / "project.toml")
    records = xr.open_zarr(tmp_path / "out/records.zarr", chunks=None)
    assert records.station.values.tolist() == ["XX.A", "XX.B.00"]
    assert records.latitude.values.tolist() == [45, 45.5]
    ours, counts = records.waveform.values[1, 0].ravel(), centre.samples("XX.B.00.LHZ")[: int(2 * DAY * RATE)]
    assert np.corrcoef(ours, counts)[0, 1] > 0.95
    assert ours.std() == pytest.approx(counts.std() / GAIN, rel=0.1)


def test_a_second_fetch_gets_only_what_is_missing(centre, fetch, tmp_path):
    centre.trouble = lambda q: (500, {}) if is_day(q) else (204, {}) if is_day(q, "B") else None
    output = fetch(status=1)
    assert "XX.A..LHZ, 2024-01-02: the service answered 500" in output
    assert "1 with no data" in output
    assert "XX.B.00.LHZ," not in output
    assert files(tmp_path) == ["XX.A..LHZ.D.2024.001", "XX.B.00.LHZ.D.2024.001"]

    centre.trouble = lambda q: None
    assert "1 known to have no data" in fetch()
    assert [is_day(query) for query in centre.asked()] == [True]
    fetch()
    assert [query.get("level") for query in centre.log] == ["channel"]
    fetch("--recheck")
    assert [is_day(query, "B") for query in centre.asked()] == [True]
    assert len(files(tmp_path)) == 4


def test_no_data_at_all_is_said_and_is_no_failure(fetch):
    assert "the service has no data" in fetch(dates="start = 2024-02-01\nend = 2024-02-01")


def test_recent_days_are_asked_for_again(centre, fetch, tmp_path):
    today = UTCDateTime(UTCDateTime.now().date)
    centre.start = today - 6 * DAY
    centre.trouble = lambda q: (204, {}) if is_day(q, "A", str((today - 5 * DAY).date)) else None
    dates = f"start = {centre.start.date}\nend = 2200-01-01"
    fetch(stations='"A"', dates=dates)
    centre.start = today - 2 * DAY
    for _ in range(2):  # first they had no data, and then they may still grow
        fetch(stations='"A"', dates=dates)
        assert {query["starttime"][:10] for query in centre.asked()} >= {str((today - i * DAY).date) for i in range(3)}
    assert len(files(tmp_path)) == 5


def test_413_splits_the_request(centre, fetch, tmp_path):
    def trouble(query):
        if query["service"] == "dataselect":
            return (413, {}) if UTCDateTime(query["endtime"]) - UTCDateTime(query["starttime"]) > 30000 else None
        many = set(query["channel"] if query["level"] == "response" else query["station"]) & set("*,")
        return (413, {}) if many and query["level"] != "station" else None

    centre.trouble, centre.channels = trouble, ["LHZ", "LHN"]
    fetch()
    assert_whole(centre, tmp_path)
    assert len(files(tmp_path)) == 8
    assert len(obspy.read_inventory(tmp_path / "sds/stations/XX.A.xml").get_contents()["channels"]) == 2


def test_413_to_the_smallest_request_is_a_failure(centre, fetch):
    centre.trouble = lambda q: (413, {}) if is_day(q) else None
    assert "413" in fetch(status=1)
    assert len(centre.asked()) < 15


@pytest.mark.parametrize(("status", "as_date"), [(429, False), (503, True)])
def test_a_busy_service_is_left_alone_for_as_long_as_it_asks(centre, fetch, tmp_path, status, as_date):
    def trouble(query):
        if len(centre.asked()) == 1:
            return status, {"Retry-After": formatdate(query["at"] + 2, usegmt=True) if as_date else 1}

    centre.trouble = trouble
    fetch(table="connections = 1\nretries = 0", status=1)
    first, second, *_ = centre.asked()
    assert not is_day(second, "A", "2024-01-01")  # the pause holds for other requests too
    assert second["at"] - first["at"] >= 1
    fetch()
    assert len(centre.asked()) == 2
    assert len(files(tmp_path)) == 4


def test_waits_double_without_retry_after(centre, fetch, monkeypatch):
    monkeypatch.setattr(fdsn_service, "FIRST_WAIT", 0.1)
    centre.trouble = lambda q: (503, {}) if len(centre.log) <= 3 else None
    fetch()
    assert (np.diff([query["at"] for query in centre.log[:4]]) >= [0.1, 0.2, 0.4]).all()


def test_a_long_pause_or_a_dead_service_ends_the_fetch(centre, fetch):
    centre.channels = ["LHZ", "LHN", "LHE", "BHZ", "BHN", "BHE"]
    centre.trouble = lambda q: (429, {"Retry-After": 7200}) if q["service"] == "dataselect" else None
    assert "a pause of 120 minutes" in fetch(status=1)
    assert len(centre.asked()) <= 3
    centre.trouble = lambda q: (503, {}) if q["service"] != "station" else None
    assert "the service is down" in fetch(table="retries = 0\nconnections = 1", status=1)
    assert len(centre.asked()) == 6
    centre.trouble = lambda q: (503, {}) if q["service"] == "dataselect" and q["station"] == "A" else None
    assert "12 fetched" in fetch(table="retries = 0\nconnections = 1", status=1)


@pytest.mark.parametrize("way", ["cut", "cut chunks", "cut gzip", "cut in a record", "empty", "page", "other channel"])
def test_a_spoilt_body_is_a_failure_and_not_data(centre, fetch, tmp_path, way):
    centre.trouble = lambda q: way if is_day(q) else None
    assert "XX.A..LHZ, 2024-01-02: the reply" in fetch(stations='"A"', table="retries = 1", status=1)
    assert files(tmp_path) == ["XX.A..LHZ.D.2024.001"]
    centre.trouble = lambda q: way if len(centre.asked()) == 1 else None
    fetch(stations='"A"')
    assert_whole(centre, tmp_path)


def test_replies_may_be_compressed_or_redirected(centre, fetch, tmp_path):
    def trouble(query):
        if len(centre.asked()) == 1:
            parameters = {key: query[key] for key in REQUIRED}
            return 307, {"Location": f"/fdsnws/dataselect/1/query?{urlencode(parameters)}"}
        return "gzip"

    centre.trouble = trouble
    fetch(stations='"A"', dates="start = 2024-01-02\nend = 2024-01-02", table="retries = 0")
    assert_whole(centre, tmp_path)


def test_a_cut_that_http_cannot_show_is_made_up_for(centre, fetch, tmp_path):
    centre.trouble = lambda q: "cut between records" if is_day(q) else None
    fetch(stations='"A"')
    assert_whole(centre, tmp_path)


def test_metadata_cut_short_are_not_kept(centre, fetch, tmp_path):
    centre.trouble = lambda q: "cut between records" if q.get("level") == "response" else None
    assert "XX.A, metadata: the reply was cut short" in fetch(table="retries = 0", status=1)
    assert not list(tmp_path.rglob("*.xml"))


def test_a_failed_request_is_tried_again_as_often_as_retries_says(centre, fetch):
    centre.trouble = lambda q: (500, {}) if is_day(q) else (403, {}) if is_day(q, "B") else None
    fetch(table="retries = 2", status=1)
    assert sum(is_day(query) for query in centre.asked()) == 3
    assert sum(is_day(query, "B") for query in centre.asked()) == 1  # a refusal is final


def test_a_silent_service_is_given_up_after_the_timeout(centre, fetch):
    centre.delay = 0.5
    centre.handle_error = lambda *_: None  # its late reply finds the connection closed
    assert "timed out" in fetch(table="timeout = 0.05\nretries = 0", status=1)


def test_only_the_channels_of_the_project_are_fetched(centre, fetch):
    centre.channels = ["LHZ", "LHN", "LHE", "BHN"]
    fetch(stations='"A"', dates="start = 2024-01-02\nend = 2024-01-02", data='channels = ["LH[NE]"]')
    assert sorted(query["channel"] for query in centre.asked()) == ["LHE", "LHN"]


def test_connections_are_limited(centre, fetch):
    centre.delay, centre.channels = 0.1, ["LHZ", "LHN"]
    fetch(table="connections = 2")
    assert centre.most_open == 2


@pytest.mark.parametrize(
    ("stations", "region", "expected"),
    [
        ('"*"', "latitude = [45.2, 50]", {"B"}),
        ('"*"', "longitude = [179, -179]", {"EAST", "WEST"}),
        ('"*"', "longitude = [180, 181]", {"WEST"}),
        ('"*"', "centre = [-17, 179.9]\nradius = 70", {"EAST", "WEST"}),
        ('"*"', "centre = [45, 10]\nradius = 60", {"A"}),  # B is 68 km away, in a corner of the box
        ('"xx.[b-c].00", "WEST"', "", {"B", "WEST"}),
        ('"YY*"', "", {"EAST", "WEST"}),
    ],
)
def test_codes_and_regions(centre, fetch, stations, region, expected):
    centre.channels = ["LHZ", "LKO"]
    fetch(stations=stations, dates="start = 2023-12-20\nend = 2024-01-01", table=region)
    assert sorted((q["station"], q["channel"]) for q in centre.asked()) == [(s, "LHZ") for s in sorted(expected)]


def test_codes_from_the_service_stay_inside_the_archive(centre, fetch, tmp_path):
    centre.places |= {"XX.../../../OUT.": (45, 10), "XX.*.": (45, 10)}
    centre.restricted = {"B"}
    output = fetch(status=1)
    assert output.count("cannot name a file") == 2
    assert "1 restricted channels left out" in output
    assert {query["station"] for query in centre.asked()} == {"A"}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["project.toml", "sds"]


@pytest.mark.parametrize(
    ("entry", "file"), [("all.xml", "all.xml"), ("meta", "meta/stations.xml"), ("meta/*.xml", "meta/stations.xml")]
)
def test_the_inventory_grows_but_the_users_own_is_kept(centre, fetch, tmp_path, entry, file):
    data = f'inventory = "{entry}"'
    fetch(stations='"A"', data=data)
    fetch(data=data)
    assert obspy.read_inventory(tmp_path / file).get_contents()["channels"] == ["XX.A..LHZ", "XX.B.00.LHZ"]
    (tmp_path / file).write_text("edited")
    fetch(stations='"EAST"', data=data)
    assert (tmp_path / file).read_text() == "edited"


def test_a_proxy_does_not_divert_loopback(centre, fetch, monkeypatch):
    with Centre() as proxy:  # it listens and never answers
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.server_port}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert "4 fetched" in fetch(table="timeout = 10\nretries = 0")


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"dates": ""}, "data.start"),
        ({"stations": '"*"'}, "every station"),
        ({"stations": '"ZZ.*"'}, "no channel that matches"),
        ({"table": "connections = 50"}, "fetch.connections"),
        ({"table": "radius = 50"}, "fetch.centre"),
    ],
)
def test_wrong_requests_are_refused(centre, fetch, tmp_path, arguments, named):
    assert named in fetch(**arguments, status=2)
    assert not centre.asked()
    assert not (tmp_path / "sds").exists()


@pytest.mark.parametrize("table", ["", "[fetch]"])
def test_there_is_no_default_service(tmp_path, table):
    (tmp_path / "project.toml").write_text(f'[data]\npaths = "sds"\n{table}')
    result = CliRunner().invoke(app, ["fetch", str(tmp_path / "project.toml")])
    assert result.exit_code == 2
    assert "fetch.service" in result.output


@pytest.mark.parametrize("service", ["NOWHERE", "http://127.0.0.1:port"])
def test_a_service_that_is_no_address_is_refused(service):
    with pytest.raises(UsageError, match="GEOFON"):
        fdsn_service.Service(FetchSettings.parse({"service": service}))


def test_short_names_are_those_of_obspy():
    assert fdsn_service.Service(FetchSettings.parse({"service": "geofon"})).address == URL_MAPPINGS["GEOFON"]
