"""The reduced basis against the exact solver."""

import numpy as np
import pytest
from ase.build import mx2, nanotube
from support import needs, ribbon

from ase_nanonet import Hamiltonian
from ase_nanonet._core.compiled import has_kernel
from ase_nanonet.build import end_leads, nanowire, wire_junction
from ase_nanonet.transport import Device, Lead, _refinement
from ase_nanonet.transport._reduced import cell_basis
from ase_nanonet.transport._solvers import system
from ase_nanonet.transport._solvers.interface import Request

TUBE = nanotube(13, 0)


def barrier(atoms, height, axis=2):
    along = atoms.positions[:, axis]
    return height * np.exp(-((7 * (along - along.mean()) / np.ptp(along)) ** 2))


@pytest.fixture(scope="module")
def tube():
    atoms = TUBE.repeat((1, 1, 30))
    exact = Device(atoms, TUBE, potential=barrier(atoms, 0.15))
    return exact, exact.reduced((0.2, 0.9))


@pytest.mark.parametrize(
    ("cell", "options", "sign"),
    [
        (nanowire("Si", "100", 9), {"spin_orbit": False}, 1),
        (nanowire("Si", "110", 7), {}, -1),
        (nanowire("Si", "111", 7), {"spin_orbit": False}, 1),
        (nanowire("InAs", "100", 10), {"spin_orbit": False}, 1),
        (nanotube(19, 0), {"model": "reich2002"}, -1),
    ],
    ids=["electrons", "holes with spin-orbit", "111", "InAs", "overlaps"],
)
@pytest.mark.slow
def test_a_gated_wire_transmits_as_it_does_in_the_full_basis(cell, options, sign):
    edge = Hamiltonian(cell, **options).band_edges()[sign > 0]
    atoms, energies = cell.repeat((1, 1, 14)), edge + sign * np.array([0.083, 0.131, 0.217])
    exact = Device(atoms, cell, **options, electrostatic=barrier(atoms, 0.1 * sign))
    fast = exact.reduced(np.sort(edge + sign * np.array([-0.1, 0.3])))
    assert fast.reduction.basis < 0.6 * fast.reduction.orbitals and fast.reduction.error < 0.01
    expected = exact.transmission(energies)
    assert expected.all() and fast.transmission(energies) == pytest.approx(expected, rel=0.01)
    ldos = exact.ldos(energies[1])
    assert fast.ldos(energies[1]) == pytest.approx(ldos, abs=0.02 * ldos.max())
    if "model" in options:
        assert fast.ldos(energies[1], eta=1e-3) == pytest.approx(
            exact.ldos(energies[1], eta=1e-3), abs=0.02 * ldos.max()
        )


@pytest.mark.parametrize(("cells", "spin_orbit"), [(33, False), (37, False), (14, True)])
def test_diagonalising_runs_of_cells_changes_nothing(cells, spin_orbit, monkeypatch):
    monkeypatch.setenv("ASE_NANONET_COMPILED", "0")
    cell = nanowire("Si", "110", 6)
    edge, atoms = Hamiltonian(cell).band_edges()[1], cell.repeat((1, 1, cells))
    potential = np.pad(np.repeat(0.05 * np.sin(np.arange(cells - 2)), len(cell)), len(cell))
    fast = Device(atoms, cell, spin_orbit=spin_orbit, potential=potential).reduced((edge, edge + 0.4), checks=0)
    monkeypatch.setattr(system.TileSweep, "pays", lambda problem: False)
    plain = fast.with_potential(potential)._evaluator.system(0)
    expected = plain.scatter(edge + 0.2, states=True), plain.level_count(edge + 0.2)
    monkeypatch.undo()
    monkeypatch.setenv("ASE_NANONET_COMPILED", "0")
    by_runs = fast._evaluator.system(0)
    assert isinstance(next(by_runs.solvers()), system.TileSweep) and expected[0].matrix.size
    assert next(by_runs.solvers()).scatter(by_runs.leads, Request(edge + 0.2, True)).states == pytest.approx(
        expected[0].states, abs=1e-8
    )
    assert by_runs.level_count(edge + 0.2) == pytest.approx(expected[1], abs=1e-8)


@pytest.mark.parametrize("spin_orbit", [False, True])
def test_the_compiled_kernel_changes_nothing(spin_orbit, monkeypatch):
    needs(has_kernel(), "The compiled kernel")
    cell = nanowire("Si", "110", 6)
    edge, atoms = Hamiltonian(cell).band_edges()[1], cell.repeat((1, 1, 12))
    potential = np.pad(np.repeat(0.05 * np.sin(np.arange(10)), len(cell)), len(cell))
    fast = Device(atoms, cell, spin_orbit=spin_orbit, potential=potential).reduced((edge, edge + 0.4), checks=0)

    def results(device):
        return np.hstack([device.transmission(edge + 0.2), *(device.ldos(edge + 0.2, eta=eta) for eta in (0, 0.05))])

    assert isinstance(next(fast._evaluator.system(0).solvers()), system.CompiledFronts)
    compiled = results(fast)
    monkeypatch.setenv("ASE_NANONET_COMPILED", "0")
    assert compiled == pytest.approx(results(fast.with_potential(potential)), abs=1e-9)


def test_the_projected_matrix_holds_the_least_difference_between_cells():
    atoms = TUBE.repeat((1, 1, 30))
    atoms.positions[22 * len(TUBE), 0] += 2e-8
    del atoms[10 * len(TUBE)]
    model = {
        "onsite": {"C": {"pi": 0}},
        "hoppings": {"C-C": {"cutoff": 1.6, "pi_pi": -2.7, "scaling": {"form": "power", "r0": 1.42, "n": 2}}},
    }
    own = Device(atoms, TUBE, model, potential=barrier(atoms, 0.1)).reduced((0.3, 0.8), checks=0)._evaluator.system(0)
    basis = own._projection.as_sparse
    assert len(own._projection.parts) > 15 and len(own._projection.whole_rows)
    assert abs(own.operator.h + basis.T @ own.on_orbitals.at(0) @ basis).max() < 1e-11


def test_a_large_cell_with_spin_orbit_is_sampled_sparsely_and_compared_with_a_finer_basis(monkeypatch):
    monkeypatch.setattr(cell_basis, "_DENSE_BELOW", 0)
    monkeypatch.setattr(_refinement, "_LARGEST_EXACT", 0)
    cell = nanowire("Si", "110", 7)
    edge, atoms = Hamiltonian(cell).band_edges()[1], cell.repeat((1, 1, 14))
    exact = Device(atoms, cell, potential=barrier(atoms, 0.1))
    fast = exact.reduced((edge, edge + 0.25))
    assert not fast.reduction.is_exact and 0 < fast.reduction.error < 0.01
    assert fast.transmission(edge + 0.13) == pytest.approx(exact.transmission(edge + 0.13), rel=0.01)


@pytest.mark.slow
def test_currents_densities_and_states(tube):
    exact, fast = tube
    assert fast.current([0.5, 0.3], 300) == pytest.approx(exact.current([0.5, 0.3], 300), rel=0.01)
    assert fast.iv_curve([0.05], 0.45, 200) == pytest.approx(exact.iv_curve([0.05], 0.45, 200), rel=0.01)
    for mus, temperature in ((0.5, 0), ([0.55, 0.45], 300)):
        share = exact.density(mus, temperature, tolerance=1e-6) - exact.density(0.1, 0, tolerance=1e-6)
        assert fast.density(mus, temperature, tolerance=1e-4) == pytest.approx(share, abs=0.01 * share.max())
    states = fast.scattering_states(0.6)
    assert (np.abs(states) ** 2).sum(axis=0) / np.pi == pytest.approx(exact.ldos(0.6, source=0), rel=0.02, abs=1e-5)
    is_left = np.arange(len(exact.atoms)) < 15 * len(TUBE)
    assert fast.bond_currents(0.6)[is_left][:, ~is_left].sum() == pytest.approx(fast.transmission(0.6))


def test_a_new_potential_reuses_the_basis_and_can_be_checked(tube):
    exact, fast = tube
    other = fast.with_potential(barrier(exact.atoms, 0.3))
    assert other.transmission(0.7) == pytest.approx(
        exact.with_potential(barrier(exact.atoms, 0.3)).transmission(0.7), rel=0.01
    )
    assert 0 < other.check_reduction().error < 0.01 and len(other.check_reduction([0.7]).energies) == 1


def test_a_smaller_tolerance_gives_a_larger_basis():
    cell = nanowire("Si", "110", 7)
    atoms, edge = cell.repeat((1, 1, 14)), Hamiltonian(cell, spin_orbit=False).band_edges()[1]
    exact = Device(atoms, cell, spin_orbit=False, potential=barrier(atoms, 0.2))
    loose, tight = (exact.reduced((edge, edge + 0.4), tolerance=each).reduction for each in (0.2, 2e-4))
    assert tight.error < 2e-4 < loose.error and tight.basis > loose.basis


def test_what_is_outside_the_window_is_refused(tube):
    exact, fast = tube
    for call in (
        lambda: fast.transmission([0.5, 1.0]),
        lambda: fast.ldos(0.1),
        lambda: fast.current([0.85, 0.5], 300),
        lambda: fast.density(0.89, 300),
        lambda: fast.with_potential(barrier(exact.atoms, -0.4)).transmission(0.85),
        lambda: fast.with_potential(barrier(exact.atoms, 5.0)),
    ):
        with pytest.raises(ValueError, match="outside the window"):
            call()
    with pytest.raises(ValueError, match="no band"):
        exact.reduced((-0.1, 0.1))
    with pytest.raises(ValueError, match="no magnetic field"):
        Device(TUBE, field=1.0).reduced((0.2, 0.9))


def test_a_window_across_the_gap_gives_tunnelling():
    atoms = TUBE.repeat((1, 1, 40))
    ramp = 0.5 * (1 - np.tanh((atoms.positions[:, 2] - atoms.positions[:, 2].mean()) / 15))
    exact = Device(atoms, [Lead(TUBE, "-z", potential=1.0), Lead(TUBE, "+z")], potential=ramp)
    expected = exact.transmission([0.45, 0.5, 0.57])
    assert (expected > 1e-3).all() and (expected < 1).all()
    assert exact.reduced((0.3, 0.7)).transmission([0.45, 0.5, 0.57]) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("place", [8, 1], ids=["in the middle", "at a lead"])
@pytest.mark.slow
def test_a_vacancy_and_a_dopant_keep_their_orbitals(place):
    cell = nanowire("Si", "110", 7)
    atoms, edge = cell.repeat((1, 1, 44)), Hamiltonian(cell, "nanonet").band_edges()[1]
    spike = -1.0 * (np.arange(len(atoms) - 1) == (place + 1) * len(cell) + 5)
    del atoms[place * len(cell) + 8]
    energies = edge + np.array([0.05, 0.12, 0.27])
    exact = Device(atoms, cell, "nanonet")
    fast = exact.reduced((edge - 0.1, edge + 0.35))
    assert fast.transmission(energies) == pytest.approx(exact.transmission(energies), rel=0.01)
    assert fast.with_potential(spike).transmission(energies) == pytest.approx(
        exact.with_potential(spike).transmission(energies), rel=0.01
    )
    channels = Device(cell, model="nanonet").transmission(energies)
    assert fast.transmission_matrix(energies)[:, :, 0].sum(axis=1) == pytest.approx(channels, abs=1e-8)
    assert sum(fast.block_sizes) < 0.7 * sum(exact.block_sizes)


def test_leads_of_two_materials_get_a_basis_each():
    atoms = wire_junction([("Si", 40), ("Ge", 40)], "110", 6)
    exact = Device(atoms, end_leads(atoms), spin_orbit=False)
    edge = max(Hamiltonian(lead.atoms, exact.model, spin_orbit=False).band_edges()[1] for lead in exact.leads)
    energies = edge + np.array([0.04, 0.11])
    assert exact.reduced((edge - 0.05, edge + 0.2)).transmission(energies) == pytest.approx(
        exact.transmission(energies), rel=0.01
    )


@pytest.mark.slow
def test_a_sheet_is_reduced_at_each_k_however_it_is_wrapped():
    cell = mx2("MoS2", a=3.16, thickness=3.17).repeat((1, 3, 1))
    atoms = cell.repeat((12, 1, 1))
    atoms.positions[::5] += atoms.cell[1]
    exact = Device(
        atoms, cell, kpts=(1, 4, 1), spin_orbit=False, potential=0.05 * (np.abs(np.arange(108) // 9 - 5.5) < 2)
    )
    edge = Hamiltonian(cell, spin_orbit=False).band_edges([1 / 3, 0, 0])[1]
    fast, expected = exact.reduced((edge, edge + 0.3)), exact.k_resolved_transmission(edge + 0.15)
    assert expected.any() and fast.k_resolved_transmission(edge + 0.15) == pytest.approx(expected, rel=0.01, abs=1e-9)
    assert fast.reduction.basis < fast.reduction.orbitals


def test_a_device_that_ends_within_a_cell():
    cell = ribbon(8, "armchair")
    atoms = cell.repeat((1, 1, 30))
    atoms = atoms[atoms.positions[:, 2] < atoms.positions[:, 2].max() - 1]
    exact = Device(atoms, cell, potential=barrier(atoms, 0.1))
    assert exact.reduced((0.3, 0.7)).transmission(0.5) == pytest.approx(exact.transmission(0.5), rel=0.01)
