"""A surface cut through a crystal's sites: its outline, its random height, and the mending of the cut bonds."""

from typing import NamedTuple

import numpy as np
from ase import Atoms
from scipy import fft, ndimage, sparse
from scipy.sparse.csgraph import connected_components

from .._core.checks import finite_number, require_memory, suggestion, warn, whole_number
from .._core.neighbours import Bonds, find_bonds
from .._core.network import Network
from ._cuts import _SLACK

SMOOTH_ENDS = 2  # periods at each end, so that the leads fit
_HIGHEST = 3.0  # times the roughness; a rarer bump is cut off there
_SPARE = 6.0  # Å of empty sites beyond the highest bump, so that each site that may be filled has all its neighbours
_BONDED = 1.2  # times the shortest distance between two sites
_FARTHEST_BOND = 4.0  # Å
_COVARIANCES = {"gaussian": 2, "exponential": 1}  # the power of distance / correlation
_PADDING = 8  # correlation lengths past the end of the random height, which keep its two ends independent
_GRID = 16  # points of the random height in a correlation length
_FINEST = 0.25  # Å between those points; no lattice shows more
_MOST_MISS = 1.5  # the factor between the atoms' roughness and that asked of them, past which there is a warning
_MOST_LOSS = 0.07  # of a steep surface's rms height, past which there is a warning too; that loss does not average out
_GENTLE = 3.0  # times the roughness; a surface with a shorter correlation length is steep
_FEWEST_BONDS = {"gaussian": 2.5, "exponential": 6.0}  # in that length, or it is steep too: a bond decorrelates by 15%
_LOWEST = 1.0  # Å; a lower roughness seldom reaches the next layer
_THINNEST = 4.0  # times the roughness; opposite faces of a thinner structure often meet
_BYTES_PER_SITE = 1000.0


class Roughness(NamedTuple):
    """The root mean square of the height and the correlation length, in Å."""

    rms: float
    correlation: float
    covariance: str
    seed: int

    @classmethod
    def parse(cls, rms: float, correlation: float, covariance: str, seed: int) -> "Roughness":
        if not isinstance(covariance, str) or covariance not in _COVARIANCES:
            raise ValueError(f"Unknown covariance {covariance!r}. {suggestion(covariance, _COVARIANCES)}")
        rms = finite_number(rms, "The roughness", least=0)
        correlation = finite_number(correlation, "The correlation length", positive=True)
        return cls(rms, correlation, covariance, whole_number(seed, "seed", least=0))

    @property
    def reach(self) -> float:
        """How far beyond the smooth surface sites are needed, in Å."""
        return _HIGHEST * self.rms + _SPARE

    def heights(self, points: np.ndarray, length: float, around: float, surface: int) -> np.ndarray:
        """In Å, at `points` (any, 2) along and around a surface that closes after `around` Å; 0 makes it a line.

        It is filtered white noise, so each wavelength that fits has an amplitude of its own, however long the surface.
        """
        spans = np.array([length + _PADDING * self.correlation, max(around, _FINEST)])
        counts = np.ceil(spans / max(self.correlation / _GRID, _FINEST))
        require_memory(64 * counts.prod(), "That random surface", "Lengths are in Å.")
        shape = [fft.next_fast_len(int(count)) for count in counts]
        distances = np.hypot(*np.ix_(*(np.fft.fftfreq(count) * span for count, span in zip(shape, spans))))
        power = fft.fft2(np.exp(-((distances / self.correlation) ** _COVARIANCES[self.covariance]))).real.clip(0)
        noise = np.random.default_rng([self.seed, surface]).normal(size=shape)
        field = fft.ifft2(fft.fft2(noise) * np.sqrt(power / power.mean())).real
        values = ndimage.map_coordinates(field, (points / spans * shape).T, order=1, mode="grid-wrap")
        return self.rms * values.clip(-_HIGHEST, _HIGHEST)


class Outline(NamedTuple):
    """The inside of the planes `normals` (faces, 3) . r = `offsets` (faces,) in Å.

    Two faces are those of a film or a ribbon. More go anticlockwise around a wire along z.
    """

    normals: np.ndarray
    offsets: np.ndarray

    def locate(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's height above the surface in Å, and the nearest face."""
        heights = positions @ self.normals.T - self.offsets
        return heights.max(axis=1), heights.argmax(axis=1)

    def through(self, points: np.ndarray, is_curved: bool) -> "Outline":
        """With each face moved to the mean of the points nearest to it, or all alike if they stand for a curve."""
        heights, faces = self.locate(points)
        counts = np.bincount(faces, minlength=len(self.offsets))
        moves = heights.mean() if is_curved else np.bincount(faces, heights, len(counts)) / counts.clip(1)
        return Outline(self.normals, self.offsets + moves)

    def unrolled(self, positions: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, float]:
        """How far around a wire each point lies, and the whole way round, in Å."""
        normals, ends = self.normals[:, :2], np.column_stack([np.roll(self.offsets, 1), self.offsets])
        corners = np.linalg.solve(np.stack([np.roll(normals, 1, axis=0), normals], axis=1), ends[..., None])[..., 0]
        tangents = normals[:, ::-1] * [-1, 1]
        sides = ((np.roll(corners, -1, axis=0) - corners) * tangents).sum(axis=1).clip(0)
        along = ((positions[:, :2] - corners[faces]) * tangents[faces]).sum(axis=1).clip(0, sides[faces])
        return (np.cumsum(sides) - sides)[faces] + along, float(sides.sum())


def nearest_bonds(sites: Atoms, reach: float = _FARTHEST_BOND) -> Bonds:
    """By distance alone, since covalent radii would also join the metal atoms of MoS2."""
    bonds = find_bonds(sites.positions, sites.cell.array, sites.pbc, reach)
    if not 0.5 < bonds.length.min(initial=np.inf) < np.inf:
        raise ValueError(f"The nearest atoms must be from 0.5 to {_FARTHEST_BOND:g} Å apart. Check the units.")
    return bonds.select(bonds.length < _BONDED * bonds.length.min())


def mended(
    arms: Bonds, heights: np.ndarray, smooth: np.ndarray | None = None, fixed: np.ndarray | None = None
) -> np.ndarray:
    """Which sites hold atoms: those of negative height, until no site differs from most of its neighbours.

    An atom with few bonds would dangle, and the hydrogen atoms around a nearly enclosed hole would collide. Removing
    the one and filling the other alike keeps the volume. The `fixed` sites stay as they are in the `smooth` structure.
    """
    size, first, second = len(heights), arms.first, arms.second
    is_kept, ranks = heights < 0, np.abs(heights).round(6).argsort(kind="stable").argsort()
    allowed = np.bincount(first, minlength=size) / 2
    if smooth is None or fixed is None:
        smooth, fixed = is_kept, np.zeros(size, bool)
    else:  # What the smooth structure has is no fault.
        allowed, fixed = np.maximum(allowed, np.bincount(first, smooth[first] != smooth[second], size)), fixed.copy()
    for _ in range(len(first) + size):  # Each round mends a bond or fixes a site.
        is_kept = np.where(fixed, smooth, is_kept)
        is_cut = is_kept[first] != is_kept[second]
        is_wrong = np.bincount(first, is_cut, size) > allowed
        if not is_wrong.any():
            break
        if (is_wrong & fixed).any():
            fixed[second[(is_wrong & fixed)[first]]] = True
            continue
        # Of two wrong sites that face each other, the one that is nearer to the surface gives way.
        is_wrong[first[is_cut & is_wrong[second] & (ranks[second] < ranks[first])]] = False
        is_kept = is_kept ^ is_wrong
    return is_kept


def _cut_bonds(sites: Atoms, arms: Bonds, is_kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The atoms that miss a bond, once for each, and the middles of those bonds. These mark the atoms' surface."""
    cut = arms.select(is_kept[arms.first] & ~is_kept[arms.second])
    return cut.first, sites.positions[cut.first] + cut.vector / 2


def _pieces(arms: Bonds, chosen: np.ndarray, size: int) -> np.ndarray:
    links = sparse.csr_matrix((np.ones(chosen.sum()), (arms.first[chosen], arms.second[chosen])), (size, size))
    return connected_components(links, directed=False)[1]


def _in_one_piece(arms: Bonds, is_kept: np.ndarray, ends: np.ndarray, axis: int, seed: int) -> np.ndarray:
    """With no islands and no closed holes. `ends` (2, sites) marks the two smooth ends."""
    is_alike = (is_kept[arms.first] == is_kept[arms.second]) & (arms.shift[:, axis] == 0)
    labels = _pieces(arms, is_alike, len(is_kept))
    if not np.intersect1d(*(labels[end & is_kept] for end in ends)).size:
        raise ValueError(
            f"With seed {seed} the roughness cuts the structure in two. Lower it, or make the structure thicker."
        )
    return is_kept ^ ~np.isin(labels, labels[ends.any(axis=0)])


def roughened(
    period: Atoms,
    is_smooth: np.ndarray,
    outline: Outline,
    axis: int,
    length: float,
    roughness: Roughness,
    is_curved: bool = False,
) -> Atoms:
    """Bare atoms, with the rms height of their own surface as `info["roughness"]`.

    `period` has the crystal's sites out to `roughness.reach`, and `is_smooth` marks those of the smooth structure.
    """
    step = period.cell[axis, axis]
    count = round(finite_number(length, "The length", positive=True) / step)
    if count <= 2 * SMOOTH_ENDS:
        raise ValueError(f"A rough structure needs {2 * SMOOTH_ENDS + 1} periods of {step:.2f} Å. Make it longer.")
    # The mean surface is halfway along the cut bonds. On a plane of atoms, the least roughness would remove half of it.
    bonds = nearest_bonds(period)
    middles = _cut_bonds(period, Network(len(period), bonds).arms, is_smooth)[1]
    outline = outline.through(middles, is_curved)
    own_variance = outline.locate(middles)[0].var()
    is_near = outline.locate(period.positions)[0] < roughness.reach
    period, is_smooth = period[is_near], is_smooth[is_near]
    require_memory(_BYTES_PER_SITE * len(period) * count, "That structure", "Lengths are in Å.")
    sites, smooth = period.repeat(np.where(np.arange(3) == axis, count, 1)), np.tile(is_smooth, count)
    levels, faces = (np.tile(each, count) for each in outline.locate(period.positions))
    along, cells = sites.positions[:, axis], np.arange(count).repeat(len(period))

    if len(outline.offsets) > 2:
        around, perimeter = outline.unrolled(sites.positions, faces)
        heights = roughness.heights(np.column_stack([along, around]), count * step, perimeter, 0)
    else:
        width = period.cell[1, 1] * period.pbc[1]
        points = np.column_stack([along, sites.positions[:, 1] * period.pbc[1]])
        heights = np.choose(faces, [roughness.heights(points, count * step, width, face) for face in (0, 1)])
    ramp = (np.minimum(along, count * step - along) / step - SMOOTH_ENDS).clip(0, 1)
    heights *= ramp
    levels = np.where(smooth, levels.clip(None, -_SLACK), levels.clip(_SLACK))

    arms = Network(len(sites), nearest_bonds(sites, bonds.length.max() + _SLACK)).arms
    ends = np.array([cells < SMOOTH_ENDS, cells >= count - SMOOTH_ENDS])
    is_kept = mended(arms, levels - heights, smooth, ends[0] | ends[1])
    is_kept = _in_one_piece(arms, is_kept, ends, axis, roughness.seed)

    atoms, (hosts, middles) = sites[is_kept], _cut_bonds(sites, arms, is_kept)
    is_rough = ramp[hosts] >= ramp[hosts].max() - _SLACK
    found = np.sqrt(max(np.mean(outline.locate(middles[is_rough])[0] ** 2) - own_variance, 0))
    atoms.info["roughness"] = round(float(found), 6)
    thickness = (outline.offsets + np.roll(outline.offsets, len(outline.offsets) // 2)).min()
    if thickness < _THINNEST * roughness.rms:
        warn(
            f"A roughness of {roughness.rms:g} Å is over a quarter of the thickness, {thickness:.1f} Å. Opposite "
            "surfaces then meet, in holes and in necks of a few atoms. Lower it, or make the structure thicker."
        )
    # The heights that were drawn are the measure, since a short sample's own rms is a matter of chance.
    _warn_of_miss(found, float(np.sqrt(np.mean(heights[hosts[is_rough]] ** 2))), roughness, bonds.length.min())
    return atoms


def _warn_of_miss(found: float, drawn: float, roughness: Roughness, bond: float) -> None:
    """The heights are not scaled up to make good a loss. That would overstate the long waves, which scatter most."""
    shortest = max(_GENTLE * roughness.rms, _FEWEST_BONDS[roughness.covariance] * bond)
    is_steep = roughness.correlation < shortest
    if not drawn or drawn * (1 - _MOST_LOSS if is_steep else 1 / _MOST_MISS) <= found <= drawn * _MOST_MISS:
        return
    if roughness.rms < _LOWEST:
        cause = f"A lattice has only steps of whole layers, so it needs a roughness of about {_LOWEST:g} Å or more."
    elif is_steep:
        cause = (
            "A lattice has no bump narrower than a ring of atoms, so the shortest waves are lost. Give a correlation "
            f'length of {np.ceil(shortest):g} Å or more, or quote info["roughness"] as the rms height.'
        )
    else:
        cause = "A lattice has only steps of whole layers, and this sample has few. Make it longer or rougher."
    warn(f"The atoms' surface has an rms height of {found:.2f} Å, where the random surface has {drawn:.2f} Å. {cause}")
