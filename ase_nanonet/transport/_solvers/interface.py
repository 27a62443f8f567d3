"""The operator that every solver works on, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.dense import dagger, largest

# Beyond it, rounding swamps the smaller eigenvalues. One site of a perfect chain is at a level at every energy.
_LARGEST_REACTANCE = 1e13


class Unstable(ArithmeticError):
    """This solver would lose accuracy at this energy, and a more careful one must take over."""


class Operator(NamedTuple):
    """The scattering region's H with `potential` (eV, by row) on its diagonal. `s` is None in an orthogonal basis."""

    h: sparse.csr_matrix
    s: sparse.csr_matrix | None
    potential: np.ndarray

    def at(self, energy: complex) -> sparse.csr_matrix:
        """E S - H."""
        if self.s is None:
            return sparse.diags(energy - self.potential) - self.h
        return energy * self.s - self.h - sparse.diags(self.potential)

    def times_overlap(self, states: np.ndarray) -> np.ndarray:
        return states if self.s is None else self.s @ states


class Request(NamedTuple):
    """What is wanted at one real energy, in eV.

    With `bloch` the channels are the leads' Bloch waves. Otherwise they may be any orthonormal mixtures of them.
    `stepped_aside` says that the energy was moved off a singular one, and can be moved further if need be.
    """

    energy: float
    states: bool = False
    bloch: bool = False
    stepped_aside: bool = False


@dataclass(frozen=True)
class Scattering:
    """`matrix[out, in]` over the channels of all leads in turn. `channels` counts those of each lead.

    `states`, shape (rows, in), have unit incoming flux. They have no columns unless they were asked for.
    Unless they are Bloch waves, the channels are the columns of each lead's V, with Gamma = V V^H.
    `closed_region` is there if the solver has done nearly all the work for that too.
    """

    energy: float
    channels: list[int]
    matrix: np.ndarray
    states: np.ndarray
    in_bloch_waves: bool = False
    closed_region: Callable[[], "ClosedRegion"] | None = None

    def of(self, lead: int) -> slice:
        """The channels of one lead."""
        return slice(sum(self.channels[:lead]), sum(self.channels[: lead + 1]))

    def membership(self) -> np.ndarray:
        """1 where a channel belongs to a lead; shape (leads, channels)."""
        return np.repeat(np.eye(len(self.channels)), self.channels, axis=1)

    def transmissions(self) -> np.ndarray:
        """Shape (drain, source). It equals Caroli's formula, Eq. 11 of the NanoNET paper."""
        return self.membership() @ np.abs(self.matrix) ** 2 @ self.membership().T

    def time_reversed(self) -> "Scattering":
        """The waves that leave by one channel each. Their conjugates come in by it at -k, with the same densities."""
        return Scattering(self.energy, self.channels, dagger(self.matrix), self.states @ dagger(self.matrix))

    def flux_error(self) -> float:
        """How far the matrix is from unitary."""
        return largest(dagger(self.matrix) @ self.matrix - np.eye(len(self.matrix)))


class ClosedRegion(NamedTuple):
    """The region with only the Hermitian parts of the self-energies, at one energy.

    It has `levels_below` that energy. `reactance` is the K matrix, V^H G V with its Green's function.
    """

    levels_below: int
    reactance: np.ndarray

    def level_count(self) -> float:
        """Friedel's phase in turns. It rises by 1 over each level of the open region, however narrow that is."""
        if not largest(self.reactance) < _LARGEST_REACTANCE:
            raise Unstable
        return self.levels_below - np.arctan(np.linalg.eigvalsh(self.reactance) / 2).sum() / np.pi
