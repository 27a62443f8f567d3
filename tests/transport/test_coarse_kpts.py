"""A transverse grid that is too coarse for a result is reported, and no other is."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import graphene
from scipy import constants
from support import s_model

from ase_nanonet import NanoNetWarning
from ase_nanonet.transport import Device


def sheet(count, **options):
    return Device(graphene(), kpts=(1, count, 1), **options)


def dirac(mu):
    """(4 e^2 / h) k W / pi, for a cell of graphene."""
    return 4 * constants.e**2 / constants.h * mu / (1.5 * 2.7 * 1.42) * 2.46 / np.pi


@pytest.mark.parametrize("count", [4, 24, 25, 48])
def test_a_grid_that_misses_the_cones_or_hits_them_too_squarely(count):
    with pytest.warns(NanoNetWarning, match="kpts.*too coarse"):
        assert abs(sheet(count).conductance(0.2) / dirac(0.2) - 1) > 0.3


def test_a_converged_grid_a_list_of_points_and_a_true_gap_pass():
    assert sheet(150).conductance(0.2) == pytest.approx(dirac(0.2), rel=0.04)
    assert Device(graphene(), kpts=sheet(24).kpts).conductance(0.2) == 0
    assert Device(graphene("BN", a=2.5), kpts=(1, 12, 1)).conductance(0.2) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "ask",
    [
        lambda device: device.conductance(0.2, 300, tolerance=1e-3),
        lambda device: device.current([0.21, 0.19], 300, tolerance=1e-3) / 0.02,
        lambda device: device.iv_curve(0.02, 0.2, 300, tolerance=1e-3) / 0.02,
        lambda device: device.thermoelectric(0.2, 300, tolerance=1e-3).conductance,
        lambda device: 1 / device.resistance(0.2, 300, tolerance=1e-3),
    ],
)
def test_each_integral_is_checked(ask):
    with pytest.warns(NanoNetWarning, match="kpts"):
        assert ask(sheet(24)) < 0.1 * dirac(0.2)
    assert ask(sheet(100)) == pytest.approx(dirac(0.2), rel=0.05)


def test_with_dephasing():
    with pytest.warns(NanoNetWarning, match="kpts"):
        sheet(24, dephasing=0.01).conductance(0.2)


def test_a_pocket_between_the_points_of_a_grid_in_two_dimensions():
    cube = Atoms("H", cell=[1, 1, 1], pbc=True)
    with pytest.warns(NanoNetWarning, match="kpts"):
        assert Device(cube, model=s_model(), kpts=(4, 4, 1)).conductance(-5.5) == 0


@pytest.mark.parametrize("temperature", [0, 100])
def test_two_points_that_symmetry_makes_alike(temperature):
    with pytest.warns(NanoNetWarning, match="kpts.*too coarse"):
        assert sheet(2).conductance(0.2, temperature) < 1e-3 * dirac(0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "ask",
    [
        lambda device: device.transmission([0.3, 0.2])[1] * 2 * constants.e**2 / constants.h,
        lambda device: device.spin_transmission(0.2).sum() * constants.e**2 / constants.h,
        lambda device: device.transmission_matrix(0.2)[1, 0] * 2 * constants.e**2 / constants.h,
    ],
)
def test_each_transmission_is_checked(ask):
    with pytest.warns(NanoNetWarning, match="kpts.*too coarse"):
        assert ask(sheet(24)) < 0.1 * dirac(0.2)
    assert ask(sheet(450)) == pytest.approx(dirac(0.2), rel=0.04)


@pytest.mark.slow
def test_the_dos_is_checked():
    cones = 2 * 0.3 / np.pi / (1.5 * 2.7 * 1.42) ** 2 * np.sqrt(3) / 2 * 2.46**2  # in one cell
    with pytest.warns(NanoNetWarning, match="kpts.*too coarse"):
        assert sheet(24).dos(0.3, eta=0.03) > 1.8 * cones
    assert sheet(240).ldos(0.3, eta=0.03).sum() == pytest.approx(1.2 * cones, rel=0.1)  # Lorentz's tails add a fifth.


@pytest.mark.slow
@pytest.mark.parametrize("count", [4, 6])
def test_a_density_whose_carriers_the_grid_misses_or_overcounts(count):
    carriers = 0.3**2 / np.pi / (1.5 * 2.7 * 1.42) ** 2 * np.sqrt(3) / 2 * 2.46**2
    with pytest.warns(NanoNetWarning, match="kpts.*too coarse.*carriers"):
        assert abs((sheet(count).density(0.3, 100).sum() - 2) / carriers - 1) > 0.5
    assert sheet(count, model="carbon_pi").density(0.0, 100).sum() == pytest.approx(2)
    assert Device(graphene("BN", a=2.5), kpts=(1, count, 1)).density(0.2, 300).sum() == pytest.approx(2)
