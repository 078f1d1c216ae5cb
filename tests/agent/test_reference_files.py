"""Files of references, and the commands that read them beside history."""

import csv
from dataclasses import replace
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from support import data
from weirwatch.agent.settings.load import load_site
from weirwatch.agent.training.laboratory import as_references
from weirwatch.detectors.vocabulary import DAY, HOUR
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.hints import Hints
from weirwatch.drivers.history.reader import HistoryFiles
from weirwatch.drivers.lab.reader import read_references
from weirwatch.drivers.references import Reference, Service
from weirwatch.drivers.vocabulary import iso_time

MORNING = 20_525 * DAY + 8 * HOUR  # 13 March 2026
FIRST = Reference("nh4", MORNING, 0.05, below=True)


def read(tmp_path, text, name="Ammonium-N"):
    (path := tmp_path / "lab.csv").write_text(text, encoding="utf-8")
    return read_references(path, UTC, {"nh4": "mg/L", "do": ""}, names={name: "nh4"})


@pytest.mark.parametrize(
    "text",
    [
        "time,tag,value\n2026-03-13 08:00,nh4,<0.05\n2026-03-14 08:00,nh4,1.5\n",
        "Datum;Uhrzeit;Parameter;Ergebnis\n13.03.2026;08:00;NH4;< 0,05\n14.03.2026;08:00;NH4;1,5\n",
        "Sampled,Ammonium-N [mg N/L],do\n3/13/2026 8:00,<0.05,\n3/14/2026 8:00,1.5,\n",
        "Sample,Date,Time,nh4\n46001,46094,0.333333,<0.05\n46002,46095,0.333333,1.5\n",
        "ID,Date,Time,Name,nh4\n7,2026-03-13,0800,Kim,<0.05\n8,2026-03-14,800,Kim,1.5\n",
        "Probenahmedatum;Probenahmezeit;Messstelle;Parameter;Messwert;Einheit\n"
        "13.03.2026;08.00;Ablauf;nh4;<50;µg/l\n14.03.2026;08.00;Ablauf;nh4;0,0015;g/l\n",
        "Date Received,Analysis Time,Sample Date,Sample Time,Type,Test,Result,Qualifier,RL,Units\n"
        "3/16/2026,11:00,3/13/2026 0:00,8:00 AM,Grab,nh4,ND,,0.05,mg/L as N\n"
        "3/16/2026,11:00,3/14/2026 0:00,8:00 AM,Grab,nh4,1.5,J,0.05,mg/L as N\n"
        "3/16/2026,11:00,3/14/2026 0:00,8:00 AM,Matrix Spike,nh4,6.5,,0.05,mg/L as N\n"
        "3/16/2026,11:00,3/15/2026 0:00,8:00 AM,Grab,nh4,9,R,0.05,mg/L as N\n"
        "3/16/2026,11:00,3/15/2026 0:00,9:00 AM,Grab,nh4,pending,,,\n"
        "3/16/2026,11:00,3/15/2026 0:00,9:00 AM,Grab,E. coli,>2400,,,MPN\n",
    ],
)
def test_exports_of_several_shapes_give_the_same_references(tmp_path, text):
    found = read(tmp_path, text)
    assert [entry for _, entry in found.entries] == [FIRST, Reference("nh4", MORNING + DAY, 1.5)]
    assert not found.problems


def test_a_result_counts_only_for_the_probe_at_its_sample_point(tmp_path):
    header, rows = "Sample Point,Collected,Analyte,Result\n", "Influent,2026-03-13 08:00,nh4,35\n"
    both = f"{header}{rows}Effluent,2026-03-13 08:00,nh4,<0.05\n"
    found = read(tmp_path, both)
    assert not found.entries and "sampled at Effluent, Influent" in found.problems[0]
    for text, entries in (both, [FIRST]), (header + rows, []):
        found = read(tmp_path, text, "Effluent NH4")
        assert [entry for _, entry in found.entries] == entries and not found.problems


@pytest.mark.parametrize("day", ["2026-03-13", "13.03.2026", "2026-03-13 00:00:00", "46094"])
def test_a_date_alone_is_some_time_of_that_day(tmp_path, day):
    ((_, entry),) = read(tmp_path, f"Date,Parameter,Result\n{day},nh4,2\n").entries
    midnight = MORNING - 8 * HOUR
    assert entry == Reference("nh4", midnight, 2, midnight + DAY, sometime=True)


@pytest.mark.parametrize(("hour", "dated"), [(0, True), (9, False)])
def test_a_lab_column_in_history_has_dates_alone_if_it_is_all_at_midnight(tmp_path, hour, dated):
    rows = (f"2026-03-1{d} {h}:00,{h},{d if h == hour else ''}" for d in (1, 2) for h in range(24))
    (path := tmp_path / "history.csv").write_text("\n".join(["time,nh4,lab", *rows]))
    zone = ZoneInfo("Europe/Berlin")
    found = as_references(HistoryFiles([path], zone, Hints()), {"lab": "nh4"}, zone)
    assert [(each.value, each.sometime) for each in found] == [(1, dated), (2, dated)]


@pytest.mark.parametrize(
    "text",
    [
        "End Date,End Time,Start Date,Start Time,nh4\n3/14/26,8:00,3/13/26,8:00,<0.05\n",
        "time,until,nh4\n46094.33333,46095.33333,<0.05\n",
    ],
)
def test_a_composites_end_is_read_like_its_start(tmp_path, text):
    assert read(tmp_path, text).entries[0][1] == replace(FIRST, until_ns=MORNING + DAY)


def test_each_row_is_an_entry_or_a_problem_with_its_line(tmp_path):
    found = read(
        tmp_path,
        "time,tag,value,unit,until,event,as found,as left\n"
        "2026-03-13 08:00,nh4,<0.05,,2026-03-14 08:00,,,\n"
        "2026-03-13 08:00,do,,,,Cleaned,1.2,2\n"
        "2026-03-13 08:00,nh4,high,,,,,\n"
        "2026-03-13 08:00,nh4,3,mg NH4/L,,,,\n"
        "2026-03-13 08:00,nh4,3,,soon,,,\n"
        "2026-03-13 08:00,nh4,3,,,composite,,\n",
    )
    assert [entry for _, entry in found.entries] == [
        replace(FIRST, until_ns=MORNING + DAY),
        Service("do", MORNING, "cleaned", as_found=1.2, as_left=2),
    ]
    assert [problem.split(":")[1] for problem in found.problems] == ["4", "5", "6", "7"]
    with pytest.raises(InputError, match="needs the columns"):
        read(tmp_path, "time,cod\n2026-03-13 08:00,3\n")


def test_a_lab_column_is_no_probe_and_a_result_is_used_once_it_is_reported(tmp_path, weirwatch):
    times, hours = data.times(400, "30min"), np.arange(400) / 2
    truth = 4 + np.sin(hours / 4) + np.random.default_rng(0).normal(0, 0.02, 400)
    lab = np.where(hours % 24 == 8, truth, np.nan)
    rows = np.column_stack([truth - hours / 100, lab, 50 * lab])
    history = data.write_csv(tmp_path / "h.csv", times, rows, ["NH4", "NH4 lab", "BOD"])
    made = weirwatch("init", history, "--out", tmp_path)
    config, out = tmp_path / "weirwatch.yaml", tmp_path / "out.csv"
    assert {name: tag.reference.name for name, tag in load_site(config).tags.items()} == {
        "NH4": "NH4 lab"
    }
    assert "correct them: NH4" in made.stdout and "no probes: BOD" in made.stdout

    def verdicts(*more):
        replayed = weirwatch("replay", config, history, "--out", out, *more)
        return list(csv.DictReader(out.read_text().splitlines())), replayed

    assert float(verdicts()[0][-1]["value"]) == pytest.approx(truth[-1], abs=0.4)
    data.write_csv(history, times, truth[:, None], ["NH4"])
    taken, reported = (iso_time(int(times[row])) for row in (50, 100))
    (file := tmp_path / "lab.csv").write_text(
        f"time,tag,value,reported\n{taken},NH4,{truth[50] + 2},{reported}\n{taken},BOD,9,\n"
    )
    rows, replayed = verdicts("--references", file, "--report", page := tmp_path / "report.html")
    html = page.read_text(encoding="utf-8")
    assert ("NH4 against its references" in html, "Work for the week" in html) == (True, True)
    assert ["reference" in row["reason"] for row in rows[99:101]] == [False, True]
    assert 'lab.csv:3: unknown tag "BOD"' in replayed.stderr
