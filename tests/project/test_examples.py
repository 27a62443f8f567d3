"""Each script in examples/ runs, draws its plot and prints its result."""

import re
import runpy

import ase.db
import matplotlib.pyplot as plt
import pytest
from support import ROOT

from ase_nanonet.transport import Device

EXPECTED = {
    "silicon_nanowire": r"\[4\. 6\.\]",
    "bulk_bismuth": "L: 12 meV; overlap with T: 39 meV",
    "semiconductors": "electron mass 0.067",
    "blocks_and_complex_bands": r"Cost: 5[0-8]\d{5}\b",
    "nanotube_defect": r"Relaxed: True. T at the Fermi level: 1\.\d",
    "graphene_hall_bar": "2.00 and 6.00",
    "resonant_tunnelling_diode": r"peaks at 0\.1[234] V, and falls by a factor (9|1\d)",
    "gaas_alas_diode": r"level lies 0\.1\d eV above.*\n.*peaks at 0\.[12]\d V",
    "strained_sige_well": r"niquet2009: heavy hole at 2\d\d meV, light hole at 1\d\d meV",
    "benzenedithiolate": r"meta transmits \de-0[3-9] times",
    "nanotube_fet": r"Swing: 6\d mV",
    "silicon_fet": r"Swing: [67]\d mV",
    "silicon_fet_phonons": r"leave [1-9]\d% of the on-current",
    "nanotube_saturation": r"fallen to [1-6]\d% of",
    "ambipolar_fet": r"least at 0\.2 V",
    "self_consistent_diode": r"peaks at 0\.[12]\d V",
    "mos2_fet": r"Swing: [67]\d mV",
    "inas_tunnel_fet": r"Swing: [1-5]\d mV",
    "donor_in_a_dot": r"20 Å, 291 atoms: bound by 5[67]\d meV",
    "gan_wire": r"Crystal: gap 3\.525 eV\nWire.*gap 7\.\d+ eV",
    "silicon_wire_zt": r"Smooth: .* ZT up to \d\.\d+ .*\nRough: .* ZT up to \d\.\d+ ",
    "wire_mobility": r"\[110\]: \d+ cm²/Vs at \d\.\d Å, \d+ cm²/Vs",
    "half_metallic_ribbon": r"two spins are 0\.0[0-3] and 0\.5\d eV",
    "molecular_junction": r"current is \d\.\d µA, and [6-9]\d% of the voltage",
    "bismuth_ribbon": r"2\.00 clean, 2\.00 with disorder",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["example", "--small"])


def run(name):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert plt.imread(f"{name}.png").std() > 0.05


@pytest.mark.parametrize("name", sorted({path.stem for path in (ROOT / "examples").glob("*.py")} - {"screen_wires"}))
@pytest.mark.filterwarnings("ignore:The doped")  # The small transistors' ends are short.
@pytest.mark.filterwarnings("ignore:There are too few transverse")  # So are their grids of k-points coarse.
@pytest.mark.slow
def test_example(name, capsys):
    run(name)
    assert re.search(EXPECTED[name], capsys.readouterr().out)


@pytest.mark.slow
def test_the_screening_resumes_after_an_interruption(monkeypatch, capsys):
    calls, transmission = [], Device.transmission

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return transmission(*arguments)

    monkeypatch.setattr(Device, "transmission", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run("screen_wires")
    assert ase.db.connect("wires.db").count() == 2
    run("screen_wires")
    assert ase.db.connect("wires.db").count() == 9 and len(calls) == 10
