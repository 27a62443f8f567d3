"""Whether the optional compiled kernel is there."""

import os
from functools import cache

_INTERFACE = 1  # as in kernel/module.c


@cache
def _is_built() -> bool:
    try:
        from ._kernel import INTERFACE
    except ImportError:
        return False
    return INTERFACE == _INTERFACE


def has_kernel() -> bool:
    """False if it was not built, does not suit this processor, or is turned off by ASE_NANONET_COMPILED=0."""
    return os.environ.get("ASE_NANONET_COMPILED") != "0" and _is_built()
