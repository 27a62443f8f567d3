"""The currents through the bonds of a solved state, from G^n between their atoms."""

from functools import partial

import numpy as np
from scipy import sparse

from .._green.rgf import Blocks
from .._solvers.system import System
from .green import Green
from .grid import Bins
from .samples import SelfEnergies
from .state import State

_NUMBERS_AT_ONCE = 2**23  # of G^n, from all the energies in hand


def bond_flows(state: State) -> sparse.csr_matrix:
    """From atom i to atom j, summed over the bins, in eV times the units of T. The emptiest lead counts as empty."""
    sampler, bins, region = state.model.sampler, state.bins, state.model.sampler.open_system.region
    lowest = bins.occupations.min(axis=1, keepdims=True)
    sources, occupations = state.sources() - lowest * state.used.widths, bins.occupations - lowest
    total = sparse.csr_matrix((region.rows.size,) * 2)
    for k in sampler.points:
        system = sampler.evaluator.system(k.point)
        count = int(3 * (system.plan.blocks**2).sum() * len(lowest) // _NUMBERS_AT_ONCE) + 1
        moments = np.zeros((2, 1), complex)  # The integrals of G^n and of E G^n
        for some in np.array_split(np.arange(len(lowest)), min(count, len(lowest))):
            task = partial(_correlation, sources[some], occupations[some])
            part = Bins(*(each[some] for each in bins)), SelfEnergies(*(each[some] for each in state.used))
            found = sampler.at_point(task, k.point, *part)
            moments = moments + (bins.widths[some] * [np.ones(len(some)), bins.centres[some]]) @ np.array(found)
        h, s, _ = system.on_orbitals
        total = total - k.weight * _flows(system, h, moments[0])
        if s is not None:
            total = total + k.weight * _flows(system, s, moments[1])
    to_atoms = region.rows.summing_matrix[: region.count]
    flows = sparse.triu(to_atoms @ total @ to_atoms.T, 1)
    return sparse.csr_matrix(flows - flows.T)


def _flat(matrix: Blocks) -> np.ndarray:
    return np.concatenate([block.ravel() for part in matrix for block in part])


def _correlation(sources: np.ndarray, occupations: np.ndarray, _: System, green: Green, index: int) -> np.ndarray:
    return _flat(green.correlation(sources[index], occupations[index]))


def _as_sparse(system: System, flat: np.ndarray) -> sparse.csr_matrix:
    """The inverse of `_flat`, on the solver's rows."""
    layers = system.matrices.layers
    spans = np.split(layers.rows, layers.starts[1:-1])
    pairs = [*zip(spans, spans), *zip(spans, spans[1:]), *zip(spans[1:], spans)]
    rows = np.concatenate([np.repeat(first, len(second)) for first, second in pairs])
    columns = np.concatenate([np.tile(second, len(first)) for first, second in pairs])
    return sparse.csr_matrix((flat, (rows, columns)), (len(layers.rows),) * 2)


def _flows(system: System, matrix: sparse.csr_matrix, flat: np.ndarray) -> sparse.csr_matrix:
    """2 Im(M_ij G^n_ji) on the atoms' own orbitals."""
    correlation, (parts, whole_rows) = _as_sparse(system, flat), system.parts_and_whole_rows
    if not parts and np.array_equal(whole_rows, np.arange(len(whole_rows))):
        return 2 * sparse.csr_matrix(matrix.multiply(correlation.T)).imag
    basis = sparse.block_diag([*(vectors for _, vectors in parts), sparse.identity(len(whole_rows))], "csr")
    order = np.concatenate([*(rows for rows, _ in parts), whole_rows])
    basis, pieces = basis[np.argsort(order)], []
    for rows in [*(rows for rows, _ in parts), *np.array_split(whole_rows, len(whole_rows) // 500 + 1)]:
        strip = matrix[rows]
        others = np.unique(strip.indices)
        left, right = basis[others], basis[rows]
        on_left, on_right = np.unique(left.indices), np.unique(right.indices)
        inner = correlation[on_left][:, on_right].toarray() @ right[:, on_right].toarray().conj().T
        values = strip[:, others].multiply((left[:, on_left].toarray() @ inner).T).tocoo()
        pieces.append((2 * values.data.imag, rows[values.row], others[values.col]))
    data, first, second = map(np.concatenate, zip(*pieces))
    return sparse.csr_matrix((data, (first, second)), matrix.shape)
