"""Whether a grid of transverse k-points is fine enough for the result that was summed over it.

Where the result changes sharply from one point to the next, it is solved again halfway between them. That tells what
a grid twice as fine would give, from a few of its points.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import minimize

from ..._core.checks import TooLargeError, holding_warnings, warn
from ..._core.kpoints import equally_weighted
from ..._core.wording import advice
from .._evaluator import Evaluator
from .._geometry.region import Region
from .._open_system import OpenSystem

COARSE = 0.08  # the relative change on doubling the grid, from which on the user is told
_SMALL_PART = 0.25  # of the largest of several results; a smaller one is measured against this
_FEWEST_PROBES, _PROBED_SHARE = 12, 0.15  # of the grid's points, so that the check costs a small part of the result
_SHARP, _HALVINGS = 3, 2  # A half that rises this many times more than the other holds a step, and is halved again.
_ANGLES = 6  # along a lead, from which the search for a band starts
_MOST_STEPS = 150  # of that search
_INSIDE_BAND = 1e-3  # eV

# The result at each k-point of a coherent system, unweighted; shape (k-points, results). It may be rough.
AtEachPoint = Callable[[Evaluator], np.ndarray]


def is_grid(open_system: OpenSystem) -> bool:
    """Whether the user asked for a grid across the device. A list of points, or one alone, is taken as meant."""
    size = open_system.region.kpoints.size
    return size is not None and any(size[axis] > 1 for axis in open_system.region.axes)


def warn_if_grid_is_coarse(
    open_system: OpenSystem,
    solve: AtEachPoint,
    values: np.ndarray | None,
    energies: tuple[float, float],
    *,
    has_steps: bool = False,
    offers_auto: bool = False,
    reason: str = "only a small part of the zone carries it",
) -> None:
    """`values` are what `solve` gives on the grid, if that is known. The result comes from between `energies` (eV).

    One that is taken at single energies `has_steps`, where a channel opens. The warning gives the `reason`.
    """
    region, size = open_system.region, open_system.region.kpoints.size
    assert size is not None

    def at(points: np.ndarray) -> np.ndarray:
        return solve(Evaluator(replace(open_system, scattering=None).at_kpoints(equally_weighted(points, False))))

    is_coarse = False
    # The user has not asked for these points, so what is amiss at them is no news.
    with holding_warnings(), suppress(TooLargeError):
        values = at(region.kpoints.points) if values is None else values
        if values.any():
            is_coarse = _change_on_doubling(region, values.reshape(*size, -1), at, has_steps) > COARSE
        elif (point := missed_band(open_system, *energies)) is not None:
            is_coarse = bool(at(point[None]).any())
    if is_coarse:
        warn_of_coarse_grid(open_system, reason, offers_auto=offers_auto)


def warn_of_coarse_grid(open_system: OpenSystem, reason: str, *, offers_auto: bool) -> None:
    size = open_system.region.kpoints.size
    assert size is not None
    finer = [4 * count if count > 1 else 1 for count in size]
    option = advice(f"kpts={tuple(finer)}", f"--kpts {' '.join(map(str, finer))}")
    automatic = ", or give " + advice("kpts='auto'", "--auto-kpts") if offers_auto else ""
    warn(
        f"The grid of kpts {size} is too coarse for this result, which changes by over {COARSE:.0%} with more "
        f"k-points: {reason}. Raise them until it settles, starting from {option}{automatic}."
    )


def _change_on_doubling(
    region: Region, values: np.ndarray, at: Callable[[np.ndarray], np.ndarray], has_steps: bool
) -> float:
    """Relative, and the largest of the results. `values` has the shape of the grid, and one more axis."""
    size, count = values.shape[:3], len(region.kpoints.points)
    totals = np.abs(values.reshape(count, -1).sum(axis=0))
    scales = np.maximum(totals, _SMALL_PART * totals.max()) + 1e-300
    change = np.zeros(len(scales))
    for axis in (axis for axis in region.axes if size[axis] > 1):
        behind, before, first, second, after = (
            np.roll(values, -step, axis).reshape(count, -1) / scales for step in range(-2, 3)
        )
        # A cubic through four points sums to just what the grid does, so only what it misses changes the result.
        cubic = (9 * (first + second) - before - after) / 16
        fourth = np.abs(behind - 4 * before + 6 * first - 4 * second + after).max(axis=1)
        roughness = (fourth + np.roll(fourth.reshape(size), -1, axis).ravel()) / 32
        if size[axis] == 2:  # Symmetry makes the two alike, whatever lies between them.
            roughness += np.abs(first).max(axis=1)
        falling = np.sort(roughness)[::-1]
        needed = int(np.count_nonzero(np.cumsum(falling[::-1]) > COARSE / 4))
        if most := min(needed, max(_FEWEST_PROBES, int(_PROBED_SHARE * count))):
            probed = roughness >= falling[most - 1] * (1 - 1e-6)  # with any that symmetry makes as rough
            starts, step = region.kpoints.points[probed], np.eye(3)[axis] / size[axis]
            halfway = at(starts + step / 2) / scales
            change += (halfway - cubic[probed]).sum(axis=0) / 2
            if has_steps:
                values_on_interval = np.array([first[probed], halfway, second[probed]])
                change += _change_at_steps(starts, step, values_on_interval, lambda points: at(points) / scales)
    return float(np.abs(change).max())


def _change_at_steps(
    starts: np.ndarray, step: np.ndarray, values: np.ndarray, at: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """What closing in on the steps adds, since a grid and its double may put a step equally far off by chance.

    `values` (3, intervals, results) are at the start, the middle and the end of each interval of length `step`.
    """
    change = np.zeros(values.shape[2])
    for halving in range(2, 2 + _HALVINGS):
        lower, upper = np.abs(np.diff(values, axis=0)).max(axis=2)
        step, is_upper = step / 2, upper > lower
        kept = np.maximum(lower, upper) > np.maximum(_SHARP * np.minimum(lower, upper), COARSE / 8)
        if not kept.any():
            break
        starts = (starts + is_upper[:, None] * step)[kept]
        low, high = np.where(is_upper[:, None], values[1:], values[:2])[:, kept]
        values = np.array([low, at(starts + step / 2), high])
        change += (values[1] - (low + high) / 2).sum(axis=0) / 2**halving
    return change


def missed_band(open_system: OpenSystem, low: float, high: float) -> np.ndarray | None:
    """A k-point off the grid at which a lead that has no band from `low` to `high` (eV) on the grid has one."""
    region = open_system.region
    on_grid = region.kpoints.points[open_system.partners.computed][:, region.axes]
    starts = np.array([[angle, *k] for angle, k in product(np.arange(_ANGLES) / _ANGLES, on_grid)])
    for cell, shift in zip(region.principal_cells, open_system.lead_shifts):
        levels = np.array([cell.levels(k) for k in starts]) + shift
        below = int(np.count_nonzero(levels[0] < low))
        if (np.count_nonzero(levels < low, axis=1) != below).any() or (levels[:, below : below + 1] < high).any():
            continue
        # How far each of the two bands beside the energies stays away from them
        sides = [(below, 1, high)] * (below < levels.shape[1]) + [(below - 1, -1, low)] * (below > 0)
        band, sign, end = min(sides, key=lambda side: (side[1] * (levels[:, side[0]] - side[2])).min())
        start = starts[(sign * levels[:, band]).argmin()]
        found = minimize(
            lambda k, cell=cell, band=band, sign=sign: sign * cell.levels(k)[band],
            start,
            method="Nelder-Mead",
            options={
                "maxfev": _MOST_STEPS,
                "initial_simplex": start + 0.05 * np.eye(len(start) + 1, len(start), -1),
                "xatol": 1e-3,
                "fatol": _INSIDE_BAND,
            },
        )
        if found.fun + sign * (shift - end) < -_INSIDE_BAND:
            return np.eye(3)[region.axes].T @ found.x[1:]
        return None
    return None
