"""How many cores we may use, and keeping BLAS from using them twice."""

import multiprocessing
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from .._checks import whole_number

_chosen: ContextVar[int | None] = ContextVar("workers", default=None)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """NumPy and SciPy each bring a BLAS, and code that calls both in turn runs far slower if they have threads."""
    with _blas().limit(limits=1):
        yield


@contextmanager
def workers(count: int) -> Iterator[None]:
    """Use this many worker processes inside a `with` block; 1 keeps the work in this process."""
    token = _chosen.set(whole_number(count, "The number of workers"))
    try:
        yield
    finally:
        _chosen.reset(token)


def available_cores() -> int:
    """The number of workers that a sweep started now would use.

    `workers` decides, then ASE_NANONET_WORKERS. Otherwise it is the least of the CPU affinity, a
    container's quota, OMP_NUM_THREADS and BLAS's thread limit; and 1 in a worker of the user's own pool.
    """
    if count := _chosen.get():
        return count
    if setting := os.environ.get("ASE_NANONET_WORKERS"):
        return whole_number(setting, "ASE_NANONET_WORKERS")
    if multiprocessing.parent_process() is not None:
        return 1
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += [library.num_threads for library in _blas().lib_controllers]
    with suppress(ValueError):
        limits.append(int(os.environ.get("OMP_NUM_THREADS", "").split(",")[0]))
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        limits.append(round(int(quota) / int(period)))
    return max(1, min(limits))
