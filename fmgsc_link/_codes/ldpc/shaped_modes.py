"""The modes that a link with amplitude shaping chooses among."""

from fractions import Fraction

from fmgsc_link._codes.ldpc import pruning, shaping
from fmgsc_link._codes.ldpc.code import DEFAULT_RATES, parse_nr_rates
from fmgsc_link._common import FmgscError
from fmgsc_link.parts import Setup


def plain_modes(most: int) -> list[tuple[Fraction, int]]:
    """The modes that shaping leaves as they are, which lie below and above its own."""
    modes = pruning.contenders(parse_nr_rates(DEFAULT_RATES), max(most, 12), False)
    return [
        (rate, b)
        for rate, b in modes
        if b <= most and not min(shaping.LOADS) - 1 <= b <= max(shaping.LOADS) + 1
    ]


def shaped_modes(
    rates: tuple[str, ...] | None, setup: Setup
) -> tuple[tuple[str, ...], tuple[tuple[int, float], ...]]:
    """The rates that stay plain, and the order and the load of each shaped mode."""
    if order := setup.get("adaptation.bits_per_symbol"):
        if order not in shaping.ORDERS or len(rates or ()) != 1:
            raise FmgscError("shaping needs one rate, and 4, 6, 8 or 10 bits a symbol")
        return (), tuple((order, float(order * Fraction(x))) for x in rates or ())
    most = setup["adaptation.max_bits_per_symbol"]
    if rates and setup.rule.calibrated:
        raise FmgscError("cannot be chosen with shaping, which has its own modes")
    if rates:  # Calibration asks for one mode, at its highest order.
        load = float(most * Fraction(rates[0]))
        return ((), ((most, load),)) if most in shaping.LOADS else (rates, ())
    plain = tuple(dict.fromkeys(str(rate) for rate, _ in plain_modes(most)))
    return plain, tuple((b, x) for b, some in shaping.LOADS.items() for x in some if b <= most)
