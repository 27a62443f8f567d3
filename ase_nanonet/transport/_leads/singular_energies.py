"""Stepping aside from a band edge or a flat band, where a lead's modes merge."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from ..._core.checks import warn
from ..._core.wording import advice
from .pencil import SingularEnergy

NUDGES = 10.0 ** np.arange(-9, -2)  # eV; the steps aside, of which the least that resolves the modes is taken
_QUIET_NUDGE = 2e-6  # eV; a longer step may change the result, so it gets a warning

_allowed_nudge: ContextVar[float] = ContextVar("allowed_nudge", default=0.0)

Result = TypeVar("Result")


@contextmanager
def any_energy_within(distance: float) -> Iterator[None]:
    """An energy that stands for all those within `distance` (eV) may be moved so far with no warning."""
    token = _allowed_nudge.set(distance)
    try:
        yield
    finally:
        _allowed_nudge.reset(token)


def at_nearest_regular_energy(
    energy: float, solve: Callable[[float], Result], channels: Callable[[float], int]
) -> Result:
    """`solve(energy)`; on a band edge or a flat band, its limit from the side with fewer open channels."""
    for nearby in _regular_candidates(energy, channels):
        try:
            result = solve(nearby)
        except SingularEnergy:
            continue
        if abs(nearby - energy) > max(_QUIET_NUDGE, _allowed_nudge.get()):
            warn(f"A lead has a flat band or a pole at {energy:g} eV, so the result is that at {nearby:.8g} eV.")
        return result
    raise RuntimeError(
        f"The leads' modes cannot be resolved at or near {energy:g} eV. Give a small {advice('eta', '--eta')}."
    )


def _regular_candidates(energy: float, channels: Callable[[float], int]) -> Iterator[float]:
    yield energy
    own = 0
    with suppress(SingularEnergy):
        own = channels(energy)  # if the energy is clearly on one side, stay there
    for nudge in NUDGES:
        try:
            nearby = min(energy + nudge, energy - nudge, key=lambda side: abs(channels(side) - own))
        except SingularEnergy:
            continue
        yield float(nearby)
