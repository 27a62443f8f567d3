"""Rough wires, films and ribbons, measured from their atoms alone."""

from functools import partial

import numpy as np
import pytest
from ase.build import bulk, graphene, graphene_nanoribbon, mx2
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ase_nanonet import Hamiltonian, NanoNetWarning, TooLargeError
from ase_nanonet._core.neighbours import find_bonds
from ase_nanonet.build import (
    anderson_potential,
    dope,
    film,
    nanoribbon,
    nanowire,
    phosphorene,
    rough_film,
    rough_nanoribbon,
    rough_nanowire,
)
from ase_nanonet.transport import Device

ribbon = partial(rough_nanoribbon, allow_gap_states=True)


def outermost(height, *bins):
    """The highest value in each bin."""
    index = tuple(np.floor(each + 1e-3).astype(int) for each in bins)
    table = np.full([each.max() + 1 for each in index], -np.inf)
    np.maximum.at(table, index, height)
    return table


def autocorrelation(heights, lag):
    heights = heights - heights.mean()
    return np.mean(heights[lag:] * heights[:-lag]) / heights.var()


@pytest.mark.slow
@pytest.mark.parametrize(("covariance", "power"), [("gaussian", 2), ("exponential", 1)])
def test_an_edge_has_the_rms_and_the_correlation_asked_for(covariance, power):
    sheet, period = mx2(), 3.18
    options = {"length": 4000 * period, "roughness": 4.0, "correlation": 8 * period, "covariance": covariance}
    atoms, cell = ribbon(sheet, "zigzag", 40, **options), nanoribbon(sheet, "zigzag", 40)
    x, y, _ = atoms.positions.T
    upper, lower = (outermost(sign * y, x / period)[3:-3] for sign in (1, -1))
    assert [upper.std(), lower.std(), atoms.info["roughness"]] == pytest.approx([4] * 3, rel=0.1)
    for lag in (4, 8, 16):
        found = (autocorrelation(upper, lag) + autocorrelation(lower, lag)) / 2
        assert found == pytest.approx(np.exp(-((lag / 8) ** power)), abs=0.07)
    assert abs(np.corrcoef(upper, lower)[0, 1]) < 0.15
    assert len(atoms) == pytest.approx(4000 * len(cell), rel=0.02)


@pytest.mark.slow
def test_a_film_and_a_wire_have_them_too():
    a, step = 5.43, 5.43 / 2**0.5
    atoms = rough_film("Si", "100", 14, length=60 * step, width=24 * step, roughness=2, correlation=3 * step, a=a)
    x, y, z = atoms.positions[atoms.numbers > 1].T
    faces = np.stack([outermost(sign * z, x / step, y / step)[3:-3] for sign in (1, -1)], axis=2)
    faces -= faces.mean(axis=(0, 1))
    assert faces.std() == pytest.approx(2, rel=0.1)
    assert [autocorrelation(each, 3) for each in (faces, faces.swapaxes(0, 1))] == pytest.approx([0.37] * 2, abs=0.1)
    atoms = rough_nanowire("Si", "110", 20, length=200 * step, roughness=2, correlation=3 * step, a=a)
    x, y, z = atoms.positions[atoms.numbers > 1].T
    middles = [(sign * u, abs(v - 10) < step / 2) for u, v in ((x, y), (y, x)) for sign in (1, -1)]
    faces = np.stack([outermost(height[middle], z[middle] / step)[3:-3] for height, middle in middles], axis=1)
    faces -= faces.mean(axis=0)
    assert faces.std() == pytest.approx(2, rel=0.12)
    assert autocorrelation(faces, 3) == pytest.approx(0.37, abs=0.12)


# The rough builder, the smooth one, their arguments, the axis, the longest bond, and each element's bonds.
CASES = {
    "Si [100]": (rough_nanowire, nanowire, ("Si", "100", 14), {}, 2, 2.6, 4),
    "Si [110]": (rough_nanowire, nanowire, ("Si", "110", (16, 13)), {"shape": "round"}, 2, 2.6, 4),
    "GaAs [111]": (rough_nanowire, nanowire, ("GaAs", "111", 16), {"shape": "hexagonal"}, 2, 2.6, 4),
    "GaN": (rough_nanowire, nanowire, ("GaN", "0001", 14), {"shape": "hexagonal"}, 2, 2.1, 4),
    "Ge (111)": (rough_film, film, ("Ge", "111", 12), {"width": 20}, 0, 2.6, 4),
    "InAs (110)": (rough_film, film, ("InAs", "110", 10), {"width": 20, "direction": "100"}, 0, 2.8, 4),
    "armchair": (ribbon, nanoribbon, (graphene(), "armchair", 14), {}, 0, 1.6, 3),
    "chiral": (ribbon, nanoribbon, (graphene(), (3, 1), 14), {}, 0, 1.6, 3),
    "hBN": (ribbon, nanoribbon, (graphene("BN", a=2.5), "zigzag", 14), {}, 0, 1.6, 3),
}


def sites(atoms):
    return sorted(zip(atoms.numbers.tolist(), (atoms.positions + 1e-5).round(3).tolist()))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The atoms' surface has")  # Steep bumps are the harder test of the bonds.
@pytest.mark.parametrize("case", CASES)
def test_every_atom_has_all_its_bonds_and_the_ends_are_the_leads(case):
    rough, smooth, arguments, options, axis, reach, bonds = CASES[case]
    cell = smooth(*arguments, **options)
    period, random = cell.cell[axis, axis], np.random.default_rng(len(case))
    perfect = cell.repeat(np.where(np.arange(3) == axis, 10, 1))
    build = partial(rough, *arguments, length=10 * period, **options)
    assert sites(build(roughness=0)) == sites(perfect)
    covariance = random.choice(["gaussian", "exponential"])
    rms, correlation, seed = random.uniform(1.5, 2.2), random.uniform(4, 9), random.integers(1000)
    atoms = build(roughness=rms, correlation=correlation, covariance=covariance, seed=seed)
    pairs, is_hydrogen = find_bonds(atoms.positions, atoms.cell.array, atoms.pbc, reach), atoms.numbers == 1
    hydrogens = is_hydrogen[pairs.first].astype(int) + is_hydrogen[pairs.second]
    assert pairs.length[hydrogens == 2].min(initial=2) > 1.1
    own = pairs.select((hydrogens == 0) | ((hydrogens == 1) & (pairs.length < 0.76 * reach)))
    links = sparse.csr_matrix((np.ones(len(own.first)), own[:2]), (len(atoms),) * 2)
    assert ((links + links.T) @ np.ones(len(atoms)) == np.where(is_hydrogen, 1, bonds)).all()
    assert ((links + links.T) @ ~is_hydrogen)[~is_hydrogen].min() >= 2
    assert connected_components(links, directed=False)[0] == 1
    ends = [each[abs(each.positions[:, axis] / period - 5) > 3.5] for each in (atoms, perfect)]
    assert sites(ends[0]) == sites(ends[1]) and sites(atoms) != sites(perfect)


@pytest.mark.slow
@pytest.mark.parametrize("material", ["Si", "GaAs"])
def test_a_rough_wire_has_no_level_in_the_crystals_gap(material):
    crystal = bulk("Si") if material == "Si" else bulk("GaAs", "zincblende", a=5.653)
    levels = Hamiltonian(crystal, "vogl1983").eigenvalues(crystal.cell.bandpath("GXL", npoints=40).kpts)
    atoms = rough_nanowire(material, "110", 11, length=40, roughness=2, seed=1)
    h = Hamiltonian(atoms, "vogl1983")
    found = h.eigenvalues([[0, 0, 0]])[0]
    assert not ((found > levels[:, 3].max()) & (found < levels[:, 4].min())).any()


def test_edges_that_bind_states_in_the_gap_say_so():
    with pytest.warns(NanoNetWarning, match="zigzag stretches"):
        atoms = rough_nanoribbon(graphene(), "armchair", 15, length=150)
    gap = abs(Hamiltonian(nanoribbon(graphene(), "armchair", 15)).eigenvalues([[0, 0, 0]])).min()
    assert abs(Hamiltonian(atoms).eigenvalues([[0, 0, 0]])).min() < gap / 2
    with pytest.warns(NanoNetWarning, match="stay bare"):
        rough_nanoribbon(mx2(), "armchair", 20, length=60)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The grid of kpts")  # The flux is conserved on any grid.
def test_a_device_takes_each_with_its_smooth_lead():
    for rough, smooth, arguments, options, energy, settings in [
        (ribbon, nanoribbon, (graphene(), "zigzag", 15), {}, 1.5, {"model": "reich2002"}),
        (ribbon, nanoribbon, (mx2(), "armchair", 15), {}, -1.5, {"spin_orbit": False}),
        (ribbon, nanoribbon, (phosphorene(), (0, 1), 18), {}, 1.6, {}),
        (rough_nanowire, nanowire, ("Si", "110", 10), {}, -1.0, {"model": "vogl1983"}),
        (rough_film, film, ("Si", "100", 8), {"width": 15}, -1.0, {"model": "vogl1983", "kpts": (1, 2, 1)}),
    ]:
        cell, atoms = smooth(*arguments, **options), rough(*arguments, length=40, roughness=1.5, **options)
        channels, matrix = (
            Device(cell, **settings).transmission(energy),
            Device(atoms, cell, **settings).transmission_matrix(energy),
        )
        assert 0 < matrix[1, 0] < channels - 0.01
        assert matrix[:, 0].sum() == pytest.approx(channels)


def test_the_smooth_cuts_are_the_known_ones():
    for edge, width, rows in (("armchair", 8, 3.5), ("zigzag", 8, 4)):
        theirs = graphene_nanoribbon(rows, 1, edge, saturated=True, C_C=2.46 / 3**0.5, vacuum=5)
        for sheet in (graphene(), graphene(vacuum=5).repeat((2, 3, 1))):
            ours = Hamiltonian(nanoribbon(sheet, edge, width)).eigenvalues([[0.2, 0, 0]])
            assert ours == pytest.approx(Hamiltonian(theirs).eigenvalues([[0, 0, 0.2]]))
    for surface, direction in (("100", "100"), ("110", "110"), ("111", "112"), ((3, 1, 1), "110")):
        atoms = film("Si", surface, 60, direction=direction, a=5.43)
        assert (atoms.numbers > 1).sum() / atoms.cell.area(2) == pytest.approx(60 * 8 / 5.43**3, rel=0.04)


def test_what_cannot_be_built_is_said():
    with pytest.warns(NanoNetWarning, match="rms height of 0.00"):
        rough_film("Si", "111", 10, length=30, width=20, roughness=0.2)
    with pytest.warns(NanoNetWarning, match="quarter of the thickness"):
        rough_film(thickness=6, length=40, width=20, roughness=2)
    with pytest.warns(NanoNetWarning, match="ridges"):
        rough_film(length=60, width=4)
    for message, build in {
        "in two": lambda: ribbon(graphene(), width=8, length=300, roughness=5),
        "Make it longer": lambda: ribbon(graphene(), length=10),
        "Unknown covariance": lambda: ribbon(graphene(), length=50, covariance="gauss"),
        "Only a hexagonal": lambda: nanoribbon(phosphorene(), "zigzag"),
        "whole numbers": lambda: nanoribbon(graphene(), (0, 0)),
        "normal to z": lambda: nanoribbon(bulk("Si")),
        "Bonds cross": lambda: nanoribbon(bulk("Si", cubic=True)),
        "lies in the surface": lambda: film("Si", "111", direction="100"),
        "no atoms": lambda: film(thickness=0.1),
    }.items():
        with pytest.raises(ValueError, match=message):
            build()
    with pytest.raises(TooLargeError):
        ribbon(graphene(), length=1e12)


def test_dopants_keep_to_their_concentration_and_their_sites():
    wire = nanowire("Si", "110", 10, a=5.43).repeat((1, 1, 30))
    z, counts = wire.positions[:, 2], []
    inside = (z > z.min() + 20) & (z < z.max() - 20) & (wire.numbers == 14)
    pairs = find_bonds(wire.positions, wire.cell.array, wire.pbc, 1.6)
    for seed in range(100):
        chosen = np.flatnonzero(dope(wire, "P", 4e20, margin=20, seed=seed).numbers == 15)
        assert inside[chosen].all() and not np.isin(chosen, pairs[:2]).any()
        assert not len(chosen) or not len(find_bonds(wire.positions[chosen], wire.cell.array, wire.pbc, 5).first)
        counts.append(len(chosen))
    mean = 4e20 * 1e-24 * inside.sum() * 5.43**3 / 8
    assert np.mean(counts) == pytest.approx(mean, abs=3 * (mean / 100) ** 0.5)
    assert np.var(counts) == pytest.approx(mean, rel=0.4)


def test_dopants_in_a_compound_and_in_a_sheet():
    crystal, sheet = bulk("GaAs", "zincblende", a=5.65, cubic=True).repeat(3), graphene().repeat((30, 30, 1))
    doped = dope(crystal, "Si", count=2, replaces="Ga")
    assert doped.get_chemical_formula() == "As108Ga106Si2" and Hamiltonian(doped).model.name == "dopants:GaAs"
    assert (dope(sheet, "N", fraction=0.03).numbers == 7).sum() == pytest.approx(54, abs=22)
    for message, build in {
        "replaces=": lambda: dope(crystal, "Si", count=2),
        "found room": lambda: dope(crystal, "Si", 1e30, replaces="Ga"),
        "Give one of": lambda: dope(sheet, "N"),
        "tetrahedral": lambda: dope(sheet, "N", 1e19),
        "Unknown element": lambda: dope(sheet, "n", count=1),
        "which ends": lambda: dope(sheet, "N", count=1, margin=5),
        "leave nothing": lambda: anderson_potential(sheet, 1, margin=500, axis=0),
    }.items():
        with pytest.raises(ValueError, match=message):
            build()
