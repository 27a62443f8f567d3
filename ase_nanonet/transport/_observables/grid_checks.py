"""Spectra and densities on a grid of transverse k-points, with a warning if that grid is too coarse for them."""

from functools import partial
from itertools import product

import numpy as np

from ..._core.fermi import fermi
from ..._core.text import PathLike
from .._evaluator import Evaluator, Run, Task
from .._geometry.lattice import PrincipalCell
from .._open_system import OpenSystem
from . import transmission
from .transverse_grid import COARSE, is_grid, missed_band, warn_if_grid_is_coarse, warn_of_coarse_grid

_CHECKED_ENERGIES = 6  # of a spectrum, so that the check costs little beside a long one
_ALONG_LEAD = 24  # k-points; both grids have the same, so their error cancels
_MOST_LEVELS = 2e11  # k-points times rows cubed; about a minute's work
_FEWEST_CARRIERS = 1e-5  # on an atom, which is 5e17 in a cm³ of silicon; fewer hardly show in a count of all electrons


def _checked(energies: np.ndarray) -> np.ndarray:
    """The places of a few energies, spread evenly among all."""
    order = np.argsort(energies, axis=None, kind="stable")
    return order[np.unique(np.linspace(0, len(order) - 1, _CHECKED_ENERGIES).round().astype(int))]


def transmissions(
    evaluator: Evaluator, energies: np.ndarray, eta: float, checkpoint: PathLike | None, pairs: list[tuple[int, int]]
) -> np.ndarray:
    """T[energy, drain, source]. The grid is checked for these `pairs` of source and drain."""
    open_system = evaluator.open_system
    if not (is_grid(open_system) and energies.size and pairs):
        return transmission.transmissions(evaluator, energies, eta, checkpoint)
    (sources, drains), places = np.transpose(pairs), _checked(energies)
    some, values = energies.ravel()[places], None

    def flat(matrices: np.ndarray) -> np.ndarray:
        return matrices[..., drains, sources].reshape(len(matrices), -1)

    if open_system.is_coherent:
        by_point = transmission.at_each_k(evaluator, energies, eta, checkpoint)
        result, values = np.tensordot(open_system.region.kpoints.weights, by_point, 1), flat(by_point[:, places])
    else:
        result = transmission.transmissions(evaluator, energies, eta, checkpoint)
    warn_if_grid_is_coarse(
        open_system,
        lambda other: flat(transmission.at_each_k(other, some, eta, None)),
        values,
        (some[0], some[-1]),
        has_steps=True,
        offers_auto=open_system.is_coherent,
    )
    return result


def average(
    evaluator: Evaluator, task: Task[np.ndarray], energies: np.ndarray, run: Run, *, time_reversal: bool = False
) -> np.ndarray:
    """As `Evaluator.average`. The grid is checked for the sum of each energy's values, which are not negative."""
    open_system = evaluator.open_system
    if not (is_grid(open_system) and energies.size and open_system.is_coherent):
        return evaluator.average(task, energies, run, time_reversal=time_reversal)
    kpoints, places = open_system.kpoints(time_reversal=time_reversal), _checked(energies)
    some, values = energies.ravel()[places], np.array(evaluator.map(task, energies, [k.point for k in kpoints], run))

    def sums(found: np.ndarray) -> np.ndarray:
        return found.reshape(*found.shape[:2], -1).sum(axis=2)

    def at_each_point(other: Evaluator) -> np.ndarray:
        points = list(range(len(other.open_system.region.kpoints.points)))
        return sums(np.array(other.map(task, some, points, run._replace(checkpoint=None))))

    on_grid = sums(values[:, places])[open_system.partners.place if time_reversal else slice(None)]
    warn_if_grid_is_coarse(open_system, at_each_point, on_grid, (some[0], some[-1]), offers_auto=True)
    return np.tensordot([k.total_weight for k in kpoints], values, 1)


def warn_if_carriers_are_missed(open_system: OpenSystem, mus: np.ndarray, temperature: float) -> None:
    """A density is mostly that of the filled bands, which any grid gets. So the leads' free carriers are checked."""
    if not is_grid(open_system):
        return
    region, seen = open_system.region, set()
    steps = [[0, 0.5 / count] if count > 1 else [0] for count in np.array(region.kpoints.size)[region.axes]]
    grids = region.kpoints.points[:, region.axes] + np.array(list(product(*steps)))[:, None]
    for lead, (cell, lattice) in enumerate(zip(region.principal_cells, region.lattices)):
        level, rows = mus[lead] - open_system.lead_shifts[lead], cell.matrices.rows
        kind = level, rows.size, float(cell.levels(np.zeros(1)).sum().round(8))
        if kind in seen or _ALONG_LEAD * rows.size**3 * grids[..., 0].size > _MOST_LEVELS:
            continue
        seen.add(kind)
        try:
            filled = lattice.electrons() / open_system.degeneracy
        except ValueError:  # A model that does not give its electrons has no free carriers to tell from the rest.
            return
        task = partial(_carriers, cell, filled, level, temperature)
        found = [task(k) for k in grids.reshape(-1, len(region.axes))]
        by_grid = open_system.degeneracy * np.reshape(found, (*grids.shape[:2], 2)).mean(axis=1) / len(rows.counts)
        given, finer = by_grid[0], by_grid.mean(axis=0)
        most = max(given.sum(), finer.sum())
        if abs(np.diff(finer - given)[0]) > max(COARSE * most, _FEWEST_CARRIERS) or (
            most < _FEWEST_CARRIERS and missed_band(open_system, mus[lead], mus[lead]) is not None
        ):
            reason = f"the free carriers of lead {lead} lie in a small part of the zone"
            warn_of_coarse_grid(open_system, reason, offers_auto=open_system.is_coherent)
            return


def _carriers(cell: PrincipalCell, filled: float, level: float, temperature: float, k: np.ndarray) -> np.ndarray:
    """The electrons and the holes of a cell at one transverse k, if so many of its bands are `filled` when neutral."""
    levels = np.array([cell.levels(np.append(along, k)) for along in np.arange(_ALONG_LEAD) / _ALONG_LEAD])
    surplus = fermi(levels, level, temperature).mean(axis=0) - (filled - np.arange(levels.shape[1])).clip(0, 1)
    return np.array([surplus.clip(0).sum(), (-surplus).clip(0).sum()])
