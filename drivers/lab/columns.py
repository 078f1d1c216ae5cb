"""What each column of a laboratory's export or a service log holds."""

import re
from collections.abc import Container, Sequence

from weirwatch.drivers.history import words
from weirwatch.drivers.history.time_columns import MIDNIGHT, clock_speller, date_text
from weirwatch.drivers.history.times import is_written_time
from weirwatch.drivers.history.words import plain, vocabulary
from weirwatch.drivers.lab.tables import TextTable

_ROLES = {
    "uncertainty": vocabulary("uncertainty sigma sd unsicherheit messunsicherheit incertitude"),
    "who": vocabulary("who by sampledby collectedby analyst operator technician wer prüfer"),
    "event": vocabulary("event service action work ereignis"),
    "type": vocabulary("type sampletype qctype probenart probenahmeart"),
    "as_found": vocabulary("asfound found before vorher"),
    "as_left": vocabulary("asleft left after nachher"),
    "note": words.REMARK,
    "serial": vocabulary("serial serialnumber serialno sn seriennummer"),
    "qualifier": vocabulary("qualifier qualifiers qual flag sign prefix remarkcode vorzeichen"),
    "limit": vocabulary("rl mrl loq reportinglimit bestimmungsgrenze mdl lod detectionlimit"),
    "unit": words.UNIT | vocabulary("resultunit resultunits"),
    "value": words.VALUE | vocabulary("finalresult reportedresult concentration"),
    "tag": words.TAG | vocabulary("analytename"),
    "place": (words.PLACE - words.DEVICE)
    | vocabulary("samplelocation samplinglocation samplesite messstelle entnahmestelle"),
}
_MAY_BE_TAG = words.SOURCE | vocabulary("probe sonde instrument test testname analysis")

# What is left of a heading without its words for a time says which time it is.
_WHEN = "datetime|timestamp|date|time|datum|uhrzeit|zeitpunkt|zeit|heure|fecha|hora"
_ABOUT_WHEN = re.compile(rf"^(?:{_WHEN})+(?:of|de)?|(?:{_WHEN}|at|(?<=ed)on)+$")
_TIMES = {
    "reported": vocabulary("reported report released release result gemeldet befund"),
    "until": vocabulary(
        """until end to stop bis ende fin hasta tot sampleend samplingend collectionend compositeend
        probenahmeende"""
    ),
    "time": vocabulary(
        """sampled sample sampling collected collection collect taken start begin from von beginn
        samplestart samplingstart collectionstart compositestart probenahme probenahmebeginn
        entnahme prélèvement muestreo"""
    ),
}
_NUMBERED = vocabulary("sample report release result collection")  # as often as dated
_IN_THE_LAB = re.compile("analy|receiv|receipt|login|prep|enter|approv|print|export|eingang|tested")


def roles_of(headings: Sequence[str], tags: Container[int]) -> dict[str, int]:
    """The first column of each role. `tags` are the columns that are named after one."""
    names = {p: plain(words.split_unit(h)[0]) for p, h in enumerate(headings) if p not in tags}
    places = {}
    for role, known in _ROLES.items():
        if found := [place for place, name in names.items() if name in known]:
            places[role] = found[0]
    if "tag" not in places and len(names) == len(headings):
        named = [place for place, name in names.items() if name in _MAY_BE_TAG]
        for place in sorted(named, key=lambda p: names[p] in words.IDENTIFIER | {"messstelle"})[:1]:
            places = {role: other for role, other in places.items() if other != place}
            places["tag"] = place
    return places


def times_of(table: TextTable, taken: Container[int]) -> dict[str, list[str]]:
    """The cells of `time`, `until` and `reported`. When the laboratory worked is none of them."""
    found: dict[str, list[list[str]]] = {role: [] for role in (*_TIMES, "", "lab")}
    for place, (heading, cells) in enumerate(zip(table.headings, table.columns, strict=True)):
        stem = _ABOUT_WHEN.sub("", name := plain(heading))
        role = next((role for role, stems in _TIMES.items() if stem in stems), "")
        dated = any(map(is_written_time, cells[:50]))
        timed = words.names_time(heading) or re.search(_WHEN, name)
        meant = role and name not in _NUMBERED and any(cell[:1].isdigit() for cell in cells)
        if place not in taken and (dated or timed or meant):
            found[role or ("lab" if _IN_THE_LAB.search(name) else "")].append(cells)
    if not (found["time"] or found[""] or found["lab"]):
        found[""].append(table.columns[0])
    found["time"] += found[""]
    return {role: _joined(found[role]) for role in _TIMES if found[role]}


def _joined(columns: list[list[str]]) -> list[str]:
    """A date and a time of day may have a column each."""
    undated = [each for each in columns if not any(map(is_written_time, each))]
    dates = next((each for each in columns if each not in undated), columns[0])
    clocks = next((each for each in undated if each is not dates and any(each)), None)
    if clocks is None:
        return dates
    spell = clock_speller(clocks)
    return [
        date if not (date and clock) or ":" in date_text(date) else date_text(date) + spell(clock)
        for date, clock in zip(dates, clocks, strict=True)
    ]


def lack_clocks(cells: Sequence[str]) -> list[bool]:
    """Which are a date alone. A database writes every such date as midnight.

    >>> lack_clocks(["2026-03-01", "2026-03-01 00:00", "2026-03-01 08:15", "46082"])
    [True, False, False, True]
    """
    if all(MIDNIGHT.search(cell) for cell in cells if cell):
        return [True] * len(cells)
    return [
        len(re.findall(r"\d", cell)) <= 8 and not re.search(r":|^\d{5}[.,]", cell) for cell in cells
    ]
