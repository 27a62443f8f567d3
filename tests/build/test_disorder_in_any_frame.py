"""Clean ends of turned, skewed and wrapped structures, and what disorder warns of."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import graphene
from support import chain, ribbon, s_model

from ase_nanonet import NanoNetWarning
from ase_nanonet.build import anderson_potential, dope, nanowire, rough_film, rough_nanoribbon
from ase_nanonet.transport import Device


@pytest.fixture(scope="module")
def wire():
    return nanowire("Si", "110", 12).repeat((1, 1, 14))


def is_inside(heights, margin):
    return (heights > heights.min() + margin) & (heights < heights.max() - margin)


def is_disordered(atoms, margin, **options):
    return anderson_potential(atoms, 1, margin=margin, **options) != 0


@pytest.mark.parametrize("seed", range(4))
def test_margins_turn_with_a_wire(wire, seed):
    random, turned, z = np.random.default_rng(seed), wire.copy(), wire.positions[:, 2]
    turned.rotate(random.uniform(30, 150), random.normal(size=3), rotate_cell=True)
    assert (is_disordered(turned, 10) == is_inside(z, 10)).all()
    assert (dope(turned, "P", count=4, margin=10).numbers == dope(wire, "P", count=4, margin=10).numbers).all()
    found = is_disordered(Atoms(turned.numbers, turned.positions), 10)
    assert found[is_inside(z, 10.5)].all() and not found[~is_inside(z, 9.5)].any()


def test_margins_of_a_wire_as_a_file_gives_it(wire):
    expected = is_inside(wire.positions[:, 2], 10)
    boxed = Atoms(wire.numbers, wire.positions - [6, 6, 0], cell=[30, 30, wire.cell[2, 2]], pbc=True)
    boxed.wrap(pbc=[True, True, False])
    assert (is_disordered(boxed, 10) == expected).all()
    boxed.cell[2, 2] = 80
    assert (is_disordered(boxed, 10) == expected).all()
    boxed.translate([0, 0, -25])
    boxed.wrap()
    for axis in (None, 2):
        with pytest.warns(NanoNetWarning, match="measured from that gap"):
            assert (is_disordered(boxed, 10, axis=axis) == expected).all()


@pytest.mark.parametrize(("axis", "pbc"), [(0, [1, 1, 0]), (0, [0, 1, 0]), (1, [1, 1, 0])])
def test_margins_run_along_a_skew_sheets_other_period(axis, pbc):
    sheet = graphene().repeat((12, 12, 1))
    heights = sheet.get_scaled_positions(wrap=False)[:, axis] * 12 * 2.46 * 3**0.5 / 2
    sheet.pbc = pbc
    assert (is_disordered(sheet, 4.5, axis=axis) == is_inside(heights, 4.5)).all()


def test_a_doping_in_the_wrong_unit_is_refused(wire):
    for message, options in {"give fraction=": {"concentration": 0.01}, "from 0 to 1": {"fraction": 2}}.items():
        with pytest.raises(ValueError, match=message):
            dope(wire, "P", **options)
    with pytest.raises(ValueError, match="no other element"):
        dope(wire, "Si", count=1)
    assert dope(wire, "P", 0) == wire


@pytest.mark.parametrize(("covariance", "steep", "gentle"), [("gaussian", 4, 6), ("exponential", 4, 15)])
def test_a_steep_surface_says_that_it_is_lower_and_its_advice_helps(covariance, steep, gentle):
    options = {"length": 50, "width": 32, "roughness": 2, "covariance": covariance}
    with pytest.warns(NanoNetWarning, match=f"correlation length of {gentle} Å or more"):
        assert rough_film("Si", "111", 12, correlation=steep, **options).info["roughness"] < 0.93 * 2
    rough_film("Si", "111", 12, correlation=gentle, **options)


def test_a_sample_that_is_flat_by_chance_is_told_to_be_longer():
    with pytest.warns(NanoNetWarning, match="rms height of 0.00.*Make it longer"):
        rough_nanoribbon(graphene(), "zigzag", 14, length=30, roughness=1.5, seed=2968811710)


@pytest.mark.parametrize(("cell", "model"), [(chain(), s_model()), (ribbon(2), None)])
def test_disorder_at_a_small_contact_is_no_step_but_a_step_in_disorder_is(cell, model):
    clean = Device(cell.repeat((1, 1, 40)), cell, model)
    z = clean.atoms.positions[:, 2]
    for seed in range(100):
        clean.with_potential(anderson_potential(clean.atoms, 1, seed=seed))
    for step in (z / z.max(), z > 0.9 * z.max(), np.exp((z - z.max()) / 5)):
        with pytest.warns(NanoNetWarning, match="jumps at lead 1"):
            clean.with_potential(0.3 * step + anderson_potential(clean.atoms, 0.1))
