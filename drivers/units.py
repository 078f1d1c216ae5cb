"""Units that measure the same thing, and what turns one into another."""

import re
import unicodedata

_SAME_MEASURE = (
    {"mg/l": 1, "g/m3": 1, "ppm": 1, "g/l": 1e3, "kg/m3": 1e3, "ug/l": 1e-3, "ppb": 1e-3},
    {"us/cm": 1, "umho/cm": 1, "umhos/cm": 1, "ms/m": 10, "ms/cm": 1e3},
    dict.fromkeys(("ph", "su", "phunit", "phunits", "stdunits", "units"), 1),
    dict.fromkeys(("ntu", "fnu"), 1),
)
_POWERS = {"": 0, "k": 3, "K": 3, "h": 2, "c": -2, "m": -3, "u": -6, "µ": -6, "μ": -6, "M": 6}
_PREFIXED = re.compile(r"([kKhcmuµμ]?|M(?=[WVP]))((?i:[glmsvawω]|ohm|wh|va|pa|bar|hz|mol)(?:/.+)?)")
_COUNTED_AS = re.compile(
    r"(?:(?<=g)|(?<=/l)|(?<=/m3)|(?<=ppm))-?(?:as)?"
    r"(?:(?:nh[34]|no[23x]|po4)-?[np]|(nh[34]|no[23]|po4)|n|p|o2|cod|t?ss|ts)(?=/|$)"
)


def factor(unit: str, wanted: str) -> float | None:
    """What turns a result into the wanted unit. None if nothing does; no unit fits any.

    A probe counts the nitrogen or the phosphorus, unless its unit names the whole ion.

    >>> factor("mg/L as N", "g/L"), factor("mg NH4/l", "mg/L"), factor("S.U.", "pH")
    (0.001, None, 1.0)
    >>> factor("kW", "W"), factor("µg/L", "mg/l"), factor("°F", "°C")
    (1000.0, 0.001, None)
    """
    (one, ion), (other, wanted_ion) = _parts(unit), _parts(wanted)
    if not (one and other):
        return 1.0
    if ion != wanted_ion:
        return None
    sizes = next((each for each in _SAME_MEASURE if one in each), {one: 1})
    if other in sizes:
        return sizes[one] / sizes[other]
    given, asked = _PREFIXED.fullmatch(unit), _PREFIXED.fullmatch(wanted)
    if given and asked and _parts(given[2]) == _parts(asked[2]):
        return 10.0 ** (_POWERS[given[1]] - _POWERS[asked[1]])
    return None


def _parts(unit: str) -> tuple[str, str | None]:
    text = unicodedata.normalize("NFKC", unit).casefold().replace("μ", "u")
    text = re.sub(r"[\s.°()]|deg(rees)?", "", text).strip("-")
    found = _COUNTED_AS.search(text)
    return _COUNTED_AS.sub("", text), found[1] if found else None
