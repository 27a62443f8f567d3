"""The compiled solver against a dense inverse, in each kind of number and each order, and its hand-overs."""

import sys

import numpy as np
import pytest
from ase import Atoms
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SP, WIRES, buckled_cell, chain, dense_wire, disorder, needs, ribbon, s_model, square, star

from ase_nanonet import TooLargeError
from ase_nanonet._core import compiled, kramers
from ase_nanonet.transport import Device
from ase_nanonet.transport._leads import cell as lead_cell
from ase_nanonet.transport._leads.attached import Contact
from ase_nanonet.transport._leads.modes import SelfEnergy
from ase_nanonet.transport._solvers import compiled_fronts, front_trees, system
from ase_nanonet.transport._solvers.compiled_fronts import CompiledFronts
from ase_nanonet.transport._solvers.interface import Unstable
from ase_nanonet.transport._solvers.lead_elements import LeadElement


@pytest.fixture(autouse=True, scope="module")
def kernel():
    needs(compiled.has_kernel(), "The compiled kernel")


def only_compiled(patch, dissected=False, leaf=5):
    """Returns a list that gets the real numbers in an entry, for each elimination."""
    used = []

    def best(trees, channels):
        tree = trees._dissected if dissected else trees._band
        used.append(tree.parts)
        return tree

    patch.setattr(system, "SOLVERS", [CompiledFronts])
    patch.setattr(front_trees.FrontTrees, "best", best)
    patch.setattr(front_trees, "_LEAF", dict.fromkeys((1, 2, 4), leaf))
    return used


def densely(own, energy):
    """T[drain, source], the spectral function's diagonal, and the levels below the energy in the closed region."""
    matrix, gammas = own.operator.at(energy).toarray().astype(complex), []
    for (rows, _), sigma in zip(own.leads.contacts, own.leads.self_energies_on_contacts(energy)):
        whole = np.zeros_like(matrix)
        whole[np.ix_(rows, rows)] = sigma
        matrix, gammas = matrix - whole, [*gammas, 1j * (whole - whole.conj().T)]
    green = np.linalg.inv(matrix)
    spectral = [green @ gamma @ green.conj().T for gamma in gammas]
    below = (np.linalg.eigvalsh(matrix + matrix.conj().T) > 0).sum()
    return np.einsum("qij,pji->qp", gammas, spectral).real, sum(spectral).diagonal().real, below


def assert_as_dense(device, energy):
    own = device._evaluator.system(0)
    expected, spectral, below = densely(own, energy)
    result, between = own.scatter(energy, states=True), ~np.eye(len(expected), dtype=bool)
    assert result.transmissions()[between] == pytest.approx(expected[between], abs=1e-9)
    assert (np.abs(result.states) ** 2).sum(axis=1) == pytest.approx(spectral, abs=1e-8, rel=1e-8)
    closed = next(own.solvers()).closed_region(energy, own.leads.contacts, own.leads.self_energies(energy))
    assert closed.levels_below == below
    if result.matrix.size:
        half = 0.5j * closed.reactance
        assert result.matrix == pytest.approx(
            np.linalg.solve(np.eye(len(half)) + half, np.eye(len(half)) - half), abs=1e-8
        )


@given(st.sampled_from(sorted(WIRES)), st.booleans(), st.sampled_from([1e4, 10.0]), st.integers(0, 10**6))
@settings(max_examples=60)
@pytest.mark.slow
def test_random_devices_give_what_a_dense_inverse_does(name, dissected, largest_term, seed):
    """With the smaller limit many pivots are refused, and wait for later fronts."""
    (cell, model, options, parts), random = WIRES[name], np.random.default_rng(seed)
    atoms = cell.repeat((1, 1, 8 + seed % 5))
    del atoms[random.choice(np.arange(2 * len(cell), len(atoms) - 2 * len(cell)), seed % 4, replace=False)]
    with pytest.MonkeyPatch.context() as patch:
        used = only_compiled(patch, dissected, leaf=int(random.integers(2, 30)))
        patch.setattr(compiled_fronts, "_LARGEST_TERM", largest_term)
        device = Device(atoms, cell, model, potential=disorder(len(atoms), 1.0, seed, len(cell)), **options)
        assert_as_dense(device, random.uniform(-3, 3))
    assert set(used) == {parts}


@pytest.mark.parametrize("name", ["tube", "overlaps", "spin-orbit"])
def test_a_wire_gives_what_textbook_decimation_does(name, monkeypatch):
    (cell, model, _, _), _ = WIRES[name], only_compiled(monkeypatch)
    potential = disorder(7 * len(cell), 1.0, clean=len(cell))
    expected, ldos = dense_wire(cell, 7, model, 0.83, potential)
    device = Device(cell.repeat((1, 1, 7)), cell, model, potential=potential)
    assert 0.01 < device.transmission(0.83) == pytest.approx(expected, abs=1e-8)
    assert device.ldos(0.83) == pytest.approx(ldos, abs=1e-7)


@pytest.mark.parametrize("dissected", [False, True])
def test_three_leads_and_an_island(dissected, monkeypatch):
    only_compiled(monkeypatch, dissected)
    (atoms, leads), island = star(9), square(4, 3, pbc=False)
    island.translate([0, 0, 30])
    potential = disorder(40, 1.0) * ~np.isin(np.arange(40), [9, 18, 27])
    assert_as_dense(Device(atoms + island, leads, s_model(), potential=potential), 0.37)


@pytest.mark.slow
def test_fronts_that_take_several_panels(monkeypatch):
    only_compiled(monkeypatch, dissected=True, leaf=300)
    assert_as_dense(Device(square(4, 130), square(1, 130), s_model(), potential=disorder(520, 1.0, clean=130)), -0.71)


def test_a_wide_device_is_dissected_and_a_thin_one_is_not():
    def is_dissected(length, width):
        own = Device(square(length, width), square(1, width), s_model())._evaluator.system(0)
        trees = front_trees.FrontTrees(own.matrices, 1)
        return trees.best(2) is not trees._band

    assert is_dissected(90, 90) and not is_dissected(300, 6)


@pytest.mark.parametrize("dissected", [False, True])
def test_a_tiny_transmission_keeps_its_digits(dissected, monkeypatch):
    only_compiled(monkeypatch, dissected)
    energy, height, length = 0.4, 9.0, 100
    k, kappa = np.arccos(-energy / 2), np.arccosh((height - energy) / 2)
    expected = 1 / (1 + (height * np.sinh(kappa * length) / (2 * np.sin(k) * np.sinh(kappa))) ** 2)
    device = Device(chain(length + 20), chain(), s_model(), potential=np.pad(np.full(length, height), 10))
    assert expected < 1e-180 and device.transmission(energy) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("offset", [0.0, 1e-12, 1e-9, 1e-6])
def test_on_a_level_of_the_closed_region_the_last_row_waits(offset, monkeypatch):
    only_compiled(monkeypatch)
    device = Device(chain(40), chain(), s_model(), potential=disorder(40, 1.0, clean=1))
    own = device._evaluator.system(0)
    energy = 0.5
    for _ in range(40):  # The self-energy of a chain has the real part E / 2.
        closed = own.operator.h.toarray() + np.diag(own.operator.potential)
        for rows, _ in own.leads.contacts:
            closed[rows, rows] += energy / 2
        energy = np.linalg.eigvalsh(closed)[23]
    rest = next(own.solvers())._eliminated(energy + offset, own.leads.contacts, own.leads.self_energies(energy), False)
    assert len(rest[0].delayed) == 1
    assert device.transmission(energy + offset) == pytest.approx(densely(own, energy + offset)[0][1, 0], abs=1e-10)


def test_where_every_pivot_is_zero_another_solver_takes_over():
    device = Device(chain(300), chain(), s_model())
    own = device._evaluator.system(0)
    with pytest.raises(Unstable):
        next(own.solvers()).green(0.0, own.leads.contacts, own.leads.self_energies(0.0), keep=False)
    assert device.ldos(0.0) == pytest.approx([1 / np.pi] * 300, abs=1e-12)


def test_a_bound_state_at_the_energy_stays_out_of_the_states():
    atoms = chain(60) + chain(2)
    atoms.positions[-2:] = [[1, 0, 30], [-1, 0, 30]]
    device = Device(atoms, chain(), s_model(), potential=np.full(62, 0.3) * (np.arange(62) >= 60))
    assert device.ldos(0.3) == pytest.approx(device.ldos(0.3 + 1e-7), abs=1e-5)


def test_a_lead_that_breaks_time_reversal_is_not_paired():
    random = np.random.default_rng(0)
    factor = kramers.with_partners(random.normal(size=(3, 4, 2)) @ [1, 1j])
    mixed = factor @ np.linalg.qr(random.normal(size=(4, 4, 2)) @ [1, 1j])[0]
    sigma, contact = factor @ factor.conj().T, Contact(np.arange(6), np.eye(6))
    paired = LeadElement.of(contact, SelfEnergy(sigma, mixed)).paired()
    assert paired.gamma_factor == pytest.approx(mixed @ paired.mixing, abs=1e-13)
    zeeman = 1e-6 * np.diag([1, -1] * 3)
    for broken in ((sigma + zeeman, mixed), (sigma, mixed + zeeman @ mixed), (sigma, mixed[:, :3])):
        assert LeadElement.of(contact, SelfEnergy(*broken)).paired() is None


def test_leads_that_cannot_be_paired_get_complex_numbers(monkeypatch):
    used = only_compiled(monkeypatch)
    monkeypatch.setattr(LeadElement, "paired", lambda self: None)
    assert_as_dense(Device(buckled_cell().repeat((1, 1, 6)), buckled_cell(), SP), 0.83)
    assert used[-1] == 2


@given(st.integers(1, 80), st.sampled_from([1, 2, 4]), st.integers(0, 99))
def test_the_dense_product_is_right_to_rounding(size, parts, seed):
    random = np.random.default_rng(seed)
    whole = random.normal(size=(size + 5, (size + 5) * max(1, parts // 2), 2)) @ [1, 1j if parts > 1 else 0]
    whole, own = (kramers.with_partners(whole), 2 * size) if parts == 4 else (whole, size)
    whole = whole + whole.conj().T
    multipliers = np.linalg.solve(whole[:own, :own], whole[:own, own:])
    found = compiled.eliminated_product(np.tril(whole)[:, :own])
    allowed = 1e-12 * max(1, np.abs(multipliers).max()) ** 2 * own
    assert np.abs(found - whole[own:, :own] @ multipliers).max() < allowed


def test_the_dense_product_leaves_a_zero_diagonal_to_lapack():
    assert compiled.eliminated_product(np.array([[0.0, 0], [1, 0], [1, 2]])) is None


def bismuth_lead():
    step = 4.5332 * 3**0.5 / 2
    positions = [[(n + side) % 2 * 2.2666, step * (n + side / 3), 1.59 * side] for n in range(4) for side in (0, 1)]
    cell = Atoms("Bi8", positions, cell=[4.5332, 0, 0], pbc=[True, False, False])
    return Device(cell.repeat((3, 1, 1)), cell, "nanonet")._evaluator.system(0).leads.cells[0].cell


def test_a_lead_doubled_in_kramers_pairs_has_the_self_energy_of_its_modes():
    cell = bismuth_lead()
    assert kramers.in_kramers_form(cell.w) is not None and cell.u @ cell.w.conj().T == pytest.approx(cell.h1, abs=1e-13)
    for energy in (-0.8, 0.1, 1.0):
        for doubled, modes in zip(cell._by_doubling(energy), cell.modes(energy)):
            assert doubled.full == pytest.approx(lead_cell.self_energy_of(modes, False).full, abs=1e-9)


def test_states_that_do_not_fit_are_refused(monkeypatch):
    device = Device(ribbon(40).repeat((1, 1, 300)), ribbon(40), "carbon_pi")
    monkeypatch.setenv("ASE_NANONET_MEMORY_GIB", "0.005")
    assert device.transmission(0.5) == pytest.approx(3)
    with pytest.raises(TooLargeError, match="24000 orbitals"):
        device.ldos(0.5)


def test_a_missing_or_stale_kernel_is_not_used(monkeypatch):
    monkeypatch.setattr(compiled, "_INTERFACE", -1)
    assert not compiled._is_built.__wrapped__()
    monkeypatch.undo()
    monkeypatch.setitem(sys.modules, "ase_nanonet._core._kernel", None)
    monkeypatch.setattr(compiled, "_is_built", compiled._is_built.__wrapped__)
    assert Device(ribbon(30).repeat((1, 1, 4)), ribbon(30), "carbon_pi").transmission(0.1) == pytest.approx(1)
