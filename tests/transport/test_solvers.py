"""Each fast path is taken where it should be, and each fallback is forced and gives the same numbers."""

import numpy as np
import pytest
from ase.build import nanotube
from hypothesis import given
from hypothesis import strategies as st
from support import chain, disorder, ribbon, run_python, s_model, square

from ase_nanonet import Hamiltonian, TooLargeError
from ase_nanonet.build import nanowire, paper_nanowire
from ase_nanonet.transport import Device, Lead
from ase_nanonet.transport._leads import cache, doubling, pencil
from ase_nanonet.transport._leads import cell as lead_cell
from ase_nanonet.transport._solvers import elimination, plan, transfer_steps
from ase_nanonet.transport._solvers.sparse_lu import SparseLU
from ase_nanonet.transport._solvers.sweep import Sweep

pytestmark = pytest.mark.usefixtures("without_kernel")
LABELS = {
    "TransferSteps": "Marching",
    "CondensedSweep": "CondensedLayers",
    "TileSweep": "Tiles",
    "HermitianSweep": "Layers",
    "ComplexSweep": "absorbing",
}


@pytest.fixture
def paths(monkeypatch):
    """The solvers that get tried, in order."""
    tried, swept, sparse = [], Sweep.green, SparseLU.scatter
    monkeypatch.setattr(Sweep, "green", lambda self, *a: tried.append(LABELS[type(self).__name__]) or swept(self, *a))
    monkeypatch.setattr(SparseLU, "scatter", lambda *a: tried.append("sparse") or sparse(*a))
    return tried


def rough(cell, cells, model, holes=0, seed=0, **options):
    atoms, random = cell.repeat((1, 1, cells)), np.random.default_rng(seed)
    del atoms[random.choice(np.arange(2 * len(cell), len(atoms) - 2 * len(cell)), holes, replace=False)]
    return Device(atoms, cell, model, potential=disorder(len(atoms), 0.5, seed, len(cell)), **options)


@pytest.mark.parametrize("field", [None, [0, 400, 0]])
@pytest.mark.parametrize("cell", [ribbon(9), ribbon(8, "armchair"), nanotube(12, 0), nanotube(6, 6), nanotube(6, 3)])
def test_transfer_steps_with_vacancies(cell, field, paths):
    fast, careful = (rough(cell, 30, "carbon_pi", holes=6, field=field, solver=s) for s in ("sweep", "sparse"))
    assert fast.transmission(1.21) == pytest.approx(careful.transmission(1.21), abs=1e-9)
    assert fast.ldos(1.21) == pytest.approx(careful.ldos(1.21), abs=1e-8)
    assert paths == ["Marching", "sparse"] * 2


@given(st.integers(0, 10**6), st.sampled_from([0.0, 1e-7, 2.7, None]))
@pytest.mark.slow
def test_sweep_and_sparse_solver_agree_on_random_ribbons(seed, energy):
    random = np.random.default_rng(seed)
    cell = [ribbon(4, "armchair"), nanotube(6, 0), nanotube(4, 4)][seed % 3]
    energy = random.uniform(-8, 8) if energy is None else energy
    found = [
        rough(cell, 25, "carbon_pi", seed % 4, seed, solver=s).transmission_matrix(energy) for s in ("sweep", "sparse")
    ]
    assert found[0] == pytest.approx(found[1], abs=1e-8)


def test_without_scipys_kernel_another_sweep_serves(monkeypatch, paths):
    expected = rough(ribbon(9), 20, "carbon_pi").transmission(0.7)
    monkeypatch.setattr(transfer_steps, "_substitution_kernel", lambda: None)
    assert rough(ribbon(9), 20, "carbon_pi").transmission(0.7) == pytest.approx(expected, abs=1e-9)
    assert paths == ["Marching", "Tiles"]


@pytest.mark.parametrize(
    ("cell", "model", "energy"),
    [
        (paper_nanowire(), "nanonet", 2.31),
        (nanowire("Si", "110", 8), "jancu1998", -1.1),
        (nanowire("Si", "111", 8), "nanonet", -1.5),
    ],
)
@pytest.mark.slow
def test_condensing_a_sublattice(cell, model, energy, paths):
    fast, careful = (rough(cell, 8, model, holes=2, solver=solver) for solver in ("sweep", "sparse"))
    assert 0.01 < fast.transmission(energy) == pytest.approx(careful.transmission(energy), abs=1e-9)
    assert fast.ldos(energy) == pytest.approx(careful.ldos(energy), abs=1e-8)
    assert paths == ["CondensedLayers", "sparse"] * 2


def test_energy_on_a_level_of_a_condensed_atom(paths):
    device = Device(paper_nanowire().repeat((1, 1, 4)), paper_nanowire(), "nanonet")
    value = device.transmission(-2.0196)
    assert (
        paths[:2] == ["CondensedLayers", "Layers"]
        and value == pytest.approx(round(float(value)), abs=1e-8)
        and value > 1
    )


def test_a_singular_real_pivot_is_merged_with_the_next_block(monkeypatch, paths):
    merges, merged = [], elimination._merged
    monkeypatch.setattr(elimination, "_merged", lambda *a: merges.append(1) or merged(*a))
    monkeypatch.setattr(plan, "THINNEST", 25)  # an odd stretch of chain has a level at zero
    monkeypatch.setattr(transfer_steps, "_substitution_kernel", lambda: None)
    assert Device(chain(110), chain(), s_model()).ldos(0.0) == pytest.approx([1 / np.pi] * 110, abs=1e-12)
    assert merges and paths == ["Layers"]


def test_the_complex_sweep_takes_over(monkeypatch, paths):
    expected = rough(ribbon(9), 9, "reich2002").ldos(0.7)
    monkeypatch.setattr(elimination, "eliminate", lambda *_, **__: None)
    assert rough(ribbon(9), 9, "reich2002").ldos(0.7) == pytest.approx(expected, abs=1e-10)
    assert paths == ["Tiles", "Tiles", "Layers", "absorbing"]


def test_the_sparse_solver_takes_a_bound_state_at_the_energy(paths):
    # Two atoms on one site: their odd combination is bound at zero, and their even one blocks the chain.
    atoms = chain(60) + chain(2)
    atoms.positions[-2:] = [[1, 0, 30], [-1, 0, 30]]
    device = Device(atoms, chain(), s_model())
    assert device.transmission(0.0) == pytest.approx(0, abs=1e-12) and paths[-1] == "sparse"
    assert device.ldos(0.0) == pytest.approx(device.ldos(1e-7), abs=1e-5)


def test_qz_takes_over_from_shift_and_invert(monkeypatch):
    expected = rough(ribbon(5, "armchair"), 6, "carbon_pi").transmission([0.9, 1.7])
    monkeypatch.setattr(pencil, "SHIFTS", ())
    assert rough(ribbon(5, "armchair"), 6, "carbon_pi").transmission([0.9, 1.7]) == pytest.approx(expected, abs=1e-10)


def test_a_mode_on_the_shift():
    energy = -(pencil.SHIFTS[0] + 1 / pencil.SHIFTS[0]) - 1
    assert Device(square(2, 2), square(1, 2), s_model()).transmission(energy) == pytest.approx(1, abs=1e-12)


def test_doubling_and_the_eigenproblem_agree(monkeypatch):
    def self_energies():
        device = Device(paper_nanowire(), model="nanonet")
        return np.array(
            [device.self_energy(energy, lead).toarray() for energy in (2.3, 1.3, 2.3 + 0.01j) for lead in (0, 1)]
        )

    monkeypatch.setattr(lead_cell, "split", None)
    monkeypatch.setattr(lead_cell, "halves", None)
    by_doubling = self_energies()
    monkeypatch.undo()
    monkeypatch.setattr(doubling, "_RESIDUAL", 0.0)
    assert 0 < np.abs(by_doubling - self_energies()).max() < 1e-8


@pytest.mark.parametrize(("model", "energy"), [("nanonet", 2.3), ("nanonet", 1.3), ("jancu1998", 2.4)])
@pytest.mark.slow
def test_doubling_one_face_gives_what_doubling_both_does(model, energy):
    faces = Device(paper_nanowire(), model=model)._evaluator.system(0).leads.cells[0].cell._resolvent(energy).faces
    for one, both in zip(doubling._by_outer_faces(faces), doubling._in_rounds(faces)):
        assert one.channels == both.channels and one.gamma_factor.dtype == faces.uu.dtype
        assert one.full == pytest.approx(both.full, abs=1e-9)


def test_doubling_deep_in_a_gap():
    assert Device(paper_nanowire(), model="nanonet").transmission([-40, 400]).tolist() == [0, 0]


def test_one_solution_serves_both_ends_and_every_potential(monkeypatch):
    calls, surfaces = [], lead_cell.LeadCell.self_energies
    monkeypatch.setattr(lead_cell.LeadCell, "self_energies", lambda *a: calls.append(1) or surfaces(*a))
    device = rough(ribbon(4), 9, "carbon_pi")
    for each in (device, device.with_potential(None)):
        each.transmission([0.5, 0.6])
    assert len(calls) == 2


def test_the_cache_is_bounded(monkeypatch):
    monkeypatch.setattr(cache, "CAPACITY", 50_000)
    device = rough(ribbon(4), 9, "carbon_pi")
    device.transmission(np.linspace(0.1, 1, 40))
    assert 25_000 < device._region.cache.bytes <= 50_000


def test_a_wide_flat_device_goes_to_the_sparse_solver():
    ends = [Lead(square(1, 4), direction) for direction in ("-x", "+x")]
    tall = square(12, 1500, pbc=False)
    tall.translate([0, -700, 0])
    comb = [*ends, *(Lead(square(12, 1, pbc=(False, True, False)), d) for d in ("-y", "+y"))]
    assert Device(square(300, 4), ends, s_model()).solver == "sweep"
    assert Device(tall, comb, s_model()).solver == "sparse"


def test_work_too_large_is_refused(monkeypatch):
    device = rough(ribbon(40), 300, "carbon_pi")
    monkeypatch.setenv("ASE_NANONET_MEMORY_GIB", "0.02")
    assert device.transmission(0.5) > 0
    for work in (lambda: device.ldos(0.5), lambda: device.density(0.0)):
        with pytest.raises(TooLargeError, match="24000 orbitals"):
            work()


def test_the_regions_matrices_and_self_energies_give_the_transmission():
    device = rough(ribbon(3), 5, "reich2002", field=[0, 900, 0])
    h, s = (matrix.toarray() for matrix in device.matrices())
    sigmas = [device.self_energy(0.8, lead).toarray() for lead in (0, 1)]
    green = np.linalg.inv(0.8 * s - h - sum(sigmas))
    left, right = (1j * (sigma - sigma.conj().T) for sigma in sigmas)
    assert np.trace(right @ green @ left @ green.conj().T).real == pytest.approx(device.transmission(0.8), abs=1e-10)
    atoms = device.atoms
    atoms.pbc = False
    assert np.allclose(abs(s[:30, :30]), Hamiltonian(atoms, "reich2002").overlap().toarray())


@pytest.mark.slow
def test_a_matrix_that_is_singular_by_its_pattern_does_not_crash_superlu(tmp_path):
    """Three chains at E = 0 give one. With this setting the C library fills new memory with junk."""
    script = "from support import s_model, star\nfrom ase_nanonet.transport import Device\n"
    script += "for n in range(6): Device(*star(n), s_model(), solver='sparse').current([1e-4, 0, 0])"
    assert run_python(script, tmp_path, MALLOC_PERTURB_="85").returncode == 0
