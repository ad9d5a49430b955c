"""Fused and sliced kernels give what the layers give one by one."""

import numpy as np
import pytest
from helpers import STRONG, complex_normal, random_allocation

from fmgsc_link import Allocation, ConvolutionalCode, FmgscError, Uncoded, layers, models
from fmgsc_link._codes.interleaver.kernels import ROW_KINDS, alike_rows
from fmgsc_link._compute import slicing
from fmgsc_link._link.frame import pad_codewords
from fmgsc_link._link.framing import LEAD
from fmgsc_link._receivers.linear import kernels as linear
from fmgsc_link._receivers.linear.layers import GridEqualizer
from fmgsc_link._stored.layers import ZeroForcingDemodulator
from fmgsc_link.models import _fusion

pytestmark = pytest.mark.filterwarnings("ignore:cyclic_prefix")

CODE = ConvolutionalCode(**STRONG, codeword_bits=90)
RATES = [float(rate) for rate in CODE.code_rates]


def one_by_one(link, inputs):
    """Every signal, from calling each layer on the whole batch."""
    signals = dict(inputs)
    for step in link.diagram.steps:
        results = step.layer(**{argument: signals[name] for argument, name in step.reads})
        results = results if isinstance(results, tuple) else [results]
        signals |= {name: x.numpy() for name, x in zip(step.writes, results, strict=True)}
    return signals


def assert_fused_alike(link, inputs, outputs):
    apart = one_by_one(link, inputs)
    # Shortcuts round otherwise; asking for the signals within them rules them out.
    outputs = [*outputs, *apart.keys() & {"amplified", "grid", "received_grid"}]
    for name, values in link(inputs, outputs=outputs).items():
        np.testing.assert_array_equal(values, apart[name], err_msg=name)
    return apart


def assert_alike_but_for_rounding(short, apart):
    """The symbols differ by 80 dB less than their own error. Other noise would give 0 dB."""
    np.testing.assert_array_equal(short["variance"], apart["variance"])
    off = np.abs(short["equalized"] - apart["equalized"]) ** 2
    assert (off <= 1e-8 * apart["variance"][:, None]).all()


def random_link(rng):
    """A link of odd sizes, and inputs with silent draws and draws that repeat."""
    size, draws, bits = rng.choice([1, 5, 16, 29, 64]), rng.integers(1, 30), rng.integers(1, 200)
    code = [
        ConvolutionalCode(codeword_bits=bits),
        ConvolutionalCode(**STRONG, codeword_bits=bits),
        Uncoded(bits),
    ][rng.choice(3, p=[0.5, 0.4, 0.1])]
    rates = [float(rate) for rate in code.code_rates]
    pick, sends = np.sort(rng.integers(0, 6, draws)), rng.random((draws, 1)) < 0.8
    if rng.random() < 0.4:
        orders = rng.integers(0, 17, (6, size if rng.random() < 0.5 else 1))[pick] * sends
        allocation = Allocation.from_labels(
            np.arange(1, size + 1), orders, rates[-1], one_stream=True
        )
    else:
        some = random_allocation(rng, 6, size, min(size, 3), rates)
        allocation = Allocation.from_labels(
            some.labels[pick] * sends, some.bits_per_symbol[pick], some.code_rate[pick]
        )
    link = models.Link(
        code,
        subcarriers=size,
        cyclic_prefix=min(size, rng.choice([0, 3, 8])),
        oversampling=2,
        rrc_span=4,
        interleaver=rng.choice(["designed", "random"], p=[0.9, 0.1]),
        pilot_blocks=int(rng.random() < 0.2),
        layers={"amplifier": layers.Amplifier(8)} if rng.random() < 0.2 else None,
    )
    taps, blocks = complex_normal(rng, draws, 3), rng.integers(1, 120)
    inputs = link.make_inputs(allocation, taps, rng.uniform(0, 30), blocks=blocks)
    return link, inputs | ({"frame": pad_codewords(inputs["frame"])} if rng.random() < 0.2 else {})


@pytest.mark.parametrize("slice_bytes", [1, 1 << 17])
def test_random_links_give_the_same_fused(monkeypatch, slice_bytes):
    monkeypatch.setattr(_fusion, "SLICE_BYTES", slice_bytes)
    rng, errors = np.random.default_rng(slice_bytes), 0
    for _ in range(40):
        link, inputs = random_link(rng)
        apart = assert_fused_alike(link, inputs, ["decoded", "bit_errors", "squared_error"])
        names = [name for name in link(inputs) if name in apart]
        assert_fused_alike(link, inputs, rng.choice(names, 2).tolist())
        short = link(inputs, outputs=["equalized", "variance"])
        np.testing.assert_array_equal(short["variance"].shape, apart["variance"].shape)
        np.testing.assert_allclose(short["variance"], apart["variance"], rtol=1e-3)
        off = np.abs(short["equalized"] - apart["equalized"]) ** 2
        assert (off <= 1e-5 * apart["variance"][:, None]).all()
        errors += apart["bit_errors"][inputs["frame"].is_data].sum()
    assert errors > 1000


@pytest.mark.parametrize("receiver", [layers.Demodulator, ZeroForcingDemodulator])
@pytest.mark.parametrize(
    ("size", "prefix", "blocks"), [(64, 8, 48), (149, 0, 13), (5, 5, 61), (1200, 300, 2)]
)
def test_the_round_trip_is_taken_only_if_the_prefix_covers_the_channel(
    monkeypatch, receiver, size, prefix, blocks
):
    rng, taken, kernel = np.random.default_rng(size), [], linear.round_trip
    monkeypatch.setattr(linear, "round_trip", lambda *a: taken.append(taps) or kernel(*a))
    own = {"demodulator": receiver(prefix)}
    spans = own | {"modulator": layers.Modulator(prefix)}
    in_time = models.Link(CODE, subcarriers=size, cyclic_prefix=prefix, layers=spans)
    on_grid = {"equalizer": GridEqualizer(receiver.residual)}
    link = models.Link(CODE, subcarriers=size, cyclic_prefix=prefix, layers=on_grid)
    for taps, groups in (1, 1), (prefix + 1, 3), (prefix + 2, 2):
        allocation = random_allocation(rng, 4, size, groups, RATES)
        inputs = link.make_inputs(allocation, complex_normal(rng, 4, taps), 12, blocks=blocks)
        apart = one_by_one(in_time, inputs)
        assert_alike_but_for_rounding(link(inputs, outputs=["equalized", "variance"]), apart)
    assert taken == [1, prefix + 1]


@pytest.mark.parametrize("blocks", [1, 3, 5, 8])
def test_short_draws_that_share_a_tile_come_out_as_they_do_alone(monkeypatch, blocks):
    rng, taken, kernel = np.random.default_rng(blocks), [], linear.round_trip
    monkeypatch.setattr(linear, "round_trip", lambda *a: taken.append(1) or kernel(*a))
    in_time = {"modulator": layers.Modulator(), "demodulator": layers.Demodulator()}
    labels = np.tile(rng.integers(0, 4, 63), (37, 1))
    allocation = Allocation.from_labels(labels, 4, 1 / 3, power=rng.random(labels.shape))
    link = models.Link(subcarriers=63)
    inputs = link.make_inputs(allocation, complex_normal(rng, 37, 9), blocks=blocks)
    inputs["noise_variance"] = rng.random(37, np.float32)
    apart = one_by_one(models.Link(subcarriers=63, layers=in_time), inputs)
    shared = link(inputs, outputs=["equalized", "variance"])
    assert_alike_but_for_rounding(shared, apart)
    assert taken
    for draw in 0, 19, 36:
        one = {name: x[draw : draw + 1] for name, x in inputs.items() if name != "frame"}
        one["frame"] = allocation[draw : draw + 1].frame(link.code, blocks)
        alone = link(one, outputs=["equalized"])["equalized"]
        np.testing.assert_array_equal(alone[0], shared["equalized"][draw])


@pytest.mark.parametrize("name", ["taps", "seed", "response", "noise_variance"])
def test_a_shortcut_checks_the_inputs_of_all_its_layers(name):
    link, allocation = models.Link(), Allocation.from_labels(np.ones((3, 64), int), 4, 1 / 3)
    inputs = link.make_inputs(allocation, blocks=16)
    with pytest.raises(FmgscError, match=f"{name} must be"):
        link(inputs | {name: inputs[name][:2]}, outputs=["equalized"])


@pytest.mark.parametrize(
    ("smoothness", "blocks", "span"), [(2, 1, 64), (1.5, 40, 2), (None, 90, 66), (2, 100, 32)]
)
def test_the_shortcut_through_the_amplifier(smoothness, blocks, span):
    own = {"amplifier": layers.Amplifier(3, smoothness)}
    link = models.Link(oversampling=4, rrc_span=span, layers=own)
    allocation = random_allocation(np.random.default_rng(0), 3, 64, 2, [1 / 3])
    inputs = link.make_inputs(allocation, blocks=blocks)
    short, apart = link(inputs, outputs=["sent"])["sent"], one_by_one(link, inputs)["sent"]
    np.testing.assert_allclose(short, apart, atol=1e-5)
    assert (short.numpy() != apart).any()


def test_slices_fall_back_to_python_if_numba_passes_arguments_otherwise(monkeypatch):
    monkeypatch.setattr(_fusion, "SLICE_BYTES", 1)
    monkeypatch.setattr(slicing.Sliced, "address", lambda *_: 0)
    monkeypatch.delattr(slicing, "_drive")
    rng = np.random.default_rng(3)
    for _ in range(5):
        assert_fused_alike(*random_link(rng), ["decoded", "squared_error"])


@pytest.mark.floors
def test_the_usual_link_never_falls_back(monkeypatch):
    monkeypatch.delattr(slicing.Chain, "_run_in_python")
    link = models.Link(oversampling=np.int32(8))
    allocation = Allocation.from_labels(np.ones((9, 64), int), 4, 1 / 3)
    inputs = link.make_inputs(allocation, snr_db=3, blocks=48)
    apart = assert_fused_alike(link, inputs, ["bit_errors", "squared_error", "papr_db"])
    assert apart["bit_errors"].any()


def test_a_subclass_kernel_sees_finished_signals():
    class Turned(layers.AWGN):
        def _kernel(self, signal, noise_variance, seed):
            return super()._kernel(signal * np.complex64(1j), noise_variance, seed).conj()

    link = models.Link(layers={"noise": Turned()})
    inputs = link.make_inputs(Allocation.from_labels([1] * 64, 2, 1 / 3), seed=8)
    assert_fused_alike(link, inputs, ["equalized"])


def test_a_kernel_without_memory_is_an_error():
    @slicing.sliced(draws="out")
    def greedy(out, size):
        out[0] = np.ones(size, np.uint8)[out[0]]

    with slicing.Chain() as chain:
        greedy(np.zeros(2, np.int64), 1 << 62)
    with pytest.raises(MemoryError):
        chain.run(np.array([[0, 1, 2], [0, 0, 0]]))


def test_given_signals_may_have_other_draws_than_the_frame():
    link, allocation = models.Link(), Allocation.from_labels([1] * 64, 4, 1 / 3)
    signal = complex_normal(np.random.default_rng(0), 7, 720)
    inputs = link.make_inputs(allocation, blocks=10) | {"signal": signal}
    both = link(inputs, outputs=["papr_db", "symbols"])
    assert both["papr_db"].shape == (7, 10)
    np.testing.assert_array_equal(both["papr_db"], link(inputs, outputs=["papr_db"])["papr_db"])


def test_the_interleaver_also_moves_values_that_are_not_bits():
    frame = Allocation.from_labels([1] * 64, 6, 1 / 3).frame(CODE, 20)
    values = np.random.default_rng(0).integers(0, 256, (len(frame.codewords), max(CODE.lengths)))
    fast, twin = (layers.Interleaver(CODE, backend=b) for b in ("numba", "tensorflow"))
    np.testing.assert_array_equal(fast(values, frame), twin(values, frame))


@pytest.mark.parametrize("one_stream", [False, True])
@pytest.mark.parametrize("codeword_bits", [2, 91])
def test_codewords_that_move_as_tiles_fare_as_single_ones(one_stream, codeword_bits):
    rng, code = np.random.default_rng(5), ConvolutionalCode(**STRONG, codeword_bits=codeword_bits)
    allocation = random_allocation(rng, 24, 12, 2, RATES)
    if one_stream:
        bits = rng.integers(0, 17, (24, 12))
        allocation = Allocation.from_labels(np.arange(1, 13), bits, 0.75, one_stream=True)
    link = models.Link(code, subcarriers=12)
    inputs = link.make_inputs(allocation, snr_db=10, blocks=4 * codeword_bits + 20)
    frame, apart = inputs["frame"], link(inputs)
    ordered, ends = alike_rows(frame.codewords, np.array(code.lengths))
    kinds = np.split(frame.codewords[ordered, LEAD], ends[:-1])[:-1]
    assert any(len(leads) for leads in kinds[::ROW_KINDS])
    assert any(leads.any() for kind, leads in enumerate(kinds) if kind % ROW_KINDS)
    twin = layers.Interleaver(code, backend="tensorflow")
    np.testing.assert_array_equal(apart["interleaved"], twin(apart["coded"], frame))
    assert apart["bit_errors"].numpy()[frame.is_data].any()
    alone = link(inputs | {"llr": apart["llr"]}, outputs=["decoded"])
    np.testing.assert_array_equal(alone["decoded"], apart["decoded"])


@pytest.mark.parametrize("options", [{}, {"cyclic_prefix": 0}, {"pilot_blocks": 1}])
@pytest.mark.parametrize("taps", [3, 1500])
def test_reused_buffers_change_neither_results_nor_inputs(options, taps):
    rng = np.random.default_rng(2)
    link = models.Link(CODE, subcarriers=29, **options)
    allocation, response = random_allocation(rng, 3, 29, 3, RATES), complex_normal(rng, 3, taps)
    inputs = link.make_inputs(allocation, response, blocks=75)
    apart = {name: signal.numpy() for name, signal in link(inputs).items()}
    faded = [np.convolve(x, h)[: len(x)] for x, h in zip(apart["sent"], response, strict=True)]
    np.testing.assert_allclose(apart["faded"], faded, atol=1e-3)
    for given in {}, {"sent": apart["sent"].copy()}:
        alone = link(inputs | given, outputs=["equalized"])["equalized"]
        np.testing.assert_allclose(alone, apart["equalized"], atol=1e-4 * np.abs(alone).max())
    np.testing.assert_array_equal(given["sent"], apart["sent"])
