"""The mobility on finer and finer grids, until it settles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.checks import warn
from ...parallel._internal import live_status
from .bands import Bands
from .collisions import Coupling, collision_matrix, free_paths, mobility_tensor
from .sampling import Sampler, States
from .valleys import Survey

_FINER = 1.35  # from one grid to the next
_SETTLED = 0.004  # a change this small, twice running, ends even cheap work
_MOST_GRIDS = 9
_MOST_WORK = 1.5e9  # pairs of states times phonons, on one grid: a minute or two


class _Effort(NamedTuple):
    """The first grid's `pitch` in kT, and the `tolerance` of the relative change from one grid to the next.

    Two coarse grids may agree by chance, so work below `cheap` is always refined.
    """

    pitch: float
    tolerance: float
    cheap: float


_EFFORT = {
    1: _Effort(0.55, 0.02, 3e5),
    2: _Effort(0.9, 0.02, 2e6),
    3: _Effort(1.4, 0.065, 5e6),
}  # by the number of periods


def sampler_for(
    bands: Bands, survey: Survey, couplings: Sequence[Coupling], kt: float, density: float | None = None
) -> Sampler:
    highest = max(each.highest for each in couplings)
    return Sampler(bands, survey, kt, density, highest, _EFFORT[bands.zone.dimensions].pitch)


def _work(states: States, couplings: Sequence[Coupling]) -> float:
    return float(len(states.independent) * len(states.energies) * sum(each.branches for each in couplings))


def cheap_states(sampler: Sampler, couplings: Sequence[Coupling], dimensions: int) -> States:
    """Those of one grid, for ratios of rates, in which most of a grid's error cancels."""
    for step in range(_MOST_GRIDS):
        states = sampler.states(_FINER**step)
        if _work(states, couplings) * _FINER ** (2 * dimensions) > _EFFORT[dimensions].cheap:
            break
    return states


def converged_mobility(sampler: Sampler, couplings: Sequence[Coupling], dimensions: int) -> np.ndarray:
    """The tensor in cm²/Vs, shape (3, 3)."""
    tensor, changes, effort = np.zeros((3, 3)), [np.inf], _EFFORT[dimensions]
    with live_status("mobility") as show:
        for step in range(_MOST_GRIDS):
            states = sampler.states(_FINER**step)
            before, tensor = tensor, mobility_tensor(states, free_paths(states, collision_matrix(states, couplings)))
            old, new = (np.linalg.eigvalsh(each + each.T)[-dimensions:] for each in (before, tensor))
            changes.append(float(np.abs(old / new - 1).max()))
            show(f"{len(states.energies)} states, {np.trace(tensor) / dimensions:.4g} cm²/Vs")
            work = _work(states, couplings)
            if max(changes[-2:]) < _SETTLED or (changes[-1] < effort.tolerance and work > effort.cheap):
                break
            if step and work * _FINER ** (2 * dimensions) > _MOST_WORK:
                break
    if changes[-1] > 2 * effort.tolerance:
        warn(
            f"The mobility has not converged: it changed by {changes[-1]:.0%} on the finest grid of k-points, with "
            f"{len(states.energies)} states. Flat bands, a low temperature or a high density can do that."
        )
    # A crystal's grids stay coarse, but their error falls smoothly, as the square of the spacing.
    return tensor + (tensor - before) / (_FINER**2 - 1) if dimensions == 3 else tensor
