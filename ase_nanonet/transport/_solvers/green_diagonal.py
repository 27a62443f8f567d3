"""The diagonal of the Green's function, for the LDOS at complex energy and for the density."""

import numpy as np
from scipy import sparse

from ..._core.dense import inverse
from .._leads.attached import AttachedLeads
from .interface import Operator
from .layers import Layers
from .rgf import Blocks, require_regular

_CLEAR_OF_LEVELS = 1e-6  # eV above the real axis
_SPARSE = 0.06  # A coupling with a smaller share of entries is multiplied as a sparse matrix.


def green_blocks(
    operator: Operator, layers: Layers, leads: AttachedLeads, energy: complex, absorption: np.ndarray | float
) -> Blocks:
    """G in 1/eV on and beside the diagonal, by the full recursion. `absorption` (eV) damps each row."""
    damping = np.split((1j * absorption * np.ones(len(layers.rows)))[layers.rows], layers.starts[1:-1])
    sigmas, last = leads.self_energies_on_contacts(energy), len(layers.sizes) - 1
    # With a real H and real leads the matrix is symmetric, which saves a third of the products.
    is_symmetric = layers.dtype == float and all(each.cell.real for each in leads.cells)
    connected, ahead, behind = [], [], []  # each g, g A(b, b + 1) and A(b + 1, b) g, for A = H + Sigma - E S
    update: np.ndarray | float = 0.0
    for b in range(last + 1):
        own, upper, lower = layers.blocks(b, complex(energy), operator.potential)
        own = np.subtract(own, update, dtype=complex)
        own[np.diag_indices(len(own))] -= damping[b]
        for lead, (contact, sigma) in enumerate(zip(leads.contacts, sigmas)):
            if b == (last if lead else 0):
                places = layers.place[contact.rows] - layers.starts[b]
                own[np.ix_(places, places)] += sigma
        connected.append(g := inverse(own))
        if energy.imag < _CLEAR_OF_LEVELS:
            require_regular(b, own, g)
        if b < last:
            if upper.size > 4000 and np.count_nonzero(upper) < _SPARSE * upper.size:
                upper, lower = sparse.csr_matrix(upper), sparse.csr_matrix(lower)
            behind.append(_product(lower, g))
            ahead.append(behind[-1].T if is_symmetric else _product(upper.T, g.T).T)
            update = _product(lower, ahead[-1])
    result = Blocks([-connected.pop()], [], [])
    while connected:
        onward, back, after = ahead.pop(), behind.pop(), result.diagonal[-1]
        result.lower.append(-(after @ back))
        if operator.s is not None:
            result.upper.append(result.lower[-1].T if is_symmetric else -onward @ after)
        result.diagonal.append(-connected.pop() - onward @ result.lower[-1])
    return Blocks(*(blocks[::-1] for blocks in result))


def _product(left: np.ndarray | sparse.spmatrix, right: np.ndarray) -> np.ndarray:
    """A real factor acts on the real and imaginary parts as they lie in memory, at half the cost."""
    return (left @ np.ascontiguousarray(right).view(left.dtype)).view(complex)


def green_diagonal(
    operator: Operator, layers: Layers, leads: AttachedLeads, energy: complex, absorption: np.ndarray | float
) -> np.ndarray:
    """The diagonal of (G S + S G) / 2."""
    green = green_blocks(operator, layers, leads, energy, absorption)
    values = [block.diagonal() for block in green.diagonal] if operator.s is None else _with_overlap(green, layers)
    return np.concatenate(values)[layers.place]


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
