"""Interpolated self-energies against solved ones, and the atoms' populations against lifted states."""

import numpy as np
import pytest

from ase_nanonet.transport._leads.bands import CellBlocks
from ase_nanonet.transport._leads.cache import LeadCache
from ase_nanonet.transport._leads.cell import LeadCell
from ase_nanonet.transport._leads.tables import interpolated_self_energy
from ase_nanonet.transport._reduced.populations import LikeSlabs


def random_matrix(rng, shape, is_complex):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)


@pytest.mark.parametrize("is_complex, overlap, side", [(False, 0, 0), (False, 0, 1), (True, 0, 1), (False, 0.02, 0)])
def test_a_table_gives_the_self_energy_or_nothing(is_complex, overlap, side):
    rng = np.random.default_rng(3)
    h0, h1, s1 = (random_matrix(rng, (6, 6), is_complex) / 2 for _ in range(3))
    h0, overlaps = h0 + h0.conj().T, (np.eye(6), overlap * s1) if overlap else ()
    cell, cache, given = LeadCell(CellBlocks(h0, h1, *overlaps)), LeadCache(), 0
    edge = min(cell.bands.edges(-1.0, 1.0), key=abs)
    energies = edge + np.concatenate([rng.uniform(-0.1, 0.1, 20), [-1e-5, 1e-5, 1e-9]])
    for energy in energies.tolist():
        if (sigma := interpolated_self_energy(cell, side, "cell", energy, cache)) is not None:
            exact, given = cell.self_energies(energy)[side], given + 1
            assert sigma.channels == exact.channels
            assert sigma.full == pytest.approx(exact.full, abs=2e-5 * np.abs(exact.full).max())
    assert 20 <= given < len(energies)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("slabs", [2, 9])
def test_populations_and_traces_are_those_of_the_lifted_states(is_complex, slabs):
    rng, counts = np.random.default_rng(1), np.array([3, 0, 1, 4])
    vectors, states = random_matrix(rng, (8, 5), is_complex), random_matrix(rng, (5 * slabs, 3), True)
    like = LikeSlabs(vectors, counts, np.zeros((slabs, 4), int), np.arange(5 * slabs).reshape(slabs, 5))
    summing, blocks = np.repeat(np.eye(4), counts, axis=0), random_matrix(rng, (slabs, 5, 5), True)
    squares = (np.abs(vectors @ states.reshape(slabs, 5, 3)) ** 2).sum(axis=2)
    assert like.populations(states, np.arange(1, slabs)) == pytest.approx(squares[1:] @ summing)
    assert like.traces(blocks) == pytest.approx(np.einsum("sii->si", vectors @ blocks @ vectors.conj().T) @ summing)
