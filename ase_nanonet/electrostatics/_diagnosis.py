"""Signs in a converged state that the device, as it was given, does not describe what the user meant."""

import numpy as np

from .._core.wording import advice
from ..transport._internal import Region
from ._bias_point import BiasPoint
from ._contacts import Contact, FloatingContact
from ._slabs import Slabs

_NOT_NEUTRAL = 0.2  # of an end cell's doping; beyond it the lead's level is off by some 5 mV
_LEVEL_SHIFT = 0.01  # eV; a Fermi level that is off by more changes a thermal current by half
_FEW_CARRIERS = 1e-5  # on an atom; so few bend no band


def doubts_about(
    point: BiasPoint, region: Region, slabs: Slabs, contacts: list[Contact], donors: np.ndarray, *, offers_auto: bool
) -> dict[str, str]:
    """Sentences for warnings, by their topics."""
    found = {}
    for contact, name in zip(contacts, ("source", "drain")):
        if isinstance(contact, FloatingContact) and (doping := donors[contact.is_last_cell].sum()):
            share = point.electrons[contact.is_last_cell].sum() / doping
            if abs(share - 1) > _NOT_NEUTRAL:
                found[name] = (
                    f"The doped {name} is too short to be neutral: its last cell has {share:.0%} of the carriers that "
                    "its doping gives. The current then depends on where the device ends. Lengthen that end, dope it "
                    "more, or keep the gate further from it."
                )
    is_given = len(region.axes) and region.kpoints.tolerance is None
    if is_given and abs(shift := _shift_on_finer_grid(point, slabs)) > _LEVEL_SHIFT:
        automatic = ", or " + advice("kpts='auto'", "--auto-kpts") if offers_auto else ""
        found["kpts"] = (
            f"There are too few transverse k-points for this charge: with three times as many along each axis, the "
            f"Fermi level would lie {1000 * abs(shift):.0f} meV {'higher' if shift > 0 else 'lower'} in the bands. "
            f"Give more kpts, until that changes nothing{automatic}."
        )
    return found


def _shift_on_finer_grid(point: BiasPoint, slabs: Slabs) -> float:
    """Of the Fermi level in eV, for the carriers of each end and of the fullest slab."""
    carriers, shifts = np.bincount(slabs.slab, point.electrons), [0.0]
    per_atom = np.abs(carriers) / np.bincount(slabs.slab)
    for slab in {0, len(carriers) - 1, int(per_atom.argmax())}:
        if per_atom[slab] > _FEW_CARRIERS:
            material, in_cell = slabs.material_at(slab), carriers[slab] / slabs.cells[slab]
            shifts.append(float(material.on_finer_grid.level_for(in_cell) - material.level_for(in_cell)))
    return max(shifts, key=abs)
