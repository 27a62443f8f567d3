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
from multiprocessing.connection import Connection, wait
from typing import TypeVar, cast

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


def _serve(task: Callable[[int], Result], pipe: Connection, parent_ends: list[Connection]) -> None:
    global _forked
    _forked = True
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # With these closed, the pipe breaks when the parent dies, and no worker outlives it.
    for end in parent_ends:
        end.close()
    with suppress(EOFError, ConnectionError):
        for chunk in iter(pipe.recv, None):
            pipe.send(run_reporting(task, chunk))


@contextmanager
def _reporting_death() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError):  # A worker that dies halfway through a message gives a plain OSError.
        raise RuntimeError(
            "A worker process was killed, most likely for lack of memory. Set ASE_NANONET_WORKERS to fewer workers."
        ) from None


def in_processes(
    task: Callable[[int], Result], runs: list[list[list[int]]], count: int
) -> Generator[Results[Result], None, None]:
    """As `run_chunks`. The chunks of one run all go to one worker, in turn."""
    context = multiprocessing.get_context("fork")
    waiting, begun = runs[::-1], dict[Connection, list[list[int]]]()

    def hand_out(pipe: Connection) -> bool:
        if not begun.get(pipe) and waiting:
            begun[pipe] = waiting.pop()[::-1]
        if has_more := bool(begun[pipe]):
            pipe.send(begun[pipe].pop())
        return has_more

    pipes: list[Connection] = []
    processes = []
    try:
        for _ in range(min(count, len(runs))):
            ours, theirs = context.Pipe()
            pipes.append(ours)
            process = context.Process(target=_serve, args=(task, theirs, pipes), daemon=True)
            with warnings.catch_warnings():
                # Python warns of fork beside any thread, such as a notebook's; the workers only compute.
                warnings.simplefilter("ignore", DeprecationWarning)
                process.start()
            processes.append(process)
            theirs.close()
            with _reporting_death():
                hand_out(ours)
        busy = list(pipes)
        while busy:
            for pipe in cast(list[Connection], wait(busy)):
                with _reporting_death():
                    report = pipe.recv()
                    if not hand_out(pipe):
                        busy.remove(pipe)
                yield unpack(report)
    finally:
        for process in processes:
            process.kill()
        for process in processes:
            process.join()
        for pipe in pipes:
            pipe.close()
