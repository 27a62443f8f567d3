"""Boltzmann's equation and the materials' couplings, against closed forms, measurements and invariances."""

from types import SimpleNamespace

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk, diamond100, graphene, graphene_nanoribbon, make_supercell, molecule, mx2, nanotube
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.spatial.transform import Rotation
from scipy.special import j0

from ase_nanonet import Hamiltonian, NanoNetWarning, Spectrum, TooLargeError
from ase_nanonet.build import alloy, nanowire, passivate
from ase_nanonet.cli import main
from ase_nanonet.hamiltonian._internal import problem_of
from ase_nanonet.interop import from_matrices
from ase_nanonet.phonons import mobility
from ase_nanonet.phonons._boltzmann import collisions, solution
from ase_nanonet.phonons._boltzmann.bands import Bands
from ase_nanonet.phonons._boltzmann.valleys import Survey
from ase_nanonet.phonons._couplings.lattice import LatticePhonons
from ase_nanonet.phonons._couplings.local import CellPhonons
from ase_nanonet.phonons._couplings.polar import Polar, PolarPhonons
from ase_nanonet.phonons._internal import material_scattering
from ase_nanonet.phonons._models import HBAR

KT, CM2_PER_VS = 300 * units.kB, 1e-16 / 6.58212e-16
SPACING, HOPPING = 3.0, 2.0
CURVATURE = HOPPING * SPACING**2  # E = CURVATURE k², near the edge


@pytest.fixture
def hurried(monkeypatch):
    """The grids stop as soon as two agree roughly, which spares time where a test needs no more."""
    efforts = {key: each._replace(tolerance=0.065, cheap=0) for key, each in solution._EFFORT.items()}
    monkeypatch.setattr(solution, "_EFFORT", efforts)


def coupling(elastic, modes=(), atoms=None):
    return SimpleNamespace(elastic=elastic, modes=modes, atoms=atoms)


def lattice(dimensions, hole_hopping=0.5):
    """A chain, a square or a cubic lattice, with one band on each side of a gap."""
    cell = Atoms("H", cell=[SPACING] * 3, pbc=np.arange(3) < dimensions)
    blocks = {tuple(step): np.diag([hole_hopping, -HOPPING]) for step in np.eye(3, dtype=int)[:dimensions].tolist()}
    return from_matrices(cell, 2, {(0, 0, 0): np.diag([-16.0, 2 * dimensions * HOPPING])} | blocks, electrons=2)


def parabolic_dos(energy, dimensions):
    shell = {1: 2, 2: 2 * np.pi, 3: 4 * np.pi}[dimensions] * (SPACING / 2 / np.pi) ** dimensions
    return shell * (energy / CURVATURE) ** (dimensions / 2 - 1) / (2 * CURVATURE) if energy > 0 else 0.0


def parabolic_mobility(width, dimensions, kink=KT):
    """For carriers whose momentum relaxes at `width`(E) / ħ."""

    def average(function):
        return quad(lambda e: parabolic_dos(e, dimensions) * np.exp(-e / KT) * function(e), 0, 30 * KT, points=[kink])[
            0
        ]

    return CM2_PER_VS * average(lambda e: 4 * CURVATURE * e / dimensions / width(e)) / average(lambda e: KT)


def bands_of(atoms, model=None, sign=1):
    return Bands(problem_of(Hamiltonian(atoms, model, spin_orbit=False)), sign)


def solved(bands, couplings):
    sampler, dimensions = solution.sampler_for(bands, Survey(bands), couplings, KT), bands.zone.dimensions
    return np.trace(solution.converged_mobility(sampler, couplings, dimensions)) / dimensions


def one_transition(bands, phonons, end):
    """The energies and |g|² from Γ to a fractional k, in the lowest band."""
    points = np.array([[0, 0, 0], end], float)
    states = SimpleNamespace(points=points, vectors=bands.vectors(points, np.zeros(2, int)), spacing=1e-3)
    (lines,) = phonons.between(states)(collisions.Transitions(np.array([0]), np.array([0]), np.array([1])))
    return lines.energies.ravel(), lines.strengths.ravel()


@pytest.mark.parametrize("dimensions", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_parabolic_band_gives_the_closed_form(dimensions):
    bose = 1 / np.expm1(0.04 / KT)

    def width(energy):
        below, same, above = (parabolic_dos(energy + step, dimensions) for step in (-0.04, 0, 0.04))
        return 2 * np.pi * (0.002 * same + 0.02 * (bose * above + (bose + 1) * below))

    atoms, model = lattice(dimensions)
    found = mobility(atoms, scattering=coupling(0.002, [(0.04, 0.02)]), model=model)
    assert found == pytest.approx(parabolic_mobility(width, dimensions, 0.04), rel=0.025)


@pytest.mark.usefixtures("hurried")
def test_holes_mirror_electrons():
    atoms, model = lattice(1, hole_hopping=HOPPING)
    both = [mobility(atoms, carriers=each, scattering=coupling(0.01), model=model) for each in ("electrons", "holes")]
    assert both[0] == pytest.approx(both[1], rel=1e-3)


def test_a_degenerate_chain_has_the_free_path_of_its_fermi_level():
    atoms, model = lattice(1)
    k = 0.8 / SPACING
    slope = 2 * HOPPING * SPACING * np.sin(k * SPACING)
    path = slope**2 / (2 * 0.01 * SPACING)
    found = mobility(atoms, 150, density=2e8 * k / np.pi, scattering=coupling(0.01), model=model)
    assert found == pytest.approx(CM2_PER_VS * path / k, rel=0.01)


@pytest.mark.parametrize("model", ["carbon_pi", "reich2002"])
@pytest.mark.usefixtures("hurried")
def test_graphene_has_the_resistivity_of_its_acoustic_phonons(model):
    """ρ = π Ξ² kT / (4 e² ħ ρ_m v² v_F²), at a temperature with no optical phonons. The second model has overlaps."""
    sheet = graphene(vacuum=5)
    levels = Hamiltonian(sheet, model).eigenvalues([1 / 3 + 1e-4, 1 / 3, 0])[0]
    slope = np.ptp(levels) / 2 / (2e-4 * np.pi * np.linalg.norm(sheet.cell.reciprocal()[0]))
    stiffness = sheet.get_masses().sum() / sheet.cell.area(2) * (21100 * units.m / units.s) ** 2
    expected = CM2_PER_VS * 4 * stiffness * slope**2 / (np.pi * 6.8**2 * 120 * units.kB) / 3e-5
    assert mobility(sheet, 120, density=3e11, model=model) == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
@pytest.mark.usefixtures("hurried")
def test_polar_phonons_of_little_energy_give_the_closed_form():
    bands, polar = Bands(problem_of(Hamiltonian(*lattice(3))), 1), Polar(0.001, 12.0, 10.0)
    strength = 14.3996 * (1 / 10 - 1 / 12) * KT / SPACING**3  # with absorption and emission
    expected = parabolic_mobility(lambda e: 2 * np.pi * parabolic_dos(e, 3) * strength * 2 * np.pi * CURVATURE / e, 3)
    assert solved(bands, [PolarPhonons(polar, bands)]) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("dimensions", [1, 2])
def test_the_polar_coupling_of_a_wire_or_sheet_is_the_crystals_summed_across_it(dimensions):
    bands, q = Bands(problem_of(Hamiltonian(*lattice(dimensions))), 1), 0.1 * np.pi / SPACING
    found = one_transition(bands, PolarPhonons(Polar(0.03, 12.0, 10.0), bands), [0.05, 0, 0])[1]
    if dimensions == 2:
        summed = quad(lambda p: 4 / (q**2 + p**2), 0, np.inf)[0]
    else:  # at 0.7 Å from the axis
        summed = quad(lambda p: 2 * p * j0(0.7 * p) / (q**2 + p**2), 0, 300, limit=500)[0]
    assert found == pytest.approx(14.3996 * 0.015 * (1 / 10 - 1 / 12) * summed / SPACING**dimensions, rel=0.015)


def test_a_long_sound_wave_couples_by_the_models_deformation_potential():
    atoms = bulk("GaAs", "zincblende", a=5.653)
    strained = atoms.copy()
    strained.set_cell(atoms.cell @ np.diag([1.0001, 1, 1]), scale_atoms=True)
    edges = [Hamiltonian(each, spin_orbit=False).band_edges()[1] for each in (atoms, strained)]
    bands, q = bands_of(atoms), 0.004
    energies, strengths = one_transition(bands, LatticePhonons(atoms, bands), atoms.cell[:, 0] * q / 2 / np.pi)
    potential = np.sqrt(2 * atoms.get_masses().sum() * energies[:3] @ strengths[:3]) / (HBAR * q)
    assert potential == pytest.approx(abs(edges[1] - edges[0]) / 1e-4, rel=0.01)


def test_the_couplings_of_all_a_wires_phonons_sum_to_those_of_its_atoms():
    """Each atom is moved in a supercell, where k = 1/3 is folded onto Γ."""
    wire = nanowire("GaAs", "110", 5)
    bands, long = bands_of(wire), wire.repeat((1, 1, 3))
    energies, strengths = one_transition(bands, LatticePhonons(wire, bands), [0, 0, 1 / 3])
    start, end = bands.vectors(np.array([[0, 0, 0], [0, 0, 1 / 3]]), np.zeros(2, int))
    start, end = np.tile(start, 3), np.kron(np.exp(2j * np.pi * np.arange(3) / 3), end)
    at_rest, total = Hamiltonian(long, spin_orbit=False).sparse(), 0.0
    for atom, axis in np.ndindex(len(wire), 3):
        moved = long.copy()
        moved.positions[atom, axis] += 1e-5
        element = end.conj() @ (Hamiltonian(moved, spin_orbit=False).sparse() - at_rest) @ start / 1e-5
        total += abs(element) ** 2 * HBAR**2 / (2 * wire[atom].mass)
    assert energies @ strengths == pytest.approx(total, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("formula", "a", "measured"), [("Si", 5.43, 1400), ("Ge", 5.658, 3900), ("GaAs", 5.653, 8500)])
@pytest.mark.usefixtures("hurried")
def test_crystals_come_within_a_fifth_of_the_measured_mobility(formula, a, measured):
    atoms = bulk(formula, "diamond" if len(formula) == 2 else "zincblende", a=a, cubic=True)
    found = mobility(atoms, spin_orbit=False)
    assert found == pytest.approx(measured, rel=0.2)
    if formula == "Si":  # It is measured to fall as T^-2.4.
        assert np.log(mobility(atoms, 400, spin_orbit=False) / found) / np.log(4 / 3) == pytest.approx(-2.4, abs=0.3)


def scrambled(atoms, repeats, seed, axes=(1, 1, 1)):
    """Another cell of the same structure: larger, turned, shuffled and wrapped, with pbc on every axis."""
    random, atoms = np.random.default_rng(seed), atoms.copy()
    atoms.center(vacuum=6, axis=np.flatnonzero(~atoms.pbc))
    atoms.pbc = True
    atoms = make_supercell(atoms, repeats)
    atoms.translate(random.uniform(0, 20, 3))
    atoms.wrap()
    atoms.set_cell(atoms.cell @ Rotation.from_rotvec(random.normal(size=3) * axes).as_matrix(), scale_atoms=True)
    return atoms[random.permutation(len(atoms))]


@pytest.mark.slow
@pytest.mark.usefixtures("hurried")
def test_a_polar_wires_mobility_is_that_of_any_of_its_cells():
    wire = nanowire("GaAs", "110", 5)
    other = scrambled(wire, np.diag([1, 1, 2]), 0)
    assert mobility(other, spin_orbit=False) == pytest.approx(mobility(wire, spin_orbit=False), rel=0.005)


@pytest.mark.slow
@pytest.mark.usefixtures("hurried")
@settings(max_examples=2, phases=[Phase.generate], suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 99), shear=st.integers(-3, 3))
def test_a_sheets_mobility_is_that_of_any_of_its_cells(seed, shear):
    """Li et al. give 130 cm²/Vs with these constants, as we remember it."""
    other = scrambled(mx2(vacuum=5), [[1, shear, 0], [0, 2, 0], [0, 0, 1]], seed, axes=(0, 0, 1))
    assert mobility(other, direction=other.cell[0]) == pytest.approx(130, rel=0.04)


@pytest.mark.slow
@pytest.mark.usefixtures("hurried")
def test_spin_orbit_coupling_and_the_sparse_solver_leave_silicons_electrons_alone():
    wire = nanowire("Si", "110", 7)
    assert Hamiltonian(wire, spin_orbit=False).size < 250 < Hamiltonian(wire).size
    assert mobility(wire) == pytest.approx(mobility(wire, spin_orbit=False), rel=0.03)


@pytest.mark.slow
@pytest.mark.usefixtures("hurried")
def test_a_films_mobility_is_that_of_any_of_its_cells():
    film = passivate(diamond100("Si", (1, 1, 3), vacuum=6))
    other = scrambled(film, [[1, 1, 0], [-1, 1, 0], [0, 0, 1]], 1)
    assert mobility(other, spin_orbit=False) == pytest.approx(mobility(film, spin_orbit=False), rel=0.01)


def test_a_tube_matches_the_closed_form_of_its_hyperbolic_band():
    """Two valleys of a (13, 0) tube scatter elastically; the next band lies 13 kT higher."""
    tube, across = nanotube(13, 0), 2 * np.cos(9 * np.pi / 13)
    phases = np.linspace(0, 0.6, 2001)  # k times half the period
    energies = 2.7 * np.sqrt(1 + 2 * across * np.cos(phases) + across**2)
    slopes = -(2.7**2) * across * np.sin(phases) / energies * tube.cell[2, 2] / 2
    times = slopes / (4 * tube.cell[2, 2] * 0.02 / len(tube))
    weights = np.exp(-energies / KT) * np.where(phases, 1, 0.5)
    expected = CM2_PER_VS * weights @ (slopes**2 * times) / (KT * weights.sum())
    assert mobility(tube, scattering=coupling(0.02)) == pytest.approx(expected, rel=0.01)


def heat_taken(states, phonons):
    copies = np.bincount(states.owners)
    return sum(
        (each.scales * copies[each.rows]) @ (each.by_phonon * each.energies**2).sum(axis=1)
        for each in collisions.flows(states, phonons)
    )


@pytest.mark.slow
def test_the_few_modes_of_a_lead_give_the_full_mobility_and_heat():
    wire = nanowire("Si", "110", 5)
    long, bands = wire.repeat((1, 1, 2)), bands_of(wire)
    lifted = Hamiltonian(long, spin_orbit=False, potential=-10.0)
    modes = material_scattering(long, lifted, temperature=300, window=(-8.5, -5))
    few, full = CellPhonons([(energy, 2 * each) for energy, each in modes], bands), LatticePhonons(wire, bands)
    assert len(modes) <= 3
    assert solved(bands, [few]) == pytest.approx(mobility(wire, spin_orbit=False), rel=0.04)
    states = solution.sampler_for(bands, Survey(bands), [full], KT).states(2.0)
    assert heat_taken(states, few) == pytest.approx(heat_taken(states, full), rel=0.1)


def test_a_tubes_few_modes_give_its_mobility():
    tube = nanotube(13, 0)
    modes = material_scattering(tube, Hamiltonian(tube), temperature=300, window=(0, 1))
    bands = Bands(problem_of(Hamiltonian(tube)), 1)
    assert solved(bands, [CellPhonons(modes, bands)]) == pytest.approx(mobility(tube), rel=0.01)


def with_vacancy(atoms, repeats):
    return atoms.repeat(repeats)[1:]


@pytest.mark.filterwarnings("ignore::ase_nanonet.NanoNetWarning")
@pytest.mark.parametrize(
    ("atoms", "options", "words"),
    [
        (bulk("Al"), {}, "no built-in phonons"),
        (bulk("Al"), {"scattering": coupling(0.1)}, "a metal"),
        (bulk("C", "diamond", a=3.567), {}, "one perfect layer"),
        (alloy("Si0.5Ge0.5", size=1, relax=False), {}, "its disorder"),
        (with_vacancy(bulk("Si"), 2), {}, "has 3 bonds"),
        (nanowire("Si", "110", 7, hydrogen=False), {}, "passivate"),
        (with_vacancy(graphene(vacuum=5), (3, 3, 1)), {}, "one perfect layer"),
        (with_vacancy(nanotube(8, 0), (1, 1, 2)), {}, "single-walled"),
        (mx2("WS2", vacuum=5), {}, "no built-in phonons"),
        (molecule("C6H6"), {}, "do not repeat"),
        (nanotube(10, 0), {"temperature": 0}, "at least 10"),
        (nanotube(10, 0), {"carriers": "hole"}, "holes"),
        (nanotube(10, 0), {"direction": (1, 0, 0)}, "No current flows"),
        (nanotube(10, 0), {"density": 1e18}, "per cm for a wire"),
        (nanotube(10, 0), {"scattering": 0.1}, "ElectronPhonon"),
        (nanotube(10, 0), {"scattering": "model"}, "answers to strain"),
        (nanotube(10, 0), {"scattering": coupling(0.0)}, "infinite"),
        (nanotube(10, 0), {"scattering": coupling(0.1, atoms=[0])}, "all the atoms"),
    ],
)
def test_what_has_no_such_mobility_is_refused(atoms, options, words):
    with pytest.raises(ValueError, match=words):
        mobility(atoms, **options)


def test_work_past_the_memory_limit_is_refused(monkeypatch):
    monkeypatch.setenv("ASE_NANONET_MEMORY_GIB", "0.2")
    with pytest.raises(TooLargeError, match="thinner"):
        mobility(nanowire("Si", "100", 22), spin_orbit=False)


@pytest.mark.parametrize(
    ("atoms", "options", "words"),
    [
        (nanotube(5, 5), {}, "no gap"),
        (graphene_nanoribbon(3.5, 1, "armchair", saturated=True, vacuum=5), {}, "edges' vibrations"),
        pytest.param(nanowire("Si", "110", 5), {"model": "nanonet"}, "answer to strain", marks=pytest.mark.slow),
        (nanotube(10, 0), {"temperature": 20}, "classical"),
    ],
)
@pytest.mark.usefixtures("hurried")
def test_a_doubtful_mobility_is_warned_of(atoms, options, words):
    with pytest.warns(NanoNetWarning, match=words):
        assert mobility(atoms, **options) > 0


@pytest.mark.usefixtures("hurried")
def test_the_command_writes_the_mobility_at_each_temperature(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nanotube(10, 0).write("tube.xyz")
    assert main(["mobility", "tube.xyz", "--holes", "--temperatures", "200", "300"]) == 0
    cold, warm = Spectrum.read("tube-mobility.json").y
    assert cold > warm == pytest.approx(mobility(nanotube(10, 0), carriers="holes"), rel=1e-3)
