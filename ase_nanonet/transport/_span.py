"""A range of energies between band edges, with a variable in which their square roots are smooth."""

from typing import NamedTuple

import numpy as np

_STRAIGHT = 0.01  # radians; an end that is no band edge gets so small an angle that the sine is straight there


class Span(NamedTuple):
    """A range of energies whose ends may be band edges. The square roots there are smooth in u, from 0 to 1."""

    start: float
    end: float
    starts_at_edge: bool = False
    ends_at_edge: bool = False

    @property
    def _angles(self) -> tuple[float, float]:
        """The energy is linear in the sine of an angle, which turns at each edge."""
        return -np.pi / 2 if self.starts_at_edge else -_STRAIGHT, np.pi / 2 if self.ends_at_edge else _STRAIGHT

    def at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The energies, and their derivatives by u."""
        first, last = self._angles
        half, scale = (last - first) / 2 * u, (self.end - self.start) / (np.sin(last) - np.sin(first))
        energies = self.start + 2 * scale * np.cos(first + half) * np.sin(half)
        return energies, scale * (last - first) * np.cos(first + 2 * half)

    def place(self, energies: np.ndarray) -> np.ndarray:
        """The inverse of `at`."""
        first, last = self._angles
        shares = (energies - self.start) / (self.end - self.start)
        sines = np.sin(first) + shares * (np.sin(last) - np.sin(first))
        return (np.arcsin(sines.clip(-1, 1)) - first) / (last - first)


def chebyshev_nodes(count: int) -> np.ndarray:
    """In u."""
    return np.sin(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2
