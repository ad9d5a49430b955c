"""A user's function of the link's signals as a metric."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._link.stages import AFTER, SIGNALS
from fmgsc_link.parts._draws import Draws
from fmgsc_link.parts._kinds import Metric
from fmgsc_link.parts._part import Adapter, numbers
from fmgsc_link.parts._registry import adapts


class _NotYetError(BaseException):
    """The function asked for a signal that the link was not run for. It must not catch this."""


class _Signals(Mapping[str, Any]):
    """All signals by name, of which the link computes only those that the function asks for."""

    def __init__(self, present: Mapping[str, Any]) -> None:
        self._present, self._names = present, list(dict.fromkeys([*present, *SIGNALS]))

    def __getitem__(self, name: str) -> Any:
        if name in self._present:
            return self._present[name]
        if name in SIGNALS or str(name).startswith(AFTER):
            raise _NotYetError(name)
        raise KeyError(f"{name}; the signals are {', '.join(self)}")

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._names if name != "estimate")

    def __len__(self) -> int:
        return len(list(iter(self)))


@adapts("metric")
class OwnMetric(Adapter, Metric):
    def measure(self, draws: Draws) -> None:
        asked = self.given.notes
        while True:
            try:
                batches = draws.send(draws.setup.blocks, sorted(set(asked)))
                values = [self._evaluate(signals) for _, signals in batches]
            except _NotYetError as missing:
                asked.append(missing.args[0])
            else:
                return draws.count(self.given.name, np.concatenate(values))

    def _evaluate(self, signals: Mapping[str, Any]) -> Array:
        values, shape = self.given(_Signals(signals)), (len(signals["taps"]),)
        return numbers(values, self.given.role, shape, "biuf", "a real number for each draw")
