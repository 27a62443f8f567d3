"""What the other packages may use of this one. None of it is public."""

from ._basis import FullBasis
from ._born import questions as born_questions
from ._born.accuracy import Counting, Goal
from ._born.loop import BornLoop, Start
from ._born.material import Scattering, phonons_of
from ._born.samples import require_least_room
from ._born.state import State as BornState
from ._device import exact_system_of, open_system_of, values_on_atoms, with_open_system
from ._evaluator import Evaluator, Run
from ._geometry.axes import asks_for_auto, periodicity, transport_axis, transverse_kpoints
from ._geometry.lattice import LeadLattice, Potentials, PrincipalCell, apply_to_lead
from ._geometry.placement import DeviceSites, cutoff_table
from ._geometry.region import Region
from ._geometry.unwrapping import unwrapped
from ._green import arrays, rgf
from ._integrals import quadrature
from ._integrals.carriers import TAIL, Counted, Filling, LocalDemarcation, count_under_bias, count_valence_states
from ._integrals.charge import count_electrons
from ._integrals.density import AllElectrons
from ._integrals.occupations import SHARP, Demarcation, Occupations, ladder
from ._integrals.response import currents
from ._integrals.susceptibility import states_at, susceptibility
from ._integrals.thermoelectric_map import thermoelectric_map
from ._lead import charge_of, model_of, uncharged
from ._leads.bands import CellBlocks
from ._leads.pencil import SingularEnergy, halves
from ._leads.self_energies import as_matrix, retarded_energy
from ._observables import on_atoms
from ._observables.transmission import transmissions
from ._observables.transverse_grid import is_grid, warn_if_grid_is_coarse
from ._open_system import OpenSystem
from ._reduced.cell_basis import Growth, SparseCell
from ._reduced.reduction import LocalRange, NeedsPadding
from ._reduced.system import OutsideWindow
from ._refinement import fitted, reduce, reduction_of, refine
from ._self_energies.phonons import Phonons
from ._solvers.system import System
from ._zone import summands
from ._zone.cubature import LATTICE, Point
from ._zone.lockstep import Summed, sum_together
from ._zone.sums import sum_over_zone
from ._zone.symmetry import Zone, find_symmetry
from ._zone.valleys import Valleys
