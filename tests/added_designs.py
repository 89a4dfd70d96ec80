"""A design's file and example, added as their author would add them, but outside the checkout."""

import json
import sys
from contextlib import contextmanager

import pytest

from app.web.pages.design_editor import families
from engine import designs
from engine.designs import registry

_FAMILY = "added_family"


def _forget_designs():
    registry.design_types.cache_clear()
    families.cache_clear()


@contextmanager
def added_design(folder, source, example):
    """Both are given as text. Yields the design's type."""
    kind = json.loads(example)["type"]
    (folder / _FAMILY).mkdir()
    (folder / _FAMILY / "__init__.py").touch()
    (folder / _FAMILY / f"{kind}.py").write_text(source, "utf-8")
    (folder / f"{kind}.json").write_text(example, "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(designs, "__path__", [*designs.__path__, str(folder)])
        patch.setattr(registry, "_EXAMPLES", folder)
        _forget_designs()
        try:
            yield kind
        finally:
            _forget_designs()
            for name in (_FAMILY, f"{_FAMILY}.{kind}"):
                sys.modules.pop(f"engine.designs.{name}", None)


def run_tests_in(source):
    names = {}
    exec(source, names)
    tests = [value for name, value in names.items() if name.startswith("test_")]
    assert tests
    for test in tests:
        test()
