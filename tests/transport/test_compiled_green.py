"""The compiled Green's function above the real axis against a dense inverse, and its hand-overs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support import WIRES, chain, decimated, disorder, needs, s_model, square, star

from ase_nanonet._core import compiled
from ase_nanonet.transport import Device
from ase_nanonet.transport._leads.bands import CellBlocks
from ase_nanonet.transport._leads.cell import LeadCell
from ase_nanonet.transport._solvers.compiled_green import compiled_entries


@pytest.fixture(autouse=True, scope="module")
def kernel():
    needs(compiled.has_kernel(), "The compiled kernel")


def dense_green(own, energy, sigma=0.0):
    """With textbook decimation for the leads."""
    matrix = own.operator.at(energy).toarray() - np.diag(sigma * np.ones(own.operator.h.shape[0]))
    for (rows, factor), (cell, side, _), shift in zip(own.leads.contacts, own.leads.cells, own.leads.shifts):
        blocks = [
            each if side or n % 2 == 0 else each.conj().T for n, each in enumerate(cell.blocks) if each is not None
        ]
        into = factor @ np.linalg.pinv(cell.outward(side))
        matrix[np.ix_(rows, rows)] -= into @ decimated(energy - shift, *blocks) @ into.conj().T
    return np.linalg.inv(matrix)


@given(st.sampled_from(sorted(WIRES)), st.integers(0, 10**6))
@settings(max_examples=40)
@pytest.mark.slow
def test_random_devices_give_what_a_dense_inverse_does(name, seed):
    (cell, model, options, _), random = WIRES[name], np.random.default_rng(seed)
    atoms = cell.repeat((1, 1, 8 + seed % 5))
    del atoms[random.choice(np.arange(2 * len(cell), len(atoms) - 2 * len(cell)), seed % 4, replace=False)]
    device = Device(atoms, cell, model, potential=disorder(len(atoms), 1.0, seed, len(cell)), **options)
    own, energy = device._evaluator.system(0), random.uniform(-3, 3) + 1j * 10 ** random.uniform(-1.2, 2)
    sigma = -0.1j * random.random(own.operator.h.shape[0]) * (seed % 2)
    green, overlap = dense_green(own, energy, sigma), own.operator.s
    wanted = sparse.identity(len(green), format="coo") if overlap is None else overlap.tocoo()
    assert compiled_entries(own, energy, sigma, overlap) == pytest.approx(green[wanted.row, wanted.col], abs=1e-11)
    assert own.green_diagonal(energy, sigma) == pytest.approx(
        (green @ wanted + wanted @ green).diagonal() / 2, abs=1e-11
    )


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 7, 13, 17, 22, 47])
@pytest.mark.parametrize("field", [0, 2000])
def test_blocks_of_every_size(width, field):
    potential = disorder(5 * width, 2.0, clean=width)
    device = Device(square(5, width), square(1, width), s_model(), potential=potential, field=[0, 0, field])
    own, energy = device._evaluator.system(0), 0.3 + 0.05j
    assert compiled_entries(own, energy, 0.0, None) == pytest.approx(dense_green(own, energy).diagonal(), abs=1e-11)


def test_three_leads_and_an_island():
    (atoms, leads), island = star(9), square(4, 3, pbc=False)
    island.translate([0, 0, 30])
    own = Device(atoms + island, leads, s_model())._evaluator.system(0)
    assert compiled_entries(own, 0.1j, 0.0, None) == pytest.approx(dense_green(own, 0.1j).diagonal(), abs=1e-11)


@pytest.mark.parametrize("eta", [0.1, 1e-2, 1e-3, 2e-4])
def test_small_pivots_are_handed_over_before_they_cost_digits(eta):
    """At the band's centre every site of the island is on its own level."""
    island = square(4, 3, pbc=False)
    island.translate([2, 0, 30])
    own = Device(square(12, 9) + island, square(1, 9), s_model())._evaluator.system(0)
    assert own.green_diagonal(1j * eta) == pytest.approx(dense_green(own, 1j * eta).diagonal(), abs=1e-9)
    assert (compiled_entries(own, 1j * eta, 0.0, None) is None) == (eta < 2e-3)


def test_a_chain_has_its_closed_form():
    energy = 0.7 + 0.02j
    found = Device(chain(6), chain(), s_model())._evaluator.system(0).green_diagonal(energy)
    assert found == pytest.approx(1 / np.sqrt(energy - 2) / np.sqrt(energy + 2), abs=1e-12)


@given(st.integers(1, 30), st.booleans(), st.integers(0, 10**6))
@settings(max_examples=30)
def test_decimation_solves_dysons_equation(size, is_real, seed):
    random = np.random.default_rng(seed)
    own, hop = (
        random.normal(size=(2, size, size)) + 1j * (not is_real) * random.normal(size=(2, size, size))
    ) / size**0.5
    own = (random.normal() + 0.1j) * np.eye(size) - own - own.conj().T
    later, earlier = compiled.decimated(own, hop, hop.conj().T, is_real)
    for sigma, onward in ((later, hop), (earlier, hop.conj().T)):
        assert sigma == pytest.approx(onward @ np.linalg.solve(own - sigma, onward.conj().T), abs=1e-10)
        assert np.linalg.eigvalsh(1j * (sigma - sigma.conj().T)).min() > -1e-12


def test_decimation_gives_up_on_the_real_axis():
    assert compiled.decimated(np.array([[0.37]]), np.eye(1), np.eye(1), True) is None


def test_a_lead_whose_hopping_cancels_has_no_self_energy():
    cell = LeadCell(CellBlocks(np.array([[0.0, 1], [1, 0]]), np.zeros((2, 2))))
    assert [each.tolist() for each in cell.complex_self_energies(0.3 + 0.1j)] == [[[0]]] * 2
