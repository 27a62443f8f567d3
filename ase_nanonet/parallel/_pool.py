"""Worker processes by fork: they inherit the matrices, and need no `__main__` guard."""

import multiprocessing
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar, cast

from .._core.checks import holding_warnings, warn

Result = TypeVar("Result")
Results = list[tuple[int, Result]]  # each with the index of its task
Report = tuple[Results[Result] | Exception, list[Warning | str]]  # results or an error, and the warnings

_forked = False

# True while a task runs as one of several at once: its own loops must not be shared out again.
inside_task: ContextVar[bool] = ContextVar("inside_task", default=False)


def in_forked_worker() -> bool:
    """Whether this process is one of our workers, whose memory is lost when its work ends."""
    return _forked


def can_fork() -> bool:
    """Elsewhere it is unsafe, or is not allowed, as in a worker of the user's pool."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    return sys.platform == "linux" and in_main_thread and not multiprocessing.current_process().daemon


def run_chunks(
    task: Callable[[int], Result], chunks: list[list[int]], count: int
) -> Generator[Results[Result], None, None]:
    """Yield each chunk's (index, result) pairs as it is finished, from `count` workers."""
    if can_fork():
        yield from in_processes(task, [[chunk] for chunk in chunks], count)
        return
    # Threads gain where NumPy releases the interpreter lock.
    with ThreadPoolExecutor(count) as pool:
        try:
            yield from map(unpack, pool.map(lambda chunk: _run_in_thread(task, chunk), chunks))
        finally:
            pool.shutdown(cancel_futures=True)


def _run(task: Callable[[int], Result], chunk: list[int]) -> Results[Result]:
    token = inside_task.set(True)
    try:
        return [(index, task(index)) for index in chunk]
    finally:
        inside_task.reset(token)


def _run_in_thread(task: Callable[[int], Result], chunk: list[int]) -> Report[Result]:
    """The user's line is not on this thread's stack, so the warnings go back to the thread that has it."""
    with holding_warnings() as messages:
        return _run(task, chunk), messages


def run_reporting(task: Callable[[int], Result], chunk: list[int]) -> Report[Result]:
    """A chunk's results or its error, and its warnings, as data that another process can take."""
    with warnings.catch_warnings(record=True) as caught, holding_warnings() as messages:
        try:
            outcome: Results[Result] | Exception = _run(task, chunk)
        except Exception as error:
            outcome = _portable(error)
    return outcome, [*messages, *(warning.message for warning in caught)]


def _portable(error: Exception) -> Exception:
    """Some errors, such as those of compiled code, cannot be sent to another process as they are."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def unpack(report: Report[Result]) -> Results[Result]:
    outcome, messages = report
    for message in messages:
        warn(message)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _serve(tasks: list[Callable[[Any], object]], pipe: Connection, parent_ends: list[Connection]) -> None:
    global _forked
    _forked = True
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # With these closed, the pipe breaks when the parent dies, and no worker outlives it.
    for end in parent_ends:
        end.close()
    with suppress(EOFError, ConnectionError):
        for number, items in iter(pipe.recv, None):
            pipe.send(run_reporting(partial(_on_item, tasks[number], items), list(items)))


def _on_item(task: Callable[[Any], Result], items: dict[int, Any], index: int) -> Result:
    return task(items[index])


@contextmanager
def _reporting_death() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError):  # A worker that dies halfway through a message gives a plain OSError.
        raise RuntimeError(
            "A worker process was killed, most likely for lack of memory. Set ASE_NANONET_WORKERS to fewer workers."
        ) from None


class Team:
    """Workers that may stay for several loops. They know the tasks that there were when they were forked."""

    def __init__(self) -> None:
        self._tasks: list[Callable[[Any], object]] = []
        self._pipes: list[Connection] = []
        self._processes: list[BaseProcess] = []

    def knows(self, task: Callable[[Any], object]) -> bool:
        return bool(self._pipes) and task in self._tasks

    def _fork(self) -> None:
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        self._pipes.append(ours)
        process = context.Process(target=_serve, args=(self._tasks, theirs, self._pipes), daemon=True)
        with warnings.catch_warnings():
            # Python warns of fork beside any thread, such as a notebook's; the workers only compute.
            warnings.simplefilter("ignore", DeprecationWarning)
            process.start()
        self._processes.append(process)
        theirs.close()

    def disband(self) -> None:
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.join()
        for pipe in self._pipes:
            pipe.close()
        self._pipes, self._processes = [], []

    def run(
        self, task: Callable[[Any], Result], runs: list[list[dict[int, Any]]], count: int
    ) -> Generator[Results[Result], None, None]:
        """Yield the results of each chunk, a dict of items by index. The chunks of a run go to one worker, in turn."""
        if task not in self._tasks:
            self.disband()
            self._tasks.append(task)
        waiting, begun = runs[::-1], dict[Connection, list[dict[int, Any]]]()

        def hand_out(pipe: Connection) -> None:
            if not (left := begun.pop(pipe, None)) and waiting:
                left = waiting.pop()[::-1]
            if left:
                begun[pipe] = left
                pipe.send((self._tasks.index(task), left.pop()))

        is_finished = False
        try:
            for worker in range(min(count, len(runs))):
                if worker == len(self._pipes):
                    self._fork()
                with _reporting_death():
                    hand_out(self._pipes[worker])
            while begun:
                for pipe in cast(list[Connection], wait(list(begun))):
                    with _reporting_death():
                        report = pipe.recv()
                        hand_out(pipe)
                    yield unpack(report)
            is_finished = True
        finally:
            if not is_finished:  # Their answers would be taken for those of the next loop.
                self.disband()


def in_processes(
    task: Callable[[int], Result], runs: list[list[list[int]]], count: int
) -> Generator[Results[Result], None, None]:
    """As `Team.run`, by workers of its own. The items are the indices."""
    team = Team()
    try:
        yield from team.run(task, [[dict(zip(chunk, chunk)) for chunk in run] for run in runs], count)
    finally:
        team.disband()
