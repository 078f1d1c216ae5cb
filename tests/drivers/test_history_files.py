import gzip
import os
import tempfile
import threading
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

from support.dialects import Read
from weirwatch.agent.training.history import logging_period
from weirwatch.drivers.errors import InputError, RunError
from weirwatch.drivers.history import scratch, text
from weirwatch.drivers.history.numbers import Forms, read_cell
from weirwatch.drivers.history.reader import HistoryFiles

T = [f"2026-03-14 10:{minute:02}" for minute in range(60)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small_blocks(monkeypatch):
    """So that a short file has evidence that comes late."""
    monkeypatch.setattr(text, "PIECE", 4096)


def save(name, lines, encoding="utf-8"):
    """@ in a line stands for the next time, and == for the same one again."""
    times, now, done = iter(T), "", []
    for line in lines:
        now = next(times) if "@" in line else now
        done.append(line.replace("@", now).replace("==", now))
    Path(name).write_bytes("\n".join([*done, ""]).encode(encoding))
    return Path(name)


def read(*lines, **hints):
    return Read(save("x.csv", lines), **hints)


def refusal(*lines, **hints):
    with pytest.raises(InputError) as error:
        read(*lines, **hints)
    return str(error.value)


def every(step, count, form, start=datetime(2026, 3, 4, 22, tzinfo=UTC)):
    return [(start + i * step).strftime(form) for i in range(count)]


@pytest.mark.parametrize(
    "written",
    [
        "2026-03-14T14:30:00Z",
        "2026-03-14 15:30:00.0000000 +01:00",
        "2026-03-14T09:30:00-0500",
        "2026-03-14T15:30+01:00[Europe/Berlin]",
        "2026-03-14 15:30:00 CET",
        "20260314T143000Z",
        "20260314 1430",
        "2026-03-14_14-30-00",
        "2026-03-14-14.30.00.000000",
        "14.3.2026 14.30",
        "14.03.26 14:30:00,000",
        "14. März 2026 14:30 Uhr",
        "14 mars 2026 14h30",
        "14/03/2026 14h30",
        "14 de marzo de 2026 14:30",
        "14/03/2026 02:30:00 p. m.",
        "3/14/26 2:30PM",
        "Mar 14th, 2026 at 2:30 pm",
        "Sat Mar 14 14:30:00 UTC 2026",
        "14MAR2026:14:30:00",
        "14:30:00 14/03/2026",
        "2026年3月14日 14:30",
        "2026年3月14日 14時30分00秒",
        "2026. 3. 14. 오후 2:30:00",
        "1773498600",
        "1773498600000000000",
        "134179722000000000",
        "639090954000000000",
        "1.7734986E+09",
        "46095,60417",
        "202603141430",
    ],
)
def test_the_usual_spellings_of_a_time_are_read(written):
    assert read("time;a", f"{written};1").times == ["2026-03-14 14:30"]


@pytest.mark.parametrize(
    "lines",
    [
        ["a,Time,Date", "1,14:30:00,2026-03-14", "2,24:00:00,2026-03-14"],
        ["Datum;Uhrzeit;a", "14.03.2026;14.30;1", "15.03.2026;0.00;2"],
        ["Date;Time;a", "14.03.2026 00:00:00;30.12.1899 14:30:00;1", ";30.12.1899 24:00:00;2"],
        ["Date,Time,a", "46095,0.604166667,1", "46096,0,2"],
        ["Date,Time,a", "20260314,1430,1", "20260315,0,2"],
        ["Date,Time,a", "20260314,143000,1", "20260315,000000,2"],
        ["Year,Month,Day,Hour,Minute,a", "2026,3,14,14,30,1", "2026,3,15,0,0,2"],
        ["time,tz,a", "2026-03-14 10:30,EDT,1", "2026-03-14 19:00,EST,2"],
        ['"Date Time, GMT-05:00",a', "2026-03-14 09:30,1", "2026-03-14 19:00,2"],
        ["local,time_utc,a", "2026-03-14 15:30,2026-03-14 14:30,1", "2026-03-15 1:00,2026-03-15,2"],
        ["time,epoch,a", "2026-03-14 15:30,1773498600,1", "2026-03-15 01:00,1773532800,2"],
        ["Date        Time      a", "2026-03-14  14:30:00  1", "2026-03-15  00:00:00  2"],
        ["time a", "2026-03-14 14:30:00 1", "2026-03-15 00:00:00 2"],
    ],
)
def test_a_time_may_be_spread_over_columns_or_given_twice(lines):
    found = read(*lines)
    assert (found.times, found.table) == (["2026-03-14 14:30", "2026-03-15 00:00"], {"a": [1, 2]})


def test_a_column_of_hours_run_is_no_time_of_day():
    found = read("Date,Run time (h),a", "2026-03-14,12,1", "2026-03-15,13,2")
    assert found.times[0] == "2026-03-14 00:00" and found.table["Run time"] == [12, 13]


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%y-%m-%d %H:%M"])
@pytest.mark.parametrize("step", [timedelta(hours=1), timedelta(days=1)])
def test_even_steps_show_which_number_is_the_day(form, step):
    found = read("time,a", *(f"{time},1" for time in every(step, 5, form)))
    assert found.times == every(step, 5, "%Y-%m-%d %H:%M")


def test_the_last_row_of_a_long_file_may_show_which_number_is_the_day(small_blocks):
    times = every(timedelta(seconds=1), 3000, "%m/%d/%Y %H:%M:%S")
    found = read("time,a", *(f"{time},1" for time in times), "03/29/2026 00:00:00,1")
    assert (found.times[0], len(found.times)) == ("2026-03-04 22:00", 3001)


def test_files_of_one_day_each_settle_their_dates_together():
    paths = [
        save(f"{d}.csv", ["t,a", f"03/0{d}/2026 1:00,1", f"03/0{d}/2026 2:00,1"]) for d in "45"
    ]
    assert Read(*paths).times[::2] == ["2026-03-04 01:00", "2026-03-05 01:00"]


def test_a_second_time_column_shows_which_number_is_the_day():
    found = read(
        "time,a,ms", "2/10/2023 17:45:20,1,44967739809.5", "2/10/2023 17:45:25,2,44967739868"
    )
    assert (found.times[0], found.table) == ("2023-02-10 17:45:20", {"a": [1, 2]})


@pytest.mark.parametrize(
    "dates", [["03/04/2026 10:00", "03/04/2026 10:05"], ["01/02/2026", "01/03/2026", "01/04/2026"]]
)
def test_dates_that_stay_ambiguous_are_refused_until_a_flag_settles_them(dates):
    lines = ["time,a", *(f"{date},1" for date in dates)]
    assert f'x.csv:2: "{dates[0]}"' in refusal(*lines) and "--date-order dmy" in refusal(*lines)
    day, month = dates[0].split("/")[:2]
    assert read(*lines, date_order="dmy").times[0].startswith(f"2026-{month}-{day}")
    assert read(*lines, date_order="mdy").times[0].startswith(f"2026-{day}-{month}")


def test_dates_that_contradict_each_other_or_the_flag_are_refused():
    assert "x.csv:4:" in refusal("t,a", "13/01/2026,1", "14/01/2026,1", "01/15/2026,1")
    assert "--date-order gives" in refusal("t,a", "13/01/2026,1", date_order="mdy")


def test_a_row_without_a_time_is_reported_and_many_are_refused():
    found = read("t,a", "@,1", "noon,2", "@,3", "Average,2")
    assert found.table == {"a": [1, 3]} and "x.csv:3:" in found.warnings
    assert "Average" in found.files.notes[-1]
    assert "x.csv:8:" in refusal("t,a", *["@,1"] * 6, *["2026-03-15 10:00 XYZT,2"] * 3)


NIGHT = [f"2025-10-26 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]


def test_a_repeated_hour_that_was_sorted_by_the_clock_is_put_in_order():
    lines = sorted(f"{time},{i}" for i, time in enumerate(NIGHT))
    assert read("t,a", *lines, zone="Europe/Berlin").table == {"a": [0, 1, 2, 3, 4, 5]}


def test_a_repeated_hour_whose_order_is_lost_is_skipped_and_not_guessed():
    lines = [f"{NIGHT[i]},{i}" for i in (4, 1, 5, 2, 0, 3)]
    found = read("t,a", *lines, zone="Europe/Berlin")
    assert found.table == {"a": [0, 5]} and "skipped 4 rows" in found.warnings


def test_local_times_that_are_read_as_utc_get_a_warning():
    assert "Give --timezone" in read("t,a", *(f"{t},{i}" for i, t in enumerate(NIGHT))).warnings


@pytest.mark.parametrize("minutes", [20, 60])
def test_a_logger_that_stays_on_standard_time_is_not_shifted_in_summer(minutes):
    start, step = datetime(2025, 3, 30, tzinfo=UTC), timedelta(minutes=minutes)
    times = every(step, 15, "%Y-%m-%d %H:%M", start)
    found = read("t,a", *(f"{time},1" for time in times), zone="Europe/Berlin")
    assert found.times == every(step, 15, "%Y-%m-%d %H:%M", start - timedelta(hours=1))
    assert "without daylight saving" in found.warnings


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[("1.234,5", 1234.5), ("1,234.5", 1234.5), ("1 234,5", 1234.5), ("1'234.5", 1234.5)],
        *[("1,23,456.5", 123456.5), ("1.234.567", 1234567), ("1,5E-3", 0.0015), (",5", 0.5)],
        *[("−2.5", -2.5), ("2.5-", -2.5), ("(2.5)", -2.5), ("２.５", 2.5), ("2.5 mg/L", 2.5)],
        *[("45 %", 45), ("ON", 1), ("Aus", 0), ("FALSE", 0), ("0,123", 0.123)],
        *[("<4", None), ("#DIV/0!", None), ("-9999", None), ("-9999,0", None), ("1_000", None)],
        *[("1.2.3", None), ("12 34", None), ("5k", None), ("1-2", None), ("3 1/2", None)],
    ],
)
def test_cells_are_read_as_people_write_them_or_count_as_missing(cell, value):
    found = read("t;a", "@;7", f"@;{cell}")
    assert found.table == {"a": [7, value]}
    assert ("x.csv:3:" in found.warnings) == (value is None)


def test_numbers_that_are_read_in_bulk_show_what_they_show_one_by_one():
    cells = ["1.234", "-12,345", "+999.000", "0.123", "0.000", "1234.567", "5e-05", "1.23", "7"]
    cells += ["01.234", "1.2e1", "-01.234", "1.5E0"]
    for some in [*cells, "2,0", "1,234", " 1.234 ", "1.234e0", ""], cells[::2]:
        values, forms = (known := Forms(stores_numbers=True)).read(pl.Series(some))
        alone = list(map(read_cell, some))
        assert [list(known)[form] for form in forms] == [form for _, form in alone]
        np.testing.assert_array_equal(values, [value for value, _ in alone])


@pytest.mark.parametrize(("last", "first"), [("987,5", 1234), ("0.25", 1.234), ("1,3", 1.234)])
def test_the_last_row_of_a_long_file_may_show_the_decimal_mark(small_blocks, last, first):
    lines = [f"{time};1.234" for time in every(timedelta(minutes=1), 3000, "%Y-%m-%d %H:%M")]
    assert read("t;a", *lines, f"2026-04-01 00:00;{last}").table["a"][0] == first


@pytest.mark.parametrize(
    "lines", [["t;a", "@;1.234"], ["t,a", '@,"1,234"'], ["t\ta", "@\t1.234", "@\t998"]]
)
def test_a_mark_that_stays_ambiguous_is_refused_until_a_flag_settles_it(lines):
    assert "x.csv:2:" in refusal(*lines) and "--decimal comma" in refusal(*lines)
    values = {read(*lines, decimal=mark).table["a"][0] for mark in ".,"}
    assert values == {1.234, 1234}


@pytest.mark.parametrize(
    ("lines", "units"),
    [
        (["sep=;", "t;do;pH", ";mg/L;pH", "@;1;2"], {"do": "mg/L", "pH": "pH"}),
        (["# logger 7", "# time,do,pH", "@,1,2"], {}),
        ([",do,pH", "Time,mg/L,-", "@,1,2"], {"do": "mg/L"}),
        (
            ["Tag,do,pH", "Text,Oxygen,Acidity", "Unit,ppm,", "Time,Value,Value", "@,1,2"],
            {"do": "ppm"},
        ),
        (["t,do,pH", "TS,mg/L,", ",Avg,Smp", "@,1,2"], {"do": "mg/L"}),
        (["t,do,pH", "max,20,14", "@,1,2"], {}),
        (['t,"do', '(mg/L)",pH', "@,1,2"], {"do": "mg/L"}),
        (["From,2026-03-01,", "To,2026-04-01,", "do,when,pH", "1,@,2"], {}),
        ([",t,do,pH,", "0,@,1,2,"], {}),
        (["No.,t,site,do,pH,Comment", '1,@,North,1,2,"two', 'lines"'], {}),
        (["do Time,do ValueY,pH Time,pH ValueY", "@,1,==,2", "@,,==,"], {}),
    ],
)
def test_names_and_units_are_found_among_whatever_else_is_above_the_readings(lines, units):
    found = read(*lines)
    assert {tag: values[0] for tag, values in found.table.items()} == {"do": 1, "pH": 2}
    assert (found.times[0], found.files.units, found.warnings) == (T[0], units, "")


def test_columns_of_one_name_are_told_apart_by_the_row_above_or_their_units():
    found = read(",North,,South,", "t,do,pH,do,pH", "@,1,2,3,4")
    assert found.files.tags == ("North do", "North pH", "South do", "South pH")
    assert read("t,Q [l/s],Q [m3/h]", "@,1,2").files.tags == ("Q [l/s]", "Q [m3/h]")


def test_tags_with_time_columns_of_their_own_keep_their_own_times():
    found = read("Time,a,Time,b", f"{T[0]},1,{T[1]},2", f"{T[2]},3,{T[3]},4", f",,{T[4]},5")
    assert found.table == {"a": [1, None, 3, None, None], "b": [None, 2, None, 4, 5]}
    assert not found.warnings


def test_a_header_may_come_again_but_not_with_other_columns():
    assert read("t,a,b", "@,1,2", "t,a,b", "@,3,4").table == {"a": [1, 3], "b": [2, 4]}
    assert "x.csv:8: a table with other" in refusal("t,a,b", *["@,1,2"] * 6, "t,b,a", "@,3,4")
    assert "x.csv:8: a table with other" in refusal(",a,b", *["@,1,2"] * 6, ",b,a", "@,3,4")


def test_a_last_line_that_was_cut_short_gives_no_half_number():
    Path("x.csv").write_text(f"t,a,b\n{T[0]},125,2\n{T[1]},12")
    found = Read(Path("x.csv"))
    assert found.table == {"a": [125], "b": [2]}
    assert "x.csv:3: " in found.warnings and "is cut short" in found.warnings


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Größe", "Température", "Leitf. µS", "Sjøvann"]),
        ("cp1250", ["Przepływ", "Stężenie tlenu"]),
        ("cp1252", ["Temp °C", "Cond µS/cm", "Q m³/h"]),
        ("cp1252", ["Portata", "Velocità µS/cm"]),
        ("cp1254", ["Çözünmüş oksijen", "Sıcaklık °C"]),
        ("cp1257", ["Ištirpęs deguonis", "Temperatūra"]),
        ("cp1251", ["Расход", "Кислород"]),
        ("cp850", ["Trübung", "Größe"]),
        ("cp932", ["溶存酸素", "流入流量", "水温"]),
        ("cp949", ["용존산소", "유량"]),
        ("gb18030", ["溶解氧", "进水流量", "温度"]),
    ],
)
def test_names_in_a_windows_encoding_come_out_right(encoding, names):
    path = save("x.csv", [";".join(["t", *names]), "@" + ";1" * len(names)], encoding)
    assert list(Read(path).files.tags) == names
    rows = (
        f"{time};{name};1" for name in names for time in every(timedelta(hours=1), 250, "%F %T")
    )
    assert list(Read(save("x.csv", ["t;tag;value", *rows], encoding)).files.tags) == names


@pytest.mark.parametrize("start", range(250, 256))
def test_a_character_may_straddle_two_pieces_of_a_file(small_blocks, start):
    assert read("x" * start, "t,Ü", "@,1").files.tags == ("Ü",)


def test_the_only_accent_may_come_late_and_a_flag_overrides_the_guess(small_blocks):
    path = save("x.csv", ["t,tag,value", "@,a,1", *["==,a,1"] * 2000, "==,Trübung,2"], "cp1252")
    assert Read(path).files.tags == ("a", "Trübung")
    assert Read(path, encoding="cp1251").files.tags == ("a", "Trьbung")


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "Good", "Bad_NoCommunication"),
        ("Quality", "GoodLocalOverride", "Uncertain"),
        ("Quality", "192", "24"),
        ("Quality", "100.0", "0.0"),
        ("StatusCode", "0x00000000", "0x80320000"),
        ("Validity", "1", "0"),
        ("Status", "OK", "I/O Timeout"),
        ("Qualität", "", "gestört"),
        ("Error", "False", "True"),
        ("Questionable", "False", "True"),
    ],
)
def test_a_reading_of_bad_quality_is_never_used_even_if_most_are_bad(heading, good, bad):
    found = read(f"t,tag,value,{heading}", f"@,a,1,{bad}", f"@,a,2,{good}", f"@,a,3,{bad}")
    assert found.table == {"a": ["bad", 2, "bad"]} and "rejects 2 of 3" in found.warnings


@pytest.mark.parametrize("header", ["t,a,a_quality,b,b.Status", "t,a,Quality,b,Quality"])
def test_a_tags_own_quality_column_judges_only_it_even_if_it_is_dead(header):
    found = read(header, "@,1,Bad,2,Good", "@,3,Bad,4,Good")
    assert found.table == {"a": ["bad", "bad"], "b": [2, 4]}


def test_a_status_that_rejects_every_row_of_every_file_is_ignored():
    failed = save("1.csv", ["t,Status,a", f"{T[0]},Failure,1"])
    assert Read(failed).table == {"a": [1]} and "rejects every row" in Read(failed).warnings
    assert Read(failed, save("2.csv", ["t,Status,a", f"{T[1]},Ok,2"])).table == {"a": ["bad", 2]}


@pytest.mark.parametrize(("good", "bad"), [("No errors", "Error"), ("Kein Fehler", "No data")])
def test_a_quality_that_denies_a_fault_is_good(good, bad):
    assert read("t,a,Quality", f"@,1,{good}", f"@,2,{bad}").table == {"a": [1, "bad"]}


def test_a_feed_flow_is_not_taken_for_a_quality_flag():
    assert read("t,a,Qf", "@,1,400", "@,2,450").table == {"a": [1, 2], "Qf": [400, 450]}
    assert read("t,a,QF", "@,1,192", "@,2,0").table == {"a": [1, "bad"]}


def test_a_flag_tells_columns_apart_that_differ_in_their_sign():
    assert read("t,Flow+,Flow-", "@,1,2", columns={"Flow-": "skip"}).table == {"Flow+": [1]}


def test_a_machines_status_is_a_tag():
    found = read("t,pump,pump_status,Status", "@,50,On,1", "@,0,Off,0")
    assert found.table == {"pump": [50, 0], "pump_status": [1, 0], "Status": [1, 0]}


def test_unknown_quality_codes_need_a_clear_majority_or_a_flag():
    lines = ["t,tag,value,quality", "@,a,1,3", "@,a,2,7"]
    assert "--good CODE" in refusal(*lines)
    assert read(*lines, good=("7",)).table == {"a": ["bad", 2]}
    found = read(*lines, "@,a,3,3", "@,a,4,3")
    assert found.table == {"a": [1, "bad", 3, 4]} and "taken to mean good" in found.warnings


def test_a_long_file_is_known_by_its_shape_in_any_language(small_blocks):
    times = every(timedelta(minutes=1), 1500, "%Y-%m-%d %H:%M")
    found = read("kdy,co,kolik", *(f"{t},{tag},{ord(tag)}" for tag in "ab" for t in times))
    assert found.table == {"a": [97] * 1500, "b": [98] * 1500}


def test_rows_of_several_stations_are_not_taken_for_repeats():
    found = read("t,site,do,pH", "@,N,1,2", "==,S,3,4")
    assert found.table == {"N.do": [1], "N.pH": [2], "S.do": [3], "S.pH": [4]}
    found = read("t,site,parameter,result", "@,N,do,1", "==,S,do,3")
    assert found.table == {"N.do": [1], "S.do": [3]}


def test_a_flag_says_what_a_column_is():
    found = read("t,x,y,z", "@,7,1,2", "@,8,3,4", columns={"x": "tag", "z": "value"})
    assert found.table == {"7": [2, None], "8": [None, 4]}


def test_files_that_only_say_value_are_named_by_their_title_or_else_their_name():
    paths = [save(f"{name}.csv", ["t,Value", "@,1", "@,2"]) for name in ("do_1_2026-03", "nh4")]
    paths.append(save("c.csv", ["Tag name: flow", "t,Value", "@,1"]))
    assert sorted(Read(*paths).files.tags) == ["do_1", "flow", "nh4"]
    assert Read(paths[1], tags=("nh4", "do_1")).files.tags == ("nh4",)
    later = save("april.csv", ["t,Value", "2026-04-01,3", "2026-04-02,4"])
    assert Read(paths[1], later).table == {"Value": [1, 2, 3, 4]}


def test_the_sites_tags_are_found_whatever_their_case_and_unit():
    found = read("t,DO 1,Air (m3/h),other", "@,1,2,3", tags=("do_1", "Air (m3/h)"))
    assert found.table == {"do_1": [1], "Air (m3/h)": [2]}


def test_the_last_of_repeated_readings_counts_and_only_a_clash_is_reported():
    assert not read("t,a", "@,1", "==,1").warnings
    found = read("t,a,b", "@,1,2", "==,3,")
    assert found.table == {"a": [3], "b": [2]} and "1 reading gave way" in found.warnings


def test_the_period_of_a_long_file_is_that_of_its_tags_and_not_of_its_rows():
    lines = [f"{t}:{second:02},tag{second},1" for t in T for second in (1, 4, 9)]
    assert logging_period(read("t,tag,value", *lines).files) == 60 * 10**9


def test_a_folder_gives_its_tables_and_says_what_else_it_holds():
    Path("all/old").mkdir(parents=True)
    save("all/old/a.par", ["t,a", "@,1"])
    save("all/readme.txt", ["Exported by hand.", "Ask the lab."])
    save("all/~$b.xlsx", ["locked"])
    found = Read(Path("all"))
    assert found.table == {"a": [1]} and found.warnings.startswith("skipped all/readme.txt")


def test_a_date_that_is_given_once_a_day_holds_through_a_long_file(small_blocks):
    clocks = every(timedelta(minutes=1), 1440, "%H:%M", datetime(2026, 3, 14, tzinfo=UTC))
    found = read("Date,Time,a", "2026-03-14,00:00,1", *(f",{clock},1" for clock in clocks[1:]))
    assert (found.times, found.warnings) == ([f"2026-03-14 {clock}" for clock in clocks], "")


def test_readings_wait_in_temporary_files_and_a_lack_of_room_is_named(monkeypatch):
    monkeypatch.setattr(scratch, "IN_MEMORY", 64)
    assert read("t,a,b", *(f"@,{i},2" for i in range(20))).table["a"] == list(range(20))
    monkeypatch.setattr(tempfile, "tempdir", "absent")
    with pytest.raises(RunError, match="TMPDIR"):
        read("t,a", *["@,1"] * 20)


def test_a_table_that_waits_in_many_batches_keeps_its_columns_apart(small_blocks, monkeypatch):
    monkeypatch.setattr(scratch, "BATCH_ROWS", 200)
    times = every(timedelta(minutes=1), 1000, "%F %T")
    found = read("t,a,b", *(f"{time},{i}.5,{i + 7}.5" for i, time in enumerate(times)))
    assert found.values.tolist() == [[i + 0.5, i + 7.5] for i in range(1000)]


def test_a_quoted_cell_may_run_from_one_piece_of_a_file_into_the_next(small_blocks):
    times = every(timedelta(minutes=1), 1000, "%F %T")
    found = read("t,a,Comment", *(f'{time},1,"one\ntwo\nthree"' for time in times), "@,Bad,")
    assert len(found.times) == 1001 and found.warnings.startswith("x.csv:3002:")


def test_a_file_may_grow_while_it_is_read(small_blocks):
    rows = [f"{time},1\n" for time in every(timedelta(minutes=1), 3000, "%F %T")]
    Path("x.csv").write_text("t,a\n" + "".join(rows[:1000]))
    with open("x.csv", "a", buffering=1) as file:
        more = iter(["".join(rows[1000:])])
        found = HistoryFiles([Path("x.csv")], UTC, progress=lambda _: file.write(next(more, "")))
    assert found.rows == 3000 and not found.warnings


def test_a_pipe_is_read():
    os.mkfifo("pipe")
    threading.Thread(target=save, args=("pipe", ["t,a", "@,1"]), daemon=True).start()
    assert Read(Path("pipe")).table == {"a": [1]}


def workbook(**pages):
    book = openpyxl.Workbook()
    for title, rows in pages.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save("x.xlsx")
    return Path("x.xlsx")


def test_every_page_of_a_workbook_is_read_with_its_own_kinds_of_cell():
    day = date(2026, 3, 14)
    path = workbook(
        one=[[], [None, "Date", "Time", "a", "on"], [None, day, time(10, 0), 1.234, True]],
        two=[["Time", "b"], [datetime.combine(day, time(9, 59, 59, 998_000)), "2,5"]],
    )
    assert (Read(path).times, Read(path).table) == ([T[0]], {"a": [1.234], "on": [1], "b": [2.5]})


def test_a_workbook_that_swapped_the_days_and_months_that_it_could_is_refused():
    path = workbook(one=[["t", "a"], [date(2026, 12, 3), 1], ["13/03/2026", 2]])
    with pytest.raises(InputError, match="swapped"):
        Read(path)


def test_input_past_a_limit_is_refused():
    Path("bomb.gz").write_bytes(gzip.compress(b"t,a\n" + b"2026-03-14,1\n" * 2_000_000))
    Path("line.csv").write_text("t,a\n2026-03-14," + "1" * 5_000_000)
    Path("wide.csv").write_text("t" + ",a" * 60_000 + "\n2026-03-14" + ",1" * 60_000)
    with zipfile.ZipFile("bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(2**25))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save("far.xlsx")
    for name in ("bomb.gz", "line.csv", "wide.csv", "bomb.xlsx", "far.xlsx"):
        with pytest.raises(InputError, match=f"^{name}.*(at most|the limit)"):
            Read(Path(name))


@pytest.mark.parametrize(
    ("heading", "clocks", "times"),
    [
        ("Time", ["0", "15", "100"], ["00:00", "00:15", "01:00"]),
        ("Hour", ["1", "15"], ["01:00", "15:00"]),
    ],
)
def test_a_time_of_day_that_lost_its_zeros_is_read_by_its_longest(heading, clocks, times):
    found = read(f"Date,{heading},a", *(f"2026-03-14,{clock},1" for clock in clocks))
    assert [time[11:] for time in found.times] == times


def test_what_only_looks_like_a_time_is_refused():
    assert "is not a time" in refusal("Time (s),a", *(f"{60 * i},1" for i in range(1000)))
    spans = [f"2026-03-14 {hour:02}:00-{hour + 1:02}:00,1" for hour in range(23)]
    assert "is not a time" in refusal("t,a", *spans)
    assert "time of day" in refusal("Date,Slot,a", *(f"2026-03-14,{i},1" for i in range(9)))


def test_one_row_in_the_skipped_hour_does_not_move_the_summer():
    times = every(timedelta(minutes=5), 60, "%Y-%m-%d %H:%M", datetime(2025, 3, 30, tzinfo=UTC))
    lines = [f"{time},1" for time in times if " 02:" not in time or "02:05" in time]
    assert read("t,a", *lines, zone="Europe/Berlin").times[-1] == "2025-03-30 02:55"


def test_signs_of_another_zone_get_a_warning():
    once = [f"{time},1" for time in sorted({*NIGHT, "2025-10-26 04:00"})]
    assert "is there once" in read("t,a", *once, zone="Europe/Berlin").warnings
    assert "--timezone" in read("Time (CET),a", "@,1").warnings
    assert "--timezone" in read("Time zone: Pacific", "t,a", "@,1").warnings


def test_columns_that_only_sound_like_tag_names_leave_a_file_wide():
    assert read("t,signal,a", "@,-70,1").table == {"signal": [-70], "a": [1]}
    assert read("t,signal,value", "@,0.5,1").table == {"signal": [0.5], "value": [1]}
    assert read("Datum;Tag;a", "@;Mo;1", "@;Di;2", "@;Mi;3").table == {"a": [1, 2, 3]}
    twice = ["@,fill,1", "==,fill,1", "@,react,2", "==,react,2"]
    assert read("t,phase,a", *twice).table == {"a": [1, 2]}


def test_places_stay_apart_when_they_are_sampled_at_different_times_or_alone():
    lines = ["t,Location,Parameter,Result", "@,In,COD,400", "@,Out,COD,30"]
    assert read(*lines).table == {"In.COD": [400, None], "Out.COD": [None, 30]}
    assert read(*lines[:2], tags=("In.COD", "Out.COD")).table == {"In.COD": [400]}


def test_a_machines_fault_is_no_bad_quality():
    found = read("t,pump,pump_status", "@,50,On", "@,0,Off", "@,0,Fault")
    assert found.table["pump"] == [50, 0, 0]


def test_stray_bytes_and_decomposed_accents_change_nothing():
    found = read("t,tag,value,quality", "@,Tru\u0308b,1,gu\u0308ltig", "@,Trüb\0,2,gültig")
    assert found.table == {"Trüb": [1, 2]}


def test_the_zeros_that_a_logger_keeps_room_with_are_no_text():
    Path("x.csv").write_bytes(f"t,a\n{T[0]},1\n".encode() + bytes(3000))
    assert Read(Path("x.csv")).table == {"a": [1]}


def test_the_zeros_of_a_power_failure_do_not_hide_the_encoding():
    path = save("x.csv", ["t,tag,value", "@,Trübung,1", "\0" * 64 + "@,Trübung,2"], "cp1252")
    assert Read(path).files.tags == ("Trübung",)


def test_short_files_that_were_joined_lose_no_rows():
    assert read("t,a", "@,1", "t,a", *["@,2"] * 6).table == {"a": [1, *[2] * 6]}


def test_points_that_were_read_in_bulk_may_still_turn_out_to_mark_thousands(small_blocks):
    times = every(timedelta(minutes=1), 3000, "%Y-%m-%d %H:%M")
    lines = [f"{time},{'5' if i < 500 else '1.234'}" for i, time in enumerate(times)]
    assert read("t,a", *lines, '2026-04-01,"1.234,5"').table["a"][-2:] == [1234, 1234.5]


def test_a_heading_may_state_the_order_of_its_dates():
    assert read("Date (DD/MM/YYYY),a", "03/04/2026,1").times == ["2026-04-03 00:00"]


def test_a_lab_report_goes_by_the_day_of_sampling_and_drops_results_below_the_limit():
    found = read(
        "Printed,Sampled,Analysed,Parameter,Qualifier,Result",
        *(f"2026-05-01,2026-03-1{i},2026-04-02 1{i}:00,BOD,{'<' * (i == 1)},4" for i in range(6)),
    )
    assert (found.times[0], found.table["BOD"][:3]) == ("2026-03-10 00:00", [4, "bad", 4])


def test_a_database_may_keep_its_values_in_a_column_for_each_type():
    found = read(
        "tagid,intvalue,floatvalue,t_stamp", "5,NULL,2.5,1773498600000", "6,3,NULL,1773498600000"
    )
    assert (found.table, found.warnings) == ({"5": [2.5], "6": [3]}, "")


@pytest.mark.parametrize(
    "lines",
    [
        ("t,key,bool_v,str_v,long_v,dbl_v", "@,do,,,,2.5", "@,do,,,3,"),
        ("t,FullName,ValueAsReal,FormattedValue", "@,do,2.5,2.5 mg/l", "@,do,3,3 mg/l"),
        ("t,alias,offsetInNanos,integerValue,doubleValue", "@,do,0,,2.5", "@,do,0,3,"),
        ("t,Name,Value,Good,Substituted,Annotated", "@,do,2.5,True,False,False", "@,do,3,True,0,0"),
    ],
)
def test_what_a_platform_keeps_beside_a_value_makes_no_tags(lines):
    assert read(*lines).table == {"do": [2.5, 3]}


def test_a_reading_without_confidence_is_not_used():
    assert read("t,tag,value,Confidence", "@,do,2,100", "@,do,0,0").table == {"do": [2, "bad"]}


def test_tables_of_different_tags_under_one_heading_are_not_merged():
    first, second = ([f"Tag: {tag}", "t,Value", *(f"{t},1" for t in T[:6])] for tag in "ab")
    assert "x.csv:10: another table" in refusal(*first, *second)


@pytest.mark.parametrize("header", ["t,a [m],a [m] Quality,b,b status", "t,a,a laatu,b,b laatu"])
def test_a_column_that_says_good_judges_the_readings_before_it_whatever_its_name(header):
    assert read(header, "@,1,Good,2,Bad", "@,3,Bad,4,Good").table == {
        "a": [1, "bad"],
        "b": ["bad", 4],
    }
    assert read("t,tag,value,laatu", "@,a,1,Good", "@,a,2,Bad").table == {"a": [1, "bad"]}


def test_both_marks_in_one_file_cannot_both_be_decimal():
    assert read("t,a,b", '@,2.345,"3,120"').table == {"a": [2.345], "b": [3120]}
    assert "--decimal" in refusal("t;a;b;c;d", "@;2.345;2.345;2.345;3,120")


def test_a_rare_tag_in_a_repeated_hour_is_placed_by_its_neighbours():
    lines = [f"{time},often,1" for time in NIGHT]
    lines.insert(4, "2025-10-26 02:10,rare,2")
    found = read("t,tag,value", *lines, zone="Europe/Berlin")
    assert (found.times[found.table["rare"].index(2)], found.warnings) == ("2025-10-26 01:10", "")


def test_a_quality_code_is_one_code_however_its_accents_are_stored():
    rows = [f"@,a,1,{code}" for code in ("ku\u0308x", *["küx"] * 4)]
    assert read("t,tag,value,quality", *rows).table == {"a": [1] * 5}


def test_an_estimate_among_verdicts_is_never_read_as_a_reading():
    assert read("time,tag,raw,value,state", "@,a,,2.5,reconstructed").table == {"a": [None]}
