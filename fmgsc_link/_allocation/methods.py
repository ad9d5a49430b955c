"""The names of the grouping methods, and what each may be asked for."""

import math
from typing import Literal, get_args

from fmgsc_link._common import FmgscError

Method = Literal["optimal", "spgs", "spos", "es", "ep-ss", "ep-us"]

MAX_CANDIDATES = 10_000_000


def check_search(method: str, subcarriers: int, groups: int, allow_unused: bool) -> None:
    """Refuse a search that is impossible, or too large to finish."""
    if method not in get_args(Method):
        raise FmgscError(f"method must be one of {', '.join(get_args(Method))}, not {method!r}")
    if not 1 <= groups <= subcarriers:
        raise FmgscError(f"groups must be 1 to the {subcarriers} subcarriers, not {groups}")
    if method == "es":
        candidates = (groups + allow_unused) ** subcarriers
    elif method == "spos":
        candidates = math.comb(subcarriers - (not allow_unused), groups - (not allow_unused))
    else:
        return
    if candidates > MAX_CANDIDATES:
        raise FmgscError(
            f"'{method}' would try about 10^{math.log10(candidates):.1f} candidates for each "
            f"channel with {subcarriers} subcarriers and {groups} groups; the limit is "
            f"{MAX_CANDIDATES:,}. Use 'optimal', which finds the same rate"
        )
