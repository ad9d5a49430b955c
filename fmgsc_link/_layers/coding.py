"""The bases of the layers that work on codewords, one in each row."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from fmgsc_link._layers.checks import Sizes
from fmgsc_link._layers.stage import Stage
from fmgsc_link._link.code import Code
from fmgsc_link._link.stages import Backend

AnyCode = TypeVar("AnyCode", bound=Code)


class CodeStage(Stage, Generic[AnyCode]):
    """A layer on the rows of a code."""

    _settings: tuple[str, ...] = ("code",)

    def __init__(self, code: AnyCode, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.code = code
        self._width = max(code.lengths)

    def _sizes(self) -> Sizes:
        return {"codeword_bits": self.code.codeword_bits, "coded_bits": self._width}


def layers_of(
    code: Code, kinds: Mapping[str, type[CodeStage[Any]]], backend: Backend
) -> dict[str, Any]:
    """For `Code.make_layers`: a layer of each of these classes, named after its stage."""
    return {name: kind(code, backend=backend, name=name) for name, kind in kinds.items()}
