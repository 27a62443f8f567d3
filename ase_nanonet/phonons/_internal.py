"""What the other packages may use of this one. None of it is public."""

from ._couplings.materials import recognise, smallest_cell
from ._material_scattering import material_scattering
from ._stored import LABELS
