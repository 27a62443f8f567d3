"""The sweep that diagonalises tiles: where it is taken, and that it gives what the sparse LU does."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import nanotube
from hypothesis import given
from hypothesis import strategies as st
from support import SP, buckled_cell, disorder, ribbon, square

from ase_nanonet.transport import Device, Lead
from ase_nanonet.transport._solvers import condensation, system, tiling
from ase_nanonet.transport._solvers.interface import Request

pytestmark = pytest.mark.usefixtures("without_kernel")
THIRD = {
    "onsite": {"C": {"pi": 0.0}},
    "hoppings": {"C-C": [{"cutoff": r, "pi_pi": t} for r, t in ((1.6, -2.7), (2.6, -0.2), (3.0, -0.18))]},
}
DIAGONALS = {
    "onsite": {"H": {"s": 0.0}},
    "hoppings": {"H-H": [{"cutoff": 1.1, "s_s_sigma": -1.0}, {"cutoff": 1.5, "s_s_sigma": -0.3}]},
}
WIRES = {
    "third neighbours": (ribbon(12), THIRD, {}),
    "armchair": (ribbon(8, "armchair"), THIRD, {}),
    "a tube": (nanotube(7, 7), THIRD, {}),
    "a field": (ribbon(12), THIRD, {"field": [0, 400, 0]}),
    "overlaps": (ribbon(12), "reich2002", {}),
    "overlaps in a field": (ribbon(10), "reich2002", {"field": [0, 400, 0]}),
    "cubic": (Atoms("H", cell=[1, 1, 1], pbc=[False, False, True]).repeat((6, 5, 1)), DIAGONALS, {}),
    "spin-orbit": (buckled_cell(), SP, {}),
}


def wire(name, cells=30, holes=0, seed=0, **more):
    cell, model, options = WIRES[name]
    atoms, random = cell.repeat((1, 1, cells)), np.random.default_rng(seed)
    del atoms[random.choice(np.arange(2 * len(cell), len(atoms) - 2 * len(cell)), holes, replace=False)]
    return Device(atoms, cell, model, potential=disorder(len(atoms), 0.5, seed, len(cell)), **options, **more)


def force_tiles(patch, stride, rows):
    """Small devices would not repay them."""
    for name, value in (("_STRIDES", np.array([[stride]])), ("_TILE_ROWS", np.array([rows])), ("_WORTH_IT", np.inf)):
        patch.setattr(tiling, name, value)
    patch.setattr(condensation, "_lay_out", lambda matrices: None)


def first_solver(device):
    return next(device._evaluator.system(0).solvers())


@given(st.sampled_from(sorted(WIRES)), st.integers(2, 7), st.sampled_from([30, 50, 400]), st.integers(0, 10**6))
@pytest.mark.slow
def test_tiles_give_what_sparse_lu_does(name, stride, rows, seed):
    energy, holes = np.random.default_rng(seed).uniform(-2, 2), seed % 7
    if name == "spin-orbit":  # A wire of three atoms across has no room for holes or cuts.
        holes, rows = 0, 400
    careful = wire(name, 24 + seed % 5, holes, seed, solver="sparse")
    with pytest.MonkeyPatch.context() as patch:
        force_tiles(patch, stride, rows)
        fast = wire(name, 24 + seed % 5, holes, seed, solver="sweep")
        own, tiles = fast._evaluator.system(0), first_solver(fast)
        assert isinstance(tiles, system.TileSweep)
        patch.setattr(own, "solvers", lambda *_: iter([tiles]))
        assert fast.transmission(energy) == pytest.approx(careful.transmission(energy), abs=1e-9)
        assert fast.ldos(energy) == pytest.approx(careful.ldos(energy), abs=1e-8)
        count, solution = careful._evaluator.system(0).level_count(energy), own.scatter(energy, states=True)
        assert own.level_count(energy) == pytest.approx(count, abs=1e-8)
        assert not solution.matrix.size or own.phase_and_count(solution) == pytest.approx([count] * 2, abs=1e-8)


def test_tiles_in_a_device_that_widens_and_has_three_leads(monkeypatch):
    atoms = square(60, 30, pbc=False)
    x, y, _ = atoms.positions.T
    del atoms[((x < 20) & (y > 7)) | ((x > 50) & (y > 9) & (y < 20)) | (np.hypot(x - 35, y - 12) < 4)]
    upper = square(1, 10)
    upper.translate([0, 20, 0])
    leads = [Lead(square(1, 8), "-x"), Lead(square(1, 10), "+x"), Lead(upper, "+x")]
    expected = Device(atoms, leads, DIAGONALS, solver="sparse").transmission_matrix(-0.93)
    force_tiles(monkeypatch, 5, 40)
    fast = Device(atoms, leads, DIAGONALS, solver="sweep")
    found = first_solver(fast).scatter(fast._evaluator.system(0).leads, Request(-0.93)).transmissions()
    assert isinstance(first_solver(fast), system.TileSweep) and expected[2, 0] > 0.5
    assert found == pytest.approx(expected, abs=1e-9)


def test_on_a_level_of_a_tile_the_plain_sweep_takes_over():
    fast, careful = wire("third neighbours", 60), wire("third neighbours", 60, solver="sparse")
    levels = first_solver(fast)._levels
    energies = levels[np.abs(levels - 1.5).argmin()] + np.array([0, 1e-12, 1e-9, 1e-7, 1e-6, 1e-5])
    assert fast.transmission(energies) == pytest.approx(careful.transmission(energies), abs=1e-8)


def test_a_scan_over_potentials_diagonalises_only_for_many_energies():
    device = wire("third neighbours", 60)
    other = device.with_potential(0)
    assert isinstance(first_solver(device), system.TileSweep)
    one = other.transmission(0.9)
    assert type(first_solver(other)) is system.HermitianSweep
    assert other.transmission(np.linspace(0.9, 1.0, 40))[0] == pytest.approx(one, abs=1e-10)
    assert isinstance(first_solver(other), system.TileSweep)


def test_tiles_that_would_crowd_the_memory_are_left_out(monkeypatch):
    expected = wire("third neighbours", 200).transmission(0.9)
    monkeypatch.setenv("ASE_NANONET_MEMORY_GIB", "0.01")
    device = wire("third neighbours", 200)
    assert type(first_solver(device)) is system.HermitianSweep
    assert device.transmission(0.9) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("height", [11.0, 14.0, 60.0, 3000.0])
def test_a_tiny_transmission_keeps_its_digits_however_steeply_it_falls_within_a_tile(height):
    cell = ribbon(6)
    atoms = cell.repeat((1, 1, 90))
    barrier = height * (np.abs(atoms.positions[:, 2] - 110) < 30)
    fast = Device(atoms, cell, THIRD, potential=barrier)
    assert isinstance(first_solver(fast), system.TileSweep)
    plain = fast.with_potential(barrier)
    assert 0 < plain.transmission(0.9) < 1e-12 and type(first_solver(plain)) is system.HermitianSweep
    assert fast.transmission(0.9) == pytest.approx(plain.transmission(0.9), rel=1e-6, abs=0)
