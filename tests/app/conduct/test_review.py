"""When a decision needs review, and when it does not. BOIN at 30%: 0 of 3 up, 1 stay, 2 down, 3 ruled out."""

import pytest

from engine.designs.registry import example
from tests.app.conduct.signing import (
    amend,
    approve,
    deviations,
    open_places,
    override,
    reserve,
    signed,
    start,
    with_doses,
)
from tests.html_forms import fields
from tests.people import PASSWORD, ok

pytestmark = pytest.mark.sqlite_only


@pytest.mark.parametrize(("places", "outcomes"), [(3, "3TT"), (6, "3TTT")])
def test_dlts_at_an_overridden_dose_hold_its_places(site, places, outcomes):
    trial, investigator = start(site)
    trial.treat("1NNN 2NNT")
    ok(override(trial, investigator, 3, patients=places, acknowledge=True))
    trial.treat(outcomes)
    assert (trial.get()["needs_review"], open_places(trial)) == (True, [])


def test_late_dlts_are_flagged_behind_an_override_of_wait(site):
    trial, investigator = start(site)
    trial.treat("1NNN 2NN?")
    ok(override(trial, investigator, 3, acknowledge=True))
    ok(trial.put("P4", dlt=True, reason="Late DLT"))
    ok(trial.put("P5", dlt=True, reason="Late DLT"))
    assert (trial.get()["needs_review"], open_places(trial)) == (True, [])


def test_an_approved_wait_does_not_hide_a_late_dlt_behind_the_dose_being_given(site):
    trial, investigator = start(site)
    trial.treat("1NNN")
    ok(approve(trial, investigator))
    trial.treat("2???")
    ok(approve(trial, investigator))
    ok(trial.put("P1", dlt=True, reason="Late DLT"))
    ok(trial.put("P2", dlt=True, reason="Late DLT"))
    assert trial.get()["needs_review"]


def test_an_approval_read_before_a_halt_does_not_lift_it(site):
    trial, first = start(site)
    second = trial.member("investigator", "second")
    trial.treat("1NNN")
    form = fields(first.web.get(f"{trial.path}/decision"))
    ok(signed(trial, second, "/decisions/override", course="stop", reason="Death on study"))
    first.submit(f"{trial.path}/decision", form | {"password": PASSWORD})
    assert open_places(trial) == []


def test_no_place_at_a_dose_that_an_amendment_removed(site):
    trial, investigator = start(site)
    trial.treat("1NNN")
    ok(approve(trial, investigator))
    amend(trial, investigator, with_doses(10, 25, 40, 80, 160))
    shown = [line["dose"] for line in trial.get()["headline"]["doses"]]
    assert (shown, reserve(trial, "A").status_code) == ([], 409)


def test_a_dosing_error_does_not_become_the_next_dose(site):
    trial = site.trial()
    trial.treat("1NNN 5?")
    assert deviations(trial, "P4")
    assert (5, 2) not in open_places(trial)


def test_closing_a_cohort_short_with_an_outcome_pending_is_no_alarm(site):
    trial, investigator = start(site)
    ok(approve(trial, investigator))
    trial.treat("1N?")
    ok(investigator.api.post(f"{trial.path}/cohort/close", json={"reason": "Nobody eligible"}))
    assert trial.recommendation()["review"] is None


def test_the_second_person_rule_holds_for_the_final_dose(site):
    trial, investigator = start(site, approval="second_person")
    trial.treat("1NNN 2NNN", by=investigator)
    assert approve(trial, investigator).status_code == 403
    assert signed(trial, investigator, "/close", reason="Enough").status_code == 403


def test_a_harmless_correction_is_not_blamed_for_an_amendment(site):
    trial, investigator = start(site)
    trial.treat("1NNN")
    ok(trial.put("P1", treated_on="2025-01-01"))
    ok(approve(trial, investigator))
    trial.treat("2???")
    ok(trial.put("P1", treated_on="2025-01-02", reason="Typing error"))
    assert trial.recommendation()["review"] is None
    amend(trial, investigator, with_doses(10, 15, 20, 40, 80, 160))
    assert trial.recommendation()["review"] is None


def test_a_harmless_correction_does_not_bring_later_follow_up_into_hindsight(site):
    trial, investigator = start(site, example("crm") | {"late_onset": {}})
    for who in "ABC":
        ok(trial.put(who, level=1, treated_on="2025-01-01", assessed_on="2025-01-05"))
    ok(approve(trial, investigator))
    for who in "ABC":
        ok(trial.put(who, dlt=False, assessed_on="2025-02-05"))
    assert trial.recommendation()["review"] is None
    for who in "ABC":
        ok(trial.put(who, treated_on="2025-01-02", reason="Typing error"))
    assert trial.recommendation()["review"] is None


def test_a_closed_trial_does_not_need_a_review_that_nobody_can_sign(site):
    trial, investigator = start(site)
    trial.treat("1NNN")
    ok(approve(trial, investigator))
    trial.treat("2TT")
    ok(signed(trial, investigator, "/close", reason="Too toxic"))
    assert approve(trial, investigator).status_code == 409
    assert not trial.get()["needs_review"]


def test_an_override_for_six_is_not_put_in_doubt_by_three_pending(site):
    trial, investigator = start(site)
    trial.treat("1NNN")
    ok(override(trial, investigator, 1, patients=6))
    trial.treat("1???")
    assert trial.recommendation()["review"] is None


@pytest.mark.parametrize("dlt", [None, False])
def test_filling_signed_places_in_any_order_is_no_alarm(site, dlt):
    trial, investigator = start(site, "combo_ewoc")
    count = 0
    for _ in range(3):
        ok(approve(trial, investigator))
        ids = []
        for place in trial.get("/places")["open"][::-1]:
            for _ in range(place["patients"]):
                count += 1
                assert trial.recommendation()["review"] is None, (
                    count,
                    trial.recommendation()["decision"]["next"],
                )
                ids.append(f"S{count}")
                assert ok(trial.put(ids[-1], dose=place["dose"], dlt=dlt))["deviations"] == []
        for who in ids:
            ok(trial.put(who, dlt=False))


def test_hindsight_cannot_fail_a_fit_that_the_present_data_allow(site):
    trial, investigator = start(site, "crm")
    trial.treat("1NNT")
    ok(trial.put("P1", treated_on="2025-01-01"))
    ok(approve(trial, investigator))
    ok(trial.put("P1", treated_on="2025-01-02", reason="Typing error"))
    ok(trial.put("P3", dlt_day=9))
    amend(trial, investigator, example("crm") | {"late_onset": {"weights": "cheung_thall"}})
    assert trial.recommendation()["status"] == "current"


def test_a_halt_is_lifted_only_by_naming_it(site):
    trial, investigator = start(site)
    halt = ok(signed(trial, investigator, "/decisions/override", course="wait", reason="Safety letter"))
    assert approve(trial, investigator).status_code == 409
    ok(approve(trial, investigator, replaces=halt["id"]))
    assert open_places(trial) == [(1, 3)]
