"""Büttiker's probes."""

import numpy as np
import pytest
from ase import Atoms
from support import chain, disorder, overlap_model, s_model, star

from ase_nanonet.transport import Device


def test_one_probe_has_its_closed_form():
    device = Device(chain(3), chain(), s_model(), dephasing=[0, 1.0, 0])
    direct, via_probe = 4 / 2.5**2, 2 / 2.5**2
    assert device.transmission(0.0) == pytest.approx(direct + via_probe / 2)
    assert device.ldos(0.0)[1] == pytest.approx(2 / np.pi / 2.5) and device.transmission(3.0) == 0


@pytest.mark.slow
def test_dephasing_turns_a_long_chain_ohmic():
    def resistance(length, rate):
        potential = np.pad(np.resize(disorder(200, 1.5), length), 1)
        return 1 / Device(chain(length + 2), chain(), s_model(), potential=potential, dephasing=rate).transmission(0.1)

    assert resistance(400, 0) > 10 * resistance(200, 0)  # localised
    assert (resistance(400, 0.2) - 1) / (resistance(200, 0.2) - 1) == pytest.approx(2, rel=0.02)
    clean = [1 / Device(chain(n), chain(), s_model(), dephasing=0.2).transmission(0.0) for n in (100, 200, 300)]
    assert np.diff(clean) == pytest.approx([100 * 0.2 / 4] * 2, rel=0.01)
    assert resistance(20, 1e-9) == pytest.approx(resistance(20, 0), rel=1e-6)


@pytest.mark.slow
def test_dephasing_conserves_current():
    atoms, leads = star(4)
    device = Device(
        atoms + Atoms("H", [[0, 0, 9]]), leads, overlap_model(), dephasing=abs(disorder(14, 1)), field=500, zeeman=True
    )
    matrix = device.transmission_matrix(0.3)
    assert matrix.sum(axis=0) == pytest.approx([2] * 3, abs=1e-10) and matrix.sum(axis=1) == pytest.approx(
        [2] * 3, abs=1e-10
    )
    currents = device.current([0.1, 0, -0.05])
    assert currents[0] > 1e-6 and abs(currents.sum()) < 1e-14
    with pytest.raises(ValueError, match="coherent"):
        device.scattering_states(0.3)
