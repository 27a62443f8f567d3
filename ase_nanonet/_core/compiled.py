"""Whether the optional compiled kernel is there, and its work on dense matrices."""

import os
from functools import cache

import numpy as np

_INTERFACE = 2  # as in kernel/module.c


@cache
def _is_built() -> bool:
    try:
        from ._kernel import INTERFACE
    except ImportError:
        return False
    return INTERFACE == _INTERFACE


def has_kernel() -> bool:
    """False if it was not built, does not suit this processor, or is turned off by ASE_NANONET_COMPILED=0."""
    return os.environ.get("ASE_NANONET_COMPILED") != "0" and _is_built()


def eliminated_product(panel: np.ndarray) -> np.ndarray | None:
    """The whole R P^-1 R^H, from a panel [P; R] with the lower triangle of a Hermitian P.

    Kramers pairs are noticed, and halve the work. It is None without the kernel, or if P needs 2 x 2 pivots.
    """
    if not has_kernel():
        return None
    from ._kernel import dense_product

    size, own = panel.shape
    result = np.empty((size - own,) * 2, panel.dtype)
    is_done = dense_product(np.ascontiguousarray(panel.T), own, size, panel.itemsize // 8, result)
    return result.T if is_done else None


def decimated(own: np.ndarray, upper: np.ndarray, lower: np.ndarray, is_symmetric: bool) -> np.ndarray | None:
    """The self-energies on a cell of all the later cells, and of all the earlier ones; shape (2, size, size).

    The blocks are (j, j), (j, j + 1) and (j + 1, j) of E S - H, above the real axis. It is None without the kernel, or
    if E is too near that axis.
    """
    if not has_kernel():
        return None
    from ._kernel import decimate

    result = np.empty((2, *own.shape), complex)
    return result if decimate(np.array([own, upper, lower], complex), len(own), is_symmetric, result) else None
