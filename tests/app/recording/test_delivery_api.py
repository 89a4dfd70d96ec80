from concurrent.futures import ThreadPoolExecutor
from itertools import permutations
from threading import Barrier

import pytest

import engine
from app import clock
from app.trials.record import TrialRecord
from app.trials.tables import Trial
from tests.people import ok

COHORT = [{"id": f"P{n}", "level": 1, "dlt": False} for n in (1, 2, 3)]


def at(hour):
    return f"2024-03-01T{hour:02}:00:00Z"


def post(trial, patients, key=None, **parameters):
    headers = {"Idempotency-Key": key} if key else {}
    return trial.api.post(
        f"{trial.path}/patients", json={"patients": patients}, headers=headers, params=parameters
    )


def remove(trial, **parameters):
    return trial.api.delete(f"{trial.path}/patients/P1", params={"reason": "Wrong trial"} | parameters)


def test_a_batch_commits_whole_or_not_at_all_and_refits_once(site):
    trial = site.trial()
    before = len(trial.log())
    refused = post(trial, [*COHORT, {"id": "P4", "level": 99}, COHORT[0]])
    assert [error["field"] for error in refused.json()["errors"]] == ["patients.3.level", "patients.4.id"]
    assert post(trial, [*COHORT, {"id": "P4", "level": 1, "if_version": 1}]).status_code == 412
    assert len(trial.log()) == before
    assert [item["effect"] for item in ok(post(trial, COHORT))["items"]] == ["created"] * 3
    assert [item["effect"] for item in ok(post(trial, COHORT))["items"]] == ["unchanged"] * 3
    assert post(trial, [COHORT[0] | {"if_version": 0}]).status_code == 412
    assert [entry["action"] for entry in trial.log()[before:]] == ["patient.added"] * 3 + [
        "recommendation.made"
    ]


def test_a_key_replays_the_first_answer_and_refuses_another_body(site):
    trial = site.trial()
    assert post(trial, [{"id": "P1", "level": 99}], "k").status_code == 422
    first = ok(post(trial, COHORT, "k"))
    ok(trial.put("P1", dlt=True, reason="Late report"))
    again = post(trial, COHORT, "k")
    assert (again.json(), again.headers["Idempotent-Replayed"]) == (first, "true")
    assert trial.get("/patients/P1")["dlt"] is True
    assert post(trial, COHORT[:2], "k").json()["errors"][0]["field"] == "Idempotency-Key"
    for _ in range(2):
        gone = trial.api.delete(f"{trial.path}/patients/P1?reason=Wrong", headers={"Idempotency-Key": "d"})
        assert gone.status_code == 204


def test_racing_requests_with_one_key_are_carried_out_once(site):
    trial, start = site.trial(), Barrier(4)

    def send(_):
        start.wait()
        return post(trial, COHORT, "k")

    with ThreadPoolExecutor(4) as pool:
        responses = list(pool.map(send, range(4)))
    assert [ok(response)["items"][0]["effect"] for response in responses] == ["created"] * 4
    assert sum("Idempotent-Replayed" in response.headers for response in responses) == 3
    assert len(trial.log(action="patient.added")) == 3


@pytest.mark.sqlite_only
def test_etags(site):
    trial = site.trial()
    path = f"{trial.path}/patients/P1"

    def put(header, value, **body):
        return trial.api.put(path, json={"level": 1} | body, headers={header: value})

    assert put("If-Match", "*").status_code == 412
    tag = put("If-None-Match", "*").headers["ETag"]
    assert put("If-None-Match", "*").status_code == 412
    assert trial.api.get(path, headers={"If-None-Match": f'"other", W/{tag}'}).status_code == 304
    listed = {"If-None-Match": trial.api.get(f"{trial.path}/patients").headers["ETag"]}
    assert trial.api.get(f"{trial.path}/patients", headers=listed).status_code == 304
    assert put("If-Match", f"W/{tag}", dlt=False).status_code == 412
    assert put("If-Match", tag, dlt=False).status_code == 200
    assert put("If-Match", tag, note="Late").status_code == 412
    assert trial.api.delete(f"{path}?reason=Wrong", headers={"If-Match": tag}).status_code == 412
    assert trial.api.get(path, headers={"If-None-Match": tag}).json()["version"] == 2
    assert trial.api.get(f"{trial.path}/patients", headers=listed).status_code == 200


@pytest.mark.sqlite_only
def test_paging_misses_nobody_when_the_list_changes(site):
    trial = site.trial()
    ok(post(trial, COHORT))
    first = trial.get("/patients", limit=2)
    ok(remove(trial))
    ok(trial.put("P0", level=1, treated_on="2020-01-01"))
    second = trial.get("/patients", limit=2, cursor=first["next"])
    assert ([item["id"] for item in second["items"]], second["next"]) == (["P3", "P0"], None)


def test_a_dry_run_shows_the_advice_stores_nothing_and_holds_no_lock(site, monkeypatch):
    trial, decide, locked = site.trial(), engine.decide, []
    before = trial.log()

    def take_the_lock():
        with site.installation.writing() as work:
            locked.append(TrialRecord(work, work.session.get_one(Trial, 1)).tip)

    def fit_beside_a_writer(*arguments, **options):
        site.installation.tasks.submit("writer", take_the_lock).result(timeout=20)
        return decide(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(engine, "decide", fit_beside_a_writer)
        answer = ok(post(trial, COHORT, "k", dry_run=True))
    assert (answer["would_recommend"]["action"], len(locked)) == ("escalate", 1)
    assert ok(trial.api.put(f"{trial.path}/patients/P1?dry_run=true", json={"level": 1}))["would_recommend"]
    assert post(trial, COHORT, dryrun=True).json()["errors"][0]["field"] == "dryrun"
    assert trial.log() == before
    ok(post(trial, COHORT[:2], "k"))
    assert ok(remove(trial, dry_run=True))["would_recommend"]["doses"][0]["n"] == 1
    assert len(trial.get("/patients")["items"]) == 2


@pytest.mark.sqlite_only
def test_a_dry_run_reveals_no_draw(site):
    trial = site.trial("biased_coin")
    decision = ok(post(trial, COHORT[:1], dry_run=True))["would_recommend"]
    assert (decision["action"], decision["next"][0]["level"], decision["next"][0]["dose"]) == (
        "randomise",
        None,
        None,
    )


HISTORIES = {
    "a value that comes back": ([{"dlt": False}, {"dlt": True}, {"dlt": False}], {"dlt": False}),
    "partial deliveries": (
        [{"dlt": True, "dlt_day": 3}, {"dlt": True}, {"followup_days": 20}],
        {"dlt": True, "dlt_day": 3, "followup_days": 20},
    ),
    "a DLT withdrawn": (
        [{"dlt": True, "dlt_day": 3}, {"dlt": None}, {"note": "Queried"}],
        {"dlt": None, "dlt_day": None, "note": "Queried"},
    ),
}


@pytest.mark.sqlite_only
@pytest.mark.parametrize(("history", "final"), HISTORIES.values(), ids=HISTORIES)
def test_every_order_of_arrival_gives_the_same_record(site, history, final):
    trial = site.trial()
    timed = [
        {"level": 1, "reason": "EDC", "source_time": at(hour)} | body for hour, body in enumerate(history)
    ]
    orders = list(permutations(timed))
    for step in [0, 1, 2, 0, 1]:
        ok(post(trial, [order[step] | {"id": f"P{n}"} for n, order in enumerate(orders)]))
    assert [{field: p[field] for field in final} for p in trial.get("/patients")["items"]] == [final] * 6


def test_a_late_delivery_undoes_neither_a_correction_nor_a_removal(site):
    trial = site.trial()
    ok(trial.put("P1", level=1, dlt=True, source_time=at(1)))
    ok(trial.put("P1", dlt=False, reason="Unrelated to the drug"))
    late = trial.put("P1", dlt=True, dlt_day=2, followup_days=28, reason="EDC", source_time=at(2))
    assert (late.json()["dlt"], late.json()["followup_days"]) == (False, 28)
    assert (late.headers["Dosepath-Effect"], late.headers["Dosepath-Ignored"]) == ("updated", "dlt, dlt_day")
    assert remove(trial, source_time=at(3)).status_code == 409
    ok(remove(trial))
    stale = {"level": 1, "reason": "EDC", "source_time": at(4)}
    assert trial.put("P1", **stale).status_code == 409
    [item] = ok(post(trial, [stale | {"id": "P1"}]))["items"]
    assert (item["effect"], item["patient"]) == ("outdated", None)
    assert trial.put("P1", **stale | {"source_time": clock.now().isoformat()}).status_code == 201


@pytest.mark.sqlite_only
@pytest.mark.parametrize(
    ("old", "newer"),
    [
        ({"dlt": False, "reason": "Typo"}, {"dlt": True, "reason": "Late report"}),
        ({"followup_days": 28}, {"followup_days": 18, "reason": "Typo"}),
        ({"dlt": False}, {"dlt": None, "reason": "Not yet known"}),
        ({"note": "First"}, {"note": "Second"}),
        ({"note": "First", "source_time": at(1)}, {"note": "Second", "source_time": at(1)}),
    ],
)
def test_a_retry_that_would_undo_newer_data_is_refused_unless_the_sender_is_current(site, old, newer):
    trial = site.trial()
    ok(trial.put("P1", level=1, **old))
    present = trial.put("P1", **newer)
    assert trial.put("P1", level=1, **old).status_code == 409
    assert post(trial, [{"id": "P1", "level": 1} | old]).status_code == 409
    assert trial.get("/patients/P1") == ok(present)
    meant = post(trial, [{"id": "P1", "level": 1, "if_version": 2} | old])
    assert ok(meant)["items"][0]["effect"] == "updated"


@pytest.mark.sqlite_only
def test_retries_neither_bring_back_a_removed_patient_nor_remove_a_new_one(site):
    trial = site.trial()
    ok(trial.put("P1", level=1, reason="EDC"))
    ok(remove(trial))
    assert trial.put("P1", level=1).status_code == 422
    assert trial.put("P1", level=1, reason="EDC").status_code == 409
    assert trial.put("P1", level=1, reason="Right trial after all").status_code == 201
    assert remove(trial).status_code == 409
