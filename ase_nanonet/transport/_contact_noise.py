"""Tells disorder that reaches a contact from a step in the potential there."""

import numpy as np

from .._core.neighbours import kd_tree

_NEARBY = 48  # atoms; enough to know their scatter to a fifth
_BY_CHANCE = 4.0  # standard errors; the mean of random levels hardly ever strays further


def chance_step(values: np.ndarray, positions: np.ndarray, contact: np.ndarray) -> float:
    """The largest mean, in eV, that the disorder beside the `contact` atoms may give them.

    A contact of a few atoms does not show its own scatter, so that is taken from the atoms nearest to it.
    """
    near = np.argsort(kd_tree(positions[contact]).query(positions)[0], kind="stable")[:_NEARBY]
    if len(near) < 2:
        return 0.0
    # A uniform field is no disorder, so a plane is taken off. Nor is a gate's edge, which the median passes over.
    plane = np.column_stack([np.ones(len(near)), positions[near] - positions[near].mean(axis=0)])
    rest = values[near] - plane @ np.linalg.lstsq(plane, values[near], rcond=1e-6)[0]
    neighbours = kd_tree(positions[near]).query(positions[near], 2)[1][:, 1]
    # The median difference of two independent levels is their standard deviation, to 5%.
    return float(_BY_CHANCE * np.median(np.abs(rest - rest[neighbours])) / np.sqrt(len(contact)))
