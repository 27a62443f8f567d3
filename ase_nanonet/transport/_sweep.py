"""One pass of block elimination from the first lead to the others, storing nothing.

The matrix is A = H - E S + Sigma, and G = -A^-1. The first lead's Gamma = root root^H has the rank of its
open channels, so those few columns are all that is carried along.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np

from ._dense import LEAST_PIVOT, dagger, eliminate, hermitian, inverse, largest, solve
from ._layers import Layers

# A multiplier of size m makes rounding errors m times larger, and m^2 times in the channels' corner.
LARGEST_MULTIPLIER = 3e3
_LARGEST_CORNER = 1e6
_MOST_MERGES = 3


# Back-substitution: from the states on the rows ahead and the first lead's sources, to those on a step's rows.
Step = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Unstable(ArithmeticError):
    """This solver would lose accuracy at this energy, and a more careful one must take over."""


@dataclass
class Front:
    """The last block after the others are eliminated: [[sigma, columns], [rows, corner]] over (block, channels)."""

    sigma: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    corner: np.ndarray
    steps: list[Step] = field(default_factory=list)
    hermitian: bool = False  # whether the steps left Gamma out


def absorbing_front(sigma: np.ndarray, columns: np.ndarray, corner: np.ndarray, steps: list[Step]) -> Front:
    """Put the first lead's -i/2 Gamma, which a Hermitian pass leaves out, back in. It has low rank."""
    if not largest(corner) < _LARGEST_CORNER:
        raise Unstable
    damping = inverse(np.eye(len(corner)) + 0.5j * corner) if len(corner) else corner
    damped = columns @ damping
    return Front(
        sigma - 0.5j * damped @ dagger(columns), damped, damping @ dagger(columns), corner @ damping, steps, True
    )


class Panels(Protocol):
    sizes: list[int]
    dtype: np.dtype

    def panels(self, energy: float, potential: np.ndarray, extra: int) -> Iterator[np.ndarray]: ...


def hermitian_sweep(
    layers: Panels, energy: float, potential: np.ndarray, sigma: np.ndarray, root: np.ndarray, keep: bool
) -> Front:
    """Real for real H, and with symmetric factors. `sigma` is the Hermitian part of the first self-energy."""
    channels, last = root.shape[1], len(layers.sizes) - 1
    rows, corner = dagger(root), np.zeros((channels, channels), layers.dtype)
    steps: list[Step] = []
    panels = layers.panels(energy, potential, channels)
    b = 0
    while b < last:
        panel = next(panels)
        panel[: layers.sizes[b]] += sigma
        panel[len(panel) - channels :] = rows
        first, b = b, b + 1
        while (result := eliminate(panel, LARGEST_MULTIPLIER, keep)) is None:
            # E is near a level of the part swept so far. One more block moves that level.
            if b == last or b - first > _MOST_MERGES:
                raise Unstable
            panel, b = _merged(panel, next(panels), channels), b + 1
        update, multipliers = result
        update *= -1
        size = layers.sizes[b]
        sigma, rows = update[:size, :size], update[size:, :size]
        corner += update[size:, size:]
        if multipliers is not None:
            steps.append(partial(_substitute, dagger(multipliers)))
    return absorbing_front(hermitian(sigma + next(panels)[: len(sigma)]), dagger(rows), hermitian(corner), steps)


def _merged(first: np.ndarray, second: np.ndarray, channels: int) -> np.ndarray:
    size, height = first.shape[1], len(first) - channels
    panel = np.zeros((size + len(second), size + second.shape[1]), first.dtype, order="F")
    panel[:height, :size], panel[size:, size:] = first[:height], second
    panel[len(panel) - channels :, :size] = first[height:]
    return panel


def absorbing_sweep(
    layers: Layers, energy: complex, potential: np.ndarray, sigma: np.ndarray, root: np.ndarray, keep: bool
) -> Front:
    """The same pass in complex arithmetic, with the whole self-energy, which keeps most pivots from being singular."""
    channels = root.shape[1]
    front = Front(sigma, root, dagger(root), np.zeros((channels, channels), complex))
    for b, size in enumerate(layers.sizes[1:]):
        own, onward, back = layers.blocks(b, energy, potential)
        multipliers = solve(own + front.sigma, np.hstack([onward, front.columns]), keep * LEAST_PIVOT)
        if not largest(multipliers) < (np.inf if energy.imag else 30 * LARGEST_MULTIPLIER):
            raise Unstable
        update = -np.vstack([back, front.rows]) @ multipliers
        front.sigma, front.columns, front.rows = (update[:size, :size], update[:size, size:], update[size:, :size])
        front.corner += update[size:, size:]
        if keep:
            front.steps.append(partial(_substitute, multipliers))
    front.sigma = front.sigma + layers.blocks(len(layers.sizes) - 1, energy, potential)[0]
    return front


def close(front: Front, last: np.ndarray, roots: np.ndarray, keep: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """root^H G root over all leads' channels, and if `keep` the states G root in the layers' order.

    `last` is the other leads' self-energies on the last block, and `roots` holds their channels.
    """
    channels = len(front.corner)
    states = -solve(last + front.sigma, np.hstack([front.columns, roots]), keep * LEAST_PIVOT)
    green = np.vstack([front.rows, dagger(roots)]) @ states
    green[:channels, :channels] += front.corner
    if not largest(states) < _LARGEST_CORNER:
        raise Unstable
    if not keep:
        return green, None
    sources = np.eye(channels, len(green)) - (0.5j * green[:channels] if front.hermitian else 0)
    parts = [states]
    for step in front.steps[::-1]:
        parts.append(step(parts[-1], sources))
    return green, np.vstack(parts[::-1])


def _substitute(multipliers: np.ndarray, ahead: np.ndarray, sources: np.ndarray) -> np.ndarray:
    known = np.empty((multipliers.shape[1], ahead.shape[1]), complex)
    size = len(known) - len(sources)
    known[:size], known[size:] = ahead[:size], sources
    # Real multipliers act on the real and imaginary parts as they lie, at half the cost.
    return -(multipliers @ known.view(multipliers.dtype)).view(complex)
