"""Between the entries of the sites and the diagonal blocks of one system, in whichever basis that is solved."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._core.dense import dagger
from .._geometry.region import Region
from .._green.rgf import Blocks
from .._solvers.system import System
from .probe_matrix import Probes
from .sites import Sites

_WORTH_A_TABLE = 4  # slabs that share a basis


class _Elements(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    entry: np.ndarray


class _Slab(NamedTuple):
    """A reduced one, at `span` in its block. Its `elements` are on the rows of `vectors`."""

    span: slice
    vectors: np.ndarray
    elements: _Elements


class Embedding:
    def __init__(self, region: Region, sites: Sites, system: System) -> None:
        layers, (parts, whole_rows) = system.matrices.layers, system.parts_and_whole_rows
        self._region, self._sites, self._sizes, starts = region, sites, layers.sizes, np.array(layers.starts)
        self._slabs: list[list[_Slab]] = [[] for _ in layers.sizes]
        self._alike: dict[int, list[tuple[int, slice, np.ndarray, np.ndarray]]] = {}
        first_whole, groups = sum(vectors.shape[1] for _, vectors in parts), np.full(len(layers.place), -1)
        self._whole_rows, self._whole_places = whole_rows, layers.place[first_whole:]
        place, part_of = np.full((2, region.rows.size), -1)
        place[whole_rows] = self._whole_places
        for number, (rows, _) in enumerate(parts):
            part_of[rows], place[rows] = number, np.arange(len(rows))
        order = np.argsort(part_of[sites.rows], kind="stable")
        on_whole, *on_parts = np.split(order, np.searchsorted(part_of[sites.rows][order], np.arange(len(parts))))

        def elements(which: np.ndarray) -> _Elements:
            return _Elements(place[sites.rows[which]], place[sites.columns[which]], sites.entry[which])

        direct, start = [elements(on_whole)], 0
        for (rows, vectors), which in zip(parts, on_parts):
            places = layers.place[start : (start := start + vectors.shape[1])]
            b, own = int(np.searchsorted(starts, places[0], "right")) - 1, elements(which)
            span = slice(places[0] - starts[b], places[-1] + 1 - starts[b])
            self._alike.setdefault(id(vectors), []).append((b, span, rows, vectors))
            if sites.by_trace and len(which) == len(rows) and not np.ptp(own.entry):
                direct.append(_Elements(places, places, np.full(len(places), own.entry[0])))  # V is orthonormal.
            elif len(which):
                self._slabs[b].append(_Slab(span, vectors, own))
                groups[places] = sites.group_of_entry[own.entry[0]]
        rows, columns, entry = map(np.concatenate, zip(*direct))
        groups[rows], order = sites.group_of_entry[entry], np.argsort(rows, kind="stable")
        self._direct = [
            _Elements(rows[own] - origin, columns[own] - origin, entry[own])
            for own, origin in zip(np.split(order, np.searchsorted(rows[order], starts[1:-1])), starts)
        ]
        self._entries = np.concatenate(
            [
                each.entry
                for own, slabs in zip(self._direct, self._slabs)
                for each in (own, *(s.elements for s in slabs))
            ]
        )
        self._groups = np.split(groups, starts[1:-1])
        self.is_diagonal = sites.by_trace and not any(self._slabs)
        self._tables = self._atom_tables() if system.operator.s is None else None

    def entries_of(self, blocks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Those of M + M^H over 2, and of i (M - M^H), for a matrix M with these diagonal blocks."""
        values = []
        for block, own, slabs in zip(blocks, self._direct, self._slabs):
            values.append(block[own.rows, own.columns])
            for span, vectors, (rows, columns, _) in slabs:
                values.append(np.einsum("ij,ij->i", (vectors @ block[span, span])[rows], vectors.conj()[columns]))
        flat, sites = np.concatenate(values), self._sites
        real, imaginary = (np.bincount(self._entries, each, sites.entries) for each in (flat.real, flat.imag))
        local = real + 1j * imaginary
        parts = (local + local[sites.mirror].conj()) / 2, 1j * (local - local[sites.mirror].conj())
        return parts[0].real + parts[0].imag, parts[1].real + parts[1].imag

    def blocks_of(self, entries: np.ndarray) -> list[np.ndarray]:
        """The diagonal blocks of the Hermitian matrix that has these entries."""
        values = (entries + entries[self._sites.mirror]) / 2 + 0.5j * (entries - entries[self._sites.mirror])
        blocks = []
        for size, own, slabs in zip(self._sizes, self._direct, self._slabs):
            blocks.append(block := np.zeros((size, size), complex))
            block[own.rows, own.columns] = values[own.entry]
            for span, vectors, (rows, columns, entry) in slabs:
                local = sparse.csr_matrix((values[entry], (rows, columns)), (len(vectors),) * 2)
                block[span, span] = dagger(vectors) @ (local @ vectors)
        return blocks

    def probes(self, widths: list[np.ndarray], first_node: int) -> list[Probes]:
        """Each block's Gamma as B B^H, in which every column of B belongs to one group."""
        found = []
        for gamma, groups in zip(widths, self._groups):
            rows = np.flatnonzero(groups >= 0)
            rows = rows[np.argsort(groups[rows], kind="stable")]
            scales = np.sqrt(np.maximum(gamma.diagonal().real[rows], 1e-300))
            if self.is_diagonal or not len(rows):
                found.append(Probes(first_node + groups[rows], rows, scales, None))
                continue
            # Gamma joins no two groups, so neither does its Cholesky factor. Pivots let it be singular.
            lower, order, rank, _ = lapack.zpstrf(gamma[np.ix_(rows, rows)] / np.outer(scales, scales), 1e-12, lower=1)
            factor = np.zeros((len(gamma), rank), complex)
            factor[rows[order - 1]] = scales[order - 1, None] * np.tril(lower)[:, :rank]
            owners = groups[rows[order[:rank] - 1]]
            by_group = np.argsort(owners, kind="stable")
            found.append(Probes(first_node + owners[by_group], rows[:0], scales[:0], factor[:, by_group]))
        return found

    def _atom_tables(self) -> dict[int, np.ndarray]:
        """For a basis that many slabs share: each atom's projector in it, flat. G then need not be lifted."""
        tables = {}
        for key, alike in self._alike.items():
            _, _, rows, vectors = alike[0]
            if len(alike) >= _WORTH_A_TABLE:
                cuts = np.flatnonzero(np.diff(self._region.rows.atom_of_row[rows])) + 1
                tables[key] = np.array([(own.T @ own.conj()).ravel() for own in np.split(vectors, cuts)])
        return tables

    def on_atoms(self, system: System, hermitian: Blocks) -> np.ndarray:
        """Mulliken's populations of a Hermitian matrix, on the user's atoms."""
        region = self._region
        if self._tables is None:
            return region.to_atoms(system.diagonal_of(system.packed(hermitian)).real)
        values = np.zeros(region.rows.size)
        values[self._whole_rows] = np.concatenate([each.diagonal().real for each in hermitian.diagonal])[
            self._whole_places
        ]
        for key, alike in self._alike.items():
            is_real = np.isrealobj(vectors := alike[0][3])
            blocks = np.array([hermitian.diagonal[b][span, span] for b, span, _, _ in alike])
            blocks, rows = np.ascontiguousarray(blocks.real) if is_real else blocks, np.array([s[2] for s in alike])
            if key in self._tables:
                firsts = np.flatnonzero(np.diff(region.rows.atom_of_row[rows[0]], prepend=-1))
                values[rows[:, firsts]] = (blocks.reshape(len(blocks), -1) @ self._tables[key].T).real
            else:
                values[rows] = np.einsum("sij,ij->si", vectors @ blocks, vectors.conj()).real
        return region.to_atoms(values)
