"""The materials' constants. They come from public transcriptions, or from memory where so marked: no paper was opened.

None was fitted here. Those of Si and Ge were fitted by their authors to measured drift velocities.
"""

from ase import units

from .deformation import Potentials, Table
from .local import Modes
from .polar import Polar

# Jacoboni and Reggiani, Rev. Mod. Phys. 55, 645 (1983). From memory: the DK of the holes and of germanium's optical
# phonon, and all that involves germanium's Γ and Δ valleys.
_SILICON_ELECTRONS: Table = {
    ("Δ", "Δ", "same"): [(0, 9.0)],
    ("Δ", "Δ", "opposite"): [(0.01206, 0.5), (0.01853, 0.8), (0.06204, 11.0)],
    ("Δ", "Δ", "other"): [(0.01886, 0.3), (0.04739, 2.0), (0.05903, 2.0)],
}
_GERMANIUM_ELECTRONS: Table = {
    ("L", "L", "same"): [(0, 11.0), (0.03704, 5.5)],
    ("L", "L", "other"): [(0.0273, 3.0), (0.0103, 0.2)],
    ("L", "Γ", "other"): [(0.0276, 2.0)],
    ("L", "Δ", "other"): [(0.0276, 4.06)],
    ("Γ", "Γ", "same"): [(0, 5.0)],
    ("Γ", "Δ", "other"): [(0.0276, 10.0)],
    ("Δ", "Δ", "same"): [(0, 9.0)],
    ("Δ", "Δ", "opposite"): [(0.0086, 0.79), (0.03704, 9.46)],
    ("Δ", "Δ", "other"): [],
}
# Li et al., Phys. Rev. B 87, 115418 (2013). One transcription has 0.093 for K-Q, where the way back has 1.5.
_MOS2_ELECTRONS: Table = {
    ("K", "K", "same"): [(0, 4.5), (0.0495, 5.8)],
    ("K", "K", "K"): [(0.0261, 1.4), (0.0468, 2.0)],
    ("K", "Q", "Q"): [(0.02075, 0.93), (0.0481, 1.9)],
    ("K", "Q", "M"): [(0.0242, 4.4), (0.0475, 5.6)],
    ("Q", "Q", "same"): [(0, 2.8), (0.0495, 7.1)],
    ("Q", "Q", "Q"): [(0.02075, 2.1), (0.0481, 4.8)],
    ("Q", "Q", "M"): [(0.0242, 2.0), (0.0475, 4.0)],
    ("Q", "Q", "K"): [(0.0261, 4.8), (0.0468, 6.5)],
}
# Jin et al., Phys. Rev. B 90, 045422 (2014), from memory. The Γ valley is given the K valley's own constants.
_MOS2_HOLES: Table = {
    ("K", "K", "same"): [(0, 2.5), (0.0495, 4.6)],
    ("K", "K", "K"): [(0.0261, 1.2), (0.0468, 3.1)],
    ("K", "Γ", "K"): [(0.0261, 4.2), (0.0468, 6.1)],
    ("Γ", "Γ", "same"): [(0, 2.5), (0.0495, 4.6)],
}

# By material, and by 1 for electrons or -1 for holes.
POTENTIALS = {
    ("Si", 1): Potentials(9040, _SILICON_ELECTRONS),
    ("Si", -1): Potentials(9040, {("Γ", "Γ", "same"): [(0, 5.0), (0.063, 6.0)]}),
    ("Ge", 1): Potentials(5400, _GERMANIUM_ELECTRONS),
    ("Ge", -1): Potentials(5400, {("Γ", "Γ", "same"): [(0, 3.4), (0.03704, 9.0)]}),
    ("MoS2", 1): Potentials(6600, _MOS2_ELECTRONS),
    ("MoS2", -1): Potentials(6600, _MOS2_HOLES),
}

# The coupling is a small difference of the two permittivities, so they must agree with the Lyddane-Sachs-Teller
# relation. For InSb that takes Rode's pair, in place of the handbooks'.
# GaSb's energy and the last three rows are from memory.
POLAR = {
    "GaAs": Polar(0.03536, 12.9, 10.89),
    "InAs": Polar(0.03008, 15.15, 12.3),
    "InP": Polar(0.0424, 12.5, 9.61),
    "InSb": Polar(0.02404, 17.64, 15.75),
    "AlAs": Polar(0.05009, 10.06, 8.16),
    "GaSb": Polar(0.0289, 15.69, 14.44),
    "GaP": Polar(0.0500, 11.1, 9.11),
    "AlP": Polar(0.0621, 9.8, 7.54),
    "AlSb": Polar(0.0422, 11.2, 9.88),
}

_ROOM = 300 * units.kB
_TUBE_16_0 = 12.53  # Å across


def tube_modes(diameter: float, kt: float) -> Modes:
    """D² on each atom of a tube, from the (16, 0) tube of Koswatta et al., IEEE TED 54, 2339 (2007).

    The acoustic one is from memory. The breathing mode strains the wall by its amplitude over the radius, and its
    energy goes as 1 / `diameter` (Å), so its D² does too.
    """
    breathing = (0.28 / diameter, 0.00432 * _TUBE_16_0 / diameter)
    return [(0.0, 0.019 * kt / _ROOM), breathing, (0.18, 0.1544), (0.19, 0.0784)]


def graphene_modes(kt: float) -> Modes:
    """D² on each atom that relaxes momentum as graphene's phonons do. It reaches both valleys, which halves each.

    The acoustic one is a scalar Ξ = 6.8 eV (Kaasbjerg et al., Phys. Rev. B 85, 165440), of whose Ξ² kT / M v² a quarter
    relaxes momentum. The optical ones have <D²> = 92.05 and 45.6 eV²/Å² at K and Γ (Piscanec et al., Phys. Rev. Lett.
    93, 185503, from memory). That at K scatters backwards, which counts 3/2; at Γ there are two.
    """
    return [(0.0, 0.0027 * kt / _ROOM), (0.161, 0.149), (0.196, 0.081)]
