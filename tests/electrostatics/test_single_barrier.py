"""A current over one barrier takes no search for resonances. One through a well does."""

import numpy as np
import pytest
from ase import Atoms
from scipy.special import erf

from ase_nanonet.electrostatics import gate_all_around

pytestmark = [pytest.mark.filterwarnings("ignore:The doped"), pytest.mark.slow]
CELL = Atoms("BN", [[0, 0, 0], [0, 0, 2.5]], cell=[0, 0, 5], pbc=[False, False, True])
MODEL = {
    "onsite": {"B": {"s": 0.5}, "N": {"s": -0.5}},
    "electrons": {"B": 1, "N": 1},
    "hoppings": {"B-N": {"cutoff": 2.6, "s_s_sigma": -1.2}},
}


def rough_and_exact(temperature, shape, mus, gate_length=150):
    """Whether the loop sees wells under the potential `shape` of x from -1 to 1; its current; and the exact one."""
    lengths = {"gate_length": gate_length, "contact_length": 75}
    fet = gate_all_around(CELL, **lengths, donors=0.05, model=MODEL, temperature=temperature, refine=0.3)
    z = fet.atoms.positions[:, 2]
    potential, mus = shape(2 * (z - z.mean()) / np.ptp(z)), np.array(mus)
    exact = fet._device._with(fet._solver.evaluator(potential, mus), None).current(mus, temperature, tolerance=1e-5)
    return fet._solver._has_wells(potential), fet._solver.current(potential, mus), exact


@pytest.mark.parametrize("seed", range(12))
def test_one_barrier_of_any_height_width_and_sign(seed):
    random, sign = np.random.default_rng(seed), (-1) ** seed
    height, width, drop = random.uniform(-0.02, 0.5), random.uniform(0.05, 0.4), random.uniform(0.01, 0.3)

    def shape(x):
        return sign * (max(height, 0) * np.exp(-((x / width) ** 2)) - drop * (1 + erf(x / width)) / 2)

    mus = sign * (0.5 + random.uniform(-0.05, 0.15) - np.array([0, drop]))
    has_wells, rough, exact = rough_and_exact(random.uniform(80, 500), shape, mus)
    assert not has_wells
    assert rough == pytest.approx(exact, rel=5e-3, abs=0)


def test_tunnelling_from_band_to_band():
    has_wells, rough, exact = rough_and_exact(300, lambda x: -0.6 * np.tanh(8 * x), [0.15, -0.15])
    assert not has_wells
    assert rough == pytest.approx(exact, rel=5e-3, abs=0)


@pytest.mark.parametrize("seed", [21, 62, 75, 93])
def test_the_broad_resonances_between_two_abrupt_steps(seed):
    """An odd seed gives a tunnel junction, and an even one a flat barrier. Simpson's own estimate fails on these."""
    random = np.random.default_rng(seed)
    first, second, *widths, half = random.uniform([1.0, 0, 0.02, 0.02, 0.1], [1.25, 0.35, 0.1, 0.1, 0.55])
    if seed % 2:
        heights, mus = [-first, -second], np.array([-0.55, -0.75]) + random.uniform(-0.05, 0.05)
    else:
        heights, mus, widths = [first - 1, 1 - first - second], [0.55, 0.54 - second], np.divide(widths, 2)

    def shape(x):
        return (1 + np.tanh((x[:, None] + [half, -half]) / widths)) @ heights / 2

    has_wells, rough, exact = rough_and_exact(300, shape, mus, gate_length=250)
    assert not has_wells
    assert rough == pytest.approx(exact, rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("shape", "mus"),
    [
        (lambda x: 0.4 * np.exp(-(((np.abs(x) - 0.25) / 0.15) ** 2)), [0.6, 0.5]),
        (lambda x: 0.3 * np.exp(-((x / 0.5) ** 6)) * (1 - 0.04 * np.exp(-((x / 0.1) ** 2))), [0.6, 0.5]),
        (lambda x: 1.15 * np.exp(-((x / 0.4) ** 4)), [0.6, 0.5]),  # The holes' levels let electrons through.
    ],
)
def test_a_well_is_searched(shape, mus):
    has_wells, rough, exact = rough_and_exact(300, shape, mus)
    assert has_wells
    assert rough == pytest.approx(exact, rel=0.01, abs=0)
