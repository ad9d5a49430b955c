"""A user's function of the link's signals as a metric."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link.parts import Draws, Metric
from fmgsc_link.parts._part import Adapter, numbers
from fmgsc_link.parts._registry import adapts


class _NotYetError(BaseException):
    """The function asked for a signal that the link was not run for. It must not catch this."""


class _Signals(Mapping[str, Any]):
    """All signals by name, of which the link computes only those that the function asks for."""

    def __init__(self, present: Mapping[str, Any], names: Sequence[str]) -> None:
        self._present = present
        self._names = list(dict.fromkeys([*present, *names]))

    def __getitem__(self, name: str) -> Any:
        if name in self._present:
            return self._present[name]
        if name in self._names:
            raise _NotYetError(name)
        raise KeyError(f"{name}; the signals are {', '.join(self)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(list(iter(self)))


@adapts("metric")
class OwnMetric(Adapter, Metric):
    def measure(self, draws: Draws) -> None:
        asked = self.given.notes
        names = draws.signals
        while True:
            try:
                batches = draws.send(
                    draws.setup.blocks, sorted(x for x in set(asked) if x in names)
                )
                values = [self._evaluate(_Signals(signals, names)) for _, signals in batches]
            except _NotYetError as missing:
                asked.append(missing.args[0])
            else:
                return draws.count(self.given.name, np.concatenate(values))

    def _evaluate(self, signals: Mapping[str, Any]) -> Array:
        values = self.given(signals)
        shape = (len(signals["taps"]),)
        return numbers(values, self.given.role, shape, "biuf", "a real number for each draw")
