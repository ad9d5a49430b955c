"""A draw's groups, and their DFTs on a tile."""

import math

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.dft import PLAN_SIZE, make_plan, transform
from fmgsc_link._compute.elements import copy_element
from fmgsc_link._compute.jit import allocating, helper
from fmgsc_link._compute.labels import repeats, sort_by
from fmgsc_link._compute.simd import get, put

# The numbers below N; the subcarriers, group by group and the silent ones first; where each group
# ends among them; and the plans of the groups' DFTs.
Groups = tuple[Array, Array, Array, Array]


@allocating
def new_groups(size: int) -> Groups:
    natural, members = np.empty(size, np.int32), np.empty(size, np.int32)
    for n in range(size):
        natural[n] = n
    return natural, members, np.empty(size + 1, np.int32), np.empty(PLAN_SIZE * size, np.complex64)


@helper
def plan_groups(groups: Groups, labels: Array, draw: int, x: Array, y: Array) -> bool:
    """Turn the `groups` of the draw before into this draw's. True if they may have changed.

    `x` and `y` are work space.
    """
    natural, members, ends, plans = groups
    if draw and repeats(labels, draw):
        return False
    sort_by(labels[draw], natural, members, ends)
    group = 0
    while ends[group] < len(members):
        low, high = ends[group], ends[group + 1]
        group += 1
        if high - low > 1:
            make_plan(plans[PLAN_SIZE * low :], high - low, x, y)
    return True


@helper
def scale_groups(scaled: Array, factors: Array, groups: Groups, length: int) -> None:
    """`factors`, with what makes each group's DFT and one of `length` unitary; 0 where silent."""
    _, members, ends, _ = groups
    for j in range(ends[0]):
        scaled[members[j]] = 0
    group = 0
    while ends[group] < len(members):
        low, high = ends[group], ends[group + 1]
        group += 1
        unitary = 1 / math.sqrt(length * max(high - low, 1))
        for j in range(low, high):
            factor = get(factors, get(members, j))
            product = complex(factor.real * unitary, factor.imag * unitary)
            put(scaled, get(members, j), np.complex64(product))


@helper
def spread_tile(tile: Array, x: Array, y: Array, groups: Groups) -> None:
    """Replace each group's elements by their DFT."""
    _, members, ends, plans = groups
    group = 0
    while ends[group] < len(members):
        low, high = ends[group], ends[group + 1]
        group += 1
        if high - low < 2:
            continue
        # A group of all subcarriers already stands in order.
        source = tile if high - low == len(members) else x
        for j in range(high - low if high - low < len(members) else 0):
            copy_element(x, j, tile, get(members, low + j))
        moved = transform(source, y, high - low, plans[PLAN_SIZE * low :])
        for j in range(high - low if moved or high - low < len(members) else 0):
            copy_element(tile, get(members, low + j), y if moved else x, j)
