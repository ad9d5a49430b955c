"""Writes `docs/reference.md` from the schema and the columns. A test checks it for drift."""

import json
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from fmgsc_link._results.columns import COLUMN_GROUPS
from fmgsc_link._scenario import schema
from fmgsc_link._scenario.keys import FIELDS

PAGE = Path(__file__).parent / "reference.md"

_HEAD = f"""# Scenario keys and result columns

`make docs` generates this page from the code. [Scenarios](scenarios.md) explains the file itself.

Every key but `snr_db` and a scheme's `type` has a default. Every key with a range can be swept.
A scenario may have {schema.MAX_SCENARIO_BYTES >> 20} MiB and {schema.MAX_POINTS:,} points. A draw \
may have {schema.MAX_SYMBOLS_PER_DRAW:,} symbols, and
{schema.MAX_SAMPLES_PER_DRAW:,} oversampled samples.
"""

_COLUMNS_HEAD = """\
Rates are in bit/s/Hz. `_low` and `_high` bound the 95% interval. What was not measured is empty.

| column | meaning |
|---|---|"""


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _row(key: str) -> str:
    field = FIELDS[key]
    limits = [
        getattr(rule, name)
        for rule in field.metadata
        for name in ("ge", "le")
        if hasattr(rule, name)
    ]
    values = ", ".join(f"`{choice}`" for choice in _choices(field.annotation))
    values = values or " to ".join(f"{limit:g}" for limit in limits)
    default = "required" if field.is_required() else ""
    if not default and field.default is not None:
        default = f"`{json.dumps(field.default)}`"
    return f"| `{key.rpartition('.')[2]}` | {default} | {values} | {field.description} |"


def render() -> str:
    lines = [_HEAD]
    for section in "", *schema.SECTIONS:
        title = {"": "Top level", "scheme": "`[[scheme]]`"}.get(section, f"`[{section}]`")
        lines += [f"## {title}\n", "| key | default | values | meaning |", "|---|---|---|---|"]
        lines += [*(_row(key) for key in FIELDS if key.rpartition(".")[0] == section), ""]
    overrides = ", ".join(f"`{name}`" for name in schema.SCHEME_OVERRIDES)
    lines += [f"A scheme may also override keys of {overrides}.\n", "## Result columns\n"]
    lines += [_COLUMNS_HEAD]
    lines += [
        f"| `{'`, `'.join(names.split())}` | {text} |" for names, text in COLUMN_GROUPS.items()
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
