"""Sheets and bulk interfaces, summed over the k-points across them."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene, nanotube
from support import SP, disorder, s_model, square

from ase_nanonet import Hamiltonian
from ase_nanonet.transport import Device, Lead

# These compare sums over the very same few points.
pytestmark = pytest.mark.filterwarnings("ignore:The grid of kpts")


def test_a_square_sheet_has_its_closed_form():
    cell = square(1, 1, pbc=(True, True, False))
    device = Device(cell.repeat((3, 1, 1)), cell, s_model(), potential=[0, 0.7, 0], kpts=(1, 9, 1))
    room = np.maximum(4 - (0.5 + 2 * np.cos(2 * np.pi * device.kpts[:, 1])) ** 2, 0)
    assert device.k_resolved_transmission(0.5) == pytest.approx(room / (room + 0.49))
    assert device.transmission(0.5) == pytest.approx(np.mean(room / (room + 0.49)))
    assert device.eigenchannels(0.5, k=device.kpts[0]).transmissions == pytest.approx([room[0] / (room[0] + 0.49)])
    with pytest.raises(ValueError, match="Give k="):
        device.scattering_matrix(0.5)


def sheet_cases():
    buckled = Atoms(
        "Bi2", [[0, 0, 0], [0.7, 0.3, 0.6]], cell=[[1.25, 0, 0], [0.4, 1.2, 0], [0, 0, 0]], pbc=[True, True, False]
    )
    return [
        (graphene(), "carbon_pi", {}),
        (graphene(), "reich2002", {}),
        (graphene(), "carbon_pi", {"dephasing": 0.3}),
        (buckled, SP, {}),
        (buckled, SP, {"field": [2000, 900, 0], "zeeman": True}),
    ]


@pytest.mark.parametrize(("cell", "model", "options"), sheet_cases())
def test_k_points_equal_the_supercell(cell, model, options):
    atoms, potential = cell.repeat((5, 1, 1)), disorder(10, 1.5, clean=2)
    sampled = Device(atoms, cell, model, potential=potential, kpts=(1, 5, 1), **options)
    wide = Device(
        atoms.repeat((1, 5, 1)),
        [Lead(cell, "-x"), Lead(cell, "+x")],
        model,
        potential=np.tile(potential, 5),
        kpts=(1, 1, 1),
        **options,
    )
    assert 5 * sampled.transmission_matrix(1.9) == pytest.approx(wide.transmission_matrix(1.9), abs=1e-9)
    assert sampled.transmission(1.9) > 0.01 and sampled.ldos(1.9) == pytest.approx(wide.ldos(1.9)[:10], abs=1e-9)


def test_integrals_over_a_sheet_equal_the_supercell():
    cell, potential = square(1, 1, pbc=(True, True, False)), [0, 0.7, 0]
    sampled = Device(cell.repeat((3, 1, 1)), cell, s_model(), potential=potential, kpts=(1, 3, 1))
    wide = Device(
        sampled.atoms.repeat((1, 3, 1)),
        [Lead(cell, "-x"), Lead(cell, "+x")],
        s_model(),
        potential=potential * 3,
        kpts=(1, 1, 1),
    )
    assert 3 * sampled.conductance(-0.9, 600) == pytest.approx(wide.conductance(-0.9, 600), rel=1e-6)
    assert sampled.density([0.3, -0.2]) == pytest.approx(wide.density([0.3, -0.2])[:3], abs=3e-6)


def test_a_bulk_crystal_transmits_its_bands():
    cell = bulk("Si", a=5.431)
    device = Device(cell, model="vogl1983", kpts=(3, 2, 1))
    for k, found in zip(device.kpts, device.k_resolved_transmission(-2.1)):
        bands = Hamiltonian(cell, "vogl1983").eigenvalues(k + np.outer(np.linspace(0, 1, 300), [0, 0, 1]))
        assert found == pytest.approx(((bands[:-1] < -2.1) & (bands[1:] >= -2.1)).sum(), abs=1e-9)


def test_a_transverse_period_never_gets_gamma_in_silence():
    with pytest.raises(ValueError, match=r"Give kpts, such as \(1, 24, 1\)"):
        Device(graphene().repeat((3, 1, 1)), graphene())
    with pytest.raises(ValueError, match="direction is unclear"):
        Device(graphene())
    with pytest.raises(ValueError, match="flux through"):
        Device(graphene(), kpts=(1, 4, 1), field=[0, 0, 1])
    boxed = nanotube(4, 4, vacuum=6)
    boxed.pbc = True
    assert Device(boxed).transmission(0.1) == pytest.approx(2)


def test_a_transverse_k_at_which_the_hopping_cancels():
    device = Device(graphene().repeat((3, 1, 1)), graphene(), kpts=[[0, 0.5, 0]])
    assert device.transmission([0, 2.7]).tolist() == [0, 0]


@pytest.mark.parametrize(("cell", "model", "options"), [sheet_cases()[n] for n in (0, 1, 3)])
@pytest.mark.slow
def test_the_density_under_a_bias_at_minus_k_follows_from_that_at_k(cell, model, options):
    """These sheets have no mirror plane along the current, so the two densities differ."""
    atoms, potential, mus = cell.repeat((5, 1, 1)), disorder(10, 1.5, clean=2), [2.0, 1.7]
    both, one, other = (
        Device(atoms, cell, model, potential=potential, kpts=[[0, k, 0] for k in points], **options).density(mus)
        for points in ([0.3, -0.3], [0.3], [-0.3])
    )
    assert both == pytest.approx((one + other) / 2, abs=2e-6)
    assert model is not SP or np.abs(one - other).max() > 1e-4


@pytest.mark.parametrize("barrier", [3, 9])
@pytest.mark.slow
def test_that_holds_for_a_level_that_is_too_narrow_to_sample(barrier):
    cell = Atoms("H2", [[0, 0, 0], [0.45, 0.6, 0]], cell=[1, 1, 0], pbc=[True, True, False])
    potential = np.repeat([0, *[7] * barrier, 0, 0.3, 0, *[7] * barrier, 0], 2) + np.tile([0, 0.4], 2 * barrier + 5)
    potential[[1, -1]] = 0
    atoms, model = cell.repeat((2 * barrier + 5, 1, 1)), s_model(cutoff=1.05)
    both, one, other = (
        Device(atoms, cell, model, potential=potential, kpts=[[0, k, 0] for k in points]).density([-1.0, -5.0])
        for points in ([0.2, -0.2], [0.2], [-0.2])
    )
    assert both == pytest.approx((one + other) / 2, abs=1e-5) and both[2 * barrier + 2 : -2 * barrier - 2].sum() > 0.5


def test_a_rough_current_is_right_though_most_k_points_are_solved_only_roughly():
    cell, potential = square(1, 1, pbc=(True, True, False)), [0, 0.2, 0.3, 0.2, 0]
    device, mus = Device(cell.repeat((5, 1, 1)), cell, s_model(), potential=potential, kpts=(1, 25, 1)), [-3.8, -3.9]
    assert device.current(mus, 300, tolerance=1e-2) == pytest.approx(device.current(mus, 300), rel=5e-3)
