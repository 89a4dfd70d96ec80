"""What is selected, why, and what may be shown as the result."""

import pytest

from engine import decide, load_design
from engine.admission import read_history
from engine.designs.registry import design_types, example
from engine.selection import shown_selection
from engine.simulation.referee import Referee
from tests.engine import histories, two_agents
from tests.engine.building import DRUG, crm, design, patients, rules, table

DEMO = "1.1NNN 2.2NNN 3.3TNT"
FROM_ZERO = [DRUG | {"doses": [0, 20, 40, 80, 160]}]


def shown(chosen, history):
    found = shown_selection(chosen, decide(chosen, history))
    return [dose.level for dose in found.doses], " ".join(found.caveats)


def test_two_dlts_in_three_are_not_shown_as_selected_so_far():
    chosen = two_agents.design("combo_logistic")
    assert decide(chosen, DEMO).selected[0].level == [3, 3]
    levels, caveat = shown(chosen, DEMO)
    assert levels == []
    assert "2 DLTs in 3 patients" in caveat


@pytest.mark.parametrize(
    ("history", "levels", "caveat"),
    [
        ("1NNN 2NTN", [2], ""),
        ("1NNN 2NNN 3TTT", [2], ""),
        ("1NNN 2NNN", [], "No DLT has been seen at that dose or above"),
        ("1NNN 2TN", [], "an outcome for only 2 patients"),
    ],
)
def test_a_dose_is_shown_once_the_counts_support_it(history, levels, caveat):
    found_levels, found_caveat = shown(design("boin", target=0.3), history)
    assert found_levels == levels
    assert caveat in found_caveat
    assert bool(caveat) == bool(found_caveat)


def test_a_final_selection_is_shown_with_its_doubt():
    levels, caveat = shown(design("boin", target=0.4, max_patients=6), "1NNN 2TTN")
    assert levels == [2]
    assert "2 DLTs in 3 patients" in caveat


def test_the_contour_table_keeps_only_combinations_near_the_target():
    chosen = two_agents.design("combo_logistic")
    assert [1, 1] in decide(chosen, DEMO).details["contour"]
    assert table(chosen, "MTD contour", two_agents.patients(DEMO)) == []
    on_target = two_agents.patients("1.1NNN 3.1TNN 2.2TNN 1.3TTN")
    rows = table(two_agents.design("combo_up_down"), "MTD contour", on_target)
    assert [row[1:] for row in rows] == [["33.3%", "3", "1"]] * 2


def test_completion_gives_the_rule_the_counts_and_what_was_left_out():
    found = decide(design("boin", target=0.3, max_patients=12), "1NNN 2NTN 3TTT 2NNT")
    assert rules(found) == ["max_patients", "left_out", "count_limit", "selection"]
    assert found.reasons[1].text == "Not eligible for selection: 40 mg."
    # (2 + 0.05) / (6 + 0.1)
    assert found.reasons[-1].text == (
        "20 mg is selected: of the eligible doses, its isotonic estimate of 33.6% is the closest to the 30% "
        "target. It had 2 DLTs in 6 patients."
    )


def test_completion_says_when_the_screen_left_no_dose():
    found = decide(crm(max_patients=6, stopping=[]), "1TTN 1TTT")
    assert rules(found) == ["max_patients", "left_out", "selection_screen", "no_selection"]


@pytest.mark.parametrize("kind", design_types())
def test_every_design_explains_its_selection_by_a_rule_of_its_own(kind):
    document = histories.amended(example(kind), max_patients=12)
    if kind == "vaccine_schedules":
        document = document | {"stage1_patients": 6}
    chosen = load_design(document)
    groups = min(len(chosen.group_names), 2) or 1
    given = [
        histories.where(chosen, (0, 0), i % groups)
        | histories.outcome(chosen, i == 11, kind != "vaccine_schedules" or i % 2 == 0, variety=i % 3)
        for i in range(12)
    ]
    found = decide(chosen, given)
    texts = [reason.text for reason in found.reasons if reason.rule == "selection"]
    assert found.action == "complete"
    assert len(texts) == len(found.selected) > 0
    assert all("the design's choice on these data" not in text and " patients." in text for text in texts)


@pytest.mark.parametrize(
    ("chosen", "history"),
    [
        (design("three_plus_three", agents=FROM_ZERO), "1NNN 2TTN 1NNN"),
        (design("boin", agents=FROM_ZERO, max_patients=9), "1NNN 2TTT 1NNN"),
        (crm(agents=FROM_ZERO, max_patients=9), "1NNN 2TTT 1NNT"),
        (
            design(
                "ewoc", agents=[{"name": "A", "unit": "mg", "range": [0, 100], "step": 20}], max_patients=9
            ),
            [{"dose": 0, "dlt": False}] * 3 + [{"dose": 20, "dlt": True}] * 6,
        ),
    ],
)
def test_a_dose_of_zero_is_never_selected(chosen, history):
    found = decide(chosen, history)
    assert (found.action, found.selected) == ("complete", [])
    assert "dose of 0" in found.reasons[-1].text


def test_one_drug_alone_is_still_a_treatment():
    agents = [agent | {"doses": [0, *agent["doses"][1:]]} for agent in example("combo_boin")["agents"]]
    assert two_agents.decision("combo_boin", "1.1NNN 2.1NTN", agents=agents).selected[0].level == [2, 1]
    assert two_agents.decision("combo_boin", "1.1NTN", agents=agents).selected == []


def test_a_simulation_selects_no_dose_of_zero_either():
    chosen = design("three_plus_three", agents=FROM_ZERO)
    ruling = Referee(chosen).rule(read_history(chosen, patients("1NNN 2TTN 1NNN")), seed=0)
    assert (ruling.action, ruling.selected) == ("complete", [])
