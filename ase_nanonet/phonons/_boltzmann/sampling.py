"""The states that carry the current: the points of grids that are as fine as each valley's mass asks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ..._core.checks import require_memory
from .bands import Bands
from .valleys import GAPLESS, Landscape, Survey
from .zone import Grid

_REACH = 9  # kT; states further from the Fermi level or the band edge carry under 0.3% of the current
_MOST_REACH = 15  # kT; a phonon that leads further is too rare to matter
_DILUTE = 30  # kT from the Fermi level to the band edge, where no density is given
_DEEPEST = 1.5  # eV from the band edge to the Fermi level; no gate or dopant does more
_CENTRAL = 0.3  # of the zone's width; a valley within this of the centre gets a grid of its own
_LEAST_PITCH = 0.05  # of the typical one; it keeps the resonances of a flat band from being too sharp to hit
_PARTS = {1: 5, 2: 3, 3: 1}  # by the number of periods; the more there are, the smoother are the rates
_MOST_ROUNDS = 60


class States(NamedTuple):
    """One entry for each k-point and band, which stands for its cell of the grid.

    `points` are fractional, `energies` are in eV from the Fermi level, and `weights` are shares of the zone. The energy
    changes by about `pitches` (eV) from one point to the next, and k by `spacing` (1/Å) on the finest grid.

    Symmetry gives all from the `independent` ones: a state's vectors, such as its `slopes` dE/dk (eV Å), are those of
    number `owners` among these, times its matrix in `turns`. `carriers` counts electrons and holes in a cell, in the
    units of the weights. A state's rates are found at `parts` energies within its cell.
    """

    points: np.ndarray
    energies: np.ndarray
    weights: np.ndarray
    pitches: np.ndarray
    vectors: np.ndarray
    independent: np.ndarray
    owners: np.ndarray
    turns: np.ndarray
    slopes: np.ndarray
    carriers: float
    spacing: float
    kt: float
    parts: int


@dataclass
class _Valley:
    """Some bands around some minima, with the size of the grid that resolves them."""

    bands: range
    places: np.ndarray
    size: float


class _Patch(NamedTuple):
    """The representatives of a valley's points, with `levels` and `pitches` of shape (keys, bands)."""

    valley: _Valley
    grid: Grid
    keys: np.ndarray
    levels: np.ndarray
    pitches: np.ndarray
    shares: np.ndarray  # of the zone, with all the images


class Sampler:
    """`density` is the net number of carriers in a cell, or None for few. `phonon` is the highest energy in eV.

    At a refinement of 1, the energy changes by about `pitch` times kT between neighbouring points.
    """

    def __init__(self, bands: Bands, survey: Survey, kt: float, density: float | None, phonon: float, pitch: float):
        self._bands, self._survey, self._kt, self._pitch = bands, survey, kt, pitch * kt
        self._is_gapless = survey.gap < GAPLESS
        self._target = (density or 0.0) / bands.crystal.degeneracy if density or self._is_gapless else None
        self._reach = max(_REACH * kt, min(5 * kt + phonon, _MOST_REACH * kt))
        self._edge, self._level = survey.edge, survey.edge - _DILUTE * kt
        self._sizes: dict[tuple[int, str], float] = {}
        self._minima = {0: survey.lowest}
        self._paired = bands.are_paired
        self._patches: list[_Patch] = []
        self._refinement = 1.0
        self._settle(1.0, adjust=True)

    @property
    def _top(self) -> float:
        return max(self._edge, self._level) + self._reach

    def _settle(self, refinement: float, adjust: bool) -> None:
        """The Fermi level says which points are needed, and how fine; the points give the Fermi level."""
        for _ in range(_MOST_ROUNDS):
            top, self._patches = self._top, self._fill_all(refinement)
            # The survey of a large cell finds the edge only roughly.
            self._edge = min(
                self._edge, *(each.levels[:, np.array(each.valley.bands) >= 0].min() for each in self._patches)
            )
            self._level, self._refinement = self._fermi_level(top), refinement
            ratios = [self._typical_pitch(patch) / self._pitch for patch in self._patches]
            is_resolved = not adjust or max(ratios) < 1.15
            if self._top < top + self._kt and is_resolved:
                return
            for patch, ratio in zip(self._patches, ratios):
                if adjust and ratio > 1:
                    patch.valley.size = patch.grid.size * min(ratio, 3)
                    self._sizes[self._name(patch.valley)] = patch.valley.size
        raise RuntimeError("The Fermi level and the grid of k-points did not settle. Try another density.")

    def _name(self, valley: _Valley) -> tuple[int, str]:
        is_central = self._is_central(valley.places)
        return max(valley.bands.start, 0), "central" if is_central.all() else "all" if is_central.any() else "outer"

    def _is_central(self, places: np.ndarray) -> np.ndarray:
        return self._bands.zone.distances(places) < _CENTRAL * self._bands.zone.width

    def _fill_all(self, refinement: float) -> list[_Patch]:
        bands, survey = self._bands, self._survey
        if bands.zone.dimensions < 3 or bands.is_sparse or self._is_gapless:
            places = survey.lowest.places[survey.lowest.floors < self._top]
            if self._is_gapless:
                places = np.vstack([places, survey.far_side.places[survey.far_side.floors < self._reach - self._level]])
            for _ in range(_MOST_ROUNDS):
                patch = self._fill(range(-bands.across * self._is_gapless, bands.count), places, refinement)
                if patch.levels[:, -1].min() > self._top or not bands.find_more():
                    break
            return [patch]
        # In a crystal, one grid for light and heavy carriers alike would have far too many points.
        patches = []
        for first in range(0, bands.count, bands.spins):
            if first not in self._minima:
                self._minima[first] = survey.minima(first)
            places = self._minima[first].places[self._minima[first].floors < self._top]
            if not len(places):
                break
            own, is_central = range(first, first + bands.spins), self._is_central(places)
            parts = [self._fill(own, places[part], refinement) for part in (is_central, ~is_central) if part.any()]
            sides = [self._is_central(part.grid.places(part.keys)) for part in parts]
            are_apart = len(parts) == 1 or (sides[0].all() and not sides[1].any())
            patches += parts if are_apart else [self._fill(own, places, refinement)]
        return patches

    def _fill(self, bands: range, places: np.ndarray, refinement: float) -> _Patch:
        valley = _Valley(bands, places, self._survey.grid.size)
        valley.size = self._sizes.get(self._name(valley), valley.size)
        size = round(valley.size * refinement)
        # A Dirac point, which lies at a third of the zone, has no velocity.
        grid = Grid(self._bands.zone, size + (self._is_gapless and size % 3 == 0))
        landscape = Landscape(grid, lambda points: self._bands.levels(points, bands))

        def height(levels: np.ndarray) -> np.ndarray:
            if bands.start >= 0:
                return levels[..., 0] - self._top
            across, own = levels[..., -bands.start - 1], levels[..., -bands.start]
            return np.minimum(own - self._top, self._level - self._reach - across)

        keys = landscape.flood(landscape.descend(places, height), height)
        images = np.sort(grid.images(keys), axis=1)
        shares = grid.weight * (1 + np.count_nonzero(np.diff(images, axis=1), axis=1))
        return _Patch(valley, grid, keys, landscape.at(keys), landscape.pitches(keys), shares)

    def _counts(self, level: float) -> tuple[float, float]:
        """The carriers, and those of the other sign across the gap."""
        own = other = 0.0
        for patch in self._patches:
            heights, is_own = (patch.levels - level) / self._kt, np.array(patch.valley.bands) >= 0
            own += patch.shares @ expit(-heights[:, is_own]).sum(axis=1)
            other += patch.shares @ expit(heights[:, ~is_own]).sum(axis=1)
        return own, other

    def _fermi_level(self, top: float) -> float:
        edge, target = self._edge, self._target
        if target is None:
            return edge - _DILUTE * self._kt

        def excess(level: float) -> float:
            return float(np.subtract(*self._counts(level)) - target)

        if excess(lowest := edge - _DILUTE * self._kt - GAPLESS) >= 0:
            return lowest
        level = brentq(excess, lowest, top, xtol=1e-6 * self._kt) if excess(top) > 0 else 2 * top - edge
        if level > edge + _DEEPEST and top > edge + _DEEPEST:
            raise ValueError(
                f"That density would put the Fermi level over {_DEEPEST} eV into the band. Check that it is per cm for "
                "a wire, per cm² for a sheet and per cm³ for a crystal."
            )
        return min(level, edge + _DEEPEST)

    def _typical_pitch(self, patch: _Patch) -> float:
        distances = np.abs(patch.levels - self._level) / self._kt
        weights = patch.shares[:, None] * np.exp(distances.min() - distances) / (1 + np.exp(-distances)) ** 2
        return float(np.sqrt((weights * patch.pitches**2).sum() / weights.sum()))

    def states(self, refinement: float) -> States:
        """On grids that are finer by this factor."""
        if refinement != self._refinement:
            self._settle(refinement, adjust=False)
        parts, rows, start = [], 0, 0
        for patch in self._patches:
            parts.append(part := self._unfolded(patch, rows, start, refinement))
            rows, start = rows + len(part[-1]), start + len(part[0])
        points, bands, energies, weights, pitches, owners, turns, independent = map(np.concatenate, zip(*parts))
        require_memory(
            8.0 * _PARTS[self._bands.zone.dimensions] * rows * len(points)
            + 100.0 * len(points) * self._bands.crystal.size,
            f"The scattering between {len(points)} states",
            "Use spin_orbit=False, a thinner structure, or a cell that has its full symmetry.",
        )
        vectors = self._bands.vectors(points, bands)
        slopes = self._bands.slopes(points[independent], vectors[independent])
        spacing = self._bands.zone.width / max(patch.grid.size for patch in self._patches)
        carriers = sum(self._counts(self._level))
        slopes = np.einsum("sa,sab->sb", slopes[owners], turns)
        arrays = points, energies, weights, pitches, vectors, independent, owners, turns, slopes
        return States(*arrays, carriers, spacing, self._kt, _PARTS[self._bands.zone.dimensions])

    def _unfolded(self, patch: _Patch, rows: int, start: int, refinement: float) -> tuple[np.ndarray, ...]:
        """A patch's states with all their images. `rows` independent ones and `start` in all come before them."""
        grid, zone, all_bands = patch.grid, patch.grid.zone, np.array(patch.valley.bands)
        keys, firsts, labels = np.unique(grid.images(patch.keys), return_index=True, return_inverse=True)
        point_of, labels = firsts // len(zone.operations), labels.ravel()
        # On a line of symmetry several operations lead to one point, and their mean keeps a vector on that line.
        turns = np.zeros((len(keys), 3, 3))
        np.add.at(turns, labels, np.tile(zone.rotations, (len(patch.keys), 1, 1)))
        turns /= np.bincount(labels)[:, None, None]
        twin_of = np.arange(len(all_bands)) - (all_bands % 2) * self._paired
        is_active = ((patch.levels < self._top) & (patch.levels > self._level - self._reach))[:, twin_of]
        is_own = is_active & (twin_of == np.arange(len(all_bands)))
        row_of = (np.cumsum(is_own).reshape(is_own.shape) - 1)[:, twin_of]
        image, column = np.nonzero(is_active[point_of])
        point = point_of[image]
        independent = np.flatnonzero((keys[image] == patch.keys[point]) & is_own[point, column])
        return (
            grid.places(keys[image]) @ zone.basis,
            all_bands[column],
            patch.levels[point, column] - self._level,
            np.full(len(image), grid.weight),
            np.hypot(patch.pitches[point, column], _LEAST_PITCH * self._pitch / refinement),
            rows + row_of[point, column],
            turns[image],
            start + independent,
        )
