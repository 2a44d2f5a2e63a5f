"""The faults of real archives, each with the values that must come out."""

import numpy as np
import obspy
import pytest
import scipy.signal
from obspy.core.inventory import Response

from ambient_dask import AmbientDaskError, UsageError, correlate, read_records
from tests.support import DAY, START, Tones, band_passed, computing_nothing, peak_lag, write_inventory, write_trace

GROUND = Tones((0.02, 0.3))
SECONDS = np.arange(DAY, dtype=float)


def read(folder, **options):
    return read_records(folder, **{"sampling_rate": 1, "remove_response": False} | options).compute()


def trace(records, component="Z", station=0):
    return records.waveform.sel(component=component).values[station, 0]


def assert_ground(values, expected, span=slice(100, -100), tolerance=5e-3):
    np.testing.assert_allclose(values[span], expected[span], atol=tolerance)


def test_reading_is_lazy_and_names_play_no_part(tmp_path):
    write_trace(tmp_path / "YY.WRONG.BHE.1999.001.sac", GROUND(SECONDS))
    with computing_nothing():
        records = read_records(tmp_path, remove_response=False)
    assert records.station.values.tolist() == ["XX.A"]
    assert records.waveform.dims == ("station", "component", "time", "sample")
    assert records.time.values[0] == np.datetime64("2024-01-01")
    assert_ground(trace(records), GROUND(SECONDS))


def test_a_known_delay_survives_rates_offsets_and_gaps(tmp_path):
    ground, delay = Tones((0.2, 1.6), count=60), 1.2345
    for name, rate, late, offset, shift in (("A", 100, 0.0037, 8e6, 0), ("B", 40, 0.0695, -3e7, delay)):
        for start, stop in ((0, 1300), (1303, 2500), (2800, 4000)):
            times = late + 0.011 * bool(start) + np.arange(start * rate, stop * rate) / rate
            counts = np.rint(1000 * ground(times - shift) + offset).astype("i4")
            write_trace(tmp_path / f"{name}{start}", counts, times[0], rate, f"XX.{name}..HHZ")
    records = read(tmp_path, sampling_rate=5)
    assert np.nanmax(np.abs(records.waveform)) < 6000
    result = correlate(records, band=[0.2, 1.6], window=300, max_lag=20, whitening="none").compute()
    assert peak_lag(result.ccf[0, 0, 0]) == pytest.approx(delay, abs=0.01 / 5)


def test_days_are_cut_from_long_files_and_joined_from_short_ones(tmp_path):
    times = np.arange(-3000, 2 * DAY, dtype=float) + 0.3
    write_trace(tmp_path / "long" / "all", GROUND(times), times[0])
    for part in np.array_split(times, 30):
        write_trace(tmp_path / "short" / str(part[0]), GROUND(part), part[0])
    long, short = (read(tmp_path / name, start="2024-01-01") for name in ("long", "short"))
    np.testing.assert_array_equal(long.waveform, short.waveform)
    assert_ground(long.waveform.values[0, 0, 1], GROUND(SECONDS + DAY))


def test_a_slightly_different_rate_keeps_its_true_times(tmp_path):
    for start, rate in ((0, 4.0), (DAY / 2, 4.0 + 2**-16)):
        times = start + np.arange(2 * DAY) / rate
        write_trace(tmp_path / str(start), GROUND(times), start, rate)
    assert_ground(trace(read(tmp_path)), GROUND(SECONDS))


def test_records_that_drift_are_put_at_their_stamps(tmp_path):
    times = SECONDS + 3.0 * (SECONDS / DAY) ** 2
    parts = [write_trace(tmp_path / "one", GROUND(t).astype("f4"), t[0]).read_bytes() for t in times.reshape(-1, 960)]
    (tmp_path / "one").write_bytes(b"".join(parts))
    assert len(obspy.read(tmp_path / "one")) == 1
    assert_ground(trace(read(tmp_path)), GROUND(SECONDS), slice(100, -1000))


def test_sac_and_miniseed_copies_agree(tmp_path):
    samples = GROUND(np.arange(250 * 2000) / 250).astype("f4")
    write_trace(tmp_path / "a", samples, 7.002, 250, "XX.A..HHZ")
    write_trace(tmp_path / "b", samples, 7.002, 250, "XX.B..HHZ", sac={})
    records = read(tmp_path)
    np.testing.assert_allclose(trace(records, station=0), trace(records, station=1), atol=1e-6)


def test_duplicates_count_once_and_a_disagreement_is_a_gap(tmp_path):
    ground = GROUND(SECONDS)
    write_trace(tmp_path / "day", ground)
    write_trace(tmp_path / "again", ground[1000:9000], 1000)
    write_trace(tmp_path / "other", ground[20000:20500] + 1, 20000)
    records = read(tmp_path)
    assert np.flatnonzero(np.isnan(trace(records))).tolist() == list(range(20000, 20500))
    assert_ground(trace(records), ground, slice(0, 20000))
    assert "500 s left out (overlaps that disagree)" in records.notes.item()


def test_short_gaps_are_bridged_without_a_step_and_long_ones_stay(tmp_path):
    for start, stop, offset in ((0, 30000, 1e6), (30004, 50000, 1.1e6), (50600, DAY, -2e6)):
        write_trace(tmp_path / str(start), GROUND(SECONDS[start:stop]) + offset, start)
    values = trace(read(tmp_path))
    assert np.flatnonzero(np.isnan(values)).tolist() == list(range(50000, 50600))
    assert np.nanmax(np.abs(values)) < 8


def test_nan_and_flat_spans_are_left_out_with_their_reasons(tmp_path):
    samples = GROUND(SECONDS)
    samples[1000:1100], samples[5000:9000] = np.nan, 0
    write_trace(tmp_path / "a", samples)
    records = read(tmp_path)
    assert np.isnan(trace(records)).sum() == 4100
    assert "100 s left out (not a number)" in records.notes.item()
    assert "4000 s left out (flat)" in records.notes.item()


def test_broken_files_give_what_they_can_and_are_listed(tmp_path):
    counts = np.rint(1000 * GROUND(SECONDS)).astype("i4")
    whole = write_trace(tmp_path / "cut", counts, reclen=512).read_bytes()
    (tmp_path / "cut").write_bytes(whole[:5120] + bytes(512) + whole[5632 : len(whole) // 2 + 100])
    sac = write_trace(tmp_path / "cut.sac", counts.astype("f4"), name="XX.B..LHZ", sac={})
    sac.write_bytes(sac.read_bytes()[: 632 + 4 * 5000])
    (tmp_path / "empty").touch()
    (tmp_path / "notes.txt").write_text("field notes")
    records = read(tmp_path)
    assert 0.45 * DAY < np.isfinite(trace(records)).sum() < 0.51 * DAY
    assert_ground(trace(records) / 1000, counts / 1000, slice(5000, 35000))
    assert np.isfinite(trace(records, station=1)).sum() == 5000
    listed = "\n".join(records.attrs["skipped"])
    for reason in ("cut: cut off or damaged", "5000 of 86400", "empty: empty file", "notes.txt: not miniSEED"):
        assert reason in listed


def test_a_file_that_cannot_be_read_is_a_failure(tmp_path):
    path = write_trace(tmp_path / "a", GROUND(SECONDS))
    records = read_records(tmp_path, remove_response=False)
    path.unlink()
    with pytest.raises(FileNotFoundError):
        records.compute()
    write_trace(tmp_path / "b", GROUND(SECONDS))
    path.symlink_to(tmp_path / "unmounted")
    with pytest.raises(AmbientDaskError, match="a cannot be read"):
        read_records(tmp_path, remove_response=False)


def test_codes_are_read_as_they_are_meant(tmp_path):
    for i, name in enumerate(["xx.a.00.lhz", "XX.A.10.LHZ", "XX.B.--.LHZ", ".C..LHZ", ".D..LHZ"]):
        write_trace(tmp_path / str(i), GROUND(SECONDS[:500]), name=name)
    write_inventory(tmp_path / "xml", [{"name": "YY.C..LHZ", "latitude": 12}])
    records = read(tmp_path)
    assert sorted(records.station.values) == [".D", "XX.A.00", "XX.A.10", "XX.B", "YY.C"]
    assert records.latitude.sel(station="YY.C") == 12


def test_the_choice_between_sensors_is_stated_and_recorded(tmp_path):
    for code, rate in (("HHZ", 10), ("BHZ", 4), ("BNZ", 2), ("VHZ", 0.1)):
        write_trace(tmp_path / code, GROUND(np.arange(2000 * rate) / rate), rate=rate, name=f"XX.A..{code}")
    assert read(tmp_path).channels.item() == "BHZ"
    assert read(tmp_path, channels=["HH?", "BH?"]).channels.item() == "HHZ"
    assert "VHZ: 2024-01-01: sampled more slowly" in read(tmp_path).attrs["skipped"][0]


def test_each_epoch_is_turned_by_its_own_azimuth_and_dip(tmp_path):
    up, north, east = (Tones((0.02, 0.3), seed=seed)(SECONDS) for seed in range(3))
    azimuth = np.where(SECONDS < 40000, 238, 10)
    epochs = [{"name": "XX.A..LHZ", "azimuth": 0, "dip": 90}]
    write_trace(tmp_path / "Z", -up)
    for code, turn in (("LHN", 0), ("LHE", 90)):
        angle = np.radians(azimuth + turn)
        write_trace(tmp_path / code, north * np.cos(angle) + east * np.sin(angle), name=f"XX.A..{code}")
        epochs.append({"name": f"XX.A..{code}", "azimuth": 238 + turn, "dip": 0, "end_date": START + 40000})
        epochs.append({"name": f"XX.A..{code}", "azimuth": 10 + turn, "dip": 0, "start_date": START + 40000})
    records = read(tmp_path, inventory=write_inventory(tmp_path / "xml", epochs))
    for letter, expected in zip("ZNE", (up, north, east), strict=True):
        assert_ground(trace(records, letter), expected)


def test_horizontals_of_unknown_azimuth_keep_their_numbers(tmp_path):
    for code in ("LH1", "LH2", "LDH"):
        write_trace(tmp_path / code, GROUND(SECONDS), name=f"XX.A..{code}")
    write_trace(tmp_path / "lone", GROUND(SECONDS), name="XX.B..LHN")
    records = read(tmp_path)
    has = np.isfinite(records.waveform).all(["time", "sample"])
    assert ["".join(records.component.values[row]) for row in has.values] == ["12P", "N"]


def test_a_change_of_gain_is_split_and_an_overlap_reported(tmp_path):
    write_trace(tmp_path / "a", GROUND(SECONDS) * np.where(SECONDS < 50000, 100, 400))
    write_trace(tmp_path / "b", GROUND(SECONDS), name="XX.B..LHZ")
    first = {"name": "XX.A..LHZ", "gain": 100, "start_date": START - DAY, "end_date": START + 60000}
    second = {"name": "XX.A..LHZ", "gain": 400, "start_date": START + 50000}
    records = read(tmp_path, inventory=write_inventory(tmp_path / "xml", [first, second]), remove_response=True)
    assert records.station.values.tolist() == ["XX.A"]
    assert_ground(trace(records), GROUND(SECONDS), tolerance=0.1)
    listed = "\n".join(records.attrs["skipped"])
    assert "XX.A LHZ: 2024-01-01: epochs overlap" in listed
    assert "XX.B LHZ: 2024-01-01: no response" in listed


@pytest.mark.parametrize(("units", "order", "metres"), [("M/S", 0, 1), ("M/S**2", 1, 1), ("NM", -1, 1e-9)])
def test_the_response_comes_off_in_metres_per_second(tmp_path, units, order, metres):
    zeros, poles = [0j, 0j], [-0.3 + 0.3j, -0.3 - 0.3j]
    s = 2j * np.pi * GROUND.frequencies
    gain = scipy.signal.freqs_zpk(zeros, poles, 1, s.imag)[1] * s**order / metres
    counts = np.real(gain @ np.exp(np.outer(s, SECONDS) + 1j * GROUND.phases[:, None])) * np.sqrt(2 / len(s))
    write_trace(tmp_path / "a", counts)
    response = Response.from_paz(zeros, poles, 1.0, 0.45, "M/S", "COUNTS", 0.45)
    response.response_stages[0].input_units = response.instrument_sensitivity.input_units = units
    inventory = write_inventory(tmp_path / "xml", [{"name": "XX.A..LHZ", "response": response}])
    values = band_passed(trace(read(tmp_path, inventory=inventory, remove_response=True)), (0.015, 0.35), 1)
    assert_ground(values, band_passed(GROUND(SECONDS), (0.015, 0.35), 1), slice(2000, -2000))


@pytest.mark.filterwarnings("ignore:readMSEEDBuffer")
def test_a_real_response_comes_off_as_in_obspy(data):
    volume = min((data / "california-2005" / "seed").glob("D.2005.094*"))
    ours = trace(read(volume, stations="TA.Q04C", remove_response=True))
    (theirs,) = obspy.read(volume).select(station="Q04C")
    theirs.detrend().remove_response(obspy.read_inventory(volume, "SEED"), water_level=None)
    ours, theirs = (band_passed(values[:DAY], (0.01, 0.3), 1) for values in (ours, theirs.data))
    assert_ground(ours, theirs, slice(6000, -6000), 0.01 * theirs.std())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": "BH?"}, "hold LHZ.*not in data.channels.*Widen data.channels"),
        ({"start": "2025-01-01"}, "2024-01-01 to 2024-01-01.*Widen data.start"),
        ({"sampling_rate": 20}, "Lower records.sampling_rate"),
        ({"remove_response": True}, "1 channel-days: no response.*remove_response = false"),
    ],
)
def test_when_nothing_is_left_the_filter_is_named(tmp_path, options, message):
    write_trace(tmp_path / "a", GROUND(SECONDS[:500]))
    with pytest.raises(UsageError, match=f"(?s){message}"):
        read(tmp_path, **options)


@pytest.mark.parametrize("vertical", ["LHZ", "LHU", "LH3", "U"])
def test_a_vertical_goes_by_any_of_its_names(tmp_path, vertical):
    write_trace(tmp_path / "a", GROUND(SECONDS), name=f"XX.A..{vertical}", sac={})
    assert_ground(trace(read(tmp_path)), GROUND(SECONDS))


def test_u_beside_v_and_w_is_no_vertical(tmp_path):
    up, north, east = (Tones((0.02, 0.3), seed=seed)(SECONDS) for seed in range(3))
    epochs = []
    for letter, azimuth in zip("UVW", (270, 30, 150), strict=True):
        level = north * np.cos(np.radians(azimuth)) + east * np.sin(np.radians(azimuth))
        write_trace(tmp_path / "data" / letter, (up + np.sqrt(2) * level) / np.sqrt(3), name=f"XX.A..LH{letter}")
        epochs.append({"name": f"XX.A..LH{letter}", "azimuth": azimuth, "dip": -35.2644})
    with pytest.raises(UsageError, match="3 channel-days: unknown orientation"):
        read(tmp_path / "data")
    records = read(tmp_path / "data", inventory=write_inventory(tmp_path / "xml", epochs))
    for letter, expected in zip("ZNE", (up, north, east), strict=True):
        assert_ground(trace(records, letter), expected)


def test_sac_files_of_one_day_are_each_turned_by_their_own_azimuth(tmp_path):
    north, east = (Tones((0.02, 0.3), seed=seed)(SECONDS) for seed in range(2))
    for i, (part, azimuth) in enumerate([(slice(0, 30000), 20), (slice(30000, 60000), 238), (slice(60000, DAY), 20)]):
        for code, angle in (("LH1", azimuth), ("LH2", azimuth + 90)):
            samples = north[part] * np.cos(np.radians(angle)) + east[part] * np.sin(np.radians(angle))
            header = {"cmpaz": angle, "cmpinc": 90}
            write_trace(tmp_path / f"{code}.{-i}", samples, part.start, name=f"XX.A..{code}", sac=header)
    records = read(tmp_path)
    assert_ground(trace(records, "N"), north)
    assert_ground(trace(records, "E"), east)


def test_a_sac_inclination_counts_from_straight_up(tmp_path):
    for station, inclination in (("A", 0), ("B", 180)):
        write_trace(tmp_path / station, GROUND(SECONDS), name=f"XX.{station}..LHZ", sac={"cmpinc": inclination})
    records = read(tmp_path)
    assert_ground(trace(records, station=0), GROUND(SECONDS))
    assert_ground(trace(records, station=1), -GROUND(SECONDS))


def test_the_part_of_a_day_without_a_response_is_left_out(tmp_path):
    write_trace(tmp_path / "a", GROUND(SECONDS[:5000]))
    write_inventory(tmp_path / "xml", [{"name": "XX.A..LHZ", "start_date": START + 2000}])
    records = read(tmp_path, remove_response=True)
    assert np.flatnonzero(np.isfinite(trace(records))).tolist() == list(range(2000, 5000))
    assert "2000 s left out (no response)" in records.notes.item()


def test_zeros_for_an_unknown_direction_give_way_to_the_letter(tmp_path):
    write_trace(tmp_path / "a", GROUND(SECONDS), name="XX.A..LHN", sac={"cmpaz": 0, "cmpinc": 0})
    records = read(tmp_path)
    assert_ground(trace(records, "N"), GROUND(SECONDS))
    assert "cannot be true" in records.notes.item()


def test_an_interval_over_a_second_and_days_years_apart(tmp_path):
    ground, times = Tones((0.002, 0.03)), np.arange(0, DAY, 10.0)
    for day in (0, -1500):
        write_trace(tmp_path / str(day), ground(times + day + 3), day * DAY + 3, 0.1, "XX.A..VHZ")
    records = read_records(tmp_path, remove_response=False)
    assert (records.sampling_rate, records.sizes["time"], records.attrs["skipped"]) == (0.1, 1501, [])
    for day in (0, -1500):
        assert_ground(records.waveform[0, 0, day - 1].values, ground(times + day), tolerance=0.02)


@pytest.mark.parametrize(("date", "seconds"), [("1970-01-01", DAY), ("2099-06-01", DAY), ("2004-05-01", 900)])
def test_a_stray_date_does_not_stretch_the_time_axis(tmp_path, date, seconds):
    write_trace(tmp_path / "a", GROUND(SECONDS))
    write_trace(tmp_path / "b", GROUND(SECONDS[:seconds]), obspy.UTCDateTime(date) - START)
    records = read_records(tmp_path, remove_response=False)
    assert records.sizes["time"] == 1
    assert records.attrs["skipped"][0].startswith(f"XX.A LHZ: {date}: dated far from all other data")
    assert str(read(tmp_path, start=date, end=date).time.values[0]).startswith(date)


def test_drift_is_followed_in_a_file_of_mixed_channels_rates_and_encodings(tmp_path):
    times = SECONDS + 3.0 * (SECONDS / DAY) ** 2
    parts = []
    for i, record_times in enumerate(times.reshape(-1, 900)):
        counts = np.rint(1e4 * GROUND(record_times)).astype("f4" if i == 0 else "i4")
        parts.append(write_trace(tmp_path / "one", counts, record_times[0]).read_bytes())
        if i % 16 == 5:
            parts.append(
                write_trace(tmp_path / "one", np.arange(50, dtype="i4"), record_times[0], 0.1, reclen=512).read_bytes()
            )
            parts.append(write_trace(tmp_path / "one", counts, record_times[0], name="XX.B..LHZ").read_bytes())
    (tmp_path / "one").write_bytes(b"".join(parts))
    assert_ground(trace(read(tmp_path)) / 1e4, GROUND(SECONDS), slice(100, -1000))


def test_a_record_thousands_of_times_faster_than_the_grid(tmp_path):
    ground = Tones((0.002, 0.015), count=3)
    write_trace(tmp_path / "a", ground(np.arange(250 * 6000) / 250).astype("f4"), rate=250, name="XX.A..HHZ")
    expected = scipy.signal.detrend(ground(20.0 * np.arange(300)))
    assert_ground(trace(read(tmp_path, sampling_rate=0.05))[:300], expected, slice(35, -35), 0.02)


def test_a_clock_that_stands_still_leaves_a_gap(tmp_path):
    record = write_trace(tmp_path / "a", np.arange(100, dtype="f4"), 5000, reclen=512).read_bytes()
    (tmp_path / "a").write_bytes(b"".join(record[:64] + np.float32(i).tobytes() + record[68:] for i in range(3000)))
    write_trace(tmp_path / "b", GROUND(SECONDS))
    assert np.flatnonzero(np.isnan(trace(read(tmp_path)))).tolist() == list(range(5000, 5100))


def test_a_day_of_mostly_gaps_keeps_its_good_windows_and_spares_the_others(tmp_path):
    for name in "AB":
        write_trace(tmp_path / "whole" / name, GROUND(SECONDS), name=f"XX.{name}..LHZ")
    write_trace(tmp_path / "whole" / "flat", np.full(DAY, 7, "i4"), name="XX.D..LHZ")
    for start, stop in [(7200, 10800), *((start, start + 200) for start in range(20000, 80000, 3000))]:
        write_trace(tmp_path / "whole" / str(start), GROUND(SECONDS[start:stop]), start, name="XX.C..LHZ")
    records = read(tmp_path)
    result = correlate(records, band=[0.02, 0.3], overlap=0, max_lag=50).compute().isel(component=0, time=0)
    assert result.windows.sel(pair=["XX.A-XX.B", "XX.A-XX.C", "XX.A-XX.D"]).values.tolist() == [48, 2, 0]
    assert result.ccf.sel(pair="XX.A-XX.D").isnull().all()
    assert "86400 s left out (flat)" in records.notes.sel(station="XX.D").item()


def test_a_short_or_missing_horizontal_leaves_zz_as_it_is(tmp_path):
    for name, latitude, lengths in (("A", 45, (DAY, DAY, DAY)), ("B", 46, (DAY, DAY, 18000)), ("C", 47, (DAY, DAY))):
        for seed, (letter, length) in enumerate(zip("ZNE", lengths, strict=False)):
            samples, header = Tones((0.02, 0.3), seed=seed)(SECONDS[:length]), {"stla": latitude, "stlo": latitude}
            write_trace(tmp_path / (name + letter), samples, name=f"XX.{name}..LH{letter}", sac=header)
    result = correlate(read(tmp_path), band=[0.02, 0.3], overlap=0, max_lag=50, components=["ZZ", "RR", "NN"]).compute()
    assert result.windows.sel(pair=["XX.A-XX.B", "XX.A-XX.C"]).values[..., 0].tolist() == [[48, 10, 48], [48, 0, 48]]
    np.testing.assert_allclose(result.ccf[0, 0], result.ccf[1, 0], atol=1e-6)


def test_odd_and_missing_coordinates(tmp_path):
    places = {"A": (0, 179.5), "B": (0, 180.5), "C": (0, -179.5), "D": None, "E": (60, 10), "F": (60, 100)}
    for name, place in places.items():
        header = dict(zip(["stla", "stlo"], place or (), strict=False))
        write_trace(tmp_path / name, GROUND(SECONDS[:4000]), name=f"XX.{name}..LHZ", sac=header)
    records = read(tmp_path)
    pairs = correlate(records)
    across, same, lost, far = (pairs.sel(pair=f"XX.{a}-XX.{b}") for a, b in ("AB", "BC", "AD", "EF"))
    assert (across.distance, across.azimuth, across.back_azimuth) == pytest.approx((111.319, 90, 270), abs=1e-3)
    assert same.distance == 0
    assert np.isnan(lost.distance)
    on_a_sphere = np.degrees(np.arctan(1 / np.sin(np.radians(60))))
    assert (far.azimuth, far.back_azimuth) == pytest.approx((on_a_sphere, 360 - on_a_sphere), abs=0.05)
    with pytest.raises(UsageError, match=r"none for XX\.D"):
        correlate(records, max_distance=500)


@pytest.mark.parametrize("content", [b"", b"notes", None])
def test_a_file_that_changes_after_the_scan_is_a_failure(tmp_path, content):
    path = write_trace(tmp_path / "a", GROUND(SECONDS))
    records = read_records(tmp_path, remove_response=False)
    write_trace(path, -GROUND(SECONDS)) if content is None else path.write_bytes(content)
    with pytest.raises(AmbientDaskError, match="a has changed since it was scanned"):
        records.compute()
