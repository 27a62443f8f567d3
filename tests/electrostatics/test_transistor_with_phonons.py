"""The self-consistent loop with scattering, on a two-band chain."""

import numpy as np
import pytest
from ase import Atoms
from ase.io import write
from support import two_band_chain, two_band_model

from ase_nanonet import Model, NanoNetWarning
from ase_nanonet.cli import main
from ase_nanonet.electrostatics import SelfConsistentDevice, State, double_gate, gate_all_around
from ase_nanonet.transport import Device, ElectronPhonon

pytestmark = pytest.mark.filterwarnings("ignore:The doped")
COUPLING = ElectronPhonon(0.004, [(0.06, 0.004)], tolerance=0.01)


def transistor(scattering, sign=1, **ends):
    ends = ends or {"contact_length": 30, "donors": 0.08 * sign}
    options = {"gate_length": 30, "refine": 0.4, "model": two_band_model(), "oxide_permittivity": 16}
    return gate_all_around(two_band_chain(), scattering=scattering, **options, **ends)


@pytest.mark.slow
def test_phonons_take_current_alike_from_electrons_and_holes(tmp_path):
    fet, plain = transistor(COUPLING), transistor(None)
    state, ballistic = fet.sweep([0.7], 0.15, checkpoint=tmp_path / "run").states[0], plain.solve(0.7, 0.15)
    assert 0.3 < state.current / ballistic.current < 0.9
    assert transistor(COUPLING, -1).solve(-0.7, -0.15).current == pytest.approx(-state.current, rel=0.01)
    assert state.device.current(state.chemical_potentials, 300) == pytest.approx(state.current, rel=0.005)
    heat, spectrum = fet.dissipation(state), fet.current_spectrum(state)
    carried = (spectrum.energies * np.diff(spectrum.edges)) @ spectrum.values
    assert 0 < heat.sum() < 0.15 * state.current and carried[0] - carried[-1] == pytest.approx(heat.sum(), rel=0.01)
    assert not plain.dissipation(ballistic).any()
    with pytest.raises(ValueError, match="another transistor"):
        State.fromdict(state.todict(), plain)
    with pytest.raises(ValueError, match="other input"):
        plain.sweep([0.7], 0.15, checkpoint=tmp_path / "run")


@pytest.mark.slow
def test_faint_phonons_between_metal_contacts_are_ballistic():
    faint, ballistic = (transistor(each, schottky=0.1).solve(0.5, 0.1) for each in (ElectronPhonon(1e-6), None))
    assert faint.current == pytest.approx(ballistic.current, rel=0.02)
    assert faint.potential == pytest.approx(ballistic.potential, abs=0.003)


def test_refusals():
    device = Device(two_band_chain().repeat((1, 1, 4)), two_band_chain(), two_band_model(), scattering=COUPLING)
    with pytest.raises(ValueError, match="not to both"):
        SelfConsistentDevice(device, scattering=COUPLING)
    with pytest.raises(ValueError, match="real_part"):
        transistor(ElectronPhonon(0.01, real_part="elastic"))


@pytest.mark.slow
def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write("cell.xyz", two_band_chain())
    Model(two_band_model()).write("model.json")
    common = "cell.xyz --model model.json --elastic 0.004 --mode 0.06 0.004"
    assert main(f"iv {common} --repeat 3 --mu 1 --voltages 0.1".split()) == 0
    device = Device(two_band_chain().repeat((1, 1, 3)), two_band_chain(), two_band_model(), scattering=COUPLING)
    assert np.loadtxt("cell-iv.dat")[1] == pytest.approx(device.iv_curve(0.1, 1.0), rel=0.003)
    lengths = "--gate-length 10 --contact-length 10 --donors 0.08 --refine 0.4 --gate 0.7 --drain 0.02"
    assert main(f"transistor {common} {lengths}".split()) == 0 and "With phonons" in capsys.readouterr().out
    assert main(f"iv {common} --scattering phonons --force".split()) == 1


def test_the_advice_on_kpoints_can_be_followed():
    cell = Atoms("BN", [[0, 0, 0], [2.5, 0, 0]], cell=[5, 2.55, 0], pbc=[True, True, False])
    model = two_band_model()
    model["hoppings"]["N-N"] = model["hoppings"]["B-B"] = {"cutoff": 2.6, "s_s_sigma": -0.1}
    options = {"gate_length": 10, "contact_length": 10, "donors": 0.02, "refine": 0.4, "model": model}
    with pytest.warns(NanoNetWarning, match="Give more kpts, until that changes nothing[.]"):
        double_gate(cell, kpts=1, scattering=COUPLING, **options).solve(0.5, 0.0)
    with pytest.raises(ValueError, match="Give a grid[.]"):
        double_gate(cell, kpts="auto", scattering=COUPLING, **options)
