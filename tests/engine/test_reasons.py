"""Reasons on histories that the sweep in test_properties.py found, or could miss."""

import pytest

from engine import decide
from engine.decision import Reason
from tests.engine.building import advice, design, patients
from tests.engine.reasons import check_reasons
from tests.engine.two_agents import decision


def test_a_trade_at_the_edge_that_gives_way_to_the_share_of_the_lowest_row():
    found = decision("combo_up_down", "1.1NTN 1.1NNT 1.1NNN", rule="t_statistic", max_patients=30)
    assert (found.action, found.next[0].level) == ("escalate", [1, 2])
    assert [reason.rule for reason in found.reasons] == ["t_statistic", "edge", "row_share"]
    check_reasons(found)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [("boin", {}), ("keyboard", {}), ("hybrid_crm", {"skeleton": [0.05, 0.12, 0.25, 0.4, 0.55]})],
)
def test_an_open_cohort_without_an_outcome_above_a_toxic_dose(kind, settings):
    chosen, history = design(kind, **settings), "1NNN 2TTT 3?"
    assert advice(chosen, history) == ("deescalate", 1, 3)
    check_reasons(decide(chosen, patients(history)))


def test_late_onset_boin_before_any_outcome_at_the_dose():
    found = decide(design("boin", late_onset={}), patients("1NNN 2???"))
    assert found.reasons[0].text.startswith("No patient at 20 mg has an outcome yet")


@pytest.mark.parametrize(
    "text",
    [
        "That would leave the grid, so the dose stays.",
        "0 of 0 patients at 20 mg had a DLT.",
        "20 mg has 0 DLTs in 0 patients.",
        "That calls for going down.",
    ],
)
def test_a_wrong_reason_is_noticed(text):
    escalating = decide(design("boin"), "1NNN")
    with pytest.raises(AssertionError):
        check_reasons(escalating.model_copy(update={"reasons": [Reason(rule="boin", text=text)]}))
