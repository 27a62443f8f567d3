"""The mean of any result over random samples, with its error."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import warn
from .._core.text import PathLike
from ..parallel._internal import run_samples, sample_seeds

# Of samples that share in a mean, as (sum |x|)² / sum x². With fewer, rare samples rule it, and most were not drawn.
_FEWEST_THAT_COUNT = 5
_LEAST_SHARE = 0.25  # of all the samples; a small set whose samples all count has an honest error
_ROUNDING = 1e-12  # of the largest number in a result


@dataclass(frozen=True, eq=False, repr=False)
class Average:
    """What `average` gives: the samples, and their statistics in the shape of one sample.

    Attributes:
        values: Shape (samples, ...).
        seeds: What the function was given for each sample, so that one can be looked at again.

    Example:
        >>> result = Average(np.array([1.0, 4.0]), np.array([0, 1]))
        >>> result, round(float(result.typical), 6)
        (<Average of 2 samples, 2.5 ± 1.5>, 2.0)
    """

    values: np.ndarray
    seeds: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        """The arithmetic mean."""
        return self.values.mean(axis=0)

    @property
    def std(self) -> np.ndarray:
        """The standard deviation from sample to sample."""
        return self.values.std(axis=0, ddof=1)

    @property
    def error(self) -> np.ndarray:
        """The standard error of the mean."""
        return self.std / np.sqrt(len(self.values))

    @property
    def typical(self) -> np.ndarray:
        """The geometric mean, which describes a localised sample. It is 0 where a sample is, and NaN for one below."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.exp(np.log(self.values).mean(axis=0))

    @property
    def typical_error(self) -> np.ndarray:
        """The standard error of the geometric mean. It is NaN unless all the samples are positive."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.typical * Average(np.log(self.values), self.seeds).error

    def __repr__(self) -> str:
        summary = f"{self.mean:.4g} ± {self.error:.2g}" if self.values.ndim == 1 else f"shape {self.values.shape[1:]}"
        return f"<Average of {len(self.values)} samples, {summary}>"


def _with_seed(function: Callable[[int], ArrayLike], seeds: list[int], index: int) -> ArrayLike:
    return function(seeds[index])


def require_function(function: object, form: str) -> None:
    if not callable(function):
        raise TypeError(f"Give a function {form} that makes one random sample, not a {type(function).__name__}.")


def warn_if_all_alike(values: np.ndarray) -> None:
    if values.any() and (values == values[0]).all():
        warn("All the samples are the same, so their error is 0. Pass the seed on to whatever is random.")


def average(
    function: Callable[[int], ArrayLike], samples: int, *, seed: int = 0, checkpoint: PathLike | None = None
) -> Average:
    """Average any result over random samples, on all cores or MPI ranks. The numbers do not depend on how many.

    Args:
        function: Takes a seed, draws all its random numbers from that, and gives a real number or array.
        samples: How many. More samples begin with the same ones.
        seed: From which the samples' seeds are drawn.
        checkpoint: A file that keeps the finished samples. The same call resumes from it, also with more samples.

    Returns:
        The samples, with their mean and its error.

    Example:
        >>> from ase_nanonet.build import anderson_potential
        >>> cell = ase.build.nanotube(5, 5)
        >>> clean = Device(cell.repeat((1, 1, 20)), cell)
        >>> def transmission(seed):
        ...     potential = anderson_potential(clean.atoms, 2.0, margin=2, seed=seed)
        ...     return clean.with_potential(potential).transmission([0.3, 0.5])
        >>> average(transmission, samples=10).error.shape
        (2,)
    """
    require_function(function, "of a seed")
    seeds = sample_seeds(seed, samples)[:, 0]
    task = partial(_with_seed, function, seeds.tolist())
    values = run_samples(task, seeds.tolist(), checkpoint, ["average", int(seeds[0])])
    warn_if_all_alike(values)
    _warn_of_rare_samples(values)
    return Average(values, seeds)


def _warn_of_rare_samples(values: np.ndarray) -> None:
    sizes = np.abs(values).reshape(len(values), -1)
    largest = sizes.max(axis=0)
    is_real = largest > _ROUNDING * largest.max(initial=0)
    sizes = sizes[:, is_real] / largest[is_real]
    fewest = (sizes.sum(axis=0) ** 2 / (sizes**2).sum(axis=0)).min(initial=np.inf)
    if fewest < min(_FEWEST_THAT_COUNT, _LEAST_SHARE * len(values)):
        warn(
            f"A mean rests on about {fewest:.0f} of the {len(values)} samples, as it does where they are localised, so "
            "its error is too small. Take more samples, or average the logarithm, as `typical` does."
        )
