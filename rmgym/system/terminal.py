"""Progress bars and announcements, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rmgym.system.text import printable

#: Takes the share of the work that is done, and a note.
Update = Callable[[float, str], None]


@contextmanager
def progress(title: str, shown: bool = True) -> Iterator[Update]:
    """Yield a function that moves a bar. Work that ends within half a second shows none."""
    from tqdm import tqdm

    with tqdm(
        desc=title,
        total=1.0,
        bar_format="{l_bar}{bar:20}| {remaining} left{postfix}",
        disable=not shown,
        leave=False,
        delay=0.5,
        miniters=0,
        mininterval=0.2 if sys.stderr.isatty() else 2,
    ) as bar:

        def update(share: float, note: str) -> None:
            bar.set_postfix_str(note, refresh=False)
            bar.update(min(share, 1.0) - bar.n)

        yield update


def announce(message: str) -> None:
    """Say what is going on, apart from the results."""
    print(printable(message), file=sys.stderr, flush=True)
