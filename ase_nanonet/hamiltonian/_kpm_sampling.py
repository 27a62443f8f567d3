"""Densities of states from Chebyshev series: the choice of start vectors, and their statistics."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .._checks import require_memory
from ..parallel._checkpoint import fingerprint
from ..parallel._spread import spread
from ._kpm import Expansion, KPMResult, spectral_bounds
from ._kpoints import KPoints
from ._lattice_matrix import LatticeMatrix


def sample_density(
    h: LatticeMatrix,
    offsets: np.ndarray,
    kpoints: KPoints,
    energies: np.ndarray,
    *,
    width: float,
    vectors: int,
    seed: int,
    degeneracy: float,
    local: bool,
    atoms: np.ndarray | None,
    identity: Callable[[], str],
) -> KPMResult:
    """The DOS; or if `local`, the LDOS of `atoms` from their own orbitals, or of all from random vectors."""
    count = len(offsets) - 1
    owners = np.repeat(np.arange(count), np.diff(offsets))
    columns = 1 if not local else count if atoms is None else len(atoms)
    memory = 48.0 * energies.size * columns
    require_memory(memory, f"The LDOS of {columns} atoms at {energies.size} energies", "Ask for fewer.")
    lows, highs = zip(*(spectral_bounds(h.sparse(k)) for k in kpoints.points))
    series = Expansion((min(lows), max(highs)), energies, width)
    doubled = lru_cache(1)(lambda index: series.doubled(h.sparse(kpoints.points[index])))
    doubled(0)  # before workers start, so that they share it

    def from_random_vector(sample: int) -> Any:
        random, total = np.random.default_rng([seed, sample]), 0.0
        for index, weight in enumerate(kpoints.weights):
            matrix = doubled(index)
            phases = np.array([1, -1, 1j, -1j] if matrix.dtype == complex else [1.0, -1.0])
            start = random.choice(phases, h.size)
            density = series.local_densities(matrix, start, owners, count) if local else series.density(matrix, start)
            total = total + degeneracy * weight * density
        return total

    def from_orbitals(atom: int) -> np.ndarray:
        total = np.zeros(energies.size)
        for index, weight in enumerate(kpoints.weights):
            for row in range(offsets[atom], offsets[atom + 1]):
                total += degeneracy * weight * series.density(doubled(index), np.eye(1, h.size, row)[0])
        return total

    options: dict[str, Any] = {
        "label": "KPM",
        "identity": lambda: fingerprint(identity(), energies, kpoints.points, width, vectors, seed, local, atoms),
        "seconds": series.count * len(kpoints.points) * (5e-10 * h.home.nnz + 5e-6),
        "memory": memory + 64.0 * h.size,
    }
    if atoms is not None:
        densities = spread(lambda index: from_orbitals(atoms[index]), len(atoms), **options)
        mean = np.reshape(densities, (len(atoms), energies.size)).T
        error = np.zeros_like(mean)
    else:
        sums: list[Any] = [0.0, 0.0]

        def accumulate(sample: np.ndarray) -> None:
            sums[0] += sample
            sums[1] += sample**2

        spread(from_random_vector, vectors, finish=accumulate, **options)
        mean = sums[0] / vectors
        error = np.sqrt(np.maximum(sums[1] / vectors - mean**2, 0) / (vectors - 1))
    shape = energies.shape + ((columns,) if local else ())
    return KPMResult(energies, mean.reshape(shape), error.reshape(shape), width)
