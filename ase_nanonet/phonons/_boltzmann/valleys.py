"""Where the bands have their minima, and the points of a grid that lie around those."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.checks import require_at_most
from .bands import METAL, Bands
from .zone import Grid

_SURVEY_SPACING = 0.08  # 1/Å; any valley is wider than this, though its occupied part need not be
_LEAST_SURVEY = 8  # points across the zone
_HALVINGS = 10  # of the spacing; they find a Dirac point to a meV
_MOST_POINTS = 300_000  # in one valley's grid, after symmetry
GAPLESS = 0.05  # eV; across a narrower gap, electrons and holes conduct together and scatter into each other


class Landscape:
    """A function of k on one grid, which gives a row of energies. It is called once for the points that are alike."""

    def __init__(self, grid: Grid, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self.grid, self._function = grid, function
        self._known: dict[int, np.ndarray] = {}

    def at(self, keys: np.ndarray) -> np.ndarray:
        """Shape (*keys, energies), for keys that are representatives."""
        listed = keys.ravel().tolist()
        if new := sorted(set(listed) - self._known.keys()):
            self._known.update(zip(new, self._function(self.grid.places(np.array(new)) @ self.grid.zone.basis)))
        return np.array([self._known[key] for key in listed]).reshape(*keys.shape, -1)

    def descend(self, places: np.ndarray, height: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The keys of the minima of `height`, a function of the rows, that lie downhill from these places."""
        keys = np.unique(self.grid.representatives(self.grid.nearest(places)))
        for _ in range(self.grid.size):
            choices = np.column_stack([keys, self.grid.neighbours(keys)])
            best = height(self.at(choices)).argmin(axis=1)
            if not best.any():
                break
            keys = np.unique(choices[np.arange(len(keys)), best])
        return keys

    def flood(self, keys: np.ndarray, height: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """These points, and all that can be reached from them at a negative `height`."""
        found = front = keys
        while len(front):
            require_at_most(len(found), _MOST_POINTS, "k-points", "Raise the temperature, or lower the density.")
            front = np.setdiff1d(self.grid.neighbours(front), found)
            front = front[height(self.at(front)) < 0] if len(front) else front
            found = np.union1d(found, front)
        return found

    def pitches(self, keys: np.ndarray) -> np.ndarray:
        """The root mean square change of each energy from these points to their neighbours."""
        return np.sqrt(((self.at(self.grid.neighbours(keys)) - self.at(keys)[:, None]) ** 2).mean(axis=1))


class Minima(NamedTuple):
    """`places` are in the zone's coordinates. The true minima are no lower than `floors`, in eV."""

    places: np.ndarray
    energies: np.ndarray
    floors: np.ndarray


class Survey:
    """A coarse look at the whole zone. `edge` and `gap` are in eV. It also sets up the solver of the `bands`."""

    def __init__(self, bands: Bands) -> None:
        self._bands, zone = bands, bands.zone
        self.grid = Grid(zone, max(_LEAST_SURVEY, 2 * round(zone.width / _SURVEY_SPACING / 2)))
        self._keys = np.unique(self.grid.representatives(np.arange(self.grid.size**zone.dimensions)))
        # Each side of the gap is measured away from it.
        self._edges = Landscape(self.grid, lambda points: bands.edges(points) * (-1, 1))
        sides = [self._minima(self._edges, side) for side in (0, 1)]
        if bands.is_sparse and sum(each.floors.min() for each in sides) < GAPLESS:
            bands.is_sparse = False  # Its solver needs a gap to stand in.
        if not bands.is_sparse:
            sides = [self._refined(each, band) for each, band in zip(sides, (-1, 0))]
        self.far_side, self.lowest = sides
        self.edge = float(self.lowest.energies.min())
        self.gap = self.edge + float(self.far_side.energies.min())
        if self.gap < -GAPLESS:
            raise ValueError(METAL)
        if bands.is_sparse:
            bands.aim_at(self.edge)

    def minima(self, band: int) -> Minima:
        """Those of a higher band."""
        landscape = Landscape(self.grid, lambda points: self._bands.levels(points, range(band, band + 1)))
        return self._refined(self._minima(landscape, 0), band)

    def _minima(self, landscape: Landscape, column: int) -> Minima:
        own, around = (landscape.at(keys)[..., column] for keys in (self._keys, self.grid.neighbours(self._keys)))
        keys = self._keys[own <= around.min(axis=1)]
        energies = landscape.at(keys)[:, column]
        return Minima(self.grid.places(keys), energies, energies - landscape.pitches(keys)[:, column])

    def _refined(self, minima: Minima, band: int) -> Minima:
        outward = 1 if band >= 0 else -1
        for halving in range(1, _HALVINGS + 1):
            grid = Grid(self.grid.zone, self.grid.size * 2**halving)
            landscape = Landscape(grid, lambda points: outward * self._bands.levels(points, range(band, band + 1)))
            keys = landscape.descend(minima.places, lambda rows: rows[..., 0])
            energies, pitches = landscape.at(keys)[:, 0], landscape.pitches(keys)[:, 0]
            minima = Minima(grid.places(keys), energies, energies - pitches)
            if pitches[energies.argmin()] < GAPLESS / 20:
                break
        return minima
