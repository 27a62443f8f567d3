"""The electrons on each atom, from states in a reduced basis, without lifting the states onto the orbitals."""

from functools import cached_property

import numpy as np

_LARGEST_FORMS = 2**23  # entries; larger ones would not stay in the cache, and lifting is then as fast
_FEWEST_SLABS = 8  # Fewer would not repay the making of the forms.


class LikeSlabs:
    """Slabs that share their basis `vectors` (rows, size). Each atom of one has `counts` rows.

    `atoms` (slabs, atoms) are their places in the region, and `rows` (slabs, size) those of their reduced rows.
    """

    def __init__(self, vectors: np.ndarray, counts: np.ndarray, atoms: np.ndarray, rows: np.ndarray) -> None:
        self._vectors, self._counts, self.atoms, self.rows = vectors, counts, atoms, rows
        size, self._is_real = vectors.shape[1], np.isrealobj(vectors)
        self._entries = np.flatnonzero(np.tri(size)) if self._is_real else np.arange(size**2)

    def _packed(self, hermitian: np.ndarray) -> np.ndarray:
        """Real numbers that hold each Hermitian matrix, along the last axis."""
        flat = hermitian.reshape(*hermitian.shape[:-2], -1)
        return flat.take(self._entries, axis=-1) if self._is_real else flat.real + flat.imag

    @cached_property
    def _forms(self) -> np.ndarray:
        """Each atom's projector in the basis, packed. An entry off a real one's diagonal stands for two."""
        twice = 2 - np.eye(self._vectors.shape[1]) if self._is_real else 1
        on_atoms = np.split(self._vectors, np.cumsum(self._counts)[:-1])
        return np.array([self._packed(twice * (own.conj().T @ own)) for own in on_atoms])

    @property
    def _has_forms(self) -> bool:
        return len(self.atoms) >= _FEWEST_SLABS and len(self._counts) * len(self._entries) <= _LARGEST_FORMS

    def _on_atoms(self, on_rows: np.ndarray) -> np.ndarray:
        return np.bincount(np.repeat(np.arange(len(self._counts)), self._counts), on_rows, len(self._counts))

    def populations(self, states: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Of the complex `states` together, in the slabs `chosen`; shape (chosen, atoms)."""
        own = states[self.rows[chosen]].view(self._vectors.dtype)
        if self._has_forms:
            return self._packed(own @ own.conj().swapaxes(1, 2)) @ self._forms.T
        return np.array([self._on_atoms((np.abs(self._vectors @ each) ** 2).sum(axis=1)) for each in own])

    def traces(self, blocks: np.ndarray) -> np.ndarray:
        """The trace over each atom, of one complex matrix for each slab; shape (slabs, atoms)."""
        if not self._has_forms:
            vectors = self._vectors
            diagonals = [
                ((vectors @ each.view(vectors.dtype)).view(complex) * vectors.conj()).sum(1) for each in blocks
            ]
            return np.array([self._on_atoms(each.real) + 1j * self._on_atoms(each.imag) for each in diagonals])
        # `_packed` is linear in the matrix, when it is written with the transpose in place of the conjugate.
        (rows, columns), flat = np.divmod(self._entries, blocks.shape[1]), blocks.reshape(len(blocks), -1)
        mirrored = columns * blocks.shape[1] + rows
        own, other = flat.take(self._entries, axis=1), flat.take(mirrored, axis=1)
        packed = own + other if self._is_real else (1 - 1j) * own + (1 + 1j) * other
        real, imaginary = np.array([packed.real, packed.imag]) @ self._forms.T / 2
        return real + 1j * imaginary
