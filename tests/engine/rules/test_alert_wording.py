"""Each alert's sentence, and the doses of a decision that it judges."""

from engine import decide, load_design
from engine.admission import read_history
from engine.designs.registry import example
from engine.review import Place
from engine.rules.alert_checks import Checks
from engine.rules.alerts import alerts_on
from tests.engine import two_agents
from tests.engine.building import design, patients

BOIN = design("boin", target=0.3)
ON_RANGE = [{"name": "A", "unit": "mg", "range": [10, 110]}]
LIKELY = "very likely to cause DLTs in more than 30% of patients"


def alerts(chosen, history, *places, **options):
    given = patients(history) if isinstance(history, str) else history
    return {alert.check: alert for alert in alerts_on(chosen, read_history(chosen, given), places, **options)}


def test_a_toxic_dose_and_those_above_it():
    alone = alerts(BOIN, "1NNN 2TTT", Place(1))["toxic_dose"]
    assert alone.text == f"20 mg is {LIKELY}, with 3 DLTs in 3 patients."
    assert [dose.level for dose in alone.doses] == [2]
    for complete in (False, True):
        both = alerts(BOIN, "1NNN 2TTT", Place(1), Place(2), complete=complete)["toxic_dose"]
        assert both.text == (
            f"20 mg and 40 mg are at or above a dose that is {LIKELY}, with 3 DLTs in 3 patients at 20 mg."
        )


def test_a_chance_of_exactly_95_percent_is_not_over_it():
    # After 3 DLTs in 3, P(p > θ) = 1 − θ⁴.
    assert "toxic_dose" not in alerts(design("boin", target=0.05**0.25), "1TTT", Place(0))


def test_at_a_target_of_one_percent_three_clear_patients_are_not_enough():
    # 0.99⁴ is 96%.
    assert "toxic_dose" in alerts(design("boin", target=0.01), "1NNN", Place(0))


def test_a_rise_after_dlts():
    for size, who in (
        (1, "the last patient"),
        (2, "2 of the last 2 patients"),
        (3, "2 of the last 3 patients"),
    ):
        found = alerts(design("boin", cohort_size=size), "1NTT", Place(1))["rise_after_dlts"]
        assert found.text == f"20 mg is above a dose that has just caused a DLT: {who} had one, at 10 mg."


def test_an_untested_step():
    found = alerts(BOIN, "1NNN", Place(2))["untested_step"]
    assert found.text == "40 mg is above 20 mg, where no patient has an outcome yet."
    grid = two_agents.design("combo_boin")
    cell = grid.grid.cell_at(2, 2)
    found = alerts(grid, two_agents.patients("1.1NNN 3.3NN"), Place(cell))["untested_step"]
    assert found.text == (
        f"{grid.grid.labels[cell]} is more than one level beyond every other combination that has an outcome, "
        "with 2 outcomes so far."
    )


def test_each_group_is_judged_on_its_own_draw_and_named():
    chosen = load_design(example("mta_plateau") | {"groups": ["X", "Y", "Z"], "target": 0.3, "stopping": []})
    given = [{"level": 1, "dlt": group != "X", "group": group} for group in "XYZ" * 3]
    chances = [1.0] + [0.0] * (chosen.grid.size - 1)
    found = alerts(chosen, given, *(Place(0, group=group, probabilities=chances) for group in range(3)))
    clauses = [f"{chosen.grid.labels[0]} ({group}) is {LIKELY}, with 3 DLTs in 3 patients" for group in "YZ"]
    assert found["toxic_dose"].text == "; ".join(clauses) + "."


def test_a_draw_among_schedules_judges_each_schedule():
    chosen = load_design(example("vaccine_schedules") | {"groups": ["X", "Y"], "target": 0.3})
    given = [{"dlt": group == "Y", "group": group} for group in "XY" * 3]
    found = alerts(chosen, given, Place(0, probabilities=[0.5, 0.5]))
    assert found["toxic_dose"].text == f"Y is {LIKELY}, with 3 DLTs in 3 patients."


def test_a_design_on_scores_is_judged_against_33_percent():
    chosen = design("ewoc", agents=ON_RANGE, outcome="nets", target=0.476)
    given = [{"dose": 10, "toxicities": [{"term": "Rash", "grade": 3, "dlt": True}]}] * 3
    assert "more than 33% of patients" in alerts(chosen, given, Place(0))["toxic_dose"].text


def test_a_design_without_groups_has_only_the_first():
    for chosen in (BOIN, design("ewoc", agents=ON_RANGE)):
        history = read_history(chosen, [{"dose": 10, "dlt": True}] * 3)
        assert {found.group[0] for found in Checks(chosen).findings(history, [Place(0)], False)} == {0}


def test_on_completion_the_selection_is_judged_though_it_is_not_the_current_dose():
    found = decide(design("boin", target=0.4, max_patients=9), "1NNN 2TTN 1NNN")
    assert (found.action, found.selected[0].level) == ("complete", 2)
    assert [alert.check for alert in found.alerts] == ["high_rate"]
