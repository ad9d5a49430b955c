"""5G NR's transport blocks and rates, against Sionna and py3gpp."""

import hashlib
import json

import numpy as np
import pytest
from helpers import DATA, fixed_link, row
from sionna.phy import nr

import fmgsc_link as fl
from fmgsc_link._codes.ldpc.nr import base_graph
from fmgsc_link._codes.ldpc.transport import TransportCode, block_size
from fmgsc_link._link.mcs import MCS_TABLES

NR = {"code__type": "nr", "adaptation__bits_per_symbol": None}


def one_block(rate, order, symbols):
    code = TransportCode([(rate, order)], symbols)
    frame = fl.Allocation.from_labels(np.ones(symbols // 12, int), order, float(rate)).frame(
        code, 12
    )
    return code, frame.codewords


@pytest.mark.parametrize("number", MCS_TABLES)
def test_tables_and_sizes_are_sionnas(number):
    rates, orders = zip(*MCS_TABLES[number], strict=True)
    theirs = nr.utils.decode_mcs_index(np.arange(len(rates)), number, is_pusch=False)
    assert theirs[0].numpy().tolist() == list(orders)
    assert theirs[1].numpy() == pytest.approx(np.array(rates, float))
    mcs, blocks = (x.ravel() for x in np.mgrid[: len(rates), 1:274])
    coded = 144 * blocks * np.array(orders)[mcs]
    sizes = nr.utils.calculate_tb_size(
        np.array(orders)[mcs],
        np.array(rates, float)[mcs],
        num_coded_bits=coded,
        return_cw_length=False,
        precision="double",
    )[0].numpy()
    ours = np.array([block_size(int(n), rates[i]) for n, i in zip(coded, mcs, strict=True)])
    # The standard rounds a tie upwards, and TensorFlow to the even number.
    wanted = coded * np.array(rates, float)[mcs] - 24
    is_tie = (wanted > 3800) & (wanted / 2 ** (np.log2(wanted.clip(1)) // 1 - 5) % 2 == 0.5)
    assert (ours == sizes)[~is_tie].all() and (ours >= sizes).all() and is_tie.mean() < 0.002


def coded_bits_are_sionnas(number, mcs, blocks):
    """None if Sionna cannot make that block, or takes the other base graph.

    It goes by the rate that results, and the standard by that of the MCS. py3gpp has such a case.
    """
    rate, order = MCS_TABLES[number][mcs]
    code, table = one_block(rate, order, 144 * blocks)
    try:
        encoder = nr.TBEncoder(
            code.codeword_bits, 144 * blocks * order, float(rate), order, use_scrambler=False
        )
    except ValueError:
        return None
    if encoder.ldpc_encoder._bg != f"bg{base_graph(code.codeword_bits, float(rate))}":
        return None
    bits = np.random.default_rng(mcs).integers(0, 2, (1, code.codeword_bits), np.uint8)
    return (
        encoder.tb_size == code.codeword_bits
        and (code.redundancy(bits, table, 0) == encoder(bits * 1.0).numpy()).all()
    )


@pytest.mark.parametrize(("mcs", "blocks"), [(5, 3), (16, 25), (28, 11)])
def test_coded_bits_are_sionnas(mcs, blocks):
    assert coded_bits_are_sionnas(1, mcs, blocks)


@pytest.mark.long
@pytest.mark.parametrize("number", MCS_TABLES)
def test_coded_bits_are_sionnas_over_the_tables(number):
    sizes = np.random.default_rng(number).choice([2, 5, 13, 25, 52, 106], len(MCS_TABLES[number]))
    found = {
        (mcs, int(x)): coded_bits_are_sionnas(number, mcs, int(x)) for mcs, x in enumerate(sizes)
    }
    print(number, [case for case, same in found.items() if same is None])
    assert not [case for case, same in found.items() if same is not None and not same]
    assert sum(same is not None for same in found.values()) >= 20


@pytest.mark.parametrize(
    "case", json.loads((DATA / "versions.json").read_text()), ids=lambda x: x["mcs"]
)
def test_redundancy_versions_are_py3gpps(case):
    code, table = one_block(*MCS_TABLES[1][case["mcs"]], case["symbols"])
    assert code.codeword_bits == case["size"]
    bits = np.random.default_rng(case["mcs"]).integers(0, 2, (1, case["size"])).astype(np.uint8)
    sent = [code.redundancy(bits, table, count) for count in range(4)]
    digests = [hashlib.sha256(x.tobytes()).hexdigest()[:16] for x in sent]
    assert digests == [case["versions"][version] for version in (0, 2, 3, 1)]
    assert (code.combine([0 * sent[0], *(4.0 * x - 2 for x in sent[1:])], table) == bits).all()


@pytest.mark.parametrize("kind", ["nr", "ldpc"])
@pytest.mark.parametrize(("table", "mcs"), [(1, 0), (1, 2), (1, 28), (2, 20), (3, 0)])
def test_the_ends_of_the_tables_work_near_the_capacity(kind, table, mcs):
    rate, order = MCS_TABLES[table][mcs]
    capacity_db = 10 * np.log10(2 ** float(rate * order) - 1)
    keys = NR | {"code__type": kind, "adaptation__mcs": mcs, "adaptation__mcs_table": table}
    keys |= {"waveform__subcarriers": 600, "waveform__blocks": 48}
    found = fl.run(fixed_link([capacity_db, capacity_db + 4.3], 2, 4, **keys)).table
    assert found["bler"].round().tolist() == [1, 0] and found["bit_errors"][1] == 0
    assert found["rate_sent"][0] == pytest.approx(float(rate * order))


def test_a_rate_in_halves_of_1024ths():
    assert fl.LdpcCode(["682.5/1024", "120/1024"], 1365).lengths == (2048, 11648)


def test_each_group_is_a_transport_block():
    keys = {"channel": {}, "waveform__subcarriers": 96, "scheme__resource_block": 12}
    scenario = fixed_link(30, 2, 20, "fmg-sc", adaptation__mcs=10, **keys, **NR)
    labels = fl.sample(scenario, 20).allocation.labels
    assert (np.ptp(labels.reshape(20, 8, 12), axis=2) == 0).all()
    rate, order = MCS_TABLES[1][10]
    sizes = [block_size(int((x == k).sum()) * 12 * order, rate) for x in labels for k in (1, 2)]
    result = row(scenario)
    assert (result.codewords, result.bits, result.bit_errors) == (40, sum(sizes), 0)
    assert result.feedback_bits == int(np.ceil(8 * np.log2(3)))
