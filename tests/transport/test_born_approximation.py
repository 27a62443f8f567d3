"""Scattering by phonons: against an independent solver's numbers, closed forms and a dense solver."""

import numpy as np
import pytest
from ase.build import nanotube
from ase.units import kB
from born_cases import CASES, QUANTUM, dense_born, reference_device
from scipy import constants
from scipy.special import expit
from support import SP, buckled_cell, chain, disorder, overlap_model, s_model, square, star

from ase_nanonet import Hamiltonian
from ase_nanonet.phonons import mobility
from ase_nanonet.transport import Device, ElectronPhonon, Lead
from ase_nanonet.transport._born import probe_matrix, questions
from ase_nanonet.transport._born.accuracy import Goal

BOTH = ElectronPhonon(0.02, [(0.06, 0.02)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "real_part"), [*((name, "none") for name in CASES), ("level", "full"), ("barrier", "elastic")]
)
def test_the_reference_cases(name, real_part):
    device, mus, temperature = reference_device(name, real_part, tolerance=0.01)
    right = CASES[name]["results"][real_part]
    state = questions.solve(device._evaluator, np.array(mus), temperature, Goal(0.01, heat=True))
    assert 2 * QUANTUM * state.currents[0] == pytest.approx(right["current"], rel=0.005)
    assert questions.heat_on_atoms(state) == pytest.approx(
        right["heat"], abs=0.015 * np.abs(right["heat"]).max() + 1e-30
    )


@pytest.mark.slow
def test_one_vibrating_atom_opens_a_step_in_the_conductance_at_its_energy():
    strength, energy = 0.002, 0.05
    device = Device(chain(3), chain(), s_model(), scattering=ElectronPhonon(modes=[(energy, strength)], atoms=[1]))
    lost = [2 * QUANTUM * bias - device.current([bias / 2, -bias / 2]) for bias in (0.048, 0.06, 0.1)]
    right = 2 * QUANTUM * strength / 4 * np.array([0, 0.01, 0.05])
    assert lost == pytest.approx(right, abs=0.01 * right[1], rel=0.01)
    assert device.dissipation([0.05, -0.05]) == pytest.approx([0, energy * right[2], 0], rel=0.01, abs=1e-20)


@pytest.mark.slow
def test_a_long_chain_obeys_ohms_law():
    def device(length):
        return Device(chain(length), chain(), s_model(), scattering=ElectronPhonon(0.02))

    # The longest has more atoms than there can be groups.
    lengths = np.array([60, 300, 1500])
    assert [1 / device(n).transmission(0.0) for n in lengths] == pytest.approx(1 + lengths * 0.02 / 4, rel=2e-3)
    assert device(60).conductance(0.0) == pytest.approx(2 * QUANTUM / 1.3, rel=1e-3)
    assert device(60).transmission_matrix(0.0).sum(axis=0) == pytest.approx([1, 1], abs=1e-9)


@pytest.mark.slow
def test_every_cut_has_the_same_current_and_the_heat_is_the_power_lost():
    coupling, mus = ElectronPhonon(0.01, [(0.0417, 0.02), (0.0893, 0.03)], tolerance=0.01), [0.3, 0.0]
    device = Device(chain(10), chain(), s_model(), potential=disorder(10, 1, clean=1), scattering=coupling)
    spectrum, heat = device.current_spectrum(mus, 100), device.dissipation(mus, 100)
    flows = np.diff(spectrum.edges)[:, None] * spectrum.values
    assert flows.sum(axis=0) == pytest.approx([device.current(mus, 100)] * 11, rel=2e-3)
    assert np.ptp(flows.sum(axis=0)) < 1e-6 * flows.sum(axis=0)[0]
    assert -np.diff(spectrum.energies @ flows) == pytest.approx(heat, rel=1e-5) and heat.min() > 0
    assert device.local_currents(mus, 100).diagonal(1) == pytest.approx([flows[:, 0].sum()] * 9, rel=2e-3)


def test_nothing_flows_in_equilibrium_whatever_the_grid():
    coupling = ElectronPhonon(0.01, [(0.0417, 0.02), (0.0893, 0.03)], tolerance=0.02)
    device = Device(buckled_cell().repeat((1, 1, 2)), buckled_cell(), SP, spin_orbit=False, scattering=coupling)
    mus, (_, counting) = np.zeros(2), questions.counts.background(np.zeros(2), 300, np.arange(6))
    state = questions.solve(device._evaluator, mus, 300, Goal(0.02, current=False, counting=counting))
    assert np.abs(state.flows).max() < 1e-10 and np.abs(state.heat()).max() < 1e-12 and state.samples.is_fine.all()
    assert device.current(mus, 300) == 0 and not device.dissipation(mus, 300).any()


def _spin_orbit():
    pair = buckled_cell()[:2]
    return {"atoms": pair.repeat((1, 1, 2)), "leads": pair, "model": SP}, [0.06, -0.06]


def _three_leads_with_overlaps():
    atoms, leads = star(1)
    return {"atoms": atoms, "leads": leads, "model": overlap_model(), "potential": [0.3, 0, 0, 0]}, [0.1, 0.0, -0.05]


def _sheet():
    cell = square(1, 1, (True, True, False))
    options = {"kpts": [[0, k, 0] for k in (-0.4, -0.2, 0, 0.2, 0.4)], "potential": [0, 0.9, 0.5, 0]}
    return {
        "atoms": cell.repeat((4, 1, 1)),
        "leads": [Lead(cell, "-x"), Lead(cell, "x")],
        "model": s_model(),
    } | options, [0.9, 0.75]


def _ladder_in_a_field():
    options = {"field": 8000, "potential": disorder(8, 1) * (abs(np.arange(8) - 3.5) < 2)}
    return {"atoms": square(4, 2), "leads": square(1, 2), "model": s_model()} | options, [0.2, 0.05]


@pytest.mark.slow
@pytest.mark.parametrize("case", [_spin_orbit, _three_leads_with_overlaps, _sheet, _ladder_in_a_field])
def test_against_a_dense_solver(case):
    (options, mus), coupling = case(), ElectronPhonon(0.03, [(0.06, 0.04)], tolerance=0.005)
    plain, device = Device(**options), Device(**options, scattering=coupling)
    rows = np.repeat(np.arange(len(plain.atoms)), plain._region.rows.counts[: len(plain.atoms)])
    currents, heat, _, bonds = dense_born(plain, rows, coupling, mus, 200, min(mus) - 0.2, max(mus) + 0.2, 0.01)
    state = questions.solve(device._evaluator, np.array(mus), 200, Goal(0.005, heat=True))
    unit = questions.amperes(device._open_system)
    assert unit * state.currents == pytest.approx(currents, abs=0.005 * currents[0])
    assert abs(currents[0] / np.ravel(plain.current(mus, 200, tolerance=1e-3))[0] - 1) > 0.01
    assert questions.heat_on_atoms(state) == pytest.approx(heat, abs=0.02 * heat.max())
    if "field" not in options:
        assert unit * questions.bond_flows(state).toarray() == pytest.approx(bonds, abs=0.01 * currents[0])


@pytest.mark.slow
def test_the_density_with_a_bound_level_against_a_dense_solver():
    coupling, mus = ElectronPhonon(0.002, [(0.15, 0.02)], atoms=[1, 2, 3, 4], tolerance=0.005), [-1.6, -1.7]
    options = {"atoms": chain(6), "leads": chain(), "model": overlap_model(), "potential": [0, 0, -0.3, -0.3, 0, 0]}
    right = dense_born(Device(**options), np.arange(6), coupling, mus, 300, -2.2, -1.35, 0.005)[2]
    assert Device(**options, scattering=coupling).density(mus, 300) == pytest.approx(right, rel=0.01)


@pytest.mark.slow
def test_faint_scattering_gives_the_coherent_results_even_of_a_very_narrow_level():
    options = {"atoms": chain(7), "leads": chain(), "model": s_model(), "potential": [0, 9, 9, 0.3, 9, 9, 0]}
    plain, faint = Device(**options), Device(**options, scattering=ElectronPhonon(1e-16, atoms=[3], tolerance=0.005))
    assert faint.current([0.3, -0.1], 10) == pytest.approx(plain.current([0.3, -0.1], 10), rel=0.005)
    assert faint.density([0.3, -0.1], 10) == pytest.approx(plain.density([0.3, -0.1], 10), abs=0.005)


@pytest.mark.slow
def test_a_deep_off_state_of_holes_keeps_its_digits():
    slope = -(np.sin(np.linspace(0, np.pi / 2, 8)) ** 2)
    potential = np.concatenate([slope, np.full(20, slope[-1]), slope[::-1]])
    coupling = ElectronPhonon(modes=[(0.06, 1e-5)], tolerance=0.02)
    devices = (Device(chain(36), chain(), s_model(), potential=potential, scattering=s) for s in (coupling, None))
    scattered, ballistic = (each.current([1.9, 2.0], 300, tolerance=1e-3) for each in devices)
    assert abs(ballistic) < 1e-19 and scattered / ballistic == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_rotation_and_the_order_of_the_atoms_change_nothing():
    coupling, cell = ElectronPhonon(0.03, [(0.06, 0.04)], tolerance=0.02), buckled_cell()
    atoms, order = cell.repeat((1, 1, 2)), np.random.default_rng(1).permutation(6)
    heat = Device(atoms, cell, SP, spin_orbit=False, scattering=coupling).dissipation([0.1, 0], 200)
    for each in (atoms, cell):
        each.rotate(40, [1, 2, 3], rotate_cell=True)
    turned = Device(atoms[order], cell, SP, spin_orbit=False, scattering=coupling).dissipation([0.1, 0], 200)
    assert turned == pytest.approx(heat[order], rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("scattering", ["phonons", ElectronPhonon(0.1, [(0.18, 0.2)])])
def test_the_reduced_basis_agrees_with_the_exact_one(scattering):
    cell, mus = nanotube(7, 0), [0.85, 0.65]
    device = Device(cell.repeat((1, 1, 2)), cell, scattering=scattering)
    fast = device.reduced((0.2, 1.3), checks=0)
    exact, reduced = (each.local_currents(mus, 300, tolerance=0.03) for each in (device, fast))
    assert max(fast.block_sizes) < 28 and abs(reduced - exact).max() < 0.02 * exact.max()
    assert reduced[:28, 28:].sum() == pytest.approx(exact[:28, 28:].sum(), rel=0.003)
    with pytest.raises(ValueError, match="outside the window"):
        fast.current([1.4, 1.2], 300, tolerance=0.1)


def test_compressing_the_distant_waves_keeps_the_transmission(monkeypatch):
    atoms = square(120, 6)
    device = Device(atoms, square(1, 6), s_model(), scattering=ElectronPhonon(0.2, tolerance=0.1))
    compressed = device.transmission(0.4)
    monkeypatch.setattr(probe_matrix, "_EXACT_COLUMNS", np.inf)
    assert compressed == pytest.approx(device.transmission(0.4), rel=1e-3) and compressed < 1


@pytest.mark.slow
def test_dephasing_has_a_density_and_bond_currents():
    widths = np.array([0, 0.5, 0.2, 0, 0.3, 0])
    device = Device(chain(6), chain(), s_model(), potential=[0, 0, 0.4, 0, 0, 0], dephasing=widths)
    assert device.bond_currents(0.3).diagonal(1) == pytest.approx(np.full(5, device.transmission(0.3)), rel=1e-6)
    # By the symmetry of electrons and holes, with the tails of the probes' levels on both sides.
    even = Device(chain(6), chain(), s_model(), dephasing=widths)
    assert even.density(0.0, 300) == pytest.approx(np.ones(6), abs=1e-5)
    # Two leads' excesses add up to what both together fill.
    low, high, *one = (device.density(mus, 300) for mus in (0.1, 0.3, [0.3, 0.1], [0.1, 0.3]))
    assert sum(one) - 2 * low == pytest.approx(high - low, rel=2e-3) and one[0][0] > one[1][0]


@pytest.mark.slow
def test_a_tubes_resistance_grows_as_boltzmanns_equation_says():
    cell, period = nanotube(7, 0), 4.26e-8
    levels = Hamiltonian(cell).eigenvalues([[0, 0, k] for k in np.arange(200) / 200])
    mu = levels[levels > 0].min() - 0.1
    density = 2 * expit((mu - levels[levels > 0]) / (kB * 300)).sum() / 200 / period
    tubes = (Device(cell.repeat((1, 1, count)), cell, scattering="phonons") for count in (6, 18))
    short, long = (1 / tube.reduced((0.2, 1.0), checks=0).conductance(mu, 300, tolerance=0.03) for tube in tubes)
    assert 12 * period / (constants.e * density * (long - short)) == pytest.approx(mobility(cell), rel=0.25)
