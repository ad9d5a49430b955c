"""The modulation and coding schemes (MCS) of 5G NR's uplink, by 3GPP TS 38.214, 6.1.4.1."""

from fractions import Fraction

from fmgsc_link.parts._setup import Setup

Table = dict[int, tuple[float, ...]]  # For each order, the code rates in 1024ths.

# Tables 5.1.3.1-1 to 5.1.3.1-3.
_PLAIN: dict[int, Table] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}
# With transform precoding, tables 6.1.4.1-1 and 6.1.4.1-2 replace the first and the last.
_PRECODED: dict[int, Table] = {
    1: {
        1: (240, 314),
        2: (193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: _PLAIN[2],
    3: {
        1: (60, 80, 100, 128, 156, 198),
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (378, 434, 490, 553, 616, 658, 699, 772),
        6: (567, 616, 666, 772),
    },
}


def mcs_rows(number: int, is_precoded: bool, has_half_pi_bpsk: bool) -> list[tuple[Fraction, int]]:
    """The code rate and the order of each index.

    Without π/2-BPSK, its rows are sent as QPSK at half the code rate.

    >>> mcs_rows(1, True, True)[0], mcs_rows(1, True, False)[0]
    ((Fraction(15, 64), 1), (Fraction(15, 128), 2))
    """
    table = (_PRECODED if is_precoded else _PLAIN)[number]
    rows = [(Fraction(rate) / 1024, order) for order, rates in table.items() for rate in rates]
    return [(r / 2, 2) if b == 1 and not has_half_pi_bpsk else (r, b) for r, b in rows]


def mcs_table(setup: Setup) -> list[tuple[Fraction, int]]:
    """The point's table. A scheme that spreads its symbols is what NR calls transform precoded."""
    number = setup["adaptation.mcs_table"]
    return mcs_rows(number, setup.waveform.spreads, setup.constellation.alternates)


def mcs_of(setup: Setup) -> tuple[Fraction, int] | None:
    """The code rate and the order that `adaptation.mcs` stands for, if it is given."""
    if setup["adaptation.mcs"] is None or setup["adaptation.rule"] != "fixed":
        return None
    return mcs_table(setup)[int(setup["adaptation.mcs"])]
