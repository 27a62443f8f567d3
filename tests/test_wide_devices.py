"""Nested dissection, thin blocks, a lead's sectors, the sum over poles, and checkpoints of integrals."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import nanotube
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from support import SP, buckled_cell, chain, decimated, disorder, overlap_model, ribbon, s_model, square, star

from ase_nanonet import Hamiltonian
from ase_nanonet._core.dense import eliminate
from ase_nanonet.transport import Device, self_energies
from ase_nanonet.transport._integrals import carriers
from ase_nanonet.transport._integrals.poles import fermi_poles
from ase_nanonet.transport._leads import cell as lead_cell
from ase_nanonet.transport._solvers import fronts, system

DEVICES = {
    "square": (square(16, 14), square(1, 14), s_model(), {}),
    "field": (square(16, 14), square(1, 14), s_model(), {"field": 3000.0}),
    "overlaps": (square(16, 14), square(1, 14), overlap_model(), {}),
    "spin-orbit": (buckled_cell().repeat((1, 1, 20)), buckled_cell(), SP, {}),
    "spin-orbit in a field": (buckled_cell().repeat((1, 1, 20)), buckled_cell(), SP, {"field": 300.0, "zeeman": True}),
    "three leads": (*star(9), s_model(), {}),
}


@given(st.sampled_from(sorted(DEVICES)), st.sampled_from([0.0, 1.0, -0.37, 1.21]), st.sampled_from([0.0, 0.5]))
def test_dissection_gives_what_sparse_lu_does(name, energy, width):
    atoms, leads, model, options = DEVICES[name]
    first, second = (
        Device(atoms, leads, model, potential=disorder(len(atoms), width, clean=14), solver=solver, **options)
        for solver in ("dissection", "sparse")
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fronts, "_LEAF", 12)
        if width:  # A clean lattice at a round energy may hand over to another solver.
            patch.setattr(system.HermitianSweep, "scatter", None)
        found = first.transmission_matrix(energy + 0.013 * bool(width)), first.ldos(energy + 0.013)
    assert found[0] == pytest.approx(second.transmission_matrix(energy + 0.013 * bool(width)), abs=1e-8)
    assert found[1] == pytest.approx(second.ldos(energy + 0.013), abs=1e-8)


def test_time_reversal_costs_no_digits_through_many_levels_of_cuts(monkeypatch):
    step = 4.5332 * 3**0.5 / 2
    positions = [[(n + side) % 2 * 2.2666, step * (n + side / 3), 1.59 * side] for n in range(4) for side in (0, 1)]
    cell = Atoms("Bi8", positions, cell=[4.5332, 0, 0], pbc=[True, False, False])
    first, second = (
        Device(cell.repeat((150, 1, 1)), cell, "nanonet", potential=disorder(1200, 0.2, clean=8), solver=solver)
        for solver in ("dissection", "sweep")
    )
    expected = second.transmission([-0.2, 0.1, 0.5])
    monkeypatch.setattr(system.HermitianSweep, "scatter", None)
    assert first.transmission([-0.2, 0.1, 0.5]) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("cell", "model", "axis"),
    [(square(1, 100), s_model(), 0), (ribbon(24), None, 2), (nanotube(40, 0), None, 2)],
    ids=["chains", "a mirror", "a rotation"],
)
def test_a_lead_split_into_sectors_has_the_same_self_energy(cell, model, axis, monkeypatch):
    monkeypatch.setattr(lead_cell, "_LEAST_TO_SPLIT", 20)
    blocks = Hamiltonian(cell, model).couplings()
    h0, h1 = blocks[0, 0, 0].toarray(), blocks[tuple(np.eye(3, dtype=int)[axis])].toarray()
    expected = sum(weight * decimated(0.7 + 1j * small, h0, h1) for weight, small in [(2, 1e-6), (-1, 2e-6)])
    assert self_energies(0.7, h0, h1)[1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("reach", "error"), [(32.0, 1e-4), (4096.0, 1e-7)])
def test_the_poles_give_fermis_function_between_their_samples_too(reach, error):
    poles, x = fermi_poles(reach, error), np.sinh(np.linspace(-1, 1, 9001) * np.arcsinh(reach))
    found = poles.constant + 2 * (1 / (poles.energies - x[:, None]) @ poles.weights[:, 0]).real
    assert np.abs(found - expit(-x)).max() < 1.1 * error and len(poles.energies) < 25


@pytest.mark.parametrize(
    "ask",
    [
        lambda d, **k: d.current([0.3, 0.1], 300, **k),
        lambda d, **k: d.density([0.3, 0.1], 300, **k),
        lambda d, **k: d.iv_curve([0.1, 0.2, 0.3, 0.4], 0.2, **k),
        lambda d, **k: d.conductance([0.1, 0.2], 100, **k),
    ],
    ids=["current", "density", "iv", "conductance"],
)
def test_an_integral_resumes_from_its_checkpoint(ask, tmp_path, monkeypatch):
    device, path = Device(chain(6), chain(), s_model(), potential=[0, 1, 0, 0, 1, 0]), tmp_path / "points"
    expected = ask(device)
    ask(device, checkpoint=path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert ask(device, checkpoint=path) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(ValueError, match="other input"):
        ask(device.with_potential(0), checkpoint=path)
    monkeypatch.setattr(system.System, "_by_first_stable_solver", None)
    assert ask(device, checkpoint=path) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("half_gap", [0.0, 0.3, 1.2])
def test_the_poles_give_the_carriers_occupations_between_their_samples_too(half_gap):
    kt, mus = 0.02585, (0.0, 0.2)
    cuts = carriers._cuts(np.array([-1.1, 0.4]) * (half_gap + 0.1), half_gap, kt)
    poles, x = carriers._poles(cuts, mus, kt, 64.0, 1e-6), np.sinh(np.linspace(-4.85, 4.85, 20001))
    found = 2 * (1 / (poles.energies - x[:, None]) @ poles.weights).real
    assert np.abs(found - cuts.occupations(mus, kt, x)).max() < 2e-6 and len(poles.energies) < 90


@given(st.integers(1, 130), st.booleans(), st.sampled_from([1.0, 1e-2, 1e-7]), st.integers(0, 99))
def test_a_block_of_any_size_is_eliminated_to_rounding_even_if_its_corner_is_nearly_singular(
    size, is_complex, level, seed
):
    random = np.random.default_rng(seed)
    matrix, rows = (random.normal(size=(2, n, size)).T @ [1, 1j if is_complex else 0] for n in (size, size + 3))
    matrix, rows = matrix + matrix.conj().T, rows.T
    corner = slice(-(-size // -(-size // 52)))
    if size > 52:
        matrix[corner, corner] += (level - np.linalg.eigvalsh(matrix[corner, corner])[20 * (size > 60)]) * np.eye(
            corner.stop
        )
    result = eliminate(np.asfortranarray(np.vstack([np.tril(matrix), rows])), 1e9, keep=True, count=True)
    multipliers = np.linalg.solve(matrix, rows.conj().T).conj().T
    allowed = 1e-12 * np.abs(multipliers).max() ** 2 * size
    assert np.abs(np.tril(result.product() - multipliers @ rows.conj().T)).max() < allowed
    assert np.abs(result.multipliers - multipliers).max() < allowed
    assert result.negative == np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)
