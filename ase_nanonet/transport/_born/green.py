"""The Green's functions at one energy and one k-point, with the phonons' self-energy as it is given."""

from functools import cached_property

import numpy as np

from ..._core.dense import dagger
from .._green.rgf import Blocks, correlation_blocks, invert_rows
from .._leads.modes import SelfEnergy
from .._leads.pencil import SingularEnergy
from .._solvers.green_diagonal import block_rows
from .._solvers.system import System
from .embedding import Embedding
from .probe_matrix import one_triangle


class Green:
    """The phonons give the entries `widths` (Gamma) and `shifts` (Re Sigma), in eV."""

    def __init__(
        self, system: System, embedding: Embedding, energy: float, widths: np.ndarray, shifts: np.ndarray | None
    ) -> None:
        self.embedding, self._widths, layers = embedding, embedding.blocks_of(widths), system.matrices.layers

        def of_leads(nearby: float) -> list[SelfEnergy]:
            if (found := system.leads.self_energies(nearby)) is None:
                raise SingularEnergy
            return found

        self._leads: list[tuple[int, np.ndarray]] = []  # each one's block, and there V with Gamma = V V^H
        for lead, sigma in enumerate(system.leads.at_regular_energy(energy, of_leads)):
            b, (touched, factor) = len(layers.sizes) - 1 if lead else 0, system.leads.contacts[lead]
            self._leads.append((b, columns := np.zeros((layers.sizes[b], sigma.channels), complex)))
            columns[layers.place[touched] - layers.starts[b]] = factor @ sigma.gamma_factor
        self.channels = np.array([columns.shape[1] for _, columns in self._leads])
        rows = list(block_rows(system, complex(energy), 0.0))
        for (own, _, _), gamma in zip(rows, self._widths):
            own += 0.5j * gamma
        for (own, _, _), shift in zip(rows, [] if shifts is None else embedding.blocks_of(shifts)):
            own -= shift
        self._matrix = Blocks([], [each[1] for each in rows[:-1]], [each[2] for each in rows[:-1]])
        is_real = layers.dtype == float and all(each.cell.real for each in system.leads.cells)
        self.retarded, self._connected = invert_rows(rows, is_symmetric=is_real and embedding.is_diagonal)

    @cached_property
    def spectral(self) -> Blocks:
        """A = i (G - G^H)."""
        diagonal, upper, lower = self.retarded
        beside = [1j * (up - dagger(down)) for up, down in zip(upper, lower)]
        return Blocks([1j * (each - dagger(each)) for each in diagonal], beside, list(map(dagger, beside)))

    def transmissions(self, groups: int, is_reciprocal: bool) -> np.ndarray:
        """T[into, from] among the leads and then the groups, as if each group were a Büttiker probe.

        If it `is_reciprocal`, this is right only when it has been summed over k.
        """
        leads = len(self._leads)
        probes = self.embedding.probes(self._widths, leads)
        for lead, (b, columns) in enumerate(self._leads):
            probes[b] = probes[b].with_columns(lead, columns)
        ahead = [_times(g, upper) for g, upper in zip(self._connected, self._matrix.upper)]
        within, beyond = one_triangle(self.retarded.diagonal, ahead, probes, leads, leads + groups)
        if is_reciprocal:
            return (within + within.T) / 2 + beyond + beyond.T
        behind = [_times(g.T, lower.T) for g, lower in zip(self._connected, self._matrix.lower)]
        transposed = [each.T for each in self.retarded.diagonal]
        _, back = one_triangle(transposed, behind, [each.conjugate() for each in probes], leads, leads + groups)
        return within + beyond + back.T

    def correlation(self, sources: np.ndarray, occupations: np.ndarray) -> Blocks:
        """G Sigma_in G^H, for the phonons' entries `sources` and the leads' `occupations`."""
        blocks = self.embedding.blocks_of(sources)
        for (b, columns), occupation in zip(self._leads, occupations):
            blocks[b] += occupation * columns @ dagger(columns)
        return correlation_blocks(self._matrix, self._connected, self.retarded, blocks)[0]

    def lead_flows(self, correlation: Blocks, occupations: np.ndarray) -> np.ndarray:
        """From each lead into the region, in the units of T: Meir and Wingreen's formula."""
        return np.array(
            [
                np.vdot(columns, (occupation * self.spectral.diagonal[b] - correlation.diagonal[b]) @ columns).real
                for (b, columns), occupation in zip(self._leads, occupations)
            ]
        )


def _times(green: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """A real coupling acts on the real and imaginary parts as they lie in memory, at half the cost."""
    return (coupling.T @ np.ascontiguousarray(green.T).view(coupling.dtype)).view(complex).T
