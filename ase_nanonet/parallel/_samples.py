"""A user's function of a seed, over many seeds: on cores and ranks, with a checkpoint, and each warning given once.

A function cannot be hashed, since it may read anything. So it is known by what it gives: some samples are done again.
"""

import re
from collections.abc import Callable

import numpy as np

from .._core.checks import MOST_POINTS, holding_warnings, require_at_most, warn, whole_number
from .._core.text import PathLike
from . import _mpi
from ._checkpoint import Checkpoint, checkpoint_at
from ._cores import one_blas_thread
from ._pool import inside_task
from ._spread import Cost, spread

_COST = Cost(0.125)  # A sample may take hours, so the workers start without waiting for the first one's time.
_SAME = 1e-6  # relative; how well a sample must repeat
_NOISE = 1e-10  # of a sample's largest number; less is rounding
_KIND = 40  # characters at the start of a warning, numbers aside, which tell it from others

Sample = tuple[int, np.ndarray, list[Warning | str]]


def sample_seeds(seed: int, samples: int, each: int = 1) -> np.ndarray:
    """Shape (samples, each). More samples keep the earlier seeds, and another `seed` gives unrelated ones."""
    seed, samples = whole_number(seed, "seed", least=0), whole_number(samples, "The number of samples", least=2)
    require_at_most(samples * each, MOST_POINTS, "samples", "Ask for fewer.")
    return np.random.SeedSequence(seed).generate_state(samples * each).astype(np.int64).reshape(samples, each)


class _Task:
    """MPI ranks compare the `identity`."""

    def __init__(self, function: Callable[[int], object], seeds: list[int]) -> None:
        self._function, self._seeds = function, seeds
        self.identity: object = seeds

    def __call__(self, index: int) -> Sample:
        token = inside_task.set(True)  # So a sample runs in the same way in this process as in a worker.
        try:
            with holding_warnings() as messages:
                return index, _numbers(self._function(index)), messages
        except Exception as error:
            vars(error).setdefault("__notes__", []).append(f"That was the sample with seed {self._seeds[index]}.")
            raise
        finally:
            inside_task.reset(token)


def _numbers(result: object) -> np.ndarray:
    if (values := np.asarray(result)).dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise ValueError(f"A sample must give finite real numbers, but one gave {repr(result)[:200]}.")
    return values.astype(float)


def _is_same(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and np.allclose(one, other, _SAME, _NOISE * np.abs(one).max(initial=0))


class _Finished:
    """A checkpoint's samples, read once. It may hold more than are asked for now."""

    def __init__(self, checkpoint: Checkpoint, count: int) -> None:
        self.add = checkpoint.add
        self.done = {index: values for index, values in _mpi.on_first_rank(checkpoint.resume).items() if index < count}

    def resume(self) -> dict[int, np.ndarray]:
        return dict(self.done)

    def telling(self) -> list[int]:
        """The smallest, the middle and the largest sample, which are unlikely all to stay as they are."""
        order = sorted(self.done, key=lambda index: (np.abs(self.done[index]).sum(), index))
        return sorted({*order[:1], *order[len(order) // 2 :][:1], *order[-1:]})


def run_samples(
    function: Callable[[int], object], seeds: list[int], checkpoint: PathLike | None, question: object
) -> np.ndarray:
    """`function(index)` for each of the seeds, stacked. A checkpoint stores a hash of the plain data `question`."""
    task, heard = _Task(function, seeds), dict[int, list[Warning | str]]()

    def finish(sample: Sample) -> np.ndarray:
        heard[sample[0]] = sample[2]
        return sample[1]

    if _mpi.size() > 1 and not inside_task.get():
        with one_blas_thread():
            ours, *others = _mpi.gather_everywhere(task(0)[1])
        if not all(_is_same(ours, each) for each in others):
            raise ValueError(
                "The MPI ranks get different numbers from one seed, so they cannot share the samples. Draw every "
                "random number from the seed that the function is given."
            )
    finished = None
    if not inside_task.get() and (file := checkpoint_at(checkpoint, "samples", question)) is not None:
        finished = _Finished(file, len(seeds))
        again = spread(task, finished.telling(), label="checking", cost=_COST, finish=finish, batched=True)
        if not all(_is_same(finished.done[index], values) for index, values in zip(finished.telling(), again)):
            raise ValueError(
                f"{checkpoint} holds samples that this function does not give again: its input has changed, or it "
                "has random numbers that are not from its seed. It is untouched: choose another path, or delete it."
            )
    results = spread(task, range(len(seeds)), label="samples", cost=_COST, checkpoint=finished, finish=finish)
    _warn_once(heard, seeds)
    if len(shapes := sorted({each.shape for each in results})) > 1:
        raise ValueError(f"All samples must have one shape, but there are {shapes[0]} and {shapes[-1]}.")
    return np.array(results)


def _warn_once(heard: dict[int, list[Warning | str]], seeds: list[int]) -> None:
    kinds: dict[str, dict[int, Warning | str]] = {}
    for index in sorted(heard):
        for message in heard[index]:
            kinds.setdefault(re.sub(r"[-+.,\d]", "", str(message))[:_KIND], {}).setdefault(index, message)
    for found in kinds.values():
        index, message = next(iter(found.items()))
        warn(f"In {len(found)} of {len(heard)} samples, such as that with seed {seeds[index]}: {message}")
