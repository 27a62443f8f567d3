"""The basis of one cell, after Mil'nikov, Mori and Kamakura, Phys. Rev. B 85, 035317 (2012).

It spans the Bloch states in a range of energies, and how they answer to a potential. A projected H also has levels
that the true one lacks. Those show by their large residual (H - E S) psi, and adding that to the basis expels them.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csr_matrix

from ..._core.checks import require_at_most, require_memory
from ..._core.dense import dagger
from ..._core.kramers import has_kramers_form, with_partners
from ...hamiltonian._internal import ShiftInvert, dense_states
from .evanescent import slowest_waves, true_states

_SAMPLES, _CHECKED = 6, 30  # steps from k = 0 to pi
_DENSE_BELOW = 500  # rows
_SPURIOUS = 0.5  # eV; the residual of a true level is below this
_MOST_ROUNDS = 60
_TUNNELLING_PASSES = 6
_EVANESCENT_SHARE = 0.5  # of the threshold; an error in their decay counts once for each cell of a barrier
_MOST_STATES = 1500
_NOT_WORTH_IT = 0.75  # of the rows
_ROUGHER = 0.3
MARGIN = 0.12  # eV; the states this far beyond the range are sampled too
_INTO_GAP = 0.6  # eV; how much further the range reaches where there are no bands


class SparseCell(NamedTuple):
    """As `CellBlocks`, but sparse."""

    h0: csr_matrix
    h1: csr_matrix
    s0: csr_matrix | None = None
    s1: csr_matrix | None = None

    @property
    def is_real(self) -> bool:
        return not any(block is not None and block.data.imag.any() for block in self)

    @property
    def is_paired(self) -> bool:
        """Whether time reversal takes each state with spin to one at -k."""
        return not self.is_real and all(block is None or has_kramers_form(block) for block in self)

    def bloch(self, angle: float) -> tuple[csr_matrix, csr_matrix | None]:
        phase = np.cos(angle) if angle % np.pi == 0 else np.exp(-1j * angle)

        def summed(cell: csr_matrix, onward: csr_matrix) -> csr_matrix:
            return (cell + phase * onward + (phase * onward).conj().T).tocsr()

        return summed(self.h0, self.h1), None if self.s0 is None else summed(self.s0, self.s1)


class Sample(NamedTuple):
    """At one k: the levels in the range, their states, and how those change under each shape of potential."""

    levels: np.ndarray
    states: np.ndarray
    responses: np.ndarray


class Disturbances(NamedTuple):
    """The potentials that a basis is made ready for.

    `shapes` (count, rows) repeat in each cell, in eV. A uniform field raises each row by `ramp`, and each cell outward
    by `rise` more than the last. States outside the energies `core` only carry electrons away, and may be rougher.
    """

    shapes: np.ndarray
    ramp: np.ndarray
    rise: float
    core: tuple[float, float] = (-np.inf, np.inf)


class Growth(NamedTuple):
    """How the first `rounds` expel spurious levels. A more frugal way often ends with a basis a quarter smaller.

    A round adds the residuals' directions that have `share` of the strongest one's size. It looks at every `step`-th
    k-point, as long as those show any. Orbitals over `reach` (eV) from the window count less in a residual.
    """

    rounds: int = 0
    share: float = 0.55
    step: int = 1
    reach: float = np.inf


PLAIN_GROWTH = Growth()


def _sample(cell: SparseCell, angle: float, low: float, high: float, expected: Disturbances) -> Sample:
    h, s = cell.bloch(angle)
    if h.shape[0] < _DENSE_BELOW:
        every, vectors = dense_states(h.toarray(), None if s is None else s.toarray())
        inside = (every > low) & (every < high)
        levels, states, others = every[inside], vectors[:, inside], vectors[:, ~inside]

        def answer(forces: np.ndarray) -> np.ndarray:
            return others @ (dagger(others) @ forces / (every[~inside, None] - levels))

    else:
        count = levels_below(cell, angle, high) - levels_below(cell, angle, low)
        require_at_most(count, min(_MOST_STATES, h.shape[0] // 3), "bands in the window", "Narrow the window.")
        if not count:
            return Sample(np.zeros(0), np.zeros((h.shape[0], 0)), np.zeros((h.shape[0], 0)))
        # From far outside the spectrum all the levels look alike. Gershgorin's theorem bounds it, if S is the identity.
        radius = abs(h).sum(axis=1).max() if s is None else np.inf
        solver = ShiftInvert(h, s, (max(low, -radius) + min(high, radius)) / 2)
        levels, states = solver.states(count)

        def answer(forces: np.ndarray) -> np.ndarray:
            return solver.solve(forces - metric @ (states @ (dagger(states) @ forces)))

    metric = sparse.identity(h.shape[0], format="csr") if s is None else s
    responses = [answer(shape[:, None] * (metric @ states)) for shape in expected.shapes]
    # A field does not repeat from cell to cell, but its commutator with H does, and gives the dipoles between bands.
    commutator = 0 * states.astype(complex)
    for whole, onward, weights in ((h, cell.h1, 1), (s, cell.s1, -levels)):
        if whole is not None and onward is not None:
            across = np.exp(-1j * angle) * expected.rise * onward
            ramp = sparse.diags(expected.ramp)
            commutator += (whole @ ramp - ramp @ whole - across + across.conj().T) @ states * weights
    commutator = commutator if np.iscomplexobj(states) else commutator.real
    responses.append(answer(metric @ answer(commutator)))
    in_core = (levels > expected.core[0]) & (levels < expected.core[1])
    return Sample(levels, states * np.where(in_core, 1, _ROUGHER), np.hstack([each[:, in_core] for each in responses]))


def levels_below(cell: SparseCell, angle: float, energy: float) -> int:
    return ShiftInvert(*cell.bloch(angle), energy, counting=True).levels_below()


def _leading(columns: np.ndarray, least: float, known: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal directions of the columns, outside `known`, and their sizes, which are above `least`."""
    if known is not None:
        columns = columns - known @ (dagger(known) @ columns)
    is_tall = len(columns) > columns.shape[1]
    squares, axes = np.linalg.eigh(dagger(columns) @ columns if is_tall else columns @ dagger(columns))
    kept = np.flatnonzero(squares > least**2)[::-1]
    directions = columns @ axes[:, kept] if is_tall else axes[:, kept]
    if known is not None:
        directions = directions - known @ (dagger(known) @ directions)
    return np.linalg.qr(directions)[0], np.sqrt(squares[kept])


class BlochSamples:
    """The exact states of a cell from `low` to `high` (eV).

    `valid` is the range in which a basis made of them holds. In `quiet`, which holds that, there are no other bands.
    """

    def __init__(self, cell: SparseCell, low: float, high: float, expected: Disturbances) -> None:
        self.cell, self._is_real, self._is_paired = cell, cell.is_real, cell.is_paired
        self.is_even = self._is_real or self._is_paired  # Then k from 0 to pi stands for the whole zone.
        step, self.samples = np.pi / _SAMPLES, dict[float, Sample]()
        angles = step * np.arange(0 if self.is_even else 1 - _SAMPLES, _SAMPLES + 1)
        # Without a band there would be no basis, so the range then grows to the nearest one.
        for reach in MARGIN + np.array([0, *0.1 * 1.4 ** np.arange(20)]):
            self.range = low - reach, high + reach
            self.samples = {angle: _sample(cell, angle, *self.range, expected) for angle in angles}
            if any(len(each.levels) for each in self.samples.values()):
                break
        else:
            raise ValueError(f"A lead has no band anywhere near {low:g} to {high:g} eV. Move the window.")
        # A light band is in the range over only a small part of the zone, which needs closer samples.
        for _ in range(3):
            found = [angle for angle, each in self.samples.items() if len(each.levels)]
            if len(found) >= (4 if self.is_even else 7):
                break
            step /= 2
            beside = {round(angle + side * step, 12) for angle in found for side in (-1, 1)}
            self.samples |= {
                a: _sample(cell, a, *self.range, expected)
                for a in sorted(beside)
                if 0 <= a <= np.pi or not self.is_even
            }
        self.has_bands = reach == MARGIN
        ends = [self._free_reach(end, sign) for end, sign in zip(self.range, (-1, 1))]
        self.quiet = (low - MARGIN - ends[0] if ends[0] else low, high + MARGIN + ends[1] if ends[1] else high)
        self.valid = max(self.quiet[0], low - _INTO_GAP), min(self.quiet[1], high + _INTO_GAP)

    def with_reversed(self, columns: np.ndarray) -> np.ndarray:
        """Columns that span these, and their images under time reversal if that is a symmetry."""
        if self._is_paired:
            return with_partners(columns.T).T
        return np.hstack([columns.real, columns.imag]) if self._is_real and np.iscomplexobj(columns) else columns

    def _free_reach(self, end: float, sign: int) -> float:
        """How far, in eV, a gap goes on beyond one end of the range."""
        angles = [angle for angle in sorted(self.samples) if angle >= 0 or not self.is_even]
        counts = {levels_below(self.cell, angle, end) for angle in angles}
        reach, step = 0.0, 1.6
        while len(counts) == 1 and step > 0.04:
            if all(levels_below(self.cell, angle, end + sign * (reach + step + 0.05)) in counts for angle in angles):
                reach += step
            step /= 2
        return reach


class CellBasis:
    """`vectors` (rows, size) are orthonormal. A smaller `threshold` keeps more of the samples.

    A basis `for_tunnelling` holds the slowest evanescent waves of the gaps too, and has no spurious ones as slow.
    """

    def __init__(
        self, samples: BlochSamples, threshold: float, for_tunnelling: bool = False, growth: Growth = PLAIN_GROWTH
    ) -> None:
        self.samples, self.cell = samples, samples.cell
        self._range = samples.valid[0] - 0.03, samples.valid[1] + 0.03
        parts = [part for each in samples.samples.values() for part in (each.states, each.responses)]
        self.vectors = _leading(samples.with_reversed(np.hstack(parts)), threshold)[0]
        angles = np.pi / _CHECKED * np.arange(0 if samples.is_even else 1 - _CHECKED, _CHECKED + 1)
        self._angles = np.union1d(angles, list(samples.samples))
        passes = _TUNNELLING_PASSES * for_tunnelling
        for way in [growth] * growth.rounds + [PLAIN_GROWTH] * _MOST_ROUNDS * (1 + for_tunnelling):
            if self.vectors.shape[1] > _NOT_WORTH_IT * len(self.vectors):
                break
            residuals = self._spurious(self._angles[:: way.step])
            if not residuals.size and (way.step == 1 or not (residuals := self._spurious(self._angles)).size):
                if passes and self._add_evanescent_waves(threshold):
                    passes -= 1
                    continue
                # The vectors that lie far from the window come first, since they make the safer pivots.
                self.vectors = np.asfortranarray(self.vectors[:, ::-1])
                return
            self.vectors = self._with(self.vectors, self._weighted(residuals, way.reach), way.share)
        else:
            raise RuntimeError("The reduced basis keeps bands that the wire does not have. Try a narrower window.")
        self.vectors = np.eye(len(self.vectors))

    @property
    def is_whole(self) -> bool:
        return self.vectors.shape[1] == len(self.vectors)

    def _with(self, vectors: np.ndarray, residuals: np.ndarray, least: float = PLAIN_GROWTH.share) -> np.ndarray:
        directions, sizes = _leading(self.samples.with_reversed(residuals), 1e-3, vectors)
        return np.hstack([vectors, directions[:, sizes >= least * sizes.max(initial=0)]])

    def _weighted(self, residuals: np.ndarray, reach: float) -> np.ndarray:
        if np.isinf(reach):
            return residuals
        weighted = residuals / np.hypot(self.cell.h0.diagonal().real - np.mean(self._range), reach)[:, None]
        return weighted / np.linalg.norm(weighted, axis=0)

    def _add_evanescent_waves(self, threshold: float) -> bool:
        """Returns whether the basis has grown."""
        size, states, residuals = self.vectors.shape[1], [self.vectors[:, :0]], [self.vectors[:, :0]]
        for waves in slowest_waves(self.cell, self.vectors, *self.samples.valid, _SPURIOUS):
            sizes = np.linalg.norm(waves.residuals, axis=0)
            # Time reversal gives the waves of the other half of the zone.
            is_needed = (waves.factors.imag > -1e-9) | (not self.samples.is_even)
            states.append(true_states(self.cell, waves, is_needed & (sizes > threshold) & (sizes <= _SPURIOUS)))
            residuals.append((waves.residuals / sizes.clip(1e-12))[:, sizes > _SPURIOUS])
        if (columns := self.samples.with_reversed(np.hstack(states))).size:
            self.vectors = np.hstack([self.vectors, _leading(columns, _EVANESCENT_SHARE * threshold, self.vectors)[0]])
        if self.vectors.shape[1] == size and (columns := np.hstack(residuals)).size:
            self.vectors = self._with(self.vectors, columns)
        return self.vectors.shape[1] > size

    def _spurious(self, angles: np.ndarray) -> np.ndarray:
        """The residuals of the levels in the range that the true cell does not have, as columns."""
        phi, found = self.vectors, [self.vectors[:, :0]]
        # Each matrix times the basis: the cell's own, the hopping outward, and that inward.
        pairs = [
            (own, onward) for own, onward in (self.cell[:2], self.cell[2:]) if own is not None and onward is not None
        ]
        applied = [(own @ phi, onward @ phi, onward.conj().T @ phi) for own, onward in pairs]
        small = [[dagger(phi) @ each for each in three] for three in applied]
        for angle in angles:
            phases = np.exp(-1j * angle * np.array([0, 1, -1]))
            levels, states = linalg.eigh(
                *(np.tensordot(phases, each, 1) for each in small), subset_by_value=self._range
            )
            h, *s = (sum(_times(block, phase * states) for phase, block in zip(phases, three)) for three in applied)
            residuals = h - (s[0] if s else _times(phi, states)) * levels
            sizes = np.linalg.norm(residuals, axis=0)
            is_spurious = sizes > _SPURIOUS
            if (exact := self.samples.samples.get(angle)) is not None and not is_spurious.any() and len(sizes):
                # Where the true levels are known, they are counted too.
                low, high = self.samples.valid
                surplus = np.count_nonzero((levels > low) & (levels < high))
                if surplus > np.count_nonzero((exact.levels > low - 0.02) & (exact.levels < high + 0.02)):
                    is_spurious = sizes == sizes.max()
            found.append(residuals[:, is_spurious] / sizes[is_spurious])
        return np.hstack(found)

    @cached_property
    def beside_full_cells(self) -> list[np.ndarray]:
        """The bases of the cells 1 and 2 outward of a cell in the full basis, and then of those 2 and 1 inward of it.

        A plain reduced cell lacks the partners of the full cell's bonds, which would dangle and give spurious levels.
        These are found in a ring of the full cell, those four and a plain one, and are expelled in the same way.
        """
        size, ring = len(self.vectors), 6
        # H on the ring's bases is dense, and is held twice as it is stacked. The eigenproblem comes after.
        columns = size + (ring - 1) * self.vectors.shape[1]
        require_memory(
            self.vectors.itemsize * (2.0 * ring * size + 3 * columns) * columns,
            f"Joining reduced cells to the full ones of {size} orbitals around a defect",
            "Use a narrower wire, or one with no defect and a potential that is smooth within each cell.",
        )
        onward = np.roll(np.eye(ring), 1, axis=1)

        def in_ring(own: csr_matrix, hop: csr_matrix) -> csr_matrix:
            half = sparse.kron(onward, hop)
            return (sparse.kron(np.eye(ring), own) + half + half.conj().T).tocsr()

        # h1 leads from a cell's inner neighbour to the cell.
        h = in_ring(self.cell.h0, self.cell.h1.conj().T)
        s = None if self.cell.s0 is None or self.cell.s1 is None else in_ring(self.cell.s0, self.cell.s1.conj().T)
        bases = [np.eye(size), *[self.vectors] * (ring - 1)]
        rows = [slice(size * n, size * (n + 1)) for n in range(ring)]

        def projected(matrix: csr_matrix) -> np.ndarray:
            applied = np.hstack([matrix[:, part] @ phi for part, phi in zip(rows, bases)])
            return np.vstack(
                [applied[rows[0]], *(dagger(phi) @ applied[part] for part, phi in zip(rows[1:], bases[1:]))]
            )

        for _ in range(_MOST_ROUNDS):
            levels, small = linalg.eigh(projected(h), None if s is None else projected(s), subset_by_value=self._range)
            parts = np.split(small, np.cumsum([phi.shape[1] for phi in bases])[:-1])
            states = np.vstack([phi @ part for phi, part in zip(bases, parts)])
            residuals = h @ states - (states if s is None else s @ states) * levels
            residuals = residuals[:, np.linalg.norm(residuals, axis=0) > _SPURIOUS]
            shares = {n: np.linalg.norm(residuals[rows[n]]) for n in (1, 2, 4, 5)}
            if not residuals.size:
                return [bases[n] for n in shares]
            for n, share in shares.items():
                if share > 0.3 * max(shares.values()):
                    bases[n] = self._with(bases[n], residuals[rows[n]], 0.2)
        raise RuntimeError(
            "The reduced cells cannot be joined to the full ones without spurious levels. Use the exact device."
        )


def _times(matrix: np.ndarray, states: np.ndarray) -> np.ndarray:
    return (matrix @ np.ascontiguousarray(states).view(matrix.dtype)).view(complex)
