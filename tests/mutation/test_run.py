import ast

from tests.mutation.run import Survivor, complaints, survivor, undecorated

SOURCE = """
from functools import lru_cache

@lru_cache(maxsize=2)
def double(x):
    return 2 * x

class Box:
    @property
    def size(self):
        return double(2)
"""
FLIPPED = Survivor("safety.Limits.allows", "return a < b", "return a <= b")


def test_without_its_decorators_a_module_does_the_same():
    source, names = undecorated(SOURCE), {}
    exec(source, names)
    assert names["Box"]().size == 4
    assert not hasattr(names["double"], "cache_info")
    assert not any(getattr(node, "decorator_list", ()) for node in ast.walk(ast.parse(source)))


def test_a_survivor_is_named_by_its_function_and_its_text():
    diff = "--- a.py\n+++ a.py\n@@ -1,2 +1,2 @@\n def allows():\n-    return a < b\n+    return a <= b"
    assert survivor("engine.rules.safety.xǁLimitsǁallows__mutmut_3", diff) == FLIPPED


def test_only_a_listing_with_a_reason_excuses_a_survivor():
    listed = FLIPPED._asdict()
    assert list(complaints([FLIPPED], [listed | {"reason": "They are never equal."}])) == []
    assert next(complaints([FLIPPED], [listed])).startswith("# Survived")
    assert next(complaints([], [listed | {"reason": "They are never equal."}])).startswith("# No longer")
