"""An amplifier from a file: a table of AM/AM and AM/PM, or samples of its input and output."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.signal import correlate

from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import squared
from fmgsc_link._files.content import Layout
from fmgsc_link._files.formats import Columns, columns_of
from fmgsc_link._files.names import kind_of, words_of
from fmgsc_link._hardware.amplifier.curves import Curves, polynomial, tabulated

Form = Literal["db", "amplitude", "power", "samples"]
FORMS = get_args(Form)
_DECADE_DB = {"amplitude": 20, "power": 10}
_UNITS = {"db": r"\bdb\w*", "power": r"\b(m?w|watts?)\b", "amplitude": r"\b(m?v|volts?)\b"}
# The level in dBm that 0 dB of each unit stands for.
_IN_DBM = {r"\b(db ?m|m ?w)\b": 0, r"\bu ?w\b": -30, r"\b(dbw|w|watts?)\b": 30}
_GAIN = r"\b(gain|g[tpa]|s 21)\b"
_INPUT, _OUTPUT = r"\b([pvar]?in|input|x|tx)\b", rf"\b([pvar]?out|output|y|rx)\b|{_GAIN}"
# What a test bench records beside the amplifier's curves.
_OTHER = r"\b(pae|efficiency|eff|de|[ivp](d[cdsq]|cc|gs|q)|current|supply|temp\w*|freq\w*|"
_OTHER += r"compression|ac[lp]r|point|step|[mu] ?a$)\b"
_LEAST_SLOPE = 0.5  # In dB for each dB. At small signals, an output rises as its input does.
_MOST_EXPANSION_DB = 1  # A gain that rises by more up to saturation suggests swapped columns.
_RIPPLE_DB = 0.1  # A measured output may fall by so much on its way up.
_ORDER, _MEMORY = 7, 3
_MOST_SAMPLES, _SAMPLES_A_COEFFICIENT = 1 << 17, 10
_LEAST_CORRELATION, _POOR_FIT_DB = 0.5, -20


@lru_cache(maxsize=4)
def read_amplifier(data: bytes, ending: str, keys: tuple[tuple[str, object], ...]) -> Curves:
    """The amplifier in a file, by those of its keys that were given."""
    layout = Layout(dict(keys), "amplifier")
    names, values = columns_of(data, ending, layout)
    kept = [i for i, x in enumerate(names) if x is None or kind_of(x) not in ("counter", "tap")]
    columns = Columns([names[i] or "" for i in kept], values[:, kept])
    if not np.isfinite(columns.values).all():
        raise FmgscError("it has values that are NaN or infinite")
    form = layout.take("columns")
    has_parts = np.iscomplexobj(values) or any(kind_of(x or "") == "imaginary" for x in names)
    is_samples = form == "samples" or (form is None and has_parts)
    curves = _fitted(*_samples(columns), layout) if is_samples else _from_table(columns, layout)
    layout.refuse_unused()
    return curves


def _named(columns: Columns, pattern: str) -> list[int]:
    return [i for i, name in enumerate(columns.names) if re.search(pattern, words_of(name or ""))]


def _roles(columns: Columns, is_selected: bool) -> tuple[list[int], list[int]]:
    """The columns of the input and the output, in that order, and that of any phase."""
    names = columns.names
    phases = [i for i, name in enumerate(names) if kind_of(name or "") == "phase"]
    phases = phases or _named(columns, r"\bam pm\b")
    levels = [i for i in range(len(names)) if i not in (*phases, *_named(columns, _OTHER))]
    outputs = _named(columns, _OUTPUT)
    if len({*levels} & {*outputs}) == 2:  # Beside the output, the gain says nothing new.
        levels = [i for i in levels if i not in _named(columns, _GAIN)]
    if len(levels) == 3 and not phases and levels[-1] not in outputs:
        phases = [levels.pop()] if is_selected or not names[levels[-1]] else []
    # Without names their order tells, but names that we do not know may say the opposite.
    is_told = is_selected or not any(names) or {*levels} & {*outputs, *_named(columns, _INPUT)}
    if len(levels) != 2 or not is_told or phases[1:] or np.iscomplexobj(columns.values):
        raise FmgscError(
            f"it is not clear which of its columns {[x or '' for x in names]} are the input, the "
            "output or the gain, and any phase; list those in that order in amplifier.select, by "
            'name or by their number in the file. For samples, set amplifier.columns = "samples"'
        )
    return _input_first(columns, levels), phases


def _input_first(columns: Columns, some: list[int]) -> list[int]:
    """These columns, with those named as inputs first, and those named as outputs last."""
    outputs, inputs = _named(columns, _OUTPUT), _named(columns, _INPUT)
    return sorted(some, key=lambda i: (i in outputs) - (i in inputs))


def _from_table(columns: Columns, layout: Layout) -> Curves:
    values = columns.values
    question = f"its columns may be in any unit; {layout.choices('columns', FORMS)}"
    is_selected = bool(layout.take("select"))
    levels, phases = _roles(columns, is_selected)

    def in_db(column: int) -> Array:
        named = (form for form, unit in _UNITS.items() if column in _named(columns, unit))
        if not (form := layout.take("columns") or next(named, None)):
            raise FmgscError(question)
        if form != "db" and (values[:, column] < 0).any():
            raise FmgscError(f"{form}s cannot be negative; {layout.choices('columns', FORMS)}")
        with np.errstate(divide="ignore"):
            return (
                values[:, column]
                if form == "db"
                else _DECADE_DB[form] * np.log10(values[:, column])
            )

    entering, leaving = map(in_db, levels)
    is_gain = levels[1] in _named(columns, _GAIN)
    leaving = leaving + entering if is_gain else leaving
    phase = values[:, phases[0]] if phases else np.zeros(len(values))
    phase = phase if {*phases} & {*_named(columns, r"\brad")} else np.radians(phase)
    rows = np.array([entering, leaving, np.unwrap(phase)])[:, np.isfinite(entering + leaving)]
    if rows.shape[1] < 3:
        raise FmgscError("a table needs at least 3 rows whose input and output are above 0")
    with_unit = levels[0] if is_gain else levels[1]
    zero_dbm = next((x for unit, x in _IN_DBM.items() if with_unit in _named(columns, unit)), None)
    rows[1] += zero_dbm or 0
    rows = rows if rows[0, 0] <= rows[0, -1] else rows[:, ::-1]
    curves = _interpolated(rows[0], rows[1], rows[2], may_expand=is_selected)
    top = f"{rows[1].max():.1f} {'dB' if zero_dbm is None else 'dBm'}"
    reading = f"a table of {rows.shape[1]} inputs, with a top output of {top}, {curves.reading}"
    if all(used := [columns.names[i] for i in (*levels, *phases)]):
        reading += f", from the columns {used}"
    top_dbm = None if zero_dbm is None else float(rows[1].max())
    return replace(curves, reading=reading, top_dbm=top_dbm)


def _interpolated(entering_db: Array, leaving_db: Array, phase: Array, may_expand: bool) -> Curves:
    """The gain is held below the table, and the output above it."""
    top = int(leaving_db.argmax())
    falls = np.maximum.accumulate(leaving_db)[:top] - leaving_db[:top] > _RIPPLE_DB
    if (np.diff(entering_db) <= 0).any():
        raise FmgscError("a table's inputs must rise from row to row")
    drive_db = np.maximum(entering_db - entering_db[0], min(1, np.ptp(entering_db)))
    if ((leaving_db - leaving_db[0]) / drive_db).max() < _LEAST_SLOPE:
        raise FmgscError(
            "its output does not follow the input at small signals. If that column is the gain, "
            "call it Gain in the header"
        )
    if not top or falls.any():
        at = entering_db[falls.argmax() if top else 1]
        raise FmgscError(
            f"its output must rise up to saturation, but falls at an input of {at:g} dB"
        )
    saturating_db = entering_db[np.argmax(leaving_db > leaving_db[top] - 1e-9)]
    between = PchipInterpolator(entering_db, [leaving_db - entering_db, phase], axis=1)

    def output(r: Array) -> Array:
        level_db = np.minimum(20 * np.log10(r) + saturating_db, entering_db[-1])
        gain_db, turn = between(np.maximum(level_db, entering_db[0]))
        return np.asarray(10 ** ((level_db + gain_db) / 20) * np.exp(1j * turn))

    compression_db = leaving_db[0] - entering_db[0] - (leaving_db[top] - entering_db[top])
    if compression_db < -_MOST_EXPANSION_DB and not may_expand:
        raise FmgscError(
            f"its gain rises by {-compression_db:.1f} dB up to its top output. The input and "
            "the output may be swapped; say which is which by their order in amplifier.select"
        )
    reading = (
        f"where the gain has fallen by {compression_db:.1f} dB and the phase has turned by "
        f"{np.degrees(phase[top] - phase[0]):.1f}°"
    )
    doubt = "it ends before the gain has fallen by 1 dB, and the output is clipped beyond it"
    return replace(tabulated(output), reading=reading, doubt=doubt * bool(compression_db < 1))


def _samples(columns: Columns) -> tuple[Array, Array]:
    """The input and the output, from two complex columns or from four of their parts."""
    names, values = columns
    if values.shape[1] != (2 if np.iscomplexobj(values) else 4):
        raise FmgscError(
            "samples need two complex columns, or four of their real and imaginary parts, with the "
            "input first; list those in amplifier.select"
        )
    order = _input_first(columns, list(range(len(names))))
    if np.iscomplexobj(values):
        return values[:, order[0]], values[:, order[1]]
    pairs = (
        sorted(x, key=lambda i: kind_of(names[i] or "") == "imaginary")
        for x in (order[:2], order[2:])
    )
    entering, leaving = (values[:, pair] @ np.array([1, 1j]) for pair in pairs)
    return entering, leaving


def _fitted(entering: Array, leaving: Array, layout: Layout) -> Curves:
    """A memory polynomial by least squares. The largest input stands for saturation."""
    order, memory = layout.take("order") or _ORDER, layout.take("memory")
    memory = _MEMORY if memory is None else memory
    if memory and not layout.take("sample_rate_hz"):
        raise FmgscError(
            "set amplifier.sample_rate_hz to the rate of its samples, or amplifier.memory to 0"
        )
    terms = (order + 1) // 2
    if len(entering) < (least := _SAMPLES_A_COEFFICIENT * terms * (memory + 1)):
        raise FmgscError(f"a fit of this order and memory needs at least {least} samples")
    _check_alignment(entering, leaving, memory)
    x, y = entering[:_MOST_SAMPLES], leaving[memory:_MOST_SAMPLES]
    x = x / np.abs(x).max()
    powers = x[:, None] * squared(x)[:, None] ** np.arange(terms)
    basis = np.hstack([powers[memory - m : len(x) - m] for m in range(memory + 1)])
    coefficients = np.linalg.lstsq(basis, y)[0]
    error_db = 10 * np.log10(squared(y - basis @ coefficients).sum() / squared(y).sum() + 1e-30)
    reading = (
        f"{len(x)} samples, which a polynomial of order {order} with a memory of {memory} fits "
        f"with an error of {error_db:.1f} dB"
    )
    doubt = f"the fit's error is {error_db:.1f} dB; see amplifier.order and amplifier.memory"
    curves = polynomial(coefficients.reshape(memory + 1, terms))
    return replace(curves, reading=reading, doubt=doubt * bool(error_db > _POOR_FIT_DB))


def _check_alignment(entering: Array, leaving: Array, memory: int) -> None:
    correlation = np.abs(correlate(leaving, entering, method="fft"))
    lag = int(correlation.argmax()) - len(entering) + 1
    if (
        not correlation.max()
        > _LEAST_CORRELATION * np.linalg.norm([entering, leaving], axis=1).prod()
    ):
        raise FmgscError("its input and output are not aligned: they are hardly correlated")
    if not 0 <= lag <= memory // 2:
        raise FmgscError(
            f"its samples are not aligned: the output {'lags' if lag > 0 else 'leads'} the input "
            f"by {abs(lag)}; shift it by as many"
        )
