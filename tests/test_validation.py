"""The points of the validation page."""

import runpy

import pytest
from helpers import ROOT

PAGE = runpy.run_path(str(ROOT / "docs" / "validation.py"))


@pytest.mark.long
@pytest.mark.parametrize("case", PAGE["CASES"], ids=lambda case: f"{case.source}: {case.name}")
def test_our_curve_meets_the_published_point(case):
    _, (ours, _, _) = PAGE["measure"](case)
    assert case.allowed[0] <= ours - case.x_db <= case.allowed[1]
