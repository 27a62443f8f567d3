"""Many leads, sheets, magnetic fields, and where the current flows."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene, nanotube
from peer_devices import DEVICES, strip_with_probes
from scipy import constants
from support import SP, buckled_cell, chain, data, disorder, overlap_model, ribbon, s_model, square, star

from ase_nanonet import Hamiltonian
from ase_nanonet.transport import Device, Lead

QUANTUM = constants.h / constants.e * 1e20  # tesla Å^2
G0 = 2 * constants.e**2 / constants.h


@pytest.mark.parametrize("solver", ["sweep", "sparse"])
@pytest.mark.parametrize("length", [0, 3, 40])
def test_three_chains_at_one_atom(length, solver):
    device = Device(*star(length), s_model(), solver=solver)
    assert device.transmission_matrix(0.0) == pytest.approx((4 - 3 * np.eye(3)) / 9, abs=1e-12)
    assert device.resistance(0.0) == pytest.approx(1.5 / G0) and device.resistance(
        0.0, voltage=(0, 2)
    ) == pytest.approx(0.75 / G0)
    assert device.current([1e-4, 0, 0]) == pytest.approx(1e-4 * G0 / 9 * np.array([8, -4, -4]), rel=1e-6, abs=0)


@pytest.mark.parametrize("solver", ["sweep", "sparse"])
@pytest.mark.parametrize("name", DEVICES)
def test_kwants_numbers(name, solver):
    expected = data("kwant_devices")[name]
    device = DEVICES[name](solver=solver)
    if name == "sheet":
        assert np.abs(device.k_resolved_transmission(expected["energies"]) - expected["values"]).max() < 1e-8
    else:
        assert np.abs(device.transmission_matrix(expected["energies"]) - expected["values"]).max() < 1e-8


@pytest.mark.parametrize("model", [s_model(), overlap_model()])
def test_the_scattering_matrix_and_states_are_alike_from_both_solvers(model):
    devices = [strip_with_probes(model, field=0.03 * QUANTUM, solver=solver) for solver in ("sweep", "sparse")]
    first, second = (device.scattering_matrix(-1.3) for device in devices)
    assert np.abs(first.matrix.conj().T @ first.matrix - np.eye(sum(first.channels))).max() < 1e-8
    assert np.allclose(first.matrix, second.matrix, atol=1e-9)
    assert np.linalg.norm(first.block(0, 2)) ** 2 == pytest.approx(devices[0].transmission(-1.3, 0, 2))
    states = [device.scattering_states(-1.3, 1) for device in devices]
    assert np.allclose(*states, atol=1e-9)
    if "overlaps" not in model:
        assert (abs(states[0]) ** 2).sum(axis=0) / np.pi == pytest.approx(devices[0].ldos(-1.3, source=1))


def test_a_chains_scattering_state_is_a_plane_wave():
    device, k = Device(chain(6), chain(), s_model()), np.arccos(0.25)
    state, result = device.scattering_states(-0.5)[0], device.scattering_matrix(-0.5)
    assert state / state[0] == pytest.approx(np.exp(1j * k * np.arange(6))) and abs(state[0]) ** 2 == pytest.approx(
        0.5 / np.sin(k)
    )
    assert np.ravel([result.incoming_k, result.outgoing_k]) == pytest.approx([-k, -k, k, k])


def test_onsagers_relation():
    up, down = (strip_with_probes(s_model(), field=sign * 0.02 * QUANTUM).transmission_matrix(-1.3) for sign in (1, -1))
    assert np.abs(up - down.T).max() < 1e-9 and np.abs(up - up.T).max() > 0.1


def test_the_gauge_does_not_depend_on_the_frame():
    plain = strip_with_probes(overlap_model(), field=0.03 * QUANTUM)
    atoms, leads, axis = plain.atoms, [], [1, 2, 3]
    field = Atoms("H", [[0, 0, 0.03 * QUANTUM]])
    field.rotate(50, axis)
    for lead in plain.leads:
        cell = lead.atoms + Atoms("H", [lead.direction])
        cell.rotate(50, axis, rotate_cell=True)
        direction = cell.pop().position.copy()
        cell.translate([40, -7, 3])
        leads.append(Lead(cell, direction, potential=lead.potential))
    atoms.rotate(50, axis, rotate_cell=True)
    atoms.translate([40, -7, 3])
    moved = Device(atoms, leads, overlap_model(), potential=disorder(len(atoms), 0.3), field=field.positions[0])
    assert moved.transmission_matrix(-1.3) == pytest.approx(plain.transmission_matrix(-1.3), abs=1e-8)


def test_hall_plateaus_in_a_disordered_strip():
    device = strip_with_probes(s_model(), field=0.05 * QUANTUM, length=60, width=36)
    for filling, energies in ((1, [-3.45, -3.35]), (2, [-2.85, -2.78])):
        for energy in energies:
            # Lead 2 is on the right of the electrons' way from lead 0; the field bends them to the left.
            assert device.resistance(energy, voltage=(3, 2)) * G0 == pytest.approx(1 / filling, abs=1e-5)


def test_a_ring_oscillates_with_period_h_over_e():
    atoms = square(5, 5, pbc=False)
    atoms = atoms[(abs(atoms.positions[:, :2] - 2) == 2).any(axis=1)]
    wire = Atoms("H", [[0, 2, 0]], cell=[1, 0, 0], pbc=[True, False, False])
    found = [
        Device(atoms, wire, s_model(), field=flux * QUANTUM / 16).transmission(0.3) for flux in (0, 1, 0.2, 1.2, 0.5)
    ]
    assert found[0] == pytest.approx(found[1]) and found[2] == pytest.approx(found[3]) and found[4] < 1e-20
    assert abs(found[0] - found[2]) > 0.01


def test_zeeman_splits_the_spins():
    split, potential = 5.7883818060e-5 * 3000, [0, 0.7, 0]
    device = Device(chain(3), chain(), s_model(), potential=potential, field=[3000, 0, 0], zeeman=True)
    plain = Device(chain(3), chain(), s_model(), potential=potential)
    for energy in (0.4, 1.9):
        assert device.spin_transmission(energy) == pytest.approx(
            np.diag(plain.transmission([energy - split, energy + split])), abs=1e-8
        )
    assert plain.spin_transmission([0.4])[0] == pytest.approx(plain.transmission(0.4) * np.eye(2))
    with pytest.raises(ValueError, match="does not conserve spin"):
        device.spin_transmission(0.4, axis="z")


def test_spin_orbit_in_the_device_flips_spins():
    table = SP["hoppings"]["Bi-Bi"]
    model = SP | {
        "onsite": SP["onsite"] | {"Sb": SP["onsite"]["Bi"]},
        "hoppings": dict.fromkeys(["Bi-Bi", "Sb-Sb", "Sb-Bi", "Bi-Sb"], table),
    }
    cell = buckled_cell()
    cell.symbols[:] = "Sb"
    atoms = cell.repeat((1, 1, 5))
    atoms.symbols[3:12] = "Bi"
    device = Device(atoms, cell, model)
    resolved = device.spin_transmission(0.93)
    assert resolved.sum() == pytest.approx(device.transmission(0.93)) and resolved.min() > 1e-3
    assert device.spin_transmission(0.93, 1, 0) == pytest.approx(resolved[::-1, ::-1].T)


@pytest.mark.parametrize(
    ("cell", "model", "field"),
    [(ribbon(4), "carbon_pi", [0, 900, 0]), (ribbon(4), "reich2002", None), (buckled_cell(), SP, None)],
)
def test_bond_currents_sum_to_t_across_every_cut(cell, model, field):
    atoms = cell.repeat((1, 1, 8))
    device = Device(atoms, cell, model, potential=disorder(len(atoms), 1, clean=len(cell)), field=field)
    for source, sign in ((0, 1), (1, -1)):
        flow = device.bond_currents(1.1, source).toarray()
        assert np.allclose(flow, -flow.T)
        for cut in np.linspace(1.6, 6.2, 9) * cell.cell[2, 2]:
            before = atoms.positions[:, 2] < cut
            assert sign * flow[np.ix_(before, ~before)].sum() == pytest.approx(device.transmission(1.1), abs=1e-9)


def test_eigenchannels_and_the_fano_factor():
    atoms = square(3, 2)
    device = Device(atoms, square(1, 2), s_model(), potential=0.7 * (atoms.positions[:, 0] == 1))
    exact = 1 / (1 + 0.49 / (4 - np.array([-0.6, 1.4]) ** 2))
    channels = device.eigenchannels(0.4)
    assert channels.transmissions == pytest.approx(exact)
    assert channels.states[:, 0] / channels.states[:, 1] == pytest.approx([-1, 1])
    assert device.fano_factor(0.4) == pytest.approx((exact * (1 - exact)).sum() / exact.sum()) and np.isnan(
        device.fano_factor(9)
    )


def test_a_square_sheet_has_its_closed_form():
    cell = square(1, 1, pbc=(True, True, False))
    device = Device(cell.repeat((3, 1, 1)), cell, s_model(), potential=[0, 0.7, 0], kpts=(1, 9, 1))
    room = np.maximum(4 - (0.5 + 2 * np.cos(2 * np.pi * device.kpts[:, 1])) ** 2, 0)
    assert device.k_resolved_transmission(0.5) == pytest.approx(room / (room + 0.49))
    assert device.transmission(0.5) == pytest.approx(np.mean(room / (room + 0.49)))
    assert device.eigenchannels(0.5, k=device.kpts[0]).transmissions == pytest.approx([room[0] / (room[0] + 0.49)])
    with pytest.raises(ValueError, match="Give k="):
        device.scattering_matrix(0.5)


def sheet_cases():
    buckled = Atoms(
        "Bi2", [[0, 0, 0], [0.7, 0.3, 0.6]], cell=[[1.25, 0, 0], [0.4, 1.2, 0], [0, 0, 0]], pbc=[True, True, False]
    )
    return [
        (graphene(), "carbon_pi", {}),
        (graphene(), "reich2002", {}),
        (graphene(), "carbon_pi", {"dephasing": 0.3}),
        (buckled, SP, {}),
        (buckled, SP, {"field": [2000, 900, 0], "zeeman": True}),
    ]


@pytest.mark.parametrize(("cell", "model", "options"), sheet_cases())
def test_k_points_equal_the_supercell(cell, model, options):
    atoms, potential = cell.repeat((5, 1, 1)), disorder(10, 1.5, clean=2)
    sampled = Device(atoms, cell, model, potential=potential, kpts=(1, 5, 1), **options)
    wide = Device(
        atoms.repeat((1, 5, 1)),
        [Lead(cell, "-x"), Lead(cell, "+x")],
        model,
        potential=np.tile(potential, 5),
        kpts=(1, 1, 1),
        **options,
    )
    assert 5 * sampled.transmission_matrix(1.9) == pytest.approx(wide.transmission_matrix(1.9), abs=1e-9)
    assert sampled.transmission(1.9) > 0.01 and sampled.ldos(1.9) == pytest.approx(wide.ldos(1.9)[:10], abs=1e-9)


def test_integrals_over_a_sheet_equal_the_supercell():
    cell, potential = square(1, 1, pbc=(True, True, False)), [0, 0.7, 0]
    sampled = Device(cell.repeat((3, 1, 1)), cell, s_model(), potential=potential, kpts=(1, 3, 1))
    wide = Device(
        sampled.atoms.repeat((1, 3, 1)),
        [Lead(cell, "-x"), Lead(cell, "+x")],
        s_model(),
        potential=potential * 3,
        kpts=(1, 1, 1),
    )
    assert 3 * sampled.conductance(-0.9, 600) == pytest.approx(wide.conductance(-0.9, 600), rel=1e-6)
    assert sampled.density([0.3, -0.2]) == pytest.approx(wide.density([0.3, -0.2])[:3], abs=3e-6)


def test_a_bulk_crystal_transmits_its_bands():
    cell = bulk("Si", a=5.431)
    device = Device(cell, model="vogl1983", kpts=(3, 2, 1))
    for k, found in zip(device.kpts, device.k_resolved_transmission(-2.1)):
        bands = Hamiltonian(cell, "vogl1983").eigenvalues(k + np.outer(np.linspace(0, 1, 300), [0, 0, 1]))
        assert found == pytest.approx(((bands[:-1] < -2.1) & (bands[1:] >= -2.1)).sum(), abs=1e-9)


def test_a_transverse_period_never_gets_gamma_in_silence():
    with pytest.raises(ValueError, match=r"Give kpts, such as \(1, 24, 1\)"):
        Device(graphene().repeat((3, 1, 1)), graphene())
    with pytest.raises(ValueError, match="direction is unclear"):
        Device(graphene())
    with pytest.raises(ValueError, match="flux through"):
        Device(graphene(), kpts=(1, 4, 1), field=[0, 0, 1])
    boxed = nanotube(4, 4, vacuum=6)
    boxed.pbc = True
    assert Device(boxed).transmission(0.1) == pytest.approx(2)


def test_a_transverse_k_at_which_the_hopping_cancels():
    device = Device(graphene().repeat((3, 1, 1)), graphene(), kpts=[[0, 0.5, 0]])
    assert device.transmission([0, 2.7]).tolist() == [0, 0]
