"""Where force constants come from, how few calls they take, and what is said when they are flawed."""

from importlib.util import find_spec

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.calculators.morse import MorsePotential
from ase.phonons import Phonons
from heat_cases import Tersoff, Wrapped, argon_chain, morse, tube
from support import needs

from ase_nanonet import NanoNetCalculator, NanoNetWarning
from ase_nanonet.build import nanowire, rough_nanowire
from ase_nanonet.calculator import KeatingCalculator
from ase_nanonet.params._internal import SPRINGS
from ase_nanonet.phonons import PhononDevice
from ase_nanonet.transport import Lead

ENERGIES = [0.002, 0.011, 0.023]
AT_REST = 4 / 3**0.5 * SPRINGS["Si", "Si"][2]  # Å; the lattice constant at which Keating's forces vanish


def defective_chain(length=7):
    """Its middle atom is another element, so that its forces are computed."""
    atoms = argon_chain([40] * length)
    atoms.numbers[length // 2] = 36
    return atoms


@pytest.fixture(scope="module")
def rough():
    return rough_nanowire("Si", "110", 10, length=27, roughness=1.0, seed=2, a=AT_REST), nanowire(
        "Si", "110", 10, a=AT_REST
    )


@pytest.mark.slow
def test_keatings_constants_are_those_of_differences_and_take_no_call():
    wire = nanowire("Si", "110", 6, a=AT_REST)
    exact = PhononDevice(wire, calculator=KeatingCalculator())
    by_differences = PhononDevice(wire, calculator=Wrapped(KeatingCalculator()), step=0.001)
    assert exact.force_calls == 0 < by_differences.force_calls
    bands = [each.band_structure(npoints=4).energies for each in (exact, by_differences)]
    assert bands[0] == pytest.approx(bands[1], abs=1e-6)


@pytest.mark.slow
def test_a_rough_wire_is_the_same_turned_and_shuffled_and_conserves_flux(rough):
    atoms, cell = (each.copy() for each in rough)
    heat = PhononDevice(atoms, cell, KeatingCalculator())
    values, modes = heat.transmission(ENERGIES), PhononDevice(cell, None, KeatingCalculator()).transmission(ENERGIES)
    assert (values < modes - 0.01).all()
    assert values + heat.transmission(ENERGIES, 0, 0) == pytest.approx(modes, abs=1e-6)
    # The longest waves do not see the roughness. A bending wave's reflection vanishes in proportion to its energy.
    assert heat.transmission([5e-6, 1e-5]) @ [2, -1] == pytest.approx(4, abs=0.01)
    for each in (atoms, cell):
        each.rotate(50, (1, 2, 3), rotate_cell=True)
    turned = PhononDevice(atoms[np.random.default_rng(0).permutation(len(atoms))], cell, KeatingCalculator())
    assert turned.transmission(ENERGIES) == pytest.approx(values, abs=1e-5)


def test_a_rough_wire_has_smooth_ends_and_full_bonds(rough):
    atoms, cell = rough
    smooth = cell.repeat((1, 1, 7))
    plain = rough_nanowire("Si", "110", 10, length=27, roughness=0, a=AT_REST)
    assert sorted(plain.positions.round(4).tolist()) == sorted(smooth.positions.round(4).tolist())
    assert atoms.get_chemical_formula() != smooth.get_chemical_formula()
    assert np.abs(KeatingCalculator().get_forces(atoms)).max() < 0.02
    with pytest.raises(ValueError, match="cuts the structure in two"):
        rough_nanowire("Si", "110", 10, length=200, roughness=5, correlation=20)


@pytest.mark.slow
def test_a_sheets_transmission_folds_and_its_bending_band_is_quadratic():
    sheet = graphene(a=2.52968, vacuum=5)
    heat = PhononDevice(sheet, calculator=Tersoff(), kpts=[(0, 0.1, 0), (0, 0.6, 0)])
    wide = PhononDevice(sheet.repeat((2, 2, 1)), sheet.repeat((1, 2, 1)), Tersoff(), kpts=[(0, 0.2, 0)])
    assert wide.transmission([0.03, 0.1]) == pytest.approx(2 * heat.transmission([0.03, 0.1]), abs=1e-6)
    assert wide.transmission(0.03) > 1
    bending = heat.band_structure(npoints=51).energies[0, :, 0]
    assert bending[2] / bending[1] == pytest.approx(4, rel=0.02)


@pytest.mark.slow
def test_a_tight_binding_total_energy_serves():
    atoms = Atoms("C2", [[0, 0, 0], [0, 0, 1.3278]], cell=[10, 10, 2.60901], pbc=[0, 0, 1])
    atoms.calc = NanoNetCalculator("xu1992")
    with pytest.warns(NanoNetWarning, match="cut short at 30 Å"):  # Its gap is small, so its constants reach far.
        heat = PhononDevice(atoms, cutoff=30)
    assert heat.transmission([1e-4, 0.01]) == pytest.approx(3)  # A chain cannot twist.


@pytest.mark.filterwarnings("ignore:.*imaginary", "ignore:The sum rules moved")  # Its nearest bonds are compressed.
def test_the_range_is_found_and_a_short_cutoff_gets_a_message():
    calculator = LennardJones(sigma=2.5 / 1.1193, epsilon=0.3, rc=8.0)
    assert PhononDevice(argon_chain(), calculator=calculator).cutoff >= 5
    with pytest.warns(NanoNetWarning, match="cut short at 3 Å.*longer `cutoff`"):
        PhononDevice(argon_chain(), calculator=calculator, cutoff=3)


@pytest.mark.slow
def test_calls_do_not_grow_with_length_and_masses_take_none():
    def calls(atoms):
        return PhononDevice(atoms, argon_chain(), morse()).force_calls

    assert calls(argon_chain([40, 80] * 20)) == calls(argon_chain()) == 7
    assert 7 < calls(defective_chain(7)) == calls(defective_chain(41))
    alloys = [argon_chain([40] * length) for length in (20, 60)]
    for each in alloys:
        each.numbers[3:-3] = 36
    assert calls(alloys[1]) <= calls(alloys[0]) + 6
    assert PhononDevice(alloys[1], argon_chain(), morse()).transmission(ENERGIES) == pytest.approx(1, abs=1e-5)


def test_a_killed_run_resumes_from_its_cache_and_shows_progress(tmp_path, monkeypatch, capsys):
    def device(calculator, atoms=None):
        return PhononDevice(atoms or defective_chain(), argon_chain(), calculator, cache=tmp_path / "forces")

    monkeypatch.setenv("ASE_NANONET_PROGRESS", "1")
    monkeypatch.setattr("ase_nanonet.parallel._progress._QUIET_SECONDS", 0)
    whole = PhononDevice(defective_chain(), argon_chain(), morse())
    assert "The device: range" in capsys.readouterr().err
    with pytest.raises(KeyboardInterrupt):
        device(Wrapped(morse(), lives=17))
    resumed = device(Wrapped(morse()))
    assert (
        resumed.force_calls == whole.force_calls - 17 + 2
    )  # One for each structure shows that it is the same calculator.
    assert resumed.transmission(ENERGIES) == pytest.approx(whole.transmission(ENERGIES), abs=1e-12)
    stiffer = MorsePotential(epsilon=0.6, r0=2.5, rho0=4.0, rcut1=1.4, rcut2=1.6)
    with pytest.raises(ValueError, match="holds other forces"):
        device(Wrapped(stiffer))
    heavier = defective_chain()
    heavier.set_masses([50] * 7)
    assert device(morse()).force_calls == device(stiffer).force_calls == whole.force_calls
    assert device(morse(), heavier).force_calls == 0


def test_a_conductance_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    heat = PhononDevice(argon_chain([40, 70, 40]), argon_chain(), morse())
    expected = heat.conductance(300, checkpoint=tmp_path / "points")
    with pytest.raises(ValueError, match="other input"):
        heat.with_masses(40).conductance(300, checkpoint=tmp_path / "points")
    again = heat.with_masses([40, 70, 40])
    monkeypatch.setattr("ase_nanonet.transport._solvers.system.System.scatter", None)
    assert again.conductance(300, checkpoint=tmp_path / "points") == expected


@pytest.mark.filterwarnings("ignore:.*imaginary", "ignore:The sum rules moved")
def test_atoms_that_are_not_relaxed_get_a_message():
    atoms = argon_chain([40] * 7)
    atoms.positions[3, 2] += 0.1
    with pytest.warns(NanoNetWarning, match=r"device is not relaxed.*Relax it"):
        PhononDevice(atoms, argon_chain(), morse())
    wire = nanowire("Si", "110", 6)
    wire.rattle(0.02)
    with pytest.warns(NanoNetWarning, match=r"Lead 0 is not relaxed.*Relax its cell"):
        PhononDevice(wire, calculator=KeatingCalculator())


def test_imaginary_modes_get_a_message():
    squeezed = argon_chain()
    squeezed.cell[2, 2] = 2.4
    with pytest.warns(NanoNetWarning, match="Lead 0 has imaginary modes.*buckles"):
        heat = PhononDevice(squeezed, calculator=morse())
    assert heat.band_structure().energies.min() < -0.001
    # Two bonds are stretched until their springs are negative.
    stretched = Atoms("Ar9", [[0, 0, 2.5 * n + 1.25 * (np.sign(n) + 1)] for n in range(-4, 5)])
    with pytest.warns(NanoNetWarning) as caught:
        PhononDevice(stretched, argon_chain(), MorsePotential(epsilon=0.5, r0=2.5, rho0=4.0, rcut1=1.6, rcut2=1.8))
    assert "The device has 2 imaginary modes" in " ".join(str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore:The .use_mean")
def test_ases_phonons_serve(tmp_path):
    phonons = Phonons(argon_chain(), morse(), supercell=(1, 1, 5), name=str(tmp_path / "phonon"))
    with pytest.raises(ValueError, match="run"):
        PhononDevice(argon_chain(), None, phonons)
    phonons.run()
    phonons.read()
    atoms = argon_chain([40, 80, 40])
    expected = PhononDevice(atoms, argon_chain(), morse()).transmission(ENERGIES)
    assert PhononDevice(atoms, argon_chain(), phonons).transmission(ENERGIES) == pytest.approx(expected, abs=1e-8)
    with pytest.raises(ValueError, match="differs from its leads by more than masses"):
        PhononDevice(defective_chain(), argon_chain(), phonons)
    assert PhononDevice(defective_chain(), argon_chain(), [phonons, morse()]).transmission(0.01) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:The .use_mean")
def test_ases_phonons_of_a_crystal_with_a_basis(tmp_path):
    crystal = bulk("GaAs", "zincblende", a=5.653)
    phonons = Phonons(crystal, KeatingCalculator(), supercell=(3, 3, 3), name=str(tmp_path / "phonon"))
    phonons.run()
    phonons.read()
    heat, path = PhononDevice(crystal, None, phonons, kpts=[(0.1, 0.2, 0)]), crystal.cell.bandpath("XWL", 5)
    expected = PhononDevice(crystal, None, KeatingCalculator(), kpts=[(0.1, 0.2, 0)]).band_structure(path=path)
    assert heat.band_structure(path=path).energies == pytest.approx(expected.energies, abs=1e-5)


def by_phonopy(atoms, calculator, repeats):
    from phonopy import Phonopy
    from phonopy.structure.atoms import PhonopyAtoms

    cell = PhonopyAtoms(atoms.get_chemical_symbols(), cell=atoms.cell.array, positions=atoms.positions)
    phonon = Phonopy(cell, np.diag(repeats), np.eye(3))
    phonon.generate_displacements()
    moved = phonon.supercells_with_displacements
    phonon.forces = [calculator.get_forces(Atoms(s.numbers, s.positions, cell=s.cell, pbc=True)) for s in moved]
    return phonon


@pytest.mark.slow
def test_phonopys_objects_and_files_serve(tmp_path):
    needs(find_spec("phonopy"), "phonopy")
    from phonopy.file_IO import write_FORCE_CONSTANTS, write_FORCE_SETS

    silicon = bulk("Si", a=5.431, cubic=True)
    phonon, options = by_phonopy(bulk("Si", a=5.431), KeatingCalculator(), (3, 3, 3)), {"kpts": [(0.1, 0.2, 0)]}
    phonon.save(tmp_path / "params.yaml")
    for name in ("sets", "constants"):
        (tmp_path / name).mkdir()
        phonon.save(tmp_path / name / "phonopy.yaml", settings={"force_sets": False, "force_constants": False})
    with pytest.raises(ValueError, match="neither forces nor force constants"):
        PhononDevice(silicon, None, tmp_path / "sets/phonopy.yaml", **options)
    phonon.produce_force_constants()
    write_FORCE_SETS(phonon.dataset, tmp_path / "sets/FORCE_SETS")
    write_FORCE_CONSTANTS(phonon.force_constants, tmp_path / "constants/FORCE_CONSTANTS", phonon.primitive.p2s_map)
    expected = PhononDevice(silicon, None, KeatingCalculator(), **options).band_structure(npoints=4).energies[0, 1:]
    for given in (
        phonon,
        *(tmp_path / each for each in ("params.yaml", "sets/phonopy.yaml", "constants/phonopy.yaml")),
    ):
        bands = PhononDevice(silicon, None, given, **options).band_structure(npoints=4).energies[0, 1:]
        assert bands == pytest.approx(expected, abs=1e-5)
    with pytest.warns(NanoNetWarning, match="cut short by their supercell"):
        PhononDevice(silicon, None, by_phonopy(bulk("Si", a=5.431), KeatingCalculator(), (2, 2, 2)), **options)
    wire = tube("tube55")
    heat = PhononDevice(wire, None, by_phonopy(wire, Tersoff(), (1, 1, 5)))
    assert heat.transmission(2e-5) == pytest.approx(4)


def test_bad_input_is_refused(tmp_path):
    chain = argon_chain()
    heat = PhononDevice(chain, calculator=morse())
    chain.calc = morse()
    chain.get_forces()
    chain.write(tmp_path / "chain.traj")
    for work, message in (
        (lambda: PhononDevice(argon_chain()), "one ASE calculator"),
        (lambda: PhononDevice(ase.io.read(tmp_path / "chain.traj")), "only stored results"),
        (lambda: PhononDevice(chain, step=1), "too long"),
        (lambda: PhononDevice(chain, [Lead(chain, "-z")]), "two or more"),
        (lambda: PhononDevice(bulk("Cu", cubic=True), calculator=EMT()), "kpts"),
        (lambda: PhononDevice(chain, calculator=tmp_path / "none.yaml"), "no file"),
        (lambda: heat.with_masses(0), "must be positive"),
        (lambda: heat.transmission(-0.01), "at least 0"),
        (lambda: heat.conductance(-1), "at least 0"),
        (lambda: heat.conductance(300, drain=0), "two different leads"),
        (lambda: heat.band_structure(2), "no lead 2"),
    ):
        with pytest.raises((TypeError, ValueError, FileNotFoundError), match=message):
            work()
