"""Export to sisl and Kwant. Each is imported only when it is used."""

from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .hamiltonian import Hamiltonian
from .hamiltonian._structure import per_atom
from .transport import Device

__all__ = ["to_kwant", "to_sisl"]

_VACUUM = 20.0  # Å; sisl needs a cell vector on open axes too


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(f"This export needs {name}, which is not installed: pip install {name}") from error


def to_sisl(hamiltonian: Hamiltonian) -> Any:
    """A sisl.Hamiltonian with the same H(k) and S(k). Atoms with no orbitals are left out."""
    sisl = _library("sisl")
    atoms, spins = hamiltonian.atoms, hamiltonian._spins
    counts = np.diff(hamiltonian._offsets) // spins
    cell = atoms.cell.uncomplete(atoms.pbc).complete().array
    cell[~atoms.pbc] *= np.linalg.norm(np.ptp(atoms.positions, axis=0)) + _VACUUM
    h, s = hamiltonian.couplings(), hamiltonian.overlap_couplings()
    lattice = sisl.Lattice(cell, nsc=2 * np.abs([*h, *s]).max(axis=0) + 1)
    reach = max(hamiltonian._structure.cutoffs.values(), default=1.0)
    kinds = {
        number: sisl.Atom(number, [reach] * count)
        for number, count in set(zip(atoms.numbers.tolist(), counts.tolist()))
        if count
    }
    geometry = sisl.Geometry(
        atoms.positions[counts > 0], [kinds[number] for number in atoms.numbers[counts > 0]], lattice
    )

    def over_cells(blocks: dict[Any, Any]) -> Any:
        empty = sparse.csr_matrix((hamiltonian.size,) * 2)
        return sparse.hstack([blocks.get(tuple(shift), empty) for shift in lattice.sc_off.tolist()], format="csr")

    matrix, overlap = over_cells(h), None if hamiltonian.orthogonal else over_cells(s)[::spins, ::spins]
    if spins == 1:
        return sisl.Hamiltonian.fromsp(geometry, matrix, overlap)
    parts = [matrix[row::2, column::2].astype(complex) for row, column in ((0, 0), (1, 1), (0, 1), (1, 0))]
    return sisl.Hamiltonian.fromsp(geometry, parts, overlap, spin=sisl.Spin("spin-orbit"))


def to_kwant(device: Device, *, k: ArrayLike | None = None) -> Any:
    """A kwant.Builder, not yet finalised, with one site an atom and the leads attached in order.

    The device's atoms come with one more cell of each lead. `k` is one of `device.kpts`.
    """
    kwant = _library("kwant")
    device._require_coherent("An export to Kwant")
    system, region = device._system(k), device._region
    if system.matrices.s is not None:
        raise ValueError("Kwant's solvers take no overlap matrix, so a non-orthogonal model cannot be exported.")
    positions, counts = region.atoms.positions, np.diff(region.offsets)

    class AtomFamily(kwant.builder.SiteFamily):  # type: ignore[name-defined]
        def normalize_tag(self, tag: Any) -> tuple[int, ...]:
            return tuple(map(int, tag))

        def pos(self, tag: tuple[int]) -> np.ndarray:
            return positions[tag[0]]

    families = {count: AtomFamily(f"atoms of {count} orbitals", "atoms", count) for count in set(counts.tolist()) - {0}}
    sites = [families[count](atom) for atom, count in enumerate(counts.tolist()) if count]
    builder = kwant.Builder()
    _fill(builder, device.matrices(k)[0], sites, sites)
    for index, ((cell, side, _, contact), lattice) in enumerate(zip(system.matrices.terminals, region.lattices)):
        first = int((region.owners == index).sum()) // len(lattice.numbers)
        atoms, period = lattice.sites(first, lattice.cells), lattice.cells * lattice.period
        sizes = region.spins * per_atom(atoms.numbers, lambda symbol: len(device.model.orbitals(symbol)))
        lattices = [
            kwant.lattice.Monatomic([period], at, f"lead {index} atom {i}", int(size))
            for i, (at, size) in enumerate(zip(atoms.positions, sizes))
        ]
        near, far = ([each(step) for each in lattices] for step in (0, 1))
        lead = kwant.Builder(kwant.TranslationalSymmetry(period))
        _fill(lead, cell.h0, near, near)
        _fill(lead, cell.h1.conj().T if side else cell.h1, far, near)
        _fill(builder, cell.h0, near, near)
        hopping = cell.inward(side) @ contact.factor.conj().T
        rows, columns = np.nonzero(np.abs(hopping) > 1e-13)
        coupling = sparse.csr_matrix(
            (hopping[rows, columns], (rows, contact.rows[columns])), (len(hopping), region.size)
        )
        _fill(builder, coupling, near, sites)
        builder.attach_lead(lead)
    return builder


def _fill(builder: Any, matrix: Any, row_sites: list[Any], column_sites: list[Any]) -> None:
    """Enter a matrix block by block; one between a list of sites and itself is Hermitian."""
    sizes = [[site.family.norbs for site in sites] for sites in (row_sites, column_sites)]
    starts = [np.cumsum([0, *each]) for each in sizes]
    entries = sparse.coo_matrix(matrix)
    owners = [np.searchsorted(each, index, side="right") - 1 for each, index in zip(starts, (entries.row, entries.col))]
    hermitian = row_sites is column_sites
    blocks = {(i, i): np.zeros((size, size), complex) for i, size in enumerate(sizes[0]) if hermitian}
    for i, j, row, column, value in zip(*(each.tolist() for each in (*owners, entries.row, entries.col, entries.data))):
        if not hermitian or i <= j:
            if (i, j) not in blocks:
                blocks[i, j] = np.zeros((sizes[0][i], sizes[1][j]), complex)
            blocks[i, j][row - starts[0][i], column - starts[1][j]] = value
    for (i, j), block in blocks.items():
        builder[row_sites[i] if hermitian and i == j else (row_sites[i], column_sites[j])] = block
