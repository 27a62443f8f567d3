"""Every public name is documented, and the examples in the reference give what they show."""

import doctest
import inspect
from importlib.util import find_spec

import ase.build
import numpy as np
import pytest
from foreign import write_for_the_manual
from released import is_ours, members, public_modules
from support import needs

import ase_nanonet
from ase_nanonet.compat import _registry
from ase_nanonet.transport import Device, Lead

PUBLIC = {
    f"{module.__name__}.{name}": (module, value)
    for module in public_modules()
    for name in module.__all__
    if not inspect.ismodule(value := getattr(module, name))
}
# What docs/reference.md says that the examples assume.
ASSUMED = vars(ase_nanonet) | {"ase": ase, "np": np, "Device": Device, "Lead": Lead}


def documented_parts(value):
    names = members(value) if inspect.isclass(value) else []
    parts = [getattr(value, name, None) for name in names]
    return [value, *(part for part in parts if inspect.isroutine(part) or isinstance(part, property))]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_has_every_parameter_and_an_example(name):
    value = PUBLIC[name][1]
    assert ">>>" in value.__doc__
    for part in documented_parts(value):
        assert part.__doc__, part
        if callable(part) and is_ours(part) and not (inspect.isclass(part) and issubclass(part, BaseException)):
            parameters = set(inspect.signature(part).parameters) - {"self"}
            assert not [each for each in parameters if f"{each}: " not in part.__doc__], part


# Some objects have two public names.
@pytest.mark.parametrize("name", {id(value): name for name, (_, value) in PUBLIC.items()}.values())
@pytest.mark.slow
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    module, value = PUBLIC[name]
    if "kwant" in name and not find_spec("kwant"):
        pytest.skip("Kwant has an environment of its own; see benchmarks/check_kwant.py")
    needs("sisl" not in name or find_spec("sisl"), "sisl")
    monkeypatch.chdir(tmp_path)
    if "read_" in name:
        write_for_the_manual(tmp_path)
    monkeypatch.setattr(_registry.Orbitals, "orbital_sets", {})
    monkeypatch.setattr(_registry, "parameters", {})
    for part in documented_parts(value):
        examples = doctest.DocTestParser().get_doctest(part.__doc__, ASSUMED | vars(module), name, None, 0)
        assert doctest.DocTestRunner().run(examples).failed == 0
