"""Short ways to write two-agent trials. All patients are synthetic."""

from benchmarks.designs import as_published
from engine import decide, load_design

_OUTCOMES = {
    "N": {"dlt": False},
    "T": {"dlt": True},
    "?": {"dlt": None},
    "a": {"dlt": True, "attribution": "a"},
    "b": {"dlt": True, "attribution": "b"},
    "x": {"dlt": True, "attribution": "both"},
}


# So low that I2D goes up after three DLTs in three.
LOW_SKELETONS = {"skeleton_a": [0.04, 0.08, 0.15, 0.22, 0.3], "skeleton_b": [0.05, 0.12, 0.25]}


def design(kind, **settings):
    return load_design(as_published(kind) | settings)


def patients(text):
    """`2.3NT?` is at levels and `180+10N` at amounts; a, b and x are DLTs attributed to A, B and both."""
    found = []
    for block in text.split():
        where = block.rstrip("".join(_OUTCOMES))
        key, values = (
            ("dose", map(float, where.split("+"))) if "+" in where else ("level", map(int, where.split(".")))
        )
        place = {key: list(values)}
        found += [place | _OUTCOMES[letter] for letter in block[len(where) :]]
    return found


def decision(kind, text, **settings):
    return decide(design(kind, **settings), patients(text))


def advice(kind, text, **settings):
    """The action, then each next combination: its levels on a grid, else its amounts."""
    found = decision(kind, text, **settings)
    return (found.action, *(tuple(entry.level or entry.dose) for entry in found.next))
