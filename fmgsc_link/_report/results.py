"""The results of a run: a table, what it says, and its plots."""

import html
import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fmgsc_link._common import FmgscError, dotted, warn
from fmgsc_link._report import curves as draw
from fmgsc_link._report.merging import merged
from fmgsc_link._report.style import axes_or_new
from fmgsc_link._report.summary import summarize
from fmgsc_link._report.tables import calibration_table, readable
from fmgsc_link._results import columns
from fmgsc_link._results.counts import KEPT_DRAWS, Counts
from fmgsc_link._results.intervals import FEW_DRAWS, effective_clusters
from fmgsc_link._results.store import Run, Store, open_store

if TYPE_CHECKING:
    from fmgsc_link._results.tally import Record


class Results:
    """What `run` returns and `Results.load` reads.

    Every plot method takes matplotlib axes, or makes them, and returns them. Further keywords
    choose rows by column: `snr_db=20`, `scheme=["OFDM", "SC-FDE"]`. `x` defaults to the SNR, or
    else to the first swept key.

    Attributes:
        table: One row for each point, with the columns of `results.csv`.
        calibration: The thresholds that the run used, with their counts; empty if none.
        scenario: The keys as they were given.
        versions: Of the packages that computed the results.
    """

    def __init__(self, run: Run, store: Store) -> None:
        self._run, self.scenario, self.versions = run, run.scenario, run.versions
        self._shares = [store.shares(record) for record in run.records]
        self._counts, rows = list[Counts](), []
        for record, shares in zip(run.records, self._shares, strict=True):
            self._counts.append(total := Counts())
            for share in shares:
                total.add(replace(share.counts, kept={}))
            reasons = [share.stop_reason for share in shares]
            rows.append(columns.make_row(record, total, reasons[0] if all(reasons) else None))
        self._metrics = list(
            dict.fromkeys(name for counts in self._counts for name in columns.own_ratios(counts))
        )
        self._swept = ["snr_db", *run.records[0].swept]
        names = ["scheme", *self._swept, *columns.COLUMNS, *(name for row in rows for name in row)]
        table = pd.DataFrame(rows, columns=list(dict.fromkeys(names)))
        self.table = table.astype(dict.fromkeys(columns.WHOLE_COLUMNS, "Int64"))
        self.calibration = calibration_table(run.calibration)

    @classmethod
    def load(cls, folder: str | os.PathLike[str], run: int | None = None) -> "Results":
        """Read a result folder: its last run, or an earlier one by its number from 1."""
        with open_store(Path(folder), write=False) as store:
            return cls(store.run(run), store)

    @classmethod
    def merge(
        cls,
        sources: Iterable["Results | str | os.PathLike[str]"],
        out: str | os.PathLike[str] | None = None,
    ) -> "Results":
        """Join results and result folders, and with `out` write them to a folder of their own.

        New curves and points stand side by side. A point that was run with other seeds is pooled.
        Of the same point with the same seed, the longest run counts, so no draw counts twice.
        """
        from fmgsc_link._report.folder import begin_run, write_folder

        if isinstance(sources, str | os.PathLike | Results):
            raise FmgscError("merge takes a list of results or folders")
        parts = [one if isinstance(one, Results) else cls.load(one) for one in sources]
        run, shares = merged([(part._run, part._shares) for part in parts])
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
        that one draw has a value for. The index is the row of `table`.
        """
        parts, lacking = {}, set()
        for index, shares in enumerate(self._shares):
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
        rows = rows[["seed", *rows.columns.drop("seed")]].drop(columns=self._swept, errors="ignore")
        return self.table[["scheme", *self._swept]].join(rows, how="inner")

    @property
    def complete(self) -> bool:
        """False if the run was interrupted before every point met its stop rule."""
        return bool((self.table["stop_reason"] != "unfinished").all())

    def summary(self) -> list[str]:
        """Sentences on where the BER misses the target, and on what limits the figures."""
        records, errors = self._run.records, [counts["ber"] for counts in self._counts]
        few = [ber.y > 0 and effective_clusters(ber.x, ber.xx) < FEW_DRAWS for ber in errors]
        thin = pd.Series([record.outage for record in records]) & pd.Series(few)
        fixed = pd.Series([record.settings["adaptation"]["rule"] == "fixed" for record in records])
        lines = summarize(self.table, self._curves().varying() or ["snr_db"], thin, fixed)
        if "backoff_db" in self._curves().varying() and self.table["ber"].notna().any():
            best = self.best("backoff_db")
            others = [name for name in self._curves().varying() if name != "backoff_db"]
            lines += [
                f"{row['scheme']}{''.join(f', {name}={row[name]:g}' for name in others)}: at best "
                f"{row['throughput']:.2f} bit/s/Hz, at a back-off of {row['backoff_db']:g} dB."
                for _, row in best.iterrows()
            ]
        return lines

    def best(self, over: str) -> pd.DataFrame:
        """For each curve, the row of most throughput over a swept key.

        Only rows that hold the target BER and any ACLR limit count, so a curve may have none.
        """
        if over not in self._swept:
            raise FmgscError(f"'{over}' was not swept; these were: {self._swept}")
        others = ["scheme", *(name for name in self._swept if name != over)]
        allowed = self.table[self._admissible() & (self.table["throughput"] > 0)]
        return allowed.loc[allowed.groupby(others, sort=False, dropna=False)["throughput"].idxmax()]

    def papr_ccdf(self) -> pd.DataFrame:
        """`papr_db` and the `probability` of exceeding it, indexed by the row of `table`."""
        parts = {}
        for index, counts in enumerate(self._counts):
            if counts["papr_db"].y:
                levels, shares = columns.papr_ccdf(counts)
                parts[index] = pd.DataFrame({"papr_db": levels, "probability": shares})[:-1]
        return self._by_row(parts, 'PAPR needs "papr" in measure')

    def spectrum(self) -> pd.DataFrame:
        """The amplifier's output: `frequency` in symbol rates, and `density_db` from its peak."""
        parts = {}
        for index, (record, counts) in enumerate(zip(self._run.records, self._counts, strict=True)):
            if counts["evm"].y:
                frequencies, density = columns.spectrum(record, counts)
                relative = 10 * np.log10(np.maximum(density / density.max(), 1e-20))
                parts[index] = pd.DataFrame({"frequency": frequencies, "density_db": relative})
        return self._by_row(parts, "the spectrum needs an amplifier")

    def plot(self, y: str, ax: Axes | None = None, *, x: str | None = None, **where: Any) -> Axes:
        """Any column, with its 95% interval if it has one."""
        curves, x = self._select(where, x, y)
        return draw.plot_column(curves, axes_or_new(ax), x, y)

    def plot_rate(
        self, ax: Axes | None = None, *, x: str | None = None, relative: bool = False, **where: Any
    ) -> Axes:
        """The predicted rate; with `relative`, as its lead in percent over the first scheme."""
        if not relative:
            return self.plot("rate_gap", ax, x=x, **where)
        curves, x = self._select(where, x, "rate_gap")
        return draw.plot_column(curves.relative(), axes_or_new(ax), x, "rate_relative")

    def plot_throughput(
        self, ax: Axes | None = None, *, x: str | None = None, **where: Any
    ) -> Axes:
        """The delivered throughput, beside the prediction."""
        curves, x = self._select(where, x, "throughput")
        return draw.plot_throughput(curves, axes_or_new(ax), x, self._admissible())

    def plot_ber(self, ax: Axes | None = None, *, x: str | None = None, **where: Any) -> Axes:
        """The BER and its target. A point without errors is drawn as an upper bound."""
        return self.plot("ber", ax, x=x, **where)

    def plot_papr(self, ax: Axes | None = None, *, x: str | None = None, **where: Any) -> Axes:
        """The mean PAPR."""
        return self.plot("papr_mean_db", ax, x=x, **where)

    def plot_papr_ccdf(self, ax: Axes | None = None, **where: Any) -> Axes:
        """The share of blocks above each PAPR, by default at the middle SNR."""
        ax, labels = axes_or_new(ax), ("PAPR (dB)", "Share of blocks above")
        data = self.papr_ccdf()
        draw.plot_distribution(
            self._at_one_snr(ax, where), ax, data, "papr_db", "probability", labels
        )
        ax.set_yscale("log")
        ax.set_xlim(left=data["papr_db"][data["probability"] < 0.99].min() - 0.5)
        return ax

    def plot_spectrum(self, ax: Axes | None = None, **where: Any) -> Axes:
        """The spectrum after the amplifier, by default at the middle SNR."""
        ax, labels = axes_or_new(ax), ("Frequency (symbol rates)", "Power density (dB)")
        curves = self._at_one_snr(ax, where)
        return draw.plot_distribution(
            curves, ax, self.spectrum(), "frequency", "density_db", labels
        )

    def plot_tradeoff(self, ax: Axes | None = None, *, y: str = "rate_gap", **where: Any) -> Axes:
        """A rate against the mean PAPR, by default at the middle SNR."""
        self._select(where, "papr_mean_db", y)
        ax = axes_or_new(ax)
        return draw.plot_tradeoff(self._at_one_snr(ax, where), ax, y)

    def plot_gap(self, ax: Axes | None = None) -> Axes:
        """The measured gap of every calibrated order and code rate, beside the assumed Γ."""
        if self.calibration.empty:
            raise FmgscError('these results used no thresholds; they need rule = "calibrated"')
        assumed = sorted({record.settings["adaptation"]["gap_db"] for record in self._run.records})
        return draw.plot_gap(self.calibration, axes_or_new(ax), assumed)

    def __repr__(self) -> str:
        return "\n".join([self._readable(wide=False).to_string(index=False), *self.summary()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(line)}</li>" for line in self.summary())
        return f"{self._readable(wide=True).to_html(index=False, max_rows=60)}<ul>{notes}</ul>"

    def _readable(self, *, wide: bool) -> pd.DataFrame:
        return readable(self.table, self._swept, self._metrics, wide=wide)

    def _curves(self) -> draw.Curves:
        families = {record.label: _family(record) for record in self._run.records}
        return draw.Curves(self.table, self._swept, families)

    def _select(self, where: dict[str, Any], x: str | None, y: str) -> tuple[draw.Curves, str]:
        curves = self._curves().where(where)
        curves.require(y)
        curves.require(x := x or curves.default_x())
        return curves, x

    def _at_one_snr(self, ax: Axes, where: dict[str, Any]) -> draw.Curves:
        curves = self._curves().where(where)
        snrs = sorted(set(curves.table["snr_db"]))
        if "snr_db" in where and len(snrs) > 1:
            return curves
        ax.set_title(f"SNR {snrs[len(snrs) // 2]:g} dB", fontsize="medium")
        return curves.where({"snr_db": snrs[len(snrs) // 2]})

    def _admissible(self) -> "pd.Series[bool]":
        limits = [
            dotted(record.settings).get("amplifier.aclr_limit_db") for record in self._run.records
        ]
        leaks = self.table["aclr_db"] < pd.Series(limits, dtype=float)
        return ~leaks & ~(self.table["ber"] > self.table["target_ber"])

    def _by_row(self, parts: dict[int, pd.DataFrame], missing: str) -> pd.DataFrame:
        if not parts:
            raise FmgscError(f"these results do not have that: {missing}")
        values = pd.concat(parts).droplevel(1)
        return self.table[["scheme", *self._swept]].join(values, how="inner")


def _family(record: "Record") -> object:
    scheme = record.settings["scheme"]
    return scheme["type"], None if "groups" in record.swept else scheme.get("groups")
