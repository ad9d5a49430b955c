"""What the name of a column says."""

import re
from collections.abc import Iterable, Sequence

_NUMBERED = r"( (index|idx|number|num|no|nr|id|count))?"
_TAP = r"taps?|lag|sample|l|path"
_DRAW = r"draw|reali[sz]ation|snapshot|trial"
# The first that matches counts. Those with ^ must be the whole name.
_KINDS = {
    "note": r"^(notes?|comments?|remarks?|labels?|description)$",
    "stamp": r"time ?stamp|\b(date|datetime|epoch|utc)\b",
    "tap": rf"^({_TAP}){_NUMBERED}$",
    "tone": rf"^(sub ?carrier|tone|bin|sc){_NUMBERED}$",
    "draw": rf"^({_DRAW}|packet|pkt|frame|seq|sequence|run|measurement|iteration){_NUMBERED}$",
    "counter": r"^(|n|k|no|nr|id|idx|index|count|counter|row|unnamed 0)$",
    "real": r"\b(re|real|i|in ?phase)\b",
    "imaginary": r"\b(im|imag|imaginary|q|quadrature)\b",
    "phase": r"\b(phase|angle|ang|arg|phi|deg|degrees?|rad|radians?)\b",
    "decibels": r"\b(db|dbm|dbr|dbc|decibels?|average path gains?)\b",
    "power": r"\b(powers?|pwr|pdp|energy)\b",
    "delay": r"\b(delays?|tau|toa|[pnu]s)\b",
    "time": r"\btime\b|^t( m?s)?$|^m?s$",
    "frequency": r"\b(freq|frequency|[kmg]?hz)\b|^f$",
    "magnitude": r"\b(mag|magnitude|abs|amp|ampl|amplitude)\b",
    "gain": r"^(h|c|a|cir|cfr|csi|ch|channel|gains?|coeffs?|coefficients?|values?|column|"
    rf"(impulse )?response|sub ?carrier|{_TAP}|{_DRAW})( ?\d+)?$",
}


def words_of(name: str) -> str:
    """A name as lower-case words: "GainDB" is "gain db", and "PathDelays" is "path delays"."""
    name = re.sub(r"(?i)(?<=[a-z])(?=db(?![a-z]))|(?<=[a-z])(?=\d)", " ", name.replace("°", " deg"))
    name = re.sub(r"(?i)[kmg]?hz\b|db", lambda unit: unit[0].lower(), re.sub("[µμ]", "u", name))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def kind_of(name: str) -> str | None:
    """What a column holds, if its name tells."""
    return next((kind for kind, form in _KINDS.items() if re.search(form, words_of(name))), None)


def parameter_of(name: str) -> str | None:
    """The S-parameter that a name holds, as in "re:Trc2_S21" or "S(2,1) dB"."""
    found = re.search(r"(?i)(?<![a-z])s([dc]{2})?[ (\[_]?([1-9])[ ,_]?([1-9])(?!\d)", name)
    return found and f"S{(found[1] or '').lower()}{found[2]}{found[3]}"


def unit_of(name: str, units: Iterable[str]) -> str | None:
    """The one of these units that a name gives."""
    return next((unit for unit in units if unit in words_of(name).split()), None)


def numbered(names: Sequence[str]) -> str | None:
    """The value of the key `draws`, if the columns are numbered taps, or numbered draws."""
    for form, draws in (_TAP, "rows"), (_DRAW, "columns"):
        if all(re.match(rf"({form}) \d", words_of(name)) for name in names):
            return draws
    return None
