"""A small lead's self-energies from the compiled eigensolver, against decimation and closed forms."""

import numpy as np
import pytest
from ase.build import nanotube
from hypothesis import given, settings
from hypothesis import strategies as st
from support import decimated, needs

from ase_nanonet import Hamiltonian
from ase_nanonet._core.compiled import has_kernel
from ase_nanonet.transport._leads.bands import CellBlocks
from ase_nanonet.transport._leads.cell import LeadCell
from ase_nanonet.transport._leads.eigenvectors import _by_kernel
from ase_nanonet.transport._leads.modes import self_energy_of


@pytest.fixture(autouse=True, scope="module")
def kernel():
    needs(has_kernel(), "The compiled kernel")


def by_kernel(cell, energy):
    return _by_kernel(*cell._resolvent(energy).faces.pencil())


def random_cell(rank, is_real, random):
    own, hop = random.normal(size=(2, rank + 3, rank + 3, 2)) @ [1, 0 if is_real else 1j] / rank**0.5
    hop[rank:] = 0
    return LeadCell(CellBlocks((own + own.conj().T) / 2, hop))


@given(st.integers(1, 24), st.booleans(), st.integers(0, 10**6))
@settings(max_examples=40)
def test_random_leads_give_what_their_modes_do(rank, is_real, seed):
    random = np.random.default_rng(seed)
    cell, solved = random_cell(rank, is_real, random), 0
    for energy in random.uniform(-2, 2, 4):
        if cell._resolvent(energy).near.any() or not (found := by_kernel(cell, energy)):
            continue
        solved += 1
        for sigma, modes in zip(found, cell.modes(energy)):
            assert sigma.channels == modes.channels and np.isrealobj(sigma.gamma_factor) == is_real
            assert sigma.full == pytest.approx(self_energy_of(modes, is_real).full, abs=1e-8, rel=1e-8)
    assert solved


@pytest.mark.parametrize("energy", [-3.1, 0.4, 1.9, 9.0])
def test_the_degenerate_waves_of_a_tube(energy):
    couplings = Hamiltonian(nanotube(6, 6), "carbon_pi").couplings()
    cell = LeadCell(CellBlocks(*(couplings[0, 0, step].toarray() for step in (0, 1))))
    expected = sum(share * decimated(energy + 1j * eta, cell.h0, cell.h1.T) for share, eta in [(2, 1e-6), (-1, 2e-6)])
    assert cell.w @ by_kernel(cell, energy)[0].full @ cell.w.T == pytest.approx(expected, abs=1e-7)


def test_a_chain_has_its_closed_form_but_is_refused_on_its_band_edge():
    cell = LeadCell(CellBlocks(np.zeros((1, 1)), np.ones((1, 1))))
    assert by_kernel(cell, 0.6)[0].full == pytest.approx(0.3 - 1j * 0.91**0.5, abs=1e-13)
    assert by_kernel(cell, 2.5)[1].full == pytest.approx(0.5, abs=1e-13)
    assert by_kernel(cell, 2.0) is None


def test_too_large_a_lead_and_numbers_that_are_none_are_refused():
    assert by_kernel(random_cell(25, True, np.random.default_rng(0)), 0.1) is None
    assert _by_kernel(np.full((4, 4), np.nan), np.eye(4)) is None
    assert _by_kernel(np.zeros((4, 4)), np.zeros((4, 4))) is None
