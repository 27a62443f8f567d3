"""Scattering by phonons: what is refused, checkpoints, and ranks."""

import json
import warnings

import numpy as np
import pytest
from ase.build import graphene, nanotube
from support import chain, mpirun, run_python, s_model, star

from ase_nanonet import NanoNetWarning, TooLargeError
from ase_nanonet.electrostatics import ConvergenceError
from ase_nanonet.transport import Device, ElectronPhonon
from ase_nanonet.transport._born import green, loop
from ase_nanonet.transport._leads import attached

COUPLING = ElectronPhonon(0.01, [(0.06, 0.02)], tolerance=0.01)


def wire(scattering=COUPLING, **options):
    return Device(chain(5), chain(), s_model(), scattering=scattering, **options)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: ElectronPhonon(-1), "at least 0"),
        (lambda: ElectronPhonon(modes=(0.06, 0.01)), "list of pairs"),
        (lambda: ElectronPhonon(modes=[(60, 0.01)]), "in eV"),
        (lambda: ElectronPhonon(modes=[(0.06, -1)]), "square"),
        (lambda: ElectronPhonon(0.1, atoms=[0.5]), "indices"),
        (lambda: ElectronPhonon(0.1, real_part="ful"), "Did you mean 'full'"),
        (lambda: wire(ElectronPhonon(0.1, atoms=[5])), "has 5 atoms"),
        (lambda: wire(ElectronPhonon(0.1, atoms=[True])), "mask"),
        (lambda: wire("phonon"), "Did you mean 'phonons'"),
        (lambda: wire("phonons"), "ElectronPhonon"),
        (lambda: wire(dephasing=0.1), "not both"),
        (lambda: Device(graphene(), kpts=(1, "auto", 1), scattering=COUPLING), "fixed k-points"),
        (lambda: wire().transmission(0.0), "no meaning"),
        (lambda: wire().ldos(0.0), "no meaning"),
        (lambda: wire().bond_currents(0.0), "local_currents"),
        (lambda: wire().fano_factor(0.0), "no scattering"),
        (lambda: wire().scattering_matrix(0.0), "no scattering"),
        (lambda: wire().thermoelectric(0.0, 300), "no scattering"),
        (lambda: wire(ElectronPhonon(0.1)).transmission(0.0, eta=0.01), "no scattering"),
        (lambda: wire().current_spectrum([0, 0]), "Give a bias"),
        (lambda: Device(*star(1), s_model()).current_spectrum([0.1, 0, 0]), "two leads"),
    ],
)
def test_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


def test_the_materials_own_phonons_are_refused_for_a_channel_of_another_material():
    cell = nanotube(4, 4)
    atoms = cell.repeat((1, 1, 6))
    atoms.symbols[32:64] = "BN" * 16
    with pytest.raises(ValueError, match="more B, N than a doping"):
        Device(atoms, cell, scattering="phonons")


def test_no_coupling_is_ballistic():
    assert (
        wire(ElectronPhonon()).transmission(0.3)
        == pytest.approx(1)
        == wire(ElectronPhonon(1, atoms=[])).transmission(0.3)
    )


def test_a_loop_or_a_grid_that_does_not_converge_says_so(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ConvergenceError, match="still changes"):
        patch.setattr(loop, "MOST_SWEEPS", 1)
        wire().current([0.1, 0], 300)
    monkeypatch.setattr(loop, "MOST_BINS", 20)
    with pytest.raises(ConvergenceError, match="grid has not converged"):
        wire().current([0.1, 0], 300)


def test_work_past_the_memory_is_refused_before_any_is_done(monkeypatch):
    device = Device(chain(600), chain(), s_model(), scattering=COUPLING)
    monkeypatch.setenv("ASE_NANONET_MEMORY_GIB", "0.1")
    monkeypatch.setattr(green.Green, "__init__", None)
    with pytest.raises(TooLargeError, match="Scattering at"):
        device.current([0.1, 0], 300)


def test_checkpoints_resume(tmp_path, monkeypatch):
    device, solutions, solve = wire(), [], green.Green.__init__
    monkeypatch.setattr(green.Green, "__init__", lambda *arguments: solutions.append(arguments[3]) or solve(*arguments))
    current = device.current([0.1, 0], 300, checkpoint=tmp_path / "one")
    first = len(solutions)
    assert device.current([0.1, 0], 300, checkpoint=tmp_path / "one") == pytest.approx(current, rel=1e-3)
    assert len(solutions) - first == len(np.unique(solutions)) < first
    with pytest.raises(ValueError, match="other input"):
        wire(ElectronPhonon(0.02, [(0.06, 0.02)], tolerance=0.01)).current([0.1, 0], 300, checkpoint=tmp_path / "one")
    curve = device.iv_curve([0, 0.1, -0.1], 0.05, 300, checkpoint=tmp_path / "curve")
    assert curve == pytest.approx([0, current, -current], rel=0.01)
    monkeypatch.setattr(green.Green, "__init__", None)
    assert np.array_equal(device.iv_curve([0, 0.1, -0.1], 0.05, 300, checkpoint=tmp_path / "curve"), curve)


@pytest.mark.slow
def test_ranks_share_the_energies(tmp_path):
    script = """
import json
from ase.parallel import world
from support import chain, s_model
from ase_nanonet.transport import Device, ElectronPhonon
device = Device(chain(5), chain(), s_model(), scattering=ElectronPhonon(0.01, [(0.06, 0.02)], tolerance=0.01))
found = device.current([0.1, 0], 300, tolerance=0.05, checkpoint="run"), device.local_currents([0.1, 0])[1, 2]
json.dump(found, open(f"out{world.rank}", "w"))
"""
    result = run_python(script, tmp_path, mpirun())
    assert result.returncode == 0, result.stderr
    device = wire()
    right = device.current([0.1, 0], 300, tolerance=0.05), device.local_currents([0.1, 0])[1, 2]
    assert all(
        json.loads((tmp_path / f"out{rank}").read_text()) == pytest.approx(right, rel=1e-9, abs=0) for rank in (0, 1)
    )


def test_a_step_aside_from_a_pole_warns_only_if_that_energy_was_asked_for(monkeypatch):
    coupling, poles = ElectronPhonon(0.01, tolerance=0.01), []
    plain = wire(coupling).current([0.2, 0.1])
    exact = attached.AttachedLeads.self_energies

    def with_pole_at_first_energy(leads, energy, **options):
        poles.append(energy)
        return None if abs(energy - poles[0]) < 5e-5 else exact(leads, energy, **options)

    monkeypatch.setattr(attached.AttachedLeads, "self_energies", with_pole_at_first_energy)
    with warnings.catch_warnings():
        warnings.simplefilter("error", NanoNetWarning)
        assert wire(coupling).current([0.2, 0.1]) == pytest.approx(plain, rel=1e-5)
    with pytest.warns(NanoNetWarning, match="a pole"):
        wire(coupling).transmission(poles[0])
