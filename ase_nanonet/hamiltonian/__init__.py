"""From atoms and a model to matrices, their orderings and blocks, and their spectra."""

from ._block_form import BlockTridiagonal
from ._blocks import block_sizes
from ._hamiltonian import Basis, Hamiltonian
from ._kpm import KPMResult

__all__ = ["Basis", "BlockTridiagonal", "Hamiltonian", "KPMResult", "block_sizes"]
