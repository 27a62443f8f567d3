"""Averages over random samples, beside the golden rule for Anderson's disorder."""

import json
import warnings
from functools import cache

import numpy as np
import pytest
from ase import Atoms
from ase.build import graphene, nanotube
from support import mpirun, run_python, s_model

from ase_nanonet import NanoNetWarning
from ase_nanonet._core.checks import warn
from ase_nanonet.build import anderson_potential
from ase_nanonet.parallel import workers
from ase_nanonet.transport import Average, Device, LengthScaling, average, length_scaling


@cache
def strip(width, cells, **options):
    """A square lattice with a spacing of 1 Å and a hopping of 1 eV."""
    cell = Atoms(f"H{width}", [[x, 0, 0] for x in range(width)], cell=[0, 0, 1], pbc=[False, False, True])
    return Device(cell.repeat((1, 1, cells)), cell, s_model(), **options)


def disordered(clean, strength, seed):
    return clean.with_potential(anderson_potential(clean.atoms, strength, margin=0.5, axis=2, seed=seed))


def anderson(width, strength, **options):
    return lambda cells, seed: disordered(strip(width, cells, **options), strength, seed)


def assert_agrees(estimate, expected, precision):
    assert (abs(estimate.value - expected) < 3 * estimate.error).all()
    assert (estimate.error < precision * np.asarray(expected)).all()


@pytest.mark.slow
def test_a_strips_mean_free_path_is_the_golden_rules():
    width, strength, energies, expected = 5, 0.3, np.array([-0.6, -2.5]), []
    modes = np.pi * np.arange(1, width + 1) / (width + 1)
    densities = 2 / (width + 1) * np.sin(np.outer(modes, np.arange(1, width + 1))) ** 2
    for energy in energies:
        squares = 4 - (energy + 2 * np.cos(modes)) ** 2
        per_velocity = densities[squares > 0] / np.sqrt(squares[squares > 0])[:, None]
        expected.append(len(per_velocity) / (strength**2 / 12 * (per_velocity @ per_velocity.T).sum()))
    scaling = length_scaling(anderson(width, strength), [10, 60], energies, 150)
    assert scaling.lengths == pytest.approx([10, 60]) and scaling.channels == pytest.approx([4, 2])
    assert_agrees(scaling.mean_free_path(), expected, 0.07)
    with pytest.warns(NanoNetWarning, match="Add longer lengths"):
        assert np.isnan(scaling.localisation_length()).all()


@pytest.mark.slow
def test_a_chain_is_localised_over_two_mean_free_paths():
    strength, energies = 0.7, np.array([0.6, 1.2])
    path = (4 - energies**2) / (strength**2 / 12)
    scaling = length_scaling(anderson(1, strength), [4, 24, 400, 4000], energies, 60)
    assert_agrees(scaling.mean_free_path(), path, 0.22)
    assert_agrees(scaling.localisation_length(), 2 * path, 0.035)


@pytest.mark.slow
def test_an_armchair_tubes_mean_free_path_grows_with_its_width():
    cell, strength = nanotube(3, 3), 0.8
    clean = {cells: Device(cell.repeat((1, 1, cells)), cell, "carbon_pi") for cells in (4, 30)}
    hopping = abs(clean[4].matrices()[0]).max()
    # Two channels, each spread evenly over the 12 atoms of a period, with a velocity of sqrt(3) t / 2 periods.
    expected = cell.cell[2, 2] * 2 / (4 * strength**2 / 12 / len(cell) / (0.75 * hopping**2))
    scaling = length_scaling(lambda cells, seed: disordered(clean[cells], strength, seed), [4, 30], 0.1, 100)
    assert_agrees(scaling.mean_free_path(), expected, 0.1)


def exact_chain(lengths, samples, random, strength=0.5, energy=0.6):
    """By transfer matrices, which is quick enough for hundreds of ensembles."""
    k, values = np.arccos(energy / 2), []
    for length in lengths:
        now, before = np.ones(samples, complex), np.exp(-1j * k)
        for levels in strength * random.uniform(-0.5, 0.5, (length, *samples)):
            now, before = (energy - levels) * now - before, now
        values.append(abs(2 * np.sin(k) / (now * np.exp(1j * k) - before)) ** 2)
    return np.stack(values, axis=-1)


def scaling_of(lengths, values, channels=1.0):
    return LengthScaling(np.array(lengths, float), np.array(0.0), np.array(channels), Average(values, values))


def test_the_errors_are_the_scatter_of_many_ensembles():
    lengths, path = [10, 30, 60, 600, 1200], (4 - 0.6**2) * 12 / 0.5**2
    ensembles = [scaling_of(lengths, each) for each in exact_chain(lengths, (200, 60), np.random.default_rng(0))]
    for name, expected in (("mean_free_path", path), ("localisation_length", 2 * path)):
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            values, errors = np.array([getattr(each, name)() for each in ensembles]).T
        assert len(heard) <= 4
        assert np.nanmedian(values) == pytest.approx(expected, rel=0.05)
        assert np.mean(abs(values - expected) < errors) == pytest.approx(0.68, abs=0.08)


def test_lengths_that_cannot_tell_give_a_warning_and_no_number():
    random = np.random.default_rng(1)
    for lengths, message in (([600, 1200], "Add shorter lengths"), ([30, 31], "within its noise")):
        with pytest.warns(NanoNetWarning, match=message):
            assert np.isnan(scaling_of(lengths, exact_chain(lengths, (30,), random)).mean_free_path()).all()
    bent = 100 / np.array([1.1, 1.5, 1.6]) * random.normal(1, 0.01, (30, 3))
    with pytest.warns(NanoNetWarning, match="no straight line"):
        assert scaling_of([10, 20, 30], bent, 100.0).mean_free_path().error > 5
    scaling = length_scaling(anderson(1, 1.0), [3, 9], 2.5, 3)
    with pytest.warns(NanoNetWarning, match="is a guess"), pytest.warns(NanoNetWarning, match="no open channel"):
        assert np.isnan(scaling.mean_free_path().value)
    with pytest.warns(NanoNetWarning, match="rests on about"):
        average(lambda seed: exact_chain([3000], (1,), np.random.default_rng(seed))[0], 24)


@pytest.mark.filterwarnings("ignore:.*The grid of kpts")  # Only the lengths of the sheet are compared.
def test_dephasing_sheets_and_spin():
    scaling = length_scaling(anderson(1, 0.2, dephasing=0.3), [10, 30, 50], 0.0, 10)
    assert scaling.mean_free_path().value == pytest.approx(2 / 0.3 * 2, rel=0.05)  # Half of the probed flux turns back.
    with pytest.raises(ValueError, match="Dephasing destroys"):
        scaling.localisation_length()
    spinful = length_scaling(anderson(2, 1.0, zeeman=True, field=1e-9), [4, 12], 0.3, 2)
    plain = length_scaling(anderson(2, 1.0), [4, 12], 0.3, 2)
    assert spinful.spins == 2 and spinful.transmission.values == pytest.approx(2 * plain.transmission.values)

    def sheet(cells, seed):
        atoms = graphene().repeat((cells, 1, 1))
        potential = anderson_potential(atoms, 1, margin=3, axis=0, seed=seed)
        return Device(atoms, graphene(), kpts=(1, 6, 1), potential=potential)

    scaling = length_scaling(sheet, [6, 10], 2.0, 2)
    assert np.diff(scaling.lengths) == pytest.approx(4 * 2.46 * 3**0.5 / 2)
    with pytest.warns(NanoNetWarning) as heard:
        scaling.localisation_length()
    assert "not the sheet's" in str(heard[0].message)


def draw(seed):
    return np.random.default_rng(seed).normal(3, 2, 2)


def test_the_numbers_depend_on_neither_the_workers_nor_the_checkpoint(tmp_path):
    calls, path = [], tmp_path / "samples"
    with workers(2):
        whole = average(draw, 400)
        scaling = length_scaling(anderson(2, 1.0), [5, 9], [0.3, 0.4], 3, checkpoint=tmp_path / "lengths")
    assert whole.mean == pytest.approx([3, 3], abs=0.3) and whole.error == pytest.approx([0.1, 0.1], rel=0.1)
    assert whole.values[7].tolist() == draw(whole.seeds[7]).tolist()
    assert not np.isin(average(draw, 50, seed=1).seeds, whole.seeds).any()
    with workers(1):
        for checkpoint in (None, tmp_path / "lengths"):
            again = length_scaling(anderson(2, 1.0), [5, 9], [0.3, 0.4], 4, checkpoint=checkpoint)
            assert (again.transmission.values[:3] == scaling.transmission.values).all()
        average(draw, 30, checkpoint=path)
        longer = average(lambda seed: calls.append(seed) or draw(seed), 40, checkpoint=path)
        assert len(calls) == 10 + 3 and (longer.values == whole.values[:40]).all()
        assert (average(draw, 5, checkpoint=path).values == whole.values[:5]).all()
        kept = path.read_bytes()
        with pytest.raises(ValueError, match="does not give again"):
            average(lambda seed: 1.001 * draw(seed), 50, checkpoint=path)
        with pytest.raises(ValueError, match="other input"):
            average(draw, 50, seed=1, checkpoint=path)
        assert path.read_bytes() == kept


@pytest.mark.slow
def test_mpi_ranks_share_the_samples(tmp_path):
    script = """
import json
import numpy as np
from ase.parallel import world
from ase_nanonet import Spectrum
from ase_nanonet.transport import average
calls = []
def draw(seed):
    calls.append(seed)
    Spectrum([0, 1], [1, 1]).write(f"{world.rank}-{seed}.json")  # The ranks must not wait for each other here.
    return np.random.default_rng(seed).normal(3, 2, 2)
average(draw, 5, checkpoint="samples")
calls.clear()
values = average(draw, 21, checkpoint="samples").values.tolist()
try:
    average(lambda seed: seed * world.rank, 4)
except ValueError as error:
    json.dump([len(calls), values, str(error)], open(f"out{world.rank}", "w"))
"""
    result = run_python(script, tmp_path, mpirun())
    assert result.returncode == 0, result.stderr
    for count, values, error in (json.loads((tmp_path / f"out{rank}").read_text()) for rank in (0, 1)):
        assert count <= 1 + 2 + 8 and values == average(draw, 21).values.tolist() and "different numbers" in error


@pytest.mark.parametrize("count", [1, 2])
def test_a_samples_warning_comes_once_and_its_error_names_the_seed(count):
    seeds = average(draw, 12).seeds
    with workers(count):
        with pytest.warns(NanoNetWarning, match=f"In 11 of 12 samples, such as that with seed {seeds[1]}") as heard:
            average(lambda seed: (seed != seeds[0] and warn(f"Atom {seed} is odd.")) or seed, 12)
        assert len(heard) == 1
        with pytest.raises(ValueError, match="finite real") as error:
            average(lambda seed: np.nan if seed == seeds[4] else 1.0, 12)
    assert str(seeds[4]) in error.value.__notes__[0]


def test_mistakes_are_named():
    with pytest.warns(NanoNetWarning, match="All the samples are the same"):
        average(lambda seed: 1.0, 3)
    for message, call in {
        "number of samples": lambda: average(draw, 1),
        "one shape": lambda: average(lambda seed: np.ones(1 + seed % 2), 20),
        "Give a function": lambda: average(strip(1, 3), 5),
        "must give a Device": lambda: length_scaling(lambda cells, seed: 0.5, [3, 4], 0.1, 2),
        "that rise": lambda: length_scaling(anderson(1, 1), [4, 3], 0.1, 2),
        "does not rise": lambda: length_scaling(lambda cells, seed: strip(1, 3), [3, 4], 0.1, 2),
        "same leads": lambda: length_scaling(lambda cells, seed: strip(cells - 2, cells), [3, 4], 0.1, 2),
    }.items():
        with workers(1), pytest.raises((ValueError, TypeError), match=message):
            call()
