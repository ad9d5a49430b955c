"""Narrow allocations in a wide carrier, beside a release: `python benchmarks/uplink.py [COMMIT]`.

It gives the milliseconds of CPU a slot on one worker, the time of one search for a back-off, and
the memory of longer runs and larger maps.
"""

import json
import subprocess
import sys
from pathlib import Path

from released import RELEASED, ROOT, checkout

LINK = {
    "measure": ["link"],
    "channel": {"model": "tdl", "profile": "c", "delay_spread_ns": 300, "speed_kmh": 3}
    | {"time_varying": True, "receive_antennas": 4, "carrier_frequency_hz": 4e9},
    "estimation": {"method": "lmmse", "pilots": "dmrs"},
    "code": {"type": "nr"},
    "adaptation": {"rule": "fixed", "mcs": 5},
    "amplifier": {"model": "rapp"},
    "scheme": {"type": "dft-s-ofdm"},
}
MAP = {
    "snr_db": 30,
    "measure": ["papr"],
    "waveform": {"subcarrier_spacing_hz": 15e3},
    "adaptation": {"rule": "fixed", "bits_per_symbol": 2},
    "amplifier": {"model": "rapp", "backoff_db": "auto"},
    "stop": {"realizations": 2},
    "scheme": {"type": "dft-s-ofdm"},
}
POINT, CURVE = [-4.5], [-7.0, -6.0, -5.0, -4.5, -4.0, -3.0]
RUNNER = """
import json, resource, sys, time, warnings
sys.path.insert(0, ".")
import fmgsc_link
warnings.simplefilter("ignore")
for keys in json.loads(sys.argv[1]):
    started = time.process_time(), time.perf_counter()
    table = fmgsc_link.run(fmgsc_link.Scenario(**keys), workers=1, progress=False).table
    took = time.process_time() - started[0], time.perf_counter() - started[1]
    row = table.iloc[len(table) // 2]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([*took, peak, row.bler, row.bler_low, row.bler_high]))
"""


def link(blocks: int, snr_db: list[float], slots: int, in_carrier: bool) -> dict:
    """A release has no `[carrier]`, so it gets the same DFT by the keys of `[waveform]`."""
    waveform = {"subcarriers": 4096, "cyclic_prefix": 288, "used_subcarriers": 12 * blocks}
    keys = {"waveform": waveform | {"oversampling": 4}}
    if in_carrier:
        keys = {"carrier": {"bandwidth_mhz": 100, "resource_blocks": blocks}}
    return LINK | keys | {"snr_db": snr_db, "stop": {"realizations": slots, "max_bits": 0}}


def allocations(firsts: list[int], widths: list[int]) -> dict:
    carrier = {"bandwidth_mhz": 20, "first_resource_block": firsts, "resource_blocks": widths}
    return MAP | {"carrier": carrier}


def runs(folder: Path, scenarios: list[dict]) -> list[list[float]]:
    """In a new process, after a first run that loads everything."""
    first = scenarios[0] | {"stop": {"realizations": 2, "max_bits": 0}}
    command = [sys.executable, "-c", RUNNER, json.dumps([first, *scenarios])]
    output = subprocess.run(command, cwd=folder, capture_output=True, check=True, text=True).stdout
    return list(map(json.loads, output.splitlines()))[1:]


def main(commit: str = RELEASED) -> None:
    cases = [(8, POINT, 1500), (64, POINT, 1500), (64, CURVE, 500)]
    with checkout(commit) as earlier:
        sides = (earlier, False), (ROOT, False), (ROOT, True)
        found = [runs(folder, [link(*x, is_nr) for x in cases]) for folder, is_nr in sides]
    print(f"| link | {commit} | the same keys | with [carrier] |\n|---|---|---|---|")
    for (blocks, snrs, slots), *sides in zip(cases, *found, strict=True):
        cells = [
            f"{1e3 * cpu / slots:.1f} ms ({sides[0][0] / cpu:.1f}×), "
            f"BLER {x:.2f} ({low:.2f} to {high:.2f})"
            for cpu, _, _, x, low, high in sides
        ]
        print(f"| {blocks} resource blocks, {len(snrs)} SNRs | {' | '.join(cells)} |", flush=True)
    longer = [(POINT, 100), (POINT, 1000), ([x / 2 - 8 for x in range(10)], 100)]
    peaks = [f"{x[2]:.0f}" for x in runs(ROOT, [link(64, *x, True) for x in longer])]
    print(f"\nMiB after 100 slots, ten times the slots, and ten times the SNRs: {', '.join(peaks)}")
    maps = (
        allocations([0], [48]),
        allocations([0, 9], [24, 48]),
        allocations([*range(0, 50, 5)], [24, 48]),
    )
    one, few, many = runs(ROOT, list(maps))
    print(f"One back-off in 20 MHz: {one[1]:.1f} s, and {many[1] / 20:.1f} s for each in a map.")
    print(f"MiB after maps of 4 and of 20 allocations: {few[2]:.0f}, {many[2]:.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
