import csv
import io

import pytest

from app.access.tokens import create_token
from app.simulations import service
from app.simulations.tables import Job
from engine.designs.registry import example
from tests.app.simulations.jobs import RISING, directly, queue, results
from tests.people import ok

BOIN = example("boin")
RIVAL = BOIN | {"type": "keyboard"}


def test_a_draft_is_compared_with_another_design(site, run_queue):
    trial = site.trial(active=False)
    job = queue(trial, compare_with=[RIVAL], seed=7)
    assert trial.get(job)["state"] == "queued"
    assert trial.api.get(f"{trial.path}{job}/results.csv").status_code == 409
    run_queue()
    assert results(trial, job) == [directly(20, seed=7), directly(20, RIVAL, seed=7)]
    assert [(j["trials_done"], j["trials_in_all"]) for j in trial.get("/simulations")["items"]] == [(40, 40)]
    assert trial.api.post(f"{trial.path}{job}/cancel").status_code == 409


def test_from_the_present_it_keeps_the_data_as_they_were(site, run_queue):
    trial = site.trial()
    trial.treat("1NNN 2NT?")
    job = queue(trial, start="present")
    ok(trial.put("P7", level=2, dlt=True))
    run_queue()
    outcomes = [(1, False)] * 3 + [(2, False), (2, True), (2, None)]
    assert results(trial, job) == [directly(20, patients=[{"level": at, "dlt": dlt} for at, dlt in outcomes])]
    assert (
        trial.get(job)["basis"].items()
        >= {"start": "present", "patients": 6, "dlts": 1, "pending": 1}.items()
    )
    assert "data have changed since" in trial.statistician.web.get(trial.path + job).text
    with site.installation.reading() as work:
        assert not any("id" in patient for patient in work.session.get(Job, 1).plan["patients"])


@pytest.mark.sqlite_only
def test_bad_studies_name_their_field(site):
    trial = site.trial()
    other_doses = BOIN | {"agents": [BOIN["agents"][0] | {"doses": [1, 2, 3, 4, 5]}]}
    for study, field in [
        ({"scenarios": []}, "scenarios"),
        ({"scenarios": [RISING] * 13}, "scenarios"),
        ({"scenarios": [RISING, {"tox": [0.1, 0.2]}]}, "scenarios.1.tox"),
        ({"scenarios": [RISING] * 11, "trials": 100_000}, "trials"),
        ({"trials": 100_001}, "trials"),
        ({"start": "present"}, "start"),
        ({"compare_with": [other_doses]}, "compare_with.0"),
        ({"compare_with": [BOIN | {"target": 2}]}, "compare_with.0.target"),
        ({"compare_with": [BOIN] * 6}, "compare_with"),
        ({"compare_with": [BOIN | {"type": "boin12", "min_efficacy": 0.2}]}, "scenarios.0.eff"),
    ]:
        refused = trial.api.post(f"{trial.path}/simulations", json={"scenarios": [RISING]} | study)
        assert (refused.status_code, refused.json()["errors"][0]["field"]) == (422, field)
    assert trial.get("/simulations")["items"] == []


@pytest.mark.sqlite_only
def test_every_member_reads_and_two_roles_run(site):
    trial, other = site.trial(), site.trial(code="T2")
    job = trial.path + queue(trial)
    for role, may in [("viewer", False), ("auditor", False), ("data_entry", False), ("investigator", True)]:
        api = trial.member(role).api
        assert api.get(job).status_code == 200
        assert api.post(f"{trial.path}/simulations", json={"scenarios": [RISING]}).status_code == (
            202 if may else 403
        )
        assert api.post(f"{job}/cancel").status_code == (200 if may else 403)
    assert ok(trial.api.get(job))["message"] == "Cancelled by investigator-t1."
    for path in (job, f"{other.path}/simulations/1", "/simulations/1"):
        assert other.api.get(path).status_code == 404


def test_the_queue_is_bounded(site, monkeypatch):
    monkeypatch.setattr(service, "MAX_UNFINISHED_IN_ALL", 6)
    trial, study = site.trial(), {"design": BOIN, "scenario": RISING}
    jobs = [queue(trial) for _ in range(5)]
    assert "You have 5 unfinished" in trial.api.post("/simulate", json=study).text
    other = site.person("other").api
    ok(other.post("/simulate", json=study))
    assert "queue is full" in other.post("/simulate", json=study).text
    ok(trial.api.post(f"{trial.path}{jobs[0]}/cancel"))
    ok(other.post("/simulate", json=study))
    first = trial.get("/simulations", limit=3)
    assert [
        job["id"] for job in first["items"] + trial.get("/simulations", cursor=first["next"])["items"]
    ] == [5, 4, 3, 2, 1]


def test_a_job_without_a_trial_is_its_authors_alone(site, run_queue):
    author, study = site.person("author").api, {"design": BOIN, "scenario": RISING, "trials": 20}
    job = (
        author.post("/simulate", json=study | {"patients": "1NNN"})
        .headers["Location"]
        .removeprefix("/api/v1")
    )
    run_queue()
    assert ok(author.get(job))["results"][0]["result"] == directly(20, patients="1NNN")
    assert "selection" in author.get(f"{job}/results.csv").text
    stranger = site.person("stranger", admin=True).api
    assert (stranger.get(job).status_code, ok(stranger.get("/simulations"))["items"]) == (404, [])
    refused = author.post("/simulate", json=study | {"scenario": {"tox": [0.1]}})
    assert refused.json()["errors"][0]["field"] == "scenario.tox"


@pytest.mark.sqlite_only
def test_a_confined_token_has_no_jobs_of_its_own(site):
    trial = site.trial()
    with site.installation.writing() as work:
        token = create_token(work, trial.statistician.user, label="one trial", trial="T1")
    study, headers = {"design": BOIN, "scenario": RISING}, {"Authorization": f"Bearer {token}"}
    assert trial.api.post("/simulate", json=study, headers=headers).status_code == 403


@pytest.mark.sqlite_only
def test_the_files_hold_the_results_and_text_stays_text(site, run_queue):
    trial = site.trial()
    # Without DLTs BOIN climbs a level with each cohort of three, and stays at the top.
    job = queue(trial, scenarios=[{"name": "=1+1 #panic() <b>", "tox": [0] * 5}], trials=4)
    run_queue()
    viewer = trial.member("viewer")
    rows = list(
        csv.DictReader(
            io.StringIO(viewer.api.get(f"{trial.path}{job}/results.csv").content.decode("utf-8-sig"))
        )
    )
    assert {row["scenario"] for row in rows} == {"'=1+1 #panic() <b>"}
    treated = [(row["value"], row["standard_error"]) for row in rows if row["measure"] == "patients"]
    assert treated[:4] == [("3", "0")] * 4
    assert {row["at"]: row["value"] for row in rows if row["measure"] == "alerts"}["toxic_dose"] == "0"
    assert "Raises an alert" in viewer.web.get(trial.path + job).text
    assert viewer.web.get(f"{trial.path}{job}/results.pdf").content.startswith(b"%PDF")
    assert "<b>" not in viewer.web.get(trial.path + job).text
    assert [entry["action"] for entry in trial.log()].count("export.made") == 2
