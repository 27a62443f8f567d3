"""The optional compiled kernel. All else is in setup.cfg. If it does not build, the package works without it."""

from glob import glob

from setuptools import Extension, setup

KERNEL = Extension(
    "ase_nanonet._core._kernel",
    ["ase_nanonet/_core/kernel/module.c"],
    depends=sorted(glob("ase_nanonet/_core/kernel/*.h")),
    # Its loops are vectorised by hand. The compiler's own versions of the short ones are slower.
    extra_compile_args=["-O3", "-ffp-contract=fast", "-fno-tree-vectorize"],
    optional=True,
)

setup(ext_modules=[KERNEL])
