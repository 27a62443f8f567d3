"""Builders: wires, films, ribbons, nanocrystals, alloys and junctions, their disorder, and hydrogen for surfaces."""

from ._alloys import alloy
from ._crystals import bismuth, phosphorene, primitive, wurtzite
from ._cuts import nanocrystal, nanowire, paper_nanowire
from ._end_leads import end_leads
from ._flux import magnetic_supercell
from ._junctions import stack, wire_junction
from ._moire import twisted_bilayer
from ._passivation import passivate
from ._point_disorder import anderson_potential, dope
from ._rough import rough_film, rough_nanoribbon, rough_nanowire
from ._slabs import film, nanoribbon

__all__ = [
    "alloy",
    "anderson_potential",
    "bismuth",
    "dope",
    "end_leads",
    "film",
    "magnetic_supercell",
    "nanocrystal",
    "nanoribbon",
    "nanowire",
    "paper_nanowire",
    "passivate",
    "phosphorene",
    "primitive",
    "rough_film",
    "rough_nanoribbon",
    "rough_nanowire",
    "stack",
    "twisted_bilayer",
    "wire_junction",
    "wurtzite",
]
