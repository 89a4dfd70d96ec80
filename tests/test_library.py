"""`import dosepath` gives the public API, explained."""

import doctest
import inspect
from pkgutil import resolve_name

import pytest

import dosepath
import engine
from engine.caching import cached_property
from tests.fixtures.test_released_python import PROMISED

PACKAGES = {dosepath: engine, dosepath.simulation: engine.simulation}


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_it_exports_what_the_engine_does(package):
    for name in PACKAGES[package].__all__:
        assert name in package.__all__
        assert getattr(package, name) is getattr(PACKAGES[package], name)


def test_its_own_example_runs():
    assert doctest.testmod(dosepath) == (0, 3)


def test_an_unknown_example_is_refused_with_the_nearest_type():
    with pytest.raises(dosepath.InputError, match="nearest known one is 'boin'"):
        dosepath.example("bion")


def function_of(member):
    if isinstance(member, property | cached_property):
        return member.fget if isinstance(member, property) else member.func
    return getattr(member, "__func__", member)


def methods(kind):
    """Its own and those that it inherits from other classes of ours."""
    for base in kind.__mro__:
        if base.__module__.startswith("engine."):
            for name, member in vars(base).items():
                if not name.startswith("_") and inspect.isfunction(function := function_of(member)):
                    yield function


def public():
    for package in PACKAGES:
        for value in (getattr(package, name) for name in package.__all__):
            yield from (value, *(methods(value) if inspect.isclass(value) else ()))
    for module, names in PROMISED.items():
        yield from (resolve_name(f"{module}:{name}") for name in names.split())


def lacks_a_docstring(value):
    # A named tuple or a data class is given its signature for one.
    return not value.__doc__ or value.__doc__.startswith(f"{value.__name__}(")


def test_everything_public_has_a_docstring():
    named = [value for value in public() if inspect.isfunction(value) or inspect.isclass(value)]
    assert dosepath.simulation.Simulation.to_dict in named
    assert sorted({f"{v.__module__}:{v.__qualname__}" for v in named if lacks_a_docstring(v)}) == []
