"""Signs that a structure is not one that its two-centre model was made for."""

import numpy as np
from ase.data import chemical_symbols

from ..._core.neighbours import kd_tree
from ..._core.source import Doubt
from ..._core.wording import model_option
from .._validity.shape import ShapeCheck
from .bonding import BondGroup, Bonding

_SLIGHT_TILT, _SLIGHT_RIPPLE = (
    0.035,
    0.12,
)  # radians, of a whole layer and locally; MoS2's bands move by 0.01 and 0.1 eV
_MAX_TILT = 0.35  # sine of the angle between a layer's bonds and the xy plane
_WRONG_UNITS = 0.15  # A bond that is off by more than this share is hardly a strained one.


def first_doubt(bonding: Bonding, groups: list[BondGroup], numbers: np.ndarray) -> Doubt | None:
    """`groups` are the bonds of the hoppings, and `numbers` the user's elements. The most telling cause comes first."""
    atoms, domain = bonding.atoms, bonding.parameters.domain
    _refuse_tilted_layers(bonding)
    if not groups and (len(atoms) > 1 or atoms.pbc.any()):
        return _no_bonds(bonding)
    if tilt := _slight_tilt(bonding):
        return tilt
    if domain is None:
        return _bond_lengths(bonding, groups, numbers)
    shape = ShapeCheck(atoms, bonding.network, domain, bonding.model_name, bonding.name_of)
    doubt = _units(bonding, groups, numbers) or shape.first_doubt() or _bond_lengths(bonding, groups, numbers)
    follows_strain = any(law for group in groups for _, law in group.table.integrals.values())
    return doubt or _distortion(bonding, groups) or (None if follows_strain or not domain.strain else shape.shear())


def _units(bonding: Bonding, groups: list[BondGroup], numbers: np.ndarray) -> Doubt | None:
    nearest = [group for group in groups if group.table.length and not group.table.start]
    if any(group.bonds.length.min() < 0.7 * (group.table.length or 0) for group in nearest):
        return _bond_lengths(bonding, nearest, numbers)
    return None


def _limits(bonding: Bonding, group: BondGroup) -> tuple[float, float] | None:
    """The shortest and the longest bond that a table holds for, in Å."""
    pair, table, _ = group
    domain, tables = bonding.parameters.domain, bonding.parameters.hoppings[pair]
    stated = [limits for limits, each in zip(domain.lengths.get(pair, []), tables) if each is table] if domain else []
    if stated:
        return stated[0][0], stated[0][1]
    if table.length is None or not table.integrals:
        return None
    tolerance = domain.strain * table.length if domain and domain.strain else table.tolerance
    return table.length - tolerance, table.length + tolerance


def _bond_lengths(bonding: Bonding, groups: list[BondGroup], numbers: np.ndarray) -> Doubt | None:
    domain = bonding.parameters.domain
    for group in groups:
        pair, table, bonds = group
        if (limits := _limits(bonding, group)) is None:
            continue
        lengths = bonds.length
        if domain and "planar" in domain.geometry.values() and lengths.min() < limits[0]:
            lengths = np.maximum(lengths, np.minimum(bonding.network.lengths_along_sheet(bonds), limits[1]))
        excess = np.maximum(limits[0] - lengths, lengths - limits[1])
        if not (excess > 0).any():
            continue
        worst, model = excess.argmax(), f"the model {bonding.model_name!r}"
        ends = np.sort(numbers[np.column_stack(bonds[:2])], axis=1)
        is_alike, kind = (ends == ends[worst]).all(axis=1), sorted(chemical_symbols[each] for each in ends[worst])
        stand_in = "" if kind == sorted(pair) else f", which take the hoppings of {'-'.join(pair)},"
        if table.length:
            held = f"bond length of {table.length:.3f} Å that {model} was fitted at"
        else:  # The table may span many shells of neighbours, and then no one length is its own.
            held = f"bond lengths of {limits[0]:.3f} to {limits[1]:.3f} Å that {model} holds for"
        cause = (
            f"{np.count_nonzero(excess[is_alike] > 0)} of {is_alike.sum()} {'-'.join(kind)} bonds{stand_in} are far "
            f"from the {held}: {bonding.describe(bonds, worst)}."
        )
        if abs(lengths[worst] / (table.length or np.clip(lengths[worst], *limits)) - 1) > _WRONG_UNITS:
            return Doubt(cause, "check the structure and its units")
        has_law = any(law for _, law in table.integrals.values())
        effect = (
            "Its response to strain is not known that far" if has_law else "It has no distance law to follow a strain"
        )
        return Doubt(f"{cause} {effect}.", f"bring those bonds within {limits[0]:.3f} to {limits[1]:.3f} Å")
    return None


def _distortion(bonding: Bonding, groups: list[BondGroup]) -> Doubt | None:
    """Unequal bonds open or close gaps at far smaller strains than a change of them all does."""
    domain, network = bonding.parameters.domain, bonding.network
    if domain is None or domain.distortion is None:
        return None
    for pair, table, bonds in groups:
        if table.start or np.ptp(bonds.length) <= domain.distortion * bonds.length.mean():
            continue
        # An atom at an edge, and its neighbours, do not tell how the sheet curves.
        if np.abs(network.imbalance[network.coordination == 3]).max(initial=0) > 0.1:
            is_inner = network.sum_over_arms(1.0 * (network.coordination[network.arms.second] == 3)) == 3
            bonds = bonds.select(is_inner[bonds.first] & is_inner[bonds.second])
        lengths = network.lengths_along_sheet(bonds)
        if len(lengths) and np.ptp(lengths) > domain.distortion * lengths.mean():
            return Doubt(
                f"The {'-'.join(pair)} bonds differ by {np.ptp(lengths) / lengths.mean():.1%}, and some are "
                f"far from the bond length of the rest, {np.median(lengths):.3f} Å: "
                f"{bonding.describe(bonds, np.abs(lengths - np.median(lengths)).argmax())}. "
                f"The model {bonding.model_name!r} gives them all one hopping, so it misses what the strain does."
            )
    return None


def _refuse_tilted_layers(bonding: Bonding) -> None:
    for (a, b), reach in bonding.parameters.planar.items():
        if (in_layer := bonding.by_pair.get((min(a, b), max(a, b)))) is None:
            continue
        tilted = (in_layer.length < reach) & (np.abs(in_layer.vector[:, 2]) > _MAX_TILT * in_layer.length)
        if tilted.any():
            raise ValueError(
                f"The model {bonding.model_name!r} holds for layers normal to z, but {tilted.sum()} {a}-{b} "
                f"bonds leave the xy plane: {bonding.describe(in_layer, tilted.argmax())}. "
                + (_for_curved_sheets() if a == b == "C" else "Rotate the layer into that plane.")
            )


def _slight_tilt(bonding: Bonding) -> Doubt | None:
    """The set's orbitals stay along z, so its bands are off by the square of the tilt: 0.18 eV at 10° in MoS2."""
    for (a, b), reach in bonding.parameters.planar.items():
        if (bonds := bonding.by_pair.get((min(a, b), max(a, b)))) is None or not (near := bonds.length < reach).any():
            continue
        along = bonds.vector[near] / bonds.length[near, None]
        # Atoms that only rattle have no mean slope.
        slope = np.linalg.norm(np.linalg.lstsq(along[:, :2], along[:, 2], rcond=0.05)[0])
        ripple = np.sqrt(2 * np.mean(along[:, 2] ** 2))
        if slope > _SLIGHT_TILT or ripple > _SLIGHT_RIPPLE:
            return Doubt(
                f"The model {bonding.model_name!r} holds for flat layers normal to z, but this one is tilted by about "
                f"{np.degrees(np.arcsin(ripple)):.0f}°, which moves its bands.",
                "rotate the layer into the xy plane",
            )
    return None


def _no_bonds(bonding: Bonding) -> Doubt:
    atoms = bonding.atoms
    nearest = [np.inf, *atoms.cell.lengths()[atoms.pbc]]
    if len(atoms) > 1:
        nearest.append(kd_tree(atoms.positions).query(atoms.positions[:1000], 2)[0][:, 1].min())
    return Doubt(
        f"There is no bond inside the model's cutoffs: the nearest atoms are {min(nearest):.3g} Å apart, and "
        f"the longest cutoff is {max(bonding.cutoffs.values(), default=0):.3g} Å.",
        "check that the units are Å",
    )


def _for_curved_sheets() -> str:
    return f"Rotate a flat layer into that plane, or use {model_option('sp2')}, which takes any shape."
