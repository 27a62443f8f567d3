"""Structures as files bring them: periodic across vacuum, wrapped and rounded. And what is sampled on them."""

from importlib.util import find_spec

import ase.db
import ase.io
import numpy as np
import pytest
from ase.build import bulk, graphene, nanotube
from ase.dft.bandgap import bandgap
from hypothesis import given
from hypothesis import strategies as st
from support import decimated, needs, ribbon

from ase_nanonet import Hamiltonian, NanoNetCalculator, NanoNetWarning
from ase_nanonet.build import end_leads, nanowire, primitive, wire_junction
from ase_nanonet.cli import main
from ase_nanonet.interop import to_sisl
from ase_nanonet.io import read_structure
from ase_nanonet.transport import Device, Lead

OPEN_RIBBON = ribbon(4, vacuum=6)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def through(atoms, name):
    ase.io.write(name, atoms)
    return read_structure(name)


def wrapped(atoms, shift):
    result = atoms.copy()
    result.pbc = True
    result.translate(np.array(shift) @ atoms.cell)
    result.wrap()
    return result


@given(st.tuples(*[st.floats(0, 1)] * 3), st.booleans())
def test_a_ribbon_is_the_same_however_its_box_cuts_it(shift, wrap_the_device):
    cell = wrapped(OPEN_RIBBON, shift)
    atoms = (
        wrapped(OPEN_RIBBON.repeat((1, 1, 4)), np.array(shift) / [1, 1, 4])
        if wrap_the_device
        else cell.repeat((1, 1, 4))
    )
    assert Device(atoms, cell).transmission([0.5, 2.5]) == pytest.approx([1, 3])


@pytest.mark.parametrize("name", ["device.cif", "POSCAR", "device.gen"])
def test_a_vacancy_scatters_alike_after_a_trip_through_a_file(name):
    cell = nanotube(5, 5, vacuum=6)
    atoms = cell.repeat((1, 1, 5))
    del atoms[50]
    expected = Device(atoms, cell).transmission(0.3)
    atoms.pbc = True
    assert 1 < expected < 1.9 and Device(through(atoms, name), cell).transmission(0.3) == pytest.approx(expected)


@pytest.mark.parametrize("indices", [(5, 5), (10, 10), (6, 3), (9, 0)])
def test_a_repeated_cell_stays_as_built_though_ase_splits_its_end_ring(indices):
    """An atom that went to the other end would take the drain's potential to the source."""
    cell = nanotube(*indices)
    atoms = cell.repeat((1, 1, 6))
    ramp = 0.4 * np.repeat([0, 0, 0.3, 0.7, 1, 1], len(cell))
    device = Device(atoms, [Lead(cell, "-z"), Lead(cell, "+z", potential=0.4)], potential=ramp)
    assert device.atoms.positions == pytest.approx(atoms.positions, abs=1e-12)
    blocks = Hamiltonian(cell).couplings()
    h0, h1 = blocks[0, 0, 0].toarray(), blocks[0, 0, 1].toarray()
    half = np.kron(np.eye(6, k=1), h1)
    left = np.kron(np.diag(np.eye(6)[0]), decimated(0.7 + 1e-9j, h0, h1.T))
    right = np.kron(np.diag(np.eye(6)[5]), decimated(0.3 + 1e-9j, h0, h1))
    green = np.linalg.inv(np.diag(0.7 - ramp) - np.kron(np.eye(6), h0) - half - half.T - left - right)
    assert device.ldos(0.7) == pytest.approx(-2 / np.pi * green.diagonal().imag, abs=1e-6)


def test_a_potential_that_was_made_for_the_wrapped_positions_is_reported():
    cell = nanotube(5, 5)
    cell.wrap()
    atoms, leads = cell.repeat((1, 1, 9)), [Lead(cell, "-z"), Lead(cell, "+z", potential=0.4)]
    ramp = 0.4 * atoms.positions[:, 2] / atoms.cell[2, 2]
    expected = Device(atoms, leads, potential=ramp).transmission(0.9)
    atoms.positions[np.flatnonzero(atoms.positions[:, 2] < 0.1)[:2]] += atoms.cell[2]
    assert Device(atoms, leads, potential=ramp).transmission(0.9) == pytest.approx(expected, abs=1e-9)
    with pytest.warns(NanoNetWarning, match="other end of the device.*function of the positions"):
        Device(atoms, leads, potential=0.4 * atoms.positions[:, 2] / atoms.cell[2, 2])


def test_a_passivated_wire_split_by_its_box_is_rejoined():
    cell = nanowire("Ge", "110", 7)
    cell.center(vacuum=5, axis=(0, 1))
    split = wrapped(cell, [0.5, 0.4, 0.3])
    values = [
        Device(each.repeat((1, 1, 3)), each, spin_orbit=False).transmission([-1.5, 3.0]) for each in (cell, split)
    ]
    assert values[0].all() and values[1] == pytest.approx(values[0])


def test_a_junction_in_a_box_is_the_same_junction():
    atoms = wire_junction([("Si", 12), ("Ge", 12)], "110", 6)
    atoms.center(vacuum=5)
    expected = Device(atoms, end_leads(atoms), spin_orbit=False).transmission(-2.0)
    read = through(wrapped(atoms, [0, 0, 0]), "junction.cif")
    assert expected > 0.1 and Device(read, end_leads(read), spin_orbit=False).transmission(-2.0) == pytest.approx(
        expected, rel=1e-3
    )


def test_turning_pbc_off_across_a_wire_that_the_box_splits_is_reported():
    cell = wrapped(OPEN_RIBBON, [0.5, 0, 0])
    cell.pbc = [False, False, True]
    with pytest.warns(NanoNetWarning, match="pbc"):
        Hamiltonian(cell)


def test_the_default_path_keeps_off_the_vacuum_and_finds_a_crossing():
    bands = NanoNetCalculator(atoms=wrapped(nanotube(5, 5, vacuum=6), [0.3, 0.6, 0])).band_structure()
    assert not bands.path.kpts[:, :2].any() and np.abs(bands.energies).min() < 1e-6


def test_a_rounded_cell_is_recognised():
    atoms = graphene(vacuum=8)
    atoms.set_cell(atoms.cell.round(3), scale_atoms=True)
    bands = NanoNetCalculator(atoms=wrapped(atoms, [0, 0, 0])).band_structure()
    assert bands.path.path == "GMKG" and np.abs(bands.energies).min() < 1e-6


def test_a_conventional_cell_is_reported_and_reduced():
    cubic = bulk("Si", cubic=True)
    with pytest.warns(NanoNetWarning, match="primitive"):
        NanoNetCalculator(atoms=cubic).band_structure(npoints=20)
    assert "L" in NanoNetCalculator(atoms=primitive(cubic)).band_structure(npoints=20).path.path


def test_the_path_of_another_lattice_is_refused():
    with pytest.raises(ValueError, match="another"):
        NanoNetCalculator(atoms=bulk("Si")).band_structure(bulk("Fe").cell.bandpath("GHN"))


def test_xyz_with_vec_lines(tmp_path):
    (tmp_path / "chain.xyz").write_text("2\n\nC 0 0 0\nC 0 0 1.3\nVEC1 0 0 2.6\n")
    assert read_structure("chain.xyz") == ase.io.read("chain.xyz")


@pytest.mark.parametrize("size", [1, 2, 5, 7, 8, 13])
def test_the_default_grid_finds_no_gap_in_graphene(size):
    calc = NanoNetCalculator(atoms=graphene().repeat((size, size, 1)))
    assert np.abs([calc.get_eigenvalues(k) for k in range(len(calc.get_ibz_k_points()))]).min() < 1e-9


def test_a_band_edge_where_the_step_matters_is_reported():
    cell = ribbon(4)
    potential = np.pad(np.random.default_rng(0).normal(0, 1e-3, 32), 8)
    with pytest.warns(NanoNetWarning, match="band edge|flat band"):
        Device(cell.repeat((1, 1, 6)), cell, potential=potential).transmission(0.0)


def test_a_shared_calculator_stores_each_structure_with_its_own_model():
    calc, database = NanoNetCalculator(), ase.db.connect("rows.db")
    for atoms in (bulk("Si"), graphene(), bulk("Ge")):
        atoms.calc = calc
        database.write(atoms)
        atoms.get_potential_energy()
    assert [row.calculator_parameters["model"] for row in database.select()] == [
        "jancu1998:Si",
        "carbon_pi",
        "jancu1998:Ge",
    ]


def test_a_row_keeps_its_model_on_the_way_to_a_device_and_the_command(capsys):
    tube, database = nanotube(5, 5), ase.db.connect("rows.db")
    tube.calc = NanoNetCalculator("reich2002")
    row = database.get(database.write(tube))
    assert Device(row).model.name == "reich2002"
    assert main(["bands", "rows.db"]) == 0 and "reich2002" in capsys.readouterr().out


def test_ases_label_and_directory_are_accepted():
    atoms = bulk("Si")
    atoms.calc = NanoNetCalculator(label="run/si", kpts={"size": (6, 6, 6), "gamma": True})
    atoms.get_potential_energy()
    assert atoms.calc.directory == "run" and bandgap(atoms.calc)[0] == pytest.approx(1.35, abs=0.01)  # on this grid


def test_sisl_gets_the_periodic_axes_and_the_electrons():
    needs(find_spec("sisl"), "sisl")
    geometry = to_sisl(Hamiltonian(nanotube(5, 5, vacuum=5))).geometry
    assert geometry.pbc.tolist() == [False, False, True] and geometry.q0 == pytest.approx(20)


def test_the_command_says_what_it_found(capsys):
    ase.io.write("si.cif", bulk("Si", a=5.43, cubic=True))
    assert main(["bands", "si.cif", "--primitive"]) == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("jancu1998:Si", "1.17", "Fermi level"))
    ase.io.write("POSCAR", wrapped(OPEN_RIBBON, [0.5, 0.5, 0]))
    assert main(["transmission", "POSCAR", "--repeat", "3", "--energies", "0.5", "-o", "t"]) == 0
    assert np.loadtxt("t.dat") == pytest.approx([0.5, 1]) and "per spin" in capsys.readouterr().out
