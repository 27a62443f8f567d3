"""What the other packages may use of this one. None of it is public."""

from ._device import exact_sampler_of, with_bias
from ._device_base import coherent_system_of, sampler_of
from ._geometry.axes import transport_axis
from ._geometry.lattice import LeadLattice
from ._geometry.region import Region
from ._integrals.carriers import ERROR_PER_ATOM, TAIL, Filling, net_carriers
from ._integrals.response import currents
from ._leads.self_energies import as_matrix, retarded_energy
from ._observables import on_atoms
from ._observables.sampler import Sampler
from ._reduced.cell_basis import SparseCell
from ._reduced.reduction import LocalRange, NeedsPadding
from ._reduced.system import OutsideWindow
from ._reduced_sampler import bias_on, compare, finer, reduce
from ._solvers import rgf
