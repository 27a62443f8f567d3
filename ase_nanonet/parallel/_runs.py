"""Points that build on each other, in runs that do not. The runs share the cores or the MPI ranks."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial

import numpy as np

from .._core.checks import memory_limit
from . import _mpi
from ._checkpoint import Store
from ._cores import available_cores, one_blas_thread
from ._pool import Results, can_fork, in_processes, inside_task, run_reporting, unpack
from ._progress import progress

_WORKERS_PER_RUN = 2  # With more, so many would idle that each point's own loops use them better.

Done = dict[int, np.ndarray]
# It takes a point's number and the results so far. In a run it may give None, which leaves the rest of that for later.
InRun = Callable[[int, Done], np.ndarray | None]


class Run:
    """`task` is run on the `points` in turn, and sees the results of this run alone."""

    def __init__(self, points: Sequence[int], task: InRun) -> None:
        self.points, self._task = points, task
        self._done: Done = {}
        self._is_given_up = False

    def resume(self, done: Done) -> list[int]:
        """The points that are left."""
        self._done = {index: done[index] for index in self.points if index in done}
        return [index for index in self.points if index not in done]

    def solve(self, index: int) -> np.ndarray | None:
        if self._is_given_up or (result := self._task(index, self._done)) is None:
            self._is_given_up = True
            return None
        return self._done.setdefault(index, result)


def in_turn(
    task: Callable[[int, Done], np.ndarray],
    count: int,
    *,
    label: str,
    checkpoint: Store | None,
    runs: Callable[[], list[Run]] = list,
    memory: float = 0.0,
) -> list[np.ndarray]:
    """`task(index, the results so far)` for points that build on each other. Each may spread its own work.

    Any `runs` come first, side by side, and should be listed from the slowest. One takes `memory` bytes.
    """
    done = {} if checkpoint is None else _mpi.on_first_rank(checkpoint.resume)
    with progress(label, count, len(done)) as advance:

        def keep(results: Results[np.ndarray]) -> None:
            done.update(results)
            if checkpoint is not None and _mpi.rank() == 0:
                checkpoint.add(results)
            advance(len(results))

        with closing(_side_by_side(runs() if len(done) < count else [], done, memory)) as batches:
            for batch in batches:
                keep([(index, result) for index, result in batch if result is not None])
        for index in sorted(set(range(count)) - done.keys()):
            keep([(index, task(index, done))])
    return [done[index] for index in range(count)]


def _solve(runs: list[Run], index: int) -> np.ndarray | None:
    return next(run for run in runs if index in run.points).solve(index)


def _side_by_side(runs: list[Run], done: Done, memory: float) -> Generator[Results[np.ndarray | None], None, None]:
    task, left = partial(_solve, runs), [points for run in runs if (points := run.resume(done))]
    workers = _mpi.size() if _mpi.size() > 1 else available_cores() if can_fork() else 1
    if _mpi.size() == 1 and memory:
        workers = min(workers, int(memory_limit() // memory))
    if inside_task.get() or min(workers, len(left)) < 2 or workers > _WORKERS_PER_RUN * len(left):
        yield from ([(index, task(index))] for points in left for index in points)
    elif _mpi.size() == 1:
        with one_blas_thread():
            yield from in_processes(task, [[[index] for index in points] for points in left], workers)
    else:
        for start in range(0, len(left), 2 * workers):
            # The rank with the slowest run gets the quickest too.
            own = [n for n in (start + _mpi.rank(), start + 2 * workers - 1 - _mpi.rank()) if n < len(left)]
            with one_blas_thread():
                reports = [run_reporting(task, left[n]) for n in own]
            gathered = [report for each in _mpi.gather_everywhere(reports) for report in each]
            # What was finished is kept before any error is raised.
            yield from map(unpack, sorted(gathered, key=lambda report: isinstance(report[0], Exception)))
