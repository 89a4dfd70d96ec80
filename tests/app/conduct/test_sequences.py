"""Ordinary sequences of actions that must not end in an open slot at a wrong dose.

BOIN on 10, 20, 40, 80 and 160 mg at a 30% target: 0 of 3 escalates, 1 stays, 2 de-escalates and 3 eliminates.
"""

from datetime import timedelta

import pytest

from app import clock
from tests.app.conduct.signing import (
    approve,
    backfill,
    deviations,
    open_places,
    override,
    refused,
    reserve,
    signed,
    start,
)
from tests.app.reports.test_reports import report
from tests.people import PASSWORD, ok

pytestmark = pytest.mark.sqlite_only


def days_ago(days):
    return (clock.today() - timedelta(days=days)).isoformat()


def assert_held(trial, *kinds):
    places, recommendation = trial.get("/places"), trial.recommendation()
    assert set(kinds) <= {hold["kind"] for hold in places["holds"]}
    assert (places["open"], [row for row in places["reserved"] if not row["on_hold"]]) == ([], [])
    assert places["hold"]
    assert recommendation["review"]
    assert recommendation["awaits_signature"]
    assert trial.get()["headline"]["doses"] == []


def signed_up_to(site, outcomes):
    trial, investigator = start(site)
    for cohort in outcomes.split():
        ok(approve(trial, investigator))
        trial.treat(cohort)
    return trial, investigator


def three_reserved_at_40_and_an_override_to_20(site):
    trial, investigator = start(site, approval="none")
    trial.treat("1NNN 2NNN")
    assert [ok(reserve(trial, who))["place"]["dose"] for who in "ABC"] == [40] * 3
    ok(override(trial, investigator, 2))
    return trial


@pytest.mark.parametrize("dates", [{}, {"treated_on": days_ago(30)}])
def test_patients_dosed_in_spite_of_an_override_do_not_escalate_the_trial(site, dates):
    trial = three_reserved_at_40_and_an_override_to_20(site)
    for who in "ABC":
        ok(trial.put(who, dose=40, dlt=False, **dates))
    assert_held(trial, "off_the_decision")
    assert trial.get("/places")["holds"][0]["patients"] == ["A", "B", "C"]
    # Those who were dosed before it was signed broke no rule, though its signer did not know of them.
    assert deviations(trial, "A") == ([] if dates else ["Given 40 mg when the decided dose was 20 mg."])


def test_a_halt_ends_backfill(site):
    trial, investigator = signed_up_to(site, "1NNN 2NNN 3NNN 4???")
    ok(backfill(trial, investigator, 3))
    for who in ("P10", "P11", "P12"):
        ok(trial.put(who, dlt=True))
    halt = ok(signed(trial, investigator, "/decisions/override", course="wait", reason="Three DLTs"))
    ok(override(trial, investigator, 2, replaces=halt["id"]))
    assert open_places(trial) == [(2, 3)]


def test_corrections_behind_an_automatic_decision(site):
    trial = site.trial()
    trial.treat("1NNN 2NNN 3?")
    for who in ("P4", "P5"):
        ok(trial.put(who, dlt=True, reason="Late DLT"))
    assert_held(trial, "changed_advice")


def test_toxic_backfill_under_a_signed_dose(site):
    trial, investigator = signed_up_to(site, "1NNN 2NNN 3NNN")
    ok(approve(trial, investigator))
    ok(backfill(trial, investigator, 2))
    for who in "ABC":
        ok(trial.put(who, level=2, backfill=True, dlt=True))
    assert_held(trial, "alert")


def test_no_dlt_a_day_after_the_first_dose(site):
    trial = site.trial()
    for who in "ABC":
        ok(trial.put(who, level=1, dlt=False, treated_on=days_ago(1)))
    assert_held(trial, "cleared_early")
    page = trial.statistician.web.get(f"{trial.path}/patients").text
    assert ("No DLT (day 1)" in page, "No DLT (day 28)" in page) == (True, False)


def test_an_outdated_dlt_is_logged_and_held_once(site):
    trial = site.trial()
    trial.treat("1NNN")
    read, sent = trial.recommendation()["id"], {"dlt": True, "source_time": f"{days_ago(1)}T09:00:00Z"}
    assert trial.put("P1", **sent).headers["Dosepath-Effect"] == "outdated"
    assert_held(trial, "dlt_refused")
    (entry,) = trial.log(action="patient.dlt_refused")
    assert (entry["subject"], entry["new"]) == ("P1", {"sent": {"dlt": True}, "kept": "no DLT"})
    assert refused(approve(trial, trial.statistician, recommendation_id=read)) == (409,)
    trial.sign_for_holds()
    ok(trial.put("P1", **sent))
    assert open_places(trial) == [(2, 3)]


def test_patients_take_the_backfill_flag_and_site_of_their_reservation(site):
    trial = site.trial()
    trial.treat("1NNN 2NNN 3NNN 4???")
    ok(backfill(trial, trial.statistician, 3))
    assert "Escalation waits" in trial.get()["headline"]["detail"]
    assert "Backfill is open at 40 mg for 3 patients" in trial.get()["headline"]["detail"]
    for who in "ABC":
        ok(reserve(trial, who, backfill=True, site="North"))
    recorded = [ok(trial.put(who, dose=40)) for who in "ABC"]
    assert [(p["backfill"], p["site"], p["deviations"]) for p in recorded] == [(True, "North", [])] * 3
    assert (trial.get()["headline"]["kind"], open_places(trial), trial.holds()) == ("wait", [], [])


def test_a_cohort_above_the_decided_dose(site):
    trial = site.trial()
    trial.treat("1NNN 4NNN")
    assert_held(trial, "off_the_decision")


def test_a_fourth_patient(site):
    trial = site.trial()
    trial.treat("1NNN 2????")
    assert_held(trial, "off_the_decision")


def test_a_stop_outlasts_a_dlt_that_is_taken_away(site):
    trial = site.trial()
    trial.treat("1TTT")
    ok(trial.put("P1", trial.member("data_entry"), evaluable=False, reason="Missed doses"))
    assert_held(trial, "stop", "dlt_taken_away")
    assert trial.get()["headline"]["kind"] == "stop"


@pytest.mark.parametrize(("role", "held"), [("data_entry", True), ("investigator", False)])
def test_a_cohort_closed_short(site, role, held):
    trial = site.trial()
    trial.treat("1N")
    ok(trial.member(role).api.post(f"{trial.path}/cohort/close", json={"reason": "Nobody eligible"}))
    assert (trial.holds(), open_places(trial)) == ((["cohort_closed_short"], []) if held else ([], [(2, 3)]))


def test_locking_over_pending_outcomes(site):
    trial = site.trial()
    trial.treat("1NNN 2NNN 3N??")
    closed = ok(signed(trial, trial.statistician, "/close", reason="Sponsor's decision"))
    assert closed["outstanding"] == ["An outcome is still pending for P8 and P9."]
    refusal = trial.api.post(f"{trial.path}/lock", json={"password": PASSWORD})
    assert (refused(refusal), "P8 and P9" in refusal.text) == ((422, "acknowledge"), True)
    ok(trial.api.post(f"{trial.path}/lock", json={"password": PASSWORD, "acknowledge": True}))
    assert trial.log(action="trial.locked")[0]["new"]["acknowledged"] == closed["outstanding"]


def test_cohorts_delivered_out_of_order(site):
    trial = site.trial()
    for cohort, level, outcomes in ((1, 1, "NNN"), (3, 3, "TTN"), (2, 2, "NNN")):
        for place, outcome in enumerate(outcomes):
            ok(trial.put(f"C{cohort}-{place}", level=level, cohort=cohort, dlt=outcome == "T"))
    assert_held(trial, "off_the_decision")
    assert trial.recommendation()["decision"]["next"][0]["dose"] == 20


def test_reservations_and_pathways_follow_an_override(site):
    trial = three_reserved_at_40_and_an_override_to_20(site)
    reserved = trial.get("/places")["reserved"]
    assert [(r["patient_id"], r["place"]["dose"], r["on_hold"], r["moved_from"]) for r in reserved] == [
        (who, 20, False, "40 mg") for who in "ABC"
    ]
    assert {branch["cohort"]["treated"][0]["dose"] for branch in trial.get("/pathways")["tree"]} == {20}
    text = report(trial)
    assert ("20 mg: 0 DLTs in 3 patients" in text, "40 mg: 0 DLTs in 3 patients" in text) == (True, False)


@pytest.mark.parametrize("evaluable", [True, False])
def test_a_death_that_is_no_dlt(site, evaluable):
    trial = site.trial()
    trial.treat("1NN")
    sepsis = [{"term": "Sepsis", "grade": 5}]
    ok(trial.put("P3", level=1, dlt=False, toxicities=sepsis, evaluable=evaluable))
    assert_held(trial, "death")


def test_an_override_for_four_makes_one_cohort(site):
    trial, investigator = start(site, approval="none")
    ok(override(trial, investigator, 1, patients=4))
    assert trial.get("/pathways")["tree"][0]["advice"]["action"] == "escalate"
    trial.treat("1NNNN")
    assert (trial.recommendation()["decision"]["action"], open_places(trial)) == ("escalate", [(2, 3)])
