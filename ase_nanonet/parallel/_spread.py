"""One loop for all independent points: cores, MPI ranks, checkpoint and progress."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any

from .._checks import memory_limit
from .._text import PathLike
from . import _mpi
from ._checkpoint import Checkpoint
from ._cores import available_cores, one_blas_thread
from ._pool import Results, inside_task, run_chunks, run_reporting, unpack
from ._progress import progress

# Seconds. Starting workers takes some tens of milliseconds.
_WORTH_WORKERS = 0.12
_CHUNK = 0.03
_MPI_ROUND = 1.0


def spread(
    task: Callable[[int], Any],
    count: int,
    *,
    label: str,
    identity: Callable[[], str],
    seconds: float = 0.0,
    memory: float = 0.0,
    checkpoint: PathLike | None = None,
    finish: Callable[[Any], Any] = lambda result: result,
) -> list[Any]:
    """`[finish(task(i)) for i in range(count)]`, with `task` run wherever there is room and `finish` here.

    `identity` gives a fingerprint of the whole input. `seconds` and `memory` (bytes) are rough costs of
    one task. With a checkpoint, `finish` must return real arrays.
    """
    if inside_task.get():
        return [finish(task(index)) for index in range(count)]
    over_ranks = _mpi.size() > 1 and (count > 1 or checkpoint is not None)
    if over_ranks and len(set(_mpi.gather_everywhere(identity()))) > 1:
        raise ValueError(
            "The MPI ranks were given different input, so they cannot share the work. Seed random numbers "
            "alike on every rank, or set ASE_NANONET_MPI=0 to let each rank work alone."
        )
    store = None if checkpoint is None else Checkpoint(checkpoint, identity())
    done: dict[int, Any] = {} if store is None else _mpi.on_first_rank(store.resume)
    pending = [index for index in range(count) if index not in done]
    batches = _on_ranks(task, pending, seconds) if over_ranks else _on_cores(task, pending, seconds, memory)
    with progress(label, count, len(done)) as advance, closing(batches):
        for batch in batches:
            results = [(index, finish(result)) for index, result in batch]
            done.update(results)
            if store is not None and _mpi.rank() == 0:
                store.add(results)
            advance(len(results))
    return [done[index] for index in range(count)]


def _on_cores(
    task: Callable[[int], Any], pending: list[int], seconds: float, memory: float
) -> Generator[Results, None, None]:
    cores = available_cores() if len(pending) > 1 and _mpi.size() == 1 else 1
    if memory and cores > 1:
        cores = max(1, min(cores, int(memory_limit() // memory)))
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


def _on_ranks(task: Callable[[int], Any], pending: list[int], seconds: float) -> Generator[Results, None, None]:
    ranks = _mpi.size()
    per_round = _mpi.on_first_rank(lambda: ranks * max(1, int(_MPI_ROUND / max(seconds, 0.01))))
    for start in range(0, len(pending), per_round):
        with one_blas_thread():
            report = run_reporting(task, pending[start + _mpi.rank() : start + per_round : ranks])
        yield [pair for each in _mpi.gather_everywhere(report) for pair in unpack(each)]
