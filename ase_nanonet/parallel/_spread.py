"""One loop for all independent points: cores, MPI ranks, checkpoint and progress."""

import os
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar, cast

import numpy as np

from .._core.checks import memory_limit
from . import _mpi
from ._checkpoint import Store
from ._cores import available_cores, one_blas_thread
from ._identity import fingerprint
from ._pool import Result, Results, Team, can_fork, inside_task, run_chunks, run_reporting, unpack
from ._progress import progress

# Seconds. Starting workers takes some tens of milliseconds.
_WORTH_WORKERS = 0.12
_WORTH_SENDING = 0.004  # to workers that are there already
_CHUNK = 0.03
_MPI_ROUND = 1.0

_MOST_WORKERS_PER_CORE = 8  # More only take memory, whatever number was asked for.

Item = TypeVar("Item")
Kept = TypeVar("Kept")


class Cost(NamedTuple):
    """The rough time (seconds) and memory (bytes) of one task."""

    seconds: float = 0.0
    memory: float = 0.0


_UNKNOWN_COST = Cost()


def _unchanged(result: object) -> object:
    return result


def spread(
    task: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    label: str,
    cost: Cost = _UNKNOWN_COST,
    checkpoint: Store | None = None,
    batched: bool = False,
    may_stay: bool = False,
    finish: Callable[[Result], Kept] = _unchanged,  # type: ignore[assignment]
) -> list[Kept]:
    """`[finish(task(item)) for item in items]`, with `task` run wherever there is room, and `finish` here.

    `task` must carry all its input openly, as a `functools.partial` or a method does, since MPI ranks compare
    a hash of it before they share the work. With a checkpoint, `finish` must return what that can store.

    Each rank does a single point for itself. `batched` says that an item holds several, so that a rank with one item
    must still meet the others, which may have more.

    The workers `may_stay` for the next loop of an equal `task`, within `staying_workers`. Then the items are pickled,
    and nothing that the task reads may change.
    """
    if inside_task.get():
        return [finish(task(item)) for item in items]
    over_ranks = _mpi.size() > 1 and (len(items) > 1 or batched or checkpoint is not None)
    if over_ranks and len(set(_mpi.gather_everywhere(fingerprint(task, list(items))))) > 1:
        raise ValueError(
            "The MPI ranks were given different input, so they cannot share the work. Seed random numbers "
            "alike on every rank, or set ASE_NANONET_MPI=0 to let each rank work alone."
        )

    def run(index: int) -> Result:
        return task(items[index])

    done = {} if checkpoint is None else cast(dict[int, Kept], _mpi.on_first_rank(checkpoint.resume))
    pending = [index for index in range(len(items)) if index not in done]
    if over_ranks:
        batches = _on_ranks(run, pending, cost.seconds)
    elif may_stay and (staying := _staying.get()) and can_fork():
        batches = staying.run(task, {index: items[index] for index in pending}, cost)
    else:
        batches = _on_cores(run, pending, cost)
    with progress(label, len(items), len(done)) as advance, closing(batches):
        for batch in batches:
            results = [(index, finish(result)) for index, result in batch]
            done.update(results)
            if checkpoint is not None and _mpi.rank() == 0:
                checkpoint.add(cast(Results[np.ndarray], results))
            advance(len(results))
    return [done[index] for index in range(len(items))]


def _cores_for(cost: Cost) -> int:
    cores = min(available_cores() if _mpi.size() == 1 else 1, _MOST_WORKERS_PER_CORE * (os.cpu_count() or 1))
    return max(1, min(cores, int(memory_limit() // cost.memory))) if cost.memory and cores > 1 else cores


def _chunks(indices: list[int], seconds: float, cores: int) -> list[list[int]]:
    size = max(1, min(int(_CHUNK / seconds), len(indices) // (8 * cores)))
    return [indices[start : start + size] for start in range(0, len(indices), size)]


class _Staying:
    """For an adaptive integral, whose many loops are each too short to repay the starting of workers."""

    def __init__(self) -> None:
        self.team, self._spent = Team(), dict[object, tuple[float, int]]()

    def run(
        self, task: Callable[[Item], Result], items: dict[int, Item], cost: Cost
    ) -> Generator[Results[Result], None, None]:
        pending, cores = list(items), _cores_for(cost) if len(items) > 1 else 1
        with one_blas_thread():
            for position, index in enumerate(pending):
                (spent, solved), left = self._spent.get(task, (0.0, 0)), len(pending) - position
                seconds = spent / solved if spent > _CHUNK else cost.seconds
                pays = left * seconds > _WORTH_SENDING and (
                    self.team.knows(task) or spent + left * seconds > _WORTH_WORKERS
                )
                if cores > 1 and left > 1 and pays:
                    chunks = _chunks(pending[position:], seconds, cores)
                    yield from self.team.run(task, [[{n: items[n] for n in chunk}] for chunk in chunks], cores)
                    return
                started = time.perf_counter()
                result = task(items[index])
                self._spent[task] = spent + time.perf_counter() - started, solved + 1
                yield [(index, result)]


_staying: ContextVar[_Staying | None] = ContextVar("staying", default=None)


@contextmanager
def staying_workers() -> Iterator[None]:
    """See `spread`."""
    token = _staying.set(staying := _Staying())
    try:
        yield
    finally:
        staying.team.disband()
        _staying.reset(token)


def _on_cores(task: Callable[[int], Result], pending: list[int], cost: Cost) -> Generator[Results[Result], None, None]:
    """Start in this process, and hand the rest to workers once the time so far shows that they would pay."""
    cores = _cores_for(cost) if len(pending) > 1 else 1
    seconds = cost.seconds
    with one_blas_thread():
        started = time.perf_counter()
        for position, index in enumerate(pending):
            if position and (elapsed := time.perf_counter() - started) > _CHUNK:
                seconds = elapsed / position
            left = len(pending) - position
            if cores > 1 and left > 1 and left * seconds > _WORTH_WORKERS:
                yield from run_chunks(task, _chunks(pending[position:], seconds, cores), cores)
                return
            yield [(index, task(index))]


def _on_ranks(
    task: Callable[[int], Result], pending: list[int], seconds: float
) -> Generator[Results[Result], None, None]:
    """Deal the tasks out in rounds of about a second, so that the checkpoint and the progress bar keep up."""
    ranks = _mpi.size()
    per_round = _mpi.on_first_rank(lambda: ranks * max(1, int(_MPI_ROUND / max(seconds, 0.01))))
    for start in range(0, len(pending), per_round):
        with one_blas_thread():
            report = run_reporting(task, pending[start + _mpi.rank() : start + per_round : ranks])
        yield [pair for each in _mpi.gather_everywhere(report) for pair in unpack(each)]
