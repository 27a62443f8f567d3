"""The recursive Green's function in the compiled kernel, for energies above the real axis."""

import numpy as np
from scipy import sparse

from ..._core.compiled import has_kernel
from .front_trees import as_arrays, as_indices
from .problem import Problem, RegionMatrices

_LARGEST_BLOCK = 600  # rows; on larger ones the BLAS makes better use of the caches
_LEAST_HEIGHT = 1e-4  # eV; nearer to the real axis the kernel would mostly give up, since it swaps no rows


class _Chain:
    """A region's matrices in its thinnest blocks, as the kernel takes them."""

    def __init__(self, matrices: RegionMatrices) -> None:
        rows, starts = as_indices(matrices.plan.rows), as_indices(np.append(0, np.cumsum(matrices.plan.sizes)))
        places = np.empty_like(rows)
        places[rows] = np.arange(len(rows))
        self.blocks = rows, starts, places
        # The kernel would write outside a block if a lead reached across two.
        assert all(len(set(starts.searchsorted(places[own], "right"))) < 2 for own, _ in matrices.leads.contacts)
        self.h, self.s = as_arrays(matrices.h), None if matrices.s is None else as_arrays(matrices.s)
        self.is_real = all(each is None or each[3] == 1 for each in (self.h, self.s))


def is_compiled(problem: Problem) -> bool:
    """Whether the kernel takes this problem, at an energy that is clear of the real axis."""
    sizes = [each.nnz for each in (problem.matrices.h, problem.matrices.s) if each is not None]
    return has_kernel() and problem.plan.sizes.max() <= _LARGEST_BLOCK and sum(sizes) <= np.iinfo(np.intc).max


def compiled_entries(
    problem: Problem, energy: complex, sigma: np.ndarray | float, wanted: sparse.csr_matrix | None
) -> np.ndarray | None:
    """G in 1/eV on the entries of `wanted`, or else on the diagonal; None if the kernel does not serve.

    Only with overlaps may those entries join two blocks. `sigma` (eV) is a self-energy on each row.
    """
    if energy.imag < _LEAST_HEIGHT or not is_compiled(problem):
        return None
    from ..._core._kernel import invert_chain

    problem.plan.require_green_memory()
    chain, leads, potential = (
        problem.matrices.memo.of(_Chain, problem.matrices),
        problem.leads,
        problem.operator.potential,
    )
    terms = [((*chain.h, -1.0), 0.0)] + ([] if chain.s is None else [((*chain.s, energy.real), energy.imag)])
    diagonal = (energy if chain.s is None else 0j) - potential - sigma
    patches = tuple(
        (as_indices(contact.rows), np.ascontiguousarray(-own, complex))
        for contact, own in zip(leads.contacts, leads.self_energies_on_contacts(energy))
    )
    every = np.arange(len(potential) + 1, dtype=np.intc)
    pattern = (every, every[:-1]) if wanted is None else (as_indices(wanted.indptr), as_indices(wanted.indices))
    result = np.zeros(len(pattern[1]), complex)
    matrix = chain.blocks, 1 if chain.is_real and chain.s is None else 2, tuple(terms), diagonal, patches
    is_symmetric = chain.is_real and all(each.cell.real for each in leads.cells)
    return result if invert_chain(*matrix, is_symmetric, pattern, chain.s is not None, result) else None
