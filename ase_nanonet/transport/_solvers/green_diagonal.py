"""The diagonal of the Green's function, for the LDOS at complex energy and for the density."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._green.rgf import BlockRow, Blocks, invert_blocks, invert_rows, round_trips
from .compiled_green import compiled_entries
from .layers import Layers
from .problem import Problem

_CLEAR_OF_LEVELS = 1e-6  # eV above the real axis; from there on no pivot can be singular


def green_blocks(problem: Problem, energy: complex, sigma: np.ndarray | float = 0.0) -> Blocks:
    """G in 1/eV on and beside the diagonal, in the order of the layers. `sigma` (eV) is a self-energy on each row."""
    problem.plan.require_green_memory()
    # With a real H and real leads the matrix is symmetric.
    is_symmetric = problem.matrices.layers.dtype == float and all(each.cell.real for each in problem.leads.cells)
    return invert_rows(
        block_rows(problem, complex(energy), sigma),
        is_symmetric=is_symmetric,
        with_upper=problem.operator.s is not None,
        may_be_singular=energy.imag < _CLEAR_OF_LEVELS,
    )[0]


def block_rows(problem: Problem, energy: complex, sigma: np.ndarray | float) -> Iterator[BlockRow]:
    """Of E S - H - Sigma."""
    layers, leads = problem.matrices.layers, problem.leads
    on_rows = np.split(np.broadcast_to(sigma, layers.rows.shape)[layers.rows], layers.starts[1:-1])
    on_contacts, last = leads.self_energies_on_contacts(energy), len(layers.sizes) - 1
    for b in range(last + 1):
        own, upper, lower = layers.blocks(b, energy, problem.operator.potential)
        own = np.negative(own, dtype=complex)
        np.einsum("ii->i", own)[:] -= on_rows[b]
        for lead, (contact, of_lead) in enumerate(zip(leads.contacts, on_contacts)):
            if b == (last if lead else 0):
                places = layers.place[contact.rows] - layers.starts[b]
                own[np.ix_(places, places)] -= of_lead
        yield own, -upper, -lower


def green_diagonal(problem: Problem, energy: complex, sigma: np.ndarray | float) -> np.ndarray:
    """The diagonal of (G S + S G) / 2."""
    overlap = problem.operator.s
    if (entries := compiled_entries(problem, complex(energy), sigma, overlap)) is None:
        return symmetrised_diagonal(problem, green_blocks(problem, energy, sigma))
    if overlap is None:
        return entries
    halves = sparse.csr_matrix((entries * overlap.data.conj() / 2, overlap.indices, overlap.indptr), overlap.shape)
    return np.asarray(halves.sum(axis=1).T + halves.sum(axis=0)).ravel()


def symmetrised_diagonal(problem: Problem, green: Blocks) -> np.ndarray:
    """The same for any matrix that is given in the blocks of the layers."""
    layers = problem.matrices.layers
    values = (
        [each.diagonal() for each in green.diagonal] if problem.operator.s is None else _with_overlap(green, layers)
    )
    return np.concatenate(values)[layers.place]


def green_round_trips(problem: Problem, energy: complex, groups: np.ndarray) -> np.ndarray:
    """See `round_trips`. The energy lies well above the real axis, and `groups` is on the rows of H."""
    problem.plan.require_green_memory()
    diagonal, upper, lower = map(list, zip(*block_rows(problem, energy, 0.0)))
    retarded, connected = invert_blocks(matrix := Blocks(diagonal, upper[:-1], lower[:-1]))
    return round_trips(matrix, connected, retarded, groups[:, problem.matrices.layers.rows])


def _with_overlap(green: Blocks, layers: Layers) -> list[np.ndarray]:
    values = [np.zeros(len(block), complex) for block in green.diagonal]
    for b, block in enumerate(green.diagonal):
        own, onward = layers.overlap(b)
        values[b] += (block * own.T + block.T * own).sum(axis=1) / 2
        if onward.size:
            shared = (green.upper[b] * onward.conj() + green.lower[b].T * onward) / 2
            values[b] += shared.sum(axis=1)
            values[b + 1] += shared.sum(axis=0)
    return values
