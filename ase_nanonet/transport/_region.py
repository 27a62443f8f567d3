"""The scattering region: the user's atoms, then such cells of the leads as the contacts need."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._checks import warn
from ..hamiltonian._eigensolvers import require_positive_definite
from ..hamiltonian._kpoints import KPoints, parse_kpoints
from ..hamiltonian._lattice_matrix import LatticeMatrix
from ..hamiltonian._magnetic import gauge_change
from ..hamiltonian._orderings import Graph, Order, atom_edges, partition_atoms
from ..hamiltonian._structure import Structure, name_atom, per_atom
from ..parallel._cores import one_blas_thread
from ._cache import LeadCache
from ._dense import dagger, largest
from ._lattice import LeadLattice, Terms, across, is_parallel
from ._lead import Lead
from ._lead_cell import LeadCell
from ._placement import cutoff_table, place_leads
from ._plan import Plan
from ._sparse_solver import Contact
from ._system import Matrices, Terminal

_EQUAL = 1e-11  # eV
_KEPT_BYTES = 2**27  # of matrices at other k-points


class Region:
    """All that a device's potential does not change."""

    @one_blas_thread()
    def __init__(self, atoms: Atoms, leads: Sequence[Lead], terms: Terms, kpts: Any, order: Order, solver: str) -> None:
        self.terms, self.count = terms, len(atoms)
        self.lattices = [
            LeadLattice(lead.atoms, lead.direction, lead.potential, terms.model, f"Lead {index}")
            for index, lead in enumerate(leads)
        ]
        pbc, self.axes = self._periodicity(atoms)
        self.kpoints = self._kpoints(atoms, pbc, kpts)
        active = np.flatnonzero(per_atom(atoms.numbers, lambda symbol: len(terms.model.orbitals(symbol))))
        if not len(active):
            raise ValueError(f"The model {terms.model.name!r} gives no orbitals to the device's atoms.")
        numbers = np.concatenate([atoms.numbers, *(lattice.numbers for lattice in self.lattices)])
        self.placements = place_leads(atoms, active, self.lattices, cutoff_table(terms.model, numbers))
        self._cells = [lattice.matrices(terms, place.padding) for lattice, place in zip(self.lattices, self.placements)]
        self._assemble(atoms, pbc)
        self.cache = LeadCache()
        self._kept: dict[int, Matrices] = {}
        self.plan = self._plan(order, solver)

    def _periodicity(self, atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
        """The device's pbc without the axes along leads, and which of the rest it shares with the leads."""
        pbc, cell = atoms.pbc.copy(), atoms.cell.array
        sheet = max((lattice.transverse for lattice in self.lattices), key=len)
        shared = pbc & cell.any(axis=1) & (np.linalg.norm(across(cell, sheet), axis=1) < 1e-3)
        for axis in np.flatnonzero(pbc & ~shared):
            vector = across(cell[axis], sheet)
            pbc[axis] = vector.any() and not any(is_parallel(vector, lattice.normal) for lattice in self.lattices)
        for lattice in self.lattices:
            lattice.widen_to(cell[shared])
        return pbc, np.flatnonzero(shared)

    def _kpoints(self, atoms: Atoms, pbc: np.ndarray, kpts: Any) -> KPoints:
        if kpts is None and len(self.axes):
            example = tuple(24 if axis in self.axes else 1 for axis in range(3))
            raise ValueError(
                f"The device and its leads are periodic across the transport direction, along axis "
                f"{' and '.join(map(str, self.axes))}, so the transmission depends on k. Give kpts, such as {example}; "
                "kpts=(1, 1, 1) is Gamma alone. For a ribbon or a wire, turn pbc off there."
            )
        return parse_kpoints((1, 1, 1) if kpts is None else kpts, Atoms(cell=atoms.cell, pbc=pbc))

    def _assemble(self, atoms: Atoms, pbc: np.ndarray) -> None:
        """Build the device with each lead's first principal cell, then drop the cells that are not needed."""
        parts = [Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=pbc)]
        parts[0].new_array("potential", np.zeros(len(atoms)))
        for lattice, place in zip(self.lattices, self.placements):
            parts += [lattice.sites(0, place.padding), lattice.sites(place.padding, lattice.cells)]
        whole = parts[0].copy()
        for part in parts[1:]:
            whole += part
        sizes = [len(part) for part in parts]
        bounds, owners = np.cumsum([0, *sizes]), np.repeat((np.arange(len(parts)) - 1) // 2, sizes)

        def name(index: int) -> str:
            if owners[index] < 0:
                return name_atom(whole.numbers, index)
            return f"the {whole[index].symbol} of lead {owners[index]} at {whole.positions[index].round(2).tolist()}"

        structure = Structure(whole, self.terms.model, name)
        structure.warn_of_doubts()
        if stray := np.setdiff1d(np.flatnonzero(structure.coupled_axes()), self.axes).tolist():
            raise ValueError(
                f"The device bonds to its own image along axis {stray[0]}, but its leads do not. "
                "Turn pbc off there, or make the leads periodic too."
            )
        assembler, self._gauge = self.terms.assembler(structure, atoms.cell.array[self.axes])
        h, s = assembler.hamiltonian(whole.arrays["potential"]), assembler.overlap()
        self.spins, offsets = assembler.spins, assembler.offsets
        cells = [np.arange(offsets[first], offsets[last]) for first, last in zip(bounds[2::2], bounds[3::2])]

        self._first_solvers = self._solvers(0)
        simple = s is None and self._gauge is None and not len(self.axes)
        kept, direct = np.ones(len(whole), bool), {}
        for lead, (rows, place) in enumerate(zip(cells, self.placements)):
            if simple and not place.padding and not place.touches_lead:
                cell, side, _ = self._first_solvers[lead]
                if contact := _direct_contact(h.home[rows][:, : offsets[self.count]], cell.inward(side)):
                    direct[lead] = contact
                    kept[bounds[2 * lead + 2] : bounds[2 * lead + 3]] = False
        kept_rows = np.repeat(kept, np.diff(offsets))
        if direct:
            h = LatticeMatrix(_submatrix(h.home, kept_rows), {})
        self._h, self._s, self._direct = h, s, direct
        self.cell_rows = [np.cumsum(kept_rows)[rows] - 1 for rows in cells]
        self.atoms, self.owners = (whole if kept.all() else whole[kept]), owners[kept]
        self.offsets = np.concatenate([[0], np.cumsum(np.diff(offsets)[kept])])
        self.atom_of_row = np.repeat(np.arange(len(self.owners)), np.diff(self.offsets))
        self.size = len(self.atom_of_row)

    def _solvers(self, index: int) -> list[tuple[LeadCell, int, Any]]:
        """For each lead at k-point `index`: (cell, side, cache key), shared by leads with equal matrices."""
        solvers: list[tuple[LeadCell, int, Any]] = []
        for lead, matrices in enumerate(self._cells):
            h0, h1, *overlaps = matrices.at(self.kpoints.points[index, self.axes])
            twins = (
                (cell, side, key)
                for cell, _, key in solvers
                for side in (0, 1)
                if not overlaps and _equal(cell.h0, h0) and _equal(dagger(cell.h1) if side else cell.h1, h1)
            )
            solvers.append(next(twins, None) or (LeadCell(h0, h1, *overlaps), 0, (index, lead)))
        return solvers

    def _plan(self, order: Order, solver: str) -> Plan:
        counts = np.diff(self.offsets)
        blocks = [block for matrix in (self._h, self._s) if matrix for block in (matrix.home, *matrix.forward.values())]
        edges = atom_edges(blocks, self.atom_of_row, len(counts))
        contacts = [np.unique(self.atom_of_row[self._contact_rows(lead)]) for lead in range(len(self.lattices))]
        components = connected_components(edges, directed=False)[1]
        self.reached = np.isin(components, components[np.concatenate(contacts)])
        for lead, contact in enumerate(contacts[1:], 1):
            if not np.isin(components[contact], components[contacts[0]]).any():
                warn(
                    f"There is no path of bonds through the device between lead 0 and lead {lead}, so their "
                    "transmission is zero. Look for a gap wider than the cutoff."
                )
        nodes, positions = np.flatnonzero(counts), self.atoms.positions
        contacts = [np.searchsorted(nodes, contact) for contact in contacts]
        others = np.unique(np.concatenate([contacts[0][:0], *contacts[1:]]))
        if len(nodes) < len(counts):
            edges = edges[nodes][:, nodes]
        graph = Graph(edges, counts[nodes], positions[nodes], contacts[0], others)
        partition = partition_atoms(graph, order, "optimal", nodes, positions)
        is_complex = self._h.dtype == complex or bool(self.kpoints.points[:, self.axes].any())
        offsets = np.append(self.offsets[nodes], self.size)
        return Plan(graph, partition, offsets, contacts, solver=solver, spins=self.spins, is_complex=is_complex)

    def _contact_rows(self, lead: int) -> np.ndarray:
        """The rows that the lead couples to, at any k."""
        if lead in self._direct:
            return self._direct[lead].rows
        cell = self._cells[lead]
        outward = [block for matrix in cell[:2] if matrix for shift, block in matrix.forward.items() if shift[0]]
        return self.cell_rows[lead][np.unique(np.concatenate([block.nonzero()[0] for block in outward]))]

    def _contact(self, lead: int, cell: LeadCell, side: int) -> Contact:
        if lead in self._direct:
            return self._direct[lead]
        rows = self._contact_rows(lead)
        factor, own = cell.outward(side)[rows - self.cell_rows[lead][0]], self._cells[lead].gauge
        if self._gauge is not None and own is not None:
            factor = factor * gauge_change(own, self._gauge, self.atoms.positions[self.atom_of_row[rows]])[:, None]
        return Contact(rows, factor)

    @one_blas_thread()
    def matrices(self, index: int) -> Matrices:
        """At k-point `index`."""
        if (found := self._kept.get(index)) is not None:
            return found
        k = self.kpoints.points[index]
        solvers = self._solvers(index) if index else self._first_solvers
        h = self._h.sparse(k) if self._h.forward else self._h.home
        s = self._s.sparse(k) if self._s else None
        if s is not None:
            require_positive_definite(s)
        terminals = [
            Terminal(cell, side, key, self._contact(lead, cell, side)) for lead, (cell, side, key) in enumerate(solvers)
        ]
        if not all(terminal.cell.real for terminal in terminals) or self._gauge is not None:
            h = h.astype(complex, copy=False)
        found = Matrices(h, s, terminals, self.plan, self.cache)
        size = 100 * h.nnz + sum(8 * terminal.cell.h0.nbytes for terminal in terminals) + 20_000
        if size * len(self._kept) > _KEPT_BYTES:
            self._kept.popitem()
        self._kept[index] = found
        return found

    def to_atoms(self, values: np.ndarray) -> np.ndarray:
        """Sum the last axis, over rows, onto the user's atoms."""
        flat = np.reshape(values, (-1, self.size))
        sums = [np.bincount(self.atom_of_row, row, len(self.owners))[: self.count] for row in flat]
        return np.reshape(sums, values.shape[:-1] + (self.count,))


def _equal(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and largest(a - b) < _EQUAL


def _direct_contact(coupling: Any, inward: np.ndarray) -> Contact | None:
    """Write the hopping from the device to the lead as `inward` factor^H, as a clean end of the lattice allows."""
    rows = np.unique(coupling.nonzero()[1])
    block = coupling[:, rows].toarray()
    support = inward.any(axis=1)
    factor = np.linalg.lstsq(inward[support], block[support], rcond=None)[0]
    fits = len(rows) and _equal(inward @ factor, block) and largest(factor) < 1e3
    return Contact(rows, dagger(factor)) if fits else None


def _submatrix(matrix: sparse.csr_matrix, kept: np.ndarray) -> sparse.csr_matrix:
    count = int(kept.sum())
    return matrix[:count, :count] if kept[:count].all() else matrix[kept][:, kept]
