"""The progress bar, in a terminal or in Jupyter."""

import html
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Report = Callable[[str, float], None]  # What is being done, and the share of it that is done.

_REFRESH_SECONDS = 0.2


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _is_terminal(stream: Any) -> bool:
    """Editors and services put streams in place that have no descriptor, or none at all."""
    try:
        return os.isatty(stream.fileno())
    except (AttributeError, OSError, ValueError):
        return False


class _Clock:
    """Time left, from the pace since the first progress, which leaves out loading and compiling."""

    def __init__(self) -> None:
        self._text = ""
        self._since = 0.0
        self._from = -1.0

    def left(self, text: str, share: float) -> str:
        now = time.monotonic()
        if text != self._text:
            self._text = text
            self._since = now
            self._from = share
        if share <= self._from or now - self._since < 1:
            return "time left unknown"
        seconds = round((now - self._since) / (share - self._from) * (1 - share))
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02} left"


@contextmanager
def progress_bar(shown: bool) -> Iterator[Report]:
    """Nothing is drawn into a log file or a pipe."""
    if not shown or not (_in_notebook() or _is_terminal(sys.stderr)):
        yield lambda text, share: None
        return
    clock = _Clock()
    drawn_at = 0.0
    with (_notebook_bar if _in_notebook() else _terminal_bar)() as draw:

        def report(text: str, share: float) -> None:
            nonlocal drawn_at
            left = clock.left(text, share)
            if time.monotonic() - drawn_at > _REFRESH_SECONDS:
                drawn_at = time.monotonic()
                draw(text, share, left)

        yield report


@contextmanager
def _terminal_bar() -> Iterator[Callable[[str, float, str], None]]:
    from rich import console, progress

    # A descriptor of its own, since standard error is held back while TensorFlow loads.
    with (
        open(os.dup(sys.stderr.fileno()), "w", encoding=sys.stderr.encoding) as terminal,
        progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[left]}"),
            console=console.Console(file=terminal),
            transient=True,
            redirect_stdout=_is_terminal(sys.stdout),
            refresh_per_second=4,
        ) as bar,
    ):
        line = bar.add_task("Starting", total=1, left="")
        yield lambda text, share, left: bar.update(
            line, description=text, completed=share, left=left
        )


@contextmanager
def _notebook_bar() -> Iterator[Callable[[str, float, str], None]]:
    from IPython.display import HTML, display

    def bar(text: str, share: float, note: str) -> object:
        return HTML(f'<progress value="{share:.3f}"></progress> {html.escape(text)}: {note}')

    started = time.monotonic()
    handle = display(bar("Starting", 0, ""), display_id=True)
    yield lambda *state: handle.update(bar(*state))
    handle.update(bar("Ended", 1, f"{time.monotonic() - started:.0f} s"))
