"""What a table of results says, in plain words."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from fmgsc_link._results.intervals import FEW_DRAWS, misses_target

_SAME_RATE = 0.95


def are_unequal(first: float, second: float) -> bool:
    """Whether two rates differ by too much for their error rates to be compared."""
    return min(first, second) < _SAME_RATE * max(first, second)


def curve_name(row: Any, keys: list[str]) -> str:
    """A row's scheme, with its value of each of these swept keys that it has."""
    return ", ".join(
        [row["scheme"], *(f"{key}={row[key]:g}" for key in keys if pd.notna(row[key]))]
    )


def targeted_rate(rows: pd.DataFrame) -> str:
    """The error rate that these rows have a target for: "ber" or "bler"."""
    return "bler" if rows["target_bler"].notna().any() else "ber"


def _places(rows: pd.DataFrame, swept: list[str]) -> str:
    if len(rows) > 8:
        return f"{len(rows)} points"
    if swept in (["snr_db"], ["ebno_db"]):
        return ", ".join(f"{snr:g}" for snr in rows[swept[0]]) + " dB"
    return "; ".join(
        " ".join(f"{name}={value:g}" for name, value in row[swept].dropna().items())
        for _, row in rows.iterrows()
    )


def _worst(rows: pd.DataFrame, column: str, swept: list[str]) -> tuple[float, str]:
    worst = rows.nlargest(1, column)
    return float(worst[column].iloc[0]), _places(worst, swept)


def _verdicts(rows: pd.DataFrame, swept: list[str]) -> Iterator[str]:
    """Sentences with a gap for the scheme."""
    y = targeted_rate(rows)
    target = rows[f"target_{y}"]
    named = f"the target {y.upper()}" + f" of {target.iloc[0]:g}" * (target.nunique() == 1)
    missed = rows[misses_target(rows)]
    unsure = rows[~misses_target(rows) & (rows[f"{y}_high"] > target)]
    over = unsure[unsure[y] > unsure[f"target_{y}"]]
    if len(missed):
        worst, place = _worst(missed, y, swept)
        where = "every point" if len(missed) == len(rows) > 1 else _places(missed, swept)
        yield f"{{}} misses {named} at {where}. Its worst {y.upper()} is {worst:.1e}, at {place}."
    if len(over):
        yield f"{{}} is above {named} at {_places(over, swept)}, but within the interval."
    if len(missed) + len(over):
        return
    if len(unsure) == len(rows):
        yield f"{{}} shows no miss of {named}, but the sample is too small to prove it."
    else:
        proof = f"; at {_places(unsure, swept)} the sample is too small to prove it"
        yield f"{{}} stays at or under {named}{proof * bool(len(unsure))}."


def _joined(sentence: str, labels: list[str]) -> str:
    """One sentence for all the schemes that it holds for."""
    subject = labels[0] if len(labels) == 1 else f"Each of these schemes ({'; '.join(labels)})"
    return sentence.replace("{}", subject, 1)


def _caveats(table: pd.DataFrame, swept: list[str]) -> Iterator[str]:
    def labels(rows: pd.DataFrame) -> str:
        return "; ".join(rows["scheme"].unique())

    thin, lost = table["thin"], table[table["lost"]]
    if len(lost):
        yield (
            f"No margin holds the target at {_places(lost, swept)} ({labels(lost)}), so those "
            "points ran with none."
        )
    capped, padded = table[table["capped"] > 0.05], table[table["padding"] > 0.05]
    if len(capped):
        share, place = _worst(capped, "capped", swept)
        yield (
            f"max_bits_per_symbol holds back the loading of up to {share:.0%} of the subcarriers, "
            f"at {place} ({labels(capped)})."
        )
    if len(padded):
        share, place = _worst(padded, "padding", swept)
        yield (
            f"Padding takes up to {share:.0%} of the throughput, at {place} ({labels(padded)}). "
            "Raise waveform.blocks to lower it."
        )
    if (misses_target(table) & ~table["fixed"]).any():
        yield (
            'To hold the target, use the rule "calibrated". If that misses it too, as it may with '
            'old feedback or hard clipping, set adaptation.margin_db = "auto".'
        )
    if (misses_target(table) & table["fixed"]).any():
        yield (
            "A fixed order or rate aims at no error rate. Its target, by default a BER of 1e-6, is "
            "only for comparison."
        )
    if len(wide := table[table["imprecise"]]):
        yield (
            f"stop.precision was not reached at {_places(wide, swept)} ({labels(wide)}). Raise "
            "stop.max_bits, or stop.realizations."
        )
    for label, rows in table[table["skipped"] != ""].groupby("scheme", sort=False):
        skipped = "; ".join(rows["skipped"].unique())
        yield f"{label} fell under stop.floor, so it was not run at {skipped} dB."
    if thin.any():
        yield (
            f"At {thin.sum()} of the points, fewer than {FEW_DRAWS} draws hold the errors, if any "
            f"({labels(table[thin])}). Rarer, worse channels may be missing, so the BER's upper "
            "bound is wide: raise stop.realizations."
        )


def _shared(swept: list[str]) -> list[str]:
    """The swept keys at whose values the schemes are compared."""
    return [name for name in swept if name != "groups"] or ["snr_db"]


def most_unequal(table: pd.DataFrame, swept: list[str]) -> pd.DataFrame | None:
    """The slowest and the fastest row, at the point where they differ most, if that matters.

    One order for all suggests one rate for all, but a scheme may leave subcarriers out.
    """
    sent = table[(table["bits"] > 0).fillna(False)]
    pairs = [
        rows.loc[[rows["rate_sent"].idxmin(), rows["rate_sent"].idxmax()]]
        for _, rows in sent.groupby(_shared(swept), dropna=False)
        if rows["fixed"].any() and are_unequal(rows["rate_sent"].min(), rows["rate_sent"].max())
    ]
    return min(pairs, key=lambda x: x["rate_sent"].min() / x["rate_sent"].max(), default=None)


def unequal_rates(table: pd.DataFrame, swept: list[str]) -> Iterator[str]:
    """A sentence on `most_unequal`."""
    if (pair := most_unequal(table, swept)) is not None:
        (low, high), (slow, fast) = pair["rate_sent"], pair["scheme"]
        yield (
            f"These BERs are at unequal rates: at {_places(pair[:1], _shared(swept))}, {slow} "
            f"sends {low:.2f} bit/s/Hz and {fast} sends {high:.2f}. A lower rate lowers the BER, "
            'so compare the throughput too, or use the rule "fixed-rate".'
        )


def few_weights(table: pd.DataFrame, swept: list[str]) -> Iterator[str]:
    """A sentence on the rows, if any, whose weighted errors come from few draws."""
    if len(table):
        yield (
            f"at {_places(table, swept)} ({'; '.join(table['scheme'].unique())}), the weights of "
            f"fewer than {FEW_DRAWS} draws hold the error rate, so it may be far off. Set "
            "stop.precision, or raise the stop limits"
        )


def summarize(table: pd.DataFrame, swept: list[str]) -> list[str]:
    """Sentences on the target, and on what limits the figures.

    `swept` are the coordinates. The column `thin` marks the rows whose errors come from few draws,
    `fixed` those at a fixed order or rate, `lost` those for which no margin was found, and
    `imprecise` those that ended short of their precision. `skipped` lists the SNRs past the floor.
    """
    lines = []
    said = dict[str, list[str]]()
    if unfinished := (table["stop_reason"] == "unfinished").sum():
        lines.append(f"{unfinished} of {len(table)} points are unfinished. Run again to resume.")
    for label, rows in table[table["bits"].notna()].groupby("scheme", sort=False):
        sent, silent = rows[rows["bits"] > 0], rows[rows["bits"] == 0]
        sentences = list(_verdicts(sent, swept)) if len(sent) else []
        if len(silent):
            sentences.append(f"{{}} sends no whole codeword at {_places(silent, swept)}.")
        for sentence in sentences:
            said.setdefault(sentence, []).append(str(label))
    lines += [_joined(sentence, labels) for sentence, labels in said.items()]
    return [*lines, *unequal_rates(table, swept), *_caveats(table, swept)]
