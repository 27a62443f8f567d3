"""Fallbacks of the solvers, the integrals and the geometry that usual devices never take."""

import sys
import warnings

import numpy as np
import pytest
from ase import Atoms
from ase.build import nanotube
from scipy.integrate import quad
from support import chain, disorder, s_model, square

from ase_nanonet import Model, NanoNetWarning
from ase_nanonet._core.dense import eliminate
from ase_nanonet._core.fermi import fermi
from ase_nanonet._core.positions import Positions
from ase_nanonet.build import paper_nanowire
from ase_nanonet.hamiltonian._internal import source_of
from ase_nanonet.transport import Device, Lead, recursive_greens_function
from ase_nanonet.transport._geometry import region, unwrapping
from ase_nanonet.transport._integrals import density, pieces, poles, quadrature
from ase_nanonet.transport._internal import exact_system_of
from ase_nanonet.transport._rational import Rational
from ase_nanonet.transport._solvers import (
    dissection,
    elimination,
    fronts,
    sparse_lu,
    sublattice,
    sweep,
    tiling,
    transfer_steps,
)
from ase_nanonet.transport._solvers.interface import Unstable

pytestmark = pytest.mark.usefixtures("without_kernel")


def strip(solver, extra=None):
    atoms = square(12, 6) + (extra or Atoms())
    return Device(atoms, square(1, 6), s_model(), potential=disorder(len(atoms), 1.0), solver=solver)


def refusing_the_contacts(panel, limit, **options):
    """Only the fronts are eliminated with options."""
    return eliminate(panel, limit, **options) if options else None


@pytest.mark.parametrize(
    ("solver", "module", "name", "value"),
    [
        ("sweep", sweep, "_FLUX_ERROR", 0.0),
        ("sweep", elimination, "_LARGEST_CORNER", 0.0),
        ("dissection", dissection, "eliminate", refusing_the_contacts),
    ],
)
def test_a_solver_that_fails_its_check_hands_over(solver, module, name, value, monkeypatch):
    expected = strip("sparse").transmission(0.3)
    monkeypatch.setattr(module, name, value)
    assert strip(solver).transmission(0.3) == pytest.approx(expected, abs=1e-9)


def test_the_last_solver_can_only_warn(monkeypatch):
    monkeypatch.setattr(sparse_lu, "_REPORTED_FLUX_ERROR", 0.0)
    with pytest.warns(NanoNetWarning, match="flux is conserved only to"):
        strip("sparse").transmission(0.3)


def test_kramers_partners_that_couple_are_refused():
    with pytest.raises(Unstable):
        dissection._unfolded(np.array([[1, 1e-3]], complex), 2)


def test_dissection_passes_over_a_piece_that_touches_nothing(monkeypatch):
    island = square(10, 6)
    island.translate([1, 30, 0])
    monkeypatch.setattr(fronts, "_LEAF", 60)
    found, expected = (strip(solver, island).transmission(0.3) for solver in ("dissection", "sparse"))
    assert found == pytest.approx(expected, abs=1e-9)


def test_dissection_is_weighed_against_transfer_steps(monkeypatch):
    monkeypatch.setattr(dissection, "_WIDE", 0)
    monkeypatch.setattr(dissection.Dissection, "seconds", lambda plan: 0.0)
    monkeypatch.setattr(transfer_steps.TransferSteps, "scatter", None)
    assert Device(square(12, 6), square(1, 6), s_model()).transmission(0.1) == pytest.approx(6)


@pytest.mark.parametrize(("name", "value"), [("_STRIDES", np.array([[99]])), ("_WORTH_IT", 0.0)])
def test_no_tiles_are_chosen_where_none_fit_or_pay(name, value, monkeypatch):
    plan = exact_system_of(strip("sweep"), None, "A test").plan
    monkeypatch.setattr(tiling, name, value)
    assert tiling.choose_tiling(plan.graph, plan.partition, False, 60) is None


def test_a_scipy_without_the_kernel_is_noticed(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.sparse._sparsetools", None)
    assert transfer_steps._substitution_kernel.__wrapped__() is None


@pytest.mark.slow
@pytest.mark.parametrize("largest_cluster", [64, 1])
def test_a_wire_in_a_field_is_the_same_condensed_or_not(largest_cluster, monkeypatch):
    monkeypatch.setattr(sublattice, "_LARGEST_CLUSTER", largest_cluster)
    cell = paper_nanowire()
    atoms = cell.repeat((1, 1, 4))
    options = {"field": [0, 0, 50], "potential": disorder(len(atoms), 0.3)}
    found, expected = (
        Device(atoms, cell, "nanonet", solver=s, **options).transmission(2.3) for s in ("sweep", "sparse")
    )
    assert found == pytest.approx(expected, abs=1e-8)


def test_sparse_couplings_give_the_same_greens_function():
    own, hopping = np.diag(disorder(70, 1.0)), -np.eye(70, k=1)
    whole = np.linalg.inv(0.1j * np.eye(140) - np.block([[own, hopping], [hopping.T, own]]))
    found = recursive_greens_function(0.1j, [own, own], [hopping]).retarded
    assert found.diagonal[0] == pytest.approx(whole[:70, :70]) and found.upper[0] == pytest.approx(whole[:70, 70:])


def test_where_no_poles_fit_the_density_follows_a_contour(monkeypatch):
    monkeypatch.setattr(density, "fermi_poles", lambda *_: None)
    expected = 2 / np.pi * quad(lambda k: fermi(-2 * np.cos(k), 0.7, 2000), 0, np.pi)[0]
    assert Device(chain(3), chain(), s_model()).density(0.7, 2000) == pytest.approx(expected, abs=1e-6)


def test_poles_that_do_not_fit_are_not_used(monkeypatch):
    assert poles.fermi_poles(64.0, 1e-30) is None
    monkeypatch.setattr(poles, "_MOST_POLES", 2)
    with pytest.raises(RuntimeError, match="could not be expanded in poles"):
        poles.shared_poles(lambda x: np.tanh(-x / 2)[:, None], np.array([[0.0, 1.0]]), 100.0, 1e-8)


@pytest.mark.parametrize(("module", "name", "value"), [(quadrature, "MAX_POINTS", 7), (pieces, "_LEAST_ROOM", 9.0)])
def test_a_current_that_cannot_be_refined_says_so(module, name, value, monkeypatch):
    device = Device(chain(30), chain(), s_model(), potential=disorder(30, 1.0, clean=2))
    monkeypatch.setattr(module, name, value)
    with pytest.warns(NanoNetWarning, match="reached a relative error"):
        device.current([0.5, -0.5])


def test_zeros_are_interpolated_without_poles_between_them():
    fit = Rational(np.linspace(0.1, 0.9, 7), np.zeros((7, 1)))
    assert fit.weights.tolist() == [1, -1, 1, -1] and (fit.poles.imag > 0.01).all()


def sheet(width, kpts, sign=1):
    """A square lattice with an atom that has no orbitals above each site."""
    model = s_model()
    model["onsite"]["He"] = {}
    cell = Atoms("HHe", [[0, 0, 0], [0, 0, 0.6]], cell=[1, 1, 0], pbc=[True, True, False])
    atoms = cell.repeat((3, width, 1))
    atoms.cell[1] *= sign
    return Device(atoms, [Lead(cell, "-x"), Lead(cell, "+x")], model, kpts=(1, kpts, 1))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_narrow_lead_is_widened_to_a_cell_of_either_hand(sign):
    device = sheet(2, 3, sign)
    across = np.pi * np.add.outer(device.kpts[:, 1], [0, 1])
    channels = (np.abs(0.3 + 2 * np.cos(across)) < 2).sum(axis=1)
    assert np.ravel(device.k_resolved_transmission(0.3)) == pytest.approx(channels)


@pytest.mark.filterwarnings("ignore:The grid of kpts")
def test_matrices_that_do_not_fit_are_made_again(monkeypatch):
    expected = sheet(1, 8).transmission([0.3, 1.5])
    monkeypatch.setattr(region, "_KEPT_BYTES", 0)
    assert sheet(1, 8).transmission([0.3, 1.5]) == pytest.approx(expected)


def test_cell_vectors_that_are_parallel_wrap_nothing():
    atoms = Atoms("H4", chain(4).positions, cell=[[0, 0, 2], [0, 0, 0], [0, 0, 4]])
    assert unwrapping.unwrapped(atoms, [], source_of(Model(s_model()))) is atoms


def test_a_potential_is_not_judged_on_a_piece_that_moved_far_from_the_rest():
    given = chain(8).positions
    whole = given + np.outer(np.arange(8) > 5, [0, 0, 50])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        values = Positions(given, whole).evaluate(1.0 * (np.arange(8) > 5), "potential")
    assert values.tolist() == [0] * 6 + [1] * 2


def test_a_lead_is_moved_across_the_vacuum_to_meet_the_device():
    cell = nanotube(4, 4, vacuum=5)
    cell.pbc = True
    atoms = cell.repeat((1, 1, 4))
    atoms.translate(cell.cell[0])
    assert Device(atoms, [Lead(cell, "-z"), Lead(cell, "+z")]).transmission(0.3) == pytest.approx(2)


@pytest.mark.parametrize("shift", [-3.7, 9.2])
def test_a_device_with_vacuum_at_its_ends_is_joined_across_the_cells_faces(shift):
    cell, atoms = chain(), chain(12)
    atoms.cell[2, 2] = 18.5
    cell.translate([0, 0, shift])
    atoms.translate([0, 0, shift])
    atoms.wrap()
    device = Device(atoms, cell, s_model())
    assert np.ptp(device.atoms.positions[:, 2]) == pytest.approx(11) and device.transmission(0.3) == pytest.approx(1)
