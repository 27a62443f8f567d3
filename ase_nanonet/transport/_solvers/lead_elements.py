"""A lead as the compiled solver takes it: a dense block over its contact's nodes and its open channels."""

from typing import NamedTuple

import numpy as np

from ..._core.dense import dagger
from ..._core.kramers import in_kramers_form, pairing, partner_columns
from .._leads.attached import Contact
from .._leads.modes import SelfEnergy

_PADDING = 4  # numbers before and after the lines; the kernel reads four at a time


class LeadElement(NamedTuple):
    """On its `rows` of H: the Hermitian part of the self-energy, and V with Gamma = V V^H.

    V is the lead's own times the unitary `mixing`, if there is one.
    """

    rows: np.ndarray
    sigma: np.ndarray
    gamma_factor: np.ndarray
    mixing: np.ndarray | None = None

    @classmethod
    def of(cls, contact: Contact, sigma: SelfEnergy) -> "LeadElement":
        rows, factor = contact
        return cls(rows, factor @ sigma.hermitian @ dagger(factor), factor @ sigma.gamma_factor)

    def paired(self) -> "LeadElement | None":
        """With its rows and its channels in Kramers pairs; None if the lead breaks time reversal."""
        rows = np.union1d(self.rows, self.rows ^ 1)
        places = np.searchsorted(rows, self.rows)
        sigma, factor = np.zeros((len(rows),) * 2, complex), np.zeros((len(rows), self.gamma_factor.shape[1]), complex)
        sigma[np.ix_(places, places)], factor[places] = self.sigma, self.gamma_factor
        if (mixing := pairing(_reversal(factor))) is None:
            return None
        both = [in_kramers_form(each) for each in (sigma, factor @ mixing)]
        return None if both[0] is None or both[1] is None else LeadElement(rows, both[0], both[1], mixing)

    def lines(self, order: np.ndarray, scale: float, parts: int) -> np.ndarray:
        """[[Sigma, `scale` V], [0, 0]] with its nodes in this `order`, as the kernel's flat lines."""
        step = 2 if parts == 4 else 1
        size, count = len(order), len(order) + self.gamma_factor.shape[1] // step
        columns = (step * order[:, None] + np.arange(step)).ravel()
        upper = np.hstack([self.sigma[step * order].take(columns, axis=1), scale * self.gamma_factor[step * order]])
        padded = np.zeros(count * parts * count + 2 * _PADDING)
        lines = padded[_PADDING:-_PADDING].reshape(count, parts, count)
        numbers = upper if parts == 1 else np.ascontiguousarray(upper, complex).view(float)
        lines[:size] = numbers.reshape(size, count, parts).swapaxes(1, 2)
        return padded


def _reversal(factor: np.ndarray) -> np.ndarray:
    """R, where time reversal takes V x to V R conj(x).

    If that keeps Gamma, R is antisymmetric and unitary. It is made so exactly, since a slow channel has few digits.
    """
    if not factor.size:
        return np.zeros((factor.shape[1],) * 2)
    reversal = np.linalg.lstsq(factor, partner_columns(factor), rcond=None)[0]
    left, _, right = np.linalg.svd(reversal - reversal.T)
    return left @ right
