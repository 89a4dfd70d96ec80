"""Stops, waits and completions, on BOIN at 30%, whose chances are binomial sums."""

import pytest

from engine import decide
from engine.rules.gates import safety_gate
from tests.engine import efficacy_building
from tests.engine.building import DRUG, design, patients, review_of, rules

# 1 − 0.3⁴
THREE_IN_THREE = (
    "count_limit",
    "10 mg is too toxic: with 3 DLTs in 3 patients, the chance that its rate exceeds 30% is 99.2% (limit 95%).",
)
DEPENDS = "pending", "Whether the trial must stop depends on outcomes that are still pending."


def ruling(history, **settings):
    given = patients(history) if isinstance(history, str) else history
    found = decide(design("boin", target=0.3, **settings), given)
    return found.action, [(reason.rule, reason.text) for reason in found.reasons]


def test_a_stop_with_nothing_pending():
    assert ruling("1TTT") == ("stop", [THREE_IN_THREE])
    assert ruling("1TTT", agents=[DRUG | {"doses": [10]}]) == ("stop", [THREE_IN_THREE])
    assert ruling("2NNN 1TTT")[0] == "stop"


def test_a_stop_that_holds_with_the_pending_patients_clear_is_immediate():
    action, (why, remark) = ruling("1TTT 1TT?")
    assert (action, remark) == ("stop", ("pending", "This counts every pending patient as free of DLT."))
    assert "5 DLTs in 6 patients" in why[1]


def test_a_stop_that_the_pending_patients_could_avert_is_a_wait():
    assert ruling("2NNN 1TTT 1???") == ("wait", [THREE_IN_THREE, DEPENDS])
    rule = {"safety": {"count_limit": None}, "stopping": [{"rule": "lowest_too_toxic"}]}
    action, reasons = ruling("1TTN 1???", **rule)
    assert (action, reasons[0][0], reasons[1]) == ("wait", "lowest_too_toxic", DEPENDS)
    # The figure shown is the one with them clear, 1 − 0.3⁵ − 5 × 0.3⁴ × 0.7.
    assert "is 96.9%" in ruling("1TTT 1?", **rule)[1][0][1]


def test_pending_patients_alone_stop_nothing():
    for safety in ({}, {"count_limit": None}):
        chosen = design("boin", safety=safety)
        assert chosen.stop(review_of(chosen, "1NNN 2TTT 1???")) is None


def test_the_lowest_dose_is_not_that_of_a_design_without_doses():
    schedules = efficacy_building.design("vaccine_schedules")
    first, second = schedules.groups[:2]
    given = [{"group": first, "dlt": True}] * 3 + [{"group": second, "dlt": None}] * 9
    assert safety_gate(review_of(schedules, given), [], schedules.safety.count_limit) is None


def test_every_safety_stop_is_reported():
    found = decide(design("boin", target=0.3, stopping=[{"rule": "lowest_too_toxic"}]), "1TTT")
    assert rules(found) == ["count_limit", "lowest_too_toxic"]


@pytest.mark.parametrize(
    ("ids", "who"),
    [("ABCDEF", "A, B, C, D, E and F"), ("ABCDEFG", "7 patients"), (["A", None], "2 patients")],
)
def test_a_wait_names_up_to_six_patients(ids, who):
    waiting = [{"level": 1, "dlt": None, "id": name} for name in ids]
    assert ruling(waiting, cohort_size=len(ids)) == (
        "wait",
        [("pending", f"The DLT outcome is still pending for {who}.")],
    )


def test_a_full_trial_completes_once_every_outcome_is_in():
    full = "max_patients", "All 6 planned patients have been treated."
    action, reasons = ruling("1NNN 2NNT", max_patients=6)
    assert (action, reasons[0]) == ("complete", full)
    pending = "pending", "The DLT outcome is still pending for 1 patient."
    assert ruling("1NN? 2NNT", max_patients=6) == ("wait", [full, pending])


def test_a_completion_rule_waits_for_its_outcomes_at_the_recommended_dose():
    def action(history, **settings):
        return ruling(history, stopping=[{"rule": "precision", "width": 0.99} | settings])[0]

    assert [action("1NNN 2NNT"), action("1NNN 2NNT 2NNT")] == ["stay", "complete"]
    assert action("1NNN 2NNT", min_outcomes=3) == "complete"
    assert action("1NNN 2NNT 2NNT", min_outcomes=7) == "stay"
    assert action("1NN? 2NNT 2NNT") == "wait"
