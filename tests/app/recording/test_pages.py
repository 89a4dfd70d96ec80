from datetime import timedelta

import pytest

from app import clock
from tests.app.recording.screens import Screen
from tests.people import ok

pytestmark = pytest.mark.sqlite_only


def test_the_list_shows_overdue_assessments_and_the_past(site):
    trial = site.trial()
    ok(trial.put("late", level=1, treated_on=str(clock.today() - timedelta(days=31))))
    then = trial.log()[-1]["seq"]
    ok(trial.put("on-time", level=1, treated_on=str(clock.today() - timedelta(days=28))))
    assert [(item["patient_id"], item["days_late"]) for item in trial.get("/overdue")["items"]] == [
        ("late", 3)
    ]
    assert trial.get("/overdue", as_of=then - 2)["items"] == []
    viewer = trial.member("viewer")
    page = viewer.web.get(f"{trial.path}/patients").text
    assert "3 days" in page.partition('id="overdue"')[2]
    assert ("on-time" in page, "Enter outcomes" in page) == (True, False)
    assert "on-time" not in viewer.web.get(f"{trial.path}/patients?as_of={then}").text
    assert "Pending" in viewer.web.get(f"{trial.path}/patients/late").text


@pytest.mark.parametrize("through", ["page", "rest"])
def test_a_cohort_is_closed_short_with_a_reason(site, through):
    trial = site.trial()
    trial.treat("1NN")
    path = f"{trial.path}/cohort/close"

    def close(reason):
        body = {"reason": reason}
        return trial.api.post(path, json=body) if through == "rest" else trial.statistician.submit(path, body)

    assert "Close the cohort short" in trial.statistician.web.get(f"{trial.path}/patients").text
    assert close(" ").status_code == 422
    assert trial.recommendation()["decision"]["next"][0]["level"] == 1
    assert close("No third patient").is_success
    assert trial.recommendation()["decision"]["next"][0]["level"] == 2
    assert "No cohort is partly filled" in close("Again").text


def test_the_edit_form_keeps_every_value_that_it_was_not_asked_to_change(site):
    trial = site.trial()
    toxicities = [{"term": "Rash", "grade": 0, "dlt": False}, {"term": "ALT", "grade": 3, "dlt": True}]
    values = {
        "dlt_day": 2.123456789012,
        "attribution": "b",
        "response": True,
        "magnitude": 1e-12,
        "cohort": 4,
    }
    before = ok(trial.put("01/7 é", level=1, toxicities=toxicities, note="a\nb", backfill=True, **values))
    screen = Screen.at(trial.statistician, f"{trial.path}/patients/01%2F7%20%C3%A9")
    assert "Nothing was changed" in screen.save().text
    assert screen.post({"dlt": "", "reason": "Unsure"}).invalid == {"p0-dlt"}
    page = screen.save({"backfill": None, "reason": "Ticked by mistake"}).text
    after = trial.get("/patients/01/7 é")
    assert {field for field in after if after[field] != before[field]} <= {
        "backfill",
        "version",
        "updated_at",
        "deviations",
    }
    assert after["backfill"] is False
    assert "(was Yes)" in page
    last = trial.get("/patient-versions/01/7 é")["items"][-1]
    assert (last["reason"], last["changes"]) == (
        "Ticked by mistake",
        [{"field": "backfill", "label": "Backfill", "old": "Yes", "new": "No"}],
    )


def test_removal_needs_a_reason_and_the_present_version(site):
    trial = site.trial()
    trial.treat("1N")
    path = f"{trial.path}/patients/P1"

    def remove(version, reason):
        return trial.statistician.submit(path, {"action": "remove", "version": version, "reason": reason})

    assert "Say why" in remove("1", "").text
    ok(trial.put("P1", note="Checked"))
    assert "has changed this patient" in remove("1", "Wrong trial").text
    assert "P1 was removed" in remove("2", "Wrong trial").text
    assert trial.get("/patients")["items"] == []
    assert "Wrong trial" in trial.statistician.web.get(path).text
    assert trial.statistician.web.get(f"{trial.path}/patients/P9").status_code == 404
