"""How many draws go through the link in one call, and how many a worker is given at once."""

from typing import TYPE_CHECKING

from fmgsc_link._link.code import has_large_events
from fmgsc_link.parts._blocks import coded_streams
from fmgsc_link.parts._part import Feature, is_users
from fmgsc_link.parts._setup import Setup

if TYPE_CHECKING:
    from fmgsc_link._simulation.task import Task

# The size of the largest signal in a batch. A call of the model holds the GIL for about a
# millisecond, so it must be long for threads to scale. Chunks, and so the draws at which a point
# can stop, are multiples of a batch.
BATCH_BYTES = 1 << 24
_SEQUENCES = 16  # Draws of many frames in a batch; as many as a decoder has lanes.
_CHUNK_SYMBOLS, _CHUNK_GAINS = 1 << 24, 1 << 19  # On a bare link, that takes a fifth of a second.
_FEW_PAIRS = 4  # Of antennas. More slow a link several times.
_FORMULA_GAINS = 1 << 14  # Subcarriers in a batch that sends no signal.


def batch_draws(setup: Setup, blocks: int, shaped: bool, batches: int = 1) -> int:
    """How many draws of so many blocks make a batch, or several."""
    lengths = setup.code.lengths
    llr_bytes = 4 * setup.highest_order * max(lengths) // min(lengths)
    is_fused = setup.constellation.is_qam or bool(setup.constellation.row_demapper())
    if (
        has_large_events(setup.code)
        and is_fused
        and not (is_users(setup.code_family) or setup.equalizer.iterates)
    ):
        llr_bytes //= 4  # They never reach memory, and the decoder's lanes want long queues.
    if setup.code.fills_streams:  # Each has a row as long as the longest could be.
        llr_bytes = 4 * max(lengths) // (setup.blocks * len(setup.band)) * coded_streams(setup)
    samples = setup.transmit_antennas * (setup["waveform.oversampling"] if shaped else 1)
    symbol_bytes = max(llr_bytes * setup.spatial_streams, 16 * samples, 16 * setup.antennas)
    blocks += setup.pilot_blocks
    of_parts = (part.draw_bytes(setup, blocks) for part in setup.parts.values())
    size = max(blocks * setup.subcarriers * symbol_bytes, *of_parts)
    if setup["backend"] == "tensorflow":  # Its bit indices and the columns of its DFTs take memory.
        size = max(16 * size, 16 * setup.subcarriers**2)
    return int(max(batches * BATCH_BYTES // size, 1))


def planned_batch(setup: Setup) -> int:
    """The draws of which chunks are multiples."""
    if "link" in setup["measure"]:
        batch = batch_draws(setup, setup.blocks, setup.is_shaped)
    elif setup.has_signal:
        batch = batch_draws(setup, setup.papr_blocks, shaped=True)
    else:
        batch = max(_FORMULA_GAINS // setup.subcarriers, 1)
    return max(batch // setup.schedule.frames, min(batch, _SEQUENCES))


def call_draws(task: "Task", blocks: int, shaped: bool) -> int:
    """Several batches hide Python's share of a call, but feedback and networks need much memory."""
    setup = task.setup
    lists = (x if isinstance(x, list | tuple) else [x] for x in task.own.layers.values())
    has_weights = any(getattr(layer, "weights", None) for one in lists for layer in one)
    batches = 2 if has_weights or setup.equalizer.iterates else 4
    if setup.antenna_pairs <= _FEW_PAIRS and not setup.pilots.any:
        batches *= min(setup.transmit_antennas, 2)  # Python has more to do for spatial streams.
    is_fast = setup["backend"] == "numba"
    return batch_draws(setup, blocks, shaped, batches if is_fast else 1)


def chunk_draws(task: "Task") -> int:
    """How many draws are worth handing out at once, where Python's share of a chunk shows."""
    setup, symbols = task.setup, task.plan.symbols_per_draw
    is_quick = setup["backend"] == "numba" and not (setup.equalizer.iterates or task.own.names)
    if not (symbols and is_quick):
        return 0
    has_features = any(isinstance(part, Feature) for part in setup.parts.values())
    is_bare = not (has_features or setup.pilots.any or has_large_events(setup.code))
    slowness = 4 if setup.antenna_pairs > _FEW_PAIRS else 1 if is_bare else 2
    return min(_CHUNK_SYMBOLS // (slowness * symbols), _CHUNK_GAINS // setup.subcarriers)
