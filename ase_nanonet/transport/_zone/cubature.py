"""Simpson's rule on patches of a periodic zone, which are halved where its error is largest.

All points lie on one fine lattice, so that neighbouring patches and images under symmetry share them exactly. The
weights are positive, so the rule serves any other quantity too.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._core.kpoints import ROOT_GRID
from .._integrals.quadrature import HALVED_LESS_WHOLE, SIMPSON

_HALVINGS = 23  # The finest step is then 2e-8 of the zone, which the LDOS needs beside a band edge.
LATTICE = ROOT_GRID * 2**_HALVINGS  # points along each axis
MOST_NODES = 60_000  # in the whole zone, of which symmetry leaves a part to be solved
_SIMPSON = np.array([1, 4, 1]) / 6
_CURVATURE_AND_SLOPE = np.array([[1, -2, 1], [-0.25, 0, 0.25]])
_FASTEST_FALL = 16  # of an error on halving, as for a smooth function; a faster one is chance
# On a line each narrow peak must be found by itself, from a tail that shows only as a large relative error.
_ON_A_TAIL = 4
_SYSTEMATIC = 0.25  # of the net change from the last halvings; the share of it that may be still to come
_LEFT_ALONE = 0.6  # of the error allowed; the best patches, whose errors together stay within it, are not halved
_MOST_AT_ONCE = 0.1  # of the worst error; a patch with less waits, since the total may still change

Point = tuple[int, ...]
# From the integrals of the absolute values, those sizes that the tolerance is held against.
Scale = Callable[[np.ndarray], np.ndarray]


class Rule(NamedTuple):
    """The `weights` sum to 1. `error` is the largest relative one, and `size` the largest scale."""

    weights: dict[Point, float]
    error: float
    size: float


@dataclass(eq=False)
class _Patch:
    """It has three nodes along each axis, `step` apart from its `corner`.

    `witnesses` are other points in it whose values are known, each with the share of the zone that it speaks for.
    """

    corner: Point
    step: int
    witnesses: dict[Point, float] = field(default_factory=dict)
    size: np.ndarray = field(init=False)
    change: np.ndarray = field(init=False)
    inherited: np.ndarray = field(init=False)  # its share of its parent's error
    error: np.ndarray = field(init=False)

    @property
    def volume(self) -> float:
        return (2 * self.step / LATTICE) ** len(self.corner)

    def points(self, steps: Iterable[float]) -> list[Point]:
        offsets = [int(each * self.step) for each in steps]
        return list(product(*([(start + offset) % LATTICE for offset in offsets] for start in self.corner)))

    def place_of(self, point: Point) -> list[float]:
        """In steps from the corner. It is from 0 to 2 inside."""
        return [(own - start) % LATTICE / self.step for own, start in zip(point, self.corner)]


def _mean(values: np.ndarray, rules: Iterable[np.ndarray]) -> np.ndarray:
    for rule in rules:
        values = (rule @ values.reshape(len(rule), -1)).reshape(values.shape[1:])
    return values


class Cubature:
    """Of the vectors that `values` gives at the lattice's points, over a zone of so many `dimensions`.

    `probes` are points where something may hide between the nodes. Symmetry makes so many `copies` of each error.
    """

    def __init__(
        self, values: Mapping[Point, np.ndarray], dimensions: int, probes: list[Point], copies: int, scale: Scale
    ) -> None:
        self._values, self._dimensions, self._probes, self._copies = values, dimensions, probes, copies
        self._scale = scale
        self._patches: dict[tuple[int, Point], _Patch] = {}

    def refine(self, tolerance: float) -> Generator[list[Point], None, Rule]:
        """It yields the points whose values it needs next, so that many can be solved at once."""
        step = LATTICE // ROOT_GRID
        roots = [_Patch(corner, step) for corner in product(range(0, LATTICE, 2 * step), repeat=self._dimensions)]
        yield self._probes
        yield [point for patch in roots for point in patch.points(range(3))]
        for patch in roots:
            self._add(patch, *self._errors(self._on_grid(patch, range(-1, 4)), patch.volume))
        for probe in self._probes:
            self._show(probe, np.inf)
        # Along one axis more points cost little, and six would be a thin search of the zone.
        chosen = roots if self._dimensions == 1 else []
        while True:
            yield [point for patch in chosen for point in patch.points(np.arange(5) / 2)]
            self._halve(chosen)
            patches = list(self._patches.values())
            scale = self._scale(np.sum([patch.size for patch in patches], axis=0)) + 1e-300
            errors = np.array([patch.error for patch in patches]) / scale
            bias = _SYSTEMATIC * np.abs(np.sum([patch.change for patch in patches], axis=0)) / scale
            error = float((np.sqrt(self._copies) * np.linalg.norm(errors.clip(0, 1e100), axis=0) + bias).max())
            chosen = [] if error <= tolerance else self._worst(patches, errors.max(axis=1).clip(0, 1e100), tolerance)
            if not chosen or (len(patches) + len(chosen) * 2**self._dimensions) * 2**self._dimensions > MOST_NODES:
                return Rule(self._weights(), error, float(scale.max()))

    def _worst(self, patches: list[_Patch], errors: np.ndarray, tolerance: float) -> list[_Patch]:
        """None if the worst can be halved no further."""
        rising = np.sort(errors)
        is_left = np.sqrt(self._copies * np.cumsum(rising**2)) < _LEFT_ALONE * tolerance
        least = max(rising[min(int(is_left.sum()), len(rising) - 1)], _MOST_AT_ONCE * rising[-1])
        least = min(least, rising[-1] / 2)
        return [patch for patch, error in zip(patches, errors) if error >= least * (1 - 1e-6) and patch.step > 1]

    def _on_grid(self, patch: _Patch, steps: Iterable[float]) -> np.ndarray:
        steps = list(steps)
        return np.reshape(
            [self._values[point] for point in patch.points(steps)], (*[len(steps)] * self._dimensions, -1)
        )

    def _errors(self, values: np.ndarray, volume: float) -> tuple[np.ndarray, np.ndarray]:
        """From five nodes along each axis: the net change that the finer ones make, and that with no cancelling."""
        across = [SIMPSON] * (self._dimensions - 1)
        lines = [np.tensordot(HALVED_LESS_WHOLE, values, (0, axis)) for axis in range(self._dimensions)]
        change, error = (np.sum([_mean(take(each), across) for each in lines], axis=0) for take in (np.array, np.abs))
        return volume * change, volume * error

    def _add(self, patch: _Patch, change: np.ndarray, error: np.ndarray) -> None:
        patch.size = patch.volume * _mean(np.abs(self._on_grid(patch, range(3))), [_SIMPSON] * self._dimensions)
        patch.change, patch.inherited, patch.error = change, error, error
        if self._dimensions == 1:
            patch.error = error * (1 + _ON_A_TAIL * np.minimum(error / (patch.size + 1e-300), 1))
        self._patches[patch.step, patch.corner] = patch

    def _halve(self, chosen: list[_Patch]) -> None:
        """The halves share their parent's error as they share its variation, so a flat half gets none."""
        shown: dict[Point, float] = {}
        for parent in chosen:
            del self._patches[parent.step, parent.corner]
            change, error = self._errors(self._on_grid(parent, np.arange(5) / 2), parent.volume)
            halves = [_Patch(corner, parent.step // 2) for corner in parent.points(range(2))]
            variations = np.array([self._variation(half) for half in halves]) + 1e-300
            error = np.maximum(error, parent.inherited / _FASTEST_FALL)
            for half, share in zip(halves, variations / variations.sum(axis=0)):
                self._add(half, share * change, share * error)
                for point, volume in parent.witnesses.items():
                    self._confront(half, point, volume)
            # A small pocket may reach over the border, and pass between the nodes of a larger patch.
            on_border = set(parent.points(np.arange(5) / 2)) - {*parent.points(range(3)), *parent.points([0.5, 1, 1.5])}
            shown |= dict.fromkeys(on_border, halves[0].volume)
        for point, volume in shown.items():
            self._show(point, volume)

    def _variation(self, patch: _Patch) -> np.ndarray:
        """Its curvature, and some of its slope, since three nodes on a step may line up by chance."""
        values, across = self._on_grid(patch, range(3)), [_SIMPSON] * (self._dimensions - 1)
        lines = [np.tensordot(_CURVATURE_AND_SLOPE, values, (1, axis)) for axis in range(self._dimensions)]
        return np.sum([_mean(np.abs(each).sum(axis=0), across) for each in lines], axis=0)

    def _show(self, point: Point, volume: float) -> None:
        """To each patch that holds it, on its border too."""
        for width in (LATTICE // ROOT_GRID * 2 >> level for level in range(_HALVINGS + 1)):
            if not any(own % (width // 2) for own in point):
                return  # It is a node of all smaller patches.
            for corner in product(*({(own - back) // width * width % LATTICE for back in (0, 1)} for own in point)):
                if patch := self._patches.get((width // 2, corner)):
                    self._confront(patch, point, volume)

    def _confront(self, patch: _Patch, point: Point, volume: float) -> None:
        """What the patch's parabolas miss at this point counts as an error of it."""
        place = patch.place_of(point)
        if max(place) > 2 or all(x.is_integer() for x in place):
            return
        patch.witnesses[point] = max(volume, patch.witnesses.get(point, 0))
        parabolas = [np.array([(x - 1) * (x - 2) / 2, x * (2 - x), x * (x - 1) / 2]) for x in place]
        missed = np.abs(self._values[point] - _mean(self._on_grid(patch, range(3)), parabolas))
        # No wider than this could it have passed between the nodes.
        patch.error = np.maximum(patch.error, missed * min(volume, patch.volume / 2**self._dimensions))

    def _weights(self) -> dict[Point, float]:
        weights: dict[Point, float] = defaultdict(float)
        shares = reduce(np.multiply.outer, [_SIMPSON] * self._dimensions).ravel().tolist()
        for patch in self._patches.values():
            for point, share in zip(patch.points(range(3)), shares):
                weights[point] += share * patch.volume
        return dict(weights)
