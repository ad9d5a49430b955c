"""The paper's grouping methods, and an exact one that is fast."""

from fmgsc_link._allocation.grouping.methods import METHODS
from fmgsc_link.parts._registry import enter

for _name, _method in METHODS.items():
    enter("grouping", _name, _method)
