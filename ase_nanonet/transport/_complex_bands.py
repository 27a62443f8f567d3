"""The complex band structure."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class ComplexBandStructure:
    """`k[i]` holds the complex wave numbers at `energies[i]`, in 1/Å, by rising |Im k|.

    They come in ± pairs, with Re k folded into the zone of `period` (Å). That is a multiple of the lead's
    own if its hopping reaches past the next cell. Waves that fall by more than 1e7 a period are left out.
    """

    energies: np.ndarray
    k: list[np.ndarray]
    period: float

    def plot(self, ax: Any = None, *, largest_decay: float = 1.0) -> Any:
        """Real bands to the right of zero, and decay constants up to `largest_decay` (1/Å) to the left."""
        import matplotlib.pyplot as plt

        ax = ax or plt.figure().add_subplot()
        k, energies = np.concatenate(self.k), np.repeat(self.energies, [len(each) for each in self.k])
        real = np.abs(k.imag) * self.period < 1e-6
        shown = ~real & (np.abs(k.imag) <= largest_decay)
        ax.plot(np.abs(k.real[real]), energies[real], ".", markersize=3, label="propagating")
        ax.plot(-np.abs(k.imag[shown]), energies[shown], ".", markersize=3, label="evanescent")
        ax.axvline(0, color="0.5", linewidth=0.8)
        ax.set(xlabel="−|Im k|  and  |Re k|  (1/Å)", ylabel="Energy (eV)")
        ax.legend()
        return ax
