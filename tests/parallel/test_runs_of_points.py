"""Points that build on each other within a run, while the runs share the cores or the ranks."""

import json
import math
import multiprocessing
import os

import numpy as np
import pytest
from support import mpirun, run_python

from ase_nanonet.parallel import workers
from ase_nanonet.parallel._internal import Cost, Run, checkpoint_at, in_turn, spread, staying_workers


def counted(index, done):
    """How many results it saw, and where it ran."""
    return np.array([len(done), os.getpid()], float)


def solve(task=counted, checkpoint=None):
    def runs():
        return [Run(points, task) for points in (range(5, 9), range(2, 5), range(2))]

    return np.array(in_turn(counted, 9, label="points", checkpoint=checkpoint, runs=runs))


@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_a_run_sees_only_its_own_points_and_stays_in_one_process(count):
    with workers(count):
        seen, places = solve().T
    assert seen.tolist() == [0, 1, 0, 1, 2, 0, 1, 2, 3]
    assert [len(set(own)) for own in np.split(places, [2, 5])] == [1, 1, 1]
    assert len(set(places)) == (1 if count == 8 else count)  # So many cores are better used within each point.


def test_a_run_that_gives_up_is_reached_from_the_other_points():
    with workers(2):
        seen = solve(lambda index, done: None if index == 2 else counted(index, done))[:, 0]
    assert seen.tolist() == [0, 1, 6, 7, 8, 0, 1, 2, 3]


def test_an_error_keeps_the_finished_points_and_a_run_resumes_within_itself(tmp_path):
    def failing(index, done):
        if index == 7:
            raise ArithmeticError
        return counted(index, done)

    with workers(2), pytest.raises(ArithmeticError):
        solve(failing, checkpoint_at(tmp_path / "points", "runs"))
    with workers(1):
        seen, places = solve(checkpoint=checkpoint_at(tmp_path / "points", "runs")).T
    assert seen.tolist() == [0, 1, 0, 1, 2, 0, 1, 2, 3]
    assert (places[5:] == os.getpid()).tolist() == [False, False, True, True]


@pytest.mark.slow
def test_two_ranks_take_the_slowest_run_and_the_two_others(tmp_path):
    script = """
import json
from ase.parallel import world
from ase_nanonet.parallel._internal import checkpoint_at
from parallel.test_runs_of_points import solve
json.dump(solve(checkpoint=checkpoint_at("points", "runs")).T.tolist(), open(f"rank{world.rank}", "w"))
"""
    result = run_python(script, tmp_path, mpirun())
    assert result.returncode == 0, result.stderr
    (seen, places), again = (json.loads((tmp_path / f"rank{n}").read_text()) for n in (0, 1))
    assert [seen, places] == again and seen == [0, 1, 0, 1, 2, 0, 1, 2, 3]
    assert places == [places[0]] * 5 + [places[-1]] * 4 and places[0] != places[-1]
    assert len((tmp_path / "points").read_text().splitlines()) == 10


def place_and_root(number):
    return os.getpid(), math.sqrt(number)


def test_workers_stay_for_the_next_loop_and_are_renewed_after_an_error():
    def loop(items):
        places, roots = zip(*spread(place_and_root, items, label="roots", cost=Cost(1.0), may_stay=True))
        assert roots == pytest.approx(np.sqrt(items))
        return set(places)

    with workers(2), staying_workers():
        first = loop([1, 4, 9])
        assert len(first) == 2 and os.getpid() not in first and loop([16, 25]) == first
        with pytest.raises(ValueError):
            loop([-1, 36, 49, 64])
        assert not loop([81, 100]) & first
    assert not multiprocessing.active_children()
