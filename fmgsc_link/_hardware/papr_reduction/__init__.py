"""Ways to lower the PAPR."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

from pydantic import field_validator

from fmgsc_link._common import FmgscError
from fmgsc_link._hardware.papr_reduction.methods import METHODS, Method
from fmgsc_link._link.allocation import has_groups
from fmgsc_link.parts import Draws, Hardware, ResourceGrid, Setup, key
from fmgsc_link.parts._keys import inner_table, word
from fmgsc_link.parts._part import NEEDS_SIGNAL, Remarks, kernels_only
from fmgsc_link.parts._registry import enter


def _method(table: Mapping[str, Any]) -> Method:
    return inner_table(METHODS[table["method"]], {k: v for k, v in table.items() if k != "method"})


class PaprReduction(Hardware):
    lowers_papr: ClassVar = True

    papr_reduction: dict[str, Any] | None = key(
        None, f"A table of a `method`, one of {', '.join(METHODS)}, and that method's keys."
    )

    @field_validator("papr_reduction", mode="before")
    @classmethod
    def _known(cls, value: Any) -> dict[str, Any]:
        table = dict(value) if isinstance(value, Mapping) else {"method": value}
        name = table["method"] = word(table.get("method"))
        if not isinstance(name, str) or name not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {name!r:.60}")
        return {"method": name} | _method(table).model_dump(exclude_defaults=True)

    @cached_property
    def _chosen(self) -> Method:
        return _method(self.papr_reduction or {})

    def faults(self, setup: Setup) -> Remarks:
        name = "scheme.papr_reduction"
        if setup.waveform.equalizes:
            yield name, "this waveform has its own modulator, whose peaks the methods cannot see"
        if setup.get("scheme.precoding") == "svd":
            yield name, "it lowers each stream's peaks, which svd precoding would mix anew"
        if not setup.has_signal:
            yield name, NEEDS_SIGNAL
        if setup.grid.power_limit is not None and not self._chosen.keeps_powers:
            yield name, "this method cannot keep a power mask; slm and pts can"
        yield from kernels_only(setup, name)
        yield from self._chosen.faults(setup)

    def counts_in_samples(self, setup: Setup) -> bool:
        return False

    def keeps_thresholds(self, setup: Setup) -> bool:
        return self._chosen.keeps_powers

    def layers(self, setup: Setup) -> Mapping[str, Any]:
        return self._chosen.layers(setup)

    def lay_out(self, grid: ResourceGrid, setup: Setup) -> ResourceGrid:
        return self._chosen.lay_out(grid, setup)

    def revisions(self, setup: Setup) -> dict[str, Any]:
        return self._chosen.revisions(setup)

    def before_allocation(self, draws: Draws) -> None:
        self._chosen.before_allocation(draws)

    def after_allocation(self, draws: Draws) -> None:
        if not draws.setup.waveform.spreads and has_groups(draws.allocation.labels):
            raise FmgscError(
                "scheme.papr_reduction: needs an allocation with one subcarrier a group"
            )
        self._chosen.after_allocation(draws)


enter("hardware", "scheme.papr_reduction", PaprReduction)
