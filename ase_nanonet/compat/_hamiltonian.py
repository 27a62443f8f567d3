"""The paper's Hamiltonian classes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .. import hamiltonian as engine
from .._checks import finite_array, require_memory, warn
from ..hamiltonian._block_form import cut_into_blocks
from ..params import Model
from . import _conversion, _registry
from ._conversion import RadialFunction


class Hamiltonian:
    """`xyz` is a path or XYZ text. `nn_distance` (Å) is the cutoff, or a list with one for each range.

    `sort_func(coords, **kwargs)` returns the new order of the sites. `so_coupling` is the p splitting in eV.
    Rows follow the sorted sites, and on each the order in which its orbitals were added.
    """

    def __init__(
        self,
        xyz: Any,
        nn_distance: float | list[float] = 2.39,
        *,
        sort_func: Callable[..., ArrayLike] | None = None,
        so_coupling: float = 0.0,
        radial_dep: RadialFunction = None,
        left_lead: Any = None,
        right_lead: Any = None,
    ) -> None:
        self._species, self._positions = _conversion.read_sites(xyz)
        if sort_func is not None:
            order = np.asarray(sort_func(self._positions.copy(), left_lead=left_lead, right_lead=right_lead))
            if not np.array_equal(np.sort(order), np.arange(len(self._species))):
                raise ValueError("sort_func must return every site's index once.")
            self._species, self._positions = [self._species[index] for index in order], self._positions[order]
        self._symbols = _conversion.stand_ins(self._species)
        self._bases = {name: _registry.basis_set(name, _registry.Orbitals.orbital_sets) for name in self._symbols}
        self._nn_distance, self._so_coupling, self._radial_dep = nn_distance, so_coupling, radial_dep
        self._cell = np.zeros((3, 3))
        self._model: Model | None = None
        self._built: engine.Hamiltonian | None = None

    @property
    def basis_size(self) -> int:
        return sum(len(self._bases[name]) for name in self._species)

    @property
    def num_of_nodes(self) -> int:
        return len(self._species)

    def initialize(self, int_radial_dep: RadialFunction = None, radial_dep: RadialFunction = None) -> "Hamiltonian":
        """Read the tables as they are now, and return self.

        Both functions take a bond's vector. The first gives the number of its table, or None for no hopping;
        the second gives a factor on its integrals.
        """
        ranges = _conversion.neighbour_ranges(self._nn_distance, int_radial_dep)
        scale = radial_dep or self._radial_dep
        self._model = _conversion.make_model(
            self._bases, self._symbols, _registry.parameters, ranges, scale, self._so_coupling
        )
        self._built = None
        return self

    def set_periodic_bc(self, primitive_cell: ArrayLike) -> None:
        """One, two or three cell vectors, in Å."""
        self._cell, self._built = _conversion.padded_cell(primitive_cell), None

    def to_atoms(self) -> Atoms:
        """The sorted sites. A label that is no element becomes X; further ones become Og, Ts and so on."""
        symbols = [self._symbols[name] for name in self._species]
        return Atoms(symbols, self._positions, cell=self._cell, pbc=self._cell.any(axis=1))

    def to_model(self) -> Model:
        """The orbitals and tables, for the elements of `to_atoms`."""
        if self._model is None:
            raise ValueError("Call initialize() first.")
        return self._model

    def _build(self, atoms: Atoms) -> engine.Hamiltonian:
        built = engine.Hamiltonian(atoms, self.to_model(), zeeman=_conversion.is_spinful(self._bases))
        names = {symbol: name for name, symbol in self._symbols.items()}
        for pair in {pair for pair, _, _ in built._structure.groups(built.model._hoppings)}:
            if not any(table.integrals for table in built.model._hoppings[pair]):
                key = f"PARAMS_{names[pair[0]]}_{names[pair[1]]}".upper()
                warn(f"Some pairs lie within nn_distance, but {key} gives them no integrals, so they do not couple.")
        return built

    @property
    def _engine(self) -> engine.Hamiltonian:
        if self._built is None:
            self._built = self._build(self.to_atoms())
        return self._built

    @property
    def _rows(self) -> np.ndarray:
        """The engine's row for each of ours."""
        built = self._engine
        within = {
            name: np.array(
                [
                    built._spins * built.model.orbitals(symbol).index(orbital) + spin
                    for orbital, spin, _ in self._bases[name]
                ],
                int,
            )
            for name, symbol in self._symbols.items()
        }
        return np.concatenate([start + within[name] for start, name in zip(built._offsets, self._species)])

    def _in_our_order(self, matrix: Any) -> Any:
        rows = self._rows
        return matrix[rows][:, rows].astype(complex)

    def _stored(self, matrix: Any) -> Any:
        require_memory(16.0 * self.basis_size**2, f"A dense matrix of {self.basis_size} orbitals", "Use HamiltonianSp.")
        return matrix.toarray()

    @property
    def h_matrix(self) -> Any:
        """H of the cell alone."""
        return self._stored(self._in_our_order(self._engine._h.home))

    def _solve(self, built: engine.Hamiltonian, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return built.eigenstates(k)

    def diagonalize(self) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues, and eigenvectors as columns, of the cell alone."""
        isolated = self.to_atoms()
        isolated.pbc = False
        values, vectors = self._solve(self._build(isolated) if self._cell.any() else self._engine, np.zeros(3))
        return values, vectors[self._rows].astype(complex)

    def diagonalize_periodic_bc(self, k_vector: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The same at a Cartesian wave vector, in 1/Å."""
        if not self._cell.any():
            raise ValueError("Call set_periodic_bc() first.")
        values, vectors = self._solve(self._engine, self._cell @ finite_array(k_vector, "k_vector") / (2 * np.pi))
        return values, vectors[self._rows].astype(complex)

    def _wire(self) -> tuple[Any, Any]:
        """Sparse H of the cell, and its hopping to the next one."""
        matrix = self._engine._h
        if self._cell.any(axis=1).sum() != 1:
            raise ValueError("Couplings to the left and right need one cell vector: call set_periodic_bc([vector]).")
        if np.abs(matrix.shifts).max(initial=0) > 1:
            raise ValueError(
                "The hopping reaches past the next cell. Use a longer cell, or ase_nanonet.transport.Device."
            )
        return self._in_our_order(matrix.home), self._in_our_order(next(iter(matrix.forward.values()), 0 * matrix.home))

    def get_hamiltonians(self) -> tuple[Any, Any, Any]:
        """H[n, n - 1], H[n, n] and H[n, n + 1] of a wire."""
        own, onward = self._wire()
        return self._stored(onward.conj().T), self._stored(own), self._stored(onward)

    def get_hamiltonians_block_tridiagonal(
        self, optimized: bool = True
    ) -> tuple[list[np.ndarray], list[np.ndarray], list[np.ndarray], list[int]]:
        """The lower, diagonal and upper blocks of a wire's cell, and their sizes.

        The lower and the upper list each end with the block that joins one cell to the next.
        """
        own, onward = self._wire()
        rows, columns = onward.nonzero()
        size = own.shape[0]
        sizes = engine.block_sizes(
            own, columns.max(initial=0) + 1, size - rows.min(initial=size - 1), "optimal" if optimized else "greedy"
        )
        blocks = cut_into_blocks(own, np.arange(size), np.array(sizes))
        joint = onward[size - sizes[-1] :, : sizes[0]].toarray()
        return [*blocks.lower, joint.conj().T], blocks.diagonal, [*blocks.upper, joint], sizes


class HamiltonianSp(Hamiltonian):
    """With sparse matrices. Diagonalising gives the `num_eigs` states nearest the energy `sigma`."""

    def __init__(
        self,
        xyz: Any,
        nn_distance: float | list[float] = 2.39,
        *,
        sigma: float = 1.1,
        num_eigs: int = 14,
        **kwargs: Any,
    ) -> None:
        super().__init__(xyz, nn_distance, **kwargs)
        self.sigma, self.num_eigs = sigma, num_eigs

    def _stored(self, matrix: Any) -> Any:
        return matrix.tocsr()

    def _solve(self, built: engine.Hamiltonian, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return built.states_near(self.sigma, min(self.num_eigs, built.size), k)
