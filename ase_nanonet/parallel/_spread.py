"""One loop for all independent points: cores, MPI ranks, checkpoint and progress."""

import os
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import NamedTuple, TypeVar, cast

import numpy as np

from .._core.checks import memory_limit
from . import _mpi
from ._checkpoint import Store
from ._cores import available_cores, one_blas_thread
from ._identity import fingerprint
from ._pool import Result, Results, inside_task, run_chunks, run_reporting, unpack
from ._progress import progress

# Seconds. Starting workers takes some tens of milliseconds.
_WORTH_WORKERS = 0.12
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
    finish: Callable[[Result], Kept] = _unchanged,  # type: ignore[assignment]
) -> list[Kept]:
    """`[finish(task(item)) for item in items]`, with `task` run wherever there is room, and `finish` here.

    `task` must carry all its input openly, as a `functools.partial` or a method does, since MPI ranks compare
    a hash of it before they share the work. With a checkpoint, `finish` must return what that can store.

    Each rank does a single point for itself. `batched` says that an item holds several, so that a rank with one item
    must still meet the others, which may have more.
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
    batches = _on_ranks(run, pending, cost.seconds) if over_ranks else _on_cores(run, pending, cost)
    with progress(label, len(items), len(done)) as advance, closing(batches):
        for batch in batches:
            results = [(index, finish(result)) for index, result in batch]
            done.update(results)
            if checkpoint is not None and _mpi.rank() == 0:
                checkpoint.add(cast(Results[np.ndarray], results))
            advance(len(results))
    return [done[index] for index in range(len(items))]


def _on_cores(task: Callable[[int], Result], pending: list[int], cost: Cost) -> Generator[Results[Result], None, None]:
    """Start in this process, and hand the rest to workers once the time so far shows that they would pay."""
    cores = available_cores() if len(pending) > 1 and _mpi.size() == 1 else 1
    cores = min(cores, _MOST_WORKERS_PER_CORE * (os.cpu_count() or 1))
    if cost.memory and cores > 1:
        cores = max(1, min(cores, int(memory_limit() // cost.memory)))
    seconds = cost.seconds
    with one_blas_thread():
        started = time.perf_counter()
        for position, index in enumerate(pending):
            if position and (elapsed := time.perf_counter() - started) > _CHUNK:
                seconds = elapsed / position
            left = len(pending) - position
            if cores > 1 and left > 1 and left * seconds > _WORTH_WORKERS:
                size = max(1, min(int(_CHUNK / seconds), left // (8 * cores)))
                chunks = [pending[start : start + size] for start in range(position, len(pending), size)]
                yield from run_chunks(task, chunks, cores)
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
