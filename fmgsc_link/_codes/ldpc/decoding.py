"""Layered belief propagation in 16-bit integers, with one codeword in each vector lane.

A check combines its four least reliable messages by the sum-product rule. The weakest variable
gets the combination of the other three, and the rest get that of all four. Unlike min-sum, this has
no offset or factor to be tuned to a matrix.

The rule is tanh(L/2) = Π tanh(L_i/2). For the layered schedule, see Hocevar, "A reduced complexity
decoder architecture via layered decoding of LDPC codes", SiPS 2004.

A lane takes the next codeword as soon as its own is done, and no
value ever crosses lanes. Inside, a positive value stands for bit 0.
"""

import numpy as np

from fmgsc_link._codes.ldpc.graph import Graph
from fmgsc_link._common import Array, FmgscError
from fmgsc_link._compute.buffers import empty
from fmgsc_link._compute.elementary import maximum, minimum
from fmgsc_link._compute.jit import helper, inline
from fmgsc_link._compute.simd import (
    LANES,
    Vector,
    convert,
    floor,
    get,
    lane_numbers,
    load,
    pack,
    put,
    select,
    splat,
)
from fmgsc_link._compute.slicing import sliced
from fmgsc_link._link.code import NOT_FINITE

UNIT = 32  # Steps for an LLR of 1.
_KNEE = 22  # ln(1 + e^−x) is taken as max(0, _KNEE − x / 4), in steps.
_CERTAIN = 60.0  # The extrinsic LLR of a codeword that meets all its checks.
ROW, ROUND = range(2)  # What is kept of each lane. An idle one has the row −1.
# Fields of the settings: the first variable that is sent, the limit of a message, the most
# iterations, the rows still to come, and whether an LLR was not finite.
_FIRST_SENT, _LIMIT, _ITERATIONS, _TO_COME, _NOT_FINITE = range(5)


def message_limit(graph: Graph) -> int:
    """The largest message at which no sum of a variable can overflow, so that none saturates."""
    return min(31 * UNIT, 32_000 // (int(np.bincount(graph.checks.columns).max()) + 1))


@inline
def _combined(a: Vector, b: Vector) -> Vector:
    """The magnitude of a ⊞ b, for magnitudes a and b."""
    low = minimum(a, b)
    high = maximum(a, b)
    zero = splat(np.int16(0))
    loss = maximum(_KNEE - ((high - low) >> 2), zero)
    return low - minimum(loss, low >> 1)


@inline
def _damped(size: Vector) -> Vector:
    """Short cycles make large messages too sure, which raises the error floor. Above an LLR of
    1.5, a message therefore grows by only 7/8."""
    return size - maximum((size >> 3) - 6, splat(np.int16(0)))


@helper
def _iterate(
    beliefs: Array,
    messages: Array,
    work: Array,
    starts: Array,
    columns: Array,
    kept: Vector,
    limit: int,
) -> None:
    """Update all checks in turn. Old messages count only in the lanes that are `kept`."""
    top = splat(np.int16(limit))
    for check in range(len(starts) - 1):
        low, high = np.int64(get(starts, check)), np.int64(get(starts, check + 1))
        least = second = third = fourth = splat(np.int16(32_767))
        signs = splat(np.int16(0))
        for edge in range(low, high):
            value = load(beliefs, get(columns, edge) * LANES) - (
                load(messages, edge * LANES) & kept
            )
            put(work, (edge - low) * LANES, value)
            size = select(value < 0, 0 - value, value)
            least, size = minimum(least, size), maximum(least, size)
            second, size = minimum(second, size), maximum(second, size)
            third, size = minimum(third, size), maximum(third, size)
            fourth, signs = minimum(fourth, size), signs ^ value
        rest = _combined(second, _combined(third, fourth))
        every, rest = minimum(_damped(_combined(rest, least)), top), minimum(_damped(rest), top)
        for edge in range(low, high):
            value = load(work, (edge - low) * LANES)
            size = select(value < 0, 0 - value, value)
            flip = (signs ^ value) >> 15
            message = (select(size > least, every, rest) ^ flip) - flip
            put(messages, edge * LANES, message)
            put(beliefs, get(columns, edge) * LANES, value + message)


@helper
def _failing(beliefs: Array, starts: Array, columns: Array, busy: int) -> int:
    """A bit for each of the `busy` lanes whose decisions miss a check."""
    missed = splat(np.int16(0))
    for check in range(len(starts) - 1):
        parity = splat(np.int16(0))
        for edge in range(np.int64(get(starts, check)), np.int64(get(starts, check + 1))):
            parity = parity ^ load(beliefs, get(columns, edge) * LANES)
        missed = missed | parity
        if pack(missed < 0) & busy == busy:
            break
    return int(pack(missed < 0) & busy)


@helper
def _take(beliefs: Array, given: Array, lane: int, llr: Array, first_sent: int, limit: int) -> bool:
    """Start a lane on a row of LLRs, which has a vector of slack. False if one is not finite."""
    top, total = splat(np.float32(limit)), splat(np.float32(0))
    for i in range(0, len(llr), LANES):
        values = select(lane_numbers() < min(len(llr) - i, LANES), load(llr, i), 0.0)
        steps = maximum(minimum(floor(0.5 - values * UNIT), top), 0.0 - top)
        put(given, i, convert(steps, np.int16))
        total = total + values * 0.0
    for i in range(first_sent):
        put(beliefs, i * LANES + lane, np.int16(0))
    for i in range(len(llr)):
        put(beliefs, (first_sent + i) * LANES + lane, get(given, i))
    for i in range(first_sent + len(llr), len(beliefs)):
        put(beliefs, i * LANES + lane, np.int16(0))
    return bool(pack(total < 1.0) == 0xFFFF)


@helper
def _tell(
    soft: Array, beliefs: Array, given: Array, lane: int, first_sent: int, is_solved: bool
) -> None:
    for i in range(len(soft)):
        belief = get(beliefs, (first_sent + i) * LANES + lane)
        certain = _CERTAIN if belief < 0 else -_CERTAIN
        put(soft, i, np.float32(certain if is_solved else (get(given, i) - belief) / UNIT))


def new_state(variables: int, edges: int, length: int) -> tuple[Array, Array, Array, Array]:
    """`lanes`, `beliefs`, `messages` and `given` of `feed`, for codewords of this `length`."""
    return (
        np.full((2, LANES), -1),
        empty((variables, LANES), np.int16),
        empty((edges + variables, LANES), np.int16),
        empty((LANES, length + LANES), np.int16),
    )


def new_settings(first_sent: int, limit: int, iterations: int, rows: int) -> Array:
    """The `settings` of `feed`."""
    return np.array([first_sent, limit, iterations, rows, False])


def require_finite(settings: Array) -> None:
    """Refuse what `feed` has made of an LLR that is not finite."""
    if settings[_NOT_FINITE]:
        raise FmgscError(f"LdpcDecoder: {NOT_FINITE}")


@sliced(rows="rows")
def feed(
    decoded: Array,
    soft: Array,
    rows: Array,
    llr: Array,
    lanes: Array,
    beliefs: Array,
    messages: Array,
    given: Array,
    starts: Array,
    columns: Array,
    information: Array,
    settings: Array,
) -> None:
    """Iterate until each row of `llr` has had a lane; behind the very last one, until all are done.

    The results go to these `rows` of `decoded`, and of `soft` if that has any.
    """
    first_sent, limit, iterations = settings[_FIRST_SENT], settings[_LIMIT], settings[_ITERATIONS]
    size = len(information)
    length = llr.shape[1]
    taken = 0
    kept = np.empty(LANES, np.int16)
    work = messages[starts[-1] :]
    while True:
        busy = 0
        for lane in range(LANES):
            if lanes[ROW, lane] < 0 and taken < len(rows):
                settings[_NOT_FINITE] |= not _take(
                    beliefs, given[lane], lane, llr[taken], first_sent, limit
                )
                lanes[ROW, lane], lanes[ROUND, lane] = rows[taken], 0
                taken += 1
                settings[_TO_COME] -= 1
            busy |= (lanes[ROW, lane] >= 0) << lane
            kept[lane] = -1 if lanes[ROUND, lane] else 0
        if not busy or (busy != 0xFFFF and settings[_TO_COME]):
            return
        _iterate(beliefs, messages, work, starts, columns, load(kept, 0), limit)
        failing = _failing(beliefs, starts, columns, busy)
        for lane in range(LANES):
            lanes[ROUND, lane] += 1
            row = lanes[ROW, lane]
            is_solved = not failing >> lane & 1
            if row >= 0 and (is_solved or lanes[ROUND, lane] == iterations):
                for i in range(size):
                    bit = get(beliefs, get(information, i) * LANES + lane) < 0
                    put(decoded, row * size + i, np.uint8(bit))
                if len(soft):
                    _tell(soft[row, :length], beliefs, given[lane], lane, first_sent, is_solved)
                lanes[ROW, lane] = -1
