"""The workloads of the speed benchmark, as scenarios."""

from typing import Any

from fmgsc_link import Scenario

SUBCARRIERS, PREFIX, TAPS, BLOCKS, CODEWORD_BITS, SNR_DB = 64, 8, 8, 48, 510, 20

_ADAPTIVE = {"adaptation": {"rule": "gap"}}

# Each differs from the main workload by these keys.
WORKLOADS: dict[str, dict[str, Any]] = {
    "16-QAM": {},
    "QPSK": {"adaptation.bits_per_symbol": 2},
    "256-QAM": {"adaptation.bits_per_symbol": 8},
    "64 states": {"code.generators": ["133", "171", "165"], "code.codeword_bits": 506},
    "LDPC": {
        "adaptation.bits_per_symbol": 6,
        "code": {"type": "ldpc", "codeword_bits": 1152, "rates": ["3/4"]},
    },
    "tensorflow": {"backend": "tensorflow"},
    "adaptive K=2": _ADAPTIVE | {"scheme": {"type": "fmg-sc"}},
    "adaptive OFDM": _ADAPTIVE | {"scheme": {"type": "ofdm"}},
}


MAIN: dict[str, Any] = {
    "snr_db": SNR_DB,
    "measure": ["link"],
    "waveform": {"subcarriers": SUBCARRIERS, "cyclic_prefix": PREFIX, "blocks": BLOCKS},
    "channel": {"taps": TAPS},
    "code": {"generators": ["5", "7", "7"], "codeword_bits": CODEWORD_BITS},
    "adaptation": {"rule": "fixed", "bits_per_symbol": 4},
    "scheme": {"type": "sc-fde"},
}


def scenario(name: str, draws: int) -> Scenario:
    """A workload that runs exactly `draws` draws."""
    return Scenario(**MAIN, stop={"realizations": draws, "max_bits": 0}).replace(WORKLOADS[name])
