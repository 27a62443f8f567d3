"""From a structure's bonds to sparse H(R) and S(R)."""

from collections import defaultdict
from typing import Any

import numpy as np
from ase.data import atomic_numbers
from scipy import sparse

from .._checks import require_memory
from ..params._tables import Range
from ._angular import spin_orbit_block
from ._lattice_matrix import HOME, LatticeMatrix, Shift, shift_groups
from ._magnetic import peierls_phases
from ._neighbours import Bonds, crosses_cell
from ._slater_koster import bond_blocks
from ._structure import Structure

_ENTRIES_AT_ONCE = 2**18  # keeps the work arrays in cache
_BYTES_PER_ENTRY = 60

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


class Assembler:
    """Builds the matrices of one structure. With spin, each orbital has an up and a down row, in that order."""

    def __init__(
        self, structure: Structure, spin_orbit: bool, zeeman: np.ndarray | None, gauge: np.ndarray | None
    ) -> None:
        self._structure, self._spin_orbit, self._zeeman, self._gauge = structure, spin_orbit, zeeman, gauge
        self.spins = 2 if spin_orbit or zeeman is not None else 1
        self.offsets = np.concatenate([[0], np.cumsum(self.spins * structure.orbital_counts)])
        self._size = int(self.offsets[-1])
        self._starts = self.offsets.astype(np.int32)

    def hamiltonian(self, potential: np.ndarray) -> LatticeMatrix:
        onsite = [self._onsite(symbol, potential) for symbol in self._structure.elements]
        return self._assemble(self._structure.model._hoppings, self._matrix(onsite))

    def overlap(self) -> LatticeMatrix | None:
        tables = self._structure.model._overlaps
        if not any(tables.values()):
            return None
        return self._assemble(tables, sparse.identity(self._size, format="csr"))

    def _onsite(self, symbol: str, potential: np.ndarray) -> Entries:
        species = self._structure.model._species[symbol]
        block = np.diag(np.repeat(species.energies, self.spins))
        if self._spin_orbit and species.splittings:
            block = block + spin_orbit_block(species)
        if self._zeeman is not None:
            block = block + np.kron(np.eye(len(species.orbitals)), self._zeeman)
        block = block if block.imag.any() else block.real
        rows, columns = np.nonzero((np.abs(block) > 1e-15) | np.eye(len(block), dtype=bool))
        atoms = np.flatnonzero(self._structure.numbers == atomic_numbers[symbol])
        values = block[rows, columns] + potential[atoms, None] * (rows == columns)
        starts = self._starts[atoms, None]
        return ((starts + rows.astype(np.int32)).ravel(), (starts + columns.astype(np.int32)).ravel(), values.ravel())

    def _assemble(self, tables: dict[tuple[str, str], list[Range]], onsite: Any) -> LatticeMatrix:
        species = self._structure.model._species
        groups = [group for group in self._structure.groups(tables) if group[1].integrals]
        widths = [len(species[a].orbitals) * len(species[b].orbitals) for (a, b), _, _ in groups]
        count = self.spins * sum(width * len(bonds.length) for width, (_, _, bonds) in zip(widths, groups))
        require_memory(_BYTES_PER_ENTRY * count, f"A sparse matrix of {2 * count:.2g} entries", "Use fewer atoms.")
        entries: dict[Shift, list[Entries]] = defaultdict(list)
        for width, ((a, b), table, group) in zip(widths, groups):
            step = _ENTRIES_AT_ONCE // width
            for start in range(0, len(group.length), step):
                bonds = Bonds(*(field[start : start + step] for field in group))
                blocks = bond_blocks(species[a], species[b], table, bonds.vector, bonds.length)
                if self._gauge is not None:
                    phases = peierls_phases(self._gauge, self._structure.positions[bonds.first], bonds.vector)
                    blocks = blocks * phases[:, None, None]
                self._file_by_cell(entries, bonds, blocks)
        half = self._matrix(entries.pop(HOME, []))
        mirrored = half.conj(copy=False).T.tocsr()
        half = half + onsite
        return LatticeMatrix(half + mirrored, {shift: self._matrix(entries[shift]) for shift in sorted(entries)})

    def _file_by_cell(self, entries: dict[Shift, list[Entries]], bonds: Bonds, blocks: np.ndarray) -> None:
        crossing = np.flatnonzero(crosses_cell(bonds.shift))
        for shift, members, backward in shift_groups(bonds.shift[crossing]) if len(crossing) else []:
            ahead, behind = crossing[members[~backward]], crossing[members[backward]]
            entries[shift].append(self._entries(bonds.first[ahead], bonds.second[ahead], blocks[ahead]))
            adjoints = blocks[behind].conj().swapaxes(1, 2)
            entries[shift].append(self._entries(bonds.second[behind], bonds.first[behind], adjoints))
        blocks[crossing] = 0
        entries[HOME].append(self._entries(bonds.first, bonds.second, blocks))

    def _entries(self, first: np.ndarray, second: np.ndarray, blocks: np.ndarray) -> Entries:
        kept = blocks != 0
        row_steps, column_steps = self.spins * np.indices(blocks.shape[1:], dtype=np.int32)
        rows = (self._starts[first][:, None, None] + row_steps)[kept]
        columns = (self._starts[second][:, None, None] + column_steps)[kept]
        if self.spins == 1:
            return rows, columns, blocks[kept]
        return (np.concatenate([rows, rows + 1]), np.concatenate([columns, columns + 1]), np.tile(blocks[kept], 2))

    def _matrix(self, entries: list[Entries]) -> sparse.csr_matrix:
        """Empties `entries`, so that they are not held twice."""
        if not entries:
            return sparse.csr_matrix((self._size, self._size))
        rows, columns, values = map(np.concatenate, zip(*entries))
        entries.clear()
        return sparse.csr_matrix((values, (rows, columns)), shape=(self._size, self._size))
