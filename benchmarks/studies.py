"""The speed of the studies that users run, each as a ratio to a plainer one in the same round.

`python benchmarks/studies.py [GROUP]...` takes a few minutes for all groups.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import keras
import numpy as np
import workload

import fmgsc_link
from fmgsc_link import FmgscWarning, Scenario

SECONDS, ROUNDS = 0.8, 7
LDPC = {"code.type": "ldpc"}
LONG = LDPC | {"code.codeword_bits": 8448}
ODD = LDPC | {"adaptation": {"rule": "fixed", "bits_per_symbol": 7}, "code.rates": ["1/2"]}
MOVING = {"channel.time_varying": True, "channel.speed_kmh": 30}
SC_FDE, OFDM = {"scheme.type": "sc-fde"}, {"scheme.type": "ofdm"}
SIZES = {
    f"N={size}{', K=4' * (groups == 4)}": {"waveform.subcarriers": size, "scheme.groups": groups}
    for size in (64, 1200, 3300)
    for groups in (2, 4)
}
RECEIVERS = {x: {"receiver.equalizer": x} for x in ("mmse", "zf", "dfe", "turbo")}
STREAMS = {
    f"{n} × {n}": {"channel.transmit_antennas": n, "channel.receive_antennas": n} for n in (1, 2, 4)
}
METHODS = ("clipping", "companding", "pts", "slm", "tone-reservation")
GRAPH = {"backend": "tensorflow"}


class Identity(keras.layers.Layer):
    def call(self, received):
        return received


def identity(received: np.ndarray) -> np.ndarray:
    return received


DETOURS = {
    "as it is": {},
    "Keras layer": {"scheme": {"type": "sc-fde", "layers": {"after:received": Identity()}}},
    "NumPy function": {"scheme": {"type": "sc-fde", "layers": {"after:received": identity}}},
    "ls": {"estimation.method": "ls"},
    "8 blocks": {"waveform": workload.MAIN["waveform"] | {"blocks": 8}},
}

# In each group, the first is what the others are compared with. All start from `BASE`.
GROUPS = {
    "workload": {name: workload.MAIN | keys for name, keys in DETOURS.items()},
    "tensorflow": {
        f"N={size}": workload.MAIN | GRAPH | {"waveform": {"subcarriers": size, "blocks": 48}}
        for size in (64, 1200)
    },
    "sizes": SIZES,
    "sizes-ldpc": {name: keys | LDPC for name, keys in SIZES.items()},
    "radios": {
        "plain": {},
        "Rapp amplifier": {"amplifier.model": "rapp"},
        "two antennas": {"channel.receive_antennas": 2},
        "moving channel": MOVING,
        "oscillator": {"oscillator": {"frequency_offset_hz": 300, "linewidth_hz": 10}},
    },
    "streams": STREAMS,
    "streams-ldpc": {name: keys | LDPC for name, keys in STREAMS.items()},
    "shaping": {"LDPC, 8,448 bits": LONG, "shaped": LONG | {"modulation.shaping": True}},
    "crosses": {x: ODD | {"modulation.constellation": x} for x in ("qam", "cross-qam")},
    "receivers": RECEIVERS,
    "receivers-ldpc": {name: keys | LDPC for name, keys in RECEIVERS.items()},
    "transmitters": {"OFDM": OFDM}
    | {method: OFDM | {"scheme.papr_reduction": method} for method in METHODS}
    | {
        "GFDM": {"scheme.type": "gfdm"},
        "SC-FDE, power control": SC_FDE | {"scheme.power": "optimal"},
    },
}
BASE = Scenario(
    snr_db=20,
    measure=["link"],
    adaptation={"rule": "calibrated", "margin_db": 0},  # A margin's search is a fixed cost.
    scheme={"type": "fmg-sc"},
)


class Timed:
    """A scenario through `fmgsc_link.run`, with as many draws as take about `seconds`."""

    def __init__(
        self, scenario: Scenario, seconds: float = SECONDS, workers: int | None = None
    ) -> None:
        self.workers, self._scenario, self.draws = workers, scenario, 16
        self()
        self._took = 0.0
        while self._took < seconds / 5:
            self.draws *= 4 if self._took else 1
            self()
        for _ in range(2):  # The first estimate is low where a run's fixed costs still show.
            self.draws = max(round(self.draws * seconds / self._took), 16)
            self()

    def __call__(self) -> float:
        """Information bits a second, from the call to its return."""
        scenario = self._scenario.replace({"stop": {"realizations": self.draws, "max_bits": 0}})
        started = time.perf_counter()
        self.row = fmgsc_link.run(scenario, workers=self.workers, progress=False).table.iloc[0]
        self._took = time.perf_counter() - started
        return self.row.bits / self._took


def take_turns(
    contenders: dict[object, Callable[[], float]], rounds: int
) -> dict[object, np.ndarray]:
    speeds = [[contender() for contender in contenders.values()] for _ in range(rounds)]
    return dict(zip(contenders, np.transpose(speeds), strict=True))


def spread(values: np.ndarray, digits: int = 1) -> str:
    return (
        f"{np.median(values):.{digits}f} ({values.min():.{digits}f} to {values.max():.{digits}f})"
    )


def show(title: str, scenarios: dict[str, Scenario], draws: int | None = None) -> None:
    timed = {name: Timed(scenario) for name, scenario in scenarios.items()}
    for one in timed.values():
        one.draws = draws or one.draws
    speeds = take_turns(timed, ROUNDS)
    first = next(iter(speeds.values()))
    print(f"\n| {title} | Mbit/s | over the first |\n|---|---|---|")
    for name, speed in speeds.items():
        print(f"| {name} | {np.median(speed) / 1e6:.0f} | {spread(speed / first, 2)} |", flush=True)


def write_matrix(path: Path) -> None:
    """A quasi-cyclic matrix of the size and density of Wi-Fi's for 648 bits at rate 5/6."""
    rng, eye = np.random.default_rng(0), np.eye(27, dtype=int)
    shifts = np.hstack(
        [
            rng.integers(0, 27, (4, 20)),
            [[1, 0, -1, -1], [-1, 0, 0, -1], [0, -1, 0, 0], [1, -1, -1, 0]],
        ]
    )
    shifts[3, 18] = -1
    matrix = np.block([[np.roll(eye, shift, 1) * (shift >= 0) for shift in row] for row in shifts])
    lists = [np.flatnonzero(row) + 1 for row in (*matrix.T, *matrix)]
    lines = [(648, 108), (4, 22), list(map(len, lists)), *lists]
    path.write_text("\n".join(" ".join(map(str, line)) for line in lines))


def ldpc() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_matrix(path := Path(folder, "h.alist"))
        flat = {"code": {"type": "ldpc", "path": path}, "channel": {"model": "awgn"}, "snr_db": 13}
        scenarios = {
            "workload": workload.scenario("16-QAM", 1),
            "LDPC, 1,024 bits": BASE.replace(LDPC),
            "LDPC, 8,448 bits": BASE.replace(LDPC | {"code.codeword_bits": 8448}),
            "alist, 648 bits, flat, 16-QAM": workload.scenario("16-QAM", 1).replace(
                flat | {"waveform.blocks": 324}
            ),
        }
        show("ldpc", scenarios)


def amplifier() -> None:
    """With a scenario's default number of draws, which `radios` is too short for."""
    changes = {name: GROUPS["radios"][name] for name in ("plain", "Rapp amplifier")}
    changes["Rapp, oversampling 4"] = {"amplifier.model": "rapp", "waveform.oversampling": 4}
    show("1,000 draws", {name: BASE.replace(keys) for name, keys in changes.items()}, 1000)


def main(chosen: list[str]) -> None:
    warnings.simplefilter("ignore", FmgscWarning)  # Long draws on a moving channel miss the target.
    special = {"ldpc": ldpc, "amplifier": amplifier}
    for group in chosen or [*GROUPS, *special]:
        if group in special:
            special[group]()
        else:
            show(group, {name: BASE.replace(keys) for name, keys in GROUPS[group].items()})


if __name__ == "__main__":
    main(sys.argv[1:])
