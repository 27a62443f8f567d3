"""How energies and k-points are shared out over cores and MPI ranks. See docs/parallel.md."""

from ._cores import available_cores, workers

__all__ = ["available_cores", "workers"]
