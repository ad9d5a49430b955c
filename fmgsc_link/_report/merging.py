"""Several runs as one: curves side by side, seeds pooled, and no draw counted twice."""

import json
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from fmgsc_link._common import FmgscError, as_json, dotted, warn
from fmgsc_link._results.counts import Share
from fmgsc_link._results.store import Run
from fmgsc_link._results.tally import Record
from fmgsc_link._scenario.catalog import catalog
from fmgsc_link._scenario.expand import detail
from fmgsc_link._stored import content_of_format_1

Loaded = tuple[Run, list[list[Share]]]

_APART = ("seed", "snr_db", "ebno_db", "description", "version", "scheme.label")
# What these keys stand for is in a record's content, where it matters.
_IN_CONTENT: tuple[str, ...] = (
    "channel.path",
    "code.path",
    "noise.spectrum_db",
    "waveform.power_mask_db",
)
_IN_CONTENT += ("waveform.channel_spacing_hz",)


class _Point(NamedTuple):
    source: int
    record: Record
    shares: list[Share]
    settings: dict[str, Any]  # All that its counts depend on, but for the seed and the SNR.


def merged(sources: Sequence[Loaded]) -> tuple[Run, list[Share]]:
    """The joint run, and the counts that its records name."""
    if not sources:
        raise FmgscError("give at least one result to merge")
    runs = [run for run, _ in sources]
    points = [
        _Point(i, record, some, telling_settings(run, record))
        for i, (run, shares) in enumerate(sources)
        for record, some in zip(run.records, shares, strict=True)
    ]
    columns = list(dict.fromkeys(name for p in points for name in p.record.swept))
    columns = [name for name in columns if name != "seed" and not name.startswith("stop.")]
    labels = _labels(points, columns)
    pools: dict[tuple[str, str], list[_Point]] = {}
    for point, label in zip(points, labels, strict=True):
        place = json.dumps([point.record.settings["snr_db"], _coordinates(point.record, columns)])
        pools.setdefault((label, place), []).append(point)
    records = []
    kept = list[Share]()
    repeated = dict[str, int]()
    for (label, _), pool in sorted(pools.items(), key=lambda item: labels.index(item[0][0])):
        longest: dict[int, Share] = {}
        for share in sorted(
            (share for p in pool for share in p.shares), key=lambda s: s.counts.draws
        ):
            longest[share.seed] = share
        shares = [longest[seed] for seed in sorted(longest)]
        pooled = [(s.key, s.seed, s.counts.draws, s.stop_reason) for s in shares]
        first = pool[0].record
        record = replace(first, label=label, swept=_coordinates(first, columns), pooled=pooled)
        if record.skipped:  # Another run may have filled them in.
            present = {
                point.record.settings["snr_db"]
                for point in points
                if point.record.label == first.label
            }
            record = replace(
                record, skipped=[x for x in record.skipped if x not in present] or None
            )
        if len(shares) > 1 and (channels := _listed_channels(pool, shares)):
            record = replace(record, channels=channels)
            repeated[label] = channels
        records.append(record)
        kept += shares
    notes = [
        f"all seeds of '{label}' have the same {channels} channels, with other bits and noise. "
        "The intervals count each channel once"
        for label, channels in repeated.items()
    ]
    for text in notes:
        warn(text)
    run = Run(
        name=" + ".join(dict.fromkeys(run.name for run in runs)),
        scenario={"merged": [run.scenario for run in runs]},
        records=records,
        is_open=any(run.is_open for run in runs),
        warnings=list(dict.fromkeys([*(text for run in runs for text in run.warnings), *notes])),
        calibration=list({json.dumps(e): e for run in runs for e in run.calibration}.values()),
        layers={place: name for run in runs for place, name in run.layers.items()},
        channels=list({json.dumps(c): c for run in runs for c in run.channels}.values()),
        versions={
            name: ", ".join(
                dict.fromkeys(run.versions[name] for run in runs if name in run.versions)
            )
            for name in {name: None for run in runs for name in run.versions}
        },
    )
    return run, kept


def _listed_channels(pool: list[_Point], shares: list[Share]) -> int | None:
    """The length of the list of channels that all seeds go through, if there is one."""
    if known := [point.record.channels for point in pool if point.record.channels is not None]:
        return known[0]
    first = pool[0]  # Earlier formats do not have the length. Draws of one number are still alike.
    is_list = first.settings["content"]["channel"]
    is_profile = str(first.record.settings["channel"].get("columns")).startswith("profile")
    is_list = is_list and not (first.record.static or is_profile)
    return max(share.counts.draws for share in shares) if is_list else None


def telling_settings(run: Run, record: Record) -> dict[str, Any]:
    """The keys that are not at their default, and under "content" what else the counts rest on."""
    defaults = as_json(catalog().defaults)
    values = dotted(record.settings)
    settings = {
        name: value
        for name, value in values.items()
        if name not in (*_APART, *_IN_CONTENT, *record.idle_keys)
        and not name.startswith(("stop.", "required_snr."))
        and value != defaults.get(name)
    }
    content = record.content or content_of_format_1(run, record)
    if values["channel.model"] in ("awgn", "fixed") and "channel" not in run.layers:
        content = content | {"channel": None}  # The settings tell these in full.
    return settings | {"waveform.blocks": record.blocks, "content": content}


def key_of(column: str) -> str:
    """The key whose sweep gives this column."""
    keys = catalog()
    return next((name for name in keys.numeric if keys.column(name) == column), column)


def _coordinates(record: Record, columns: Iterable[str]) -> dict[str, float]:
    values = dotted(record.settings)
    found = {name: record.swept.get(name, values.get(key_of(name))) for name in columns}
    return {name: math.nan if value is None else value for name, value in found.items()}


def _labels(points: list[_Point], columns: list[str]) -> list[str]:
    """Each point's label. One that sources use for other settings gets the difference."""
    swept = set(map(key_of, columns))
    curves: dict[str, dict[int, list[_Point]]] = {}
    for point in points:
        curves.setdefault(point.record.label, {}).setdefault(point.source, []).append(point)
    names: dict[tuple[str, int], str] = {}
    for label, by_source in curves.items():
        variants: list[list[int]] = []
        for source, curve in by_source.items():
            fitting = (
                v
                for v in variants
                if all(_agree(curve, by_source[other], swept, columns) for other in v)
            )
            if (variant := next(fitting, None)) is None:
                variants.append(variant := [])
            variant.append(source)
        firsts = [by_source[variant[0]][0] for variant in variants]
        differing = _differing(firsts, swept)
        texts = [
            ", ".join(
                filter(
                    None, [label, *(detail(k, dotted(p.record.settings).get(k)) for k in differing)]
                )
            )
            for p in firsts
        ]
        for number, (variant, text) in enumerate(zip(variants, texts, strict=True), 1):
            names |= {
                (label, source): f"{text} ({number})" if texts.count(text) > 1 else text
                for source in variant
            }
        if len(set(texts)) < len(texts):
            warn(f"the curves called '{label}' may be of different links, so they stay apart")
    return [names[point.record.label, point.source] for point in points]


def _differing(points: list[_Point], swept: Collection[str]) -> list[str]:
    names = dict.fromkeys(name for point in points for name in point.settings)
    apart = ("content", "waveform.blocks", *swept)
    found = [name for name in names if len({json.dumps(p.settings.get(name)) for p in points}) > 1]
    blocks = len({p.record.settings["waveform"]["blocks"] for p in points}) > 1
    return [
        name
        for name in found
        if name not in apart or (name == "waveform.blocks" and blocks and name not in swept)
    ]


def _agree(a: list[_Point], b: list[_Point], swept: Collection[str], columns: list[str]) -> bool:
    """Whether two curves are pieces of one: alike in keys, and in all else where they meet."""

    def by_place(curve: list[_Point]) -> dict[str, dict[str, Any]]:
        return {
            json.dumps([p.record.settings["snr_db"], _coordinates(p.record, columns)]): p.settings
            for p in curve
        }

    def makeup(point: _Point) -> dict[str, Any]:
        return {
            name: str(value).partition(" +")[0] for name, value in point.settings["content"].items()
        }

    mine, theirs = by_place(a), by_place(b)
    meet = all(mine[place] == theirs[place] for place in mine.keys() & theirs.keys())
    return meet and not _differing([a[0], b[0]], swept) and makeup(a[0]) == makeup(b[0])
