"""A table's columns by their names. One is used only if it is known what it holds."""

import re

import numpy as np

from fmgsc_link._channels.files.arranging import PAIRS, POWERS, PROFILES
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._files.content import HERTZ, SECONDS, Content, Layout
from fmgsc_link._files.formats import column_named
from fmgsc_link._files.names import kind_of, numbered, parameter_of, unit_of, words_of
from fmgsc_link._files.table import Table

_LEFT_OUT = ("note", "stamp")
_COUNTERS = ("tap", "tone", "draw", "counter")
_PLACES = ("delay", "time", "frequency")


def from_table(table: Table, layout: Layout) -> Content:
    """The gains of a table, and where its header says that they lie."""
    has_delays = "delay" in map(kind_of, table.header)
    is_profile = layout.keys.get("columns") in PROFILES
    if has_delays or (is_profile and layout.keys.get("unit") and table.rows[0].cells[1:]):
        has_powers = is_profile or not {"decibels", "power"}.isdisjoint(map(kind_of, table.header))
        table = table.without_missing(any if has_powers and len(table.rows[0].cells) < 4 else all)
    if not table.header:
        return Content(table.numbers(table.numeric))
    names = table.header
    wanted = layout.take("select")
    kinds = {i: "gain" if table.is_complex(i) else kind_of(name) for i, name in enumerate(names)}
    if wanted:
        kinds = {
            i: kinds[i] or "gain" for i in (column_named(names, one, layout) for one in wanted)
        }
    elif len(names) == 1 and kinds[0] != "delay":
        kinds = {0: None if kinds[0] in (*_LEFT_OUT, *_COUNTERS, *_PLACES, "phase") else kinds[0]}
    kinds = {i: k for i, k in kinds.items() if k != "time" or not table.has_clock_times(i)}
    needed = {*table.numeric, *(i for i, k in kinds.items() if k in ("real", "imaginary", "phase"))}
    kinds = {i: k for i, k in kinds.items() if k not in _LEFT_OUT and (i in needed or wanted)}
    content = Content(np.zeros(0))
    for i in [i for i, kind in kinds.items() if kind in (*_COUNTERS, *_PLACES)]:
        others = [names[j] for j, kind in kinds.items() if kind not in (*_COUNTERS, *_PLACES)]
        _place(content, str(kinds.pop(i)), names[i], table.numbers([i])[:, 0], others, layout)
    if not kinds:
        raise FmgscError(f"none of its columns {names} holds gains")
    if content.frequencies is not None and not wanted:
        kinds, content.origin = _one_trace(names, kinds, layout)
    is_placed = content.frequencies is not None or content.delays is not None
    if not (is_placed or layout.keys.get("domain")) and all(parameter_of(names[i]) for i in kinds):
        raise FmgscError("its S-parameters need a column of frequencies, or channel.domain")
    _warn_of_unknown(table, kinds, layout)
    content.values = _gains(table, kinds, content.delays is not None, layout)
    if draws := numbered([names[i] for i in kinds]):
        layout.suggest(draws=draws, **({"domain": "time"} if draws == "rows" else {}))
    if wanted or layout.keys.get("draws"):  # The columns are settled.
        layout.keys["select"] = ()
    return content


def _one_trace(
    names: list[str], kinds: dict[int, str | None], layout: Layout
) -> tuple[dict[int, str | None], str]:
    """Of an analyser's traces, the columns of one S-parameter, and its name."""
    parameters = {i: parameter_of(names[i]) for i in kinds}
    offered = sorted({name for name in parameters.values() if name})
    if not offered:
        traces = {
            x[1] for i in kinds if (x := re.search(r"\b(?:trc|trace) (\d+)", words_of(names[i])))
        }
        if len(traces) > 1 and "draws" in layout.suggested:
            raise FmgscError(
                "its traces may be draws, or different parameters; list the channel's columns in "
                'channel.select, or set channel.draws = "columns"'
            )
        return kinds, ""
    name = parameter_of(str(layout.keys.get("variable")))  # It may also name a sheet.
    if name:
        layout.take("variable")
    elif len(offered) == 1:
        name = offered[0]
        if name[-1] == name[-2]:
            layout.notes.append(f"{name} is taken as the channel, but it is a reflection")
    elif {*offered} <= {"S11", "S12", "S21", "S22"}:
        name = "S21"
    if name not in offered:
        raise FmgscError(f"set channel.variable to one of its traces: {offered}")
    return {i: kind for i, kind in kinds.items() if parameters[i] in (name, None)}, str(name)


def _place(
    content: Content, kind: str, name: str, column: Array, others: list[str], layout: Layout
) -> None:
    """Note what a column says of where the rows lie."""
    counts = not ((np.diff(column) != 1).any() or column[0] % 1)
    units = HERTZ if kind == "frequency" else SECONDS
    is_numbered = len(others) > 2 and all(re.search(r"\d", other) for other in others)
    if kind == "draw" or (kind == "time" and is_numbered and numbered(others) != "columns"):
        if len(set(column)) < len(column):
            raise FmgscError(f"column {name!r} repeats; give each draw one row, or one column")
        return layout.suggest(draws="rows")
    if kind in _PLACES:
        named = unit_of(name, units)
        unit = named or layout.take("unit")
        if unit in units and (kind != "time" or layout.take("unit") or unit not in ("s", "ms")):
            setattr(
                content, "frequencies" if kind == "frequency" else "delays", column * units[unit]
            )
            return layout.suggest(draws="columns")
        if not (
            kind == "delay"
            and counts
            and not any(kind_of(x) in ("decibels", "power") for x in others)
        ):
            spare = " and remove channel.columns" * (layout.keys.get("columns") == "re-im")
            stamps = "; or, if it holds time stamps, list the others in channel.select" * (
                kind == "time"
            )
            raise FmgscError(
                f"column {name!r} needs a unit; {layout.choices('unit', units)}{spare}{stamps}"
            )
    if kind == "tone" and not (column % 1).any() and len(set(column)) == len(column):
        layout.suggest(
            domain="frequency-centered" if column.min() < 0 else "frequency", draws="columns"
        )
        content.tones = column.astype(int)
    elif not counts and content.delays is None:
        raise FmgscError(f"column {name!r} must count up in steps of 1")
    elif kind != "counter" and content.delays is None:
        layout.suggest(domain="time", draws="columns")
    return None


def _warn_of_unknown(table: Table, kinds: dict[int, str | None], layout: Layout) -> None:
    """Real columns of unknown names pass only if all columns are such, and then with a warning."""
    names = {i: table.header[i] for i in kinds}
    stems = {re.sub(r"[\d\W_]+\w?$", "", names[i]) for i in kinds if table.is_complex(i)}
    unknown = [
        i for i in kinds if kinds[i] is None and re.sub(r"[\d\W_]+\w?$", "", names[i]) not in stems
    ]
    if unknown and len(unknown) < len(kinds):
        raise FmgscError(
            f"it is not known what column {names[unknown[0]]!r} holds; list the columns to "
            "use in channel.select"
        )
    if unknown and not layout.keys.get("columns"):
        layout.notes.append(
            f"{[names[i] for i in unknown]} is taken as plain gains; confirm or change that "
            "with channel.columns"
        )


def _gains(table: Table, kinds: dict[int, str | None], has_delays: bool, layout: Layout) -> Array:
    """The columns in an order that the key `columns` describes, which is set if the names tell."""

    def of(*wanted: str | None) -> list[int]:
        return [i for i, kind in kinds.items() if kind in wanted]

    names = [table.header[i] for i in kinds]
    first, second = (
        (of("real"), of("imaginary"))
        if of("imaginary")
        else (of("magnitude", "decibels", "gain"), of("phase"))
    )
    forms: list[str] = []
    if second:
        if not len(first) == len(second) == len(kinds) / 2 or len({kinds[i] for i in first}) > 1:
            parts = "real and imaginary parts" if of("imaginary") else "magnitudes and phases"
            raise FmgscError(
                f"the header names {parts}, but they do not pair: {names}; list the columns "
                "to use in channel.select"
            )
        said = {words_of(table.header[i]) for i in second}
        units = [
            unit
            for unit in ("degrees", "radians")
            if all(re.search(rf"\b{unit[:3]}", x) for x in said)
        ]
        sizes = {"decibels": ["db"], "magnitude": ["magnitude"]}.get(
            str(kinds[first[0]]), ["magnitude", "db"]
        )
        forms = (
            ["re-im"]
            if of("imaginary")
            else [f"{a}-{b}" for a in sizes for b in units or ("degrees", "radians")]
        )
    elif of("decibels", "power"):
        if len(set(kinds.values())) > 1:
            raise FmgscError(
                f"its columns {names} mix powers with gains; list those to use in channel.select"
            )
        forms = [form for form in POWERS if form.endswith("db") or not of("decibels")]
        forms = [
            form
            for form in forms
            if form in PROFILES or not has_delays or form == layout.keys.get("columns")
        ]
    elif has_delays and not any(map(table.is_complex, kinds)) and not of("magnitude", "real"):
        forms = ["values", *POWERS, *PAIRS]
    if len(forms) == 1:
        layout.suggest(columns=forms[0])
    if forms and layout.keys.get("columns") not in forms:
        settle = layout.choices("columns", forms) if forms[1:] else "remove channel.columns"
        raise FmgscError(f"its columns {names} are not plain gains; {settle}")
    return table.numbers(
        [i for pair in zip(first, second, strict=True) for i in pair] if second else list(kinds)
    )
