"""The plot methods of `Results`."""

from abc import ABC, abstractmethod
from dataclasses import replace
from numbers import Real
from typing import Any, cast

import pandas as pd
from matplotlib.axes import Axes

from fmgsc_link._common import FmgscError, dotted
from fmgsc_link._report import curves as draw
from fmgsc_link._report.brief import middle
from fmgsc_link._report.merging import telling_settings
from fmgsc_link._report.style import axes_or_new, axis_label, drawn_columns, held_at
from fmgsc_link._results.charts import SPECTRUM, Chart
from fmgsc_link._results.columns import has_sample_powers
from fmgsc_link._results.counts import Ratio, Share
from fmgsc_link._results.intervals import ERROR_RATES, bler_interval, weighted_interval
from fmgsc_link._results.store import Run
from fmgsc_link.theory._closed_forms import closed_form


def _at_most(share: Ratio, channels: int | None) -> Ratio:
    """A share of draws as one of no more tries than there are different channels."""
    tries = min(share.y, channels or share.y)
    return Ratio(tries, share.value * tries, tries)


class Plotting(ABC):
    """Each method takes matplotlib axes, or makes them, and returns them."""

    table: pd.DataFrame
    calibration: pd.DataFrame
    record: Run
    shares: list[list[Share]]

    @abstractmethod
    def curves(self) -> draw.Curves: ...

    @abstractmethod
    def papr_ccdf(self) -> pd.DataFrame: ...

    @abstractmethod
    def spectrum(self) -> pd.DataFrame: ...

    @abstractmethod
    def net_gain(self, y: str, level: float, baseline: str) -> pd.DataFrame: ...

    @abstractmethod
    def _values_of(self, y: str) -> "pd.Series[float]": ...

    @abstractmethod
    def _weights_of(self, y: str) -> "pd.Series[float]": ...

    def plot(self, y: str, ax: Axes | None = None, *, x: str | None = None, **where: Any) -> Axes:
        """Any column, with its 95% interval if it has one."""
        curves, x = self._select(where, x, y)
        if y in ERROR_RATES:
            return draw.plot_error_rate(curves, axes_or_new(ax), x, y, self._theory)
        ax = axes_or_new(ax)
        for limit in {x for i in curves.table.index for x in self.record.records[i].limits_on(y)}:
            ax.axhline(limit, color="0.35", linestyle=":", label=f"limit {limit:g}")
        return draw.plot_column(curves, ax, x, y)

    def plot_chart(self, name: str, ax: Axes | None = None, **where: Any) -> Axes:
        """A `Chart` that a part has found, such as an emission and its limit, at the middle SNR."""
        stored = [record.charts or {} for record in self.record.records]
        ax = axes_or_new(ax)
        curves = self._at_one_snr(ax, where)
        charts = {i: Chart(*stored[i][name]) for i in curves.table.index if name in stored[i]}
        if not charts:
            known = sorted({key for some in stored for key in some})
            raise FmgscError(f"these rows have no chart {name!r}; the results have {known}")
        return draw.plot_charts(curves, ax, charts)

    def plot_map(self, z: str | None = None, ax: Axes | None = None, **where: Any) -> Axes:
        """One scheme's column over two swept keys; by default, the one that the report maps."""
        z = z or next(iter(drawn_columns(self.table, "map")), "throughput")
        ax = axes_or_new(ax)
        curves = self._at_one_snr(ax, where)
        curves.require(z)
        if len(curves.varying()) != 2 or curves.table["scheme"].nunique() > 1:
            raise FmgscError(
                f"a map needs one scheme, and two keys that vary, not {curves.varying()}; choose "
                "the rest by keyword"
            )
        x, y = sorted(curves.varying())
        ax.set_title(curves.table["scheme"].iloc[0], fontsize="medium", parse_math=False)
        return draw.plot_map(curves, ax, x, y, z, (self.table[z].min(), self.table[z].max()))

    def plot_net_gain(
        self, y: str, level: float, baseline: str, ax: Axes | None = None, **where: Any
    ) -> Axes:
        """The table of `net_gain`."""
        table = replace(self.curves(), table=self.net_gain(y, level, baseline)).where(where).table
        return draw.plot_net_gain(table, axes_or_new(ax))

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
        return draw.plot_throughput(curves, axes_or_new(ax), x)

    def plot_ber(self, ax: Axes | None = None, *, x: str | None = None, **where: Any) -> Axes:
        """The BER, its target and any closed form. A point without errors shows an upper bound."""
        return self.plot("ber", ax, x=x, **where)

    def plot_papr(self, ax: Axes | None = None, *, x: str | None = None, **where: Any) -> Axes:
        """The mean PAPR."""
        return self.plot("papr_mean_db", ax, x=x, **where)

    def plot_papr_ccdf(self, ax: Axes | None = None, **where: Any) -> Axes:
        """The share of blocks above each PAPR, by default at the middle SNR."""
        ax = axes_or_new(ax)
        labels = "PAPR (dB)", "Share of blocks above"
        if any(has_sample_powers(share.counts) for shares in self.shares for share in shares):
            labels = "Power over the mean (dB)", "Share of samples above"
        data = self.papr_ccdf()
        draw.plot_distribution(
            self._at_one_snr(ax, where), ax, data, "papr_db", "probability", labels
        )
        ax.set_yscale("log")
        ax.set_xlim(left=data["papr_db"][data["probability"] < 0.99].min() - 0.5)
        return ax

    def plot_spectrum(self, ax: Axes | None = None, **where: Any) -> Axes:
        """The spectrum behind any amplifier, at the middle SNR, with any limit that it has."""
        if any(SPECTRUM in (record.charts or ()) for record in self.record.records):
            return self.plot_chart(SPECTRUM, ax, **where)
        ax = axes_or_new(ax)
        labels = ("Frequency (symbol rates)", "Power density (dB)")
        curves = self._at_one_snr(ax, where)
        return draw.plot_distribution(
            curves, ax, self.spectrum(), "frequency", "density_db", labels
        )

    def plot_tradeoff(self, ax: Axes | None = None, *, y: str | None = None, **where: Any) -> Axes:
        """The throughput, or else the predicted rate, against the mean PAPR, at the middle SNR."""
        y = y or ("throughput" if self.table["throughput"].notna().any() else "rate_gap")
        self._select(where, "papr_mean_db", y)
        ax = axes_or_new(ax)
        return draw.plot_tradeoff(self._at_one_snr(ax, where), ax, y)

    def plot_gap(self, ax: Axes | None = None) -> Axes:
        """The measured gap of every calibrated order and code rate, beside the assumed Γ."""
        if self.calibration.empty:
            raise FmgscError('these results used no thresholds; they need rule = "calibrated"')
        assumed = sorted(
            {record.settings["adaptation"]["gap_db"] for record in self.record.records}
        )
        return draw.plot_gap(self.calibration, axes_or_new(ax), assumed)

    def plot_cdf(self, y: str = "throughput", ax: Axes | None = None, **where: Any) -> Axes:
        """The share of draws at or under each value of a column of `draws`, at the middle SNR."""
        values, ax = self._values_of(y), axes_or_new(ax)
        data = pd.DataFrame({y: values, "share": self._weights_of(y)}).sort_values(y, kind="stable")
        by_row = data["share"].groupby(level=0)
        data["share"] = by_row.cumsum() / by_row.transform("sum")
        curves = self._at_one_snr(ax, {"drawstyle": "steps-post"} | where)
        return draw.plot_distribution(
            curves,
            ax,
            data,
            y,
            "share",
            (axis_label(y), "Share of draws at or under"),
        )

    def plot_outage(
        self,
        rate: float,
        ax: Axes | None = None,
        *,
        y: str = "throughput",
        x: str | None = None,
        **where: Any,
    ) -> Axes:
        """The share of draws whose `y` is under `rate`, with its 95% interval."""
        if not isinstance(rate, Real):
            raise FmgscError(f"rate must be one number, not {rate!r:.60}; call again for another")
        ax = axes_or_new(ax)
        draws = pd.DataFrame({"below": self._values_of(y) < rate, "weight": self._weights_of(y)})
        curves, x = self._select(where, x, y)
        found = {}
        for i, rows in draws.groupby(level=0):
            share = Ratio.of(rows["below"] * rows["weight"], rows["weight"])
            if (rows["weight"] != 1).any():
                found[i] = share.value, *weighted_interval(share)
            else:
                tries = _at_most(share, self.record.records[cast(int, i)].channels)
                found[i] = share.value, *bler_interval(tries, True, False)
        shares = pd.DataFrame(found, ["outage", "outage_low", "outage_high"]).T
        table = curves.table.drop(columns=shares.columns, errors="ignore").join(shares)
        draw.plot_error_rate(replace(curves, table=table), ax, x, "outage", self._theory)
        ax.set_ylabel(
            f"Share of draws under {rate:g}{' bit/s/Hz' * y.startswith(('rate', 'throughput'))}"
        )
        return ax

    def _select(self, where: dict[str, Any], x: str | None, y: str) -> tuple[draw.Curves, str]:
        curves = self.curves().where(where)
        curves.require(y)
        curves.require(x := x or curves.default_x())
        return curves, x

    def _at_one_snr(self, ax: Axes, where: dict[str, Any]) -> draw.Curves:
        curves = self.curves().where(where)
        name = curves.swept[0]
        if name in where and curves.table[name].nunique() > 1:
            return curves
        held = middle(curves.table, [name])
        ax.set_title(held_at(name, held[name]), fontsize="medium")
        return curves.where(held)

    def _theory(self, index: int) -> Any:
        record = self.record.records[index]
        changed = telling_settings(self.record, record)
        content = changed.pop("content")
        is_own = any(name in self.record.layers or name.startswith("hardware.") for name in content)
        return None if is_own else closed_form(dotted(record.settings), changed)
