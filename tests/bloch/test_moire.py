import numpy as np
import pytest
from ase import Atoms
from ase.build import graphene, mx2
from ase.neighborlist import neighbor_list
from lattices import kane_mele, square

from ase_nanonet import NanoNetCalculator, NanoNetWarning, TooLargeError
from ase_nanonet._bloch import shifted
from ase_nanonet.build import twisted_bilayer
from ase_nanonet.interop import from_matrices
from ase_nanonet.parallel import workers

POINTS = [[0, 0, 0], [1 / 3, 2 / 3, 0], [0.13, 0.29, 0]]


@pytest.mark.parametrize(
    ("angle", "tolerance", "size", "exact"),
    [(21.8, None, 28, 21.7868), (6, None, 364, 6.0090), (38.2, 0.1, 28, 38.2132), (27.8, 0.1, 52, 27.7958)],
)
def test_a_twisted_bilayer_is_two_perfect_sheets_at_the_angle(angle, tolerance, size, exact):
    atoms = twisted_bilayer(angle, tolerance=tolerance)
    assert len(atoms) == size and atoms.info["twist_angle"] == pytest.approx(exact, abs=1e-4)
    first, vectors = neighbor_list("iD", atoms, 1.8)
    assert (np.bincount(first) == 3).all() and np.linalg.norm(vectors, axis=1) == pytest.approx(2.46 / 3**0.5)
    sixfold = [((vectors[atoms.get_tags()[first] == tag] @ [1, 1j, 0] / 1.42) ** 6).mean() for tag in (0, 1)]
    assert np.angle(sixfold[1] / sixfold[0], deg=True) / 6 % 60 == pytest.approx(exact, abs=1e-4)


def test_other_layers_and_angles():
    assert len(twisted_bilayer(1.05)) == 11908
    layer = mx2("MoS2", a=3.16, thickness=3.172)
    atoms = twisted_bilayer(13.2, layer, distance=6.2)
    assert np.bincount(neighbor_list("i", atoms, 2.6)).tolist() == [6, 3, 3] * 38
    with pytest.raises(ValueError, match="thick"):
        twisted_bilayer(13.2, layer)
    with pytest.warns(NanoNetWarning, match="21.79"):
        twisted_bilayer(30)
    with pytest.raises(TooLargeError):
        twisted_bilayer(1e-4)


def assert_dense_levels(calc, window, points=POINTS):
    found, dense = calc.bands_in_window(window, points).energies[0], calc.hamiltonian.eigenvalues(points)
    dense[(dense < window[0]) | (dense > window[1])] = np.nan
    used = np.flatnonzero(np.isfinite(dense).any(axis=0))
    assert found == pytest.approx(dense[:, used[0] : used[-1] + 1], abs=1e-8, nan_ok=True)


@pytest.mark.slow
def test_the_window_holds_the_dense_solvers_bands():
    assert_dense_levels(NanoNetCalculator("moon_koshino2012", atoms=twisted_bilayer(4.4)), (0.3, 1.3))
    assert_dense_levels(NanoNetCalculator("reich2002", atoms=graphene().repeat((18, 16, 1))), (-0.9, 0.7), POINTS[1:])
    spinors = kane_mele(0.1, rashba=0.05)
    large = NanoNetCalculator(spinors.model, atoms=spinors.hamiltonian.atoms.repeat((12, 12, 1)))
    assert_dense_levels(large, (-0.3, 0.35), POINTS[1:])


@pytest.mark.parametrize(
    ("size", "factorised"),
    [((21, 22, 1), ["f"]), ((8, 8, 8), ["f"]), ((450, 1, 1), ["f", "c"]), ((60, 8, 1), ["f", "c"])],
)
def test_a_wide_cell_has_one_real_factorisation_wherever_its_atoms_lie(size, factorised, monkeypatch):
    hoppings = {(1, 0, 0): [[-1]], (0, 1, 0): [[-0.8]], (1, -1, 0): [[0.3]]}
    hoppings |= {(0, 0, 1): [[0.5]]} if size[2] > 1 else {}
    cell, model = from_matrices(Atoms("X", cell=[2, 2, 2], pbc=True), 1, {(0, 0, 0): [[0]]} | hoppings, electrons=1)
    atoms, kinds = cell.repeat(size), []
    atoms.positions += np.random.default_rng(0).integers(-2, 3, (len(atoms), 3)) * atoms.pbc @ atoms.cell.array
    factors = shifted.Factors
    monkeypatch.setattr(shifted, "Factors", lambda plan, m: kinds.append(m.dtype.kind) or factors(plan, m))
    with workers(1):
        assert_dense_levels(NanoNetCalculator(model, atoms=atoms), (0.4, 0.7), [[0.5, 0, 0], [0.13, 0.29, 0.4]])
    assert kinds == factorised


@pytest.mark.slow
def test_no_copy_of_a_degenerate_level_is_missed():
    calc = square({(1, 0, 0): [[-1]], (0, 1, 0): [[-1]]}, electrons=1)
    large = NanoNetCalculator(calc.model, atoms=calc.hamiltonian.atoms.repeat((30, 30, 1)))
    assert large.bands_in_window((-0.01, 0.01), POINTS[:1]).energies == pytest.approx(np.zeros((1, 1, 58)), abs=1e-9)
    assert_dense_levels(large, (-3.1, 3.1), POINTS[:1])
    with pytest.raises(ValueError, match="No level lies"):
        large.bands_in_window((4.1, 4.2), POINTS[:1])


def test_a_dense_request_that_is_too_large_names_the_way():
    calc = NanoNetCalculator("carbon_pi", atoms=graphene().repeat((77, 77, 1)))
    with pytest.raises(TooLargeError, match="bands_in_window"):
        calc.band_structure()
