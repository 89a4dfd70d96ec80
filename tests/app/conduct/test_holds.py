"""Holds as people meet them. BOIN at 30%: 0 of 3 escalates, 1 stays, 2 de-escalates and 3 eliminates."""

from datetime import timedelta

import pytest

from app import clock
from engine.designs.registry import example
from tests.app.conduct.signing import (
    amend,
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
from tests.html_forms import fields
from tests.people import PASSWORD, ok

pytestmark = pytest.mark.sqlite_only

DEATH = [{"term": "Sepsis", "grade": 5}]


def day(offset):
    return (clock.today() + timedelta(days=offset)).isoformat()


def import_file(trial, *lines, reason=None):
    file = {"file": ("patients.csv", "\n".join(lines).encode())}
    preview = ok(trial.api.post(f"{trial.path}/uploads", files=file))
    body = {"fingerprint": preview["fingerprint"], "reason": reason}
    return ok(trial.api.post(f"{trial.path}/uploads/{preview['id']}/confirm", json=body))


def test_one_signature_lifts_the_holds_it_was_shown_and_records_them(site):
    trial = site.trial()
    trial.treat("1NNT")
    ok(trial.put("P3", dlt=False, reason="Misread form"))
    ok(trial.put("P1", toxicities=DEATH))
    shown = trial.get("/places")["holds"]
    assert [hold["kind"] for hold in shown] == ["dlt_taken_away", "changed_advice", "death"]
    assert shown[0]["text"] == (
        "The DLT of P3 was changed to no DLT; check that this is right, then decide the dose."
    )
    decision = trial.sign_for_holds()
    assert [hold["text"] for hold in decision["holds"]] == [hold["text"] for hold in shown]
    assert trial.log(action="decision")[0]["new"]["holds_lifted"] == [hold["text"] for hold in shown]
    trial.treat("2NNN")
    assert (trial.holds(), open_places(trial)) == ([], [(3, 3)])


def test_the_browser_asks_for_a_tick_on_each_hold(site):
    trial = site.trial()
    trial.treat("1NNN 3N")
    ok(trial.put("P1", toxicities=DEATH))
    path, owner = f"{trial.path}/decision", trial.statistician
    page = owner.web.get(path)
    form = fields(page) | {"password": PASSWORD}
    ticks = [
        part.partition('"')[0] for part in page.text.split('type="checkbox" id="')[1:] if part[:5] == "hold-"
    ]
    assert len(ticks) == len(trial.holds()) > 1
    assert owner.submit(path, form | dict.fromkeys(ticks[1:], "on")).status_code == 422
    assert trial.get("/decisions")["items"] == []
    owner.submit(path, form | dict.fromkeys(ticks, "on"))
    assert trial.holds() == []


def test_who_may_sign_for_a_hold(site):
    trial, investigator = start(site, approval="none")
    owner = trial.statistician
    assert refused(approve(trial, owner)) == (403,)
    halt = ok(signed(trial, investigator, "/decisions/override", course="wait", reason="Safety letter"))
    trial.treat("1?")
    assert trial.holds() == ["off_the_decision"]
    assert refused(approve(trial, owner, replaces=halt["id"])) == (403,)
    strict = site.trial(code="T2", approval="signature")
    strict.treat("1N")
    assert (strict.holds(), refused(approve(strict, strict.statistician))) == (["off_the_decision"], (403,))


def test_the_proposer_of_an_amendment_cannot_be_its_second_person(site):
    trial = site.trial(approval="second_person")
    proposer, other = trial.statistician, trial.member("statistician", "other")
    body = {"design": example("boin") | {"max_patients": 36}, "reason": "More patients"}
    signing = {
        "amendment_id": ok(trial.api.post(f"{trial.path}/amendment", json=body))["id"],
        "password": PASSWORD,
    }
    ok(other.api.put(f"{trial.path}/members/{proposer.name}", json={"role": "investigator"}))
    refusal = proposer.api.post(f"{trial.path}/amendment/sign", json=signing)
    assert (refusal.status_code, "you proposed this amendment" in refusal.text) == (403, True)
    colleague = site.person("colleague")
    ok(other.api.put(f"{trial.path}/members/colleague", json={"role": "investigator"}))
    assert ok(colleague.api.post(f"{trial.path}/amendment/sign", json=signing))["design_version"] == 2


def test_a_longer_window_holds_those_cleared_on_the_shorter(site):
    trial, investigator = start(site, approval="none")
    trial.treat("1NN")
    ok(trial.put("P3", level=1, dlt=False, followup_days=40))
    amend(trial, investigator, example("boin") | {"dlt_window_days": 42})
    (hold,) = trial.get("/places")["holds"]
    assert (hold["kind"], hold["patients"]) == ("cleared_early", ["P1", "P2"])
    assert "after only 28 of the window's 42 days" in hold["text"]


@pytest.mark.parametrize("reserved", [False, True])
@pytest.mark.parametrize("first_dose", [0, 1])
def test_a_patient_first_dosed_after_closing_is_flagged_and_bars_the_lock(site, reserved, first_dose):
    trial = site.trial()
    trial.treat("1NNN 2N")
    ok(reserve(trial, "A")) if reserved else None
    ok(signed(trial, trial.statistician, "/close", reason="Sponsor's decision"))
    ok(trial.put("A", level=2, dlt=True, treated_on=day(first_dose)))
    assert deviations(trial, "A")
    assert "off_the_decision" in trial.holds()
    assert not trial.api.post(f"{trial.path}/lock", json={"password": PASSWORD}).is_success


def test_a_first_dose_date_corrected_to_after_closing_is_flagged(site):
    trial = site.trial()
    ok(trial.put("A", level=1, treated_on=day(-2)))
    ok(signed(trial, trial.statistician, "/close", reason="Sponsor's decision"))
    ok(trial.put("A", treated_on=day(1), reason="Typing error"))
    assert "after the trial was closed" in deviations(trial, "A")[0]
    assert "off_the_decision" in trial.holds()


def test_closing_early_on_a_toxic_dose_needs_an_acknowledgement(site):
    trial = site.trial(example("crm") | {"safety": {"selection_screen": None}, "stopping": []})
    trial.treat("1TT")
    refusal = signed(trial, trial.statistician, "/close", reason="Enough")
    assert (refused(refusal), "2 DLTs in 2" in refusal.text) == ((422, "acknowledge"), True)


@pytest.mark.parametrize("dated", [False, True])
def test_a_file_that_follows_the_advice_raises_no_hold(site, dated):
    trial = site.trial()
    trial.treat("1???")
    rows = [("P1", 1, "no"), ("P2", 1, "no"), ("P3", 1, "no")]
    rows += [
        (f"Q{n}", level, dlt)
        for n, (level, dlt) in enumerate(zip([2] * 3 + [3] * 3 + [2] * 3, "nnnyynnnn", strict=True))
    ]
    order = [
        f"{who},{level},{'yes' if dlt == 'y' else 'no'},{day(-400 + 40 * (n // 3)) if dated else n // 3 + 1}"
        for n, (who, level, dlt) in enumerate(rows)
    ]
    import_file(trial, f"id,level,dlt,{'treated_on' if dated else 'cohort'}", *order[::-1])
    assert [p["deviations"] for p in trial.get("/patients")["items"]] == [[]] * 12
    # The advice is to go back to 40 mg, where 2 of 3 had a DLT; it is not the current dose, so no alert trips.
    assert (trial.holds(), open_places(trial)) == ([], [(3, 3)])


def test_a_batch_that_skips_a_level_is_held_at_the_skip(site):
    trial = site.trial()
    patients = [
        {"id": f"P{n}", "level": level, "dlt": False} for n, level in enumerate([1] * 3 + [2] * 3 + [4] * 3)
    ]
    ok(trial.api.post(f"{trial.path}/patients", json={"patients": patients}))
    hold = trial.get("/places")["holds"][0]
    assert hold["text"].startswith("80 mg was given to P6, P7 and P8 when the decided dose was 40 mg;")


def test_a_late_onset_trial_that_follows_its_advice_sees_no_hold(site):
    trial = site.trial(example("crm") | {"late_onset": {}})
    started = []
    for week in range(12):
        for who, began in started:
            days = min(7 * (week - began), 28)
            ok(trial.put(who, followup_days=days, **({"dlt": who == "W4"} if days == 28 else {})))
        ((level, _),) = open_places(trial)
        started.append((f"W{week}", week))
        assert ok(trial.put(started[-1][0], level=level))["deviations"] == []
        assert trial.holds() == []


def test_a_file_whose_dlt_is_older_than_the_record_is_held_once(site):
    trial = site.trial()
    trial.treat("1NNT")
    ok(trial.put("P3", dlt=False, reason="Adjudicated"))
    trial.sign_for_holds()
    for expected in (["dlt_refused"], []):
        import_file(trial, "id,level,dlt", "P3,1,yes")
        assert trial.holds() == expected
        trial.sign_for_holds() if expected else None
    assert len(trial.log(action="patient.dlt_refused")) == 1


def test_an_outdated_dlt_for_a_removed_patient_is_held_though_the_request_is_refused(site):
    trial = site.trial()
    trial.treat("1N")
    ok(trial.api.delete(f"{trial.path}/patients/P1", params={"reason": "Wrong trial"}))
    assert trial.put("P1", level=1, dlt=True, source_time=f"{day(-1)}T09:00:00Z").status_code == 409
    assert "removed as entered in error" in trial.get("/places")["holds"][0]["text"]


def test_an_alert_that_was_turned_down_returns_with_the_same_advice(site):
    trial, investigator = start(site, example("boin") | {"safety": {"count_limit": None}}, "none")
    trial.treat("1NNN 2NNN 3NNN")
    for who in ("P4", "P5"):
        ok(trial.put(who, dlt=True, reason="Late DLT"))
    assert trial.holds() == ["alert"]
    ok(override(trial, investigator, 3))
    trial.treat("3NN")
    assert (trial.holds(), open_places(trial)) == ([], [(3, 1)])
    trial.treat("3N")
    assert (trial.recommendation()["decision"]["next"][0]["level"], trial.holds()) == (4, ["alert"])


@pytest.mark.parametrize(
    ("field", "values"),
    [("treated_on", [day(-160), day(-120), day(-80), day(-405)]), ("cohort", [1, 2, 3, 2])],
)
def test_a_wrong_date_or_cohort_number_does_not_offer_a_toxic_dose_again(site, field, values):
    trial = site.trial()
    for level, value in enumerate(values, 1):
        for place in range(3):
            ok(trial.put(f"L{level}-{place}", level=level, dlt=level == 4 and place > 0, **{field: value}))
    assert (trial.recommendation()["decision"]["next"][0]["level"], open_places(trial)) == (4, [])
    assert "came before 40 mg for L3-2" in trial.get("/places")["holds"][0]["text"]


def test_a_death_that_is_sent_late_is_held(site):
    trial = site.trial()
    ok(trial.put("A", level=1, dlt=False, toxicities=[{"term": "Nausea", "grade": 1}]))
    ok(trial.put("A", toxicities=DEATH, source_time=f"{day(-1)}T09:00:00Z"))
    assert trial.get("/places")["holds"][0]["text"].startswith("A grade 5 toxicity was sent for A,")


def test_the_statistician_cannot_lift_a_stop_that_an_investigator_confirmed(site):
    trial, investigator = start(site, approval="none")
    trial.treat("1TTT")
    ok(approve(trial, investigator))
    ok(trial.put("P1", dlt=False, reason="Adjudicated"))
    assert refused(approve(trial, trial.statistician)) == (403,)


def test_backfill_ends_for_good_at_and_above_a_dose_that_turns_toxic(site):
    trial = site.trial()
    trial.treat("1NNN 2NNN 3NNN 4???")
    for level in (2, 3):
        ok(backfill(trial, trial.statistician, level, patients=6))
    for who, dlt in zip("ABCD", (True, True, False, False), strict=True):
        ok(trial.put(who, level=2, backfill=True, dlt=dlt))
        assert bool(open_places(trial)) == (who == "A")
    assert trial.holds() == []


@pytest.mark.parametrize(("first_dose", "holds"), [(-18, []), (-10, ["off_the_decision"])])
def test_a_delivery_is_judged_by_the_dlts_that_it_brings(site, first_dose, holds):
    trial = site.trial()
    trial.treat("1NNN")
    for who in "AB":
        ok(trial.put(who, level=2, treated_on=day(-20)))
    patients = [{"id": "C", "level": 2, "treated_on": day(first_dose)}]
    patients += [{"id": who, "dlt": True, "dlt_on": day(-15)} for who in "AB"]
    ok(trial.api.post(f"{trial.path}/patients", json={"patients": patients}))
    assert trial.holds() == holds


def test_an_approved_completion_gives_way_to_a_proposal_after_an_amendment(site):
    trial, investigator = start(site, example("boin") | {"max_patients": 3}, "none")
    trial.treat("1NNN")
    ok(approve(trial, investigator))
    amend(trial, investigator, example("boin"))
    assert (trial.get()["headline"]["kind"], open_places(trial)) == ("proposal", [])


def test_an_override_that_did_not_wait_is_held_by_the_dlt_it_did_not_wait_for(site):
    trial, investigator = start(site, approval="none")
    trial.treat("1NNN 2NN?")
    ok(override(trial, investigator, 3, acknowledge=True))
    trial.treat("3?")
    assert trial.holds() == []
    ok(trial.put("P6", dlt=True))
    assert trial.holds() == ["changed_advice"]


def test_a_worsening_event_in_a_pending_patient_is_no_correction(site):
    trial = site.trial(example("boin") | {"late_onset": {}})
    trial.treat("1NNN 2NN")
    ok(trial.put("X", level=2, followup_days=20, toxicities=[{"term": "ALT", "grade": 2}]))
    assert open_places(trial) == [(3, 3)]
    worse = [{"term": "ALT", "grade": 3, "dlt": True}]
    ok(trial.put("X", dlt=True, dlt_day=18, followup_days=18, toxicities=worse, reason="It worsened"))
    assert (trial.holds(), open_places(trial)) == ([], [(2, 3)])


@pytest.mark.parametrize("what", ["lock", "cap"])
def test_a_form_left_open_signs_nothing_that_it_did_not_show(site, what):
    trial, investigator = start(site, approval="none")
    trial.treat("1NN?")
    if what == "lock":
        ok(signed(trial, investigator, "/close", reason="Sponsor's decision"))
    shown = fields(investigator.web.get(f"{trial.path}/{'settings' if what == 'lock' else 'places'}"))[
        "basis"
    ]
    ok(trial.put("P1", toxicities=DEATH))
    form = {"basis": shown, "acknowledge": "on", "password": PASSWORD, "cap_password": PASSWORD}
    page = investigator.submit(
        f"{trial.path}/{what}", form | {"doses.0.dose.0": "20", "cap_reason": "Exposure"}
    )
    assert (page.status_code, "has changed since you opened" in page.text) == (422, True)


def test_an_override_is_acknowledged_only_after_its_own_warnings(site):
    trial, investigator = start(site, approval="none")
    path = f"{trial.path}/decision"
    page = investigator.web.get(path)
    assert 'name="acknowledge"' not in page.text
    typed = {"choice": "treat", "reason": "Exposure is low", "password": PASSWORD}
    for dose, ticked, status in (("20", "", 422), ("160", "on", 422), ("160", "on", 200)):
        page = investigator.submit(
            path, fields(page) | typed | {"doses.0.dose.0": dose, "acknowledge": ticked}
        )
        assert (page.status_code, f"{dose} mg is above the recommended" in page.text) == (
            status,
            status == 422,
        )


def test_nobody_undoes_a_colleagues_override_in_passing(site):
    trial, investigator = start(site, approval="none")
    trial.treat("1NNN 2NNN")
    lowered = ok(override(trial, investigator, 1))["id"]
    assert refused(approve(trial, trial.member("investigator", "other"))) == (409,)
    ok(trial.put("P4", followup_days=5))
    assert refused(approve(trial, trial.statistician, replaces=lowered)) == (403,)
    ok(override(trial, trial.statistician, 1, replaces=lowered))
    assert open_places(trial) == [(1, 3)]
