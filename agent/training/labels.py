"""What a tag's name says about its place in the plant and its part in a loop."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from weirwatch.agent.settings.naming import Words, guess_kind, meanings, name_words
from weirwatch.detectors.kinds import KindName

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
_LANE = """lane line train basin tank reactor bioreactor bio ditch cell aeration ab at sbr mbr
    straße strasse linie becken belebung belebungsbecken bb file ligne bassin línea tanque linha
    vasca straat lijn linje linja allas ciąg linka hat линия аэротенк 系列 系 池 계열"""
_LANES = Words(_LANE + " l")
# The instruments of one place differ in these, and in what they measure.
_FILLER = Words(
    """l z zone line lane header main supply control dissolved rate conc concentration sensor
    probe mg n p ppm pct percent nm m h"""
)


@dataclass(frozen=True, slots=True)
class Label:
    kind: KindName | None  # of what it measures, or sets
    role: Role | None  # None if the name leaves it open
    subject: tuple[str, ...]  # shared by a controller's reading, set point and output
    place: tuple[str, ...]  # shared by the instruments of a zone


def read_label(name: str, unit: str) -> Label:
    """
    >>> [read_label(name, "").role for name in ("L1_DO_SP", "FIC201.OUT", "NH4_out", "T07")]
    ['setpoint', 'output', 'measurement', None]
    """
    words = name_words(re.sub(r"(?i)set[ _.-]?(?:point|value)", " setpoint ", name))
    kind = guess_kind(name, unit)
    role = _role(words, kind, unit)
    parts = _SETPOINT, _PERHAPS_SETPOINT, _COMMAND, _OUTPUT, _READING
    subject = [word for word in words if not any(word in each for each in parts)]
    if role == "output":
        subject = [word for word in subject if word not in _OF_CONTROLLER]
    place = (word for word in subject if not meanings(word) and word not in _FILLER)
    return Label(kind, role, tuple(subject), tuple(place))


def _role(words: tuple[str, ...], kind: KindName | None, unit: str) -> Role | None:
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
    return "measurement" if (kind or has(_READING)) and not has(_PERHAPS_SETPOINT) else None


def lanes_of(tags: Iterable[str]) -> dict[str, list[str]]:
    """Tags whose names begin alike with a lane, a basin or a train, or end so.

    >>> lanes_of(["L1_DO", "L1_Air", "TSS_line2", "Flow_Line_2", "Zone1_DO", "Zone1_Air", "L3_DO"])
    {'L1': ['L1_DO', 'L1_Air'], 'line2': ['TSS_line2', 'Flow_Line_2']}
    """
    lanes: dict[tuple[str, ...], tuple[str, list[str]]] = {}
    for tag in tags:
        for found in _NUMBERED.finditer(tag):
            words = name_words(f"{found[1]} {found[2]}")
            if len(words) == 2 and words[0] in _LANES and not _is_unit(tag, found):
                lanes.setdefault(words, (tag[found.start() : found.end(2)], []))[1].append(tag)
                break
    return {name: members for name, members in lanes.values() if len(members) > 1}


# A word, and the number or capital letter that follows it. Three digits are a loop's number.
_NUMBERED = re.compile(
    r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))"
    r"(?=([^\W\d_]+)[ _.-]?(\d{1,2}(?!\d)|(?<=[ _.a-z-])[A-H](?![^\W_])))"
)


def _is_unit(tag: str, found: re.Match[str]) -> bool:
    """As the L of DO_mg_L_2."""
    return bool(re.search(r"(?i)[mu]g[ _./]$", tag[: found.start()]))
