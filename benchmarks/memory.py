"""Peak memory, memory mappings and compiled kernels, with each run in a process of its own.

`python benchmarks/memory.py [RUN]...` takes twenty minutes, most of it for the sweep.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

import workload
from numba.core import event
from studies import BASE, LDPC

import fmgsc_link
from fmgsc_link import Scenario

HEAVIEST = LDPC | {"receiver.equalizer": "turbo", "channel.receive_antennas": 2}
HEAVIEST |= {"channel.time_varying": True, "channel.speed_kmh": 0.3}
PUSCH = Scenario.load(
    "pusch",
    {
        "snr_db": 8,
        "scheme": {"type": "ofdm"},
        "adaptation.mcs": 16,
        "channel.profile": "C300",
        "channel.doppler_hz": 100,
    },
)
WIDEST = BASE.replace({"channel.transmit_antennas": 8, "channel.receive_antennas": 64})
GRAPHS = {"backend": "tensorflow"}
LINKS = {"waveform.subcarriers": list(range(40, 140)), "waveform.cyclic_prefix": [8, 9, 10]}

# The scenario and its draws.
RUNS = {
    "workload": (workload.scenario("16-QAM", 1), 30_000),
    "workload-long": (workload.scenario("16-QAM", 1), 300_000),
    "heaviest": (BASE.replace(HEAVIEST), 100),
    "heaviest-long": (BASE.replace(HEAVIEST), 1000),
    "pusch": (PUSCH, 2000),
    "pusch-long": (PUSCH, 10_000),
    "8x64": (WIDEST, 10),
    "8x64-long": (WIDEST, 100),
    "tensorflow-1200": (BASE.replace(GRAPHS | {"waveform.subcarriers": 1200}), 100),
    "tensorflow-sweep": (workload.scenario("16-QAM", 1).replace(GRAPHS | LINKS), 2),
}


def peak_mib() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss starts from the parent's size.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def measure(name: str) -> None:
    scenario, draws = RUNS[name]
    scenario = scenario.replace({"stop": {"realizations": draws, "max_bits": 0}})
    # One process must build every graph of the sweep.
    workers, started = 1 if name == "tensorflow-sweep" else None, time.perf_counter()
    with event.install_recorder("numba:compile") as compiles:
        points = len(fmgsc_link.run(scenario, workers=workers, progress=False).table)
    maps = Path("/proc/self/maps")
    mappings = len(maps.read_text().splitlines()) if maps.exists() else ""
    print(
        f"| {name} | {points} | {draws:,} | {time.perf_counter() - started:.0f} "
        f"| {peak_mib():,.0f} | {mappings} | {len(compiles.buffer) // 2} |"
    )


def main(chosen: list[str]) -> None:
    print(
        "\n| run | points | draws | seconds | peak MiB | mappings at the end | kernels compiled |"
    )
    print("|---|---|---|---|---|---|---|", flush=True)
    for name in chosen or RUNS:
        subprocess.run([sys.executable, __file__, "--here", name], check=True)


if __name__ == "__main__":
    measure(sys.argv[2]) if sys.argv[1:2] == ["--here"] else main(sys.argv[1:])
