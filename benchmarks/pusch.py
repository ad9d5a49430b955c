"""Our uplink beside Sionna's PUSCH chain: `python benchmarks/pusch.py [speed|narrow|agreement]`.

Neither side has retransmissions.
"""

import sys
import time
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy.constants import speed_of_light
from sionna.phy import channel, config, nr
from studies import Timed, spread, take_turns
from uplink import POINT, link

import fmgsc_link as fl

CARRIER_HZ, DOPPLER_HZ = 3.5e9, 100
SIZES = {12: (256, 18), 106: (2048, 144)}  # For so many resource blocks, the DFT and the prefix.


class Case(NamedTuple):
    mcs: int = 16
    profile: str = "C300"
    doppler_hz: float = DOPPLER_HZ
    antennas: int = 2
    spacing_khz: int = 15


WIDE = Case()
NARROW = Case(5, "C", 11.1, 4, 30)  # The link of `uplink.py`: 3 km/h at 4 GHz.


def our_link(blocks: int, snr_db: float | list[float]) -> fl.Scenario:
    size, prefix = SIZES[blocks]
    keys = {"waveform.subcarriers": size, "waveform.cyclic_prefix": prefix}
    keys |= {"waveform.used_subcarriers": 12 * blocks, "harq": {}, "adaptation.mcs": 16}
    keys |= {"channel.profile": "C300", "channel.doppler_hz": DOPPLER_HZ}
    return fl.Scenario.load("pusch", keys | {"snr_db": snr_db, "scheme": {"type": "ofdm"}})


def sionna_link(blocks: int, slots: int, is_told: bool, streams: int = 1, case: Case = WIDE):
    """From an SNR to whether each of `slots` new transport blocks is wrong; and their size."""
    config.seed = 1
    keys = nr.PUSCHConfig()
    keys.carrier.n_size_grid = blocks
    keys.dmrs.additional_position = 1
    keys.carrier.subcarrier_spacing = case.spacing_khz
    keys.tb.mcs_index = case.mcs
    keys.num_antenna_ports = keys.num_layers = streams
    transmitter = nr.PUSCHTransmitter(keys)
    grid, speed = transmitter.resource_grid, case.doppler_hz * speed_of_light / CARRIER_HZ
    fading = channel.tr38901.TDL(
        case.profile,
        300e-9,
        CARRIER_HZ,
        min_speed=speed,
        max_speed=speed,
        num_rx_ant=case.antennas,
        num_tx_ant=streams,
    )
    propagate = channel.OFDMChannel(fading, grid, return_channel=True)
    # By default it has least squares, with straight lines between the pilots.
    receiver = nr.PUSCHReceiver(transmitter)
    if is_told:
        decoder = nr.TBDecoder(transmitter._tb_encoder, num_bp_iter=50)
        receiver = nr.PUSCHReceiver(transmitter, "perfect", tb_decoder=decoder)

    @tf.function(jit_compile=True)
    def send(snr_db):
        noise = streams * 10 ** (-snr_db / 10)  # Each of its layers has unit power.
        signal, bits = transmitter(slots)
        received, response = propagate(signal, noise)
        decoded = receiver(received, noise, response if is_told else None)
        return tf.reduce_any(decoded != bits, axis=(1, 2))

    return lambda snr_db: send(tf.constant(snr_db, tf.float32)).numpy(), keys.tb_size


def speed(snr_db: float = 10.0) -> None:
    """Sionna has its default receiver, which is its fastest, and its best batch."""

    def timed(slots: int):
        send, size = sionna_link(106, slots, is_told=False)
        send(snr_db)

        def bits_a_second() -> float:
            started = time.perf_counter()
            send(snr_db)
            return slots * size / (time.perf_counter() - started)

        return bits_a_second

    links = {f"Sionna, {slots} slots a call": timed(slots) for slots in (1, 4, 16)}
    speeds = take_turns({"ours": Timed(our_link(106, snr_db), 4), **links}, 3)
    print("\n| PUSCH | Mbit/s | ours is faster by |\n|---|---|---|")
    for name, values in speeds.items():
        print(f"| {name} | {spread(values / 1e6, 2)} | {spread(speeds['ours'] / values, 0)} |")


def narrow(calls: int = 20) -> None:
    """Milliseconds of CPU a slot. Sionna has no transform precoding and no amplifier."""

    def cpu_ms(send, slots: int) -> float:
        send()
        started = time.process_time()
        send()
        return 1e3 * (time.process_time() - started) / slots

    print("\n| resource blocks | ours, CP-OFDM without an amplifier | Sionna |\n|---|---|---|")
    for blocks in 8, 64:
        keys = link(blocks, POINT, 1500, in_carrier=True) | {"scheme": {"type": "ofdm"}}
        scenario = fl.Scenario(**keys | {"amplifier": {}})
        ours = cpu_ms(lambda x=scenario: fl.run(x, workers=1, progress=False), 1500)
        theirs = []
        for slots in 1, 4, 16:
            send, _ = sionna_link(blocks, slots, is_told=False, case=NARROW)
            theirs += [cpu_ms(lambda x=send: [x(POINT[0]) for _ in range(calls)], calls * slots)]
        print(f"| {blocks} | {ours:.1f} | {min(theirs):.1f} |", flush=True)


def agreement(slots: int = 1000) -> None:
    """Both receivers are told the channel, and Sionna's decoder gets twice our iterations."""
    print("\n| streams | SNR (dB) | Sionna's BLER | ours |\n|---|---|---|---|")
    for streams, snrs_db in (2, [15.0]), (1, [6.0, 8.0, 10.0]):
        send, _ = sionna_link(12, 50, is_told=True, streams=streams)
        keys = {"stop.realizations": 4 * slots, "channel.transmit_antennas": streams}
        ours = fl.run(our_link(12, snrs_db).replace(keys | {"estimation": {}})).table
        for row in ours.itertuples():
            theirs = np.mean([send(row.snr_db) for _ in range(slots // 50)])
            print(f"| {streams} | {row.snr_db:g} | {theirs:.3f} | {row.bler:.3f} |", flush=True)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (speed, narrow, agreement)}
    for name in sys.argv[1:] or studies:
        studies[name]()
