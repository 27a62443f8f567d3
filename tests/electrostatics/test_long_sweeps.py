"""A long sweep starts afresh every few points. Its results are those of single points, on any number of cores."""

import numpy as np
import pytest
from electrostatics.test_transistor import chain_fet

from ase_nanonet.electrostatics import _bias_point, _sweep_runs
from ase_nanonet.parallel import workers

pytestmark = [pytest.mark.filterwarnings("ignore:The doped"), pytest.mark.slow]
GATES = np.linspace(0.1, 0.45, 8)


def sweep(count):
    with workers(count):
        return chain_fet(gate_length=60, contact_length=40).sweep(gate=GATES, drain=0.1)


@pytest.fixture(scope="module")
def curve():
    return sweep(1)


def test_two_cores_give_the_numbers_of_one(curve):
    assert sweep(2).current == pytest.approx(curve.current, rel=1e-9, abs=0)


def test_a_start_that_fails_is_reached_by_small_steps_and_gives_the_same(curve, monkeypatch):
    monkeypatch.setattr(_sweep_runs, "_FRESH_ITERATIONS", 1)
    stepwise = sweep(1)
    assert stepwise.current == pytest.approx(curve.current, rel=0.01, abs=0)
    assert (stepwise.current == curve.current).tolist() == [True] * 4 + [False] * 4


def test_a_guess_that_follows_the_line_saves_iterations_and_changes_no_current(curve, monkeypatch):
    monkeypatch.setattr(_bias_point, "_SMOOTH_ERROR", 0.0)
    plain = sweep(1)
    assert plain.current == pytest.approx(curve.current, rel=0.01, abs=0)
    assert curve.iterations.sum() < plain.iterations.sum()
