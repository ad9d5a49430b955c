"""Comparing, sorting and adding by rows of labels, which are small whole numbers."""

import numpy as np

from fmgsc_link._common import Array
from fmgsc_link._compute.jit import helper
from fmgsc_link._compute.simd import get, move, put


@helper
def repeats(values: Array, row: int) -> bool:
    """Whether a row of integers equals the one before."""
    changes = 0
    size = values.shape[1]
    for at in range(row * size, (row + 1) * size):
        changes |= get(values, at) ^ get(values, at - size)
    return changes == 0


@helper
def sort_by(keys: Array, items: Array, ordered: Array, ends: Array) -> None:
    """Stable counting sort of `items` by `keys[item]`. Key k then ends at int32 `ends[k]`."""
    ends[:] = 0
    rising = last = 0
    while rising < len(items) and get(keys, get(items, rising)) >= last:
        last = get(keys, get(items, rising))
        rising = rising + 1
        put(ends, last, np.int32(rising))
    if rising == len(items):  # Counting is slowest where keys repeat, as in SC-FDE.
        move(ordered, 0, items, 0, rising)
        rising = 0
        for key in range(len(ends)):
            rising = max(rising, get(ends, key))
            put(ends, key, np.int32(rising))
        return
    ends[:] = 0
    for i in range(len(items)):
        key = get(keys, get(items, i))
        put(ends, key, np.int32(get(ends, key) + 1))
    total = 0
    for key in range(len(ends)):
        ends[key], total = total, total + ends[key]
    for i in range(len(items)):
        key = get(keys, get(items, i))
        put(ordered, get(ends, key), get(items, i))
        put(ends, key, np.int32(get(ends, key) + 1))


@helper
def add_by(labels: Array, first: Array, second: Array, sums: Array) -> None:
    """`sums[label]` gets both arrays' sums over the places with that label, and their count."""
    sums[:] = 0
    label = labels[0]
    a = 0.0
    b = 0.0
    count = 0.0
    for n in range(len(labels)):
        if get(labels, n) != label:  # Neighbours mostly share a label, and add in registers.
            sums[label, 0], sums[label, 1], sums[label, 2] = a, b, count
            label = get(labels, n)
            a, b, count = sums[label, 0], sums[label, 1], sums[label, 2]
        a, b, count = a + get(first, n), b + get(second, n), count + 1
    sums[label, 0], sums[label, 1], sums[label, 2] = a, b, count
