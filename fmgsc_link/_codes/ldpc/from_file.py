"""The code of a scenario's parity-check matrix."""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fmgsc_link._codes.ldpc.code import LdpcCode
from fmgsc_link._codes.ldpc.matrices import read_matrix
from fmgsc_link._common import FmgscError

if TYPE_CHECKING:
    from fmgsc_link._codes.ldpc import Ldpc

_LOW_RATE = 0.15  # A matrix with more rows than columns that leaves less is probably transposed.


@lru_cache(maxsize=16)
def file_code(path: Path, keys: "Ldpc", _: bytes) -> LdpcCode:
    matrix, punctured = read_matrix(path, keys.variable, keys.lifting)
    matrix = matrix.T.tocsr() if keys.transposed else matrix
    checks = [np.sort(row).tolist() for row in np.split(matrix.indices, matrix.indptr[1:-1])]
    spans = [range(first - 1, last) for first, last in keys.punctured or ()]
    is_tall = matrix.shape[0] > matrix.shape[1] and keys.transposed is None
    try:
        if len(unchecked := np.setdiff1d(np.arange(matrix.shape[1]), matrix.indices)):
            raise FmgscError(f"column {unchecked[0] + 1} is in no check")
        unsent = [column for span in spans for column in span] or punctured
        code = LdpcCode(iterations=keys.iterations, checks=checks, punctured=unsent)
        if is_tall and code.code_rates[0] < _LOW_RATE:
            sizes = f"{code.codeword_bits} of the {matrix.shape[1]} bits"
            raise FmgscError(f"its {matrix.shape[0]} checks leave {sizes} free; is it transposed?")
    except FmgscError as error:
        remedy = " Set code.transposed to true or false" * (is_tall and str(error).endswith("?"))
        raise FmgscError(f"{path}: {error}{remedy}") from None
    return code
