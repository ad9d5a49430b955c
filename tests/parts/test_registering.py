"""Parts that users register by name, from Python or from a plugin."""

from typing import ClassVar

import numpy as np
import pytest
from helpers import Scale, fixed_link, fmgsc, row

import fmgsc_link as fl
from fmgsc_link import FmgscError, parts, theory

PLUGIN = """
import fmgsc_link as fl
from fmgsc_link import parts


class ByLevel(parts.GroupingMethod):
    level_db: float = parts.key(10.0, "The SNR between the two groups.", -50, 50)

    def group(self, snr, goal):
        return 1 + (snr > 10 ** (self.level_db / 10))


fl.register("grouping", "by_level", ByLevel)
fl.register("channel", "two-taps", lambda rng: rng.normal(size=2))
fl.register("metric", "gain", lambda signals: (abs(signals["taps"]) ** 2).sum(axis=1))
"""
NAMING = """
snr_db = 15
measure = ["rate", "gain"]
channel.model = "two-taps"
[[scheme]]
type = "fmg-sc"
grouping = "by-level"
level_db = [10, 50]
[[scheme]]
type = "sc-fde"
"""


@pytest.mark.long
def test_a_scenario_file_names_only_what_a_plugin_registered(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    (tmp_path / "s.toml").write_text(NAMING.replace("level_db = [10, 50]", ""))
    done = fmgsc("check", "s.toml", cwd=tmp_path)
    assert (
        done.returncode == 2
        and "channel.model: must be" in done.stderr
        and "--plugin" in done.stderr
    )
    (tmp_path / "s.toml").write_text(NAMING)
    done = fmgsc("run", "s.toml", "--plugin", "mine.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    table = fl.Results.load(tmp_path / "results" / "s").table
    assert (
        table["level_db"].tolist()[:2] == [10, 50]
        and table["gain_low"][0] < 2 < table["gain_high"][0] + 0.1
    )
    assert table["rate_gap"][0] > table["rate_gap"][1] == pytest.approx(table["rate_gap"][2])
    (tmp_path / "mine.py").write_text(PLUGIN + "1 / 0")
    done = fmgsc("check", "s.toml", "--plugin", "mine.py", cwd=tmp_path)
    assert done.stderr == "Error: mine.py: line 16: ZeroDivisionError: division by zero\n"


class Attenuator(parts.Hardware):
    loss_db: float = parts.key(3.0, "The loss.", 0, 50)

    def layers(self, setup):
        return {"after:faded": Scale(10 ** (-self.loss_db / 20))}


def test_hardware_has_a_table_of_its_own_and_is_off_without_it(registry):
    fl.register("hardware", "attenuator", Attenuator)
    scenario = fixed_link(10, 2, 10, code__type="none")
    assert row(scenario).ber < 1.2 * theory.qam_ber(2, 10)
    for result in fl.run(scenario, overrides={"attenuator.loss_db": [3, 6]}).table.itertuples():
        assert (
            abs(result.ber - theory.qam_ber(2, 10 - result.loss_db))
            < result.ber_high - result.ber_low
        )
    for cause, arguments in {
        "built-in": ("channel", "TDL", abs),
        "key 'stop' already": ("hardware", "stop", Attenuator),
        "must be a subclass of parts.Waveform": ("waveform", "mine", abs),
        "kind must be one of": ("groupings", "mine", abs),
    }.items():
        with pytest.raises(FmgscError, match=cause):
            fl.register(*arguments)


@pytest.mark.parametrize("name", ["frames", "outer_loop"])
def test_a_part_cannot_take_a_key_that_has_a_meaning(name, registry):
    table = type(
        "Table", (parts.LoadingRule,), {"__annotations__": {name: int}, name: parts.key(1, "")}
    )
    with pytest.raises(FmgscError, match=f"cannot have a key '{name}'"):
        fl.register("loading", "table", table)


@pytest.mark.parametrize("name", ["_power", "model_power"])
def test_an_edit_of_any_attribute_gives_new_counts(name, tmp_path, registry):
    def ber(power):
        kind = {
            "_power": {"_power": power},
            "model_power": {"__annotations__": {name: ClassVar[float]}, name: power},
        }

        def interference_on(self, setup):
            return np.full(64, getattr(self, name))

        members = {"interference_on": interference_on, "is_on": lambda *_: True, **kind[name]}
        members["__module__"] = __name__
        fl.register("hardware", "jammer", type("Jammer", (parts.Hardware,), members))
        return row(fixed_link(10, 2, 1, code__type="none"), out=tmp_path).ber

    assert ber(0.01) < ber(1.0) / 10
