import os

os.environ["MPLBACKEND"] = "Agg"

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.register_profile("brief", settings.get_profile("seeded"), max_examples=5)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def without_kernel():
    """For the tests of the NumPy solvers, which the compiled one would otherwise come before."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ASE_NANONET_COMPILED", "0")
        yield
