"""A lead as the compiled solver takes it: a dense block over its contact's nodes and its open channels."""

from typing import NamedTuple

import numpy as np

from ..._core.dense import dagger, largest
from ..._core.kramers import partner_columns
from .._leads.attached import Contact
from .._leads.modes import SelfEnergy

_BROKEN_SYMMETRY = 1e-9  # of a block's largest entry; a lead that departs less from time reversal does so by rounding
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
        if self.gamma_factor.shape[1] % 2:
            return None
        rows = np.union1d(self.rows, self.rows ^ 1)
        places = np.searchsorted(rows, self.rows)
        sigma, factor = np.zeros((len(rows),) * 2, complex), np.zeros((len(rows), self.gamma_factor.shape[1]), complex)
        sigma[np.ix_(places, places)], factor[places] = self.sigma, self.gamma_factor
        mixing = _pairing(factor)
        if not largest(dagger(mixing) @ mixing - np.eye(len(mixing))) < _BROKEN_SYMMETRY:
            return None
        both = [_symmetrised(each) for each in (sigma, factor @ mixing)]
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


def _symmetrised(matrix: np.ndarray) -> np.ndarray | None:
    """The nearest matrix whose odd columns are the partners of the even ones; None unless it is very near."""
    even = (matrix[:, ::2] - partner_columns(matrix[:, 1::2])) / 2
    if not largest(even - matrix[:, ::2]) <= _BROKEN_SYMMETRY * largest(matrix):
        return None
    return np.stack([even, partner_columns(even)], axis=2).reshape(matrix.shape)


def _pairing(factor: np.ndarray) -> np.ndarray:
    """The unitary matrix that takes these columns to Kramers pairs, if time reversal keeps their Gamma."""
    count = factor.shape[1]
    mixing, rest = np.zeros((count, count), complex), np.eye(count, dtype=complex)
    if not count:
        return mixing
    # Time reversal takes V x to V R conj(x). R is unitary, and made so exactly, since a slow channel's V is small.
    left, _, right = np.linalg.svd(np.linalg.lstsq(factor, partner_columns(factor), rcond=None)[0])
    reversal = left @ right
    for n in range(0, count, 2):
        column = rest[:, rest.diagonal().real.argmax()]
        mixing[:, n] = column / np.linalg.norm(column)
        mixing[:, n + 1] = reversal @ mixing[:, n].conj()
        rest -= mixing[:, n : n + 2] @ dagger(mixing[:, n : n + 2])
    return mixing
