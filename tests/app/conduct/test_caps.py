"""A committee's cap on the dose, and reservations that move and lapse."""

from datetime import timedelta

import pytest

from app import clock
from app.conduct.lapsing import lapse_reservations
from tests.app.conduct.signing import (
    approve,
    open_places,
    override,
    refused,
    reserve,
    signed,
    start,
    with_doses,
)
from tests.people import PASSWORD, ok

SIGNED = {"password": PASSWORD, "reason": "Exposure is higher than foreseen"}


def cap(trial, person, level):
    return person.api.post(f"{trial.path}/cap", json=SIGNED | {"level": level})


def reserved(trial):
    return [
        (row["patient_id"], row["place"]["dose"], row["on_hold"]) for row in trial.get("/places")["reserved"]
    ]


@pytest.mark.sqlite_only
def test_a_cap_binds_every_decision_until_it_is_lifted(site):
    trial, investigator = start(site, approval="none")
    trial.treat("1NNN 2NNN")
    read = trial.recommendation()["id"]
    ok(cap(trial, investigator, 2))
    assert trial.get("/places")["cap"]["label"] == "20 mg"
    assert refused(approve(trial, investigator, recommendation_id=read)) == (409,)
    assert "capped at 20 mg" in trial.get()["headline"]["detail"]
    assert refused(override(trial, investigator, 3)) == (422, "doses.0.dose")
    body = {"design": with_doses(10, 20.5, 40), "reason": "New tablets"}
    assert refused(trial.api.post(f"{trial.path}/amendment", json=body)) == (422, "design.agents")
    trial.treat("2NNN")
    assert (trial.holds(), open_places(trial)) == ([], [(2, 3)])
    assert refused(trial.api.post(f"{trial.path}/cap/lift", json=SIGNED)) == (403,)
    assert refused(cap(trial, trial.statistician, 3)) == (403,)
    ok(investigator.api.post(f"{trial.path}/cap/lift", json=SIGNED))
    assert open_places(trial) == [(3, 3)]


@pytest.mark.sqlite_only
def test_a_cap_lowers_a_signed_dose_and_its_reservations_keep_their_turn(site):
    trial, investigator = start(site)
    ok(approve(trial, investigator))
    trial.treat("1NNN")
    ok(approve(trial, investigator))
    for who in "AB":
        ok(reserve(trial, who))
    form = {"doses.0.dose.0": "10", "cap_reason": "Exposure", "cap_password": PASSWORD}
    page = investigator.submit(f"{trial.path}/cap", form)
    assert "Move to 10 mg" in page.text
    assert (reserved(trial), open_places(trial)) == ([("A", 20, True), ("B", 20, True)], [(1, 1)])
    assert refused(reserve(trial, "B", level=2)) == (409,)
    assert ok(reserve(trial, "B"))["moved_from"] == "20 mg"
    trial.statistician.submit(f"{trial.path}/places/move", {"held_for": "A", "to": '{"dose": 10}'})
    assert reserved(trial) == [("A", 10, False), ("B", 10, False)]


def test_a_reservation_lapses_after_the_set_time(site, monkeypatch):
    trial, now = site.trial(), clock.now()
    ok(reserve(trial, "Before"))
    assert refused(trial.api.patch(trial.path, json={"reservation_days": 0})) == (422, "reservation_days")
    ok(trial.api.patch(trial.path, json={"reservation_days": 7}))
    for who in "AB":
        ok(reserve(trial, who))
    ok(trial.put("b", level=1))
    for days, left in ((6, ["Before", "A"]), (8, ["Before"])):
        monkeypatch.setattr(clock, "now", lambda days=days: now + timedelta(days=days))
        lapse_reservations(site.installation)
        assert [row[0] for row in reserved(trial)] == left
    assert [entry["subject"] for entry in trial.log(action="place.lapsed")] == ["A"]
    assert open_places(trial) == [(1, 1)]


@pytest.mark.sqlite_only
def test_a_final_dose_above_the_cap_needs_an_acknowledgement(site):
    trial = site.trial(with_doses(10, 20) | {"max_patients": 6})
    trial.treat("1NNN 2NNN")
    ok(cap(trial, trial.statistician, 1))
    assert "capped at 10 mg" in trial.get()["headline"]["detail"]
    assert refused(signed(trial, trial.statistician, "/close")) == (422, "acknowledge")
