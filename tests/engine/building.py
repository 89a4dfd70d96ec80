"""Short ways to write designs and read decisions. All patients in the tests are synthetic unless cited."""

import pytest

from engine import InputError, decide, load_design
from engine.admission import read_history
from engine.review import Review

UNRESTRICTED = {
    "no_skipping": False,
    "coherent": False,
    "max_increase": None,
    "overdose": None,
    "count_limit": None,
}
DRUG = {"name": "Drug A", "unit": "mg", "doses": [10, 20, 40, 80, 160]}


def design(kind, **settings):
    return load_design({"type": kind, "agents": [DRUG], "target": 0.25, "max_patients": 30} | settings)


def crm(**settings):
    return design("crm", **({"skeleton": [0.05, 0.12, 0.25, 0.40, 0.55]} | settings))


def rules(decision):
    return [reason.rule for reason in decision.reasons]


def table(chosen, title, history=""):
    """The rows of one of the design's tables."""
    given = patients(history) if isinstance(history, str) else history
    figures = chosen.figures(read_history(chosen, given), decide(chosen, given))
    return [list(row) for figure in figures if figure.title == title for row in figure.rows]


def refused(kind, **settings):
    """The field that a design is refused for."""
    with pytest.raises(InputError) as caught:
        design(kind, **settings)
    return caught.value.problems[0].field


def patients(text):
    """Like an outcome string, with ? for a pending DLT outcome; n, t and p (pending) are backfill."""
    outcomes = {"N": False, "T": True, "?": None, "P": None}
    return [
        {"level": int(block[0]), "dlt": outcomes[x.upper()]} | ({"backfill": True} if x.islower() else {})
        for block in text.split()
        for x in block[1:]
    ]


def graded(*grades):
    return [
        {"level": level, "dlt": False, "toxicities": [{"term": "Nausea", "grade": grade}]}
        for level, grade in enumerate(grades, 1)
    ]


def advice(chosen, history):
    """The action, then the level and number of patients of the next cohort."""
    decision = decide(chosen, patients(history) if isinstance(history, str) else history)
    return (decision.action, *(value for entry in decision.next for value in (entry.level, entry.patients)))


def review_of(chosen, history):
    return Review(chosen, read_history(chosen, patients(history) if isinstance(history, str) else history))
