"""Remakes the validation page's table and figure: `python docs/validation.py`."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import fmgsc_link as fl

PAGE = Path(__file__).with_suffix(".md")
CLOSE = (-0.25, 0.25)

# Base matrices: IEEE 802.11's for (648, 540), and 802.16's for rate 1/2 at a lifting of 96.
WIFI = """17 13 8 21 9 3 18 12 10 0 4 15 19 2 5 10 26 19 13 13 1 0 - -
3 12 11 14 11 25 5 18 0 9 2 26 26 10 24 7 14 20 4 2 - 0 0 -
22 16 4 3 10 21 12 5 21 14 19 5 - 8 5 18 11 5 5 15 0 - 0 0
7 7 14 14 4 16 16 24 24 10 1 7 15 6 10 26 8 18 21 14 1 - - 0"""
WIMAX = """- 94 73 - - - - - 55 83 - - 7 0 - - - - - - - - - -
- 27 - - - 22 79 9 - - - 12 - 0 0 - - - - - - - - -
- - - 24 22 81 - 33 - - - 0 - - 0 0 - - - - - - - -
61 - 47 - - - - - 65 25 - - - - - 0 0 - - - - - - -
- - 39 - - - 84 - - 41 72 - - - - - 0 0 - - - - - -
- - - - 46 40 - 82 - - - 79 0 - - - - 0 0 - - - - -
- - 95 53 - - - - - 14 18 - - - - - - - 0 0 - - - -
- 11 73 - - - 2 - - 47 - - - - - - - - - 0 0 - - -
12 - - - 83 24 - 43 - - - 51 - - - - - - - - 0 0 - -
- - - - - 94 - 59 - - 70 72 - - - - - - - - - 0 0 -
- - 7 65 - - - - 39 49 - - - - - - - - - - - - 0 0
43 - - - - 66 - 41 - - - 26 7 - - - - - - - - - - 0"""


class Case(NamedTuple):
    """A source says that the column `y` is at `level` at `x_db`. Ours may be `allowed` dB off."""

    source: str
    name: str
    keys: dict
    y: str
    level: float
    x_db: float
    steps: tuple[float, ...] = (-0.6, -0.3, 0, 0.3, 0.6)
    allowed: tuple[float, float] = CLOSE
    axis: str = "snr_db"


def flat(bits: int, code: dict, draws: int, **keys) -> dict:
    return {
        "measure": ["link"],
        "channel": {"model": "awgn"},
        "code": code,
        "adaptation": {"rule": "fixed", "bits_per_symbol": bits},
        "stop": {"realizations": draws, "max_bits": 0},
        "scheme": {"type": "ofdm"},
    } | keys


def lifted(base: str, size: int, divisor: int, iterations: int) -> fl.LdpcCode:
    checks = [
        [j * size + (i + int(x) // divisor) % size for j, x in enumerate(row.split()) if x != "-"]
        for row in base.splitlines()
        for i in range(size)
    ]
    return fl.LdpcCode(iterations=iterations, checks=checks)


def ns3():
    rows = (1, "1/2", 0.86), (4, "3/4", 12.72), (6, "5/6", 19.58), (8, "5/6", 25.10)
    for bits, rate, snr_db in rows:
        code = {"generators": ["133", "171"], "rates": [rate], "codeword_bits": 11664}
        name = f"{'BPSK' if bits == 1 else f'{2**bits}-QAM'}, rate {rate}"
        yield Case("ns-3", name, flat(bits, code, 200 // bits), "bler", 0.1, snr_db)


def aff3ct():
    wifi, wimax = lifted(WIFI, 27, 1, 20), lifted(WIMAX, 24, 4, 100)
    for name, code, level, x_db in ("Wi-Fi", wifi, 5.5e-3, 4), ("WiMAX", wimax, 1.16e-2, 2):
        name += f" LDPC ({code.lengths[0]}, {code.codeword_bits})"
        yield Case("AFF3CT", name, flat(1, code, 1500), "bler", level, x_db, axis="ebno_db")
    fading = {"channel": {"model": "rayleigh", "sampling": "importance"}}
    keys = flat(4, {"type": "none", "codeword_bits": 256}, 40_000, **fading)
    for level, x_db in (4.23e-2, 10), (4.93e-3, 20):
        name = f"uncoded 16-QAM, Rayleigh, {x_db} dB"
        yield Case("AFF3CT", name, keys, "ber", level, x_db, (-2, 0, 2), axis="ebno_db")


def closed_forms():
    uncoded = {"type": "none", "codeword_bits": 128}
    yield Case("closed form", "QPSK", flat(2, uncoded, 1000), "ber", 7.827e-4, 10, (-1, 0, 1))
    keys = flat(3, uncoded, 1000, modulation={"constellation": "psk"})
    yield Case("closed form", "8-PSK", keys, "ber", 2.227e-3, 14, (-1, 0, 1))
    for antennas, level, snr_db in (2, 7.498e-9, 40), (4, 2.138e-10, 25):
        channel = {"model": "rayleigh", "receive_antennas": antennas, "sampling": "importance"}
        keys = flat(2, uncoded, 20_000, channel=channel)
        name = f"QPSK, Rayleigh, {antennas} antennas"
        yield Case("closed form", name, keys, "ber", level, snr_db, (-2, 0, 2))


def uplink(index: int, draws: int) -> dict:
    """One case of the scenario `pusch`."""
    keys = fl.Scenario.load("pusch").to_dict()
    scheme = keys.pop("scheme")[index]
    for table in "channel", "waveform", "adaptation":
        keys[table] = keys[table] | scheme.pop(table, {})
    del keys["snr_db"]
    return keys | {"scheme": scheme, "stop": {"realizations": draws, "max_bits": 0}}


def sionna():
    """Its BLER is from `python benchmarks/pusch.py agreement`."""
    keys = uplink(1, 2000) | {"harq": {}, "estimation": {}}
    keys["waveform"] |= {"subcarriers": 256, "used_subcarriers": 144, "cyclic_prefix": 18}
    for level, snr_db in (0.551, 6), (0.256, 8), (0.101, 10):
        name = f"PUSCH, MCS 16, C300, {snr_db} dB"
        yield Case("Sionna", name, keys, "bler", level, snr_db, (-1, 0, 1), (-0.5, 0.5))
    keys = keys | {"channel": keys["channel"] | {"transmit_antennas": 2}}
    yield Case("Sionna", "The same, 2 streams", keys, "bler", 0.356, 15, (-1, 0, 1), (-0.5, 0.5))


def requirements():
    """70% of the most throughput, which is a transport block over its subcarriers' 12 blocks."""
    rows = (-2.1, 5768), (10.0, 38936), (12.4, 50184), (6.2, 38936), (-2.4, 1352)
    for index, (snr_db, size) in enumerate((*rows, (2.1, 11528), (18.3, 77896))):
        keys = uplink(index, 25)
        level = 0.7 * size / (12 * keys["waveform"]["used_subcarriers"])
        steps = (-4.5, -3, -1.5, 0)
        yield Case(
            "3GPP", keys["scheme"]["label"], keys, "throughput", level, snr_db, steps, (-4, 0)
        )


CASES = [*ns3(), *aff3ct(), *sionna(), *requirements(), *closed_forms()]


def measure(case: Case):
    """Our curve, and where it reaches the source's level: the value, and its interval."""
    results = fl.run(fl.Scenario(**case.keys, **{case.axis: case.x_db + np.array(case.steps)}))
    with warnings.catch_warnings():  # They advise on closer SNRs.
        warnings.simplefilter("ignore", fl.FmgscWarning)
        found = results.required_snr(case.y, case.level).iloc[0]
    return results.table, [found[case.axis + end] for end in ("", "_low", "_high")]


def main() -> None:
    figure = Figure(figsize=(11, 10), layout="constrained")
    layout = [["ns-3", "AFF3CT"], ["3GPP", "3GPP"], ["Sionna", "closed form"]]
    panels = figure.subplot_mosaic(layout)
    lines = [
        "| source | link | at | theirs (dB) | ours (95% interval) | difference |",
        "|---" * 6 + "|",
    ]
    for case in CASES:
        table, (ours, low, high) = measure(case)
        is_share = case.y == "throughput"
        scale, ax = 0.7 / case.level if is_share else 1, panels[case.source]
        curve = table[table[case.y] > 0]
        (line,) = ax.plot(curve[case.axis], curve[case.y] * scale, ".-", label=case.name)
        ax.plot(case.x_db, case.level * scale, "o", color=line.get_color(), fillstyle="none", ms=11)
        ax.set(title=case.source, xlabel="SNR (dB)" if case.axis == "snr_db" else "Eb/N0 (dB)")
        ax.set(yscale="linear" if is_share else "log")
        ax.set_ylabel("Share of the most throughput" if is_share else "Error rate")
        at = "70%" if is_share else f"{case.y.upper()} {case.level:.3g}"
        cells = (
            case.source,
            case.name,
            at,
            f"{case.x_db:.2f}",
            f"{ours:.2f} ({low:.2f} to {high:.2f})",
        )
        lines.append(f"| {' | '.join(cells)} | {ours - case.x_db:+.2f} |")
        print(lines[-1], flush=True)
    for ax in panels.values():
        ax.grid(color="0.9")
        ax.legend(
            fontsize="small",
            loc="upper center",
            bbox_to_anchor=(0.5, -0.25),
            frameon=False,
            ncols=2 + (ax is panels["3GPP"]),
        )
    figure.savefig(PAGE.parent / "figures/validation.png", dpi=100)
    table = "\n".join(lines) + "\n"
    text = re.sub(r"(?m)^\| source \| link .*\n(\|.*\n)*", lambda _: table, PAGE.read_text("utf-8"))
    PAGE.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
