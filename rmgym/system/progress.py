"""Progress: a bar on a terminal or in a notebook, and a line now and then in a log."""

import importlib
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape

from rmgym.system.text import printable

#: Takes the share of the work that is done, and a note.
Update = Callable[[float, str], None]

_SECONDS_BEFORE_A_LINE, _SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_REDRAWS = 0.5, 5.0, 0.2


@contextmanager
def progress(title: str, shown: bool = True) -> Iterator[Update]:
    if not shown:
        yield lambda share, note: None
    elif _is_notebook():
        yield from _notebook_bar(title)
    elif sys.stderr.isatty():
        yield from _bar(title)
    else:
        yield _lines(title)


def announce(message: str) -> None:
    """Say what is going on, apart from the results. A notebook would paint standard error red."""
    print(printable(message), file=sys.stdout if _is_notebook() else sys.stderr, flush=True)


def _is_notebook() -> bool:
    ipython = sys.modules.get("IPython")  # if it is not loaded, this is no notebook
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _notebook_bar(title: str) -> Iterator[Update]:
    """Plain HTML, which needs no widgets. Its last state stays under the cell."""
    display = importlib.import_module("IPython.display").display
    handle, last = display({"text/plain": title}, raw=True, display_id=True), 0.0

    def draw(share: float, note: str) -> None:
        bar = f'{escape(title)} <progress value="{share:.3f}"></progress> {escape(note)}'
        handle.update({"text/html": bar, "text/plain": f"{title} {share:.0%} {note}"}, raw=True)

    def update(share: float, note: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_REDRAWS:
            last = time.monotonic()
            draw(share, note)

    yield update
    draw(1.0, "")


def _bar(title: str) -> Iterator[Update]:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=20),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("{task.fields[note]}", markup=False),
    )
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=1.0, note="")
        yield lambda share, note: bar.update(task, completed=share, note=note)


def _lines(title: str) -> Update:
    last = time.monotonic() - _SECONDS_BETWEEN_LINES + _SECONDS_BEFORE_A_LINE

    def update(share: float, note: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{title} {share:4.0%}  {note}", file=sys.stderr, flush=True)

    return update
