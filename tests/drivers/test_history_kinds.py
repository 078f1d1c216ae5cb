"""Exports that are easily misread: each is read right, or refused with the cause."""

import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import polars as pl
import pytest

from support.dialects import Read
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.zones import NONE
from weirwatch.drivers.lab.tables import read_tables

START = datetime(2025, 5, 13, tzinfo=UTC)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def times(count, minutes=5, form="%Y-%m-%d %H:%M", start=START):
    return [(start + timedelta(minutes=minutes * i)).strftime(form) for i in range(count)]


def save(*lines, name="x.csv", encoding="utf-8"):
    Path(name).write_text("\n".join([*lines, ""]), encoding)
    return Path(name)


def refusal(*paths, **hints):
    with pytest.raises(InputError) as error:
        Read(*paths, **hints)
    return str(error.value)


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    ("header", "row"),
    [("datetime\ttz_cd\tdo", "{}\tEDT\t1"), ("datetime\tdo\tTime zone", "{}\t1\t-0400")],
)
def test_midnight_is_kept_beside_a_column_of_zones(header, row, minutes):
    found = Read(save(header, *map(row.format, times(100, minutes))))
    assert found.times == times(100, minutes, start=START + timedelta(hours=4))
    assert (found.files.tags, found.warnings) == (("do",), "")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date\tTime\tDO\nMMDDYY\tHHMMSS\tmg/l", "%-m%d%y\t%-H%M%S"),
        ("Date\tTime\tDO\nMMDDYY\tHHMMSS\tmg/l", "%m%d%y\t%H%M%S"),
        ("Date (DDMMYY)\tTime\tDO", "%d%m%y\t%H:%M"),
        ("Date\tTime\tDO", "%-m%d%y\t%H:%M"),
    ],
)
@pytest.mark.parametrize("month", [4, 12])
def test_a_date_without_separators_is_no_spreadsheet_day(header, form, month):
    start = datetime(2025, month, 21, 9, tzinfo=UTC)
    found = Read(save(header, *(f"{time}\t2.5" for time in times(60, 60, form, start))))
    assert found.times == times(60, 60, start=start)


@pytest.mark.parametrize("start", [(2024, 11, 2), (2024, 3, 9)])
@pytest.mark.parametrize("minutes", [20, 60])
def test_a_clock_that_changes_overrules_the_offset_in_its_heading(start, minutes):
    start, zone = datetime(*start, 7, tzinfo=UTC), "America/Vancouver"
    moments = (start + timedelta(minutes=minutes * i) for i in range(144))
    rows = (f"{at.astimezone(ZoneInfo(zone)):%F %T},{i}" for i, at in enumerate(moments))
    path = save('"Date Time, GMT -0700",do', *rows)
    assert Read(path, zone=zone).times == times(144, minutes, start=start)
    assert "Give --timezone" in Read(path).warnings


def test_the_offset_in_a_heading_stands_if_the_clock_does_not_change():
    start = datetime(2024, 11, 2, tzinfo=UTC)
    path = save('"Date Time, GMT -0700",do', *(f"{t},1" for t in times(144, 20, start=start)))
    found = Read(path, zone="America/Vancouver")
    assert found.times == times(144, 20, start=start + timedelta(hours=7))


def stations(heading):
    rows = (f"USGS\t0{n}00\t{time}\t{n}.3\tP" for n in (2, 7) for time in times(20))
    return save(f"agency_cd\t{heading}\tdatetime\tdo\tdo_cd", *rows)


@pytest.mark.parametrize("heading", ["site_no", "Station", "DeviceID"])
def test_stations_that_have_numbers_stay_apart(heading):
    assert Read(stations(heading)).table == {"0200.do": [2.3] * 20, "0700.do": [7.3] * 20}


def test_many_readings_of_one_time_are_refused_until_a_flag_settles_them():
    path = stations("x")
    assert '--column "x=tag"' in refusal(path)
    assert "20 of 40 readings differ" in refusal(path, columns={"x": "skip"})
    assert Read(path, columns={"x": "tag"}).table["0700"] == [7.3] * 20
    assert Read(path, keep_last=True).table["do"] == [7.3] * 20


def test_files_that_overwrite_each_other_are_named_in_the_refusal():
    paths = [save("t,do", *(f"{t},{n}" for t in times(20)), name=f"{n}.csv") for n in (1, 2)]
    assert refusal(*paths).startswith("1.csv, 2.csv: 20 of 40")


def in_turn(row, count=60):
    """Two probes, near 2 and near 4, that are logged some seconds apart."""
    moments = enumerate(times(count))
    return [row.format(f"{t}:{n}0", n, 2 * n + i % 7 / 100) for i, t in moments for n in (1, 2)]


@pytest.mark.parametrize("order", [list, lambda rows: rows[::2] + rows[1::2]])
@pytest.mark.parametrize(
    ("header", "row", "tags"),
    [
        ("t,Lane,do", "{},{},{}", ("1.do", "2.do")),
        ("t,site_no,do", "{},{}.0,{}", ("1.do", "2.do")),
        ("t,Lane,do", "{:.16},{},{}", ("1.do", "2.do")),
        ("t,Reactor,do", "{},R{},{}", ("R1", "R2")),
        ("t,basin,tag,value", "{},{},do,{}", ("1.do", "2.do")),
        ("last_changed,entity_id,state", "{},do{},{}", ("do1", "do2")),
    ],
)
def test_places_stay_apart_although_their_times_differ(header, row, tags, order):
    found = Read(save(header, *order(in_turn(row))))
    assert Read(Path("x.csv"), tags=tags).files.tags == tags
    assert found.files.tags == tags and "not needed" not in "".join(found.files.notes)
    assert np.nanmax(found.values, axis=0).tolist() == [2.06, 4.06]


@pytest.mark.parametrize("row", ["{},10{},{}", "{},10{},2.5"])
def test_numbers_that_take_turns_under_an_unknown_heading_are_refused(row):
    path = save("t,Pos,do", *in_turn(row))
    assert '--column "Pos=tag"' in refusal(path)
    assert Read(path, columns={"Pos": "tag"}).files.tags == ("101", "102")
    for hints in {"columns": {"Pos": "value"}}, {"tags": ("Pos", "do")}:
        assert Read(path, **hints).files.tags == ("Pos", "do")


def test_a_pump_that_starts_and_stops_is_no_label():
    rows = (f"{t},{i % 2},{i % 2 * (400 + i % 7)}" for i, t in enumerate(times(99)))
    assert Read(save("t,pump,flow", *rows)).files.tags == ("pump", "flow")


def test_a_phase_that_the_only_reading_follows_is_asked_about():
    rows = (f"{t},{'fill,400' if i // 3 % 2 else 'idle,0'}" for i, t in enumerate(times(99)))
    assert '--column "phase=skip"' in refusal(save("t,phase,flow", *rows))


def test_tables_that_take_turns_under_one_heading_are_refused():
    rows = in_turn("{0},{2}")
    path = save("Tag: a", "t,Value", *rows[::2], "Tag: b", "t,Value", *rows[1::2])
    assert refusal(path).startswith("x.csv:64: another table")


def test_headings_that_one_space_parts_stay_over_their_readings():
    rows = (f"{time}  14.5   0.35" for time in times(9))
    found = Read(save("      Date  Time  Temp SpCond", *rows))
    assert found.table == {"Temp": [14.5] * 9, "SpCond": [0.35] * 9}


def test_things_that_take_turns_under_an_unknown_heading_are_refused():
    path = save("t,x,do,no3", *in_turn("{0},R{1},{2},{2}"))
    assert '--column "x=tag"' in refusal(path)
    assert Read(path, columns={"x": "tag"}).files.tags == ("R1.do", "R1.no3", "R2.do", "R2.no3")
    assert Read(path, columns={"x": "skip"}).files.tags == ("do", "no3")


@pytest.mark.parametrize("tank", ["Tank", "Tank (cm)"])
def test_a_tanks_level_and_a_phase_tell_no_things_apart(tank):
    noise = np.random.default_rng(0).normal(2, 0.1, 400)
    rows = (f"{t},{i // 3 % 5},{'AB'[i % 2]}x,{noise[i]:.2f}" for i, t in enumerate(times(400)))
    assert Read(save(f"t,{tank},Phase,do", *rows)).files.tags == ("Tank", "do")


def test_files_that_take_turns_are_refused_unless_they_are_of_one_probe():
    rows = in_turn("{0},{2}")
    paths = [save("t,do", *rows[n::2], name=f"{n}.csv") for n in (0, 1)]
    assert refusal(*paths).startswith("0.csv, 1.csv: do jumps")
    assert len(Read(*paths, keep_last=True).times) == 120
    paths = [save("t,do", *rows[n::4], name=f"{n}.csv") for n in (0, 2)]
    assert len(Read(*paths).times) == 60


@pytest.mark.parametrize(
    ("title", "first", "warns"),
    [
        ("Exported 2025-06-20 10:00 UTC", "2025-05-12 22:00", False),
        ("Time zone: (UTC+01:00) Amsterdam", "2025-05-12 22:00", True),
        ("Time zone:,UTC+03:00", "2025-05-12 21:00", False),
        ("# All times are in UTC", "2025-05-13 00:00", False),
    ],
)
def test_a_title_gives_the_zone_only_if_it_says_so_of_the_times(title, first, warns):
    path = save(title, "time,do,nh4", *(f"{t},1,2" for t in times(9)))
    found = Read(path, zone="Europe/Berlin")
    assert (found.times[0], "--timezone" in found.warnings) == (first, warns)
    assert not warns or "--timezone" in Read(path).warnings


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("t,a", "{} Europe/Berlin,1"),
        ("t (Europe/Berlin),a", "{},1"),
        ("Time zone: Europe/Berlin\nt,a", "{},1"),
        ("t,a,x", "{},1,Europe/Berlin"),
        ("t,UTC offset,a", "{},2,1"),
        ("t,Timezone,a", "{:.10},CEST,1"),
    ],
)
def test_a_zone_may_be_named_in_the_cell_the_header_or_a_column(header, row):
    found = Read(save(header, *map(row.format, times(9, 1440))), zone="Asia/Tokyo")
    assert found.times == times(9, 1440, start=START - timedelta(hours=2))
    assert (found.files.tags, found.warnings) == (("a",), "")


@pytest.mark.parametrize(("header", "mark"), [("t,a", " "), ("t,Time zone,x,a", ",")])
def test_a_zones_name_in_full_must_be_that_of_the_site(header, mark):
    rows = (f"{t}{mark}Eastern Standard Time{',' * (mark == ',')},1" for t in times(9))
    assert "its zone, that is not known" in refusal(path := save(header, *rows))
    assert Read(path, zone="America/New_York").times[0] == "2025-05-13 04:00"


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "%Y-%jT%H:%M"),
        ("Year,Day,Time", "%Y,%-j,%-H%M"),
        ("YY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M"),
        ("MESS_DATUM", "%Y%m%d%H"),
        ("Datum,Zeit", "%d.%m.%Y,%-H.%M"),
    ],
)
def test_a_date_may_be_a_day_of_the_year_and_digits_are_no_unix_time(header, form):
    minutes = 25 if "%M" in form else 60
    found = Read(save(f"{header},do", *times(99, minutes, f"{form},2.5")))
    assert (found.times, found.files.tags) == (times(99, minutes), ("do",))


@pytest.mark.parametrize(
    ("header", "form", "hours"),
    [
        ("Hour", "%-H", 0),
        ("Time", "%H:%M", 0),
        ("HHMM", "%-H%M", 0),
        ("Hour,Minute,TZ", "%-H,%-M,EST", 5),
    ],
)
def test_a_year_a_month_and_a_day_may_have_any_time_of_day(header, form, hours):
    rows = times(60, 60, f"%Y,%-m,%-d,{form},2.5")
    found = Read(save(f"Year,Month,Day,{header},do", *rows))
    assert found.times == times(60, 60, start=START + timedelta(hours=hours))
    assert found.files.tags == ("do",)


def test_a_unit_in_capitals_is_the_same_unit():
    one, two = times(2)
    paths = save("t,ORP [mV]", f"{one},200"), save("t,ORP [MV]", f"{two},201", name="y.csv")
    assert Read(*paths).table == {"ORP": [200, 201]}


def test_a_series_is_named_by_the_comment_above_it():
    paths = [
        save(
            f"# Time-series identifier: {tag}@Outfall\n# Value units: mg/l\n#",
            "ISO 8601 UTC,Timestamp (UTC-06:00),Value,Approval Level,Grade,Qualifiers",
            *(
                f"2025-05-13T1{h}:00:00Z,2025-05-13 0{h + 4}:00:00,{n},Working,-1,"
                for h in range(5)
            ),
            name=f"{n}.csv",
        )
        for n, tag in enumerate(["do", "no3"])
    ]
    found = Read(*paths)
    assert found.table == {"do@Outfall": [0] * 5, "no3@Outfall": [1] * 5}
    assert (set(found.files.units.values()), found.warnings) == ({"mg/l"}, "")


def months(*titles, names=("1", "2"), levels=(2, 2)):
    """Files that follow each other, and only say Value."""
    starts = START, START + timedelta(days=31)
    return [
        save(title, "t,Value", *(f"{t},{level}" for t in times(9, start=start)), name=f"{name}.csv")
        for title, name, level, start in zip(titles, names, levels, starts, strict=True)
    ]


@pytest.mark.parametrize(
    ("titles", "words"),
    [
        (("# do_1", "# do_2"), "(1, 2)"),
        (("Trend\nAIT 101, May 2025", "Trend\nAIT 102, June 2025"), "(101, 102)"),
        (("AIT_2001 data", "AIT_2002 data"), "(2001, 2002)"),
        (("Station:,Inlet", "Station:,Outfall"), "(inlet, outfall)"),
        (("Export of DO", "Export of DO saturation"), "(saturation)"),
    ],
)
def test_values_under_different_titles_are_not_joined(titles, words):
    paths = months(*titles)
    assert words in refusal(*paths) and '--column "Value=value"' in refusal(*paths)
    assert Read(*paths, columns={"Value": "value"}).table == {"Value": [2] * 18}
    both = save(*(path.read_text() for path in paths))
    assert "x.csv:" in refusal(both) and words in refusal(both)


@pytest.mark.parametrize(
    "header",
    ["# {}\nt,PV", "# {}\nt,Mean,Max", "t,Value\n# {}", "Station: {}\nParameter: DO\nt,Value"],
)
def test_other_tables_that_only_a_title_tells_apart_are_not_joined(header):
    cells = ",2" * header.count(",")
    paths = [
        save(header.format(title), *(t + cells for t in times(18)[part]), name=f"{part.stop}.csv")
        for title, part in (("North", slice(9)), ("South", slice(9, 18)))
    ]
    assert "(north, south)" in refusal(*paths)


def test_a_folder_names_the_values_in_files_that_only_have_a_date():
    for folder, level in ("do", 2), ("air", 900):
        Path(folder).mkdir()
        save("t,Value", *(f"{t},{level}" for t in times(9)), name=f"{folder}/2025-05.csv")
    assert Read(Path()).table == {"air": [900] * 9, "do": [2] * 9}


@pytest.mark.parametrize("later", [0, 9])
@pytest.mark.parametrize(("header", "row"), [("do", "2"), ("Parameter,Result", "do,2")])
def test_stations_with_a_file_each_stay_apart(header, row, later):
    paths = [
        save(f"t,Station,{header}", *(f"{t},{at},{row}" for t in times(18)[start:][:9]), name=at)
        for at, start in (("In", 0), ("Out", later))
    ]
    assert Read(*paths).files.tags == ("In.do", "Out.do")
    assert Read(paths[0]).files.tags == ("do",)


@pytest.mark.parametrize(("label", "other"), [("Logger", "do"), ("Station", "nh4")])
def test_a_new_logger_or_a_station_with_other_readings_renames_no_tag(label, other):
    one, two = times(2)
    paths = save(f"t,{label},do", f"{one},A,2"), save(f"t,{label},{other}", f"{two},B,2", name="y")
    assert set(Read(*paths).files.tags) == {"do", other}


def test_a_file_in_another_unit_does_not_continue_a_tag():
    one, two, three = times(3)
    first = save("t,Q [l/s],do [mg/L]", f"{one},10,2", f"{two},11,2")
    found = Read(first, save("t,Q [m3/h],do [ppm]", f"{three},40,2", name="y.csv"))
    assert found.table == {"Q": [10, 11, None], "Q [m3/h]": [None, None, 40], "do": [2] * 3}
    assert found.files.units == {"Q": "l/s", "Q [m3/h]": "m3/h", "do": "mg/L"}


def test_a_title_may_be_a_tag_of_the_site():
    found = Read(*months("# DO 1 [mg/l]", "# nh4"), tags=("do_1", "nh4"))
    assert (found.files.tags, found.files.units) == (("do_1", "nh4"), {"do_1": "mg/l"})


@pytest.mark.parametrize(
    "titles",
    [
        ("# do_1", "# do_1"),
        ("# do_1", ""),
        ("DO, 1 to 31 May 2025 (8,928 rows)", "DO, 1 to 30 June 2025 (864 rows)"),
        ("# DO\n# 2025-06-01T09:00:00Z by Kim", "# DO\n# Tue 7/1/25 3:10 PM CEST by Jo"),
        ("do_202505.csv\nMean:,2.1\nPage 1", "do_202506.csv\nMean:,2\nPage 2"),
    ],
)
def test_months_of_one_series_are_joined(titles):
    paths = months(*titles, names=("export May", "export June (2)"), levels=(2, 3))
    assert Read(*paths).table == {"Value": [2] * 9 + [3] * 9}
    assert len(Read(save(*(path.read_text() for path in paths))).times) == 18


def test_a_number_that_ends_a_files_name_is_a_date_only_if_it_fits_the_readings():
    paths = months("", "", names=("AIT_2001", "AIT_2002_2025-06"))
    assert Read(*paths, tags=("AIT_2001", "AIT_2002")).files.tags == ("AIT_2001", "AIT_2002")


@pytest.mark.parametrize("names", [("north", "south"), ("north/2025-05", "south/2025-06")])
def test_values_in_files_or_folders_of_different_names_are_not_joined(names):
    for folder in ("north", "south"):
        Path(folder).mkdir()
    paths = months("", "", names=names)
    assert "(north, south)" in refusal(*paths)
    assert Read(*paths, columns={"Value": "value"}).table == {"Value": [2] * 18}


def test_a_unit_may_change_its_prefix():
    one, two, three = times(3)
    rows = f"{one},987W,991,293 K", f"{two},1.01 kW,1.01 K,294 K", f"{three},1.5 kW,2 K,295 K"
    found = Read(save("t,blower,air,temp", *rows))
    assert found.table["blower"] == [0.987, 1.01, 1.5] and found.table["air"] == [991, 1010, 2000]
    assert (found.files.units, found.warnings) == ({"blower": "kW", "temp": "K"}, "")
    found = Read(save("t,tag,value,unit", f"{one},P,2,mg/L", f"{two},P,500,µg/L"))
    assert found.table == {"P": [2, 0.5]}


def test_many_readings_in_another_unit_are_refused_and_a_few_are_skipped():
    rows = [f"{time},{'12 °C' if i < 30 else '54 °F'}" for i, time in enumerate(times(50))]
    assert "a is in °C and in °F, 20 times" in refusal(save("t,a", *rows))
    found = Read(save("t,a", *rows[:31]))
    assert found.table["a"][-2:] == [12, None] and "skipped 1 such" in found.warnings


@pytest.mark.parametrize("cell", ["1.01 Mil", "1012 *"])
def test_many_numbers_with_an_unknown_suffix_are_refused(cell):
    rows = (f"{time},{cell if i % 2 else '987'}" for i, time in enumerate(times(30)))
    assert refusal(save("t,a", *rows)).startswith(f'x.csv:3: "{cell}" in a has no known unit')


def test_a_page_of_details_holds_no_readings():
    book = openpyxl.Workbook()
    for row in [["Date-Time", "Temperature (°C)"], *([time, 12.5] for time in times(40))]:
        book.active.append(row)
    details = book.create_sheet("Details")
    details.append(["Logger"])
    for row in (
        ("Samples", "40"),
        ("First", "2025/05/13 00:00 PDT"),
        ("Last", "2025/05/14 03:15 PDT"),
    ):
        details.append([None, None, *row])
    book.save("x.xlsx")
    found = Read(Path("x.xlsx"))
    assert found.table == {"Temperature": [12.5] * 40} and "[Details]" in found.warnings


@pytest.mark.parametrize(
    ("heading", "day", "kept"),
    [("Slope", "2024-01-03", False), ("Lab", "2025-05-13", True), ("do", "2025-05-14", True)],
)
def test_a_short_page_of_other_things_at_other_times_is_skipped(heading, day, kept):
    book = openpyxl.Workbook()
    for row in [["Time", "do"], *([time, 2.5] for time in times(40))]:
        book.active.append(row)
    page = book.create_sheet("More")
    for row in ["Date", heading], [f"{day} 01:00", 1], [f"{day} 02:00", 1]:
        page.append(row)
    book.save("x.xlsx")
    found = Read(Path("x.xlsx"))
    assert (1 in found.values, "[More]" in found.warnings) == (kept, not kept)


def test_a_page_with_one_row_for_each_tag_is_a_summary():
    book = openpyxl.Workbook()
    for row in [["Time", "do"], *([time, 2.5] for time in times(40))]:
        book.active.append(row)
    page = book.create_sheet("Peaks")
    for row in ["Tag", "Time", "Value"], ["do", "2025-05-13 01:02", 9]:
        page.append(row)
    book.save("x.xlsx")
    assert Read(Path("x.xlsx")).table == {"do": [2.5] * 40}


@pytest.mark.parametrize("header", ["AIT101.PV,,AIT102.PV,", "AIT101.PV,Value,AIT102.PV,Value"])
def test_a_tags_name_may_stand_over_its_times(header):
    one, two = times(2, form="%d-%b-%y %T")
    found = Read(save(header, f"{one},1,{two},3", f"{two},2,,"))
    assert found.table == {"AIT101.PV": [1, 2], "AIT102.PV": [None, 3]}


def test_columns_of_one_heading_are_told_apart_by_their_place():
    found = Read(save("time;DO [mg/l];I  [mA];I [mA]", "13.05.2025 00:00;2,07;4;5"))
    assert found.table == {"DO": [2.07], "I (column 3)": [4], "I (column 4)": [5]}


@pytest.mark.parametrize(
    "preamble",
    [
        "[Channel 1]\n  Identification =LEVEL\n[Channel 2]\n  Identification =TEMP\n\n[Data]\n9",
        "Serial: 7\nChannel 1: LEVEL (m)\nChannel 2: TEMP (°C)",
    ],
)
def test_channels_may_be_named_above_the_readings(preamble):
    rows = [f"{time}      2.5      7.25" for time in times(9, form="%Y/%m/%d %T.0")]
    assert Read(save(preamble, *rows, "END")).table == {"LEVEL": [2.5] * 9, "TEMP": [7.25] * 9}
    assert "the header is missing" in refusal(save("[Data]", "9", *rows))


def test_parquet_is_read_with_its_own_kinds_of_cell():
    moments = pl.Series([START, START + timedelta(minutes=5)]).dt.convert_time_zone("Asia/Tokyo")
    columns = {"do": [1.234, None], "on": [True, False], "list": [[1], [2]], "time": moments}
    pl.DataFrame(columns).write_parquet("x")
    found = Read(Path("x"))
    assert (found.times, found.table) == (times(2), {"do": [1.234, None], "on": [1, 0]})
    Path("x").write_bytes(Path("x").read_bytes()[:-20])
    assert refusal(Path("x")).startswith("x: cannot read it")


def test_a_workbook_that_repeats_a_long_text_is_refused_before_it_is_loaded():
    cells = "".join(f'<row><c r="A{i + 1}" t="s"><v>0</v></c></row>' for i in range(5000))
    with zipfile.ZipFile("x.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'x' * 2**20}</t></si></sst>")
        archive.writestr("xl/worksheets/sheet1.xml", cells)
    assert "repeat a long text" in refusal(Path("x.xlsx"))


def test_a_laboratorys_table_is_given_as_text_with_its_lines():
    rows = "13.05.2025 08:00;NH4;<0,05;", "", "14.05.2025 08:00;Trübung;1.234,5;15.05.2025"
    path = save("Prüfbericht", "time;tag;value;reported", *rows, encoding="cp1252")
    (table,) = read_tables(path)
    time, tag, value, reported = table.columns
    assert (table.headings[3], table.lines.tolist()) == ("reported", [3, 5])
    assert (tag, value[0]) == (["NH4", "Trübung"], "<0,05")
    np.testing.assert_array_equal(table.numbers(value, print), [np.nan, 1234.5])
    assert table.times(time, ZoneInfo("Europe/Berlin"), print)[0] == 1747116000 * 10**9
    assert table.times(reported, UTC, print).tolist() == [NONE, 1747267200 * 10**9]


@pytest.mark.parametrize("site", [(), ("do",)])
@pytest.mark.parametrize("typed", ["DO", "do.", "ｄｏ"])
def test_a_tag_whose_spelling_changes_is_one_tag_unless_both_run_side_by_side(site, typed):
    lines = [f"{time},{'do' if i > 3 else typed},{i}" for i, time in enumerate(times(10))]
    read = Read(save("time,tag,value", *lines), tags=site)
    assert read.files.tags == ("do",) and read.values[:, 0].tolist() == list(range(10))
    both = save("time,tag,value", *lines, f"{times(1)[0]},do,7")
    assert Read(both, tags=site).files.tags == (typed, "do")
    turns = (f"{time},{'Qq'[i % 2]},{i}" for i, time in enumerate(times(40)))
    assert Read(save("time,tag,value", *turns)).files.tags == ("Q", "q")
