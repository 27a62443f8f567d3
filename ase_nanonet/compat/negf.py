"""The paper's `nanonet.negf`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..hamiltonian import BlockTridiagonal
from ..parallel._cores import one_blas_thread
from ..transport import _rgf, self_energies
from ..transport._self_energies import as_matrix, retarded_energy

__all__ = ["recursive_gf", "surface_greens_function"]


def surface_greens_function(
    E: float, h_l: Any, h_0: Any, h_r: Any, iterate: Any = False, damp: complex = 0.0001j
) -> tuple[np.ndarray, np.ndarray]:
    """The self-energies (L, R) of a wire's two halves, on its cell's first and last block.

    The matrices are those of `get_hamiltonians`, or the lists of `get_hamiltonians_block_tridiagonal`.
    |damp| is the broadening in eV. `iterate` has no effect, as the result is already converged.
    """
    if not isinstance(h_0, (list, tuple)):
        h_l, h_0, h_r = [h_l], [h_0], [h_r]
    if not len(h_l) == len(h_0) == len(h_r):
        raise ValueError("h_l, h_0 and h_r must have one length; h_l and h_r end with the coupling between cells.")
    cell = BlockTridiagonal(*_rgf.checked_blocks(h_0, h_r[:-1], h_l[:-1], "the cell"), np.arange(0))
    joint, first, last = as_matrix(h_r[-1], "h_r"), cell.sizes[0], cell.sizes[-1]
    back = as_matrix(h_l[-1], "h_l").conj().T
    if not joint.shape == back.shape == (last, first) or not np.allclose(joint, back):
        raise ValueError(
            f"The coupling between cells must have shape {(last, first)} in h_r, and be its adjoint in h_l."
        )
    own = cell.sparse().toarray()
    onward = np.zeros(own.shape, joint.dtype)
    onward[-last:, :first] = joint
    left, right = self_energies(E, own, onward, eta=abs(damp))
    return left[:first, :first], right[-last:, -last:]


@one_blas_thread()
def recursive_gf(
    energy: float,
    mat_l_list: Sequence[Any],
    mat_d_list: Sequence[Any],
    mat_u_list: Sequence[Any],
    left_se: Any = None,
    right_se: Any = None,
    s_in: Any = 0,
    s_out: Any = 0,
    damp: complex = 0.000001j,
) -> tuple[Any, ...]:
    """G's block (first, last), then its diagonal, lower, upper and left-connected blocks as lists.

    If `s_in` is a list of blocks, the same four lists follow for Gn; and then for Gp, if `s_out` is.
    |damp| is the broadening in eV. The arguments are left unchanged.
    """
    inner = len(mat_d_list) - 1
    h = _rgf.checked_blocks(mat_d_list, mat_u_list[:inner], mat_l_list[:inner], "H")
    sigmas = _rgf.per_block({0: left_se, -1: right_se}, h.diagonal, "The self-energies")
    matrix = _rgf.system_matrix(retarded_energy(energy, abs(damp)), h, None, sigmas)
    connected = _rgf.left_connected(matrix)
    green = _rgf.retarded_blocks(matrix, connected)
    result = [_rgf.corner_block(matrix, connected), green.diagonal, green.lower, green.upper, connected]
    for name, sources in (("s_in", s_in), ("s_out", s_out)):
        if isinstance(sources, (list, tuple)):
            blocks, left = _rgf.correlation_blocks(matrix, connected, green, _rgf.per_block(sources, h.diagonal, name))
            result += [blocks.diagonal, blocks.lower, blocks.upper, left]
    return tuple(result)
