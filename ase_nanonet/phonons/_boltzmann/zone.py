"""Regular grids in the Brillouin zone, and the rotations that leave the bands alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from ase.geometry import minkowski_reduce

_SAME_METRIC = 2e-5  # relative; rounded cell vectors pass, and a strain that splits valleys by 0.1 meV does not
_SAME_BANDS = 2e-4  # eV
_TRIAL_POINTS = np.array([[0.1372, 0.3119, 0.0781], [0.4113, 0.1931, 0.2857]])  # They lie on no line of symmetry.
_NEIGHBOURLY = 1.1  # times the longest basis vector; a slight strain then keeps a grid point's neighbours


@dataclass(frozen=True)
class Zone:
    """`basis` (dimensions, 3) spans it in the cell's fractional k, and `vectors` is the same in 1/Å.

    The whole-number matrices `operations` act from the right on coordinates in that basis. They include -1, which is
    time reversal.
    """

    basis: np.ndarray
    vectors: np.ndarray
    operations: np.ndarray

    @classmethod
    def of(cls, reciprocal: np.ndarray, axes: np.ndarray) -> "Zone":
        """From the reciprocal vectors (3, 3), of which only the rows `axes` count."""
        basis = np.asarray(minkowski_reduce(reciprocal, np.isin(range(3), axes))[1])[axes]
        identity = np.eye(len(axes), dtype=int)
        return cls(basis, basis @ reciprocal, np.array([identity, -identity]))

    @property
    def dimensions(self) -> int:
        return len(self.basis)

    @property
    def width(self) -> float:
        """In 1/Å."""
        return float(np.linalg.norm(self.vectors, axis=1).max())

    def with_symmetry_of(self, levels: Callable[[np.ndarray], np.ndarray]) -> "Zone":
        """Keep those rotations of the lattice that the `levels` at fractional k-points have too."""
        count, metric = self.dimensions, self.vectors @ self.vectors.T
        if count == 1:
            return self
        matrices = np.reshape(list(product((-1, 0, 1), repeat=count**2)), (-1, count, count))
        misfits = np.abs(matrices @ metric @ matrices.swapaxes(1, 2) - metric).max(axis=(1, 2))
        trial = _TRIAL_POINTS[:, :count]
        own = levels(trial @ self.basis)
        kept = [
            each
            for each in matrices[misfits < _SAME_METRIC * np.diag(metric).min()]
            if np.abs(levels(trial @ each @ self.basis) - own).max() < _SAME_BANDS
        ]
        # A symmetry that barely holds may pass for some operations and fail for their product. Then none counts.
        members = {each.tobytes() for each in kept}
        is_group = all((first @ second).tobytes() in members for first, second in product(kept, [*kept, -kept[0]]))
        return replace(self, operations=np.array(kept)) if is_group else self

    @cached_property
    def rotations(self) -> np.ndarray:
        """The operations on Cartesian row vectors, shape (operations, 3, 3)."""
        return np.linalg.pinv(self.vectors) @ self.operations @ self.vectors

    @cached_property
    def steps(self) -> np.ndarray:
        """From a grid point to its neighbours."""
        steps = np.array([each for each in product((-1, 0, 1), repeat=self.dimensions) if any(each)])
        return steps[np.linalg.norm(steps @ self.vectors, axis=1) < _NEIGHBOURLY * self.width]

    def distances(self, offsets: np.ndarray) -> np.ndarray:
        """The length in 1/Å of the shortest image of each offset, which is in the zone's coordinates."""
        images = np.array(list(product((-1, 0, 1), repeat=self.dimensions)))
        near = (offsets - np.rint(offsets))[..., None, :] + images
        return np.linalg.norm(near @ self.vectors, axis=-1).min(axis=-1)


@dataclass(frozen=True)
class Grid:
    """`size` points along each of a zone's vectors. A point is known by one whole number, its key."""

    zone: Zone
    size: int

    @property
    def _offset(self) -> float:
        # A wire's bands cross at the zone's centre and edge, where they have no one velocity. With more dimensions,
        # such points weigh little, and only a grid through the centre has the lattice's symmetry.
        return 0.5 if self.zone.dimensions == 1 else 0.0

    @property
    def _shape(self) -> tuple[int, ...]:
        return (self.size,) * self.zone.dimensions

    @property
    def weight(self) -> float:
        return float(self.size) ** -self.zone.dimensions

    def nearest(self, places: np.ndarray) -> np.ndarray:
        """The keys of the points nearest to `places` (..., dimensions), which are in the zone's coordinates."""
        indices = np.rint(places * self.size - self._offset).astype(np.int64)
        return np.ravel_multi_index(tuple(np.moveaxis(indices, -1, 0)), self._shape, mode="wrap")

    def places(self, keys: np.ndarray) -> np.ndarray:
        places = (np.stack(np.unravel_index(keys, self._shape), axis=-1) + self._offset) / self.size
        return places - np.rint(places)

    def images(self, keys: np.ndarray) -> np.ndarray:
        """Shape (keys, operations)."""
        return self.nearest(self.places(keys) @ self.zone.operations).T

    def representatives(self, keys: np.ndarray) -> np.ndarray:
        """The one point that stands for all those alike, in the shape of `keys`."""
        distinct, labels = np.unique(keys, return_inverse=True)
        return self.images(distinct).min(axis=1)[labels].reshape(keys.shape)

    def neighbours(self, keys: np.ndarray) -> np.ndarray:
        """Their representatives, shape (keys, steps)."""
        return self.representatives(self.nearest(self.places(keys)[:, None] + self.zone.steps / self.size))
