"""How far a self-energy is from self-consistency, and which one to try next.

The residuals span many decades, and need weights that change as the loop goes. So Anderson's method is written out
here, where the mixers in `_scf` take a plain difference.
"""

import numpy as np

from .samples import SelfEnergies
from .state import State

_HISTORY = 6
_DAMPING = 0.65  # of the way from the input to the output
_FAINT_WIDTH = 0.03  # of the largest at that energy; a smaller width need not be right in itself
_LEAST_SINGULAR_VALUE = 1e-10  # relative, of the squares
_TRUSTED = 5.0  # A mixture is dropped if it goes this many times beyond both the input and the output.


class Mixer:
    """It serves one grid. If the energies `are_apart`, each is mixed by itself."""

    def __init__(self, are_apart: bool) -> None:
        self._are_apart = are_apart
        self._steps: list[tuple[SelfEnergies, SelfEnergies]] = []  # each damped output, and the whole change

    def residuals(self, state: State, output: SelfEnergies) -> np.ndarray:
        """The relative change in each bin, as a root mean square over the sites. Call it before `next_input`."""
        sites, used, bins = state.sites, state.used, state.bins
        rows = sites.on_sites(sites.identity)
        sizes = np.maximum(*(sites.on_sites(each.widths * sites.identity) / rows for each in (used, output)))
        sizes += _FAINT_WIDTH * sizes.max(axis=1, keepdims=True)
        self._weights = 1 / (sizes * np.sqrt(rows * sites.count))[:, sites.site_of_entry]
        self._probes, self._filled = state.probes[:, sites.group_of_entry], bins.filled
        # A shift matters by how near the energy is to a level, which the size of G tells.
        real, spectral = state.samples.real, state.samples.spectral[:, : state.samples.real.shape[1]]
        self._of_shifts = np.sqrt((real**2 + spectral**2 / 4).sum(axis=1, keepdims=True))
        # Where G^n was not found, only the widths were an input.
        spread = np.ptp(bins.occupations, axis=1) + 1e-6 * np.abs(bins.occupations).max(axis=1) + 1e-100
        self._of_sources = (state.samples.is_fine / spread)[:, None]
        self._latest = output, SelfEnergies(*(new - old for new, old in zip(output, used)))
        return np.linalg.norm(self._weighted(self._latest[1]), axis=1)

    def _weighted(self, change: SelfEnergies) -> np.ndarray:
        parts = [change.widths]
        if self._of_sources.any():
            parts.append((change.sources(self._filled) - self._probes * parts[0]) * self._of_sources)
        return np.hstack([*(each * self._weights for each in parts), change.shifts * self._of_shifts])

    def next_input(self, state: State, importance: np.ndarray) -> SelfEnergies:
        output, change = self._latest
        # On a level, too wide an input gives too narrow an output. Only damping stops that swing, in whichever bin.
        # It acts on the logarithm, since a width may have many decades to go.
        sites = state.sites
        old, new = (sites.on_sites(each.widths * sites.identity) for each in (state.used, output))
        factors = ((old / new) ** (1 - _DAMPING))[:, sites.site_of_entry]
        shifts = output.shifts - (1 - _DAMPING) * change.shifts
        damped = SelfEnergies(factors * output.inward, factors * output.outward, shifts)
        self._steps = [*self._steps[1 - _HISTORY :], (damped, change)]
        if len(self._steps) == 1:
            return damped
        latest = self._weighted(change)
        changes = np.stack([latest - self._weighted(each) for _, each in self._steps[:-1]], axis=1)
        products, right = changes @ changes.swapaxes(1, 2), changes @ latest[..., None]
        if not self._are_apart:
            products, right = (np.tensordot(importance, each, 1)[None] for each in (products, right))
        scales = np.sqrt(np.einsum("nii->ni", products))[..., None] + 1e-150
        weights = np.linalg.pinv(products / scales / scales.swapaxes(1, 2), _LEAST_SINGULAR_VALUE) @ (right / scales)
        weights = np.broadcast_to(weights / scales, (len(importance), *right.shape[1:]))
        mixed = SelfEnergies(
            *(
                own - sum(weights[:, n] * (own - earlier[part]) for n, (earlier, _) in enumerate(self._steps[:-1]))
                for part, own in enumerate(damped)
            )
        )
        return _kept_positive(state, mixed, damped)


def _kept_positive(state: State, mixed: SelfEnergies, output: SelfEnergies) -> SelfEnergies:
    """A site whose mixture is not to be trusted takes the plain damped `output`."""
    sites = state.sites
    new, *known = (each.widths for each in (mixed, state.used, output))
    is_wild = (new * _TRUSTED < np.minimum(*known)) | (new > _TRUSTED * np.maximum(*known))
    is_wild |= np.minimum(mixed.inward, mixed.outward) < -1e-9 * new
    is_wild = (sites.on_sites(is_wild * sites.identity) > 0)[:, sites.site_of_entry]
    return SelfEnergies(*(np.where(is_wild[:, : own.shape[1]], plain, own) for own, plain in zip(mixed, output)))
