import pytest

from engine.designs.registry import example
from tests.app.conduct.signing import (
    approve,
    deviations,
    open_places,
    override,
    reserve,
    start,
)
from tests.people import PASSWORD, ok

pytestmark = pytest.mark.sqlite_only


def test_a_reserved_draw_is_held_when_no_draw_could_now_give_it(site):
    trial = site.trial("biased_coin")
    trial.treat("1N 2N 3N")
    trial.sign_for_holds()
    level = ok(reserve(trial, "A"))["place"]["level"]
    ok(trial.put("P3", level=1, reason="Pharmacy record shows 10 mg"))
    assert trial.recommendation()["decision"]["next"][0]["probabilities"][level - 1] == 0
    assert trial.get("/places")["reserved"][0]["on_hold"]


def test_closing_a_cohort_short_closes_its_signed_place(site):
    trial, investigator = start(site)
    trial.treat("1NNN")
    ok(approve(trial, investigator))
    trial.treat("2NN")
    ok(trial.api.post(f"{trial.path}/cohort/close", json={"reason": "Nobody eligible"}))
    now = trial.recommendation()
    assert now["decision"]["next"][0]["level"] == 3
    assert (open_places(trial), now["awaits_signature"]) == ([], True)


def test_no_more_reservations_are_honoured_than_places_decided(site):
    trial, investigator = start(site)
    trial.treat("1NNN")
    ok(approve(trial, investigator))
    for who in "ABC":
        ok(reserve(trial, who))
    ok(override(trial, investigator, 2, patients=1, reason="One sentinel patient only"))
    assert [row["on_hold"] for row in trial.get("/places")["reserved"]].count(False) <= 1


def test_reserving_in_one_group_does_not_reveal_anothers_draw(site):
    trial = site.trial(example("mta_plateau") | {"groups": ["X", "Y"]})
    count = 0
    for _ in range(14):
        places = trial.get("/places")["open"]
        if len(places) == 2 and all(place["randomised"] for place in places):
            break
        for place in [place for place in places if not place["randomised"]] or places:
            for number in range(place["patients"]):
                count += 1
                level = place["level"] or 2
                dlt = level >= 3 and number == 0
                ok(trial.put(f"S{count}", level=level, group=place["group"], dlt=dlt, response=number == 1))
    else:
        pytest.fail("Never reached two draws")
    ok(reserve(trial, "A", group="X"))
    assert [place["dose"] for place in trial.get("/places")["open"] if place["group"] == "Y"] == [None]


def test_a_reservation_ends_when_its_patient_is_recorded_in_another_case(site):
    trial = site.trial("biased_coin")
    ok(reserve(trial, "ab-1"))
    ok(trial.put("AB-1", level=1, dlt=False))
    assert (trial.get("/places")["reserved"], deviations(trial, "AB-1")) == ([], [])


def test_a_pair_recorded_second_first_still_offers_the_other_dose(site):
    trial = site.trial("combo_ewoc")
    for who in "AB":
        ok(trial.put(who, dose=[100, 10], dlt=False))
    first, second = (place["dose"] for place in trial.get("/places")["open"])
    ok(trial.put("D", dose=second))
    offered = [place["dose"] for place in trial.get("/places")["open"]]
    assert (offered, ok(trial.put("C", dose=first))["deviations"]) == ([first], [])


def test_a_backfill_patient_does_not_redraw_an_unused_assignment(site):
    trial, investigator = start(site, "biased_coin", "none")
    trial.treat("1N 2N")
    trial.sign_for_holds()
    body = {"level": 1, "patients": 14, "password": PASSWORD}
    ok(investigator.api.post(f"{trial.path}/backfill", json=body))
    drawn = set()
    for number in range(14):
        drawn.add(ok(reserve(trial, "A"))["place"]["level"])
        assert len(drawn) == 1
        ok(trial.api.delete(f"{trial.path}/places/A", params={"reason": "Postponed"}))
        ok(trial.put(f"B{number}", level=1, backfill=True, dlt=False))
