"""The bit interleaver of any code that brings none."""

from typing import Literal

from fmgsc_link.parts import key

Pattern = Literal["designed", "random"]


INTERLEAVER = key("designed", "The bit interleaver.")
