"""5G NR's transport blocks and rates, against Sionna and py3gpp."""

import hashlib
import json

import numpy as np
import pytest
from helpers import DATA, fixed_link, row
from sionna.phy import nr

import fmgsc_link as fl
from fmgsc_link._codes.ldpc.base_graphs import base_graph
from fmgsc_link._codes.nr.transport import TransportCode, block_size
from fmgsc_link.parts._mcs import mcs_rows

TABLES = {number: mcs_rows(number, False, False) for number in (1, 2, 3)}

NR = {"code__type": "nr", "adaptation__bits_per_symbol": None}


def one_block(rate, order, symbols):
    code = TransportCode([(rate, order)], symbols)
    frame = fl.Allocation.from_labels(np.ones(symbols // 12, int), order, float(rate)).frame(
        code, 12
    )
    return code, frame.codewords


@pytest.mark.parametrize("number", TABLES)
def test_tables_and_sizes_are_sionnas(number):
    rates, orders = zip(*TABLES[number], strict=True)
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
    rate, order = TABLES[number][mcs]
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
@pytest.mark.parametrize("number", TABLES)
def test_coded_bits_are_sionnas_over_the_tables(number):
    sizes = np.random.default_rng(number).choice([2, 5, 13, 25, 52, 106], len(TABLES[number]))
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
    code, table = one_block(*TABLES[1][case["mcs"]], case["symbols"])
    assert code.codeword_bits == case["size"]
    bits = np.random.default_rng(case["mcs"]).integers(0, 2, (1, case["size"])).astype(np.uint8)
    sent = [code.redundancy(bits, table, count) for count in range(4)]
    digests = [hashlib.sha256(x.tobytes()).hexdigest()[:16] for x in sent]
    assert digests == [case["versions"][version] for version in (0, 2, 3, 1)]
    assert (code.combine([0 * sent[0], *(4.0 * x - 2 for x in sent[1:])], table) == bits).all()


@pytest.mark.parametrize("kind", ["nr", "ldpc"])
@pytest.mark.parametrize(("table", "mcs"), [(1, 0), (1, 2), (1, 28), (2, 20), (3, 0)])
def test_the_ends_of_the_tables_work_near_the_capacity(kind, table, mcs):
    rate, order = TABLES[table][mcs]
    capacity_db = 10 * np.log10(2 ** float(rate * order) - 1)
    keys = NR | {"code__type": kind, "adaptation__mcs": mcs, "adaptation__mcs_table": table}
    keys |= {"waveform__subcarriers": 600, "waveform__blocks": 48, "scheme__type": "ofdm"}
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
    rate, order = TABLES[1][10]
    sizes = [block_size(int((x == k).sum()) * 12 * order, rate) for x in labels for k in (1, 2)]
    result = row(scenario)
    assert (result.codewords, result.bits, result.bit_errors) == (40, sum(sizes), 0)
    assert result.feedback_bits == int(np.ceil(8 * np.log2(3)))


def slot(scheme, mcs, **keys):
    return fixed_link(
        30, 2, 1, scheme, waveform__subcarriers=300, adaptation__mcs=mcs, **NR, **keys
    )


@pytest.mark.parametrize(("mcs", "bits"), [(17, 9736), (20, 13064)])
def test_transform_precoding_has_its_own_table(mcs, bits):
    assert row(slot("dft-s-ofdm", mcs)).bits == bits


@pytest.mark.parametrize(("number", "their_number"), [(1, 1), (3, 2)])
@pytest.mark.parametrize("half_pi", [False, True])
def test_the_tables_of_transform_precoding_are_sionnas(number, their_number, half_pi):
    rates, orders = zip(*mcs_rows(number, True, half_pi), strict=True)
    theirs = nr.utils.decode_mcs_index(
        np.arange(28), their_number, is_pusch=True, transform_precoding=True, pi2bpsk=half_pi
    )
    assert theirs[0].numpy().tolist() == list(orders)
    assert theirs[1].numpy() == pytest.approx(np.array(rates, float))


def test_the_lowest_mcs_sends_half_pi_bpsk():
    scenario = slot("dft-s-ofdm", 0, modulation__constellation="pi/2-bpsk")
    drawn = fl.sample(scenario)
    symbols = drawn.link(drawn.inputs, outputs=["symbols"])["symbols"].numpy()[0, 0]
    assert np.abs((symbols[1:] / symbols[:-1]).imag) == pytest.approx(1, abs=1e-5)
    assert row(scenario).bits == row(slot("dft-s-ofdm", 0)).bits == 848
    with pytest.raises(fl.FmgscError, match="needs a spread scheme"):
        slot("ofdm", 0, modulation__constellation="pi/2-bpsk")


@pytest.mark.parametrize("kind", ["nr", "ldpc"])
def test_repeated_bits_leave_the_papr_as_it_is(kind):
    """Uncoded bits are independent, so theirs is the right value."""
    keys = {"waveform__subcarriers": 1272, "waveform__blocks": 12, "measure": ["papr"]}
    low_rate = NR | {"code__type": kind, "adaptation__mcs": 2, "adaptation__mcs_table": 3}
    repeated, random = (
        row(fixed_link(30, 2, 60, "ofdm", **keys, **code)).papr_mean_db
        for code in (low_rate, {"code__type": "none"})
    )
    assert repeated == pytest.approx(random, abs=0.12)


@pytest.mark.parametrize(
    "keys",
    [
        {"amplifier__model": "rapp"},
        {"scheme__papr_reduction": "clipping"},
        {"scheme__papr_reduction": "tone-reservation"},
    ],
    ids=str,
)
def test_a_transport_block_passes_a_transmitter_that_is_probed(keys):
    result = row(fixed_link(30, 2, 2, "ofdm", adaptation__mcs=5, **NR, **keys))
    assert result.bits and not result.bit_errors


def test_a_resource_block_counts_at_most_156_elements():
    theirs = nr.utils.calculate_tb_size(
        4, 658 / 1024, num_prbs=25, num_ofdm_symbols=14, num_dmrs_per_prb=0
    )
    result = row(slot("ofdm", 16, waveform__blocks=14))
    assert result.bits == theirs[0] == 9992 and not result.bit_errors
