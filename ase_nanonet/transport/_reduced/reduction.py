"""Which slabs of a region are reduced, in which basis, and the systems that follow for each potential."""

from copy import copy
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..._core.dense import dagger
from ..._core.source import weighted_overlap
from ...parallel._internal import Cost, one_blas_thread, spread
from .._basis import FullBasis
from .._geometry.contacts import shared_cells
from .._geometry.region import Region
from .._leads.attached import AttachedLeads, Contact
from .._leads.bands import CellBlocks
from .._leads.cache import LeadCache
from .._solvers.interface import Operator
from .._solvers.problem import RegionMatrices
from .cell_basis import MARGIN, PLAIN_GROWTH, BlochSamples, CellBasis, Disturbances, Growth, SparseCell
from .projection import Part, Projected, Projection
from .slabs import Slab, copies_of_cell, phases_of, share_out
from .system import ReducedSystem

# From the coarsest basis to the finest: the least singular value kept, and how far in Å the full basis
# reaches on each side of a defect, whose evanescent tails it must hold.
LEVELS = ((0.02, 8.0), (0.008, 14.0), (0.003, 22.0), (0.001, 34.0))
_TAILS = 0.5  # eV; a defect excites the evanescent waves of the bands this far beyond the window
_GRADED = 2  # cells between a full cell and a plain reduced one
_BOWL, _FIELD = 0.06, 0.02  # eV across a cell, and eV/Å along it: what every basis is made ready for
_ROUGH = 0.02  # eV; a slab stays whole if its potential is this far from a smooth one, as a root mean square
_SPIKE = 0.25  # eV; or this far on any atom


class NeedsPadding(Exception):
    """A lead's outermost cell in the region is too near a defect to be reduced."""


class LocalRange(NamedTuple):
    """The E - V, in eV, that a cell's basis must hold, and the part of it that needs the full accuracy."""

    whole: tuple[float, float]
    core: tuple[float, float]
    growth: Growth = PLAIN_GROWTH


class Layout(NamedTuple):
    """At one k-point: the projection, and in its basis H with no potential, S and the leads."""

    projection: Projection
    h: Projected
    s: sparse.csr_matrix | None
    leads: AttachedLeads
    slabs: list[Slab]


def buffer_cells(region: Region, level: int) -> int:
    return max(1, round(LEVELS[level][1] / min(each.cells * each.spacing for each in region.lattices)))


def _polynomials(positions: np.ndarray, degree: int) -> np.ndarray:
    """Orthonormal smooth functions on some atoms, as columns."""
    centred = positions - positions.mean(axis=0)
    scaled = centred / max(np.abs(centred).max(), 1.0)
    powers = [axes for order in range(degree + 1) for axes in combinations_with_replacement(range(3), order)]
    axes, sizes, _ = np.linalg.svd(np.column_stack([scaled[:, list(each)].prod(axis=1) for each in powers]), False)
    return axes[:, sizes > 1e-6 * sizes[0]]


class Reduction:
    """A basis for the energies in `window` (eV), under potentials like `potential` (eV, on all the region's atoms)."""

    @one_blas_thread()
    def __init__(
        self,
        full: FullBasis,
        region: Region,
        window: tuple[float, float],
        potential: np.ndarray,
        level: int,
        local: list[LocalRange] | None,
    ) -> None:
        """`region` is that of `full`, or has more of the leads.

        `local` gives each lead's range, if that is known better than `window` tells.
        """
        self.full, self.region, self.window, self.level, self.local = full, region, window, level, local
        self.for_tunnelling = self.interpolates_leads = False
        self.tolerance: float | None = None  # If it is set, a small T is held to it as it is asked for.
        self._bare = [
            lattice.principal_cell(region.terms, place.padding, with_potentials=False)
            for lattice, place in zip(region.lattices, region.placements)
        ]
        copies = [copies_of_cell(region, lead, self._cell(lead, 0).h0) for lead in range(len(self._bare))]
        self._slabs, self._ends, self._own_copies = share_out(region, copies)
        if -1 in self._ends:
            raise NeedsPadding
        kinds = sorted({slab.kind for slab in self._slabs})
        positions = {kind: region.lattices[kind].sites(0, region.lattices[kind].cells).positions for kind in kinds}
        self._smooth = {kind: _polynomials(positions[kind], 4) for kind in kinds}
        self._own_potential = region.atoms.arrays["potential"] + region.atoms.arrays["electrostatic"]
        self._hops = self._slab_graph()
        self._kept_whole: np.ndarray | None = None
        is_rough = self._rough(potential)
        # This may ask for padding, which should come before the long work.
        extra = _TAILS * np.array([-1, 1]) * np.isfinite(self._distances(is_rough)).any()
        needs = {}
        for kind in kinds:
            own = [slab for slab, rough in zip(self._slabs, is_rough) if slab.kind == kind and not rough]
            values = np.array([(potential + self._own_potential)[slab.atoms] for slab in own])
            means = [
                *values.mean(axis=1),
                *(self._lead_potential(lead) for lead, end in enumerate(self._ends) if self._slabs[end].kind == kind),
            ]
            period = region.lattices[kind].cells * region.lattices[kind].period
            expected = _disturbances(positions[kind], period, values, region.rows.counts[own[0].atoms])
            if local is None:
                core = window[0] - max(means), window[1] - min(means)
                needs[kind] = (
                    core[0] + extra[0],
                    core[1] + extra[1],
                    expected._replace(core=(core[0] - MARGIN, core[1] + MARGIN)),
                )
            else:
                needs[kind] = (*local[kind].whole, expected._replace(core=local[kind].core))
        self._keys = [(kind, point) for point in range(len(region.kpoints.points)) for kind in kinds]
        found: list[BlochSamples] = spread(
            _sampled, [(self._cell(*key), *needs[key[0]]) for key in self._keys], label="Bloch states", cost=Cost(0.05)
        )
        if local is None and not any(samples.has_bands for samples in found):
            raise ValueError(
                f"The leads have no band from {window[0]:g} to {window[1]:g} eV. Move the window onto one."
            )
        self._samples = dict(zip(self._keys, found))
        self._make_bases()

    @property
    def identity(self) -> object:
        # The last is listed only if it is set, so that older checkpoints still open.
        ranges = [samples.range for samples in self._samples.values()]
        return [self.window, self.level, ranges, *["tunnelling"] * self.for_tunnelling]

    def _cell(self, kind: int, point: int) -> SparseCell:
        return SparseCell(*self._bare[kind].sparse_at(self.region.kpoints.points[point, self.region.axes]))

    def _lead_potential(self, lead: int) -> float:
        return float(np.mean(self.region.lattices[lead].potential + self.region.lattices[lead].electrostatic))

    @one_blas_thread()
    def _make_bases(self) -> None:
        settings = LEVELS[self.level][0], self.for_tunnelling, self.local[0].growth if self.local else PLAIN_GROWTH
        self._bases = {key: CellBasis(each, *settings) for key, each in self._samples.items()}
        self._layouts: dict[tuple[int, bytes], Layout] = {}
        self.cache = LeadCache()

    def finer(self) -> "Reduction | None":
        """The next larger basis from the same samples, if there is one."""
        if self.level + 1 == len(LEVELS):
            return None
        return self._remade(self.level + 1, self.for_tunnelling)

    @cached_property
    def deeper(self) -> "Reduction | None":
        """The next basis to try for an off state: this one with its evanescent waves, and then finer ones."""
        return self.finer() if self.for_tunnelling else self._remade(self.level, True)

    def _remade(self, level: int, for_tunnelling: bool) -> "Reduction":
        other = copy(self)
        vars(other).pop("deeper", None)
        other.level, other.for_tunnelling, other.tolerance = level, for_tunnelling, None
        other._make_bases()
        return other

    def held_at(self, potential: np.ndarray) -> "Reduction":
        """One that keeps the same slabs whole under any potential as under this one, so that counts can be compared."""
        other = copy(self)
        other._kept_whole = self._rough(potential)
        return other

    @property
    def sizes(self) -> tuple[int, int]:
        """The rows of the largest cell, and of the largest basis."""
        rows, size = np.max([basis.vectors.shape for basis in self._bases.values()], axis=0).tolist()
        return rows, size

    def _slab_graph(self) -> sparse.csr_matrix:
        """Which slabs touch. One more node, the last, stands for all the atoms that are in none."""
        node_of = np.full(len(self.region.atoms), len(self._slabs))
        for node, slab in enumerate(self._slabs):
            node_of[slab.atoms] = node
        first, second = (node_of[each] for each in self.region.edges.nonzero())
        # Slabs of two kinds have no basis in common, so where they meet is a defect too.
        kinds = np.array([*(slab.kind for slab in self._slabs), -1])
        second = np.where(kinds[first] != kinds[second], len(self._slabs), second)
        return sparse.csr_matrix((np.ones(len(first), bool), (first, second)), (len(kinds),) * 2)

    def _rough(self, potential: np.ndarray) -> np.ndarray:
        if self._kept_whole is not None:
            return self._kept_whole
        values = [(self._smooth[slab.kind], potential[slab.atoms]) for slab in self._slabs]
        rests = [own - smooth @ (smooth.T @ own) for smooth, own in values]
        return np.array([rest.std() > _ROUGH or np.abs(rest).max() > _SPIKE for rest in rests])

    def _distances(self, is_rough: np.ndarray) -> np.ndarray:
        """For each slab, how many steps it is from one that stays whole. It is 0 for those."""
        defects = np.flatnonzero([*is_rough, True])
        steps = dijkstra(self._hops, False, defects, unweighted=True, min_only=True)[:-1] - buffer_cells(
            self.region, self.level
        )
        if (steps[self._ends] <= _GRADED).any():
            raise NeedsPadding
        return steps.clip(0)

    def _layout(self, point: int, is_rough: np.ndarray) -> Layout:
        if (key := (point, is_rough.tobytes())) in self._layouts:
            return self._layouts[key]
        region, steps, slabs = self.region, self._distances(is_rough), []
        parts: list[Part] = []
        by_place = {(slab.kind, slab.depth): step for slab, step in zip(self._slabs, steps)}
        node_of = {}
        for index, (slab, step) in enumerate(zip(self._slabs, steps)):
            basis = self._bases[slab.kind, point]
            # How far the full cells are on the inner side, and on the outer one.
            inner, outer = (
                next((n for n in range(1, _GRADED + 1) if by_place.get((slab.kind, slab.depth + side * n), 1) == 0), 0)
                for side in (1, -1)
            )
            if not step or (inner and outer and index not in self._ends):
                continue
            vectors = basis.vectors
            if (inner or outer) and not basis.is_whole:
                vectors = basis.beside_full_cells[inner - 1 if inner else -outer]
            if (phases := phases_of(region, slab, point)) is not None:
                vectors = phases[:, None] * vectors
            node_of[index] = len(parts)
            parts.append(Part(slab.atoms, region.rows.of(slab.atoms), vectors))
            slabs.append(slab)
        h, s = region.sparse_at(point)
        ends = [node_of[end] for end in self._ends]
        cells = shared_cells([self._lead_blocks(lead, point, parts[end]) for lead, end in enumerate(ends)], point)
        is_real = (
            all(each.cell.real for each in cells) and np.isrealobj(h) and all(np.isrealobj(p.vectors) for p in parts)
        )
        projection = Projection(region, parts, ends, not is_real)
        contacts = [
            Contact(projection.layout.of(np.array([end])), cell.outward(side))
            for end, (cell, side, _) in zip(ends, cells)
        ]
        leads = AttachedLeads(cells, contacts, self.cache)
        overlap = None if s is None else projection.matrix(projection.project(s))
        self._layouts = {old: layout for old, layout in self._layouts.items() if old[0] != point}
        return self._layouts.setdefault(key, Layout(projection, projection.project(h), overlap, leads, slabs))

    def _lead_blocks(self, lead: int, point: int, end: Part) -> CellBlocks:
        """A lead in the basis of the slab that it joins."""
        region, own = self.region, self._own_copies[lead]
        assert own is not None
        order = np.argsort(end.rows)
        vectors = end.vectors[order[np.searchsorted(end.rows, region.rows.of(own.atoms), sorter=order)]]
        if (phases := phases_of(region, own, point)) is not None:
            vectors = phases.conj()[:, None] * vectors
        blocks = region.principal_cells[lead].sparse_at(region.kpoints.points[point, region.axes])
        return CellBlocks(*(dagger(vectors) @ (block @ vectors) for block in blocks))

    @one_blas_thread()
    def system(self, point: int, potential: np.ndarray, bias: np.ndarray, shifts: np.ndarray) -> ReducedSystem:
        """`potential` and the electrostatic `bias` are in eV on all the region's atoms, and `shifts` on its leads."""
        region = self.region
        projection, bare, overlap, attached, slabs = self._layout(point, self._rough(potential + bias))
        (h, s), on_rows = region.sparse_at(point), region.on_rows(potential)
        if s is None:
            on_rows = on_rows + region.on_rows(bias)
        reduced = projection.matrix(bare, on_rows)
        if s is not None:
            term = weighted_overlap(s, region.on_rows(bias))
            h, reduced = h + term, reduced + projection.matrix(projection.project(term))
        total = potential + bias + self._own_potential
        cells = [(slab.kind, total[slab.atoms].mean()) for slab in slabs]
        leads = [(self._slabs[end].kind, self._lead_potential(n) + shifts[n]) for n, end in enumerate(self._ends)]
        valid = np.array([np.add(self._samples[kind, point].valid, shift) for kind, shift in cells + leads])
        limits = max(self.window[0], valid[:, 0].max()), min(self.window[1], valid[:, 1].min())
        matrices = RegionMatrices(reduced, overlap, attached, projection.plan)
        ranges = np.array([self.window, limits, self._known(point, leads, attached.shifted(shifts), limits)])
        system = ReducedSystem(projection, matrices, shifts, Operator(h, s, on_rows), ranges)
        if self.interpolates_leads:
            system.leads = system.leads.interpolating()
        return system

    def _known(
        self, point: int, leads: list[tuple[int, float]], attached: AttachedLeads, limits: tuple[float, float]
    ) -> list[float]:
        """The limits, carried on through any gap of a lead that they lie in."""
        known = list(limits)
        for (kind, shift), (cell, _, _), own_shift in zip(leads, attached.cells, attached.shifts):
            samples = self._samples[kind, point]
            (low, high), quiet = np.add(samples.valid, shift), np.add(samples.quiet, shift)
            bottoms, tops = (each + own_shift for each in cell.bands.ranges())
            # Beyond the range of the basis its bands are spurious, and the samples tell how far there are no true ones.
            is_true = (tops > low) & (bottoms < high)
            known[0] = min(known[0], tops[is_true & (bottoms < limits[0])].max(initial=quiet[0]))
            known[1] = max(known[1], bottoms[is_true & (tops > limits[1])].min(initial=quiet[1]))
        return known


def _sampled(need: tuple[SparseCell, float, float, Disturbances]) -> BlochSamples:
    return BlochSamples(*need)


def _disturbances(positions: np.ndarray, period: np.ndarray, potentials: np.ndarray, rows: np.ndarray) -> Disturbances:
    """A field along the wire, a gate's bowl across it, and what else the slabs' `potentials` (slabs, atoms) have."""
    centred, length = positions - positions.mean(axis=0), float(np.linalg.norm(period))
    along = centred @ period / length
    bowl = (centred**2).sum(axis=1) - along**2
    varying = potentials - potentials.mean(axis=1, keepdims=True)
    slopes = varying @ along / max(along @ along, 1e-9)
    weights, sizes, seen = np.linalg.svd(varying - np.outer(slopes, along), False)
    amplitudes = np.abs(weights * sizes).max(axis=0)
    shapes = [_BOWL * (bowl - bowl.mean()) / max(np.ptp(bowl), 1.0)]
    shapes += [size * each for size, each in zip(amplitudes[:3], seen) if size * np.ptp(each) > _BOWL / 4]
    field = max(_FIELD, np.abs(slopes).max())
    return Disturbances(np.repeat(shapes, rows, axis=1), field * np.repeat(along, rows), field * length)
