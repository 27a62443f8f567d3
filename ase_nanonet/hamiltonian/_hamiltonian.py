"""The Hamiltonian class."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, identity

from .._checks import finite_array, finite_number, require_memory, whole_number
from .._text import PathLike
from ..parallel._checkpoint import fingerprint
from ..parallel._cores import one_blas_thread
from ..parallel._spread import spread
from ..params._model import Model, ModelLike
from . import _eigensolvers
from ._assembly import Assembler
from ._block_form import BlockTridiagonal, cut_into_blocks
from ._kpm import KPMResult
from ._kpm_sampling import sample_density
from ._kpoints import KPoints, as_points, parse_kpoints
from ._lattice_matrix import HOME, Shift
from ._magnetic import parse_field, periodic_gauge, zeeman_term
from ._model_choice import choose_model, model_identity, uses_spin_orbit
from ._orderings import Graph, Order, atom_edges, partition_atoms, rows_of
from ._structure import Potential, Structure, atom_indices, check_atoms, evaluate_potential, per_atom

_ENTRIES_AT_ONCE = 2**16
_USE_SPARSE = "Use the sparse methods: sparse, states_near, band_edges, kpm_dos."


class Basis(NamedTuple):
    """For each matrix row: its atom, its orbital's name, and its spin along z (±1, or 0 if spinless)."""

    atom: np.ndarray
    orbital: np.ndarray
    spin: np.ndarray


class Hamiltonian:
    """The tight-binding matrices of a structure as it is now, in eV, with rows in the order of its atoms.

    `model` is a shipped set's name, a path, a dict or a Model. None takes the attached calculator's, else
    the best shipped set; `self.model` shows the choice. `potential` (eV) is one energy per atom or a
    function of the (atoms, 3) positions. `spin_orbit=None` is on if the model has it. `field` is in tesla;
    `zeeman` is True (g = 2) or a g factor.

    k is fractional and defaults to Gamma: H(k) = sum over R of H(R) exp(2 pi i k.R).
    """

    def __init__(
        self,
        atoms: Atoms,
        model: ModelLike = None,
        *,
        potential: Potential = None,
        spin_orbit: bool | None = None,
        field: ArrayLike | None = None,
        zeeman: bool | float = False,
    ) -> None:
        check_atoms(atoms)
        self.model: Model = choose_model(model, [atoms])
        self._potential = evaluate_potential(potential, atoms.positions)
        self._structure = structure = Structure(atoms, self.model)
        structure.warn_of_doubts()
        self._field = parse_field(field)
        self._zeeman = zeeman_term(self._field, zeeman)
        self.spin_orbit: bool = uses_spin_orbit(spin_orbit, self.model, structure.elements)
        gauge = periodic_gauge(self._field, structure.cell[structure.coupled_axes()]) if self._field.any() else None
        assembler = Assembler(structure, self.spin_orbit, self._zeeman, gauge)
        self._offsets = assembler.offsets
        self._spins = assembler.spins
        self._h, self._s = assembler.hamiltonian(self._potential), assembler.overlap()

    @property
    def size(self) -> int:
        """The number of rows, which is the number of bands."""
        return self._h.size

    @property
    def spinful(self) -> bool:
        """Whether spin is part of the basis. If not, each level holds two electrons."""
        return self._spins == 2

    @property
    def orthogonal(self) -> bool:
        return self._s is None

    @property
    def atoms(self) -> Atoms:
        """A copy of the structure."""
        structure = self._structure
        return Atoms(structure.numbers, structure.positions, cell=structure.cell, pbc=structure.pbc)

    @property
    def basis(self) -> Basis:
        """The map from rows to atoms and orbitals."""
        atom, rows = self._atom_of_row, np.arange(self.size)
        within = (rows - self._offsets[atom]) // self._spins
        orbital = np.empty(self.size, "U10")
        symbols = np.array(self.atoms.get_chemical_symbols())[atom]
        for symbol in self._structure.elements:
            orbital[symbols == symbol] = np.array(self.model.orbitals(symbol), "U10")[within[symbols == symbol]]
        return Basis(atom.copy(), orbital, (1 - 2 * (rows % 2)) * self.spinful)

    @cached_property
    def _atom_of_row(self) -> np.ndarray:
        return np.repeat(np.arange(len(self._offsets) - 1), np.diff(self._offsets))

    @cached_property
    def _identity(self) -> str:
        structure = self._structure
        geometry = (structure.numbers, structure.positions, structure.cell, structure.pbc)
        zeeman = None if self._zeeman is None else self._zeeman.view(float)
        return fingerprint(geometry, model_identity(self.model), self._potential, self.spin_orbit, self._field, zeeman)

    def sparse(self, k: ArrayLike | None = None) -> csr_matrix:
        """H(k), real where it can be."""
        return self._h.sparse(_one_point(k))

    def dense(self, k: ArrayLike | None = None) -> np.ndarray:
        require_memory(16.0 * self.size**2, f"A dense matrix of {self.size} orbitals", _USE_SPARSE)
        return self._h.dense(_one_point(k)[None])[0]

    def overlap(self, k: ArrayLike | None = None) -> csr_matrix:
        """S(k), sparse; the identity for an orthogonal model."""
        return identity(self.size, format="csr") if self._s is None else self._s.sparse(_one_point(k))

    def couplings(self) -> dict[Shift, csr_matrix]:
        """H(R) by lattice vector R, (0, 0, 0) included. Rows are at home and columns in cell R."""
        return self._h.blocks()

    def overlap_couplings(self) -> dict[Shift, csr_matrix]:
        """S(R), as `couplings` gives H(R)."""
        return {HOME: self.overlap()} if self._s is None else self._s.blocks()

    def block_tridiagonal(
        self,
        k: ArrayLike | None = None,
        *,
        order: Order = "auto",
        method: str = "optimal",
        left: Sequence[int] | None = None,
        right: Sequence[int] | None = None,
    ) -> BlockTridiagonal:
        """H in thin blocks, with the atoms `left` in the first block and `right` in the last.

        With no `k` it is the home cell's H(R = 0), and a wire's ends default to the atoms that couple to
        the cells before and after. With `k` it is H(k). `order` is "auto", "lexicographic", "projection",
        "capacitance", "rcm", "bisection", "layers", a direction, a function of the positions that returns
        indices or sort keys, or None for the atoms' own order. `method` is as in `block_sizes`.
        """
        if np.isscalar(left) or np.isscalar(right):
            raise ValueError("`left` and `right` list atoms, such as [0, 1]. For least block sizes, use block_sizes.")
        parts = [matrix for matrix in (self._h, self._s) if matrix is not None]
        matrices = [matrix.home if k is None else matrix.sparse(_one_point(k)) for matrix in parts]
        counts = np.diff(self._offsets)
        ends = [atom_indices([] if end is None else end, len(counts)) for end in (left, right)]
        if k is None and left is None and right is None and self._structure.pbc.sum() == 1 and self._h.forward:
            onward = np.hstack([block.nonzero() for matrix in parts for block in matrix.forward.values()])
            ends = [np.unique(self._atom_of_row[rows]) for rows in onward[::-1]]
        nodes, positions = np.flatnonzero(counts), self._structure.positions
        edges = atom_edges(matrices, self._atom_of_row, len(counts))[nodes][:, nodes]
        graph = Graph(edges, counts[nodes], positions[nodes], *(np.flatnonzero(np.isin(nodes, end)) for end in ends))
        partition = partition_atoms(graph, order, method, nodes, positions)
        rows = rows_of(nodes[partition.order], self._offsets)
        overlap = None if self._s is None else cut_into_blocks(matrices[1], rows, partition.sizes)
        return cut_into_blocks(matrices[0], rows, partition.sizes, overlap)

    def eigenvalues(self, kpts: Any = None, *, checkpoint: PathLike | None = None) -> np.ndarray:
        """Rising eigenvalues in eV, shape (k-points, bands). `kpts` is a list of points or a BandPath."""
        points = as_points(kpts)
        require_memory(16.0 * len(points) * self.size, f"A table of {len(points)} k-points", "Use fewer.")
        return np.concatenate(self._map_k(points, lambda k: self._solve(k, False)[0], "bands", checkpoint))

    def eigenstates(self, k: ArrayLike | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues (bands,) and eigenvectors as columns (rows, bands), with c^H S c = 1."""
        values, vectors = self._solve(_one_point(k)[None], True)
        return values[0], vectors[0]

    def _solve(self, points: np.ndarray, vectors: bool) -> tuple[np.ndarray, Any]:
        self._require_dense(5 if vectors else 2)
        return _eigensolvers.diagonalise(self._h.dense(points), self._s.dense(points) if self._s else None, vectors)

    def _require_dense(self, copies: int) -> float:
        size = 16.0 * self.size**2 * (copies + (0 if self.orthogonal else 2))
        require_memory(size, f"Diagonalising a dense matrix of {self.size} orbitals", _USE_SPARSE)
        return size

    def _map_k(self, points: np.ndarray, task: Any, label: str, checkpoint: PathLike | None = None) -> list[Any]:
        """`task` on batches of the points, which are large enough to hide Python's overhead."""
        step = max(1, _ENTRIES_AT_ONCE // self.size**2)
        if len(points) == 1 and checkpoint is None:  # nothing to share out, so BLAS keeps its threads
            return [task(points)]
        return spread(
            lambda batch: task(points[batch * step : (batch + 1) * step]),
            -(-len(points) // step),
            label=label,
            identity=lambda: fingerprint(label, self._identity, points, step),
            seconds=step * (1e-10 * self.size**3 + 4e-8 * self.size**2),
            memory=2 * self._require_dense(2),
            checkpoint=checkpoint,
        )

    def _populations(self, k: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Mulliken's share of each state in each row; shaped like `vectors`."""
        return (vectors.conj() * (vectors if self._s is None else self._s.sparse(k) @ vectors)).real

    def weights(self, vectors: ArrayLike, k: ArrayLike | None = None) -> np.ndarray:
        """Mulliken weights of states on the atoms: (rows,) gives (atoms,), and (rows, n) gives (n, atoms)."""
        states = np.asarray(vectors)
        if states.shape[:1] != (self.size,):
            raise ValueError(f"States must be columns of {self.size} rows, not an array of shape {states.shape}.")
        rows = np.arange(self.size)
        to_atoms = csr_matrix((np.ones(self.size), (self._atom_of_row, rows)), (len(self._offsets) - 1, self.size))
        return (to_atoms @ self._populations(_one_point(k), states)).T

    def _sparse_pair(self, k: ArrayLike | None) -> tuple[Any, Any]:
        h, s = self.sparse(k), None if self._s is None else self.overlap(k)
        if self.size > 20_000:
            counts = np.diff(self._offsets)
            edges = atom_edges([h], self._atom_of_row, len(counts))
            require_memory(
                5.0 * h.dtype.itemsize * _eigensolvers.factor_entries(edges, counts).sum(),
                f"The sparse factorisation of {self.size} orbitals",
                "Use kpm_dos, or spin_orbit=False.",
            )
        if s is not None:
            _eigensolvers.require_positive_definite(s)
        return h, s

    @one_blas_thread()
    def states_near(self, energy: float, count: int = 6, k: ArrayLike | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The `count` states nearest `energy` (eV), as `eigenstates` gives them, by a sparse solver."""
        energy, count = finite_number(energy, "The energy"), whole_number(count, "The number of states")
        if count > self.size:
            raise ValueError(f"{count} states were asked for, but there are only {self.size}.")
        if not _eigensolvers.is_small(self.size, count):
            require_memory(100.0 * self.size * count, f"A search for {count} states", "Ask for fewer.")
            return _eigensolvers.ShiftInvert(*self._sparse_pair(k), energy).states(count)
        values, vectors = self.eigenstates(k)
        nearest = np.sort(np.argsort(np.abs(values - energy), kind="stable")[:count])
        return values[nearest], vectors[:, nearest]

    def _valence(self) -> np.ndarray:
        """The electrons that each neutral atom brings."""
        structure = self._structure
        if missing := [s for s in structure.elements if s not in self.model._electrons and self.model.orbitals(s)]:
            raise ValueError(
                f"The model {self.model.name!r} does not say how many electrons {', '.join(missing)} has, so there "
                "is no Fermi level or energy. Add 'electrons' to it."
            )
        return per_atom(structure.numbers, lambda symbol: self.model._electrons.get(symbol, 0.0))

    def band_edges(self, k: ArrayLike | None = None, *, near: float = 0.5) -> tuple[float, float]:
        """The highest filled and lowest empty level at one k-point, in eV, by a sparse solver.

        The levels are counted, so `near`, a guess of an energy in the gap, only saves time. A partly
        filled level is both edges.
        """
        levels = self._valence().sum() * self._spins / 2
        filled = int(np.ceil(levels - 1e-9))
        if not 0 < filled < self.size:
            raise ValueError("There are no band edges: the levels are all empty or all filled.")
        if _eigensolvers.is_small(self.size, 1):
            top, bottom = self.eigenvalues(k)[0, filled - 1 : filled + 1]
        else:
            top, bottom = _eigensolvers.levels_at_filling(*self._sparse_pair(k), filled, finite_number(near, "near"))
        return float(top), float(bottom if filled - levels < 1e-9 else top)

    def kpm_dos(
        self, energies: ArrayLike, *, width: float = 0.05, vectors: int = 16, kpts: Any = None, seed: int = 0
    ) -> KPMResult:
        """The DOS by the kernel polynomial method, from `vectors` random vectors; shaped like `energies`."""
        return self._kpm(energies, width, vectors, kpts, seed, local=False, atoms=None)

    def kpm_ldos(
        self,
        energies: ArrayLike,
        atoms: Sequence[int] | None = None,
        *,
        width: float = 0.05,
        vectors: int = 64,
        kpts: Any = None,
        seed: int = 0,
    ) -> KPMResult:
        """The LDOS, shape (energies, atoms): with no noise on listed `atoms`, or on all from random vectors."""
        chosen = None if atoms is None else atom_indices(atoms, len(self._offsets) - 1)
        return self._kpm(energies, width, vectors, kpts, seed, local=True, atoms=chosen)

    def _kpm(
        self, energies: ArrayLike, width: float, vectors: int, kpts: Any, seed: int, local: bool, atoms: Any
    ) -> KPMResult:
        if self._s is not None:
            raise ValueError("The kernel polynomial method needs an orthogonal model, and this one has overlaps.")
        points: KPoints = parse_kpoints([[0, 0, 0]] if kpts is None else kpts, self.atoms)
        return sample_density(
            self._h,
            self._offsets,
            points,
            finite_array(energies, "The energies"),
            width=finite_number(width, "width", positive=True),
            vectors=whole_number(vectors, "The number of random vectors", least=2),
            seed=whole_number(seed, "seed", least=0),
            degeneracy=2 / self._spins,
            local=local,
            atoms=atoms,
            identity=lambda: self._identity,
        )

    def __repr__(self) -> str:
        return f"<Hamiltonian of {len(self._offsets) - 1} atoms, {self.size} rows, model {self.model.name!r}>"


def _one_point(k: ArrayLike | None) -> np.ndarray:
    points = as_points(k)
    if len(points) > 1:
        raise ValueError(f"k must be one point of three fractional coordinates, not {len(points)} points.")
    return points[0]
