"""A mobility that is known to be far from the measured one is warned of, and the sparse solver's failures are borne."""

import numpy as np
import pytest
from ase.build import bulk, graphene, mx2

from ase_nanonet import Hamiltonian, NanoNetWarning
from ase_nanonet.build import nanowire
from ase_nanonet.hamiltonian._internal import problem_of
from ase_nanonet.hamiltonian._spectra import eigensolvers
from ase_nanonet.interop import from_matrices
from ase_nanonet.phonons import mobility
from ase_nanonet.phonons._boltzmann.bands import Bands
from ase_nanonet.phonons._couplings.materials import recognise
from ase_nanonet.phonons._known_errors import warn_of_known_errors

pytestmark = pytest.mark.filterwarnings("error::ase_nanonet.NanoNetWarning")


def zincblende(formula, a):
    return bulk(formula, "zincblende", a=a)


def check(atoms, model=None, sign=1, temperature=300):
    warn_of_known_errors(recognise(atoms), atoms, Hamiltonian(atoms, model), sign, temperature, is_tabulated=sign < 0)


@pytest.mark.parametrize(
    ("atoms", "options", "words"),
    [
        (bulk("Si"), {"model": "vogl1983"}, "in place of 0.916, 0.19, 0.19.*too low.*jancu1998"),  # 40, for 1400
        (mx2(vacuum=5), {"model": "cappelluti2013"}, "0.97 in place of 0.5"),  # 31, for 130
        (bulk("Ge"), {"carriers": "holes", "spin_orbit": False}, "0.3 eV lower"),  # 580, for 1900
        (mx2(vacuum=5), {"carriers": "holes", "spin_orbit": False}, "0.15 eV lower"),  # 300, for 730
        (zincblende("GaAs", 5.653), {"carriers": "holes"}, "answer to strain"),  # 240, for 400
        (zincblende("InSb", 6.479), {}, "thermal holes"),  # 130,000, for 77,000
        (zincblende("GaSb", 6.096), {}, "L valleys"),  # 11,000, for 7,700
        (graphene(vacuum=5), {"density": 1e12}, "acoustic phonons"),  # 510,000, for 200,000
    ],
)
def test_a_known_error_is_named_before_the_work_starts(atoms, options, words):
    with pytest.raises(NanoNetWarning, match=words):
        mobility(atoms, **options)


def test_a_polar_crystals_mass_is_judged_too():
    with pytest.raises(NanoNetWarning, match=r"0\.12 in place of 0\.067"):
        check(zincblende("GaAs", 5.653), "vogl1983")


def test_sound_models_get_no_warning():
    for formula, a in {"GaAs": 5.653, "InP": 5.869, "GaP": 5.451, "AlAs": 5.661, "AlP": 5.467, "AlSb": 6.136}.items():
        check(zincblende(formula, a))
    for model in ("jancu1998", "niquet2009", "boykin2004"):
        check(bulk("Si"), model)
        check(bulk("Si"), model, sign=-1)
        check(bulk("Ge"), model)
    check(mx2(vacuum=5))
    check(zincblende("InSb", 6.479), temperature=160)


def test_a_mass_that_strain_or_confinement_changes_is_not_the_models_fault():
    check(zincblende("InAs", 6.058 * 0.98))
    check(nanowire("InSb", "110", 6))


def test_a_model_of_matrices_for_another_cell_is_not_judged():
    atoms = bulk("Si", a=5.3)
    atoms.rotate(20, "z", rotate_cell=True)
    check(*from_matrices(atoms, 1, {(0, 0, 0): np.diag([-9.0, 9.0]), (1, 0, 0): np.eye(2)}, electrons=2))


@pytest.mark.parametrize(("sign", "miss"), [(1, -1e-9), (-1, 1e-9)])
def test_a_shift_beside_a_level_does_not_stop_the_sparse_solver(sign, miss, monkeypatch):
    monkeypatch.setattr(eigensolvers, "_MAX_RESTARTS", 10)  # so that it gives up sooner
    hamiltonian, k = Hamiltonian(nanowire("Si", "110", 7)), np.zeros((1, 3))
    bands, filled = Bands(problem_of(hamiltonian), sign), problem_of(hamiltonian).filled_bands
    exact = sign * hamiltonian.eigenvalues(k)[0, filled - 4 : filled + 4][::sign]
    beside = sign * exact[4] + miss - eigensolvers._OFFSET
    assert bands.is_sparse

    bands._shift = beside
    assert bands.edges(k)[0] == pytest.approx(exact[3:5], abs=1e-8)
    bands.aim_at(exact[4])
    bands._shift = beside
    assert bands.levels(k, range(4))[0] == pytest.approx(exact[4:], abs=1e-8)
