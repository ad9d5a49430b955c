"""Runs TensorFlow layers for the Monte Carlo: as a graph, and in one thread if they keep state."""

import itertools
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

from fmgsc_link._common import USERS_CODE, warn
from fmgsc_link._compute.framework import tf
from fmgsc_link._compute.graph import KERNEL_OPERATION, adopted, view_of
from fmgsc_link._layers.arguments import signature
from fmgsc_link.models._step import Signals, Step, signals_read

BUILDING = threading.RLock()  # Neither Keras nor tracing is safe in two threads at once.

# XLA never frees what it has compiled, and a process crashes at Linux's limit of 65,530 memory
# mappings. Each function takes hundreds for each shape, so later ones run as plain graphs.
_COMPILED, _MOST_COMPILED = itertools.count(), 32

# Operations that call Python, or that change a variable.
_STATEFUL = ("PyFunc", "EagerPyFunc", "Assign", "ResourceScatter", "ResourceStridedSliceAssign")


class Traced:
    """A function on tensors as one on arrays. `own` are the places of any user's layers in it."""

    def __init__(
        self, steps: list[Step], run: Callable[[Signals], Signals], own: Sequence[str], xla: bool
    ) -> None:
        self.steps = steps
        self._run = run
        self._own = own
        self._xla = xla
        self._takes = sorted(signals_read(steps) - {x for step in steps for x in step.writes})
        self._graphs: dict[str, tuple[Callable[[Signals], Signals], bool]] = {}

    def on_arrays(self, signals: Signals) -> Signals:
        arrays = {name: signals[name] for name in self._takes}
        specs = signature(arrays)
        if (shapes := repr(specs)) not in self._graphs:
            with USERS_CODE, BUILDING:  # Always in this order, as the caller may hold the first.
                self._graphs[shapes] = self._graphs.get(shapes) or self._trace(specs)
        function, keeps_state = self._graphs[shapes]
        with USERS_CODE if keeps_state else nullcontext():
            try:
                results = function(tf.nest.map_structure(adopted, arrays))
            except tf.errors.OpError:  # A graph buries the error, which an eager call raises as is.
                self._run(arrays)
                raise
        return {name: view_of(x) if tf.is_tensor(x) else x for name, x in results.items()}

    def _trace(self, specs: Any) -> tuple[Callable[[Signals], Signals], bool]:
        xla = self._xla and next(_COMPILED) < _MOST_COMPILED
        function = tf.function(self._run, input_signature=[specs], jit_compile=xla, autograph=False)
        if not self._own:
            function.get_concrete_function()
            return function, False
        try:
            graph = function.get_concrete_function().graph
        except Exception as error:  # They have passed their trial, which was eager.
            warn(
                f"your layers for {', '.join(self._own)} cannot be traced into a graph "
                f"({type(error).__name__}), so they run eagerly, which may be slow"
            )
            return self._run, True
        return function, _keeps_state(graph.as_graph_def())


def _keeps_state(graph: Any) -> bool:
    inner = (node for function in graph.library.function for node in function.node_def)
    return any(
        node.op.startswith(_STATEFUL) and KERNEL_OPERATION not in node.name
        for node in itertools.chain(graph.node, inner)
    )
