"""The speed benchmark: product and peer in one run, scaling and stages.

Cloud machines change speed from second to second. So the contenders take turns, each ratio is
taken within a round, and the median over the rounds is reported.
"""

import platform
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import stages
import workload
from studies import BASE, LDPC, Timed, spread, take_turns

import fmgsc_link
from fmgsc_link._results.counts import Ratio
from fmgsc_link._results.intervals import ber_interval
from fmgsc_link._simulation.execution.executors import available_cores

ROUNDS, SYMBOLS, PEER_SECONDS, PEER_BATCHES = 7, 300e6, 1.5, (2, 4, 8, 16, 32, 64)


class Product:
    """A workload through `fmgsc_link.run`, timed from the call to its return."""

    def __init__(self, name: str, workers: int | None = None, share: float = 1.0) -> None:
        self.workers = workers
        size = workload.scenario(name, 1).to_dict()["waveform"]["subcarriers"]
        self.symbols = share * SYMBOLS
        self.scenario = workload.scenario(name, round(self.symbols / size / workload.BLOCKS))
        fmgsc_link.run(workload.scenario(name, 10))

    def __call__(self) -> float:
        started = time.perf_counter()
        results = fmgsc_link.run(self.scenario, workers=self.workers, progress=False)
        self.row = results.table.iloc[0]
        return self.row.bits / (time.perf_counter() - started)

    def ber(self) -> str:
        return f"{self.row.ber:.2e} ({self.row.ber_low:.1e} to {self.row.ber_high:.1e})"


class Peer:
    """The same workload from Sionna's blocks."""

    def __init__(self, name: str, draws: int, tuned: bool, **code: int) -> None:
        from peer import sionna_link

        keys = workload.scenario(name, 1).to_dict()
        self.send, self.bits = sionna_link(
            draws, keys["adaptation"]["bits_per_symbol"], keys["code"] | code, tuned
        )
        self.draws, self.errors = draws, [self.send().numpy()]

    def __call__(self) -> float:
        started, calls = time.perf_counter(), 0
        while time.perf_counter() - started < PEER_SECONDS:
            self.errors.append(self.send().numpy())
            calls += 1
        return calls * self.draws * self.bits / (time.perf_counter() - started)

    def ber(self) -> str:
        counts = Ratio.of(np.concatenate(self.errors), self.bits)
        low, high = ber_interval(counts, counts, static=False, outage=True, burst=9)
        return f"{counts.value:.2e} ({low:.1e} to {high:.1e})"


def best_peer(name: str, tuned: bool) -> Peer:
    peers = {draws: Peer(name, draws, tuned) for draws in PEER_BATCHES}
    return peers[max(take_turns(peers, 3).items(), key=lambda item: np.median(item[1]))[0]]


def compare(name: str) -> None:
    links = {"fmgsc-link": Product(name, share=1 if name == "16-QAM" else 0.6)}
    for title, tuned in ("Sionna blocks", False), ("Sionna, tuned", True):
        peer = best_peer(name, tuned)
        links[f"{title}, best with {peer.draws} draws a call"] = peer
    if name == "16-QAM":
        links["our tensorflow back end"] = Product("tensorflow", share=0.03)
        links["our tensorflow back end"]()  # XLA compiles for each size of batch.
    speeds = take_turns(links, ROUNDS if name == "16-QAM" else 3)
    for title, link in links.items():
        ratio = spread(speeds["fmgsc-link"] / speeds[title]) * (title != "fmgsc-link")
        print(f"| {name} | {title} | {spread(speeds[title] / 1e6)} | {ratio} | {link.ber()} |")
    for title in [x for x in links if "Sionna" in x and name == "16-QAM"]:
        ratio = spread(speeds["our tensorflow back end"] / speeds[title], 2)
        print(f"| {name} | our tensorflow back end, over {title} | | {ratio} | |")
    shuffled = links["fmgsc-link"]
    shuffled.scenario = shuffled.scenario.replace({"code.interleaver": "random"})
    shuffled()
    print(f"| {name} | fmgsc-link, random interleaver | | | {shuffled.ber()} |")


def against_the_peer() -> None:
    """A process for each workload: XLA keeps about 1,700 memory mappings for each peer that it
    has compiled, and crashes at Linux's limit of 65,530."""
    print("\n| workload | link | Mbit/s | ours is faster by | BER (95%) |\n|---|---|---|---|---|")
    for name in "16-QAM", "QPSK", "256-QAM", "64 states":
        sys.stdout.flush()
        subprocess.run([sys.executable, __file__, "compare", name], check=True)


def scaling() -> None:
    links = {"one core": Product("16-QAM", 1, 0.5), "16-QAM": Product("16-QAM")}
    links |= {name: Product(name, share=0.4) for name in ("adaptive K=2", "adaptive OFDM")}
    speeds = take_turns(links, ROUNDS)
    print("\n| workload | Mbit/s | 16-QAM on all cores is this many times as fast |\n|---|---|---|")
    for name, speed in speeds.items():
        print(f"| {name} | {spread(speed / 1e6)} | {spread(speeds['16-QAM'] / speed, 2)} |")


def ldpc_against_the_peer() -> None:
    """Our adaptive link, against Sionna's at one fixed mode of about the same rate."""
    links = {"ours": Timed(BASE.replace(LDPC), 1.5)}
    for iterations in 20, 50:  # Sionna's default, and what decodes as well as our 25 layered ones.
        peers = {n: Peer("LDPC", n, True, iterations=iterations) for n in PEER_BATCHES[:4]}
        best = max(take_turns(peers, 2).items(), key=lambda item: np.median(item[1]))[0]
        links[f"Sionna, {iterations} iterations"] = peers[best]
    speeds = take_turns(links, ROUNDS)
    print("\n| LDPC | Mbit/s | ours is faster by |\n|---|---|---|")
    for name, speed in speeds.items():
        print(f"| {name} | {spread(speed / 1e6, 2)} | {spread(speeds['ours'] / speed, 0)} |")


def cpu_ticks() -> np.ndarray:
    """Linux's counts of the time that was ours, and that the host gave to other machines."""
    stat = Path("/proc/stat")
    fields = [int(n) for n in stat.read_text().split()[1:9]] if stat.exists() else [0] * 8
    return np.array([sum(fields[:3]), fields[7]])


def main() -> None:
    print(f"{available_cores()} cores, {platform.machine()}, Python {platform.python_version()}")
    for part in scaling, against_the_peer, ldpc_against_the_peer:
        before = cpu_ticks()
        part()
        ours, stolen = cpu_ticks() - before
        if stolen > 0.01 * ours:
            print(f"\nThe host withheld {stolen / (ours + stolen):.0%} of the CPU time meanwhile.")
    runs = [stages.stage_times("16-QAM", 40_000) for _ in range(5)]
    times = {stage: statistics.median(run[stage] for run in runs) for stage in runs[0]}
    print("\n| stage | ns a symbol, one core | share |\n|---|---|---|")
    for stage, nanoseconds in times.items():
        print(f"| {stage} | {nanoseconds:.1f} | {nanoseconds / sum(times.values()):.0%} |")


TASKS = {"compare": compare, "ldpc": ldpc_against_the_peer}

if __name__ == "__main__":
    TASKS[sys.argv[1]](*sys.argv[2:]) if sys.argv[1:] else main()
