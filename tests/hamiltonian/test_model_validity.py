"""A model outside what it holds for gives one warning, whose advice works. Ordinary structures give none."""

import re
import warnings

import pytest
from ase import Atoms
from ase.build import bulk, diamond100, graphene, graphene_nanoribbon, molecule, mx2, nanotube

from ase_nanonet import Hamiltonian, Model, NanoNetWarning, available_models, build
from ase_nanonet.transport import Device


def stacked(layer, height):
    atoms = layer.copy()
    atoms.cell[2], atoms.pbc = [0, 0, height], True
    return atoms


def silicene():
    atoms = graphene("Si2", a=3.87)
    atoms.positions[0, 2] += 0.45
    return atoms


def with_adatom():
    atoms = graphene().repeat((4, 4, 1))
    return atoms + Atoms("H", [atoms.positions[9] + [0, 0, 1.1]])


def one_atom_moved():
    atoms = bulk("Si", a=5.431, cubic=True).repeat(6)
    atoms.positions[777] += 0.12
    return atoms


def stretched(atoms, factor):
    atoms.set_cell(atoms.cell * factor, scale_atoms=True)
    return atoms


OUTSIDE = {
    "squeezed GaAs": (bulk("GaAs", "zincblende", a=5.54), "vogl1983", "far from the bond length"),
    "one moved atom": (one_atom_moved(), "boykin2004", "atom 777"),
    "bulk MoSe2": (stacked(mx2("MoSe2", a=3.288, thickness=3.33), 6.45), None, "stacked layers"),
    "bulk MoS2": (stacked(mx2("MoS2", a=3.16, thickness=3.17), 6.15), "silva_guillen2016", "stacked layers"),
    "1T MoS2": (mx2("MoS2", "1T", a=3.16, thickness=3.17), None, "trigonal prism"),
    "bulk hBN": (stacked(graphene("BN", a=2.5), 3.33), None, "stacked layers"),
    "wurtzite SiC": (bulk("SiC", "wurtzite", a=3.08, c=5.05), None, "cubic polytype"),
    "silicene": (silicene(), None, "tetrahedral|four bonds"),
    "an adatom": (with_adatom(), "carbon_pi", "at most 3 bonds"),
    "a stretched tube": (stretched(nanotube(9, 0), [1, 1, 1.03]), "carbon_pi", "bond"),
    "black phosphorus": (stacked(build.phosphorene(), 5.24), None, "stacked layers"),
}


@pytest.mark.parametrize("name", OUTSIDE)
def test_one_warning_names_the_cause_and_its_advice_works(name):
    atoms, model, cause = OUTSIDE[name]
    with pytest.warns(NanoNetWarning, match=cause) as caught:
        Hamiltonian(atoms, model)
    assert len(caught) == 1
    for advised in re.findall(r"model='(\w+)'", str(caught[0].message)):
        assert Hamiltonian(atoms, advised).model.name.startswith(advised)


def test_a_device_warns_once_too():
    cell = stretched(nanotube(9, 0), [1, 1, 1.03])
    with pytest.warns(NanoNetWarning, match="model='sp2'") as caught:
        Device(cell.repeat((1, 1, 3)), cell, "carbon_pi")
    assert len(caught) == 1


ORDINARY = [
    bulk("Si"),
    bulk("Ge"),
    bulk("C"),
    bulk("Cu"),
    bulk("Au"),
    bulk("GaAs", "zincblende", a=5.65),
    diamond100("Si", (1, 1, 8), vacuum=6),
    graphene(vacuum=8),
    graphene("BN", a=2.5),
    mx2(vacuum=8),
    molecule("C60"),
    molecule("C6H6"),
    *(nanotube(*indices) for indices in ((4, 4), (5, 0), (6, 5), (13, 0))),
    *(graphene_nanoribbon(3, 2, kind, saturated=True, vacuum=5) for kind in ("zigzag", "armchair")),
    build.bismuth(),
    build.phosphorene(),
    build.paper_nanowire(),
    build.nanocrystal("InP", 14),
    build.nanowire("Ge", "111", 10, shape="round"),
    build.alloy("In0.5Ga0.5Sb", 4),
    build.alloy("In0.5Al0.5P", 4),
    build.stack([("GaAs", 20), ("InAs", 6)]),
    build.wire_junction([("InAs", 14), ("InP", 14)], width=9),
]


@pytest.mark.parametrize("atoms", ORDINARY, ids=lambda atoms: atoms.get_chemical_formula())
def test_ordinary_structures_are_quiet(atoms):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Hamiltonian(atoms)
    assert not [str(each.message) for each in caught]


@pytest.mark.parametrize("indices", [(4, 4), (5, 0), (6, 5), (13, 0)])
@pytest.mark.parametrize("cells", [1, 2])
def test_an_ideal_tube_keeps_the_simplest_model_in_a_device(indices, cells):
    cell = nanotube(*indices)
    assert Device(cell.repeat((1, 1, cells)), cell).model.name == "carbon_pi"


def test_every_shipped_set_says_what_it_holds_for():
    for name, info in available_models().items():
        statements = [Model.load(f"{name}:{material}").todict()["holds_for"] for material in info.materials]
        assert all(statements) or name.startswith("extended_huckel"), name  # which holds for any shape
    assert all(info.validity for info in available_models().values())


@pytest.mark.parametrize("angle", [3, 10, 19])
def test_a_tilted_layer_is_reported_where_the_orbitals_stay_along_z(angle):
    layer = mx2("MoS2", a=3.16, thickness=3.17)
    rattled = layer.repeat((3, 3, 1))
    rattled.rattle(0.004, seed=angle)
    Hamiltonian(rattled)
    layer.rotate(angle, (1, 2, 0), rotate_cell=True)
    with pytest.warns(NanoNetWarning, match=f"tilted by about {angle}°"):
        Hamiltonian(layer)
