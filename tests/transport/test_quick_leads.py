"""Short cuts to a lead's self-energy that need no compiled kernel."""

import numpy as np
import pytest
from support import decimated

from ase_nanonet.transport._leads.bands import CellBlocks
from ase_nanonet.transport._leads.cell import LeadCell
from ase_nanonet.transport._leads.modes import self_energy_of


def test_a_narrow_square_lattice_is_solved_as_chains():
    h0, h1 = -np.eye(12, k=1) - np.eye(12, k=-1), -np.eye(12)
    cell = LeadCell(CellBlocks(h0, h1))
    expected = sum(weight * decimated(0.7 + 1j * small, h0, h1) for weight, small in [(2, 1e-7), (-1, 2e-7)])
    assert len(cell._sectors.levels) == 12
    assert cell.w @ cell.self_energies(0.7)[0].full @ cell.w.T == pytest.approx(expected, abs=1e-7)
    assert LeadCell(CellBlocks(h0, h1 * np.linspace(1, 2, 12)))._sectors is None


def test_near_its_pole_a_self_energy_passes_its_check_and_a_wrong_one_does_not():
    """Dimerised chains, with their weak bond at the end, have a bound state there."""
    random = np.random.default_rng(1)
    axes, noise = np.linalg.qr(random.normal(size=(3, 3)))[0], 0.02 * random.normal(size=(6, 6))
    h0 = np.kron([[0, 0.4], [0.4, 0]], np.eye(3)) + np.diag([0.1, -0.2, 0.3, 0, 0, 0]) + noise + noise.T
    cell = LeadCell(CellBlocks(h0, np.kron([[0, 0], [1.5, 0]], axes)))

    def sigma(energy):
        return self_energy_of(cell.modes(energy)[0], True).full

    coarse = np.linspace(-0.4, 0.4, 161)
    fine = max(coarse, key=lambda each: np.abs(sigma(each)).max()) + np.linspace(-0.003, 0.003, 21)
    energy = max(fine, key=lambda each: np.abs(sigma(each)).max())
    faces, exact = cell._resolvent(energy).faces, sigma(energy)
    assert np.abs(exact).max() > 1e3 and faces._backward_error(exact) < 1e-13
    assert faces.is_solved_by(exact) and not faces.is_solved_by(exact + 1e-8 * np.eye(3))
