"""Runs a function block in Structured Text or SCL, by turning it into Python.

It knows only what config/fallback.* use: assignments, IF, TON and LIMIT. Times are seconds.
"""

import re

_UNITS = {"s": 1, "h": 3600}
_WORDS = {"AND": "and", "OR": "or", "NOT": "not", "TRUE": "True", "FALSE": "False"}
_FUNCTIONS = dict.fromkeys(["TIME_TO_REAL", "TIME_TO_DINT", "DINT_TO_REAL"], float)
_FUNCTIONS["LIMIT"] = lambda MN, IN, MX: min(max(IN, MN), MX)


class OnDelay:
    def __init__(self, block):
        self._block, self._since = block, None
        self.Q, self.ET = False, 0

    def __call__(self, IN, PT):
        now = self._block.now
        self._since = (now if self._since is None else self._since) if IN else None
        self.ET = min(now - self._since, PT) if IN else 0
        self.Q = IN and self.ET >= PT


def _expression(text):
    text = re.sub(r"T#(\d+)(\w)", lambda time: str(int(time[1]) * _UNITS[time[2]]), text)
    text = re.sub(r"(?<![<>:])=", "==", text).replace("<>", "!=").replace(":=", "=")
    return re.sub(r"#?(\w+)", lambda word: _WORDS.get(word[1], word[1]), " ".join(text.split()))


def _python(body):
    lines, depth = [], 0
    for statement in filter(None, map(str.strip, re.split(r";|(?<=THEN)|(?<=ELSE)", body))):
        word, _, rest = statement.partition(" ")
        depth -= word in ("ELSIF", "ELSE", "END_IF")
        opener = {"IF": "if", "ELSIF": "elif", "ELSE": "else"}.get(word)
        if opener:
            lines.append(f"{' ' * depth}{opener} {_expression(rest.removesuffix('THEN'))}:")
            depth += 1
        elif word != "END_IF":
            lines.append(" " * depth + _expression(statement))
    assert depth == 0
    return "\n".join(lines)


class FunctionBlock:
    def __init__(self, source):
        source = re.sub(r"(?s:\(\*.*?\*\))|//.*", "", source)
        self._declarations, _, body = source.rpartition("END_VAR")
        self.python = _python(re.sub(r"\b(BEGIN|END_FUNCTION_BLOCK)\b", "", body))
        self._code, self.now, self.tags = compile(self.python, "block", "exec"), 0, {}
        self.power_up()

    def power_up(self):
        retained = re.search(r"VAR RETAIN(.*?)END_VAR", self._declarations, re.S)[1].split()
        for name, kind, start in re.findall(r"(\w+) : (\w+)(?: := (\S+))?;", self._declarations):
            if name not in retained or name not in self.tags:
                self.tags[name] = (
                    OnDelay(self) if "TON" in kind else eval(_expression(start or "0"))
                )

    def scan(self, **inputs):
        """One second later."""
        declared = set(self.tags)
        self.now += 1
        self.tags |= inputs
        exec(self._code, dict(_FUNCTIONS), self.tags)
        assert set(self.tags) == declared, "a name is not declared"
