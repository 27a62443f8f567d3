"""Progress with time left, for a person who is watching."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from . import _mpi
from ._pool import inside_task

_QUIET_SECONDS = 1.0


def _someone_is_watching() -> bool:
    if inside_task.get():  # Its bars would be drawn over those of the other tasks.
        return False
    if (setting := os.environ.get("ASE_NANONET_PROGRESS")) in ("0", "1"):
        return setting == "1"
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes the number of points just finished."""
    if total < 2 or _mpi.rank() or not _someone_is_watching():
        yield lambda count: None
        return
    with tqdm(desc=label, total=total, initial=done, unit=" points", delay=_QUIET_SECONDS, leave=False) as bar:
        yield bar.update


@contextmanager
def live_status(label: str) -> Iterator[Callable[[str], object]]:
    """For a loop of unknown length. Yield a function that takes a few words on the step just finished."""
    if _mpi.rank() or not _someone_is_watching():
        yield lambda words: None
        return
    with tqdm(desc=label, unit=" iterations", delay=_QUIET_SECONDS, mininterval=0, leave=False) as bar:

        def show(words: str) -> None:
            bar.set_postfix_str(words, refresh=False)
            bar.update()

        yield show
