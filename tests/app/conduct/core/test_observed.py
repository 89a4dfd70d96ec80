"""How the core keeps its list of patients. BOIN on 10 to 160 mg at 30%."""

from app.conduct.core import events
from app.conduct.core.slots import Slot
from tests.app.conduct.core.memory import FIRST_DAY, TrialInMemory
from tests.app.conduct.core.test_decisions import day, signed_through
from tests.app.conduct.core.test_holds import after


def test_a_patient_who_is_entered_again_is_a_new_arrival():
    trial = after("1??")
    trial.remove("P1")
    trial.override(Slot(20, patients=3))
    trial.deliver([("P1", {"dose": 20})])
    assert (trial.holds, trial.open, list(trial.answer.observed.patients)) == ([], [(20, 2)], ["P2", "P1"])


def test_news_of_an_earlier_patient_fills_no_slot():
    trial = signed_through("1NNN 2?")
    trial.deliver([("P1", {"followup_days": 30})])
    assert (trial.open, trial.answer.observed.evaluable) == ([(20, 2)], 4)
    trial.deliver([("P4", {"evaluable": False})])
    assert trial.answer.observed.evaluable == 3


def test_the_automatic_decision_outlasts_a_suspension():
    trial = after("1NNN")
    for status in ("suspended", "active"):
        trial.set_status(status)
    assert trial.open == [(20, 3)]


def test_a_first_dose_while_the_trial_was_a_draft_is_in_no_pause():
    trial = TrialInMemory()
    trial.wait(5)
    trial.events.insert(0, events.Status(0, FIRST_DAY.replace(day=1), "draft", automatic=True))
    trial.deliver([("A", {"dose": 10, "treated_on": day(-2)})])
    assert trial.holds == []


def test_a_cohort_is_closed_in_its_own_population():
    trial = TrialInMemory("hierarchical_crm")
    slot = trial.answer.unfilled[0]
    trial.override(slot.times(2))
    trial.deliver([("A", {"dose": slot.dose, "group": slot.group, "closes_cohort": True})], signer=True)
    assert trial.answer.signed_unfilled == []


def test_a_signature_does_not_move_the_day_on_which_a_slot_was_shut():
    for first_dose, known in ((4, True), (6, False)):
        trial = after("1NNN")
        trial.wait(5)
        trial.set_status("suspended")
        trial.wait(5)
        trial.override(Slot(10))
        trial.deliver([("A", {"dose": 20, "treated_on": day(first_dose)})])
        assert (trial.answer.expected["A"] == [Slot(20, patients=3)]) == known
