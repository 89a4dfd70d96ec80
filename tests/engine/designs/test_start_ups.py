"""Every start-up, from every starting level."""

import pytest

from engine import decide, load_design
from engine.designs.registry import design_types, example
from tests.engine import histories
from tests.engine.two_agents import advice, decision

_PATHS = ("diagonal", "edges", "zigzag")
STARTUPS = [
    *(
        (kind, {"startup": path})
        for kind, design in design_types().items()
        if "startup" in design.model_fields
        for path in _PATHS
    ),
    ("accelerated_titration", {}),
    ("accelerated_titration", {"step": 2}),
    ("combo_mta", {}),
    ("crm", {"estimate": "mle", "safety": {}}),
    ("mta_plateau", {}),
    ("pocrm", {"estimate": "mle"}),
]


@pytest.mark.parametrize(("kind", "settings"), STARTUPS, ids=str)
def test_no_start_up_raises_a_drug_after_a_cohort_of_dlts_at_its_start(kind, settings):
    document = example(kind) | {"safety": {}, "stopping": []} | settings
    for levels in load_design(document).grid.levels:
        start = [level + 1 for level in levels]
        level = start if len(start) > 1 else start[0]
        design = load_design(document | {"start_level": level})
        found = decide(design, [{"level": level} | histories.outcome(design, True)] * 3)
        assert found.action != "escalate", start
        if any(reason.rule in ("startup", "start_up") for reason in found.reasons) and kind != "combo_mta":
            for entry in found.next:
                assert design.grid.at_least(design.start_cell, design.grid.amounts.index(amounts(entry)))


def amounts(entry):
    return tuple(entry.dose) if isinstance(entry.dose, list) else (entry.dose,)


@pytest.mark.parametrize("start", [(2, 1), (1, 2)])
def test_edges_de_escalates_after_three_dlts_at_its_start(start):
    assert advice("combo_copula", "{}.{}TTT".format(*start), start_level=start) == ("deescalate", (1, 1))


def test_one_dlt_at_the_start_hands_over_to_the_model():
    assert decision("combo_copula", "2.1NNT", start_level=[2, 1]).reasons[0].rule == "thresholds"


def test_a_dlt_below_the_start_ends_a_start_up():
    design = load_design(example("combo_copula") | {"start_level": [2, 2]})
    clean = [{"level": [2, 2], "dlt": False}] * 3
    assert decide(design, clean).reasons[0].rule == "startup"
    backfill = {"level": [2, 1], "dlt": True, "backfill": True}
    assert decide(design, [*clean, backfill]).reasons[0].rule == "thresholds"


def test_edges_still_turns_to_the_first_drug_after_a_dlt_above_its_start():
    assert advice("combo_copula", "2.1NNN 2.2NNT", start_level=[2, 1]) == ("switch", (3, 1))
