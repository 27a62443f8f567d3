"""The mean free path and the localisation length, from how random samples' transmission falls with their length."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from .._core.checks import finite_array, require_memory, warn
from .._core.text import PathLike
from ..parallel._internal import run_samples, sample_seeds
from ._averages import Average, require_function, warn_if_all_alike
from ._device import Device, open_system_of

_CLOSED = 1e-6  # channels; a lead with fewer has a gap there
_OPPOSITE = -0.99  # the cosine between two leads that lie on one line
_SAME_CHANNELS = 0.1  # relative; a sum over k that refines itself may differ by this from sample to sample
_MOST_INTERFERENCE = 0.1  # of the resistance; past this a length is too near to localisation for Ohm's law
_LOCALISED = -2.0  # the mean of ln T; below it a sample is about as long as its localisation length, or longer
_SIGNIFICANT = 3.0  # standard errors by which a slope must differ from 0
_BY_CHANCE = 0.002  # how often points on a straight line may be called curved
_FEWEST_SAMPLES = 10  # With fewer, an error is itself uncertain by over a quarter.
_ROUNDING = 1e-9  # in a resistance or a logarithm, which is all that a clean wire shows


class Estimate(NamedTuple):
    """A length and its standard error. Both are NaN where the samples do not determine it.

    Attributes:
        value: In Å, shaped like the energies.
        error: In Å, in the same shape.

    Example:
        >>> value, error = Estimate(np.array(120.0), np.array(8.0))
    """

    value: np.ndarray
    error: np.ndarray


class _Line(NamedTuple):
    """The inverse of a slope in Å, its error, and what the user must be told of it."""

    length: float = np.nan
    error: float = np.nan
    doubt: str = ""


def _fit(lengths: np.ndarray, values: np.ndarray, errors: np.ndarray, bias: np.ndarray) -> _Line:
    """The intercept is free, since the clean ends and the contacts add the same at each length.

    The points weigh alike. Their errors come from the same skewed samples, so weights from those would bias the slope.
    """
    offsets, errors = lengths - lengths.mean(), errors.clip(_ROUNDING)
    weights = offsets / (offsets @ offsets)
    slope, error = weights @ values, float(np.linalg.norm(weights * errors))
    if slope < _SIGNIFICANT * error:
        return _Line(
            doubt="is not determined: the change with length is within its noise. Take more samples, or lengths that "
            "differ more."
        )
    design = np.column_stack([np.ones(len(lengths)), offsets]) / errors[:, None]
    straight = (values - bias) / errors
    misfit = np.sum((design @ np.linalg.lstsq(design, straight, rcond=None)[0] - straight) ** 2)
    doubt = ""
    if len(lengths) > 2 and misfit > chdtri(len(lengths) - 2, _BY_CHANCE):
        error *= np.sqrt(misfit / (len(lengths) - 2))
        doubt = (
            "depends on the lengths: their points lie on no straight line, so its error was widened. The channels may "
            "scatter very differently, or the shortest samples be mostly ends. Look at the points."
        )
    return _Line(1 / slope, np.hypot(error, weights @ bias) / slope**2, doubt)


@dataclass(frozen=True, eq=False, repr=False)
class LengthScaling:
    """What `length_scaling` gives.

    Attributes:
        lengths: From lead to lead, in Å, rising; shape (lengths,).
        energies: In eV.
        channels: The open channels of lead 0, which is the T of a perfect device; shaped like the energies.
        transmission: An `Average` of T, whose mean has the shape (lengths, energies).
        spins: 2 if the channels count both spins, and 1 if they are per spin.
        is_coherent: False if the devices have dephasing.
        is_periodic: Whether they repeat across the transport direction.

    Example:
        >>> lengths, noise = np.array([10.0, 20, 40]), np.random.default_rng(0).normal(1, 0.001, (20, 3))
        >>> ohmic = Average(100 / (1 + lengths / 50) * noise, np.zeros((20, 3), int))
        >>> round(float(LengthScaling(lengths, np.array(0.0), np.array(100.0), ohmic).mean_free_path().value))
        50
    """

    lengths: np.ndarray
    energies: np.ndarray
    channels: np.ndarray
    transmission: Average
    spins: int = 1
    is_coherent: bool = True
    is_periodic: bool = False

    def mean_free_path(self) -> Estimate:
        """Fit Ohm's law, N / <T> = 1 + L / l, to the lengths that are well short of localisation.

        Returns:
            The mean free path for backscattering, l, in Å. Its error includes what interference may add.
        """
        return self._at_each_energy("mean free path", self._ohmic)

    def localisation_length(self) -> Estimate:
        """Fit <ln T> = c - 2 L / xi to the lengths at which <ln T> is below -2.

        Returns:
            xi in Å, over which the wave's amplitude falls by e.
        """
        if not self.is_coherent:
            raise ValueError("Dephasing destroys localisation. Make the devices without it.")
        if self.is_periodic:
            warn(
                "These devices repeat across the transport direction, so this localisation length is that of one "
                "period, and grows with its width. It is not the sheet's."
            )
        return self._at_each_energy("localisation length", self._localised)

    def _ohmic(self, samples: Average, channels: float) -> _Line:
        mean = samples.mean.clip(_ROUNDING)
        resistance = channels / mean - 1
        # Weak localisation takes (s / (1 + s))³ / 3 from each spin's T, where s is this resistance.
        share = self.is_coherent * self.spins * resistance**2 / (3 * channels * (1 + resistance))
        used = np.logical_and.accumulate((share < _MOST_INTERFERENCE) & (mean > _ROUNDING))
        if used.sum() < 2:
            first = used.sum()
            return _Line(
                doubt=f"is not determined: it needs two lengths that obey Ohm's law, but T has fallen from "
                f"{channels:.3g} to {mean[first]:.3g} at {self.lengths[first]:.0f} Å, where localisation sets in. Add "
                "shorter lengths."
            )
        errors = channels * samples.error / mean**2
        return _fit(self.lengths[used], resistance[used], errors[used], (share * resistance)[used])

    def _localised(self, samples: Average, channels: float) -> _Line:
        is_positive = (samples.values > 0).all(axis=0)
        logarithms = Average(np.log(np.where(is_positive, samples.values, 1) / self.spins), samples.seeds)
        used = is_positive & (logarithms.mean < _LOCALISED)
        if used.sum() < 2:
            way_out = "Add longer lengths." if is_positive.all() else "Some samples transmit nothing: add shorter ones."
            return _Line(
                doubt=f"is not determined: it needs two lengths at which the typical T is below "
                f"{self.spins * np.exp(_LOCALISED):.2f}, and there are {used.sum()}. {way_out}"
            )
        return _fit(self.lengths[used], -logarithms.mean[used] / 2, logarithms.error[used] / 2, np.zeros(used.sum()))

    def _at_each_energy(self, name: str, fit: Callable[[Average, float], _Line]) -> Estimate:
        values, seeds = self.transmission.values, self.transmission.seeds
        values = values.reshape(*values.shape[:2], -1)
        closed = _Line(doubt="is not determined: the lead has no open channel there.")
        lines = [
            fit(Average(values[..., index], seeds), channels) if channels > _CLOSED else closed
            for index, channels in enumerate(self.channels.ravel().tolist())
        ]
        kinds: dict[str, list[int]] = {}
        for index, line in enumerate(lines):
            if line.doubt:
                kinds.setdefault(line.doubt[:40], []).append(index)
        for first, *others in kinds.values():
            more = f", and at {len(others)} more of the energies," if others else ""
            warn(f"The {name} at {self.energies.flat[first]:.4g} eV{more} {lines[first].doubt}")
        if len(values) < _FEWEST_SAMPLES:
            warn(f"The error of a {name} from {len(values)} samples is a guess. Take {_FEWEST_SAMPLES} or more.")
        table = np.array([line[:2] for line in lines]).T.reshape(2, *self.energies.shape)
        return Estimate(table[0], table[1])

    def __repr__(self) -> str:
        return (
            f"<LengthScaling of {len(self.transmission.values)} samples at {len(self.lengths)} lengths, "
            f"{self.lengths[0]:.0f} to {self.lengths[-1]:.0f} Å>"
        )


def _length_of(device: Device) -> float:
    """In Å, between the leads' first cells. It is normal to any periods across the device."""
    left, right, further = (device.lead_atoms(*each).positions.mean(axis=0) for each in ((0, 1), (1, 1), (1, 2)))
    period = 2 * (further - right)
    return float((right - left - period) @ open_system_of(device).region.lattices[1].normal)


def _measure(
    make_device: Callable[[float, int], Device], cases: list[tuple[float, int]], energies: np.ndarray, index: int
) -> np.ndarray:
    """The length, the spins, whether it is coherent and periodic, and T and the channels at each energy."""
    if not isinstance(device := make_device(*cases[index]), Device):
        raise TypeError(f"The function must give a Device, not a {type(device).__name__}.")
    system = open_system_of(device)
    normals = [lattice.normal for lattice in system.region.lattices]
    if len(normals) != 2 or normals[0] @ normals[1] > _OPPOSITE:
        raise ValueError("A length needs a device with two opposite leads. `average` takes any other.")
    matrices = device.transmission_matrix(energies)
    facts = [_length_of(device), system.region.rows.spins, system.is_coherent, len(system.region.axes) > 0]
    return np.concatenate([facts, matrices[:, 1, 0], matrices[:, :, 0].sum(axis=1)])


def length_scaling(
    make_device: Callable[[float, int], Device],
    lengths: Sequence[float],
    energies: ArrayLike,
    samples: int,
    *,
    seed: int = 0,
    checkpoint: PathLike | None = None,
) -> LengthScaling:
    """Average the transmission over random devices of several lengths, on all cores or MPI ranks.

    Args:
        make_device: Takes a length and a seed, and gives a Device with two opposite leads.
        lengths: Two or more, rising, in whatever unit the function takes. The fits use the devices' own lengths in Å.
        energies: In eV, of any shape.
        samples: How many at each length. No two share a seed, and more samples begin with the same ones.
        seed: From which the samples' seeds are drawn.
        checkpoint: A file that keeps the finished samples. The same call resumes from it, also with more samples.

    Returns:
        The transmissions, from which come the mean free path and the localisation length.

    Example:
        >>> from ase_nanonet.build import anderson_potential
        >>> cell = ase.build.nanotube(3, 3)
        >>> def make_device(cells, seed):
        ...     atoms = cell.repeat((1, 1, cells))
        ...     return Device(atoms, cell, "carbon_pi", potential=anderson_potential(atoms, 1.0, margin=2, seed=seed))
        >>> length_scaling(make_device, [10, 40], 0.3, samples=3)
        <LengthScaling of 3 samples at 2 lengths, 25 to 98 Å>
    """
    require_function(make_device, "of a length and a seed")
    given, grid = finite_array(lengths, "The lengths"), finite_array(energies, "The energies")
    if given.ndim != 1 or len(given) < 2 or given[0] <= 0 or (np.diff(given) <= 0).any():
        raise ValueError(f"The lengths must be two or more positive numbers that rise, not {lengths!r}.")
    if not grid.size:
        raise ValueError("Give one energy or more.")
    seeds = sample_seeds(seed, samples, len(given))
    require_memory(48.0 * seeds.size * grid.size, "The samples' transmissions", "Ask for fewer energies at a time.")
    cases = list(zip(np.asarray(lengths).tolist() * len(seeds), seeds.ravel().tolist()))
    task, question = partial(_measure, make_device, cases, grid.ravel()), ["lengths", cases[0][1], given, grid.ravel()]
    table = run_samples(task, seeds.ravel().tolist(), checkpoint, question).reshape(*seeds.shape, -1)
    facts, values, channels = np.split(table, [4, 4 + grid.size], axis=2)
    measured, mean = facts[..., 0].mean(axis=0), channels.mean(axis=(0, 1))
    if (np.diff(measured) < _CLOSED).any():
        raise ValueError(
            f"The devices are {measured.round(1).tolist()} Å long, which does not rise with the lengths. Pass the "
            "length on to the builder, and let the lengths differ by a period or more."
        )
    if (np.abs(channels - mean) > _SAME_CHANNELS * mean + _CLOSED).any():
        raise ValueError("The leads' open channels differ from sample to sample. Give all devices the same leads.")
    warn_if_all_alike(values)
    transmission = Average(values.reshape(*seeds.shape, *grid.shape), seeds)
    spins, is_coherent, is_periodic = int(facts[0, 0, 1]), bool(facts[..., 2].all()), bool(facts[0, 0, 3])
    return LengthScaling(measured, grid, mean.reshape(grid.shape), transmission, spins, is_coherent, is_periodic)
