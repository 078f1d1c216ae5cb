"""What headings and units look like, in the languages that plants export in."""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Only the letters and digits, without case or accents.

    >>> plain("Qualität"), plain(" Tag_Name ")
    ('qualitat', 'tagname')
    """
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.casefold())))


def vocabulary(words: str) -> frozenset[str]:
    return frozenset(map(plain, words.split()))


def words_of(heading: str) -> list[str]:
    """A heading's words, also where only capitals part them.

    >>> words_of("TimeString (UTC)")
    ['time', 'string', 'utc']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(heading))
    return [plain(word) for word in re.findall(r"[^\W_]+", spaced)]


TIME = vocabulary(
    """t ts dt time times timestamp tmstamp datetime date stamp yyyymmdd epoch unix unixtime utc
    clock ticks
    zeit zeitstempel zeitpunkt uhrzeit datum heure horodatage horodate temps fecha hora tiempo data
    ora tijd tijdstip tid tidpunkt dato aika pvm czas godzina čas idő tarih saat zaman время дата
    时间 日期 日時 時刻 日付 時間 시간 날짜 일시"""
)
TIME_OF_DAY = vocabulary(
    """time hour hh hhmm hourending zeit uhrzeit stunde heure hora ora tijd uur tid aika klo czas
    godzina čas время"""
)
TAG = vocabulary(
    """tag tags tagname tagid tagpath tagindex varname variable variablename variablenname signal
    signalname point pointname pointid pipoint datapoint datenpunkt item itemid itemname nodeid
    parameter parametername param analyte determinand characteristicname metric field messgröße
    entityid elementid valueid fqn paramètre parámetro parametro parametr variabile variável
    variabele etiqueta grandeur zmienna тег параметр сигнал 位号 测点 变量 タグ タグ名 태그"""
)
# These name the tag beside a column of values, and else are a label such as the station's.
SOURCE = vocabulary(
    """name sensor sensorid sensorname channel series measurement path key id source
    messstelle messpunkt kanal bezeichnung capteur nom nombre nome naam nazwa название имя 名称"""
)
DEVICE = vocabulary("device deviceid asset equipment logger")  # which may be swapped for another
PLACE = DEVICE | vocabulary(
    """site siteid sitename station stations stationid location locationid samplepoint samplingpoint
    plant basin tank ort standort anlage becken probenahmestelle lieu estación ubicación locatie
    well gauge borehole"""
)
# These are as often a reading, or a remark on one.
LANE = vocabulary("lane line train reactor cell straße linie")
SERIES = vocabulary("identifier series timeseries sensor channel parameter tag kanal")
IDENTIFIER = vocabulary("id no nr num number code cd name nummer numéro")
ZONE = vocabulary("tz tzcd tzcode tzid timezone utcoffset gmtoffset tzoffset zeitzone fuseau")
# What is said about a value, in a table that has a column of values.
ABOUT_VALUE = vocabulary(
    """grade gradecode approval approvallevel qualifiers interpolationtype substituted annotated
    offsetinnanos formattedvalue"""
)
# What a title says of the export, and not of what was measured.
ABOUT_EXPORT = TIME | vocabulary(
    """export exported created generated printed report file data from to until of on at for and
    start end period week month page part rows records samples values readings count total min max
    minimum maximum mean average von bis vom seite teil kw zeilen werte du au"""
)
WEEKDAY = vocabulary(
    """monday tuesday wednesday thursday friday saturday sunday mon tue tues wed thu thur thurs fri
    sat sun montag dienstag mittwoch donnerstag freitag samstag sonntag mo di mi do fr sa so lundi
    mardi mercredi jeudi vendredi samedi dimanche lunes martes miércoles jueves viernes sábado
    domingo"""
)
TYPED_VALUE = vocabulary(
    """intvalue integervalue floatvalue doublevalue realvalue boolvalue booleanvalue numericvalue
    valuenumber valueasreal boolv longv dblv"""
)
VALUE = TYPED_VALUE | vocabulary(
    """value values val tagval varvalue valuey tagvalue reading result
    resultvalue measuredvalue resultmeasurevalue wert messwert istwert ergebnis valeur mesure
    résultat valor resultado valore waarde meetwaarde värde verdi værdi arvo wartość hodnota érték
    değer значение 值 数值 値 값"""
)
STATISTIC = vocabulary("pv avg average mean min max minimum maximum sum raw mittelwert moyenne")
QUALITY = vocabulary(
    """quality qual qualitycode qualityflag opcquality dataquality statuscode qc qf flag flags
    qualifier dataintegrity confidence good isgood
    validity valid isvalid qualität güte gültigkeit gültig qualité validité calidad qualidade
    kwaliteit kvalitet jakość kvalita качество 质量 品質 품질"""
)
# In a long file, a flag that is set when the reading is bad.
OBJECTION = vocabulary("error iserror bad isbad invalid questionable fehler ungültig")
# These are as often a machine's state, so the cells must show that they judge readings.
STATUS = vocabulary("status statut état estado stato статус 状态")
UNIT = vocabulary(
    """unit units unitsymbol tsunitsymbol unitsabbreviation uom eu engunit engunits
    engineeringunits einheit einheiten unité unités unidad unidade unità eenheid enhet
    jednostka jednotka единица 单位 単位"""
)
REMARK = vocabulary(
    """comment comments remark remarks note notes description annotation reason kommentar
    bemerkung beschreibung commentaire remarque comentario observaciones opmerking uwagi"""
)
ROW_NUMBER = vocabulary(
    """record recno recnum row rownumber index indexlevel0 no nr number id entryid seq line lfdnr
    seqno unnamed0"""
)
YEAR = vocabulary("year yyyy yy yr jahr année año ano jaar år vuosi rok")
DAY_OF_YEAR = vocabulary("doy dayofyear julianday jday")
CALENDAR = (  # a year's month, day, hour, minute and second
    vocabulary("month mo mm monat mois mes maand månad kuukausi miesiąc"),
    DAY_OF_YEAR | vocabulary("day dd tag jour día dag päivä dzień"),
    TIME_OF_DAY | vocabulary("hr hourminute"),
    vocabulary("minute min mn mm minuto minuut"),
    vocabulary("second sec ss sekunde seconde segundo"),
)

_UNSEEN = re.compile(r"[\0-\x08\x0e-\x1b\x7f\u200b\ufeff]")
_MEASURE = (
    r"(?:[kmµμuncdh]?(?:g|l|m|s|v|a|w|wh|va|pa|bar|hz|mol|ohm|ω|val|eq)|n?m\^?[23]|sm3|[ck]m[23]"
    r"|ft[23]?|in|gal|lbs?|t|h|hr|d|day|min|sec|u|1|j|mw|mwh)"
)
_SPECIES = r"(?:[ -]?(?:as )?(?:n|p|o2|cod|tss|ts|nh4|no3|po4|caco3)(?:-[np])?)?"
_UNIT = re.compile(
    rf"{_MEASURE}{_SPECIES}(?: ?[/·*.-] ?{_MEASURE}(?:-[123])?)*{_SPECIES}"
    r"|[%‰].{0,6}|(?:vol|sat)[ .-]*%|[°º˚] ?[cfk]?|deg(?:rees?)?[ _.]?[cf]?|grad ?c|celsius|percent"
    r"|pp[mbt]|[nf]tu|fnu|psu|psi[ag]?|[sa]?cfm|cfs|mgd|mld|gp[mhd]|lp[ms]|rpm|torr|mm ?hg|mws"
    r"|(?:in|mm|m) ?(?:h2o|wc)|ph|s\.?u\.?|[cfk]|-|[мкг]?г/л|м3/ч"
)


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    """Whether a text is a unit of measure.

    >>> [is_unit(text) for text in ("m³/h", "mg N/L", "[°C]", "north", "1")]
    [True, True, True, False, False]
    """
    text = unicodedata.normalize("NFKC", bare(text).replace("º", "°")).lower()
    return len(text) <= 20 and text != "1" and bool(_UNIT.fullmatch(text))


def bare(unit: str) -> str:
    unit = unit.strip()
    return unit[1:-1].strip() if unit[:1] + unit[-1:] in ("[]", "()") else unit


def tidy(name: str) -> str:
    """A name on one line, less the apostrophe that keeps a spreadsheet from running it."""
    name = " ".join(_UNSEEN.sub("", unicodedata.normalize("NFC", name)).split())
    return name[1:] if re.match(r"'[-=+@]", name) else name


@lru_cache(maxsize=4096)
def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name and unit.

    >>> split_unit("DO (mg/L)"), split_unit("Pump (A)"), split_unit("Level[2]")
    (('DO', 'mg/L'), ('Pump (A)', ''), ('Level[2]', ''))
    """
    for found in re.finditer(r"\[([^][]{1,40})\]|\(([^()]{1,40})\)", heading):
        before, unit, after = heading[: found.start()], bare(found[0]), heading[found.end() :]
        if found[1]:
            apart = before.endswith(" ") and not unit.isdigit()
            known = apart or (is_unit(unit) and not re.fullmatch("[A-Za-z]", unit))
        else:
            known = is_unit(unit) and not re.fullmatch("[A-Z]", unit)
        if known and (name := before.rstrip(" ._,")):
            if re.fullmatch(r"[-+\d._]{6,}", after):  # the instrument's range
                after = ""
            return name + after, unit
    return heading, ""


def unit_after(name: str) -> str:
    """The unit that ends a name without brackets. It stays a part of the name.

    >>> unit_after("Cond, µS/cm"), unit_after("Basin A")
    ('µS/cm', '')
    """
    last = name.rpartition(" ")[2]
    return last if last != name and re.search("[/%°]", last) and is_unit(last) else ""


def same_unit(one: str, other: str) -> bool:
    return plain(one) == plain(other)


def names_time(heading: str) -> bool:
    return not TIME.isdisjoint([plain(heading), *words_of(heading)])


def called(heading: str, names: frozenset[str]) -> bool:
    """Also in two languages, as in "Value/Valeur"."""
    name = split_unit(heading)[0]
    return plain(name) in names or ("/" in name and all(plain(x) in names for x in name.split("/")))


def identifies(heading: str, things: frozenset[str]) -> bool:
    """Whether it heads their numbers or names, as "site_no" and "code_station" do."""
    last = words_of(heading)[-2:]
    return not IDENTIFIER.isdisjoint(last) and not things.isdisjoint(set(last) - IDENTIFIER)


@lru_cache(maxsize=4096)
def loose(name: str) -> str:
    """What stays the same when a name is typed again.

    >>> loose("DO 1") == loose("do_1") != loose("do1")
    True
    >>> loose("Flow+") == loose("flow +") != loose("Flow-")
    True
    """
    typed = unicodedata.normalize("NFKC", tidy(name)).casefold()
    return " ".join(re.findall(r"[^\W_]+|[+-]$", typed)) or name
