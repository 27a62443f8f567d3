"""The electrons' linear response at many chemical potentials and temperatures, from one set of transmissions.

T is sampled until the integrals at a few of them have converged. Its interpolant then gives all the others.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from ase.units import kB
from scipy import constants
from scipy.special import expit

from ..._core.kpoints import WeightedK
from ...parallel._internal import Cost, spread
from .. import _off_states
from .._evaluator import Evaluator
from .._observables.transverse_grid import is_grid, warn_if_grid_is_coarse
from .._solvers.system import System
from .adaptive import RealAxisIntegral
from .landauer import FIRST_TAIL, LOOSE, OUTSIDE_WINDOW, WIDEST_WINDOW, Transmitted, unweighted
from .real_axis import WINDOW, real_spans, thermal_marks

_PROBE_SPACING = 2.0  # kT, which is less than the width of the thermal window
_PROBE_RATIO = 2.0  # between temperatures
_LEAST = np.exp(30 - WIDEST_WINDOW)  # of an open channel; a smaller mean T may have lost a part beyond the window


class _Rule(NamedTuple):
    """The integral of T times any thermal window is the sum over `energies` (eV) of that window times `amounts`."""

    energies: np.ndarray
    amounts: np.ndarray

    @classmethod
    def joined(cls, rules: list["_Rule"]) -> "_Rule":
        return cls(*map(np.concatenate, zip((np.zeros(0), np.zeros(0)), *rules)))

    def moments(self, mu: float, kt: float) -> tuple[float, float, float]:
        """The thermal mean of T; and the mean and the variance of (E - mu) / kT among the electrons that pass."""
        x = (self.energies - mu) / kt
        weights = self.amounts * _window(x) / kt
        if (total := weights.sum()) < _LEAST:
            return 0.0, np.nan, 0.0
        mean = weights @ x / total
        return total, mean, max(0.0, weights @ (x - mean) ** 2 / total)


def _window(x: np.ndarray) -> np.ndarray:
    """-df/dx."""
    return expit(x) * expit(-x)


def _spaced(values: np.ndarray, spacing: float) -> np.ndarray:
    """The first of the values in each step of `spacing`, and the last of all."""
    values = np.unique(values)
    return np.union1d(values[np.unique((values - values[0]) // spacing, return_index=True)[1]], values[-1:])


@dataclass(frozen=True)
class _Probes:
    """The pairs of `mus` and `kts`, in eV, whose integrals are held to the tolerance."""

    mus: np.ndarray
    kts: np.ndarray

    @classmethod
    def among(cls, mus: np.ndarray, temperatures: np.ndarray) -> "_Probes":
        kts = kB * np.exp(_spaced(np.log(temperatures), np.log(_PROBE_RATIO)))
        return cls(*np.array([(mu, kt) for kt in kts for mu in _spaced(mus, _PROBE_SPACING * kt)]).T)

    def marks(self) -> np.ndarray:
        """Those of neighbouring probes fall together, on a grid."""
        steps = [(thermal_marks(self.mus[self.kts == kt], kt / kB), _PROBE_SPACING * kt) for kt in np.unique(self.kts)]
        return np.unique(np.concatenate([np.rint(marks / step) * step for marks, step in steps]))

    def scales(self, systems: list[System]) -> np.ndarray:
        """Roughly the mean T of a perfect wire. Over it, a probe in a gap counts as much as one in a band."""
        distances = []
        for leads in (system.leads for system in systems):
            ranges = [np.add(each.cell.bands.ranges(), by)[..., None] for each, by in zip(leads.cells, leads.shifts)]
            distances.append(np.max([np.maximum(a - self.mus, self.mus - b).min(axis=0) for a, b in ranges], axis=0))
        return np.exp(-(np.min(distances, axis=0) / self.kts).clip(0, WIDEST_WINDOW))

    def weighted(self, scales: np.ndarray | float, energies: np.ndarray, transmissions: np.ndarray) -> np.ndarray:
        """T times each probe's window, and then times that and the square of (E - mu) / kT."""
        x = (energies[:, None] - self.mus) / self.kts
        weights = transmissions[:, 1, :1] * _window(x) / (self.kts * scales)
        return np.hstack([weights, weights * x**2])

    def means(self, rule: _Rule) -> np.ndarray:
        return np.array([rule.moments(mu, kt)[0] for mu, kt in zip(self.mus, self.kts)])

    def ends(self, windows: np.ndarray | float) -> tuple[float, float]:
        return (self.mus - windows * self.kts).min(), (self.mus + windows * self.kts).max()


def thermoelectric_map(evaluator: Evaluator, mus: np.ndarray, temperatures: np.ndarray, tolerance: float) -> np.ndarray:
    """The conductance (S), the Seebeck coefficient (V/K) and the thermal conductance (W/K) between two leads.

    The shape is (3, temperatures, mus). Where nothing is transmitted the Seebeck coefficient is NaN.
    """
    probes, open_system = _Probes.among(mus, temperatures), evaluator.open_system
    open_system.require_fixed_kpoints("A map of the thermoelectric response")
    rules = _rules(evaluator, probes, tolerance)
    if open_system.is_reduced:
        # The probe that is furthest under a barrier asks most of the basis.
        shares = probes.means(_Rule.joined(rules)) / probes.scales([evaluator.system(0)])
        deepest = [np.where(shares > 0, shares, np.inf).argmin()]
        integrand = partial(_Probes(probes.mus[deepest], probes.kts[deepest]).weighted, 1.0)
        if (trusted := _off_states.for_integral(evaluator, -np.inf, np.inf, integrand)) is not evaluator:
            rules = _rules(trusted, probes, tolerance)
        _require_within_window(evaluator, probes, probes.means(_Rule.joined(rules)))
    if is_grid(open_system):
        values = _at_each_point(evaluator, probes, rules) if open_system.is_coherent else None
        warn_if_grid_is_coarse(
            open_system,
            lambda other: _at_each_point(other, probes, _rules(other, probes, LOOSE)),
            values,
            probes.ends(WINDOW),
        )
    rule, kts = _Rule.joined(rules), kB * temperatures
    totals, means, variances = np.array([[rule.moments(mu, kt) for mu in mus] for kt in kts]).transpose(2, 0, 1)
    conductances = open_system.degeneracy * constants.e**2 / constants.h * totals
    return np.array([conductances, -kB * means, conductances * kB * kts[:, None] * variances])


def _at_each_point(evaluator: Evaluator, probes: _Probes, rules: list[_Rule]) -> np.ndarray:
    return unweighted(evaluator, np.array([probes.means(rule) for rule in rules]))


def _rules(evaluator: Evaluator, probes: _Probes, tolerance: float) -> list[_Rule]:
    """One for each k-point, with its weight. A self-energy mixes the k-points, and they then share one."""
    open_system, find = evaluator.open_system, partial(_rule, evaluator, probes, tolerance)
    groups = [[k] for k in open_system.kpoints()] if open_system.is_coherent else [open_system.kpoints()]
    if len(groups) == 1 or evaluator.journal:  # Only the first process writes a checkpoint.
        return [find(group) for group in groups]
    return spread(find, groups, label="k-points", cost=Cost(100 * open_system.region.plan.seconds))


def _rule(evaluator: Evaluator, probes: _Probes, tolerance: float, kpoints: list[WeightedK]) -> _Rule:
    systems, is_loose = [evaluator.system(k.point) for k in kpoints], tolerance >= LOOSE
    scales = probes.scales(systems)
    integrand = Transmitted(evaluator, kpoints, probes.marks(), partial(probes.weighted, scales), is_loose)
    integral = RealAxisIntegral(integrand, tolerance, 0.0)
    if_all_open = sum(k.total_weight for k in kpoints) * max(1, systems[0].leads.rank)
    windows = np.full(len(scales), FIRST_TAIL - np.log(tolerance))
    ranges = [probes.ends(windows)]
    # Even a loose integral is cut at each band edge, or the search for levels could take one for a resonance.
    while True:  # The windows grow by a factor each time, and have a cap.
        spans = [span for ends in ranges for span in real_spans(systems, *ends)]
        means = integral.extend(spans)[: len(scales)] * scales
        # In a gap or under a barrier the tails carry it all, so go out until the rest cannot matter.
        needed = np.log(if_all_open) - np.log(tolerance * np.abs(means) + 1e-300)
        needed = np.minimum(needed + 2 * np.log(needed.clip(1)), WIDEST_WINDOW)
        if (windows >= needed).all():
            return _Rule.joined([_Rule(energies, values[:, 0, 0]) for energies, values in integral.rules()])
        inner, windows = probes.ends(windows), np.maximum(windows, np.minimum(needed + 1, 1.5 * windows))
        outer = probes.ends(windows)
        ranges = [(outer[0], inner[0]), (inner[1], outer[1])]


def _require_within_window(evaluator: Evaluator, probes: _Probes, means: np.ndarray) -> None:
    """A reduced basis knows nothing of the energies outside its window."""
    outside = np.zeros(len(means))
    for k in evaluator.open_system.kpoints():
        system = evaluator.system(k.point)
        for end, limit, sign in zip(system.known, system.limits, (-1, 1)):
            channels = max(1, *system.leads.open_channels(limit))
            outside += k.total_weight * channels * expit(sign * (probes.mus - end) / probes.kts)
    if (is_beyond := outside > OUTSIDE_WINDOW * means + _LEAST).any():
        mu, kt = probes.mus[is_beyond][-1], probes.kts[is_beyond][-1]
        raise evaluator.system(0).refusal(f"Too much of the thermal window at {mu:.4g} eV and {kt / kB:.4g} K is")
