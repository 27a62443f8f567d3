"""Integrals over energy find every level, however narrow."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import nanotube
from ase.units import kB
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import constants
from scipy.special import expit
from support import chain, overlap_model, s_model, square

from ase_nanonet import NanoNetWarning
from ase_nanonet.transport import Device, Lead
from ase_nanonet.transport._solvers.sparse_lu import SparseLU

G0 = 2 * constants.e**2 / constants.h


def well(left, right, inside=8, height=0.6):
    return np.r_[0, 0, [height] * left, [0] * inside, [height] * right, 0, 0]


def by_recurrence(potential, energy):
    wave = np.exp(1j * np.arccos(-energy / 2))
    a, b = wave, np.ones_like(wave)
    for onsite in potential[::-1]:
        a, b = b, (onsite - energy) * b - a
    return abs(2 * wave.imag / (b - a * wave)) ** 2


def graded_integral(potential, weight, low, high):
    """Of T times `weight`, in extended precision, on a mesh graded towards each level of the well."""
    count = len(potential) - 4
    levels = np.linalg.eigvalsh(np.diag(potential[2:-2]) - np.eye(count, k=1) - np.eye(count, k=-1))
    cuts = [np.linspace(low, high, 2001, dtype=np.longdouble)]
    for peak in levels[(levels < -1.4) & (levels > low) & (levels < high)].astype(np.longdouble):
        for span in 2e-3 / 10.0 ** np.arange(15):
            grid = peak + np.linspace(-span, span, 41)
            peak = grid[by_recurrence(potential, grid).argmax()]
        cuts += [peak + side * np.logspace(-17, -2, 121) for side in (-1, 1)]
    cuts = np.unique(np.clip(np.concatenate(cuts), low, high))
    x, w = np.polynomial.legendre.leggauss(12)
    half = np.diff(cuts)[:, None] / 2
    energies = cuts[:-1, None] + half * (1 + x)
    return float((half * w * by_recurrence(potential, energies) * weight(energies)).sum())


@pytest.mark.parametrize(
    ("left", "right", "solver"),
    [(6, 6, "sweep"), (10, 10, "sweep"), (12, 14, "sparse"), (16, 16, "sweep"), (16, 16, "sparse"), (18, 15, "sweep")],
)
@pytest.mark.slow
def test_the_conductance_and_the_current_of_a_double_barrier(left, right, solver):
    potential, mu, kt = well(left, right), -1.95, 300 * kB
    device = Device(chain(len(potential)), chain(), s_model(), potential=potential, solver=solver)
    expected = graded_integral(potential, lambda e: 1 / (4 * kt * np.cosh((e - mu) / (2 * kt)) ** 2), -2, 0)
    assert device.conductance(mu, 300) == pytest.approx(G0 * expected, rel=1e-5, abs=0)
    expected = graded_integral(potential, lambda e: 1, -1.99, -1.8)
    assert device.current([-1.8, -1.99]) == pytest.approx(G0 * expected, rel=1e-5, abs=0)


@settings(max_examples=8)
@given(st.integers(8, 26), st.integers(-2, 2), st.booleans())
@pytest.mark.slow
def test_a_level_is_shared_between_the_leads_by_their_couplings(barrier, difference, with_overlap):
    """Filling from one lead and from the other adds up to filling from both, which the contour gives."""
    potential = well(barrier, barrier + difference)
    model = overlap_model(0.02) if with_overlap else s_model()
    device = Device(chain(len(potential)), chain(), model, potential=potential)
    low, high = -1.98, -1.75
    from_left, from_right = device.density([high, low]), device.density([low, high])
    assert from_left + from_right == pytest.approx(device.density(low) + device.density(high), abs=2e-5)
    in_well = slice(barrier // 2, len(potential) - barrier // 2)
    assert (from_left + from_right - 2 * device.density(low))[in_well].sum() == pytest.approx(2, abs=0.02)
    assert np.sign((from_left - from_right)[in_well].sum().round(2)) == np.sign(difference)


@pytest.mark.parametrize(("left", "right", "height"), [(18, 18, 0.6), (18, 19, 0.6), (19, 19, 0.6), (19, 19, 0.6006)])
def test_a_narrow_level_that_the_fit_finds_before_the_count_does(left, right, height):
    """It is some 1e-10 eV wide, so samples on it would show the rounding of their energies."""
    potential, low, high = well(left, right, height=height), -1.98, -1.75
    device = Device(chain(len(potential)), chain(), s_model(), potential=potential)
    from_both = device.density([high, low]) + device.density([low, high])
    assert from_both == pytest.approx(device.density(low) + device.density(high), abs=5e-6)


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([1e-2, 1e-4, 1e-7]))
@pytest.mark.slow
def test_the_current_of_a_rough_chain_keeps_its_tolerance(seed, tolerance):
    random = np.random.default_rng(seed)
    x, mus = np.linspace(-1, 1, random.integers(10, 60)), random.uniform(-2.1, -1.6) - np.array([0, 0.2])
    potential = np.pad(
        random.uniform(-0.3, 0.4) * np.exp(-9 * x**2) + random.uniform(0, 0.2) * random.normal(size=len(x)), 2
    )
    # The trapezoid rule in k converges exponentially, once it resolves the narrowest resonance.
    k = (np.arange(60_000) + 0.5) * np.pi / 120_000
    energies = -2 * np.cos(k)
    flow = by_recurrence(potential, energies) * np.diff(expit((mus[::-1, None] - energies) / (300 * kB)), axis=0)[0]
    coarse, expected = (np.pi * np.mean((flow * np.sin(k))[start::step]) for start, step in ((1, 3), (0, 1)))
    assume(abs(coarse / expected - 1) < 1e-8)
    device = Device(chain(len(potential)), chain(), s_model(), potential=potential)
    assert device.current(mus, 300, tolerance=tolerance) == pytest.approx(G0 * expected, rel=tolerance, abs=0)


def side_atom(coupling, level=0.1234, length=3):
    model = {
        "onsite": {"H": {"s": 0.0}, "He": {"s": level}},
        "hoppings": {"H-H": {"cutoff": 1.1, "s_s_sigma": -1}, "H-He": {"cutoff": 1.1, "s_s_sigma": coupling}},
    }
    return Device(chain(length) + Atoms("He", [[1, 0, 1]]), chain(), model)


@pytest.mark.parametrize("coupling", [1e-2, 1e-4, 1e-6, 1e-9])
def test_a_level_on_an_open_background_is_half_filled(coupling):
    assert side_atom(coupling).density([0.5, -0.5])[-1] == pytest.approx(1, abs=2e-5 + 2 * coupling**2)


def test_a_dip_takes_its_share_from_the_current():
    width = 2 * 1e-3**2 / np.sqrt(4 - 0.1234**2)
    lost = G0 * 0.01 - side_atom(1e-3, length=400).current([0.13, 0.12], tolerance=1e-9)
    assert lost == pytest.approx(G0 * np.pi * width / 2, rel=1e-3)


def test_a_bound_state_in_the_continuum_is_filled_to_the_lowest_potential():
    atoms = chain(5) + Atoms("H2", [[1, 0, 2], [-1, 0, 2]])
    device = Device(atoms, chain(), s_model(), potential=[0] * 5 + [0.11] * 2)
    both = device.density([0.5, -0.5]) + device.density([-0.5, 0.5]) - device.density(-0.5) - device.density(0.5)
    assert both == pytest.approx([0] * 5 + [-1] * 2, abs=1e-4)


def test_a_narrow_level_whose_tail_lies_in_the_leads():
    """It is bound below the odd band of a ladder, and a slight asymmetry couples it to the even band."""
    potential = np.array([-0.5, -0.5 + 1e-5])
    ends = [Lead(square(1, 2), direction, potential=0) for direction in ("-x", "+x")]
    device = Device(square(1, 2), ends, s_model(), potential=potential)
    low, high = -1.3, -1.02
    both = device.density([high, low]) + device.density([low, high])
    assert both == pytest.approx(device.density(low) + device.density(high), abs=2e-5)


@pytest.mark.parametrize("splitting", [0.0, 1e-8, 1e-5])
@pytest.mark.slow
def test_degenerate_and_nearly_degenerate_levels_of_a_tube(splitting):
    cell = nanotube(7, 0)
    atoms = cell.repeat((1, 1, 32))
    z, x = atoms.positions[:, 2], atoms.positions[:, 0]
    potential = 0.6 * ((abs(z - 36) < 22) | (abs(z - 99) < 23)) + splitting * x**2
    potential[(z < 5) | (z > 130)] = 0
    device = Device(atoms, cell, potential=potential)
    low, high = 0.7, 1.0
    both = device.density([high, low]) + device.density([low, high])
    assert both == pytest.approx(device.density(low) + device.density(high), abs=1e-5)


@pytest.mark.parametrize("coupling", [0.0, 1e-5])
@pytest.mark.slow
def test_a_pole_of_a_leads_self_energy_is_not_sampled_and_masks_no_level(coupling, monkeypatch):
    """Beside a metal runs a dimerised chain, with a state on each cut end. A side atom adds a level."""
    model = {
        "onsite": {"H": {"s": 0.0}, "Li": {"s": 0.1234}, "He": {"s": 0.1239}},
        "hoppings": {
            "H-H": {"cutoff": 1.1, "s_s_sigma": -1},
            "H-He": {"cutoff": 1.1, "s_s_sigma": coupling},
            "Li-Li": [{"cutoff": 0.9, "s_s_sigma": -1.5}, {"cutoff": 1.3, "s_s_sigma": -0.5}],
        },
    }
    cell = Atoms("H2Li2", [[0, 0, 0], [0, 0, 1], [5, 0, 0], [5, 0, 1.2]], cell=[0, 0, 2], pbc=[False, False, True])
    device = Device(cell.repeat((1, 1, 4)) + Atoms("He", [[1, 0, 3]]), cell, model)
    monkeypatch.setattr(SparseLU, "scatter", None)  # It alone could solve there, and on a wide wire takes minutes.
    assert device.density([0.5, -0.4])[-1] == pytest.approx(1 if coupling else 0, abs=2e-5)
    assert device.current([0.5, -0.4]) == pytest.approx(0.9 * G0, rel=1e-7)


@pytest.mark.slow
def test_dephasing_elsewhere_hides_no_resonance():
    potential = well(10, 10)
    rates = np.r_[1e-9, np.zeros(len(potential) - 1)]
    found = [
        Device(chain(len(potential)), chain(), s_model(), potential=potential, dephasing=each).conductance(-1.95, 300)
        for each in (None, rates)
    ]
    assert found[1] == pytest.approx(found[0], rel=1e-4, abs=0)


def test_a_transmission_that_depends_on_the_step_from_a_band_edge_says_so():
    # On the edge a weak scatterer reflects all, and a few 1e-9 eV inside it lets nearly all through.
    ladder = square(3, 2)
    device = Device(ladder, square(1, 2), s_model(), potential=[0, 0, 1e-2, -1e-2, 0, 0])
    with pytest.warns(NanoNetWarning, match="band edge.*T differs"):
        device.transmission(-1.0)
    assert device.with_potential(None).transmission(-1.0) == pytest.approx(1)
