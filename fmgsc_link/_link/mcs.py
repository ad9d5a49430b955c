"""The modulation and coding schemes of 3GPP TS 38.214, tables 5.1.3.1-1 to 5.1.3.1-3."""

from fractions import Fraction

# For each table and order, the code rates in 1024ths.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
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
# For each table, the code rate and the order of each index.
MCS_TABLES = {
    number: [(Fraction(rate) / 1024, order) for order, rates in table.items() for rate in rates]
    for number, table in _RATES.items()
}
