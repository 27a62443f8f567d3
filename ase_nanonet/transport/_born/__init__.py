"""Scattering by phonons, in the self-consistent Born approximation. docs/theory.md has the equations."""
