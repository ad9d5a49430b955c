"""The LDPC code against Sionna, against its own matrix, and against the reference thresholds."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, fixed_link, random_allocation, row

import fmgsc_link as fl
from fmgsc_link import Allocation, FmgscError, LdpcCode, Scenario, layers, models
from fmgsc_link._compute.framework import keras, tf


def noisy(rng, coded, snr_db):
    snr = 10 ** (snr_db / 10)
    return (2 * snr * (2.0 * coded - 1) + 2 * np.sqrt(snr) * rng.normal(size=coded.shape)).astype(
        "f"
    )


def write_alist(path, matrix, padded):
    lists = [[np.flatnonzero(x) + 1 for x in side] for side in (matrix.T, matrix)]
    lines = [
        matrix.shape[::-1],
        [max(map(len, side)) for side in lists],
        *([len(x) for x in side] for side in lists),
    ]
    for side in lists:
        lines += [np.pad(x, (0, (max(map(len, side)) - len(x)) * padded)) for x in side]
    path.write_text("\n".join(" ".join(map(str, line)) for line in lines))


def gallager(size=240):
    """A regular (3, 6) matrix. Its three bands add up to the same row, so two rows are spare."""
    rng, band = np.random.default_rng(0), np.eye(size // 6, dtype=int).repeat(6, axis=1)
    return np.vstack([band[:, rng.permutation(size)] for _ in range(3)])


def test_the_coded_bits_are_those_of_sionna():
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    rng, seen = np.random.default_rng(0), set()
    sizes = [24, 100, 192, 292, 300, 560, 640, 700, 1024, 1500, 2048, 3000, 3824, 3840, 5000, 8448]
    for size, b in zip(
        [*sizes, *range(40, 8000, 499)], itertools.cycle([1, 2, 4, 6, 8, 10]), strict=False
    ):
        low = 0.21 if 100 < size <= 3824 else 0.34
        length = b * math.ceil(size / rng.uniform(low, 0.91) / b)
        theirs, code = LDPC5GEncoder(size, length, b), LdpcCode([f"{size}/{length}"], size)
        frame = Allocation.from_labels([1], b, size / length).frame(code, 3 * length // b)
        bits, own = rng.integers(0, 2, (3, size), np.uint8), code.make_layers("numba")
        ours = own["interleaver"](own["encoder"](bits, frame), frame)
        np.testing.assert_array_equal(ours, theirs(bits.astype("f")))
        seen.add((theirs._bg, theirs.z))
    assert len(seen) >= 18 and {graph for graph, _ in seen} == {"bg1", "bg2"}


@pytest.mark.long
@pytest.mark.parametrize(("rate", "snr_db"), [("1/3", -1.25), ("1/2", 1.15), ("5/6", 5.5)])
def test_the_decoder_is_within_a_fifth_of_a_db_of_sum_product(rate, snr_db):
    """Sionna's BLER is a little over 1e-2 at this SNR. Ours must be lower, 0.2 dB higher up."""
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    code, bits = LdpcCode([rate]), np.random.default_rng(0).integers(0, 2, (2000, 1024), np.uint8)
    coded = layers.LdpcEncoder(code)(bits).numpy()
    peer = tf.function(
        LDPC5GDecoder(LDPC5GEncoder(1024, coded.shape[1]), num_iter=50), jit_compile=True
    )
    theirs = (peer(noisy(np.random.default_rng(1), coded, snr_db)).numpy() != bits).any(axis=1)
    ours = layers.LdpcDecoder(code)(noisy(np.random.default_rng(1), coded, snr_db + 0.2)).numpy()
    assert 0.01 <= theirs.mean() < 0.05 and (ours != bits).any(axis=1).sum() < theirs.sum()


def test_a_codeword_does_not_depend_on_its_neighbours():
    rng, code = np.random.default_rng(0), LdpcCode(["1/2"], 200)
    bits, decode = rng.integers(0, 2, (100, 200), np.uint8), layers.LdpcDecoder(code)
    llr = noisy(rng, layers.LdpcEncoder(code)(bits).numpy(), 0.8)
    together, order = decode(llr).numpy(), rng.permutation(100)
    assert 5 < (together != bits).any(axis=1).sum() < 95
    np.testing.assert_array_equal(decode(llr[order]), together[order])
    np.testing.assert_array_equal(np.vstack([decode(row[None]) for row in llr[:9]]), together[:9])
    np.testing.assert_array_equal(
        decode(1e30 * (2.0 * layers.LdpcEncoder(code)(bits).numpy() - 1)), bits
    )
    with pytest.raises(FmgscError, match="must be finite"):
        decode(llr * np.nan)


@pytest.mark.parametrize("one_stream", [False, True])
def test_mixed_rates_and_orders_on_both_back_ends(one_stream, tmp_path):
    code, rng = LdpcCode(["1/2", "3/4"], 40), np.random.default_rng(0)
    allocation = random_allocation(rng, 3, 9, 4, [0.5, 0.75])
    if one_stream:
        allocation = Allocation.from_labels(
            allocation.labels, allocation.bits_per_symbol, 0.5, one_stream=True
        )
    links = [
        models.Link(code, subcarriers=9, cyclic_prefix=1, backend=b)
        for b in ("numba", "tensorflow")
    ]
    links[0].save(tmp_path / "link.keras")
    inputs = links[1].make_inputs(allocation, snr_db=70, blocks=31)
    fast, slow = keras.saving.load_model(tmp_path / "link.keras")(inputs), links[1](inputs)
    for name in "interleaved", "decoded":
        np.testing.assert_array_equal(fast[name], slow[name])
    errors = links[0](inputs, outputs=["bit_errors"])["bit_errors"].numpy()[inputs["frame"].is_data]
    assert len(errors) > 20 and not errors.any()


@pytest.mark.parametrize("padded", [False, True])
def test_an_alist_file_without_full_rank(tmp_path, padded):
    matrix = gallager()
    matrix[0, np.flatnonzero(matrix[0])[0]] = padded  # Uneven degrees need padding.
    write_alist(tmp_path / "h.alist", matrix, padded)
    scenario = fixed_link(7, 2, 20, code={"type": "ldpc", "path": tmp_path / "h.alist"})
    drawn = fl.sample(scenario)
    coded = drawn.link(drawn.inputs)["coded"].numpy()
    assert drawn.link.code.codeword_bits == 121 + padded and not (coded @ matrix.T % 2).any()
    assert len(np.unique(coded, axis=0)) == len(coded) and row(scenario).ber < 1e-4


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:-20], "its degrees add up to"),
        (lambda text: text[:9], "it ends before"),
        (lambda text: text.replace("\n3 6", "\n3 x"), "line 2: 'x' is not a whole number"),
        (lambda text: text.rpartition(" ")[0] + " 999", "row 120 must list distinct numbers"),
        (lambda text: text.rpartition(" ")[0] + " 1", "disagree on whether they meet"),
    ],
)
def test_a_broken_alist_file(tmp_path, change, cause):
    write_alist(path := tmp_path / "h.alist", gallager(), False)
    path.write_text(change(path.read_text()))
    with pytest.raises(FmgscError, match=f"code.path: .*h.alist: .*{cause}"):
        fixed_link(7, 2, 1, code={"type": "ldpc", "path": path})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"rates": ["1/40"]}, "code.rates: rate 1/40 is not between"),
        ({"rates": ["15/16"]}, "code.rates: rate 15/16 is not between"),
        ({"rates": ["1/2"], "codeword_bits": 9000}, "code.codeword_bits: .* 12 to 8448"),
        ({"rates": ["1/2"], "interleaver": "random"}, "code.interleaver: has no effect"),
    ],
)
def test_what_the_standard_lacks_is_refused(keys, cause):
    with pytest.raises(FmgscError, match=cause):
        fixed_link(7, 2, 1, code={"type": "ldpc", **keys})


def default_link(size=1024, scheme="fmg-sc", **keys):
    code = {"type": "ldpc", "codeword_bits": size}
    return Scenario(
        snr_db=20,
        measure=["link"],
        code=code,
        adaptation={"rule": "calibrated"},
        scheme={"type": scheme},
    ).replace(keys)


@pytest.mark.parametrize("size", [1024, 8448])
def test_the_shipped_thresholds_meet_the_reference(size):
    ours = fl.calibrate(default_link(size))
    both = ours.merge(
        pd.read_csv(DATA / "ldpc_awgn.csv"), on=["codeword_bits", "bits_per_symbol", "code_rate"]
    )
    assert not ours.attrs["measured"] and len(both) >= 16
    # Ours needs its whole interval under 1e-6. Where that costs more, try the reference's own test.
    for line in both[both["threshold_db"] > both["sinr_db"] + 0.3 + 1e-9].itertuples():
        code = {"type": "ldpc", "rates": [line.code_rate], "codeword_bits": size}
        scenario = fixed_link(
            line.sinr_db + 0.3, line.bits_per_symbol, 1, code=code, stop__max_bits=1.5e8
        )
        assert row(scenario).ber < 6.5e-7


@pytest.mark.long
@pytest.mark.parametrize(
    ("size", "scheme", "least"),
    [(1024, "fmg-sc", 4.5), (8448, "fmg-sc", 4.85), (1024, "ofdm", 4.5)],
)
def test_thresholds_carry_over_to_groups_and_mixed_orders(size, scheme, least):
    stop = {"realizations": 100, "min_errors": 1e9, "max_bits": 1e9}
    result = row(default_link(size, scheme, stop=stop))
    assert result.bits >= 1e9 and result.ber <= 1e-6 and result.throughput >= least


def test_a_target_on_the_bler():
    keys = {
        "code.rates": ["1/2", "3/4"],
        "code.codeword_bits": 256,
        "adaptation.max_bits_per_symbol": 4,
    }
    keys |= {"adaptation.target_bler": 0.1, "snr_db": 10, "stop.realizations": 100}
    results = fl.run(default_link(**keys))
    (result,) = results.table.itertuples()
    assert 0.02 < result.bler < 0.1 and np.isnan(result.target_ber)
    assert "stays at or under the target BLER of 0.1" in results.summary()[0]
    with pytest.raises(FmgscError, match="target_ber: has no effect"):
        default_link(**keys, **{"adaptation.target_ber": 1e-3})
