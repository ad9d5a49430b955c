"""The results of a run: a table, what it says, and its plots."""

import html
import math
import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmgsc_link._common import FmgscError, warn
from fmgsc_link._report.brief import answer
from fmgsc_link._report.comparing import compared
from fmgsc_link._report.curves import Curves
from fmgsc_link._report.merging import merged
from fmgsc_link._report.net_gain import net_gains
from fmgsc_link._report.plotting import Plotting
from fmgsc_link._report.required import required
from fmgsc_link._report.style import looks_of
from fmgsc_link._report.summary import curve_name, few_weights, summarize, unequal_rates
from fmgsc_link._report.tables import calibration_table, latex, readable, required_latex, with_notes
from fmgsc_link._results import columns
from fmgsc_link._results.charts import SPECTRUM, Chart
from fmgsc_link._results.clusters import by_channel
from fmgsc_link._results.counts import KEPT_DRAWS, Counts
from fmgsc_link._results.intervals import (
    ERROR_RATES,
    FEW_DRAWS,
    effective_clusters,
    misses_target,
)
from fmgsc_link._results.store import Run, Store, open_store
from fmgsc_link._scenario.catalog import part_columns
from fmgsc_link._text import printable

if TYPE_CHECKING:
    from fmgsc_link._results.tally import Record


class Results(Plotting):
    """What `run` returns and `Results.load` reads.

    Every plot method takes matplotlib axes, or makes them, and returns them. Further keywords
    choose rows by column: `snr_db=20`, `scheme=["OFDM", "SC-FDE"]`; or they style the lines:
    `color="k"`. `x` defaults to the SNR, or else to the first swept key.

    Attributes:
        table: One row for each point, with the columns of `results.csv`.
        calibration: The thresholds that the run used, with their counts; empty if none.
        scenario: The keys as they were given.
        versions: Of the packages that computed the results.
    """

    def __init__(self, run: Run, store: Store) -> None:
        self.record, self.scenario, self.versions = run, run.scenario, run.versions
        self.shares = [store.shares(record) for record in run.records]
        self._counts = list[Counts]()
        rows = []
        for record, shares in zip(run.records, self.shares, strict=True):
            self._counts.append(total := Counts())
            for share in shares:
                total.add(replace(share.counts, kept={}))
            reasons = [share.stop_reason for share in shares]
            clustered = by_channel(total, shares, record.channels)
            rows.append(columns.make_row(record, clustered, reasons[0] if all(reasons) else None))
        self.metrics = list(
            dict.fromkeys(name for counts in self._counts for name in columns.own_ratios(counts))
        )
        by_ebno = all(record.settings.get("ebno_db") is not None for record in run.records)
        self.swept = ["ebno_db" if by_ebno else "snr_db", *run.records[0].swept]
        names = [
            "scheme",
            "snr_db",
            *self.swept,
            *columns.COLUMNS,
            *(name for row in rows for name in row),
        ]
        self.table = pd.DataFrame(rows, columns=list(dict.fromkeys(names)))
        for name in columns.WHOLE_COLUMNS:
            self.table[name] = self.table[name].astype("Int64")
        self.calibration = calibration_table(run.calibration)
        vars(self)["merge"] = self._merge_with  # Or `a.merge([b])` would leave out `a`.

    def _merge_with(self, sources: Any, out: str | os.PathLike[str] | None = None) -> "Results":
        is_one = isinstance(sources, str | os.PathLike | Results)
        return Results.merge([self, *([sources] if is_one else sources)], out)

    @classmethod
    def load(cls, folder: str | os.PathLike[str], run: int | None = None) -> "Results":
        """Read a result folder: its last run, or an earlier one by its number from 1."""
        with open_store(Path(folder), write=False) as store:
            try:
                return cls(store.run(run), store)
            except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
                if isinstance(error, FmgscError):
                    raise
                cause = printable(repr(error))
                raise FmgscError(f"{folder}: the record of the run is damaged ({cause})") from None

    @classmethod
    def merge(
        cls,
        sources: Iterable["Results | str | os.PathLike[str]"],
        out: str | os.PathLike[str] | None = None,
    ) -> "Results":
        """Join results and result folders, and with `out` write them to a folder of their own.

        New curves and points stand side by side. A point that was run with other seeds is pooled.
        Of the same point with the same seed, the longest run counts, so no draw counts twice.
        Called on results, as in `a.merge(b)`, it includes them.
        """
        from fmgsc_link._report.beginning import begin_run
        from fmgsc_link._report.folder import write_folder

        if isinstance(sources, str | os.PathLike | Results):
            raise FmgscError("merge takes a list of results or folders")
        parts = [one if isinstance(one, Results) else cls.load(one) for one in sources]
        run, shares = merged([(part.record, part.shares) for part in parts])
        folder = None if out is None else Path(out)
        with open_store(folder) as store:
            for share in shares:
                store.add_chunk(share.key, 0, share.counts)
            store.flush()
            begin_run(run, store, folder)
            results = cls(run, store)
            if folder:
                write_folder(results, folder)
        return results

    @cached_property
    def draws(self) -> pd.DataFrame:
        """One row for each draw, for distributions and outage; at most 10,000 a point and seed.

        The columns are `scheme`, `snr_db`, any swept keys, `seed` and `draw`, and those of `table`
        that one draw has a value for. The index is the row of `table`. With importance sampling,
        each draw counts by its `weight`.
        """
        parts = {}
        lacking = set()
        for index, shares in enumerate(self.shares):
            for share in shares:
                values = columns.draw_columns(share.counts)
                if len(values.get("draw", ())) < min(share.counts.draws, KEPT_DRAWS):
                    lacking.add(index)
                parts[index, share.seed] = pd.DataFrame(
                    {"draw": values.pop("draw", np.zeros(0, int)), **values}
                ).assign(seed=share.seed)
        if lacking:
            warn(
                f"{len(lacking)} of the points have counts from a release that kept no single "
                "draws. To get those too, run the scenario into a new folder"
            )
        rows = pd.concat(parts).droplevel([1, 2])
        rows = rows[["seed", *rows.columns.drop("seed")]].drop(columns=self.swept, errors="ignore")
        return self.table[["scheme", *self.swept]].join(rows, how="inner")

    @property
    def complete(self) -> bool:
        """False if the run was interrupted before every point met its stop rule."""
        return not self.record.is_open and bool((self.table["stop_reason"] != "unfinished").all())

    def summary(self) -> list[str]:
        """Sentences on where the BER misses the target, and on what limits the figures."""
        records = self.record.records
        outage = [
            r.outage and not c.is_weighted for r, c in zip(records, self._counts, strict=True)
        ]
        table = self.curves().table.assign(
            thin=pd.Series(outage) & self._rests_on_few(),
            lost=[r.margin_db is not None and math.isnan(r.margin_db) for r in records],
            imprecise=pd.Series([r.plan.precision is not None for r in records])
            & self.table["stop_reason"].isin(["max_bits", "realizations"]),
            skipped=[", ".join(f"{x:g}" for x in r.skipped or ()) for r in records],
        )
        lines = summarize(table, self._coordinates())
        lines += ["The search for SNRs is unfinished. Run again to resume."] * self.record.is_open
        if len(broken := self.table[self._breaks_limit()]):
            names = "; ".join(broken["scheme"].unique())
            lines.append(f"{len(broken)} of the points break a limit of the transmitter ({names}).")
        lines += [f"With importance sampling {text}." for text in self.few_weights()]
        return lines + self._best_values()

    def _best_values(self) -> list[str]:
        """A sentence for each curve over a swept key that trades against the throughput."""
        varying, described = self.curves().varying(), part_columns()
        return [
            f"{curve_name(row, [other for other in varying if other != key])}: at best "
            f"{row['throughput']:.2f} bit/s/Hz, at {described[key].best.format(row[key])}."
            for key in varying
            if key in described and described[key].best
            for _, row in self.best(key).iterrows()
        ]

    def required_snr(self, y: str, level: float, baseline: str | None = None) -> pd.DataFrame:
        """The SNR at which each curve's column `y` reaches `level`, with its 95% interval.

        Nothing is extrapolated. A curve that does not cross, or that breaks a limit of the
        transmitter, is left empty, and a warning says why. Another one says if error rates are
        compared at unequal rates.

        Returns:
            A row for each curve: `scheme`, any swept keys, `snr_db`, `snr_db_low`, `snr_db_high`.
            With a `baseline`, also `gain_db`, `gain_db_low` and `gain_db_high`, from the draws
            that the two share; a positive gain needs less SNR. A run over `ebno_db` has the three
            columns of that too, and its gains are in Eb/N0.
        """
        return _with_warnings(required(self, y, level, baseline))

    def net_gain(self, y: str, level: float, baseline: str) -> pd.DataFrame:
        """Each curve's extra transmit power over a baseline, less the extra SNR that it needs.

        It is taken where the column `y` reaches `level`, as in `required_snr`. Curves of another
        bandwidth are refused, and a warning tells of unequal rates.

        Returns:
            A row for each curve: `scheme`, any swept keys, `power_gain_db`, `snr_gain_db` and
            their sum `net_gain_db`, each with its 95% interval from `_low` to `_high`.
        """
        return _with_warnings(net_gains(self, y, level, baseline))

    def best(self, over: str) -> pd.DataFrame:
        """For each curve, the row of most throughput over a swept key.

        Rows that miss the target or break a limit do not count, so a curve may have none.
        """
        if over not in self.swept:
            raise FmgscError(f"'{over}' was not swept; these were: {self.swept}")
        others = ["scheme", *(name for name in self.swept if name != over)]
        allowed = self.table[self._admissible() & (self.table["throughput"] > 0)]
        return allowed.loc[allowed.groupby(others, sort=False, dropna=False)["throughput"].idxmax()]

    def compare(self, baseline: str, y: str = "throughput") -> pd.DataFrame:
        """Each row's lead in `y` over the scheme `baseline` at the same point, with its interval.

        Schemes see the same draws, so the 95% interval of the `difference`, `difference_low` to
        `difference_high`, is much narrower than those of the two rows. For `ber` and `bler`, the
        difference is that of the table. Other columns compare the draws that both rows have.
        """
        self.curves().where({"scheme": baseline})
        self._values_of(y)
        for text in self._unequal_rates(self.curves(), y):
            warn(text.rstrip("."))
        return compared(self, baseline, y)

    def to_latex(self, y: str | pd.DataFrame = "throughput", form: str = ".2f") -> str:
        """A `tabular` for booktabs: one column of `table`, by scheme and by the first swept key.

        `y` may also be a table from `required_snr` or `net_gain`, which is set with its intervals.
        """
        if isinstance(y, pd.DataFrame):
            return required_latex(y, form)
        curves, x = self._select({}, None, y)
        rows = ["scheme", *(name for name in curves.varying() if name != x)]
        return with_notes(latex(curves.table, rows, x, y, form), self._unequal_rates(curves, y))

    def papr_ccdf(self) -> pd.DataFrame:
        """`papr_db` and the `probability` of exceeding it, indexed by the row of `table`."""
        parts = {}
        for index, counts in enumerate(self._counts):
            if counts["papr_db"].y:
                levels, shares = columns.papr_ccdf(counts)
                parts[index] = pd.DataFrame({"papr_db": levels, "probability": shares})[:-1]
        return self._by_row(parts, 'PAPR needs "papr" in measure')

    def spectrum(self) -> pd.DataFrame:
        """What is sent: `frequency` in symbol rates, and `density_db` from its peak."""
        parts = {}
        for index, (record, counts) in enumerate(
            zip(self.record.records, self._counts, strict=True)
        ):
            if chart := (record.charts or {}).get(SPECTRUM):
                megahertz, density = (np.array(x) for x in Chart(*chart)[4:6])
                waveform = record.settings["waveform"]
                frequencies = (
                    1e6 * megahertz / waveform["subcarriers"] / waveform["subcarrier_spacing_hz"]
                )
                parts[index] = pd.DataFrame(
                    {"frequency": frequencies, "density_db": density - density.max()}
                )
            elif counts.histograms.get("spectrum", np.zeros(0)).any():
                frequencies, density = columns.spectrum(record, counts)
                relative = 10 * np.log10(np.maximum(density / density.max(), 1e-20))
                parts[index] = pd.DataFrame({"frequency": frequencies, "density_db": relative})
        return self._by_row(parts, 'it needs an amplifier, or "spectrum" in measure')

    def __repr__(self) -> str:
        return "\n".join([self.readable(wide=False).to_string(index=False), *self.summary()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(line)}</li>" for line in self.summary())
        table = self.readable(wide=True).to_html(index=False, max_rows=60)
        return f"<p>{html.escape(' '.join(answer(self)))}</p>{table}<ul>{notes}</ul>"

    def readable(self, *, wide: bool) -> pd.DataFrame:
        shown = readable(self.table, self.swept, self.metrics, wide=wide)
        is_wired = (
            self.record.records[0].settings["waveform"].get("lowest_frequency_hz") is not None
        )
        if is_wired and "throughput" in shown:
            megabits = (self.table["throughput_bps"] / 1e6).map("{:.4g}".format)
            shown.insert(list(shown).index("throughput") + 1, "Mbit/s", megabits)
        return shown

    def curves(self) -> Curves:
        records = self.record.records
        fixed = [record.is_fixed for record in records]
        table = self.table.assign(
            admissible=self._admissible(), fixed=fixed, breaks_limit=self._breaks_limit()
        )
        return Curves(table, self.swept, looks_of({r.label: _family(r) for r in records}))

    def _coordinates(self) -> list[str]:
        return self.curves().varying() or self.swept[:1]

    def _unequal_rates(self, curves: Curves, y: str) -> list[str]:
        return list(unequal_rates(curves.table, self._coordinates())) if y in ERROR_RATES else []

    def _rests_on_few(self) -> "pd.Series[bool]":
        errors = [counts["ber"] for counts in self._counts]
        return pd.Series([x.y > 0 and effective_clusters(x.x, x.xx) < FEW_DRAWS for x in errors])

    def few_weights(self) -> list[str]:
        weighted = pd.Series(
            [counts.is_weighted and counts["ber"].x > 0 for counts in self._counts]
        )
        if not weighted.any():
            return []
        return list(few_weights(self.table[weighted & self._rests_on_few()], self._coordinates()))

    def _weights_of(self, y: str) -> "pd.Series[float]":
        """One for each of `_values_of`; 1 without importance sampling."""
        draws = self.draws[self.draws[y].notna()]
        names = {columns.weight_column(counts) for counts in self._counts if counts.is_weighted}
        return draws[list(names)].prod(axis=1)

    def _values_of(self, y: str) -> "pd.Series[float]":
        if y not in self.draws or self.draws[y].isna().all():
            raise FmgscError(f"single draws have no '{y}'; set y to one of {list(self.draws)}")
        return self.draws[y].dropna()

    def _admissible(self) -> "pd.Series[bool]":
        missed: pd.Series[bool] = misses_target(self.table)
        return ~self._breaks_limit() & ~missed

    def _breaks_limit(self) -> "pd.Series[bool]":
        """Where no part has given a verdict, the mean ACLR decides."""
        broken = [
            aclr_db < max(record.limits_on("aclr_db"), default=-math.inf)
            if record.output.meets_limits is None
            else not record.output.meets_limits
            for record, aclr_db in zip(self.record.records, self.table["aclr_db"], strict=True)
        ]
        return pd.Series(broken, dtype=bool)

    def _by_row(self, parts: dict[int, pd.DataFrame], missing: str) -> pd.DataFrame:
        if not parts:
            raise FmgscError(f"these results do not have that: {missing}")
        values = pd.concat(parts).droplevel(1)
        return self.table[["scheme", *self.swept]].join(values, how="inner")


def _with_warnings(table: pd.DataFrame) -> pd.DataFrame:
    for text in (*table.attrs["notes"], *table.attrs["caveats"]):
        warn(text)
    return table


def _family(record: "Record") -> object:
    scheme = record.settings["scheme"]
    return scheme["type"], None if "groups" in record.swept else scheme.get("groups")
