"""MPI through ASE's `world`."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

from ase import parallel

from .._core.text import PathLike, replacing
from ._pool import inside_task

_FAREWELL = 31_416  # the tag of the message that a rank sends as it ends
_BUSY_WAIT = 0.01  # seconds; a rank that waits for longer sleeps between its looks

Value = TypeVar("Value")


class _Attendance:
    """Lets a rank that waits for the others find out that one of them has ended, by sys.exit or otherwise.

    As it ends, each rank tells the next one, in a ring, how many meetings it came to. If any rank is missing from a
    meeting, then some rank that waits has a missing one before it.
    """

    def __init__(self) -> None:
        self.watched = False
        self._meetings = 0
        self._meetings_of_previous: int | None = None

    def meet(self) -> None:
        if not self.watched:
            return
        from mpi4py.MPI import COMM_WORLD

        self._meetings += 1
        everyone, started, previous = COMM_WORLD.Ibarrier(), time.monotonic(), (rank() - 1) % size()
        while not everyone.Test():
            if COMM_WORLD.iprobe(previous, _FAREWELL):
                self._meetings_of_previous = COMM_WORLD.recv(source=previous, tag=_FAREWELL)
            if self._meetings_of_previous is not None and self._meetings_of_previous < self._meetings:
                print(
                    f"ase-nanonet: error: MPI rank {previous} has ended, but rank {rank()} waits to share work with "
                    "it. It stopped early, or was given different input. Every rank must make the same calls; "
                    "ASE_NANONET_MPI=0 lets each work alone.",
                    file=sys.stderr,
                )
                abort_others()
            if time.monotonic() - started > _BUSY_WAIT:
                time.sleep(_BUSY_WAIT / 10)

    def leave(self) -> None:
        from mpi4py import MPI

        if self.watched and not MPI.Is_finalized():
            world = MPI.COMM_WORLD
            world.send(self._meetings, (world.rank + 1) % world.size, _FAREWELL)
            if self._meetings and self._meetings_of_previous is None:  # MPI wants every message received.
                world.recv(source=(world.rank - 1) % world.size, tag=_FAREWELL)


attendance = _Attendance()
_alone = False


def work_alone() -> None:
    """For a child of a rank. It inherits the rank's world or its variables, but is no rank itself."""
    global _alone
    _alone, attendance.watched = True, False


def enabled() -> bool:
    return not _alone and os.environ.get("ASE_NANONET_MPI") != "0"


def size() -> int:
    return parallel.world.size if enabled() else 1


def rank() -> int:
    return parallel.world.rank if enabled() else 0


def abort_others() -> None:
    """End every rank, since the others would wait for this one for ever."""
    if size() > 1:
        sys.stdout.flush()
        sys.stderr.flush()
        parallel.world.abort(1)


def gather_everywhere(value: Value) -> list[Value]:
    """Every rank's value, on every rank."""
    attendance.meet()
    return [parallel.broadcast(value if root == rank() else None, root) for root in range(size())]


def on_first_rank(action: Callable[[], Value]) -> Value:
    """Run `action` on rank 0, and give every rank its result or its error. In a shared task a rank is alone."""
    if size() == 1 or inside_task.get():
        return action()
    result = failure = None
    if rank() == 0:
        try:
            result = action()
        except Exception as error:
            failure = error
    attendance.meet()
    result, failure = parallel.broadcast((result, failure))
    if failure is not None:
        raise failure
    return cast(Value, result)


def write_once(path: PathLike, write: Callable[[Path], object]) -> None:
    """Have rank 0 `write` a scratch file, which replaces `path` if it succeeds."""

    def action() -> None:
        with replacing(path) as scratch:
            write(scratch)

    on_first_rank(action)
