"""Scenario files as people write them."""

import re

import numpy as np
import pytest

import fmgsc_link
from fmgsc_link import FmgscError, Scenario
from fmgsc_link._scenario.catalog import catalog
from fmgsc_link._scenario.keys import parse_assignment
from fmgsc_link._scenario.scenario import shipped_names

GOOD = """snr_db = { start = 0, stop = 0.3, step = 0.1 }
measure = ["rate"]
[[scheme]]
type = "sc-fde"
label = "Café – 1"
[[scheme]]
type = "ofdm"
"""
ONE = '\n[[scheme]]\ntype = "fmg-sc"\n'


def load(tmp_path, content, **overrides):
    path = tmp_path / "mine.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Scenario.load(path, overrides)


@pytest.mark.parametrize(
    "content",
    [
        *(
            GOOD.encode(name)
            for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
        ),
        GOOD.replace("\n", "\r\n"),
        GOOD.replace("sc-fde", "SC_FDE").replace("ofdm", " OFDM").replace("rate", "Rate"),
    ],
)
def test_any_encoding_and_case_gives_the_same_points(tmp_path, content):
    points = load(tmp_path, content).points
    assert [dict(p.setup) for p in points] == [dict(p.setup) for p in load(tmp_path, GOOD).points]
    assert [(p.label, p.setup["snr_db"]) for p in points[2:5]] == [
        ("Café – 1", 0.2),
        ("Café – 1", 0.3),
        ("OFDM", 0),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("snr = 1" + ONE, "snr: unknown key; did you mean 'snr_db'?"),
        ("decay = 1" + ONE, "decay: unknown key; did you mean 'decay' under [channel]?"),
        ("snr_db = 1\n[wavefrom]" + ONE, "did you mean 'waveform'?"),
        (
            "snr_db = 1\nwaveform.subcariers = 1" + ONE,
            "waveform.subcariers: unknown key; did you mean 'subcarriers'?",
        ),
        ("snr_db = 1" + ONE + "grops = 1", "scheme[0].grops: unknown key; did you mean 'groups'?"),
        ("snr_db = 1" + ONE + "seed = 1", "scheme[0].seed: a scheme cannot set this"),
        (ONE, "snr_db: is required"),
        ("snr_db = 1", "scheme: give at least one"),
        ("snr_db = 1\n[[scheme]]", "scheme[0].type: is required"),
        ("snr_db = 1\n[[scheme]]\ntype = 'odfm'", "did you mean 'ofdm'?"),
        ("snr_db = [1, nan]" + ONE, "snr_db: must be a finite number"),
        ("snr_db = []" + ONE, "snr_db: the list is empty"),
        ("snr_db = [1, 1.0]" + ONE, "snr_db: holds a value twice"),
        ("snr_db = true" + ONE, "snr_db: must be a valid number"),
        ("snr_db = { start = 0, stop = 9, step = 0 }" + ONE, "never lead"),
        ("snr_db = { start = 0, stop = 9, step = 1e-300 }" + ONE, "limit of 10,000"),
        (
            f"snr_db = {list(range(101))}\nseed = {list(range(101))}" + ONE,
            "limit of 10,000 points",
        ),
        ("snr_db = 1\nmeasure = []" + ONE, "measure: the list is empty"),
        (
            "snr_db = 1\nmeasure = ['rate', 'ber']" + ONE,
            "measure: must be 'rate', 'papr', 'link', 'gmi', 'cubic-metric' or 'spectrum', not",
        ),
        ("snr_db = 1" + ONE + ONE, "scheme[1].label: duplicate"),
        ("snr_db = 1" + ONE + "groups = 65", "scheme[0].groups: groups must be 1 to the 64"),
        ("snr_db = 1" + ONE + "grouping = 'es'", "scheme[0].grouping: 'es' would try"),
        ("snr_db = 1\n[[scheme]]\ntype = 'ofdm'\ngroups = 2", "scheme[0].groups: has no effect"),
        (
            "snr_db = 1\nadaptation.bits_per_symbol = 4" + ONE,
            "adaptation.bits_per_symbol: has no effect",
        ),
        ("snr_db = 1\nadaptation.rule = 'fixed'" + ONE, "adaptation.bits_per_symbol: is required"),
        (
            "snr_db = 1\nadaptation.gap_db = 3" + ONE + "adaptation.gap_db = 2",
            "every scheme overrides it",
        ),
        ("snr_db = 1\nadaptation.gap_db = -1" + ONE, "adaptation.gap_db: must be greater"),
        (
            "snr_db = 1\nchannel = { model = 'awgn', decay = 2 }" + ONE,
            "channel.decay: has no effect",
        ),
        ("snr_db = 1\nchannel.speed_kmh = 30" + ONE, "feedback_delay_ms above 0"),
        (
            "snr_db = 1\nchannel = { model = 'fixed', impulse_response = ['__import__(1)'] }" + ONE,
            "not a finite number",
        ),
        (
            "snr_db = 1\ncode.generators = [0o13, 0o15]" + ONE,
            "code.generators: generators are octal: quote",
        ),
        (
            "snr_db = 1\ncode = { type = 'none', rates = ['1/2'] }" + ONE,
            "code.rates: has no effect",
        ),
        ("snr_db = 1\namplifier.backoff_db = 3" + ONE, "amplifier.backoff_db: has no effect"),
        ("snr_db = 1\nwaveform.cyclic_prefix = 65" + ONE, "longer than the block"),
        ("snr_db = 1\nwaveform.subcarriers = 1e9" + ONE, "less than or equal to 16384"),
        ("snr_db = 1\nwaveform.oversampling = 1" + ONE, "waveform.oversampling: must be greater"),
        ("snr_db = 1\nwaveform.blocks = 1e6" + ONE, "waveform.blocks: blocks × subcarriers"),
        ("snr_db = 1\nchannel.taps = 1e6" + ONE, "less than or equal to 4096"),
        ("snr_db = 1\ncode.codeword_bits = 1e9" + ONE, "less than or equal to 131072"),
        ("version = 2\nnew_key = 1", "version: this release reads format 1"),
        ("snr_db = [1,", "not valid TOML"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("#" * (2 << 20), "limit of 1 MiB"),
        ("seed = 1\ndescription = 'Канал'".encode("cp1251"), "line 2: unknown encoding"),
        ("\x00\x00\x00\x01", "not text"),
    ],
    ids=lambda value: re.sub(r"\W+", " ", str(value))[:40],
)
@pytest.mark.floors
def test_faults_name_the_file_the_key_and_the_cause(tmp_path, text, message):
    with pytest.raises(FmgscError, match=r"mine\.toml: .*" + re.escape(message)):
        load(tmp_path, text)


def test_a_scheme_may_leave_shared_keys_unused(tmp_path):
    text = "snr_db = 1\nadaptation = { rule = 'fixed', bits_per_symbol = 14 }" + ONE + ONE
    scenario = load(tmp_path, text + "adaptation.rule = 'gap'")
    assert [p.setup["adaptation.bits_per_symbol"] for p in scenario.points] == [14, None]
    assert scenario.labels == ["FMG-SC K=2, fixed, bits_per_symbol=14", "FMG-SC K=2, gap"]


def test_overrides(tmp_path):
    texts = ["snr_db=[1, 2]", "channel.model=awgn", "scheme[1].label=x=y", "scheme.code.type=none"]
    scenario = load(tmp_path, GOOD, **dict(map(parse_assignment, texts)))
    assert len(scenario) == 4 and scenario.labels[1] == "x=y"
    assert {(p.setup["channel.model"], p.setup["code.type"]) for p in scenario.points} == {
        ("awgn", "none")
    }
    with pytest.raises(FmgscError, match="schemes 0 to 1"):
        scenario.replace({"scheme[2].label": "z"})


def test_a_sweep_equals_separate_runs():
    schemes = [{"type": "fmg-sc", "groups": [1, 3]}, {"type": "ofdm"}]
    scenario = Scenario(snr_db=10, measure=["rate"], channel={"decay": [1, 4]}, scheme=schemes)
    table = fmgsc_link.run(scenario).table
    assert table[["decay", "groups"]].values.tolist() == [
        [1, 1],
        [1, 3],
        [4, 1],
        [4, 3],
        [1, 64],
        [4, 64],
    ]
    alone = fmgsc_link.run(scenario, overrides={"channel.decay": 4, "scheme[0].groups": 1}).table
    assert alone["rate_gap"].tolist() == table["rate_gap"][[2, 5]].tolist()


def test_swept_columns_have_distinct_names():
    assert len(set(map(catalog().column, catalog().numeric))) == len(catalog().numeric) > 25


def test_a_swept_key_may_also_be_a_column():
    overrides = {"adaptation.target_ber": [1e-3, 1e-4], "stop.realizations": [1, 2], "snr_db": 0}
    table = fmgsc_link.run("paper-rate", overrides=overrides).table
    assert table.columns.is_unique
    assert table[["target_ber", "realizations"]].values[:4].tolist() == [
        [1e-3, 1],
        [1e-3, 2],
        [1e-4, 1],
        [1e-4, 2],
    ]


QUICK = ("quickstart", "wifi", "textbook", "paper-rate")
MARKS = dict.fromkeys(QUICK, ()) | dict.fromkeys(QUICK[:2], pytest.mark.floors)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=MARKS.get(x, pytest.mark.long)) for x in shipped_names()]
)
def test_shipped_scenarios_run(name):
    scenario = Scenario.load(name)
    # The last path of 3GPP's agreed channel is a little later than the prefix.
    assert not [x for x in scenario.warnings if name != "net-gain" or "cyclic_prefix" not in x]
    small = {"stop": {"realizations": 1, "max_bits": 0}, "snr_db": 20}
    small |= {"channel.length_m": 100} if name == "cable" else {}
    small |= {"amplifier.backoff_db": 6} if "amplifier" in name else {}
    if name == "net-gain":
        small |= {"amplifier": {"model": "rapp"}, "carrier.first_resource_block": 0}
        small |= {"required_snr": {}, "snr_db": -4}
    small |= {"adaptation.bits_per_symbol": 2} if name == "mpr" else {}
    # A search for the margin would take minutes.
    small |= {"adaptation.margin_db": 1} if name in ("amplifier", "cable") else {}
    small |= (
        {"scheme.adaptation.margin_db": 1, "adaptation.margin_db": None}
        if "'margin_db': 'auto'" in str(scenario.to_dict())
        else {}
    )
    small |= {"adaptation.target_bler": None} if name == "equal-rate" else {}  # Shipped thresholds.
    results = fmgsc_link.run(scenario, overrides=small)
    assert results.complete and (results.table["rate_sent"] > 0).all()


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"waveform": {"pulse_shaping": True, "rrc_span": 16}}, "interference at -33 dB"),
        ({"measure": ["rate"], "waveform.rolloff": 0.5}, "waveform.rolloff: no effect"),
        ({"measure": ["papr"], "stop.min_errors": 5}, "stop.min_errors: no effect"),
        ({"channel": {"model": "file", "path": "long.npy"}}, "set stop.realizations = 1200"),
    ],
)
def test_settings_that_could_mislead_get_a_warning(changes, warning, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("long.npy", np.full((1200, 2), 1j))
    (given,) = Scenario(snr_db=30, scheme={"type": "ofdm"}).replace(changes).warnings
    assert warning in given


@pytest.mark.parametrize(
    "key",
    [
        "channel.delay_spread_ns=300e-9",
        "channel.carrier_frequency_hz=3.5",
        "waveform.subcarrier_spacing_hz=30",
    ],
)
def test_a_value_in_the_wrong_unit_gets_a_warning(key):
    scenario = Scenario(snr_db=0, channel={"model": "tdl"}, scheme={"type": "ofdm"})
    warnings = scenario.replace(dict([parse_assignment(key)])).warnings
    assert any(re.match(f"{key.partition('=')[0]}: .* another unit", text) for text in warnings)
