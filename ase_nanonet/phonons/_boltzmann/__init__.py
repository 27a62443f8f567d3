"""Boltzmann's equation on a model's bands. It knows nothing of materials."""
