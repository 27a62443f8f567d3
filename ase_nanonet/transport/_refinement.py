"""Putting an open system into a reduced basis, and refining that until it agrees with the exact solver."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._core.checks import TooLargeError
from ._evaluator import Evaluator
from ._observables.transmission import transmissions
from ._open_system import OpenSystem
from ._reduced.check import ReductionCheck, energies_to_compare
from ._reduced.reduction import LocalRange, NeedsPadding, Reduction, buffer_cells

_LARGEST_EXACT = 4000  # rows in a cell; a larger one would take minutes an energy, and is compared with a finer basis
_SCANNED_ENERGIES = 40  # across the window, to find where anything is transmitted
_FAINT = 1e-6  # A smaller T is not what a basis is chosen for. Off states get a basis of their own.
_MOSTLY_EMPTY = 0.25  # If the leads' bands fill less of the window than this, only they are scanned.
_NEAR_EDGE = 0.004  # eV
_GRADING_CELLS = 4  # of a lead, for the cells that pass from the full basis into the reduced one

# The energies in eV to compare at, or how many to choose, or a function that chooses them for a reduced system.
Energies = np.ndarray | int | Callable[[Evaluator], np.ndarray]


def reduce(
    open_system: OpenSystem, window: tuple[float, float], level: int = 0, local: list[LocalRange] | None = None
) -> Evaluator:
    """Unchecked. A defect near a lead needs some more of that lead in the region, to pass into the reduced basis."""
    if not open_system.ballistic.is_coherent or open_system.region.terms.field.any() or open_system.leads < 2:
        raise ValueError(
            "A reduced basis needs two leads or more, no dephasing and no magnetic field. Use the exact device."
        )
    if open_system.region.metal_levels:
        raise ValueError(
            "A reduced basis needs leads of a crystal, and this device has metal contacts. Use it as it is."
        )
    full = open_system.basis.full
    for padding in (0, buffer_cells(full.region, level) + _GRADING_CELLS):
        region = full.region.padded(padding) if padding else full.region
        try:
            potential = np.add(*open_system.potentials_on(region))
            return _in_basis(open_system, Reduction(full, region, window, potential, level, local))
        except NeedsPadding:
            continue
    raise ValueError(
        "The leads' cells cannot be told apart from the rest of this device, so it cannot be reduced. Leads that "
        "touch each other do that: lengthen the device's arms."
    )


def _in_basis(open_system: OpenSystem, reduction: Reduction) -> Evaluator:
    (evaluator := Evaluator(replace(open_system, basis=reduction))).system(0)
    return evaluator


def reduction_of(open_system: OpenSystem) -> Reduction:
    assert isinstance(open_system.basis, Reduction)
    return open_system.basis


def fitted(open_system: OpenSystem, reduction: Reduction | None = None) -> Evaluator:
    """In this basis, or in its own. That is made anew if the potential needs more of the leads in the region."""
    reduction = reduction or reduction_of(open_system)
    try:
        return _in_basis(open_system, reduction)
    except NeedsPadding:
        padded = reduce(open_system, reduction.window, reduction.level, reduction.local)
        anew = reduction_of(padded.open_system)
        anew.tolerance = reduction.tolerance
        return fitted(padded.open_system, anew.deeper) if reduction.for_tunnelling else padded


def _finer(reduced: Evaluator) -> Evaluator | None:
    reduction = reduction_of(reduced.open_system).finer()
    return None if reduction is None else fitted(reduced.open_system, reduction)


def from_first_lead(matrices: np.ndarray) -> np.ndarray:
    """Into all the others, from T[energy, drain, source]."""
    return matrices[:, 1:, 0].sum(axis=1)


def _transmitted(evaluator: Evaluator, energies: np.ndarray) -> np.ndarray:
    return from_first_lead(transmissions(evaluator, energies))


def exact_transmissions(reduced: Evaluator, energies: np.ndarray) -> np.ndarray | None:
    """T[energy, drain, source] in the full basis; None if that would take too long, or too much memory."""
    if reduction_of(reduced.open_system).sizes[0] <= _LARGEST_EXACT:
        with suppress(TooLargeError):
            return transmissions(Evaluator(reduced.open_system.exact), energies)
    return None


def compare(reduced: Evaluator, energies: Energies, earlier: ReductionCheck | None = None) -> ReductionCheck:
    """An `earlier` check lends its energies, and the exact solver's values there."""
    reduction = reduction_of(reduced.open_system)
    rows, size = reduction.sizes
    if earlier is not None:
        energies = earlier.energies
    elif isinstance(energies, int):
        energies = _telling_energies(reduced, energies) if energies else np.zeros(0)
    elif callable(energies):
        energies = energies(reduced)
    if not len(energies):
        return ReductionCheck(reduction.window, rows, size, energies, energies, energies, rows <= _LARGEST_EXACT)
    values = _transmitted(reduced, energies)
    if earlier is not None and earlier.is_exact:
        return replace(earlier, basis=size, reduced=values)
    if (exact := exact_transmissions(reduced, energies)) is None:
        reduced.drop_system()  # In so wide a device the matrices of two bases would crowd each other.
        other = _finer(reduced)
        reference = np.full(len(energies), np.nan) if other is None else _transmitted(other, energies)
    else:
        reference = from_first_lead(exact)
    return ReductionCheck(reduction.window, rows, size, energies, values, reference, exact is not None, _FAINT)


def _telling_energies(reduced: Evaluator, count: int) -> np.ndarray:
    system = reduced.system(0)
    span, bands = system.limits, system.leads.band_range()
    if 0 < bands[1] - bands[0] < _MOSTLY_EMPTY * (span[1] - span[0]):  # Where T is zero, any basis would pass.
        span = bands
    # The odd offset keeps the energies off any round band edge.
    grid = span[0] + np.ptp(span) * (np.arange(_SCANNED_ENERGIES) + 0.382) / _SCANNED_ENERGIES

    def is_on_edge(energy: float) -> bool:
        return bool(system.leads.band_edges(max(energy - _NEAR_EDGE, span[0]), min(energy + _NEAR_EDGE, span[1])))

    return energies_to_compare(grid, _transmitted(reduced, grid), np.array(list(map(is_on_edge, grid))), count)


def refine(reduced: Evaluator, energies: Energies, tolerance: float) -> tuple[Evaluator, ReductionCheck]:
    """The smallest basis from this one on whose relative error in T is within `tolerance`, or else the largest."""
    check = compare(reduced, energies)
    while not check.error <= tolerance and (finer := _finer(reduced)):
        reduced = finer
        check = compare(reduced, energies, check)
    return reduced, check
