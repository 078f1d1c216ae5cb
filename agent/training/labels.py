"""What a tag's name says about its place in the plant and its part in a loop."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from weirwatch.agent.settings.naming import Words, guess_kind, meanings, name_words
from weirwatch.detectors.kinds import KindName
from weirwatch.drivers.history.words import plain

Role = Literal["measurement", "output", "setpoint"]

_SETPOINT = Words(
    """sp spt stpt setpt setp rsp wsp csp target setpoint* soll sollwert* consigne* consigna*
    streefwaarde* börvärde* settpunkt* sætpunkt* asetusarvo* zadana žádaná alapjel* уставк* задание
    设定* 給定* 给定* 設定* 目標値* 설정*"""
)
# These may mean a set point, a reference probe or a sample point. Only the history can tell.
_PERHAPS_SETPOINT = Words("sp set sv sw w ref reference referencia riferimento")
_COMMAND = Words(
    """cmd command stellgröße* stellgroesse* stellwert* stellgrad* reglerausgang* commande comando
    uitsturing* styrsignal* 操作量* 指令*"""
)
_OUTPUT = Words("output demand ausgang sortie salida uscita saída uitgang выход 输出* 出力* 출력*")
_OF_CONTROLLER = Words("out op co cv mv lmn y")
_CONTROLLER = Words("pid controller ctrl regler regulateur regulador aic fic lic pic tic qic")
_DRIVE = Words("speed vfd vsd drehzahl* frequenz* vitesse velocidad")
_READING = Words("pv value val meas measured actual act ist istwert mesure medida")
_UNKINDED_PROBE = Words("pv istwert ait no2 n2o h2s cl2 ch4 toc doc bod tn tp uv sac sak tmp")
_NUMBERING = Words("channel kanal column signal sensor point item input analog value variable")
_LANES = Words(
    """l lane line train basin tank reactor bioreactor bio ditch cell aeration ab at sbr mbr
    straße strasse linie becken belebung belebungsbecken bb file ligne bassin línea tanque linha
    vasca straat lijn linje linja allas ciąg linka hat линия аэротенк"""
)
# The instruments of one place differ in these, and in what they measure.
_FILLER = Words(
    """l z zone line lane header main supply control dissolved rate conc concentration sensor
    probe mg n p ppm pct percent nm m h"""
)
# A word, and the number or capital letter that follows it. Three digits are a loop's number.
_NUMBERED = re.compile(
    r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))"
    r"(?=([^\W\d_]+)[ _.-]?(\d{1,2}(?!\d)|(?<=[ _.a-z-])[A-H](?![^\W_])))"
)
_NUMBER_FIRST = re.compile(r"(?<!\d)\d{1,2}[#号]?(?:池|线|系列?|계열)")


@dataclass(frozen=True, slots=True)
class Label:
    kind: KindName | None  # of what it measures, or sets
    role: Role | None  # None if the name leaves it open
    spelt_out: bool  # unlike T07. Whoever spells a name out would also say that it is a set point
    subject: tuple[str, ...]  # shared by a controller's reading, set point and output
    place: tuple[str, ...]  # shared by the instruments of a zone


def read_label(name: str, unit: str) -> Label:
    """
    >>> [read_label(name, "").role for name in ("L1_DO_SP", "FIC201.OUT", "NH4_out", "T07")]
    ['setpoint', 'output', 'measurement', None]
    """
    words = name_words(re.sub(r"(?i)set[ _.-]?(?:point|value)", " setpoint ", name))
    kind = guess_kind(name, unit)
    hinted = any(word in _PERHAPS_SETPOINT for word in words)
    role = _controller_role(words, kind, unit)
    if not (role or hinted) and (guess_kind(name, "") or any(map(_is_telling, words))):
        role = "measurement"
    spelt_out = not hinted and any(
        len(w) > 3 and w.isalpha() and w not in _NUMBERING for w in words
    )
    parts = _SETPOINT, _PERHAPS_SETPOINT, _COMMAND, _OUTPUT, _READING
    subject = [word for word in words if not any(word in each for each in parts)]
    if role == "output":
        subject = [word for word in subject if word not in _OF_CONTROLLER]
    place = (word for word in subject if not meanings(word) and word not in _FILLER)
    return Label(kind, role, spelt_out, tuple(subject), tuple(place))


def _is_telling(word: str) -> bool:
    return bool(meanings(word)) or word in _UNKINDED_PROBE


def _controller_role(words: tuple[str, ...], kind: KindName | None, unit: str) -> Role | None:
    def has(vocabulary: Words) -> bool:
        return any(word in vocabulary for word in words)

    # SP1 is a sample point, and Sp Cond is specific conductance.
    other_sp = kind == "conductivity" and words[-1] != "sp"
    other_sp |= len(words) > 2 and words[0] == "sp" and words[1].isdigit()
    if any(word in _SETPOINT and not (word == "sp" and other_sp) for word in words):
        # What a valve or a drive is told to do is no target for the water.
        return "output" if kind == "position" or has(_DRIVE) else "setpoint"
    if has(_COMMAND) or (has(_CONTROLLER) and (has(_OUTPUT) or words[-1] in _OF_CONTROLLER)):
        return "output"
    if has(_OUTPUT) and unit == "%" and kind in (None, "position"):
        return "output"
    return None


def lanes_of(tags: Iterable[str]) -> dict[str, list[str]]:
    """Tags whose names have the same lane, basin or train in them.

    >>> lanes_of(["L1_DO", "L1_Air", "TSS_line2", "Flow_Line_2", "Zone1_DO", "Zone1_Air", "L3_DO"])
    {'L1': ['L1_DO', 'L1_Air'], 'line2': ['TSS_line2', 'Flow_Line_2']}
    """
    lanes: dict[tuple[str, ...], tuple[str, list[str]]] = {}
    for tag in tags:
        if name := _lane_in(tag):
            lanes.setdefault(name_words(re.sub("(?=[A-H]$)", " ", name)), (name, []))[1].append(tag)
    return {name: members for name, members in lanes.values() if len(members) > 1}


def _lane_in(tag: str) -> str | None:
    for found in _NUMBERED.finditer(tag):
        is_litre = re.search(r"(?i)[mu]g[ _./](n[ _./])?$", tag[: found.start()])
        if plain(found[1]) in _LANES and not is_litre:
            return tag[found.start() : found.end(2)]
    counted = _NUMBER_FIRST.search(tag)
    return counted[0] if counted else None
