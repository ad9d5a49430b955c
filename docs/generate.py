"""Writes `docs/reference.md` from the schema and the columns. A test checks it for drift."""

import json
from collections.abc import Iterator
from pathlib import Path

from fmgsc_link._hardware.papr_reduction.methods import METHODS
from fmgsc_link._results.columns import COLUMN_GROUPS, ENDS
from fmgsc_link._scenario import schema
from fmgsc_link._scenario.catalog import Catalog, catalog, part_columns
from fmgsc_link.parts._blocks import MAX_SYMBOLS_PER_DRAW
from fmgsc_link.parts._keys import alternatives

PAGE = Path(__file__).parent / "reference.md"

_HEAD = f"""# Scenario keys and result columns

`make docs` generates this page from the code. [Scenarios](scenarios.md) explains the file itself.

A scenario needs only `snr_db` or `ebno_db`, and a scheme's `type`.
Every key with a range can be swept.
A scenario may have {schema.MAX_SCENARIO_BYTES >> 20} MiB and {schema.MAX_POINTS:,} points. A draw \
may have {MAX_SYMBOLS_PER_DRAW:,} symbols, and
{schema.MAX_SAMPLES_PER_DRAW:,} oversampled samples.
"""

_COLUMNS_HEAD = """\
Rates are in bit/s/Hz. `_low` and `_high` bound the 95% interval. What was not measured is empty.

| column | meaning |
|---|---|"""


def _rows(keys: Catalog, name: str) -> Iterator[str]:
    for one in keys.keys[name]:
        info = one.info
        limits = [
            getattr(rule, end)
            for rule in info.metadata
            for end in ("ge", "le")
            if hasattr(rule, end)
        ]
        words = [x for x in alternatives(info.annotation) if isinstance(x, str)]
        words = words if len(keys.keys[name]) > 1 else keys.choices(name)
        values = ", ".join(f"`{word}`" for word in words) or " to ".join(
            f"{limit:g}" for limit in limits
        )
        if words and "float" in str(info.annotation):
            values = f"a number, or {values}"
        default = (
            "required"
            if info.is_required()
            else ""
            if info.default is None
            else f"`{json.dumps(info.default)}`"
        )
        parts = f"{', '.join(one.parts)}: " * bool(one.parts and one.selector)
        yield f"| `{name.rpartition('.')[2]}` | {default} | {values} | {parts}{info.description} |"


def render() -> str:
    lines, keys = [_HEAD], catalog()
    for section in "", *sorted(keys.sections, key=lambda name: name == "scheme"):
        title = {"": "Top level", "scheme": "`[[scheme]]`"}.get(section, f"`[{section}]`")
        lines += [f"## {title}\n", "| key | default | values | meaning |", "|---|---|---|---|"]
        lines += [
            *(
                row
                for key in keys.keys
                if key.rpartition(".")[0] == section
                for row in _rows(keys, key)
            ),
            "",
        ]
    overrides = ", ".join(f"`{name}`" for name in keys.overrides)
    lines += [f"A scheme may also override keys of {overrides}.\n", "## PAPR reduction\n"]
    lines += ["| method | key | default | meaning |", "|---|---|---|---|"]
    lines += [
        f"| `{method}` | `{name}` | {info.default or ''} | {info.description} |"
        for method, keys in METHODS.items()
        for name, info in keys.model_fields.items()
    ]
    lines += ["\n## Result columns\n"]
    lines += [_COLUMNS_HEAD]
    of_parts = {
        " ".join(name + end for end in (ENDS if column.has_interval else [""])): column.text
        for name, column in part_columns().items()
    }
    lines += [
        f"| `{'`, `'.join(names.split())}` | {text} |"
        for names, text in (COLUMN_GROUPS | of_parts).items()
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
