"""One piece of an integral along the real axis, and the samples that were taken in it."""

from dataclasses import dataclass, field

import numpy as np

from .._span import Span, chebyshev_nodes

RESOLUTION = 4e-13  # eV; the least distance at which rounding lets two energies be told apart
_LEAST_DISTANCE = 5 * RESOLUTION  # eV between two nodes, so that rounding cannot swap them
_LEAST_ROOM = 25 * RESOLUTION  # eV; a gap that holds a new node at that distance with room to spare
_MOST_NODES = 44  # A piece with more is halved, since the cost of a fit grows as the cube of its nodes.
_FEWEST_NODES = 6  # in a new part, so that a fit without the newest two still has some to go by


@dataclass(eq=False)
class Piece:
    """The part of a span from u = `low` to `high`. The samples at the rising `nodes` may be taken anywhere in it.

    `values` has shape (nodes, terms, components), and `phases` holds Friedel's. `ages` says in which round each was
    taken. `wanted` lists the nodes to sample next.
    """

    span: Span
    low: float
    high: float
    wanted: np.ndarray
    nodes: np.ndarray = field(default_factory=lambda: np.zeros(0))
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))
    phases: np.ndarray = field(default_factory=lambda: np.zeros(0))
    ages: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def bounds(self) -> np.ndarray:
        """Of the gaps between the nodes."""
        return np.concatenate([[self.low], self.nodes, [self.high]])

    @property
    def has_room(self) -> np.ndarray:
        """For each gap, whether another node could be told from its ends."""
        return np.diff(self.span.at(self.bounds)[0]) > _LEAST_ROOM

    def add(self, values: np.ndarray, phases: np.ndarray) -> None:
        """The samples at the nodes that were wanted."""
        # The first samples are checked by leaving two of them out.
        ages = np.full(len(values), self.ages.max(initial=0) + 1)
        if not len(self.nodes):
            self.values, ages[[1, -2]] = values[:0], 2
        order = np.argsort(np.append(self.nodes, self.wanted))
        self.nodes = np.concatenate([self.nodes, self.wanted])[order]
        self.values = np.concatenate([self.values, values])[order]
        self.phases = np.concatenate([self.phases, phases])[order]
        self.ages = np.concatenate([self.ages, ages])[order]
        self.wanted = np.zeros(0)

    def part(self, low: float, high: float) -> "Piece":
        """With the samples that lie there. Two nodes are wanted, to check them, and more if they are few."""
        kept = (self.nodes > low) & (self.nodes < high)
        wanted = self.wanted[(self.wanted > low) & (self.wanted < high)]
        samples = (each[kept] for each in (self.nodes, self.values, self.phases, self.ages))
        part = Piece(self.span, low, high, wanted, *samples)
        for _ in range(max(2, _FEWEST_NODES - len(part.nodes)) - len(wanted)):
            bounds = np.sort(np.append(part.bounds, part.wanted))
            widest = np.diff(bounds).argmax()
            part.wanted = np.append(part.wanted, bounds[widest : widest + 2].mean())
        return part

    def halves_if_crowded(self) -> list["Piece"]:
        if len(self.nodes) + len(self.wanted) <= _MOST_NODES:
            return [self]
        # The cut goes through a wide gap, which is far from any peak.
        third = len(self.nodes) // 3
        gap = third + np.diff(self.nodes)[third : 2 * third].argmax()
        cut, beside = self.nodes[gap : gap + 2] @ [[0.95, 0.9], [0.05, 0.1]]
        self.want(np.array([beside]))  # so that neither half reaches far beyond its nodes
        return [self.part(self.low, cut), self.part(cut, self.high)]

    def want(self, nodes: np.ndarray) -> None:
        """Ask for those of these nodes that are inside the piece, and apart from all the others."""
        for node in nodes[(nodes > self.low) & (nodes < self.high)]:
            energies = self.span.at(np.concatenate([[node], self.bounds, self.wanted]))[0]
            if np.abs(energies[1:] - energies[0]).min() > _LEAST_DISTANCE:
                self.wanted = np.append(self.wanted, node)


def first_piece(span: Span, count: int) -> Piece:
    """With `count` of Chebyshev's nodes wanted."""
    return Piece(span, 0.0, 1.0, chebyshev_nodes(count))
