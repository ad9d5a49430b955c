"""Makes the figures and tables of the findings: `python docs/findings.py [STUDY]...`.

Runs go to `results/`, so a second call only redraws. Figures are copied to `docs/figures/`, and
tables are printed as Markdown.
"""

import itertools
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import fmgsc_link
from fmgsc_link import Results, Scenario

FIGURES = Path(__file__).parent / "figures"
STRONG = {"generators": ["133", "171", "165"], "rates": ["1/3", "1/2", "2/3", "3/4", "5/6"]}


def run(name: str, *figures: str, scenario: Scenario | None = None) -> Results:
    results = fmgsc_link.run(scenario or name, out=Path("results", name))
    FIGURES.mkdir(exist_ok=True)
    for figure in figures:
        shutil.copy(Path("results", name, f"{figure}.png"), FIGURES / f"{name}-{figure}.png")
    return results


def show(title: str, table: pd.DataFrame, form: str = ".3f") -> None:
    print(f"\n{title}\n\n| | " + " | ".join(map(str, table.columns)) + " |")
    print("|" + "---|" * (table.shape[1] + 1))
    for name, row in table.iterrows():
        print(f"| {name} | " + " | ".join(format(value, form) for value in row) + " |")


def wide(table: pd.DataFrame, values: str, columns: str | list[str] = "snr_db") -> pd.DataFrame:
    pivoted = table.pivot(index="scheme", columns=columns, values=values)
    return pivoted.loc[table["scheme"].unique()]


def paper() -> None:
    rates = wide(run("paper-grouping", "rate", "rate_relative").table, "rate_gap")
    pairs = [("ES, N=16", "SPOS, N=16"), *(("SPOS", other) for other in ("SPGS", "EP-SS", "EP-US"))]
    leads = {f"{a} over {b}": 100 * (rates.loc[a] / rates.loc[b] - 1) for a, b in pairs}
    show("Lead in %", pd.DataFrame(leads).T, ".2f")
    show("Quantised rate", wide(run("paper-rate", "rate_quantized").table, "rate_quantized"), ".2f")
    show("Mean PAPR", wide(run("paper-papr", "papr", "papr_ccdf").table, "papr_mean_db"), ".2f")
    columns = ["rate_gap", "papr_mean_db", "feedback_bits"]
    show("Trade-off", run("tradeoff", "tradeoff").table.set_index(["scheme", "groups"])[columns])
    decays = {"snr_db": 20, "channel.decay": [0.25, 0.5, 1, 2, 4, 100]}
    table = fmgsc_link.run("paper-papr", overrides=decays).table
    show("Rate at 20 dB by decay", wide(table, "rate_gap", "decay"), ".2f")
    show("PAPR at 20 dB by decay", wide(table, "papr_mean_db", "decay"), ".2f")
    variants = {"equal": {}, "power": {"power": "optimal"}, "spgs": {"grouping": "spgs"}}
    schemes = [
        {"type": "fmg-sc", "groups": k, "allow_unused": unused, "label": f"{k} {unused} {name}"}
        | keys
        for k, unused in [(2, True), (8, True), (2, False)]
        for name, keys in variants.items()
    ]
    rates = wide(fmgsc_link.run("paper-rate", overrides={"scheme": schemes}).table, "rate_gap")
    base = rates.loc[[label.rpartition(" ")[0] + " equal" for label in rates.index]].to_numpy()
    show(
        "Over `optimal` with equal power, in % (K, unused allowed)", 100 * (rates / base - 1), ".2f"
    )


def gap() -> None:
    thresholds = run("gap-study", "gap").calibration
    thresholds["scheme"] = thresholds["code"] + " " + thresholds["code_rate"]
    show("Threshold in dB", wide(thresholds, "threshold_db", "bits_per_symbol"), ".2f")
    show("Gap in dB", wide(thresholds, "gap_db", "bits_per_symbol"), ".1f")
    results = run("throughput")
    for column in "rate_gap", "throughput":
        show(column, wide(results.table, column))
    keys = {"measure": ["rate"], "adaptation": {"gap_db": 0}, "scheme": {"type": "ofdm"}}
    capacity = fmgsc_link.run(Scenario(snr_db=list(range(0, 31, 5)), **keys)).table
    show("Capacity", wide(capacity, "rate_gap"))
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    codes = {"LDPC": ("#0072B2", "o"), "punctured": ("#D55E00", "s"), "(5, 7, 7)": ("#009E73", "^")}
    for ax, name in zip(panels, ("SC-FDE", "FMG-SC K=2", "OFDM"), strict=True):
        ax.plot(capacity["snr_db"], capacity["rate_gap"], color="0.6", label="capacity")
        line = {"color": "k", "linestyle": ":", "marker": "", "label": "the paper's prediction"}
        results.plot("rate_gap", ax, scheme=f"{name}, LDPC", **line)
        for code, (color, marker) in codes.items():
            line = {
                "color": color,
                "marker": marker,
                "linestyle": "-",
                "label": f"delivered, {code}",
            }
            results.plot("throughput", ax, scheme=f"{name}, {code}", markersize=5, **line)
        ax.set(title=name, ylim=(0, 9.5))
        ax.label_outer()
    for ax in panels[1:]:
        ax.get_legend().remove()
    figure.savefig(FIGURES / "headline.png", dpi=110)
    table = run("quickstart", "ber").table
    show("BER", wide(table, "ber"), ".1e")
    show("Throughput", wide(table, "throughput"), ".2f")


def equal_rate() -> None:
    results = run("equal-rate", "bler")
    for level in 0.1, 0.01:
        table = results.required_snr("bler", level, baseline="SC-FDE")
        show(f"BLER {level}", table.set_index(["rate", "scheme"]), ".2f")


def cable() -> None:
    table = run("cable", "throughput").table
    show("Mbit/s", wide(table, "throughput_bps", "length_m") / 1e6, ".0f")
    show("Mean PAPR", wide(table, "papr_mean_db", "length_m"), ".1f")


def uplink() -> None:
    results = run("uplink")
    columns = ["throughput", "bler", "papr_mean_db", "feedback_bits", "prediction_error_db"]
    show("Uplink", results.table.set_index(["scheme", "speed_kmh"])[columns].astype(float))
    for baseline in "DFT-s-OFDM", "CP-OFDM":
        table = results.compare(baseline).set_index(["scheme", "speed_kmh"])
        show(f"Over {baseline}", table.filter(like="difference"))


def target() -> None:
    """At least 1e9 bits a point under the calibrated rule."""
    long = {
        "snr_db": [10, 20, 30],
        "stop": {"min_errors": 1e12, "max_bits": 1e9},
        "measure": ["link"],
    }
    schemes = [
        x for x in Scenario.load("throughput").to_dict()["scheme"] if "LDPC" not in x["label"]
    ]
    table = run("target", scenario=Scenario.load("throughput", long | {"scheme": schemes})).table
    show("BER", wide(table, "ber"), ".1e")
    show("Upper end of the interval", wide(table, "ber_high"), ".1e")
    print("Fewest bits:", table["bits"].min())


def ldpc() -> None:
    """Both codeword lengths, with at least 1e9 bits a point at 20 dB, and 3e8 elsewhere."""
    schemes = Scenario.load("antennas").to_dict()["scheme"][:4]
    for size, (snr_db, bits) in itertools.product((1024, 8448), ((20, 1e9), ([10, 30], 3e8))):
        scenario = Scenario(
            snr_db=snr_db,
            measure=["link"],
            code={"type": "ldpc", "codeword_bits": size},
            adaptation={"rule": "calibrated"},
            stop={"realizations": 100, "min_errors": 1e9, "max_bits": bits},
            scheme=schemes,
        )
        table = run(f"ldpc-{size}-{bits:.0e}", scenario=scenario).table
        columns = ["rate_sent", "throughput", "throughput_high", "ber", "ber_high", "realizations"]
        show(f"{size} bits", table.set_index(["scheme", "snr_db"])[columns].astype(float), ".3g")


def ldpc_low() -> None:
    scenario = Scenario(
        snr_db=[0, 15],
        measure=["link"],
        code={"type": "ldpc"},
        adaptation={"rule": "calibrated"},
        stop={"realizations": 100, "min_errors": 1e9, "max_bits": 1.5e9},
        scheme={"type": "sc-fde"},
    )
    table = run("ldpc-low", scenario=scenario).table
    show("SC-FDE", table.set_index("snr_db")[["ber", "ber_low", "ber_high"]], ".1e")


def leads(results: Results, rows: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """Rows with their lead over a scheme, whose own row may be at another back-off."""
    draws = results.draws["throughput"]
    first = draws.loc[rows.index[rows["scheme"] == baseline][0]].to_numpy()
    differences = [draws.loc[i].to_numpy() - first for i in rows.index]
    half = [stats.t.ppf(0.975, len(x) - 1) * stats.sem(x) for x in differences]
    return rows.assign(lead=np.mean(differences, axis=1), interval=half).set_index("scheme")


def rivals() -> None:
    results = run("rivals", "tradeoff")
    columns = ["throughput", "lead", "interval", "papr_mean_db", "papr_tail_db", "margin_db", "ber"]
    show("Rivals", leads(results, results.table, "FMG-SC K=2")[columns], ".3g")


def rivals_amplifier() -> None:
    results = run("rivals-amplifier")
    columns = ["backoff_db", "throughput", "lead", "interval", "aclr_db", "margin_db", "ber"]
    show("Behind the amplifier", leads(results, results.table, "FMG-SC K=2")[columns], ".3g")


def net_gain() -> None:
    results = run("net-gain")
    place = ["first_resource_block", "scheme"]
    gains = (
        results.net_gain("bler", 0.1, "DFT-s-OFDM")
        .set_index(place)
        .sort_index(level=0, sort_remaining=False)
    )
    show("Net gain", gains, ".2f")
    print(results.table.query("snr_db == -4").set_index(place)[["output_power_dbm", "limited_by"]])
    figure = Figure(figsize=(11, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for ax, (first, title) in zip(panels, ((0, "Outer"), (120, "Inner")), strict=True):
        results.plot_net_gain("bler", 0.1, "DFT-s-OFDM", ax, first_resource_block=first)
        ax.set_title(f"{title} allocation")
    panels[0].get_legend().remove()
    figure.savefig(FIGURES / "net-gain.png", dpi=110)


def net_gain_one_antenna() -> None:
    keys = {
        "channel.receive_antennas": 1,
        "carrier.first_resource_block": 120,
        "snr_db": [3.5, 5, 6.5],
    }
    results = run("net-gain-one-antenna", scenario=Scenario.load("net-gain", keys))
    show("Net gain", results.net_gain("bler", 0.1, "DFT-s-OFDM").set_index("scheme"), ".2f")


def mpr() -> None:
    table = run("mpr").table.set_index(["scheme", "bits_per_symbol"])
    print(table[["output_power_dbm", "mpr_db", "limited_by"]].to_string())


def antennas() -> None:
    results = run("antennas")
    columns = ["throughput", "lead", "interval", "papr_mean_db", "ber"]
    table = results.table.assign(streams=results.table["scheme"].str.partition(", ")[2])
    for place, rows in table.groupby(["snr_db", "streams", "receive_antennas"]):
        baseline = "FMG-SC K=2" + f", {place[1]}" * bool(place[1])
        show(str(place), leads(results, rows, baseline)[columns], ".3g")
    channel = {"transmit_antennas": 2, "receive_antennas": 2}
    keys = {"snr_db": 20, "channel": channel}
    keys["scheme"] = [
        {"type": kind, "label": f"{kind}, {name}", **scheme}
        for kind in ("sc-fde", "fmg-sc", "ofdm")
        for name, scheme in {"auto": {"streams": "auto"}, "svd": {"precoding": "svd"}}.items()
    ]
    table = run("precoding", scenario=Scenario.load("antennas", keys)).table
    show("2 × 2", table.set_index("scheme")[["throughput", "papr_mean_db", "ber"]], ".3g")


def shaping() -> None:
    """Throughputs are scaled to the mean prediction, which takes the luck of the draws out."""
    results = run("shaping")
    many = {"measure": ["rate"], "stop": {"realizations": 20_000}}
    many["scheme"] = Scenario.load("shaping").to_dict()["scheme"][::2]
    means = fmgsc_link.run("shaping", overrides=many).table["rate_gap"].repeat(2).to_numpy()
    table = results.table.assign(scaled=lambda x: x["throughput"] / x["rate_gap"] * means)
    show(
        "Shaping",
        table.set_index("scheme")[["scaled", "papr_mean_db", "ber"]],
        ".4g",
    )
    shaped = {"type": "fmg-sc", "modulation": {"shaping": True}}
    keys = {
        "scheme": shaped,
        "stop": {"min_errors": 1e9, "max_bits": 3e9},
        "measure": ["rate", "link"],
    }
    row = run("shaping-long", scenario=Scenario.load("shaping", keys)).table
    row["scaled"] = row["throughput"] / row["rate_gap"] * means[4]
    show(
        "K = 2", row[["scaled", "bits", "codeword_errors", "ber", "ber_high"]].astype(float), ".4g"
    )
    low = [
        {"type": "sc-fde", "label": f"π/2-BPSK{name}", "spectral_shaping": c}
        for name, c in (("", 0), (", spectral shaping", 0.28))
    ]
    keys = {"scheme": low, "modulation.constellation": "pi/2-bpsk", "stop.realizations": 100}
    keys |= {"adaptation": {"rule": "fixed", "bits_per_symbol": 1}, "code.rates": ["8/9"]}
    lowest = run("shaping-low", scenario=Scenario.load("shaping", keys))
    show("Low PAPR", lowest.table.set_index("scheme")[["throughput", "papr_mean_db"]])
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    Results.merge(["results/shaping", "results/shaping-low"]).plot_tradeoff(figure.add_subplot())
    figure.savefig(FIGURES / "shaping-tradeoff.png", dpi=110)


def shaping_amplifier() -> None:
    keys = {"snr_db": 25, "stop.realizations": 40, "waveform.blocks": 4000}
    keys["amplifier"] = {"model": "rapp", "backoff_db": [4, 5, 6, 7], "aclr_limit_db": 30}
    keys |= {"amplifier.snr_reference": "saturation"}
    keys["scheme"] = [
        x for x in Scenario.load("shaping").to_dict()["scheme"] if "K=1" not in x["label"]
    ]
    results = run("shaping-amplifier", scenario=Scenario.load("shaping", keys))
    best, columns = (
        results.best("backoff_db"),
        ["backoff_db", "throughput", "lead", "interval", "aclr_db", "ber"],
    )
    for name in "SC-FDE", "FMG-SC K=2", "OFDM":
        rows = best[best["scheme"].str.startswith(name)]
        show("Behind the amplifier", leads(results, rows, name)[columns], ".3g")


def crosses() -> None:
    for name in "qam", "cross-qam":
        keys = {"rule": "calibrated", "target_ber": 1e-4, "max_bits_per_symbol": 10}
        scenario = Scenario(
            snr_db=0, adaptation=keys, modulation={"constellation": name}, scheme={"type": "ofdm"}
        )
        show(name, fmgsc_link.calibrate(scenario).set_index("bits_per_symbol")[["gap_db"]].T, ".1f")


def oscillator() -> None:
    table = run("oscillator").table
    for column, form in ("throughput", ".2f"), ("margin_db", ".2f"), ("ber", ".0e"):
        show(column, wide(table, column, ["linewidth_hz", "frequency_offset_hz"]), form)


def grouping_picture() -> None:
    """What FMG-SC does to one draw."""
    drawn = fmgsc_link.sample("quickstart", first=2, scheme="FMG-SC K=2, calibrated", snr_db=10)
    figure = Figure(figsize=(7, 2.6), layout="constrained")
    fmgsc_link.plots.groups(drawn.response[0], drawn.allocation.labels[0], figure.add_subplot())
    figure.savefig(FIGURES / "groups.png", dpi=110)
    run("textbook", "ber")


def power() -> None:
    schemes = [
        {"type": "fmg-sc", "power": share, "code": code, "label": f"{name} {share}"}
        for name, code in {"(5, 7, 7)": {}, "punctured": STRONG}.items()
        for share in ("equal", "optimal")
    ]
    changes = {"scheme": schemes, "measure": ["rate"]}
    show("Rate sent, K=2", wide(fmgsc_link.run("throughput", overrides=changes).table, "rate_sent"))


def interleaver() -> None:
    """BER with each interleaver, 1.5 dB below the designed one's threshold."""
    rows = {}
    for entry in fmgsc_link.calibrate("quickstart").iloc[1::2].itertuples():
        scenario = Scenario(
            snr_db=entry.threshold_db - 1.5,
            measure=["link"],
            channel={"model": "awgn"},
            adaptation={"rule": "fixed", "bits_per_symbol": entry.bits_per_symbol},
            stop={"realizations": 1, "min_errors": 1000},
            scheme=[{"type": "sc-fde", "code": {"interleaver": k}} for k in ("designed", "random")],
        )
        rows[f"{entry.bits_per_symbol} at {entry.threshold_db - 1.5:.2f} dB"] = np.array(
            fmgsc_link.run(scenario).table["ber"]
        )
    show("BER", pd.DataFrame(rows, index=["designed", "random"]), ".1e")


if __name__ == "__main__":
    every = paper, gap, target, ldpc, ldpc_low, power, interleaver, equal_rate, grouping_picture
    every += shaping, shaping_amplifier, crosses, rivals, rivals_amplifier, oscillator, antennas
    every += uplink, cable, mpr, net_gain, net_gain_one_antenna
    studies = {study.__name__: study for study in every}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
